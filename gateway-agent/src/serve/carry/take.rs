//! Taking blocks from a disk: friends' to hold, and this home's own into the local copy.

use std::collections::BTreeSet;

use anyhow::Result;
use porch_core::{ids::HomeId, manifest::CheckedManifest, text::count, units::size};
use porch_holder::carry;
use porch_host::{report::Report, transfer};
use porch_owner::carry::back::Homecoming;
use porch_wire::{frame, refusal::Reason};
use serde::Serialize;

use super::steps::{Found, Pipe, Step};
use crate::gateway::Gateway;

/// Owners hear of their blocks this often, so that a long reading shows before it ends.
const ANNOUNCE_BLOCKS: u64 = 512;

/// What came of a disk.
#[derive(Default, Serialize)]
struct Tally {
    /// Friends' blocks that are held now.
    blocks: u64,
    bytes: u64,
    /// Bytes of this home's own stripes that are now in the local copy.
    own_bytes: u64,
    /// Blocks that were here already, or are no longer needed.
    unneeded: u64,
    damaged: u64,
    /// Blocks of homes outside the circle.
    foreign: u64,
    /// Bytes of friends' blocks that this home has no room for.
    lacking_bytes: u64,
    /// Own stripes of which the disk and the friends in reach have too few blocks.
    incomplete: u64,
    #[serde(skip)]
    owners: BTreeSet<HomeId>,
}

/// Takes all that the command finds.
pub async fn all(gateway: &Gateway, stream: &mut impl Pipe) -> Result<Report> {
    let mut tally = Tally::default();
    let outcome = read(gateway, stream, &mut tally).await;
    tally.owners.iter().for_each(|owner| carry::announce(&gateway.holder, *owner));
    outcome.map(|()| tally.report())
}

async fn read(gateway: &Gateway, stream: &mut impl Pipe, tally: &mut Tally) -> Result<()> {
    let home = gateway.host.identity().home();
    frame::write(stream, &Step::For(home)).await?;
    loop {
        frame::write(stream, &Step::Next).await?;
        let (manifest, indices) = match frame::read(stream).await? {
            Found::Nothing => return Ok(()),
            Found::Damaged => (None, Vec::new()),
            Found::Stripe { manifest, indices } => {
                (CheckedManifest::open(manifest.into_vec()).ok(), indices)
            }
        };
        match manifest {
            None => tally.damaged += 1,
            Some(own) if own.owner() == home => {
                take_own(gateway, stream, own, &indices, tally).await?
            }
            Some(manifest) => {
                for index in indices {
                    hold(gateway, stream, &manifest, index, tally).await?;
                }
            }
        }
    }
}

/// Asks for a block, and tells whether its bytes follow.
async fn ask(stream: &mut impl Pipe, index: u16) -> Result<bool> {
    frame::write(stream, &Step::Wanted(index)).await?;
    Ok(frame::read(stream).await?)
}

async fn hold(
    Gateway { holder, .. }: &Gateway,
    stream: &mut impl Pipe,
    manifest: &CheckedManifest,
    index: u16,
    tally: &mut Tally,
) -> Result<()> {
    let is_stored = async {
        let Some(delivery) = carry::admit(holder, manifest, index).await? else { return Ok(None) };
        anyhow::Ok(Some(
            ask(stream, index).await? && delivery.receive(stream).await.map(|()| true)?,
        ))
    };
    match is_stored.await {
        Ok(None) => tally.unneeded += 1,
        Ok(Some(false)) => tally.damaged += 1,
        Ok(Some(true)) => {
            (tally.blocks, tally.bytes) = (tally.blocks + 1, tally.bytes + manifest.weight());
            tally.owners.insert(manifest.owner());
            if tally.blocks.is_multiple_of(ANNOUNCE_BLOCKS) {
                carry::announce(holder, manifest.owner());
            }
        }
        Err(error) => match transfer::reason(&error) {
            Some(Reason::Damaged) => tally.damaged += 1,
            Some(Reason::Denied) => tally.foreign += 1,
            Some(Reason::Full) => tally.lacking_bytes += manifest.weight(),
            _ => return Err(error.context("what was read so far stays; run this again to go on")),
        },
    }
    Ok(())
}

async fn take_own(
    Gateway { owner, .. }: &Gateway,
    stream: &mut impl Pipe,
    manifest: CheckedManifest,
    indices: &[u16],
    tally: &mut Tally,
) -> Result<()> {
    let Some(mut stripe) = Homecoming::of(owner, manifest).await? else {
        tally.unneeded += indices.len() as u64;
        return Ok(());
    };
    for &index in indices {
        if stripe.wants(index) {
            let is_sound = ask(stream, index).await? && stripe.receive(index, stream).await?;
            tally.damaged += u64::from(!is_sound);
        }
    }
    match stripe.finish().await? {
        Some(bytes) => tally.own_bytes += bytes,
        None => tally.incomplete += 1,
    }
    Ok(())
}

impl Tally {
    fn report(self) -> Report {
        let said = |parts: &[(u64, String)]| -> Vec<String> {
            parts.iter().filter(|(amount, _)| *amount > 0).map(|(_, it)| it.clone()).collect()
        };
        let blocks = |amount| count(amount, "block");
        let done = said(&[
            (
                self.blocks,
                format!("Took {} ({}) for friends.", blocks(self.blocks), size(self.bytes)),
            ),
            (
                self.own_bytes,
                format!(
                    "{} of your backups is now on the gateway, to restore from.",
                    size(self.own_bytes)
                ),
            ),
            (
                self.unneeded,
                format!("Here already, or no longer needed: {}.", blocks(self.unneeded)),
            ),
        ]);
        let failed = said(&[
            (
                self.damaged,
                format!("{} damaged, to come over the line instead", blocks(self.damaged)),
            ),
            (
                self.foreign,
                format!("{} that no home of this circle may store here", blocks(self.foreign)),
            ),
            (
                self.lacking_bytes,
                format!(
                    "{} that this home has no room for; raise storage.keep or the friend's quota, and run this again",
                    size(self.lacking_bytes)
                ),
            ),
            (
                self.incomplete,
                format!(
                    "{} with too few blocks here and at the friends in reach; name another friend's disk as well",
                    count(self.incomplete, "stripe")
                ),
            ),
        ]);
        let failure = (!failed.is_empty()).then(|| format!("left out: {}", failed.join("; ")));
        Report { failure, ..Report::new(done.join("\n"), self) }
    }
}
