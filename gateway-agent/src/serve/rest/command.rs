//! The operator's commands for restic's logins and vaults.

use anyhow::{Result, ensure};
use porch_control::{
    logins::Access,
    orders::{AddLogin, Rest},
};
use porch_core::{
    ids::ObjectId,
    text::{self, count, printable},
    units::size,
};
use porch_host::{
    home::{authority, ports},
    report::Report,
};
use porch_owner::{
    Owner,
    vault::{
        self, OWN_VAULT,
        logins::{self, Login},
        restic::{self, Contents},
    },
};
use porch_web::RESTIC_PREFIX as PREFIX;
use serde_json::json;

use crate::gateway::Gateway;

/// Carries out the command in the daemon.
pub async fn execute(gateway: &Gateway, command: Rest) -> Result<Report> {
    let owner = &gateway.owner;
    vault::opened(owner).await?;
    match command {
        Rest::Add(login) => add(gateway, login, &ports::authority(gateway.http_address)),
        Rest::List => list(owner),
        Rest::Remove { name } => {
            logins::remove(owner, &name)?;
            let text = format!("The login {name} is removed. Its vault stays.");
            Ok(Report::new(text, json!({ "removed": name })))
        }
        Rest::Delete { vault, yes } => delete(owner, &vault, yes),
        Rest::ResetConfig { vault } => reset_config(owner, &vault),
        Rest::DropLost { vault } => drop_lost(owner, &vault),
    }
}

/// Makes the login. `authority` is the host and port at which its client reaches the gateway.
pub fn add(gateway: &Gateway, asked: AddLogin, authority: &str) -> Result<Report> {
    let Gateway { host, owner, http_address, .. } = gateway;
    let (name, vault) = (&asked.name, &vault_for(owner, &asked)?);
    logins::check_name(name)?;
    logins::check_name(vault)?;
    let (vault, access) = if asked.own {
        // restic's prune would not know of a Porch backup that is under way.
        (OWN_VAULT, Access::ReadOnly)
    } else if asked.read_only {
        (vault.as_str(), Access::ReadOnly)
    } else if asked.append_only {
        (vault.as_str(), Access::AppendOnly)
    } else {
        (vault.as_str(), Access::Full)
    };
    let is_new = vault::list::find(owner, vault, ObjectId::CONFIG)?.is_none();
    let tls = asked.tls || !(asked.no_tls || http_address.ip().is_loopback());
    let cacert = tls.then(|| authority::cacert(host.folder())).transpose()?;
    let cacert = cacert.map(|path| path.to_string_lossy().into_owned());
    let (login, password) = Login::new(vault.to_owned(), access, tls);
    logins::add(owner, name, &login)?;

    let scheme = if tls { "https" } else { "http" };
    let url = format!("rest:{scheme}://{name}:{password}@{authority}{PREFIX}{name}/");
    let option = cacert.as_ref().map_or("", |_| " --cacert porch-ca.pem");
    let first = if is_new && !asked.own { "init" } else { "snapshots" };
    let mut text = format!(
        "The login {name} ({}) is made. Its URL is shown only now:\n\n  \
             export RESTIC_REPOSITORY={url}\n  restic{option} {first}\n\n",
        access.describe()
    );
    if !asked.own && asked.vault.is_none() && vault != name {
        text += &format!("Its vault is {vault}, since a vault called {name} was deleted.\n");
    }
    if let Some(path) = &cacert {
        text += &format!("Copy {path} to the client first.\n");
    }
    text += match asked.own {
        true => "When restic asks for a password, type the recovery phrase.",
        false => "Put restic's own password with your recovery phrase: Porch never learns it.",
    };
    Ok(Report::new(
        text,
        json!({ "name": name, "vault": vault, "access": access, "url": url, "cacert": cacert }),
    ))
}

fn list(owner: &Owner) -> Result<Report> {
    let (logins, vaults) = (logins::all(owner)?, restic::vaults(owner)?);
    let (mut lines, mut entries) = (Vec::new(), Vec::new());
    for (name, Login { vault, access, tls, .. }) in &logins {
        let shown = if vault == OWN_VAULT { "of this home's devices" } else { vault };
        let https = if *tls { ", https" } else { "" };
        lines.push(format!("{name}: the vault {shown}, {}{https}", access.describe()));
        entries.push(json!({ "name": name, "vault": vault, "access": access, "tls": tls }));
    }
    let unused = vaults.iter().filter(|vault| logins.values().all(|login| login.vault != **vault));
    lines.extend(unused.map(|vault| format!("The vault {vault} has no login.")));
    if lines.is_empty() {
        lines.push("There are no logins; make one with `porch-gateway rest add NAME`.".to_owned());
    }
    Ok(Report::new(lines.join("\n"), json!({ "logins": entries, "vaults": vaults })))
}

