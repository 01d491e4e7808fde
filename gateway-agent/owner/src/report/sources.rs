//! How the backups of each device and restic vault stand, folder by folder.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use porch_control::{
    logins::Access,
    status::{Backups, Verdict},
};
use porch_core::{
    ids::{FolderId, Hash, ObjectName, PublicKey},
    vaults::is_restics,
};
use porch_host::devices::{Device, DeviceWatch};
use porch_wire::{
    facts::{Flaws, Folder, Forgotten, Held, Role, Source, Upheaval, handle},
    lan::Safety,
};
use rusqlite::Connection;

use super::{claims::best_claim, lists::verdict};
use crate::{
    heal::collect::TRASH_HOURS,
    state::{
        Owner,
        ages::{Look, Timeline},
    },
    tables::{
        marks,
        objects::Object,
        standing::{Standing, Standings},
        upload,
    },
    vault::logins,
};

/// A desktop counts as a way to a person for this long after its agent last asked.
const DESKTOP_SECONDS: u64 = 3 * 86_400;

/// A vault, and within one of devices a device.
type Key = (String, Option<PublicKey>);

/// What the snapshots tell.
#[derive(Default)]
pub struct Told {
    pub sources: Vec<Source>,
    /// One for each of those that has a whole snapshot.
    pub backups: Vec<Backups>,
    /// The newest whole one of any device before which all is safe.
    pub last_safe: Option<Object>,
    /// To be saved.
    pub timeline: Option<Timeline>,
}

/// One whole snapshot.
struct Whole {
    name: ObjectName,
    handles: Vec<u64>,
    state: Verdict,
    /// Since its files were read.
    age: u64,
    would_survive: bool,
}

struct Survey<'a> {
    owner: &'a Owner,
    now: u64,
    best: Safety,
    devices: BTreeMap<PublicKey, Device>,
    partial: BTreeSet<ObjectName>,
    held: BTreeMap<ObjectName, Vec<Upheaval>>,
    forgotten: Vec<marks::Forgotten>,
    retired: BTreeSet<PublicKey>,
    /// The restic vaults that a login can write.
    writable: BTreeSet<String>,
    snapshots: BTreeMap<Key, Vec<&'a Standing>>,
}

/// Every device, and every vault that has or had snapshots.
pub fn of(owner: &Owner, db: &Connection, standings: &Standings) -> Result<Told> {
    let logins = logins::stored(db)?.into_values().filter(|it| it.access != Access::ReadOnly);
    let mut survey = Survey {
        owner,
        now: owner.host.unix(),
        best: best_claim(owner, db)?,
        devices: owner.host.devices().all(),
        partial: upload::partial(db)?,
        held: marks::held(db)?,
        forgotten: marks::forgotten(db)?,
        retired: marks::retired(db)?,
        writable: logins.map(|it| it.vault).collect(),
        snapshots: BTreeMap::new(),
    };
    let listed = survey.devices.iter().filter(|(_, it)| !it.revoked || it.unconfirmed);
    let listed = listed.map(|(key, it)| (it.vault.as_str().to_owned(), Some(*key)));
    let forgetters = survey.forgotten.iter().map(|it| (it.snapshot.vault.clone(), it.by));
    survey.snapshots = listed.chain(forgetters).map(|key| (key, Vec::new())).collect();
    for standing in &standings.all {
        let key = (standing.snapshot.vault.clone(), standing.snapshot.device);
        survey.snapshots.entry(key).or_default().push(standing);
    }

    let (mut told, timeline) = owner.ages.look(survey.now, |look| {
        let mut told = Told::default();
        survey.snapshots.iter().for_each(|(key, all)| survey.add(key, all, look, &mut told));
        told
    });
    survey.retire_replaced(&mut told.sources);
    let (unsafe_from, _) = upload::unsafe_from(db)?;
    let is_settled = |it: &&Standing| {
        !is_restics(&it.snapshot.vault)
            && it.snapshot.stamp.0 < unsafe_from
            && !survey.is_partial(it)
    };
    let last_safe = standings.all.iter().rfind(is_settled).map(|it| it.snapshot.clone());
    Ok(Told { last_safe, timeline, ..told })
}

