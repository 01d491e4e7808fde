//! Restore drills: fetch a random stripe from friends alone, decode it and check it.
//!
//! Audits show that holders have their blocks. A drill shows that the whole way back works.

use std::{sync::Arc, time::Duration};

use anyhow::{Context, Result, bail, ensure};
use porch_circle::links::Class;
use porch_control::status::{Drill, Outcome};
use porch_core::{
    manifest::CheckedManifest,
    units::{duration, size},
};
use porch_host::{catalogue::facts, report::Report, worker::Worker};
use porch_wire::facts::{Run, RunOutcome, Work};
use rusqlite::Connection;
use tokio::{sync::Semaphore, time::Instant};

use crate::{
    history,
    holders::reach,
    restore::gather,
    state::Owner,
    stripe_file::StripeFile,
    tables::{
        queues,
        stripes::{self, Stripe, StripeRow},
    },
    vault::genuine,
};

const LAST: &str = "last drill";
/// A stripe crosses a line of 150 kbit/s in this time.
const PATIENCE: Duration = Duration::from_secs(30 * 60);
/// The wait before the first drill, and after one that did not pass, unless drills come sooner.
const RETRY: Duration = Duration::from_secs(3600);
/// After a restart this part of that wait is enough to meet the friends.
const STARTING_PART: u32 = 12;

/// The last drill, if there was one.
pub(crate) fn last(db: &Connection) -> Result<Option<Drill>> {
    facts::get(db, LAST)
}

/// Whether a drill is under way.
pub(crate) fn is_running(owner: &Owner) -> bool {
    owner.drills.available_permits() == 0
}

/// Runs drills at the interval of `drills.every`.
pub(crate) struct Driller {
    started: Instant,
}

impl Default for Driller {
    fn default() -> Self {
        Self { started: Instant::now() }
    }
}

impl Worker for Driller {
    type Role = Owner;
    const NAME: &'static str = "the restore drill";
    const PAUSE: Duration = Duration::from_secs(1);

    async fn step(&mut self, owner: &Arc<Owner>) -> Result<()> {
        let Some(every) = owner.host.settings().drill_every else { return Ok(()) };
        // A gateway may never run for an hour on end.
        let wait = every.min(RETRY) / if owner.host.hour() > 0 { STARTING_PART } else { 1 };
        if self.started.elapsed() < wait || owner.circle.shut_out().is_some() {
            return Ok(());
        }
        let is_due = |last: Drill| {
            let pause = if last.outcome == Outcome::Passed { every } else { every.min(RETRY) };
            // Either way, so that a clock that was wrong cannot put drills off for years.
            owner.host.unix().abs_diff(last.time) >= pause.as_secs()
        };
        if owner.host.read(last)?.is_none_or(is_due) {
            run(owner).await?;
        }
        Ok(())
    }
}

/// The `drill` command, which fails unless the drill passes.
pub async fn report(owner: &Arc<Owner>) -> Result<Report> {
    let drill = run(owner)
        .await?
        .context("no backup can be read from friends' homes; see `porch-gateway status`")?;
    let text = format!("{}: {}", drill.outcome.word(), drill.summary);
    ensure!(drill.outcome == Outcome::Passed, "restore drill {text}");
    Ok(Report::new(format!("Restore drill {text}."), drill))
}

