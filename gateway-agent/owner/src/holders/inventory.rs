//! Reading what a holder has of ours, and making the catalogue agree.
//!
//! This one mechanism notices lost blocks, takes back a holder that returns, and fills the catalogue
//! after a fire.

use anyhow::{Result, bail, ensure};
use porch_circle::ask::{Exchange, unexpected};
use porch_core::{
    ids::{HomeId, Stamp},
    limits,
    manifest::{CheckedManifest, Contents},
};
use porch_host::{
    Host,
    catalogue::facts,
    clock::Now,
    transfer::{STALL, within},
};
use porch_wire::circle::{Holding, HoldingState, Reply, Request};
use rusqlite::Connection;

use super::{avoided, counting, silence};
use crate::{
    state::{Owner, unrecorded::Loss},
    tables::{
        blocks, import, needs, notes, review, series,
        stripes::{self, StripeRow},
    },
};

/// Entries taken in under one lock of the catalogue, so that `status` stays quick meanwhile.
const ENTRIES_AT_ONCE: usize = 256;

/// Reads a holder's inventory, if its last greeting says that it changed.
pub async fn read_if_changed(owner: &Owner, home: HomeId) -> Result<()> {
    let Some((mark @ Some(_), read)) =
        owner.circle.peer(home, |peer| (peer.holdings, peer.holdings_read))
    else {
        return Ok(());
    };
    if mark == read {
        return Ok(());
    }
    let begun = owner.host.now().stamp;
    let (mut after, mut any_found, mut lacks_storage) = (None, false, false);
    for _ in 0..limits::INVENTORY_PAGES_MAX {
        let mut exchange =
            Exchange::with(&owner.circle, home, &Request::Inventory { after, heeds_silence: true })
                .await?;
        let mut page = match within(STALL, exchange.reply()).await? {
            Reply::Holdings(page) if page.len() <= limits::PAGE_ENTRIES_MAX => page,
            _ => bail!(unexpected()),
        };
        let Some(last) = page.last() else {
            owner.circle.peer(home, |peer| peer.watch.lacks_storage = lacks_storage);
            return finish(owner, home, mark, begun, any_found);
        };
        lacks_storage |= page.iter().filter_map(|entry| entry.silence).any(|it| it.is_storage);
        after = Some(last.block);
        if owner.circle.friend(home).is_some_and(|friend| friend.avoided) {
            let kept = page.iter_mut().filter(|entry| entry.state == HoldingState::Kept);
            kept.for_each(|entry| entry.state = HoldingState::Evicting);
        }
        for entries in page.chunks(ENTRIES_AT_ONCE) {
            let unproven = owner
                .unrecorded
                .note(Loss::Inventory(home), confirm(&owner.host, home, entries))?;
            if !unproven.is_empty() {
                any_found |= compare_manifests(owner, home, &unproven).await?;
            }
        }
    }
    bail!("its inventory has no end")
}

fn finish(
    owner: &Owner,
    home: HomeId,
    mark: Option<u64>,
    begun: Stamp,
    any_found: bool,
) -> Result<()> {
    let name = owner.circle.name(home);
    silence::settle(owner, home)?;
    let finished = owner.host.write(|db, now| {
        let lost = blocks::forget_unlisted(db, home, begun, &format!("{name} lost blocks"))?;
        if lost > 0 {
            tracing::warn!("{name} no longer has {lost} of our blocks");
        }
        if any_found && owner.host.is_recovered() {
            series::mark_gaps(db)?;
            stripes::recount_spares(db)?;
            needs::assume_for_strays(db, now)?;
        }
        let outcome = owner.circle.peer(home, |peer| {
            let was_timed_out = std::mem::take(&mut peer.watch.timed_out);
            peer.watch.refuses_us = false;
            if was_timed_out {
                peer.watch.history.record(Some(true));
            }
            (peer.holdings_read, peer.has_told_holdings, peer.watch.unheard) = (mark, true, false);
            facts::set_watch(db, &home.0, &peer.watch).map(|()| was_timed_out)
        });
        let is_back = outcome.unwrap_or(Ok(false))?;
        if is_back {
            blocks::set_counted(db, home, true, "")?;
        }
        // In the same step, or second copies of what has come back would leave first.
        if review::is_unsettled(db)? {
            review::run(db, now)?;
        }
        Ok(is_back)
    });
    if owner.unrecorded.note(Loss::Inventory(home), finished)? {
        tracing::info!("{name} is back, and its blocks count again");
        counting::recount(owner)?;
    }
    // What was forgotten is no longer silent.
    if owner.circle.peer(home, |peer| peer.watch.silence.is_some()) == Some(true) {
        silence::settle(owner, home)?;
    }
    // New manifests may have told which homes to avoid.
    if any_found { avoided::apply(owner) } else { Ok(()) }
}

