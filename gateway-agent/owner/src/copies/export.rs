//! One run of copying, of one vault and to a place that is not remembered. It deletes nothing.

use std::{collections::BTreeSet, time::Duration};

use anyhow::{Result, bail, ensure};
use porch_core::{
    ids::{Hash, Kind, ObjectId},
    text::printable,
    vaults::DeviceVault,
};
use sha2::{Digest, Sha256};

use super::{
    fill::{self, Target},
    plan,
};
use crate::{
    holders::reach,
    state::Owner,
    tables::{coverage::Coverage, objects, restic},
    vault::read::Reader,
};

/// How soon one that waits for friends looks for them again.
const LOOK_AGAIN: Duration = Duration::from_secs(1);

/// What the place has of the vault's live objects, and how many more are lost.
#[derive(Debug, Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub struct Totals {
    pub objects: u64,
    pub snapshots: u64,
    pub bytes: u64,
    pub lost: u64,
    pub lacking_bytes: u64,
}

/// How one step ended.
pub enum Step {
    Sent,
    /// Nothing can be sent until these friends are back.
    Waits(String),
    Done,
}

/// An export that is under way.
pub struct Export<'a> {
    owner: &'a Owner,
    vault: &'a str,
    has: BTreeSet<i64>,
    /// The vault's live objects when it began. Later ones go too, but are not waited for.
    due: Vec<i64>,
    lost: u64,
}

impl<'a> Export<'a> {
    /// Begins one to a place that has a config with this hash, or none.
    pub async fn begin(owner: &'a Owner, vault: &'a str, config: Option<Hash>) -> Result<Self> {
        let Some(own) = owner.host.read(|db| restic::config(db, vault))? else {
            bail!(match DeviceVault::of(vault) {
                Some(vault) => format!(
                    "this home has no vault yet for {}; pair a device and back up, or choose with --for",
                    vault.person().unwrap_or("sharing")
                ),
                None => format!(
                    "there is no vault \"{}\"; `porch-gateway rest list` shows them",
                    printable(vault)
                ),
            });
        };
        ensure!(
            !owner.host.read(|db| objects::is_lost(db, &own))?,
            "the vault's config cannot be found at friends' homes"
        );
        let mut has = BTreeSet::new();
        if let Some(config) = config {
            has.insert(own.row);
            let (mut reader, mut hasher) = (Reader::new(own, 0, None)?, Sha256::new());
            while let Some(bytes) = reader.next(owner).await? {
                hasher.update(bytes);
            }
            ensure!(
                hasher.finalize() == config.0,
                "it holds another repository; choose an empty folder"
            );
        }
        let due = owner.host.read(|db| Ok(Coverage::of(db, vault, &has)?.entries))?;
        let due = due
            .iter()
            .filter(|it| it.is_live && it.kind != Kind::Config)
            .map(|it| it.row)
            .collect();
        Ok(Self { owner, vault, has, due, lost: 0 })
    }

    /// Notes that the place has a sound file of an object.
    pub fn note(&mut self, id: ObjectId) -> Result<()> {
        self.has
            .extend(self.owner.host.read(|db| objects::find(db, self.vault, id))?.map(|it| it.row));
        Ok(())
    }

    /// Sends the next batch.
    pub async fn step(&mut self, target: &dyn Target) -> Result<Step> {
        let owner = self.owner;
        let plan = owner.host.read(|db| plan::next(owner, db, self.vault, &self.has, i64::MAX))?;
        while let Some(row) = self.due.last()
            && (self.has.contains(row)
                || owner.host.read(|db| objects::get(db, *row))?.is_none_or(|it| it.trashed))
        {
            self.due.pop();
        }
        self.lost = plan.lost;
        let batch = match plan.awaited {
            _ if self.due.is_empty() && plan.batch.iter().all(|it| it.id.kind != Kind::Config) => {
                return Ok(Step::Done);
            }
            _ if !plan.batch.is_empty() => plan.batch,
            Some(stripe) => {
                tokio::time::sleep(LOOK_AGAIN).await;
                return Ok(Step::Waits(reach::waiting(owner, &stripe)?.unwrap_or_default()));
            }
            // `restic repair` can save what is left of these.
            None => {
                self.has.extend(fill::send(owner, target, plan.doubtful).await?);
                self.has.extend(fill::send(owner, target, plan.incomplete).await?);
                return Ok(Step::Done);
            }
        };
        self.has.extend(fill::send(owner, target, batch).await?);
        Ok(Step::Sent)
    }

    /// How far it has come.
    pub fn totals(&self) -> Result<Totals> {
        let entries =
            self.owner.host.read(|db| Ok(Coverage::of(db, self.vault, &self.has)?.entries))?;
        let mut totals = Totals { lost: self.lost, ..Totals::default() };
        for entry in entries.iter().filter(|it| it.is_live) {
            if self.has.contains(&entry.row) {
                (totals.objects, totals.bytes) = (totals.objects + 1, totals.bytes + entry.len);
                totals.snapshots += u64::from(entry.kind == Kind::Snapshot);
            } else {
                totals.lacking_bytes += entry.len;
            }
        }
        Ok(totals)
    }
}
