//! How each snapshot stands: as the worst object of its better need set.

use std::{
    collections::{BTreeMap, BTreeSet},
    iter::Sum,
    ops::{Add, Sub},
};

use anyhow::Result;
use porch_core::{
    ids::{Kind, ObjectId, Stamp},
    manifest,
    vaults::is_restics,
};
use porch_host::catalogue::sql::Sql;
use porch_wire::{
    facts::handle,
    lan::{Safety, SnapshotState},
    stamps::Stamps,
};
use rusqlite::Connection;

use super::{
    marks, notes,
    objects::{self, Object},
    restic,
    sets::{Record, Set, Sets},
};

/// The objects of which there is a trace.
const KNOWN: &str = "SELECT stamp FROM objects o WHERE loose OR taken OR EXISTS (SELECT 1 FROM pieces WHERE object = o.id)";
/// Those that may be less than safe. Each comes with its count of parts that are in stripes, and
/// the level of the worst: 0 lost, 1 on the gateway or in a copy, 2 degraded and never safe, 3 degraded, 4 safe.
const SHORT: &str = "SELECT stamp, len, loose OR (IN_A_COPY), count(part), min(level) FROM (
    SELECT o.id, o.stamp, o.len, o.loose, p.part, max(CASE WHEN replacing THEN placed >= k OR local > 0
        WHEN placed >= n THEN 4 WHEN placed >= k THEN 2 + (safe_unix IS NOT NULL) ELSE local > 0 END) AS level
    FROM objects o LEFT JOIN pieces p ON p.object = o.id LEFT JOIN stripes s ON s.id = p.stripe
    WHERE o.id IN (SELECT id FROM objects INDEXED BY objects_unsealed WHERE NOT sealed
        UNION ALL SELECT id FROM objects INDEXED BY objects_taken WHERE taken
        UNION ALL SELECT id FROM objects INDEXED BY objects_long WHERE len > 33554432
        UNION ALL SELECT object FROM stripes t INDEXED BY stripes_short CROSS JOIN pieces q ON q.stripe = t.id
            WHERE placed < n)
    GROUP BY o.id, p.part) o GROUP BY id";

/// Some objects, counted by what keeps them from being safe.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Tally {
    /// In no file, and in no stripe that is known.
    pub absent: i64,
    pub lost: i64,
    on_gateway: i64,
    degraded: i64,
    /// Bytes that have yet to become safe.
    pub lacking: i64,
}

impl Tally {
    const ABSENT: Self = Self { absent: 1, lost: 0, on_gateway: 0, degraded: 0, lacking: 0 };

    fn of_level(level: u8, len: u64) -> Self {
        let is = |is: bool| i64::from(is);
        Self {
            absent: 0,
            lost: is(level == 0),
            on_gateway: is(level == 1),
            degraded: is(matches!(level, 2 | 3)),
            lacking: is(matches!(level, 1 | 2)) * len.max(1) as i64,
        }
    }

    /// `None` if any of them cannot be had.
    pub fn safety(self) -> Option<Safety> {
        match self {
            _ if self.absent + self.lost > 0 => None,
            Self { on_gateway: 1.., .. } => Some(Safety::OnGateway),
            Self { degraded: 1.., .. } => Some(Safety::Degraded),
            _ => Some(Safety::Safe),
        }
    }

    fn plus(self, other: Self, times: i64) -> Self {
        Self {
            absent: self.absent + times * other.absent,
            lost: self.lost + times * other.lost,
            on_gateway: self.on_gateway + times * other.on_gateway,
            degraded: self.degraded + times * other.degraded,
            lacking: self.lacking + times * other.lacking,
        }
    }
}

impl Add for Tally {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.plus(other, 1)
    }
}

impl Sub for Tally {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.plus(other, -1)
    }
}

impl Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        tallies.fold(Self::default(), Add::add)
    }
}

/// How all objects stand at one moment.
pub struct Survey {
    known: Stamps,
    /// Those that are not safe.
    pub short: BTreeMap<Stamp, Tally>,
    pub sets: Sets,
    parts: BTreeMap<u64, Tally>,
}

