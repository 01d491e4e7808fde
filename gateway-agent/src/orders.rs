//! What an operator can have the running daemon do, from the command line or the web page.

use std::{sync::Arc, time::Duration};

use anyhow::{Result, bail, ensure};
use porch_core::{
    code::{Code, Purpose},
    limits,
    roster::Away,
    text::count,
    units::{self, parse_duration, parse_size},
};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    alerts,
    catalogue::{codes, held, restores},
    circle::{join, membership},
    clock, doctor, drill,
    gateway::Gateway,
    lan, odds,
    report::Report,
    rest, status, uplink,
    vault::{self, delete},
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
    },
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
                status::freshen(gateway);
                let status = status::gather(gateway)?;
                Ok(Report::new(status::text::render(&status), status))
            }
            Self::Plan => odds::report(gateway),
            Self::Invite { valid } => {
                let warning = doctor::invitation_warning(gateway).await;
                let code = join::invite(gateway, valid)?;
                let mut report =
                    code_report(&code, valid, "Your friend runs", "porch-gateway join");
                report.text.extend(warning.map(|warning| format!("\n\n{warning}")));
                report.json["warning"] = json!(warning);
                Ok(report)
            }
            Self::Pair { valid } => Ok(code_report(
                &lan::pairing_code(gateway, valid)?,
                valid,
                "On the device, run",
                "porch pair",
            )),
            Self::Join { code } => {
                let inviter =
                    join::join(gateway, &Code::parse(&code.concat(), Purpose::Join)?).await?;
                let homes = gateway.circle.friends().len() as u64;
                let text =
                    format!("Joined the circle of {inviter}, with {}.", count(homes, "other home"));
                Ok(Report::new(text, json!({ "inviter": inviter, "homes": homes })))
            }
            Self::Revoke { device } => {
                let (key, device) = gateway.devices.named(&device)?;
                gateway.write(|db, _| codes::forget_user(db, key))?;
                gateway.devices.revoke(key)?;
                Ok(Report::new(
                    format!("{} is revoked. Its snapshots stay.", device.name),
                    json!({ "revoked": key }),
                ))
            }
            Self::Quota { home, size } => set_quota(gateway, &home, &size),
            Self::Away { duration } => away(gateway, duration),
            Self::Leave { now, cancel } => leave(gateway, now, cancel).await,
            Self::Remove { home } => {
                let home = gateway.circle.named(&home)?;
                ensure!(
                    gateway.circle.friend(home.id()).is_some(),
                    "{} is not in the circle",
                    home.record.name
                );
                join::expel(gateway, home.clone())?;
                let text = format!(
                    "{} is removed from the circle. Its blocks stay here until `porch-gateway drop-blocks`.",
                    home.record.name
                );
                Ok(Report::new(text, json!({ "removed": home.id() })))
            }
            Self::DropBlocks { home, yes } => drop_blocks(gateway, &home, yes),
            Self::Undelete { since } => {
                vault::opened(gateway).await?;
                let snapshots = delete::undelete(gateway, since.map_or(0, ago))?;
                Ok(Report::new(
                    format!("Brought back {}.", count(snapshots, "snapshot")),
                    json!({ "undeleted": snapshots }),
                ))
            }
            Self::Undo { device, since } => {
                let (key, device) = gateway.devices.named(&device)?;
                vault::opened(gateway).await?;
                let (undeleted, trashed) = (
                    delete::undelete(gateway, ago(since))?,
                    delete::disown(gateway, key, ago(since))?,
                );
                let text = format!(
                    "Brought back {}, and moved {trashed} that {} added to the trash. Revoke it if it is not to be trusted.",
                    count(undeleted, "snapshot"),
                    device.name
                );
                Ok(Report::new(text, json!({ "undeleted": undeleted, "trashed": trashed })))
            }
            Self::CancelRestores => {
                let cancelled =
                    gateway.write(|db, now| restores::end_older_than(db, now.hour + 1))? as u64;
                Ok(Report::new(
                    format!("Cancelled {}.", count(cancelled, "restore")),
                    json!({ "cancelled": cancelled }),
                ))
            }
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

fn ago(span: Duration) -> u64 {
    clock::unix().saturating_sub(span.as_secs())
}

fn code_report(code: &Code, valid: Duration, who: &str, command: &str) -> Report {
    let text = format!(
        "{who}:\n\n  {command} {code}\n\nThe code works once, within {}.",
        units::duration(valid)
    );
    Report::new(
        text,
        json!({ "code": code.to_string(), "expires": clock::unix().saturating_add(valid.as_secs()) }),
    )
}

fn set_quota(gateway: &Gateway, home: &str, size: &str) -> Result<Report> {
    let home = gateway.circle.named(home)?;
    let quota =
        if size.trim().eq_ignore_ascii_case("auto") { None } else { Some(parse_size(size)?) };
    gateway.devices.set_quota(home.id(), quota)?;
    gateway.circle.doubt(home.id());
    let shown = quota.map_or("what storage.quota allows".to_owned(), units::size);
    Ok(Report::new(
        format!("{} may store {shown} here.", home.record.name),
        json!({ "home": home.id(), "quota_bytes": quota }),
    ))
}

fn away(gateway: &Gateway, duration: Duration) -> Result<Report> {
    let hours = u32::try_from(duration.as_secs().div_ceil(3600)).unwrap_or(u32::MAX);
    ensure!(
        hours <= limits::AWAY_HOURS_MAX,
        "an absence lasts at most {} days; for longer, leave",
        limits::AWAY_HOURS_MAX / 24
    );
    let away = (hours > 0).then(|| Away { announced: gateway.now().stamp, hours });
    membership::announce(gateway, |record| record.away = away)?;
    let text = match away {
        Some(_) => format!(
            "Friends will not count the next {} against this home.",
            units::duration(duration)
        ),
        None => "No absence is announced.".to_owned(),
    };
    Ok(Report::new(text, json!({ "away_hours": hours })))
}

async fn leave(gateway: &Gateway, now: bool, cancel: bool) -> Result<Report> {
    ensure!(!gateway.circle.friends().is_empty(), "this home is in no circle");
    membership::announce(gateway, |record| record.leaving = !cancel)?;
    gateway.circle.friends().iter().for_each(|friend| gateway.circle.holdings_changed(friend.home));
    if now {
        join::depart(gateway).await?;
    }
    let text = match () {
        () if cancel => "This home stays in the circle.",
        () if now => "This home has left the circle. Its backups there can no longer be restored.",
        () => {
            "Friends are moving their blocks; keep the gateway running until `porch-gateway status` says \
             that it has left. From then on this home's own backups cannot be restored. `leave --cancel` stops it."
        }
    };
    Ok(Report::new(text.to_owned(), json!({ "leaving": !cancel && !now, "left": now })))
}

fn drop_blocks(gateway: &Gateway, home: &str, yes: bool) -> Result<Report> {
    let home = gateway.circle.named(home)?;
    let bytes = gateway.read(held::bytes_by_owner)?.get(&home.id()).copied().unwrap_or(0);
    let what = format!("{} of {}'s backups", units::size(bytes), home.record.name);
    if !yes {
        bail!("this deletes {what} for good; add --yes to do it");
    }
    gateway.write(|db, _| held::drop_all(db, home.id()))?;
    gateway.circle.holdings_changed(home.id());
    Ok(Report::new(format!("Deleting {what}."), json!({ "dropped_bytes": bytes })))
}
