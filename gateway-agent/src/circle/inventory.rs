//! Reading what a holder has of ours, and making the catalogue agree.
//!
//! This one mechanism notices lost blocks, takes back a holder that returns, and fills the catalogue
//! after a fire.

use anyhow::{Result, bail, ensure};
use porch_core::{
    ids::{HomeId, Kind, Stamp},
    limits,
    manifest::{CheckedManifest, Contents},
};
use porch_wire::circle::{Holding, Reply, Request};
use rusqlite::Connection;

use super::{
    ask::{Exchange, unexpected},
    membership,
};
use crate::{
    base::{
        clock::Now,
        transfer::{STALL, within},
    },
    catalogue::{
        blocks, facts, import, notes, objects, series,
        stripes::{self, StripeRow},
        trash,
    },
    gateway::{Gateway, unrecorded::Loss},
};

/// Entries taken in under one lock of the catalogue, so that `status` stays quick meanwhile.
const ENTRIES_AT_ONCE: usize = 256;

/// Reads a holder's inventory, if its last greeting says that it changed.
pub async fn read_if_changed(gateway: &Gateway, home: HomeId) -> Result<()> {
    let Some((mark @ Some(_), read)) =
        gateway.circle.peer(home, |peer| (peer.holdings, peer.holdings_read))
    else {
        return Ok(());
    };
    if mark == read {
        return Ok(());
    }
    let begun = gateway.now().stamp;
    let (mut after, mut any_found) = (None, false);
    for _ in 0..limits::INVENTORY_PAGES_MAX {
        let mut exchange = Exchange::with(gateway, home, &Request::Inventory { after }).await?;
        let page = match within(STALL, exchange.reply()).await? {
            Reply::Holdings(page) if page.len() <= limits::PAGE_ENTRIES_MAX => page,
            _ => bail!(unexpected()),
        };
        let Some(last) = page.last() else { return finish(gateway, home, mark, begun, any_found) };
        after = Some(last.block);
        for entries in page.chunks(ENTRIES_AT_ONCE) {
            let unproven =
                gateway.unrecorded.note(Loss::Inventory(home), confirm(gateway, home, entries))?;
            if !unproven.is_empty() {
                any_found |= compare_manifests(gateway, home, &unproven).await?;
            }
        }
    }
    bail!("its inventory has no end")
}

fn finish(
    gateway: &Gateway,
    home: HomeId,
    mark: Option<u64>,
    begun: Stamp,
    any_found: bool,
) -> Result<()> {
    let name = gateway.circle.name(home);
    let finished = gateway.write(|db, _| {
        let lost = blocks::forget_unlisted(db, home, begun, &format!("{name} lost blocks"))?;
        if lost > 0 {
            tracing::warn!("{name} no longer has {lost} of our blocks");
        }
        if any_found && gateway.is_recovered() {
            series::mark_gaps(db)?;
            stripes::recount_spares(db)?;
        }
        let outcome = gateway.circle.peer(home, |peer| {
            let was_timed_out = std::mem::take(&mut peer.watch.timed_out);
            if was_timed_out {
                peer.watch.history.record(Some(true));
            }
            (peer.holdings_read, peer.has_told_holdings, peer.watch.unheard) = (mark, true, false);
            facts::set_watch(db, &home.0, &peer.watch).map(|()| was_timed_out)
        });
        outcome.unwrap_or(Ok(false))
    });
    if gateway.unrecorded.note(Loss::Inventory(home), finished)? {
        tracing::info!("{name} is back, and its blocks count again");
        membership::recount(gateway)?;
    }
    Ok(())
}

/// Takes in entries, and gives back those whose manifests must be seen first.
fn confirm(gateway: &Gateway, home: HomeId, entries: &[Holding]) -> Result<Vec<Holding>> {
    gateway.jot(|db| {
        let (now, mut unknown) = (gateway.now(), Vec::new());
        for entry in entries {
            if !blocks::confirm(db, home, *entry, now)? {
                unknown.push(*entry);
            }
        }
        Ok(unknown)
    })
}

/// Takes in entries with their manifests, and tells whether any stripe was new.
async fn compare_manifests(gateway: &Gateway, home: HomeId, entries: &[Holding]) -> Result<bool> {
    let mut stripes: Vec<_> = entries.iter().map(|entry| entry.block.stripe).collect();
    stripes.dedup();
    let (asked, mut any_new) = (stripes.len(), false);
    let mut exchange = Exchange::with(gateway, home, &Request::Manifests { stripes }).await?;
    for _ in 0..=asked {
        let bytes = match within(STALL, exchange.reply()).await? {
            Reply::Manifest(bytes) => bytes.into_vec(),
            Reply::Done => return Ok(any_new),
            _ => break,
        };
        let manifest = CheckedManifest::open(bytes)?;
        ensure!(manifest.owner() == gateway.identity.home(), "it sent another home's manifest");
        // A stolen gateway may have planted nonsense, which must not block the recovery. Should
        // it be a stripe that is needed, its number shows as a gap.
        let Ok(contents) = manifest.contents(&gateway.identity.stripe_key) else {
            tracing::warn!("ignoring stripe {}, whose manifest makes no sense", manifest.stripe);
            continue;
        };
        gateway.observe(contents.stamp);
        let taken = gateway.jot(|db| {
            let (now, known) = (gateway.now(), import::known(db, &manifest)?);
            let row = known.map_or_else(|| take_in(gateway, db, &manifest, &contents, now), Ok)?;
            let mut its = entries.iter().filter(|entry| entry.block.stripe == manifest.stripe);
            its.try_for_each(|entry| blocks::adopt(db, home, row, *entry, now))?;
            Ok(known.is_none())
        });
        any_new |= gateway.unrecorded.note(Loss::Inventory(home), taken)?;
    }
    bail!(unexpected())
}

/// Imports a stripe that this catalogue has not heard of, and squares it with what was done here.
fn take_in(
    gateway: &Gateway,
    db: &Connection,
    manifest: &CheckedManifest,
    contents: &Contents,
    now: Now,
) -> Result<StripeRow> {
    let is_later_than_catalogue =
        facts::get(db, facts::RECOVERED)?.is_some_and(|at: Stamp| at < contents.stamp);
    if *manifest.signer() == gateway.identity.certificate
        && is_later_than_catalogue
        && !notes::is_retired(db, manifest.stripe)?
    {
        notice_copy(gateway, db, now)?;
    }
    let mut snapshots = Vec::new();
    for piece in contents.pieces.iter().filter(|piece| piece.object.kind == Kind::Snapshot) {
        snapshots.extend(
            objects::find(db, &contents.vault, piece.object)?.is_none().then_some(piece.object),
        );
    }
    let row = import::found(db, manifest, contents, now)?;
    let pruned: Option<Stamp> = facts::get(db, facts::LAST_PRUNE)?;
    for snapshot in snapshots {
        // A prune that did not know of it may have removed what it needs.
        if let Some(snapshot) = objects::find(db, &contents.vault, snapshot)?
            && !snapshot.trashed
            && pruned > Some(snapshot.stamp.min(gateway.started))
        {
            trash::undo_prunes(db, now)?;
            objects::doubt(db, snapshot.row)?;
        }
    }
    Ok(row)
}

/// Acts on a sign that another gateway with this one's key has run.
pub fn notice_copy(gateway: &Gateway, db: &Connection, now: Now) -> Result<()> {
    if gateway.copies.noticed(now.hour).is_none() {
        tracing::warn!("another copy of this gateway's state folder has run");
        gateway.change_series();
    }
    gateway.copies.notice(db, now)
}
