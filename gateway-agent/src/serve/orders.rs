//! What an operator can have the running daemon do, from the command line or the web page.

mod devices;
mod friends;

use std::{sync::Arc, time::Duration};

use anyhow::{Result, bail};
use porch_core::{
    code::Code,
    units::{self, parse_duration},
};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::rest;
use crate::{
    base::{clock, report::Report},
    circle::probe,
    gateway::{Gateway, uplink},
    watch::{alerts, doctor, drill, odds, status},
};

/// A command for the running daemon.
#[derive(Debug, Clone, clap::Subcommand, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Order {
    /// Say whether the data is safe, and what is waiting for whom
    Status,
    /// The circle's odds. The command line's own `plan` sends it.
    #[command(skip)]
    Plan,
    /// Make a code that brings one friend's home into the circle
    Invite {
        /// How long the code works
        #[arg(long, default_value = "7d", value_parser = parse_duration)]
        valid: Duration,
    },
    /// Join a friend's circle with their code
    Join {
        /// The code from `porch-gateway invite`; spaces and line breaks do no harm
        #[arg(required = true)]
        code: Vec<String>,
    },
    /// Make a code that pairs one device with this home
    Pair {
        /// How long the code works
        #[arg(long, default_value = "24h", value_parser = parse_duration)]
        valid: Duration,
    },
    /// Shut out a lost or stolen device; its snapshots stay
    Revoke {
        /// The device's name, or the start of its id
        device: String,
    },
    /// Set how much one friend may store here
    Quota {
        /// The home's name, or the start of its id
        home: String,
        /// A size such as 200GB, or `auto` to follow storage.quota
        size: String,
    },
    /// Tell the circle that this gateway will be off, so that nobody repairs around it
    Away {
        /// For how long, such as 14d; 0s takes it back
        #[arg(value_parser = parse_duration)]
        duration: Duration,
    },
    /// Leave the circle, once friends have moved their blocks elsewhere
    Leave {
        /// Go at once, and leave friends to repair
        #[arg(long)]
        now: bool,
        /// Stay after all
        #[arg(long, conflicts_with = "now")]
        cancel: bool,
    },
    /// Remove a home from the whole circle; its blocks stay until `drop-blocks`
    Remove {
        /// The home's name, or the start of its id
        home: String,
    },
    /// Delete for good the blocks that this home holds for another
    DropBlocks {
        /// The home's name, or the start of its id
        home: String,
        /// Confirm that it cannot be undone
        #[arg(long)]
        yes: bool,
    },
    /// Bring back snapshots that were deleted in the last 30 days
    Undelete {
        /// Only what was deleted within this time, such as 2d
        #[arg(long, value_parser = parse_duration)]
        since: Option<Duration>,
        /// After a recovery: also those that the former gateway purged and that may be incomplete
        #[arg(long)]
        #[serde(default)]
        purged: bool,
    },
    /// Delete for good what is in the trash, so that friends get the space back sooner
    EmptyTrash {
        /// Confirm that it cannot be undone
        #[arg(long)]
        yes: bool,
    },
    /// Re-code older stripes for the circle as it is, without waiting for it to settle
    Recode,
    /// Undo what a device did: bring back all that was deleted, and trash the snapshots it added
    Undo {
        /// The device's name, or the start of its id
        device: String,
        /// How far back, by the gateway's clock, such as 2d
        #[arg(long, value_parser = parse_duration)]
        since: Duration,
    },
    /// Stop fetching for all unfinished restores
    CancelRestores,
    /// Test how friends can reach this gateway and it them, and say what to do
    Doctor,
    /// Stop moving blocks to and from friends; devices can still back up
    Pause {
        /// For how long, such as 2h [default: until `resume`]
        #[arg(value_parser = parse_duration)]
        duration: Option<Duration>,
    },
    /// End a pause
    Resume,
    /// Logins and vaults for restic clients
    #[command(subcommand)]
    Rest(rest::command::Command),
    /// Fetch a random stripe from friends alone, decode it and check it
    Drill,
    /// Send a test message to alerts.webhook
    TestAlert,
    /// Read config.toml again
    Reload,
    /// Send a vault to the `export` command
    #[command(skip)]
    Export { vault: String },
}

impl Order {
    /// Carries out the order.
    pub async fn execute(self, gateway: &Arc<Gateway>) -> Result<Report> {
        match self {
            Self::Status => {
                probe::await_news(gateway).await?;
                let status = status::gather(gateway)?;
                Ok(Report::new(status::text::render(&status), status))
            }
            Self::Plan => odds::report(gateway),
            Self::Invite { valid } => friends::invite(gateway, valid).await,
            Self::Join { code } => friends::join(gateway, &code.concat()).await,
            Self::Quota { home, size } => friends::set_quota(gateway, &home, &size),
            Self::Away { duration } => friends::away(gateway, duration),
            Self::Leave { now, cancel } => friends::leave(gateway, now, cancel).await,
            Self::Remove { home } => friends::remove(gateway, &home),
            Self::DropBlocks { home, yes } => friends::drop_blocks(gateway, &home, yes),
            Self::Pair { valid } => devices::pair(gateway, valid),
            Self::Revoke { device } => devices::revoke(gateway, &device),
            Self::Undelete { since, purged } => devices::undelete(gateway, since, purged).await,
            Self::EmptyTrash { yes } => devices::empty_trash(gateway, yes).await,
            Self::Recode => friends::recode(gateway).await,
            Self::Undo { device, since } => devices::undo(gateway, &device, since).await,
            Self::CancelRestores => devices::cancel_restores(gateway),
            Self::Rest(command) => command.execute(gateway).await,
            Self::Drill => drill::report(gateway).await,
            Self::TestAlert => alerts::test(gateway).await,
            Self::Export { .. } => bail!("an export needs the command line"),
            Self::Doctor => Ok(doctor::examine(gateway).await),
            Self::Pause { duration } => uplink::pause(gateway, duration),
            Self::Resume => uplink::pause(gateway, Some(Duration::ZERO)),
            Self::Reload => gateway
                .reload()
                .map(|()| Report::new("The settings are read again.".to_owned(), json!({}))),
        }
    }
}

fn code_report(code: &Code, valid: Duration, who: &str, command: &str) -> Report {
    let within = units::duration(valid);
    let text = format!("{who}:\n\n  {command} {code}\n\nThe code works once, within {within}.");
    let expires = clock::unix().saturating_add(valid.as_secs());
    Report::new(text, json!({ "code": code.to_string(), "expires": expires }))
}