impl Survey {
    /// Looks at them.
    pub fn of(db: &Connection) -> Result<Self> {
        let known: Vec<u64> = db.column(KNOWN, [])?;
        let mut short = BTreeMap::<Stamp, Tally>::new();
        let rows: Vec<(u64, u64, bool, u16, Option<u8>)> =
            db.rows(&SHORT.replace("IN_A_COPY", objects::IS_IN_A_COPY), [], |row| row.try_into())?;
        for (stamp, len, loose, parts, level) in rows {
            let level =
                level.filter(|_| parts == manifest::parts(len)).unwrap_or(0).max(loose.into());
            if level < 4 {
                let tally = short.entry(Stamp(stamp)).or_default();
                *tally = *tally + Tally::of_level(level, len);
            }
        }
        let known = known.into_iter().map(Stamp).collect();
        Ok(Self { known, short, sets: Sets::default(), parts: BTreeMap::new() })
    }

    /// How these objects stand.
    pub fn tally(&self, objects: &[Stamp]) -> Tally {
        let of = |stamp: &Stamp| match self.known.has(*stamp) {
            true => self.short.get(stamp).copied().unwrap_or_default(),
            false => Tally::ABSENT,
        };
        objects.iter().map(of).sum()
    }

    /// The same for a set.
    pub fn tally_set(&mut self, set: &Set) -> Tally {
        let mut sum = self.tally(&set.added) - self.tally(&set.removed);
        for &part in &set.parts {
            let tally = self.parts.get(&part).copied();
            let tally = tally.unwrap_or_else(|| self.tally(self.sets.part(part)));
            self.parts.insert(part, tally);
            sum = sum + tally;
        }
        sum
    }

    /// The better of a snapshot's sets, and how safe it is.
    pub fn better<'a>(&mut self, record: &'a Record) -> (&'a Set, Option<Safety>) {
        let current = (&record.current, self.tally_set(&record.current).safety());
        let former = record.former.as_ref().map(|set| (set, self.tally_set(set).safety()));
        former.filter(|former| former.1 > current.1).unwrap_or(current)
    }

    /// Each of some snapshots, with its record.
    pub fn records(
        &mut self,
        db: &Connection,
        snapshots: Vec<Object>,
    ) -> Result<Vec<(Object, Option<Record>)>> {
        let with_record = |it: Object| self.sets.read(db, it.stamp).map(|record| (it, record));
        snapshots.into_iter().map(with_record).collect()
    }

    /// What every snapshot of a vault needs: its config, and for restic the safest key.
    pub fn openers(&self, db: &Connection, vault: &str) -> Result<Vec<Stamp>> {
        let config = objects::find(db, vault, ObjectId::CONFIG)?;
        let keys = if is_restics(vault) { restic::live(db, vault, Kind::Key)? } else { Vec::new() };
        let key = keys.into_iter().max_by_key(|key| self.tally(&[key.stamp]).safety());
        Ok(config.into_iter().chain(key).map(|object| object.stamp).collect())
    }
}

/// One live snapshot.
pub struct Standing {
    pub snapshot: Object,
    pub state: SnapshotState,
    /// How friends alone keep it, and how many copies outside the house have it whole.
    at_friends: Safety,
    buckets: u16,
    /// The set that its state comes from.
    pub set: Set,
    /// Those by which a device's report may name it.
    pub handles: Vec<u64>,
}

/// Live snapshots with their states, oldest first.
pub struct Standings {
    pub all: Vec<Standing>,
    pub survey: Survey,
    openers: BTreeMap<String, Vec<Stamp>>,
}

impl Standings {
    /// Of all vaults.
    pub fn of_all(db: &Connection) -> Result<Self> {
        Self::of(db, objects::snapshots(db)?)
    }

