//! The worker that decides when waiting objects and notes become stripes.
//!
//! Notes go first. Objects go in their turns, packs before what describes them. What no friend has
//! room for stays unsealed, and holds up only the snapshots that need it.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use porch_core::{
    ids::Kind,
    manifest::{self, Fact, Note},
};
use porch_host::worker::Worker;
use rusqlite::Connection;

use super::{
    room::{FriendsRoom, Size},
    stripe::Plan,
};
use crate::{
    state::Owner,
    tables::{
        needs, notes,
        objects::{self, Object},
        review, series, sets, stripes,
        turns::{self, Waiting},
    },
};

/// Need sets that ride in their snapshots' stripe, which spares each holder a manifest.
const RIDERS_MAX: usize = 8;
/// How long a part-filled stripe waits for more: briefly when nobody is sending.
const LINGER_IDLE: Duration = Duration::from_secs(1);
const LINGER_BUSY: Duration = Duration::from_secs(120);

/// Seals stripes.
pub struct Sealer;

impl Worker for Sealer {
    type Role = Owner;
    const NAME: &'static str = "sealing";
    const PAUSE: Duration = Duration::from_millis(10);

    async fn step(&mut self, owner: &Arc<Owner>) -> Result<()> {
        // Until a friend has been met, nothing is known of its room.
        while owner.host.is_recovered() && owner.circle.has_read_an_inventory() {
            if owner.host.read(review::is_due)? {
                owner.host.write(review::run_if_due)?;
            }
            if !seal_round(owner).await? {
                break;
            }
        }
        Ok(())
    }
}

/// Seals what can be sealed of the first turn that has any such thing. Tells whether there was.
async fn seal_round(owner: &Owner) -> Result<bool> {
    let is_idle = |db: &_| Ok(turns::waiting(db)?.is_empty() && !notes::any_unpublished(db)?);
    if owner.host.read(is_idle)? {
        *owner.intake.kept_free.lock() = 0;
        return Ok(false);
    }
    // The note that ends the last series must not come after a snapshot.
    owner.host.write(series::begin)?;
    let room =
        FriendsRoom::for_backup(owner, Size { bytes: owner.host.stripe_bytes() / 32, entries: 1 })?;
    let (line, is_quiet) = (room.line()?, is_quiet(owner)?);
    let has_snapshot = line.iter().any(|(waiting, _)| waiting.has_snapshot);
    let flush_notes = is_quiet || has_snapshot || owner.intake.hurrying.total() > 0;
    let notes = if flush_notes { owner.host.read(notes::unpublished)? } else { Vec::new() };
    let (riders, notes): (Vec<_>, Vec<_>) =
        notes.into_iter().partition(|note| has_snapshot && is_record(note));
    let are_notes_out = notes.is_empty();
    if seal_what_fits(owner, Plan { notes, ..Plan::default() }, true).await? {
        return Ok(true);
    }
    let mut kept_free = 0;
    for (Waiting { turn, longest, .. }, may_fill) in line {
        let flush = is_quiet || turn != turns::UNCLAIMED;
        let mut objects = owner.host.read(|db| objects::unsealed(db, turn))?;
        objects.retain(|object| are_notes_out || object.id.kind != Kind::Snapshot);
        let (pinned, packs): (Vec<_>, Vec<_>) =
            objects.into_iter().partition(|object| object.pinned);
        let mut has_sealed = false;
        for objects in [packs, pinned] {
            for plan in owner.host.read(|db| fill(db, objects, flush, owner.host.stripe_bytes()))? {
                has_sealed |=
                    seal_what_fits(owner, Plan { notes: riders.clone(), ..plan }, may_fill).await?;
                // A snapshot may have come that is nearer to safe.
                if has_sealed && owner.host.read(review::is_due)? {
                    return Ok(true);
                }
            }
        }
        if has_sealed {
            return Ok(true);
        }
        if room
            .admit(Size { bytes: longest.min(owner.host.stripe_bytes()), entries: 1 }, may_fill)
            .is_none()
        {
            kept_free = room.capacity();
        }
    }
    if std::mem::replace(&mut *owner.intake.kept_free.lock(), kept_free) < kept_free {
        owner.host.wake();
    }
    seal_what_fits(owner, Plan { notes: riders, ..Plan::default() }, true).await
}

/// Whether no more is about to come, or nothing can until a stripe has left.
fn is_quiet(owner: &Owner) -> Result<bool> {
    let intake = &owner.intake;
    let is_stuck = intake.needs_room() && owner.host.read(stripes::outgoing_bytes)? == 0;
    Ok(intake.quiet_for() > if intake.is_busy() && !is_stuck { LINGER_BUSY } else { LINGER_IDLE })
}

