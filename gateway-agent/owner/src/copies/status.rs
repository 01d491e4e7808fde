//! How each copy stands.

use anyhow::Result;
use porch_control::status::{CopyState, CopyStatus};
use porch_wire::facts;

use super::checkpoint;
use crate::{state::Owner, tables::copies};

/// Policy hours for which a copy may be silent before a person hears of it.
const PATIENCE_HOURS: u64 = 6;

/// For people, and for the answer.
pub fn all(owner: &Owner) -> Result<Vec<(CopyStatus, facts::Copy)>> {
    let mut all = Vec::new();
    for tended in owner.copies.all() {
        let (news, copy) = (tended.news.lock().clone(), &tended.copy);
        let record = owner.host.read(|db| copies::record(db, copy.id))?;
        let state = match news.state {
            _ if news.failure.is_some() => CopyState::Failing,
            // Its task has yet to see what came last.
            CopyState::InStep if news.mark != checkpoint::mark(owner)? => CopyState::Copying,
            state => state,
        };
        let counts = record.is_outside && record.is_at_hand;
        let is_lasting =
            !news.is_only_silent || owner.host.hour() >= record.worked + PATIENCE_HOURS;
        let fact = facts::Copy {
            name: tended.name.clone(),
            counts,
            failure: news.failure.clone().filter(|_| is_lasting),
        };
        let status = CopyStatus {
            name: tended.name.clone(),
            place: tended.place().map_or_else(|_| copy.address.to_string(), |it| it.whereabouts()),
            kind: if copy.is_disk() { "disk" } else { "bucket" },
            outside: copy.is_outside,
            counts,
            state,
            may_unplug: copy.is_disk() && matches!(state, CopyState::InStep | CopyState::Paused),
            snapshots: record.snapshots,
            bytes: record.bytes,
            lacking_bytes: news.lacking_bytes,
            purged_bytes: record.purged_bytes,
            may_not_delete: news.may_not_delete,
            in_step_at: record.in_step_at,
            read_back_at: record.read_back_at,
            damaged: record.damaged,
            why: news.failure.or(news.awaited),
        };
        all.push((status, fact));
    }
    Ok(all)
}

/// Whether a copy outside the house is getting what it lacks, or else what holds the first of them up.
/// `None` if there is no such copy.
pub fn outside(owner: &Owner) -> Result<Option<Result<CopyState, String>>> {
    let outside = all(owner)?.into_iter().map(|(status, _)| status).filter(|it| it.outside);
    let words = |it: CopyStatus| match it.why {
        Some(why) => Err(format!("the copy {} is held up: {why}", it.name)),
        None => Ok(it.state),
    };
    Ok(outside.map(words).min_by_key(|it| (it.is_err(), *it != Ok(CopyState::Copying))))
}

/// Whether a copy outside the house knows all that has been decided.
pub fn is_any_told(owner: &Owner) -> Result<bool> {
    let mark = checkpoint::mark(owner)?;
    for tended in owner.copies.all() {
        let record = owner.host.read(|db| copies::record(db, tended.copy.id))?;
        if record.is_outside
            && record.is_at_hand
            && record.mark.is_some_and(|it| it.0.note >= mark.note)
        {
            return Ok(true);
        }
    }
    Ok(false)
}
