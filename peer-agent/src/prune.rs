//! Giving back the space of data that no snapshot needs.
//!
//! New packs and the new index are stored first, then the old index goes, then the old packs. A
//! prune that stops anywhere leaves every snapshot whole, and the next one finishes its work.

use std::collections::HashMap;

use anyhow::{Context, Result, bail};
use porch_core::{
    ids::{Kind, ObjectId, ObjectName, RestoreId},
    text,
};
use porch_wire::{lan::Task, refusal::Reason};
use serde::Serialize;

use crate::{
    device::State,
    gateway::{self, fetch::Fetch},
    output::progress::Meter,
    vault::{
        Vault,
        index::Index,
        pack::{Blob, Opener, PackContents},
        reader::TreeReader,
        short, snapshot,
        writer::{self, PackWriter},
    },
};

/// Rewriting a pack sends what is left of it to the friends again, so a little waste is cheaper.
pub const UNUSED_PERCENT_DEFAULT: u8 = 20;

/// One prune.
pub struct Prune<'a> {
    /// A pack is rewritten if more than this much of it is unused.
    pub unused_percent: u8,
    pub dry_run: bool,
    /// Snapshots that a dry run should take as forgotten.
    pub ignoring: &'a [ObjectName],
}

/// What a prune did, or would do.
#[derive(Debug, Default, Serialize)]
pub struct Outcome {
    pub packs_removed: u64,
    pub packs_rewritten: u64,
    pub freed_bytes: u64,
    /// Unused bytes left in packs that are not worth rewriting.
    pub unused_bytes: u64,
}

/// What becomes of each pack.
#[derive(Default)]
struct Sorting {
    /// Positions in the index of all entries of each pack that stays.
    kept: Vec<(ObjectName, Vec<usize>)>,
    /// The blobs to save from each pack that is rewritten.
    rewritten: HashMap<ObjectName, Vec<Blob>>,
    removed: Vec<ObjectName>,
    outcome: Outcome,
}

impl Prune<'_> {
    /// Prunes, after any running backups have finished.
    pub fn run(&self, vault: &Vault, state: &State) -> Result<Outcome> {
        self.attempt(vault, state).map_err(|error| match gateway::reason(&error) {
            Some(Reason::Stale) => anyhow::anyhow!(
                "a backup finished during the prune, which stopped to leave it whole; run `porch prune` again"
            ),
            _ => error,
        })
    }

    fn attempt(&self, vault: &Vault, state: &State) -> Result<Outcome> {
        let announced = (!self.dry_run).then(|| vault.gateway.begin(Task::Prune)).transpose()?;
        // Snapshots come before the index, which then covers all of them.
        let snapshots = snapshot::list(vault)?;
        let index = Index::load(vault)?;
        let sorting = self.sort(&index, &self.used(vault, &index, &snapshots)?);
        let Some(basis) = announced.as_ref().map(|announced| announced.basis) else {
            return Ok(sorting.outcome);
        };
        if sorting.removed.is_empty() && !index.has_dead_entries && index.unreadable.is_empty() {
            return Ok(sorting.outcome);
        }
        writer::write_packs(vault, basis, &|_| {}, |packs| {
            for (id, entries) in &sorting.kept {
                let blobs = entries.iter().map(|&at| index.entries[at].blob).collect();
                packs.keep(PackContents { id: *id, blobs })?;
            }
            Fetch::during(state, &vault.gateway, |id| rewrite(vault, id, &sorting.rewritten, packs))
        })?;
        for (kind, names) in [(Kind::Index, &index.objects), (Kind::Pack, &sorting.removed)] {
            let objects: Vec<_> = names.iter().map(|&name| ObjectId { kind, name }).collect();
            vault.gateway.remove(&objects, Some(basis))?;
        }
        Ok(sorting.outcome)
    }

    /// Which entries of the index some snapshot needs. It fails unless that is known for certain.
    fn used(
        &self,
        vault: &Vault,
        index: &Index,
        snapshots: &[snapshot::Listed],
    ) -> Result<Vec<bool>> {
        let mut used = vec![false; index.entries.len()];
        let mut trees = TreeReader::new(vault, index);
        let mut incomplete = Vec::new();
        for listed in snapshots.iter().filter(|listed| !self.ignoring.contains(&listed.id())) {
            let root = listed.snapshot.as_ref().map(|snapshot| snapshot.tree);
            if !root.map_or(Ok(false), |root| trees.is_whole(root, &mut |at| used[at] = true))? {
                incomplete.push(short(listed.id()));
            }
        }
        if !incomplete.is_empty() {
            bail!(
                "nothing was pruned, because there is no telling what an incomplete snapshot needs; \
                 restore what you want of {}, then run `porch forget {}`",
                text::list(&incomplete),
                incomplete.join(" ")
            );
        }
        Ok(used)
    }

    fn sort(&self, index: &Index, used: &[bool]) -> Sorting {
        let mut sorting = Sorting::default();
        let Sorting { kept, rewritten, removed, outcome } = &mut sorting;
        for (pack, entries) in index.packs.iter().zip(index.by_pack()) {
            let blobs = |wanted: bool| {
                entries
                    .iter()
                    .filter(move |&&at| used[at] == wanted)
                    .map(|&at| index.entries[at].blob)
            };
            let unused: u64 = blobs(false).map(|blob| u64::from(blob.length)).sum();
            if blobs(true).next().is_none() {
                outcome.packs_removed += 1;
                outcome.freed_bytes += pack.len;
            } else if unused * 100 > pack.len.saturating_mul(self.unused_percent.into()) {
                rewritten.insert(pack.name, blobs(true).collect());
                outcome.packs_rewritten += 1;
                outcome.freed_bytes += unused;
            } else {
                outcome.unused_bytes += unused;
                kept.push((pack.name, entries));
                continue;
            }
            removed.push(pack.name);
        }
        for pack in index.other_packs.values() {
            removed.push(pack.name);
            outcome.packs_removed += 1;
            outcome.freed_bytes += pack.len;
        }
        sorting
    }
}

/// Copies the given blobs of each pack into new packs, checking each on the way.
fn rewrite(
    vault: &Vault,
    restore: RestoreId,
    blobs: &HashMap<ObjectName, Vec<Blob>>,
    packs: &PackWriter<'_>,
) -> Result<()> {
    if blobs.is_empty() {
        return Ok(());
    }
    let meter = Meter::new("Rewriting packs");
    meter.set_total(blobs.values().flatten().map(|blob| u64::from(blob.length)).sum());

    let names: Vec<_> = blobs.keys().copied().collect();
    let lost = vault.gateway.read_packs(restore, &names, 1, |name| {
        let (mut bytes, mut opener) = (Vec::new(), Opener::new(&vault.cipher));
        vault.gateway.get(ObjectId { kind: Kind::Pack, name }, 0, None, &mut bytes)?;
        for blob in &blobs[&name] {
            let sealed = bytes.get(blob.offset as usize..blob.end() as usize).unwrap_or_default();
            let checked = opener.open(blob, &mut sealed.to_vec(), blob.offset.into()).map(drop);
            checked.context("nothing was pruned; run `porch check --read-data`")?;
            packs.add(*blob, sealed)?;
            meter.add(blob.length.into());
        }
        Ok(())
    });

    if let Some(&pack) = lost?.first() {
        bail!("nothing was pruned, because pack {} is lost; run `porch check`", short(pack));
    }
    Ok(())
}