/// Runs one drill and records it. `None` if no stripe is at friends' homes.
pub async fn run(owner: &Arc<Owner>) -> Result<Option<Drill>> {
    let _turn = owner.drills.acquire().await?;
    let before = owner.host.read(last)?;
    let (stripe, outcome, summary) = loop {
        let picked = owner.host.read(|db| pick(db, before.as_ref(), owner.host.dice().roll()))?;
        let Some((stripe, manifest)) = picked else { return Ok(None) };
        if let Some((outcome, summary)) = rebuild(owner, &stripe, manifest).await? {
            break (stripe.row, outcome, summary);
        }
    };
    let time = owner.host.unix();
    let (last_passed, failing) =
        before.map_or((None, false), |drill| (drill.last_passed, drill.failing));
    let drill = Drill {
        last_passed: if outcome == Outcome::Passed { Some(time) } else { last_passed },
        failing: outcome == Outcome::Failed || (outcome == Outcome::Postponed && failing),
        outcome,
        time,
        summary,
        stripe,
    };
    owner.host.write_unsynced(|db| facts::set(db, LAST, &drill))?;
    let ending = match outcome {
        Outcome::Passed => RunOutcome::Done,
        Outcome::Postponed => RunOutcome::Postponed,
        Outcome::Failed => RunOutcome::Failed,
    };
    let run = Run { work: Work::Drill, outcome: ending, ..Run::default() };
    history::add(owner, String::new(), run, drill.summary.clone())?;
    tracing::info!("restore drill {}: {}", outcome.word(), drill.summary);
    Ok(Some(drill))
}

/// Rebuilds a stripe from friends' blocks alone, and checks it. `None` if it was retired meanwhile.
pub(crate) async fn rebuild(
    owner: &Arc<Owner>,
    stripe: &Stripe,
    manifest: CheckedManifest,
) -> Result<Option<(Outcome, String)>> {
    Ok(tokio::select! {
        biased;
        ended = owner.host.until(|| obstacle(owner, stripe.row)) => ended?,
        tried = tokio::time::timeout(PATIENCE, attempt(owner, stripe, manifest)) => Some(match tried {
            Ok(Ok(summary)) => (Outcome::Passed, summary),
            Ok(Err(error)) => (Outcome::Failed, format!("{error:#}")),
            Err(_) => (Outcome::Postponed, "the blocks did not come in time; friends' devices may be asleep".to_owned()),
        }),
    })
}

/// A random stripe that friends should be able to give back. One that was postponed is tried again,
/// or drills would pass by preferring the stripes that are easy to reach.
fn pick(
    db: &Connection,
    before: Option<&Drill>,
    roll: u32,
) -> Result<Option<(Stripe, CheckedManifest)>> {
    let again =
        before.filter(|drill| drill.outcome == Outcome::Postponed).map(|drill| drill.stripe);
    let Some(stripe) = queues::to_drill(db, again, roll)? else { return Ok(None) };
    stripes::manifest(db, stripe.row).map(|manifest| Some((stripe, manifest)))
}

/// Why a drill must end early. The inner `None` means that its stripe was retired meanwhile.
fn obstacle(owner: &Owner, row: StripeRow) -> Result<Option<Option<(Outcome, String)>>> {
    owner.host.read(|db| {
        let Some(stripe) = stripes::get(db, row)? else { return Ok(Some(None)) };
        let (k, placed) = (stripe.code.k, stripe.placed);
        Ok(if placed < k {
            let why = format!("only {placed} of the {k} blocks that a stripe needs are sound");
            Some(Some((Outcome::Failed, why)))
        } else if !reach::is_in_reach(owner, db, &stripe)? {
            let why = format!("fewer than {k} of a stripe's holders are online");
            Some(Some((Outcome::Postponed, why)))
        } else {
            None
        })
    })
}

async fn attempt(owner: &Arc<Owner>, stripe: &Stripe, manifest: CheckedManifest) -> Result<String> {
    let started = Instant::now();
    let draft =
        gather::from_holders(owner, stripe, &manifest, Class::Bulk, &Semaphore::new(1)).await?;
    let file = StripeFile::new(manifest, draft.file().try_clone()?);
    if let Some(object) = genuine::mismatches(owner, stripe.row, &file)?.first() {
        bail!("{} does not match its name", object.id);
    }
    let took = duration(started.elapsed().max(Duration::from_secs(1)));
    Ok(format!("{} came back from friends alone within {took}, intact", size(stripe.live_bytes)))
}
