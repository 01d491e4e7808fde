//! Holds the gateways to the four promises. It reads the holders' block stores and the records of what
//! devices sent; of a gateway it takes only what that tells people, and never its catalogue.

mod answer;
pub mod copies;
mod disks;
mod fire;
mod silence;
mod space;
mod tasks;

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
};

use anyhow::{Result, bail};
use porch_control::status::{Presence, Status, Verdict};
use porch_core::ids::{Hash, ObjectId, ObjectName, PublicKey};
use porch_gateway::report::raised::Memory;
use porch_owner::report;
use porch_owner::vault::OWN_VAULT;
use porch_repo::vault::BlobId;
use porch_wire::lan::{Safety, SnapshotState};
use tokio::time::Instant;

use self::disks::{Block, Disks, Margins};
use crate::{home::Home, records::Records};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Promise {
    Kept,
    True,
    Moving,
    Thrifty,
}

#[derive(Debug)]
pub struct Breach {
    pub promise: Promise,
    pub rule: &'static str,
    details: String,
}

impl Promise {
    pub fn broken(self, rule: &'static str, details: String) -> Breach {
        Breach { promise: self, rule, details }
    }
}

impl fmt::Display for Breach {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}, \"{}\": {}", self.promise, self.rule, self.details)
    }
}

impl std::error::Error for Breach {}

#[derive(Default)]
pub struct Judge {
    disks: Disks,
    files: BTreeMap<usize, File>,
    /// When each home was last off after having been so for days.
    long_absences: BTreeMap<usize, u64>,
    last_on: BTreeMap<usize, u64>,
    silences: silence::Silences,
    /// What each home's copies have, as far as their changes have been gone through.
    copies: BTreeMap<(usize, u64), BTreeSet<ObjectId>>,
    trace: blake3::Hasher,
    /// Prints what each gateway says. Asking it again for that would change the run.
    is_told: bool,
}

/// What is on record about one owner.
#[derive(Default)]
struct File {
    /// For each snapshot that was called safe, how many more holders may be destroyed.
    owed: BTreeMap<ObjectName, i32>,
    /// The snapshots that were called safe, and to which nothing has happened since.
    undisturbed: BTreeSet<ObjectName>,
    /// For each destroyed holder that the owner cannot know of yet: when, and what it had.
    ghosts: BTreeMap<usize, (u64, Vec<Block>)>,
    /// Since when it has a catalogue that has not heard from every friend.
    new_catalogue: Option<u64>,
    /// The stripes that it may have lost sight of, and so has a reason to make again.
    excused: BTreeSet<Hash>,
    /// Bytes of its blocks that have reached holders.
    arrived: u64,
    /// The story has taken something from it, so its devices may meet data that is lost.
    has_had_losses: bool,
    /// A holder, or the owner itself, has been destroyed.
    has_lost_blocks: bool,
    /// What a fire was last played on.
    burnt: Option<blake3::Hash>,
    /// What its gateway's watch for alerts remembers, and since when that knows each device.
    alerts: Memory,
    watched: BTreeMap<PublicKey, Instant>,
}

impl Judge {
    pub fn new(is_told: bool) -> Self {
        Self { is_told, ..Self::default() }
    }

    /// A holder's blocks were destroyed, or taken out of the circle.
    pub fn note_destroyed(&mut self, holder: usize, now: u64) {
        for (owner, file) in self.files.iter_mut().filter(|(owner, _)| **owner != holder) {
            let (since, blocks) = file.ghosts.entry(holder).or_default();
            *since = now;
            blocks.extend(self.disks.of(*owner).filter(|block| block.holder == holder).cloned());
            file.owed.values_mut().for_each(|spare| *spare -= 1);
        }
        self.note_leaving(holder);
        self.files.values_mut().for_each(|file| file.has_lost_blocks = true);
        self.disks.forget(holder);
    }

    /// A home starts again from an image or from its phrase.
    pub fn note_new_catalogue(&mut self, owner: usize, now: u64) {
        let file = self.files.entry(owner).or_default();
        file.new_catalogue = Some(now);
        self.silences.start_afresh(owner);
        (file.alerts, file.watched) = Default::default();
        self.note_upheaval(owner);
    }

    /// A home has joined a circle.
    pub fn note_joined(&mut self, owner: usize) {
        self.files.entry(owner).or_default().undisturbed.clear();
        self.excuse_stripes(owner);
    }

