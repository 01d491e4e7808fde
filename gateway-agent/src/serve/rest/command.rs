//! `rest add`, `list`, `remove` and `drop-lost`.

use anyhow::{Result, ensure};
use porch_core::{
    ids::{Kind, ObjectId},
    text::{count, printable},
};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::PREFIX;
use crate::{
    base::report::Report,
    catalogue::{
        objects::{self, OWN_VAULT},
        safety,
        trash::Removal,
    },
    gateway::Gateway,
    home::{authority, ports},
    vault::{
        self,
        logins::{self, Access, Login},
    },
};

#[derive(Debug, Clone, clap::Subcommand, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Command {
    /// Make a vault and a login for a restic client
    Add(Add),
    /// Show the logins and their vaults
    List,
    /// End a login; its vault stays
    Remove {
        /// The login's name
        name: String,
    },
    /// Move a vault's lost objects to the trash, so that restic can repair around them
    DropLost {
        /// The vault's name
        vault: String,
    },
}

#[derive(Debug, Clone, Default, clap::Args, Serialize, Deserialize)]
pub struct Add {
    /// The login's name, and its vault's
    pub name: String,
    /// Let it add snapshots and delete nothing
    #[arg(long, conflicts_with_all = ["read_only", "own"])]
    pub append_only: bool,
    /// Let it change nothing
    #[arg(long)]
    pub read_only: bool,
    /// Give it this vault, such as that of an append-only login which it is to prune
    #[arg(long, value_name = "NAME", conflicts_with = "own")]
    pub vault: Option<String>,
    /// Give it the vault of this home's devices, read-only; the phrase is its password
    #[arg(long)]
    pub own: bool,
    /// Require https; the default unless listen.http is on loopback
    #[arg(long, conflicts_with = "no_tls")]
    pub tls: bool,
    /// Allow plain http, which shows the login to the LAN
    #[arg(long)]
    pub no_tls: bool,
}

impl Command {
    /// Carries out the command in the daemon.
    pub async fn execute(self, gateway: &Gateway) -> Result<Report> {
        vault::opened(gateway).await?;
        match self {
            Self::Add(add) => add.execute(gateway, &ports::authority(gateway.http_address)),
            Self::List => list(gateway),
            Self::Remove { name } => {
                logins::remove(gateway, &name)?;
                let text = format!("The login {name} is removed. Its vault stays.");
                Ok(Report::new(text, json!({ "removed": name })))
            }
            Self::DropLost { vault } => drop_lost(gateway, &vault),
        }
    }
}

impl Add {
    /// Makes the login. `authority` is the host and port at which its client reaches the gateway.
    pub fn execute(self, gateway: &Gateway, authority: &str) -> Result<Report> {
        let (name, vault) = (&self.name, self.vault.as_ref().unwrap_or(&self.name));
        logins::check_name(name)?;
        logins::check_name(vault)?;
        let (vault, access) = match () {
            // restic's prune would not know of a Porch backup that is under way.
            () if self.own => (OWN_VAULT, Access::ReadOnly),
            () if self.read_only => (vault.as_str(), Access::ReadOnly),
            () if self.append_only => (vault.as_str(), Access::AppendOnly),
            () => (vault.as_str(), Access::Full),
        };
        let is_new = gateway.read(|db| objects::find(db, vault, ObjectId::CONFIG))?.is_none();
        let tls = self.tls || !(self.no_tls || gateway.http_address.ip().is_loopback());
        let cacert = tls.then(|| authority::cacert(&gateway.folder)).transpose()?;
        let cacert = cacert.map(|path| path.to_string_lossy().into_owned());
        let (login, password) = Login::new(vault.to_owned(), access, tls);
        logins::add(gateway, name, &login)?;

        let scheme = if tls { "https" } else { "http" };
        let url = format!("rest:{scheme}://{name}:{password}@{authority}{PREFIX}{name}/");
        let option = cacert.as_ref().map_or("", |_| " --cacert porch-ca.pem");
        let first = if is_new && !self.own { "init" } else { "snapshots" };
        let mut text = format!(
            "The login {name} ({}) is made. Its URL is shown only now:\n\n  \
             export RESTIC_REPOSITORY={url}\n  restic{option} {first}\n\n",
            access.describe()
        );
        if let Some(path) = &cacert {
            text += &format!("Copy {path} to the client first.\n");
        }
        text += match self.own {
            true => "When restic asks for a password, type the recovery phrase.",
            false => "Keep restic's own password with your recovery phrase: Porch never learns it.",
        };
        Ok(Report::new(
            text,
            json!({ "name": name, "vault": vault, "access": access, "url": url, "cacert": cacert }),
        ))
    }
}

fn list(gateway: &Gateway) -> Result<Report> {
    let (logins, vaults) = gateway.read(|db| Ok((logins::all(db)?, safety::vaults(db)?)))?;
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

fn drop_lost(gateway: &Gateway, name: &str) -> Result<Report> {
    ensure!(
        name != OWN_VAULT && gateway.read(safety::vaults)?.iter().any(|vault| vault == name),
        "there is no vault \"{}\"; `porch-gateway rest list` shows them",
        printable(name)
    );
    let mut dropped = 0;
    for kind in [Kind::Pack, Kind::Index, Kind::Snapshot] {
        let mut after = None;
        while let page @ [.., last] = &gateway.read(|db| objects::list(db, name, kind, after))?[..]
        {
            after = Some(last.name);
            let lost = page.iter().filter(|object| object.lost);
            let lost: Vec<_> = lost.map(|object| ObjectId { kind, name: object.name }).collect();
            vault::delete::remove(gateway, name, &lost, None, Removal::Replaced)?;
            dropped += lost.len() as u64;
        }
    }
    let text = format!(
        "Moved {} to the trash. Now run `restic repair index`, back up again, and run `restic check`.",
        count(dropped, "lost object")
    );
    Ok(Report::new(text, json!({ "dropped": dropped })))
}