/// Takes in entries, and gives back those whose manifests must be seen first.
fn confirm(host: &Host, home: HomeId, entries: &[Holding]) -> Result<Vec<Holding>> {
    host.write_unsynced(|db| {
        let (now, mut unknown) = (host.now(), Vec::new());
        for entry in entries {
            if !blocks::confirm(db, home, *entry, now)? {
                unknown.push(*entry);
            }
        }
        Ok(unknown)
    })
}

/// Takes in entries with their manifests, and tells whether any stripe was new.
async fn compare_manifests(owner: &Owner, home: HomeId, entries: &[Holding]) -> Result<bool> {
    let mut stripes: Vec<_> = entries.iter().map(|entry| entry.block.stripe).collect();
    stripes.dedup();
    let (asked, mut any_new) = (stripes.len(), false);
    let mut exchange = Exchange::with(&owner.circle, home, &Request::Manifests { stripes }).await?;
    for _ in 0..=asked {
        let bytes = match within(STALL, exchange.reply()).await? {
            Reply::Manifest(bytes) => bytes.into_vec(),
            Reply::Done => return Ok(any_new),
            _ => break,
        };
        let manifest = CheckedManifest::open(bytes)?;
        ensure!(
            manifest.owner() == owner.host.identity().home(),
            "it sent another home's manifest"
        );
        // A stolen gateway may have planted nonsense, which must not block the recovery. Should
        // it be a stripe that is needed, its number shows as a gap.
        let Ok(contents) = manifest.contents(&owner.host.identity().stripe_key) else {
            tracing::warn!("ignoring stripe {}, whose manifest makes no sense", manifest.stripe);
            continue;
        };
        owner.host.observe(contents.stamp);
        let taken = owner.host.write_unsynced(|db| {
            let (now, known) = (owner.host.now(), import::known(db, &manifest)?);
            let row = known.map_or_else(|| take_in(owner, db, &manifest, &contents, now), Ok)?;
            let mut its = entries.iter().filter(|entry| entry.block.stripe == manifest.stripe);
            its.try_for_each(|entry| blocks::adopt(db, home, row, *entry, now))?;
            Ok(known.is_none())
        });
        any_new |= owner.unrecorded.note(Loss::Inventory(home), taken)?;
    }
    bail!(unexpected())
}

/// Imports a stripe that this catalogue has not heard of.
fn take_in(
    owner: &Owner,
    db: &Connection,
    manifest: &CheckedManifest,
    contents: &Contents,
    now: Now,
) -> Result<StripeRow> {
    let is_later_than_catalogue =
        facts::get(db, facts::RECOVERED)?.is_some_and(|at: Stamp| at < contents.stamp);
    if *manifest.signer() == owner.host.identity().certificate
        && is_later_than_catalogue
        && !notes::is_retired(db, manifest.stripe)?
    {
        owner.circle.notice_copy(db, now)?;
    }
    import::found(db, manifest, contents, now)
}
