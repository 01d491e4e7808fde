//! Reading what a holder has of ours, and making the catalogue agree.
//!
//! This one mechanism notices lost blocks, takes back a holder that returns, and fills the catalogue
//! after a fire.

use anyhow::{Result, bail, ensure};
use porch_core::{
    ids::{HomeId, StripeId},
    limits,
    manifest::CheckedManifest,
};
use porch_wire::circle::{Holding, Reply, Request};

use super::{
    ask::{Exchange, unexpected},
    membership,
};
use crate::{
    base::transfer::{STALL, within},
    catalogue::{blocks, facts, import},
    gateway::Gateway,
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
            let unknown = confirm(gateway, home, entries)?;
            if !unknown.is_empty() {
                any_found |= fetch_manifests(
                    gateway,
                    home,
                    unknown.iter().map(|entry| entry.block.stripe).collect(),
                )
                .await?;
                confirm(gateway, home, &unknown)?;
            }
        }
    }
    bail!("its inventory has no end")
}

fn finish(
    gateway: &Gateway,
    home: HomeId,
    mark: Option<u64>,
    begun: porch_core::ids::Stamp,
    any_found: bool,
) -> Result<()> {
    let name = gateway.circle.name(home);
    let was_timed_out = gateway.write(|db, _| {
        let lost = blocks::forget_unlisted(db, home, begun, &format!("{name} lost blocks"))?;
        if lost > 0 {
            tracing::warn!("{name} no longer has {lost} of our blocks");
        }
        if any_found && gateway.is_recovered() {
            import::gaps(db)?;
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
    })?;
    if was_timed_out {
        tracing::info!("{name} is back, and its blocks count again");
        membership::recount(gateway)?;
    }
    Ok(())
}

/// Takes in entries, and gives back those whose stripes are unknown.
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

/// Imports the stripes that a holder has and we do not know, and tells whether there were any.
async fn fetch_manifests(gateway: &Gateway, home: HomeId, stripes: Vec<StripeId>) -> Result<bool> {
    let asked = stripes.len();
    let mut exchange = Exchange::with(gateway, home, &Request::Manifests { stripes }).await?;
    for found in 0..=asked {
        let bytes = match within(STALL, exchange.reply()).await? {
            Reply::Manifest(bytes) => bytes.into_vec(),
            Reply::Done => return Ok(found > 0),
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
        gateway.jot(|db| import::found(db, &manifest, &contents, gateway.now()))?;
    }
    bail!(unexpected())
}
