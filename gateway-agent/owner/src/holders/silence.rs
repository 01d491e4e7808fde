//! Silent is not lost: blocks that a friend cannot give for now, and friends that a recovery has not heard.

use anyhow::Result;
use porch_control::status::{Silence, SilenceCause, Status};
use porch_core::{
    ids::{HomeId, ObjectId},
    text::count,
    units::size,
};
use porch_host::catalogue::facts;
use porch_policy::timeout::START_HOURS;

use crate::{
    state::{Owner, unrecorded::Loss},
    tables::{blocks, objects::OWN_VAULT, silent},
};

/// Makes a home's blocks count unless they have been silent past its timeout, and notes why they are.
pub fn settle(owner: &Owner, home: HomeId) -> Result<()> {
    let Some(watch) = owner.circle.peer(home, |peer| peer.watch.clone()) else { return Ok(()) };
    let (name, timeout) = (owner.circle.name(home), watch.timeout_hours.unwrap_or(START_HOURS));
    let (cause, why) = match &watch.excuse {
        _ if watch.lacks_storage => {
            (SilenceCause::Storage, format!("the gateway of {name} cannot reach its storage disk"))
        }
        Some(excuse) => {
            (SilenceCause::Audit, format!("{name} does not answer an audit ({excuse})"))
        }
        None => (SilenceCause::Device, format!("a lending device of {name} is offline")),
    };
    let settled = owner.host.write(|db, now| {
        let unproven = watch.excuse.as_ref().map(|_| watch.audits_unanswered);
        if unproven.is_none() {
            silent::revive(db, home)?;
        }
        let before = (unproven <= Some(timeout)).then(|| now.hour as i64 - i64::from(timeout));
        silent::lapse(db, home, before, &why)?;
        let (mut bytes, since) = silent::at(db, home)?;
        if unproven.is_some() {
            bytes = blocks::bytes_by_holder(db)?.remove(&home).unwrap_or(0);
        }
        let hours =
            since.map(|since| (now.hour as i64 - since).max(0) as u64).max(unproven.map(u64::from));
        let timed_out = silent::has_lapsed(db, home)?;
        let silence = hours.map(|hours| Silence { cause, bytes, hours, timed_out, why });
        let saved = owner.circle.peer(home, |peer| {
            let stage = |it: &Option<Silence>| it.as_ref().map(|it| (it.cause, it.timed_out));
            let is_news = stage(&peer.watch.silence) != stage(&silence);
            peer.watch.silence = silence;
            if is_news { facts::set_watch(db, &home.0, &peer.watch) } else { Ok(()) }
        });
        saved.unwrap_or(Ok(()))
    });
    // The recount that follows comes back here.
    settled.or_else(|error| owner.unrecorded.note(Loss::Holder, Err(error)))
}

/// Whether a recovery has nothing to offer until more friends are heard. Were its vaults open, a
/// device would store all its files again.
pub fn awaits_unheard(owner: &Owner) -> Result<bool> {
    // A catalogue that is rebuilt beside its files has something.
    Ok(!owner.circle.unheard().is_empty()
        && !owner.files.object_path(OWN_VAULT, ObjectId::CONFIG).exists()
        && owner.host.read(silent::is_nothing_readable)?)
}

/// Tells the stripes that are out of reach from those that are lost.
pub fn count_out_of_reach(owner: &Owner, status: &mut Status) -> Result<()> {
    let (members, lost) =
        (owner.circle.friends().into_iter().map(|it| it.home), status.stripes.lost);
    let members: Vec<HomeId> = members.collect();
    let is_unheard =
        |home: &HomeId| owner.circle.peer(*home, |peer| peer.watch.unheard) == Some(true);
    status.stripes.out_of_reach = match lost == 0 || members.iter().any(is_unheard) {
        true => lost,
        false => owner.host.read(|db| silent::out_of_reach(db, &members))?.min(lost),
    };
    Ok(())
}

/// What is silent, in words.
pub fn lines(owner: &Owner, status: &Status) -> Result<Vec<String>> {
    let mut lines = Vec::new();
    for home in &status.homes {
        let Some(Silence { bytes, hours, timed_out, why, .. }) = &home.silent else { continue };
        let timeout = u64::from(home.timeout_hours.unwrap_or(START_HOURS));
        let outcome = match timed_out {
            true => "It does not count until it is back".to_owned(),
            false => format!(
                "It counts for {} more",
                count((timeout + 1).saturating_sub(*hours), "hour")
            ),
        };
        lines.push(format!("{} is silent, as {why}. {outcome}.", size(*bytes)));
    }
    if status.recovering && !owner.host.is_recovered() && awaits_unheard(owner)? {
        lines.push(
            "No backup can be read without them, so the recovery waits for them or their timeout. \
             If they are gone for good, `porch-gateway remove` ends the wait."
                .to_owned(),
        );
    }
    Ok(lines)
}