    /// A holder wants to go, which is a reason for every owner to move its blocks.
    pub fn note_leaving(&mut self, holder: usize) {
        let owners: Vec<usize> = self.files.keys().copied().chain([holder]).collect();
        owners.into_iter().for_each(|owner| self.note_upheaval(owner));
    }

    /// Something happened after which an owner may rightly be unsure of its snapshots and stripes.
    pub fn note_upheaval(&mut self, owner: usize) {
        let file = self.files.entry(owner).or_default();
        file.undisturbed.clear();
        file.has_had_losses = true;
        self.excuse_stripes(owner);
    }

    /// The stripes that an owner has now may be made again, or turn out to be old ones.
    pub fn excuse_stripes(&mut self, owner: usize) {
        self.silences.excuse(owner);
        let file = self.files.entry(owner).or_default();
        file.excused.extend(self.disks.of(owner).map(|block| block.stripe.manifest));
    }

    /// Whether an owner has had the chance to learn of every loss.
    pub fn is_informed(&self, owner: usize) -> bool {
        self.files
            .get(&owner)
            .is_none_or(|file| file.ghosts.is_empty() && file.new_catalogue.is_none())
    }

    /// The snapshots that the first promise covers.
    pub fn owed(&self, owner: usize, records: &Records) -> Vec<ObjectName> {
        let owed = self.files.get(&owner).into_iter().flat_map(|file| &file.owed);
        owed.filter(|(name, spare)| **spare >= 0 && !records.forgotten.contains(name))
            .map(|(name, _)| *name)
            .collect()
    }

    pub fn trace(&self) -> blake3::Hash {
        self.trace.finalize()
    }

    /// Checks the first, second and fourth promises as things are now.
    pub fn look(&mut self, homes: &[Home], now: u64) -> Result<()> {
        self.note_absences(homes, now);
        let new = self.disks.read(homes)?;
        for (block, _) in &new {
            self.trace
                .update(&block.stripe.manifest.0)
                .update(&[block.holder as u8, block.index as u8]);
        }
        self.check_thrift(homes, &new, now)?;
        self.check_returns(homes, &new, now)?;
        self.check_hours(homes)?;
        for (at, home) in homes.iter().enumerate() {
            self.check_copies(at, home)?;
            if !home.records().snapshots.is_empty() {
                self.look_at(at, homes, now)?;
            }
            self.check_tasks(at, home)?;
        }
        Ok(())
    }

    fn look_at(&mut self, at: usize, homes: &[Home], now: u64) -> Result<()> {
        let home = &homes[at];
        let records = &*home.records();
        let on_disks = Margins::with(self.disks.of(at), &copies::outside(home), records);
        let is_lost = |snapshot: &ObjectName| on_disks.snapshot(*snapshot, records) < 0;
        if let Some(lost) = self.owed(at, records).into_iter().find(is_lost) {
            let details = format!("{lost:.8} of {} would not survive a fire", home.name);
            bail!(Promise::Kept.broken("what was safe stays at friends' homes", details));
        }
        let Some(gateway) = home.gateway.as_ref().filter(|it| it.host.is_recovered()) else {
            return Ok(());
        };
        let status = self.hear(at, gateway)?;
        let states = report::snapshots(&gateway.owner, OWN_VAULT)?;
        self.trace.update(format!("{now} {:?} {:?}", status.stored, status.stripes).as_bytes());
        if self.is_told {
            tell(&status);
        }
        self.keep_vigils(at, homes, &status, now)?;
        self.update_knowledge(at, homes, &status);
        self.check_words(at, &status)?;
        // An old image knows no better until it has heard, nor does a gateway beside its copy.
        if self.files[&at].new_catalogue.is_none() && home.twin.is_none() {
            let is_any_doubted = states.iter().any(|it| it.may_be_incomplete);
            let listed =
                is_any_doubted.then(|| records.listed_blobs(&gateway.owner)).transpose()?;
            let is_whole = |state: &&SnapshotState| {
                let has_all = |listed: &BTreeSet<BlobId>| {
                    records.snapshots[&state.name].needs().all(|blob| listed.contains(&blob))
                };
                !state.lost && (!state.may_be_incomplete || listed.as_ref().is_some_and(has_all))
            };
            let whole: Vec<_> = states.iter().filter(is_whole).collect();
            if self.files[&at].ghosts.is_empty() {
                self.check_files(at, home, (records, &on_disks), &status, &whole)?;
                self.check_ages(home, (records, &on_disks), &status)?;
                self.check_losses_are_told(at, records, &status, &states)?;
            }
            self.check_claims((at, home), records, &status, whole.into_iter(), on_disks)?;
        }
        self.check_alerts(at, home, &status)
    }