impl Survey<'_> {
    fn add(&self, key: &Key, all: &[&Standing], look: &mut Look, told: &mut Told) {
        let (vault, id) = key;
        let device = id.and_then(|id| self.devices.get(&id));
        let watch = match id.filter(|_| device.is_some()) {
            Some(id) => self.owner.host.devices().watch(id, |watch| watch.clone()),
            None => DeviceWatch::default(),
        };
        let whole = all.iter().filter(|it| !self.is_partial(it));
        let whole: Vec<Whole> = whole.map(|it| self.describe(it, look)).collect();
        let unnamed = if is_restics(vault) { vault } else { "a former device" };
        let name = device.map_or(unnamed, |device| &device.name).to_owned();
        // An earlier one may be of other folders. What is lost is told of apart, or it would hide all.
        let earlier = whole.iter().map(|it| it.state).filter(|it| *it != Verdict::Incomplete);
        let state =
            whole.last().map_or(Verdict::Empty, |newest| earlier.fold(newest.state, Verdict::min));
        let youngest = |is_meant: fn(&Whole) -> bool| {
            let age = whole.iter().filter(|it| is_meant(it)).map(|it| it.age).min();
            age.map(|age| self.now.saturating_sub(age))
        };
        let has_moved = id.is_some_and(|id| self.owner.host.devices().has_heir(id));
        let is_retired = has_moved || id.is_some_and(|id| self.retired.contains(&id));
        let former = !is_restics(vault) && device.is_none_or(|it| it.revoked || is_retired);
        told.backups.extend(youngest(|_| true).map(|last| Backups {
            name: name.clone(),
            device: *id,
            vault: vault.clone(),
            former,
            snapshots: whole.len() as u64,
            last,
            state,
            last_safe: youngest(|it| it.state == Verdict::Safe),
        }));

        let report = &watch.report;
        let only_lends =
            all.is_empty() && report.folders.is_empty() && device.is_some_and(|it| it.offer > 0);
        let role = match device {
            _ if is_restics(vault) && self.writable.contains(vault) => Role::BacksUp,
            _ if is_retired => Role::Retired,
            // One that never backed up has lost nothing.
            Some(device) if device.unconfirmed && !all.is_empty() => Role::Unconfirmed,
            Some(device) if !device.revoked && only_lends => Role::OnlyLends,
            Some(device) if !device.revoked => Role::BacksUp,
            None if id.is_some() && !all.is_empty() => Role::Unlisted,
            _ => Role::Retired,
        };
        let stale_after = self.owner.host.settings().stale_after.map(|it| it.as_secs());
        let held = |it: &Whole| {
            let (snapshot, age) = (it.name, it.age);
            let upheavals = self.held.get(&snapshot).into_iter().flatten();
            upheavals.map(move |&upheaval| Held { snapshot, age, upheaval })
        };
        told.sources.push(Source {
            name,
            device: *id,
            vault: vault.clone(),
            role,
            state,
            is_newest_out: whole.last().is_some_and(|it| it.state != Verdict::OnGateway),
            is_arriving: self.owner.intake.handovers().iter().any(|(it, _)| it == key),
            is_unfinished: !former && all.last().is_some_and(|it| self.is_partial(it)),
            folders: folders(key, &watch, &whole, look),
            is_scheduled: report.is_scheduled,
            overdue_after: stale_after.into_iter().chain(report.overdue_after).min(),
            has_failed_command: report.has_failed_command,
            needs_upgrade: watch.is_misunderstood,
            rehearsal: report.rehearsal,
            has_desktop: watch
                .desktop_seen
                .is_some_and(|seen| seen.abs_diff(self.now) < DESKTOP_SECONDS),
            held: whole.iter().flat_map(held).collect(),
            forgotten: self.forgotten_by(key),
        });
    }

    fn is_partial(&self, standing: &Standing) -> bool {
        !is_restics(&standing.snapshot.vault) && self.partial.contains(&standing.state.name)
    }

    fn describe(
        &self,
        Standing { snapshot, state, handles, .. }: &Standing,
        look: &mut Look,
    ) -> Whole {
        let read = if snapshot.confirmed > 0 { snapshot.confirmed } else { snapshot.stored };
        let state = verdict(state, self.best);
        Whole {
            name: snapshot.id.name,
            handles: handles.clone(),
            state,
            age: look.age(handle(snapshot.id.name), Some(read)),
            would_survive: state >= Verdict::Degraded,
        }
    }

    fn forgotten_by(&self, (vault, device): &Key) -> Option<Forgotten> {
        let own =
            || self.forgotten.iter().filter(|it| it.by == *device && it.snapshot.vault == *vault);
        let is_wiped = |it: &marks::Forgotten| {
            let left = self.snapshots.get(&(vault.clone(), it.snapshot.device));
            let is_retired = !is_restics(vault)
                && it
                    .snapshot
                    .device
                    .and_then(|key| self.devices.get(&key))
                    .is_some_and(|it| it.revoked && !it.unconfirmed);
            !is_retired && left.is_none_or(|left| left.iter().all(|it| self.is_partial(it)))
        };
        let hours =
            (own().map(|it| it.hour).min()? + TRASH_HOURS).saturating_sub(self.owner.host.hour());
        Some(Forgotten {
            snapshots: own().count() as u64,
            were_all: own().any(is_wiped),
            time: own().map(|it| it.unix).max()?,
            seconds_left: (self.owner.host.settings().hour.as_secs_f64() * hours as f64) as u64,
        })
    }

    /// A device that is new since the recovery, and whose backup would survive a fire, takes the place
    /// of one of its name.
    fn retire_replaced(&self, sources: &mut [Source]) {
        let epoch = self.owner.host.identity().certificate.epoch;
        let is_successor = |it: &&Source| {
            let mut snapshots =
                self.snapshots.get(&(it.vault.clone(), it.device)).into_iter().flatten();
            let is_new = snapshots.all(|it| it.snapshot.stamp.epoch() >= epoch);
            it.role == Role::BacksUp
                && it.device.is_some()
                && is_new
                && it.folders.iter().any(|it| it.age.is_some())
        };
        let successors: Vec<(String, String)> = sources
            .iter()
            .filter(is_successor)
            .map(|it| (it.name.clone(), it.vault.clone()))
            .collect();
        for successor @ (name, vault) in BTreeSet::from_iter(&successors) {
            let is_former = |it: &&mut Source| {
                it.role == Role::Unconfirmed && it.name == *name && it.vault == *vault
            };
            let former: Vec<_> = sources.iter_mut().filter(is_former).collect();
            // Of several namesakes, nobody knows which was replaced until all are.
            if former.len() <= successors.iter().filter(|it| *it == successor).count() {
                former.into_iter().for_each(|it| it.role = Role::Retired);
            }
        }
    }
}

/// Those that a device has reported, or else all its snapshots as one.
fn folders(key: &Key, watch: &DeviceWatch, whole: &[Whole], look: &mut Look) -> Vec<Folder> {
    let mut folder = |id: Option<FolderId>, flaws: Flaws, has: &dyn Fn(&Whole) -> bool| {
        let event = handle(ObjectName(Hash::of(format!("{key:?} {id:?}").as_bytes()).0));
        let own = || whole.iter().filter(|it| has(it));
        Folder {
            id,
            age: own().filter(|it| it.would_survive).map(|it| it.age).min(),
            is_in_a_snapshot: own().any(|it| it.state != Verdict::Incomplete),
            known_for: look.age(event, None),
            flaws,
        }
    };
    match &watch.report.folders[..] {
        [] => vec![folder(None, Flaws::default(), &|_| true)],
        reported => reported
            .iter()
            .map(|it| {
                folder(Some(it.id), it.flaws, &|whole| {
                    whole.handles.iter().any(|own| it.snapshots.contains(own))
                })
            })
            .collect(),
    }
}