fn check_exists(owner: &Owner, name: &str) -> Result<()> {
    ensure!(
        restic::vaults(owner)?.iter().any(|vault| vault == name),
        "there is no vault \"{}\"; `porch-gateway rest list` shows them",
        printable(name)
    );
    Ok(())
}

fn drop_lost(owner: &Owner, name: &str) -> Result<Report> {
    check_exists(owner, name)?;
    let dropped = restic::drop_lost(owner, name)?;
    let text = format!(
        "Moved {} to the trash, and gave up what else {name} may lack. Now run `restic repair index`, \
         back up again, and run `restic check`: only that tells whether older snapshots are whole.",
        count(dropped, "lost object")
    );
    Ok(Report::new(text, json!({ "dropped": dropped })))
}

fn delete(owner: &Owner, name: &str, yes: bool) -> Result<Report> {
    check_exists(owner, name)?;
    let Contents { snapshots, bytes, .. } = restic::contents(owner, name)?;
    let what = format!("{name}, with {} and {}", count(snapshots, "snapshot"), size(bytes));
    ensure!(yes, "this moves the vault {what}, to the trash; add --yes to do it");
    restic::delete(owner, name)?;
    let mut ended = logins::all(owner)?;
    ended.retain(|_, login| login.vault == name);
    let ended: Vec<String> = ended.into_keys().collect();
    ended.iter().try_for_each(|login| logins::remove(owner, login))?;
    let text = format!(
        "The vault {what}, is in the trash, and has no login any more. `porch-gateway undelete` brings \
         it back within 30 days; `porch-gateway empty-trash` frees friends' space sooner."
    );
    Ok(Report::new(
        text,
        json!({ "deleted": name, "snapshots": snapshots, "bytes": bytes, "logins": ended }),
    ))
}

fn reset_config(owner: &Owner, name: &str) -> Result<Report> {
    check_exists(owner, name)?;
    ensure!(
        restic::choose_config(owner, name, ObjectId::CONFIG)?,
        "{name} has only its first config"
    );
    let text = format!(
        "{name} has its first config again. If the later one was a real upgrade, \
         `porch-gateway undelete --keys` brings it back."
    );
    Ok(Report::new(text, json!({ "reset": name })))
}

/// Finishes an undelete for restic's vaults, of which there were `before`. Gives sentences for its
/// report, and how many keys stay retired.
pub fn after_undelete(
    owner: &Owner,
    before: &[String],
    unix: u64,
    with_keys: bool,
) -> Result<(String, usize)> {
    let mut remarks = String::new();
    for vault in restic::vaults(owner)?.iter().filter(|vault| !before.contains(vault)) {
        remarks += &format!(
            " The vault {vault} is back; `porch-gateway rest add {vault}` gives it a login."
        );
    }
    let mut staying = restic::undelete_keys(owner, unix, with_keys)?;
    let retired = staying.len();
    staying.dedup();
    if with_keys {
        remarks += " Retired keys are back too, so their old passwords work again; `restic key list` shows them.";
    } else if retired > 0 {
        remarks += &format!(
            " Left {} of {} in the trash. If a password was changed against your will, run \
             `porch-gateway undelete --keys`, and the old ones work again.",
            count(retired as u64, "retired key"),
            text::list(&staying)
        );
    }
    Ok((remarks, retired))
}

/// The vault for a new login: the one that was named, or else the first of `NAME`, `NAME-2` and so on
/// that was never deleted.
fn vault_for(owner: &Owner, asked: &AddLogin) -> Result<String> {
    if let Some(vault) = &asked.vault {
        ensure!(
            !restic::is_deleted(owner, vault)?,
            "the vault {} was deleted; choose another name, or bring it back with `porch-gateway undelete`",
            printable(vault)
        );
        return Ok(vault.clone());
    }
    let (mut vault, mut number) = (asked.name.clone(), 1);
    while restic::is_deleted(owner, &vault)? {
        number += 1;
        vault = format!("{}-{number}", asked.name);
    }
    Ok(vault)
}