    /// Holds each word of "safe" against the files that a fire would leave.
    fn check_files(
        &mut self,
        at: usize,
        home: &Home,
        (records, margins): (&Records, &Margins),
        status: &Status,
        whole: &[&SnapshotState],
    ) -> Result<()> {
        let listed: BTreeSet<_> = whole.iter().map(|it| it.name).collect();
        let safe = whole.iter().filter(|it| it.safety != Safety::OnGateway).map(|it| it.name);
        let safe: BTreeSet<_> = safe.collect();
        let promised = if status.stored == Verdict::Safe { &listed } else { &safe };
        let mut scene = blake3::Hasher::new();
        let names =
            listed.iter().chain(promised).copied().chain(margins.survivors().map(|it| it.name));
        names.for_each(|name| _ = scene.update(&name.0));
        if self.files.entry(at).or_default().burnt.replace(scene.finalize())
            == Some(scene.finalize())
        {
            return Ok(());
        }
        if let Some((folder, name)) =
            fire::shortfalls(records, margins, (&listed, promised), &home.devices[0])?.pop()
        {
            let details =
                format!("{folder} of {name:.8} at {}, which says: {}", home.name, status.headline);
            bail!(Promise::True.broken("a fire leaves the files that are called safe", details));
        }
        Ok(())
    }

    /// Lays the ghosts of the holders that an owner has heard from since, or has written off.
    fn update_knowledge(&mut self, at: usize, homes: &[Home], status: &Status) {
        let has_heard = |holder: usize, since: u64| {
            let Some(it) = status.homes.iter().find(|it| it.id == homes[holder].id) else {
                return true;
            };
            matches!(it.state, Presence::TimedOut | Presence::Left)
                || (it.inventory_read
                    && it.last_seen > Some(since + 1)
                    && homes[holder].twin.is_none())
        };
        let file = self.files.entry(at).or_default();
        file.ghosts.retain(|holder, (since, _)| {
            self.silences.excuses(at, *holder) || !has_heard(*holder, *since)
        });
        let have_all_heard = |since| (0..homes.len()).all(|holder| has_heard(holder, since));
        if file.new_catalogue.is_some_and(have_all_heard) {
            file.new_catalogue = None;
        }
        if status.stored == Verdict::ShutOut
            || status.homes.iter().any(|it| {
                it.state == Presence::TimedOut || it.silent.as_ref().is_some_and(|it| it.timed_out)
            })
        {
            file.undisturbed.clear();
            file.has_had_losses = true;
        }
    }

    fn check_claims<'a>(
        &mut self,
        (at, home): (usize, &Home),
        records: &Records,
        status: &Status,
        whole: impl Iterator<Item = &'a SnapshotState>,
        on_disks: Margins,
    ) -> Result<()> {
        let file = self.files.get_mut(&at).unwrap();
        let ghosts = file.ghosts.values().flat_map(|(_, blocks)| blocks);
        let believed = if file.ghosts.is_empty() {
            on_disks
        } else {
            Margins::with(self.disks.of(at).chain(ghosts), &copies::outside(home), records)
        };
        let claimed = i32::from(status.homes_can_lose.unwrap_or(0));
        for state in whole {
            let (name, margin) = (state.name, believed.snapshot(state.name, records));
            let details = || {
                format!(
                    "{name:.8} of {} is {:?} and can lose {margin}; it says: {}",
                    status.name, state.safety, status.headline
                )
            };
            match state.safety {
                Safety::OnGateway
                    if file.undisturbed.contains(&name) && !state.may_be_incomplete =>
                {
                    bail!(Promise::True.broken("what is safe is not called unsafe", details()));
                }
                Safety::OnGateway => continue,
                _ if margin < claimed => {
                    bail!(Promise::True.broken("no margin is overstated", details()))
                }
                _ => {}
            }
            if file.ghosts.is_empty()
                && (state.safety == Safety::Safe || file.owed.contains_key(&name))
            {
                file.owed.insert(name, claimed);
                // One in doubt may rely on what the next backup stores again.
                file.undisturbed.extend((!state.may_be_incomplete).then_some(name));
            }
        }
        Ok(())
    }
}

fn tell(status: &Status) {
    let homes: Vec<_> =
        status.homes.iter().map(|it| (&it.name, it.state, it.bytes, it.room_bytes)).collect();
    println!("{}: {} {:?} {:?}", status.name, status.headline, status.waiting, status.problems);
    println!("  {:?} {:?}\n  {homes:?}", status.stripes, status.trash);
}