fn is_record(note: &Note) -> bool {
    matches!(&note.fact, Fact::Value { key, .. } if key.starts_with(sets::RECORD))
}

/// Seals a plan, or its first objects if friends have room for no more. Tells whether it did. One that
/// has objects keeps only the notes on its own snapshots.
async fn seal_what_fits(owner: &Owner, mut plan: Plan, may_fill: bool) -> Result<bool> {
    let is_of_notes = plan.parts.is_empty();
    if is_of_notes && plan.notes.is_empty() {
        return Ok(false);
    }
    let room = FriendsRoom::for_backup(owner, plan.size())?;
    loop {
        let stamps = plan.parts.iter().map(|(object, _)| object.stamp).collect();
        let before = plan.parts.len();
        for (object, part) in std::mem::take(&mut plan.parts) {
            if !owner.host.read(|db| needs::must_wait(db, &object, &stamps))? {
                plan.parts.push((object, part));
            }
        }
        if !is_of_notes {
            if plan.parts.is_empty() {
                return Ok(false);
            } else if plan.parts.len() < before {
                continue;
            }
            let keys: Vec<_> =
                plan.parts.iter().map(|(object, _)| sets::key(object.stamp)).collect();
            plan.notes
                .retain(|it| matches!(&it.fact, Fact::Value { key, .. } if keys.contains(key)));
            plan.notes.truncate(RIDERS_MAX);
        }
        match room.admit(plan.size(), may_fill) {
            Some(fit) => return plan.seal(owner, fit, &room).await.map(|()| true),
            None if is_of_notes => return Ok(false),
            None => plan.parts.truncate(plan.parts.len() / 2),
        }
    }
}

/// Fills stripes with objects in order. Without `flush`, each vault's last one waits unless full.
fn fill(
    db: &Connection,
    mut waiting: Vec<Object>,
    flush: bool,
    stripe_bytes: u64,
) -> Result<Vec<Plan>> {
    waiting.sort_by(|a, b| a.vault.cmp(&b.vault));
    let mut plans = Vec::new();
    for vault in waiting.chunk_by(|a, b| a.vault == b.vault) {
        let mut plan = Plan::default();
        for object in vault {
            let sealed = objects::sealed_parts(db, object.row, None)?;
            for part in (0..manifest::parts(object.len)).filter(|part| !sealed.contains(part)) {
                if !plan.parts.is_empty()
                    && !plan.has_room(1, manifest::part_len(object.len, part), stripe_bytes)
                {
                    plans.push(std::mem::take(&mut plan));
                }
                plan.parts.push((object.clone(), part));
            }
        }
        if !plan.parts.is_empty() && (flush || !plan.has_room(1, stripe_bytes / 8, stripe_bytes)) {
            plans.push(plan);
        }
    }
    Ok(plans)
}

#[cfg(test)]
mod tests {
    use porch_core::limits::STRIPE_BYTES_MAX;

    use super::*;
    use crate::tables::tests::{any_object, catalogue};

    /// The bytes in each stripe that objects of these vaults and lengths fill.
    fn filled(objects: &[(&str, u64)], flush: bool, stripe_bytes: u64) -> Vec<u64> {
        let any = any_object();
        let object = |(vault, len): &(&str, u64)| Object {
            vault: (*vault).into(),
            len: *len,
            ..any.clone()
        };
        let plans = fill(&catalogue(), objects.iter().map(object).collect(), flush, stripe_bytes);
        plans.unwrap().iter().map(Plan::byte_len).collect()
    }

    #[test]
    fn a_part_filled_stripe_waits_for_more_unless_it_is_flushed() {
        let objects = [("", 500), ("", 400), ("", 300)];
        assert_eq!(filled(&objects, false, 1000), [900]);
        assert_eq!(filled(&objects, true, 1000), [900, 300]);
        assert_eq!(filled(&objects[..2], false, 1000), [900], "nearly full will do");
    }

    #[test]
    fn vaults_never_share_a_stripe() {
        assert_eq!(filled(&[("a", 1), ("b", 2), ("a", 4)], true, 1000), [5, 2]);
    }

    #[test]
    fn a_long_object_spans_stripes_and_shares_its_last() {
        let objects = [("", STRIPE_BYTES_MAX + 5), ("", 7)];
        assert_eq!(filled(&objects, true, STRIPE_BYTES_MAX), [STRIPE_BYTES_MAX, 12]);
    }
}
