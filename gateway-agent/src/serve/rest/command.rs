//! `rest add`, `list`, `remove` and `drop-lost`.

use anyhow::{Result, ensure};
use porch_control::{
    logins::Access,
    orders::{AddLogin, Rest},
};
use porch_core::{
    ids::{Kind, ObjectId},
    text::{count, printable},
};
use porch_host::{
    home::{authority, ports},
    report::Report,
};
use porch_owner::{
    Owner,
    vault::{
        self, OWN_VAULT, Removal,
        logins::{self, Login},
    },
};
use porch_web::RESTIC_PREFIX as PREFIX;
use serde_json::json;
use std::net::SocketAddr;

/// Carries out the command in the daemon.
pub async fn execute(owner: &Owner, listening: SocketAddr, command: Rest) -> Result<Report> {
    vault::opened(owner).await?;
    match command {
        Rest::Add(login) => add(owner, listening, login, &ports::authority(listening)),
        Rest::List => list(owner),
        Rest::Remove { name } => {
            logins::remove(owner, &name)?;
            let text = format!("The login {name} is removed. Its vault stays.");
            Ok(Report::new(text, json!({ "removed": name })))
        }
        Rest::DropLost { vault } => drop_lost(owner, &vault),
    }
}

/// Makes the login. `authority` is the host and port at which its client reaches the gateway.
pub fn add(
    owner: &Owner,
    listening: SocketAddr,
    asked: AddLogin,
    authority: &str,
) -> Result<Report> {
    let (name, vault) = (&asked.name, asked.vault.as_ref().unwrap_or(&asked.name));
    logins::check_name(name)?;
    logins::check_name(vault)?;
    let (vault, access) = match () {
        // restic's prune would not know of a Porch backup that is under way.
        () if asked.own => (OWN_VAULT, Access::ReadOnly),
        () if asked.read_only => (vault.as_str(), Access::ReadOnly),
        () if asked.append_only => (vault.as_str(), Access::AppendOnly),
        () => (vault.as_str(), Access::Full),
    };
    let is_new = vault::list::find(owner, vault, ObjectId::CONFIG)?.is_none();
    let tls = asked.tls || !(asked.no_tls || listening.ip().is_loopback());
    let cacert = tls.then(|| authority::cacert(&owner.host.folder)).transpose()?;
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
    if let Some(path) = &cacert {
        text += &format!("Copy {path} to the client first.\n");
    }
    text += match asked.own {
        true => "When restic asks for a password, type the recovery phrase.",
        false => "Keep restic's own password with your recovery phrase: Porch never learns it.",
    };
    Ok(Report::new(
        text,
        json!({ "name": name, "vault": vault, "access": access, "url": url, "cacert": cacert }),
    ))
}

fn list(owner: &Owner) -> Result<Report> {
    let (logins, vaults) = (logins::all(owner)?, vault::list::vaults(owner)?);
    let (mut lines, mut entries) = (Vec::new(), Vec::new());
    for (name, Login { vault, access, tls, .. }) in &logins {
        let shown = if vault == OWN_VAULT { "of this home's devices" } else { vault };
        let https = if *tls { ", https" } else { "" };
        lines.push(format!("{name}: the vault {shown}, {}{https}", access.describe()));
        entries.push(json!({ "name": name, "vault": vault, "access": access, "tls": tls }));
    }
    let vaults: Vec<String> = vaults.into_iter().filter(|vault| vault != OWN_VAULT).collect();
    let unused = vaults.iter().filter(|vault| logins.values().all(|login| login.vault != **vault));
    lines.extend(unused.map(|vault| format!("The vault {vault} has no login.")));
    if lines.is_empty() {
        lines.push("There are no logins; make one with `porch-gateway rest add NAME`.".to_owned());
    }
    Ok(Report::new(lines.join("\n"), json!({ "logins": entries, "vaults": vaults })))
}

fn drop_lost(owner: &Owner, name: &str) -> Result<Report> {
    ensure!(
        name != OWN_VAULT && vault::list::vaults(owner)?.iter().any(|vault| vault == name),
        "there is no vault \"{}\"; `porch-gateway rest list` shows them",
        printable(name)
    );
    let mut dropped = 0;
    for kind in [Kind::Pack, Kind::Index, Kind::Snapshot] {
        let mut after = None;
        while let page @ [.., last] = &vault::list::page(owner, name, kind, after)?[..] {
            after = Some(last.name);
            let lost = page.iter().filter(|object| object.lost);
            let lost: Vec<_> = lost.map(|object| ObjectId { kind, name: object.name }).collect();
            vault::delete::remove(owner, name, &lost, None, Removal::Replaced)?;
            dropped += lost.len() as u64;
        }
    }
    let text = format!(
        "Moved {} to the trash. Now run `restic repair index`, back up again, and run `restic check`.",
        count(dropped, "lost object")
    );
    Ok(Report::new(text, json!({ "dropped": dropped })))
}
