//! The answer to "is my data safe?", with all that lies behind it.

mod claims;
pub mod contents;
pub(crate) mod lacks;
mod lists;
mod news;
mod obstacle;
mod sources;
mod upload;
mod words;

use anyhow::Result;
use porch_circle::uplink;
use porch_control::{
    activity::{Gauges, Work},
    status::{Buffer, Recoding, Status, Verdict},
};
use porch_host::{catalogue::facts, home::buffer::Shares};
use porch_policy::code::Code;
use porch_wire::facts::Home;

pub use self::{
    claims::{snapshot, snapshots},
    news::until_friends_know,
    obstacle::{until_stuck, why_no_room},
};
use crate::{
    copies, drill,
    heal::refit::Outlook,
    holders::silence,
    odds,
    state::{Owner, ages},
    tables::{
        LAST_SAFE, blocks, gaps, objects, queues, repairs, safety,
        standing::Standings,
        stripes::{self, Local},
        trash,
    },
    vault,
};

/// The status as the owner knows it. The answer, the addresses, the odds and what the home holds for
/// friends are left empty.
pub fn status(owner: &Owner) -> Result<Status> {
    let (own, outlook) = (owner.circle.own()?, Outlook::now(owner)?);
    let (recoding, restores) = (recoding(owner, &outlook)?, lists::restores(owner)?);
    let shares = owner.host.shares();
    let shares =
        Shares { backups: vault::backups_share(owner).unwrap_or(shares.backups), ..shares };
    let (mut status, is_unconfirmed, told) = owner.host.read(|db| {
        let standings = Standings::of_all(db)?;
        let mut told = sources::of(owner, db, &standings)?;
        let local = |local: Local| stripes::local_bytes(db, local);
        let status = Status {
            name: own.record.name.clone(),
            home: own.certificate.home,
            safe_since: facts::get(db, LAST_SAFE)?,
            homes_can_lose: standings.least_margin(db)?,
            recovering: !owner.host.is_recovered() || !objects::unfetched(db)?.is_empty(),
            leaving: own.record.leaving && !own.has_left(),
            problems: owner.host.problems(),
            last_drill: drill::last(db)?,
            coding: outlook.room.usual_code(),
            recoding,
            copy_noticed: owner.circle.copy_noticed(),
            stripes: safety::count(db)?,
            vaults_with_losses: gaps::that_matter(db)?.1,
            homes: lists::homes(owner, db)?,
            backups: std::mem::take(&mut told.backups),
            buffer: Buffer {
                shares,
                used: Shares {
                    backups: objects::unsealed_bytes(db)? + stripes::outgoing_bytes(db)?,
                    restores: local(Local::Fetched)?,
                    ..Shares::default()
                },
                local_copy_bytes: local(Local::Kept)?,
                pinned_bytes: objects::pinned_bytes(db)?,
                disk_room_bytes: owner.host.storage().room().unwrap_or(0),
            },
            restores,
            repairs: repairs::recent(db)?,
            trash: trash::summary(db)?,
            hour: owner.host.hour(),
            ..Status::default()
        };
        Ok((status, claims::is_unconfirmed(owner, db)?, told))
    })?;
    if let Some(timeline) = &told.timeline {
        // A full disk must not keep anybody from the status, and memory has it too.
        let _ = owner.host.write_unsynced(|db| ages::save(db, timeline));
    }
    status.facts.sources = told.sources;
    let copies;
    (status.copies, copies) = copies::status::all(owner)?.into_iter().unzip();
    silence::count_out_of_reach(owner, &mut status)?;
    status.problems.extend(words::disk_problem(owner));
    status.stored = words::verdict(owner, &status, is_unconfirmed);
    // A margin means nothing until some snapshot would survive a fire.
    let is_any_out = match status.stored {
        Verdict::Safe | Verdict::Degraded => true,
        Verdict::OnGateway | Verdict::Incomplete => {
            status.backups.iter().any(|backups| backups.last_safe.is_some())
        }
        _ => false,
    };
    status.homes_can_lose = status.homes_can_lose.filter(|_| is_any_out);
    let obstacle = obstacle::obstacle(owner)?;
    let is_any_waiting = status.buffer.used.backups > 0 || owner.intake.coming_bytes() > 0;
    let lacks = lacks::by_home(owner, obstacle.as_ref().filter(|_| is_any_waiting))?;
    for home in &mut status.homes {
        home.lacking_bytes = lacks.get(&home.id).copied().unwrap_or(0);
    }
    status.upload = upload::of(owner, &status, told.last_safe.as_ref())?;
    let obstacle = obstacle.map(|obstacle| obstacle.words);
    status.waiting = words::waiting(owner, &status, obstacle.clone())?;
    status.facts.now = owner.host.unix();
    status.facts.home = Home {
        stored: status.stored,
        shut_out: owner.shut_out(),
        has_unrecorded_loss: !owner.unrecorded.all().is_empty(),
        obstacle: obstacle.filter(|_| status.stripes.unscattered + status.stripes.repairing > 0),
        copies,
        ..Home::default()
    };
    Ok(status)
}

/// Adds the odds, which take long to work out.
pub fn add_odds(owner: &Owner, status: &mut Status) {
    match odds::estimate(owner) {
        Ok(estimate) => status.estimate = estimate,
        Err(error) => status.problems.push(format!("estimating the odds: {error:#}")),
    }
}

/// The owner's share of the page's gauges.
pub fn gauges(owner: &Owner) -> Result<Gauges> {
    let outgoing = vault::buffered_bytes(owner)?;
    owner.host.read(|db| {
        let own = outgoing + stripes::local_bytes(db, Local::Fetched)?;
        Ok(Gauges { own, repair_due: queues::repair_bytes(db)?, ..Gauges::default() })
    })
}

/// How the work on this home's stripes stands.
pub fn work(owner: &Owner) -> Result<Work> {
    let sending = owner.arrivals.all().iter().map(|(row, ..)| *row).collect();
    let short = owner.host.read(|db| safety::short_bytes(db, &sending))?;
    Ok(Work {
        short,
        is_held_up: short.repairing > 0 && obstacle::obstacle(owner)?.is_some(),
        is_paused: uplink::is_paused(&owner.circle),
        is_drilling: drill::is_running(owner),
    })
}

/// Bytes that friends hold for this home.
pub fn stored_bytes(owner: &Owner) -> Result<u64> {
    Ok(owner.host.read(blocks::bytes_by_holder)?.values().sum())
}

/// What is to become of the stripes whose code no longer suits the circle.
pub(crate) fn recoding(owner: &Owner, outlook: &Outlook) -> Result<Option<Recoding>> {
    let is_queued = !owner.host.read(|db| queues::misfits(db, 0))?.is_empty();
    let to = match outlook.upgrades()? {
        Some((code, old)) if outlook.silent_hours().is_none() => {
            let has_any =
                |code: &Code| owner.host.read(|db| Ok(!queues::coded(db, *code, 0)?.is_empty()));
            old.iter()
                .try_fold(false, |any, code| anyhow::Ok(any || has_any(code)?))?
                .then_some(code)
        }
        _ => None,
    };
    let to = to.or(outlook.room.usual_code().filter(|_| is_queued));
    Ok(to.map(|to| Recoding {
        to,
        starts_in_hours: if is_queued { 0 } else { outlook.hours_to_wait() },
    }))
}