    /// Of those among `snapshots` that are live.
    pub fn of(db: &Connection, mut snapshots: Vec<Object>) -> Result<Self> {
        snapshots.retain(|snapshot| !snapshot.trashed);
        let (mut survey, mut all, mut openers) = (Survey::of(db)?, Vec::new(), BTreeMap::new());
        let (undeleted, held) = (notes::exposed_fates(db)?, marks::held(db)?);
        let (mut labels, origins) = (marks::labels(db)?, marks::origins(db)?);
        let (heirs, outside) = (marks::heirs(db)?, whole_outside(db)?);
        marks::attribute(db, &mut snapshots)?;
        snapshots.sort_by_key(|it| origins.get(&it.id.name).map_or(it.stamp, |it| it.stamp));
        for (snapshot, record) in survey.records(db, snapshots)? {
            if !openers.contains_key(&snapshot.vault) {
                openers.insert(snapshot.vault.clone(), survey.openers(db, &snapshot.vault)?);
            }
            let (none, own) = (Set::default(), survey.tally(&[snapshot.stamp]));
            let (set, needs) = record.as_ref().map_or((&none, None), |it| survey.better(it));
            let mut safety = needs.min((own + survey.tally(&openers[&snapshot.vault])).safety());
            let mut said = Stamp::default();
            if undeleted.contains(&snapshot.id.name) {
                // A fire now would put it back in the trash.
                safety = safety.min(Some(Safety::OnGateway));
                said = notes::fate(db, &snapshot.vault, snapshot.id)?.1;
            }
            let told = outside.get(&snapshot.row).into_iter().flatten();
            let buckets = told.filter(|told| **told >= said && safety.is_some()).count() as u16;
            let at_friends = safety.unwrap_or(Safety::OnGateway);
            let state = SnapshotState {
                name: snapshot.id.name,
                stored: snapshot.stored,
                safety: if buckets > 0 { Safety::Safe } else { at_friends },
                may_be_incomplete: safety.is_none(),
                lost: own.lost > 0,
                is_held: held.contains_key(&snapshot.id.name),
                heir: snapshot.device.filter(|device| heirs.values().any(|heir| heir == device)),
                label: labels.remove(&snapshot.id.name),
            };
            let former = origins.get(&snapshot.id.name).into_iter().flat_map(|it| &it.handles);
            let handles = former.copied().chain([handle(snapshot.id.name)]).collect();
            all.push(Standing { snapshot, state, at_friends, buckets, set: set.clone(), handles });
        }
        Ok(Self { all, survey, openers })
    }

    /// All that those snapshots need for which `is_meant` holds.
    pub fn needs(&self, is_meant: impl Fn(&Standing) -> bool) -> BTreeSet<Stamp> {
        let meant = || self.all.iter().filter(|standing| is_meant(standing));
        let mut needs = self.survey.sets.union(meant().map(|standing| &standing.set));
        for Standing { snapshot, .. } in meant() {
            needs.insert(snapshot.stamp);
            needs.extend(self.openers.get(&snapshot.vault).into_iter().flatten());
        }
        needs
    }

    /// The fewest places that any snapshot which would survive a fire can lose. Each bucket is one.
    pub fn least_margin(&self, db: &Connection) -> Result<Option<u16>> {
        let is_out = |it: &Standing| it.at_friends > Safety::OnGateway;
        let only_in_buckets = self.all.iter().filter(|it| !is_out(it));
        let mut margins: Vec<u16> =
            only_in_buckets.filter_map(|it| it.buckets.checked_sub(1)).collect();
        for buckets in BTreeSet::from_iter(self.all.iter().map(|it| it.buckets)) {
            let at_friends =
                self.margin_at_friends(db, |it| is_out(it) && it.buckets == buckets)?;
            margins.extend(at_friends.map(|margin| margin + buckets));
        }
        Ok(margins.into_iter().min())
    }

    /// The fewest blocks beyond k of any stripe that those snapshots need for which `is_meant` holds.
    fn margin_at_friends(
        &self,
        db: &Connection,
        is_meant: impl Fn(&Standing) -> bool,
    ) -> Result<Option<u16>> {
        let needs = self.needs(is_meant);
        if needs.is_empty() {
            return Ok(None);
        }
        let mut query = db.prepare_cached(
            "SELECT placed - k, o.stamp FROM stripes s INDEXED BY stripes_margin
             CROSS JOIN pieces p ON p.stripe = s.id CROSS JOIN objects o ON o.id = p.object
             WHERE placed - k >= 0 AND NOT replacing AND (oldest IS NOT NULL OR trashed IS NOT NULL)
             ORDER BY placed - k",
        )?;
        for row in query.query_map([], |row| <(u16, u64)>::try_from(row))? {
            let (margin, stamp) = row?;
            if needs.contains(&Stamp(stamp)) {
                return Ok(Some(margin));
            }
        }
        Ok(None)
    }
}

/// For each snapshot's row, the stamps of the checkpoints of the copies outside the house that have it whole.
fn whole_outside(db: &Connection) -> Result<BTreeMap<i64, Vec<Stamp>>> {
    let rows: Vec<(i64, u64)> = db.rows(
        "SELECT object, told FROM copied INDEXED BY copied_whole CROSS JOIN copies ON id = copy
         WHERE whole AND object IS NOT NULL AND at_hand AND outside",
        [],
        |row| row.try_into(),
    )?;
    let mut told = BTreeMap::<_, Vec<_>>::new();
    rows.into_iter().for_each(|(object, stamp)| told.entry(object).or_default().push(Stamp(stamp)));
    Ok(told)
}
