//! The worker that decides when waiting objects and notes become stripes.
//!
//! Packs go first, then other objects, then notes, then snapshots. So whatever a note or snapshot
//! relies on has a lower stripe number, and after a fire its absence shows as a gap.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use porch_core::{ids::Kind, limits, manifest};
use rusqlite::Connection;

use super::{place::Candidates, stripe::Plan};
use crate::{
    catalogue::{
        notes,
        objects::{self, Object},
        stripes::{self, Local},
    },
    gateway::{Gateway, worker::Worker},
};

/// How long a part-filled stripe waits for more: briefly when nobody is sending.
const LINGER_IDLE: Duration = Duration::from_secs(1);
const LINGER_BUSY: Duration = Duration::from_secs(120);

/// Seals stripes.
pub struct Sealer;

impl Worker for Sealer {
    const NAME: &'static str = "sealing";
    const PAUSE: Duration = Duration::from_millis(10);

    async fn step(&mut self, gateway: &Arc<Gateway>) -> Result<()> {
        while gateway.is_recovered() {
            let Some(plans) = gateway.read(|db| plan_round(gateway, db))? else { break };
            for plan in plans {
                let candidates = Candidates::now(gateway)?;
                let code = match candidates.code(gateway, plan.byte_len()) {
                    // The notes that wait behind this stripe may be what makes room for it.
                    None if gateway.read(notes::any_unpublished)? => candidates.code(gateway, 0),
                    code => code,
                };
                let Some(code) = code else { return Ok(()) };
                plan.seal(gateway, code, &candidates).await?;
            }
        }
        Ok(())
    }
}

/// The stripes to seal next, in order.
fn plan_round(gateway: &Gateway, db: &Connection) -> Result<Option<Vec<Plan>>> {
    // Until a friend has said what it holds, the next stripe's number may be taken already.
    if !gateway.circle.has_read_an_inventory() {
        return Ok(None);
    }
    let waiting = objects::unsealed(db)?;
    let intake = &gateway.intake;
    let stuck = intake.needs_room()
        && stripes::local_bytes(db, Local::Outgoing)? == 0
        && intake.quiet_for() > LINGER_IDLE;
    let flush = stuck
        || waiting.iter().any(|object| object.id.kind == Kind::Snapshot)
        || intake.quiet_for() > if intake.is_busy() { LINGER_BUSY } else { LINGER_IDLE };
    let notes = match flush && waiting.len() < limits::PAGE_ENTRIES_MAX {
        true => notes::unpublished(db)?,
        false => Vec::new(),
    };
    let (packs, pinned): (Vec<_>, Vec<_>) = waiting.into_iter().partition(|object| !object.pinned);
    let (mut snapshots, mut pinned): (Vec<_>, Vec<_>) =
        pinned.into_iter().partition(|object| object.id.kind == Kind::Snapshot);
    if notes.is_empty() {
        pinned.append(&mut snapshots);
    }
    let mut plans = fill(db, packs, flush)?;
    plans.extend(fill(db, pinned, flush)?);
    // Snapshots wait for the next round, when no note is left.
    if !notes.is_empty() {
        plans.push(Plan { notes, ..Plan::default() });
    }
    Ok(Some(plans).filter(|plans| !plans.is_empty()))
}

/// Fills stripes with objects in order. Without `flush`, each vault's last one waits unless full.
fn fill(db: &Connection, mut waiting: Vec<Object>, flush: bool) -> Result<Vec<Plan>> {
    waiting.sort_by(|a, b| a.vault.cmp(&b.vault));
    let mut plans = Vec::new();
    for vault in waiting.chunk_by(|a, b| a.vault == b.vault) {
        let mut plan = Plan::default();
        for object in vault {
            let sealed = objects::sealed_parts(db, object.row)?;
            for part in (0..manifest::parts(object.len)).filter(|part| !sealed.contains(part)) {
                if !plan.has_room(1, manifest::part_len(object.len, part)) {
                    plans.push(std::mem::take(&mut plan));
                }
                plan.parts.push((object.clone(), part));
            }
        }
        if !plan.parts.is_empty() && (flush || !plan.has_room(1, limits::STRIPE_BYTES_MAX / 8)) {
            plans.push(plan);
        }
    }
    Ok(plans)
}
