//! What goes to a copy next.

use std::collections::BTreeSet;

use anyhow::Result;
use porch_core::{
    ids::{Kind, Stamp},
    manifest,
};
use rusqlite::Connection;

use crate::{
    holders::reach,
    state::Owner,
    tables::{
        copies,
        coverage::{Coverage, Entry},
        gaps,
        objects::{self, Object},
        stripes::Stripe,
    },
};

/// The packs of one batch fill about so many stripes. What describes them leaves in between.
const BATCH_STRIPES: u64 = 16;

/// Whether an object can be read now.
pub enum Reach {
    Now,
    /// Not until the holders of this stripe are back.
    Later(Box<Stripe>),
    Lost,
}

/// How an object stands.
pub fn reach(owner: &Owner, db: &Connection, object: &Object) -> Result<Reach> {
    if object.loose || copies::has_any(db, object.row)? {
        return Ok(Reach::Now);
    }
    let mut reach = Reach::Now;
    for part in 0..manifest::parts(object.len) {
        match objects::locate(db, object.row, part)?
            .map(|(stripe, _)| stripe)
            .filter(Stripe::is_readable)
        {
            Some(stripe) if stripe.is_local() || reach::is_in_reach(owner, db, &stripe)? => {}
            Some(stripe) => reach = Reach::Later(Box::new(stripe)),
            None => return Ok(Reach::Lost),
        }
    }
    Ok(reach)
}

/// What a place lacks of a vault.
#[derive(Default)]
pub struct Plan {
    /// These can go now, in any order.
    pub batch: Vec<Object>,
    /// A stripe that keeps something else waiting.
    pub awaited: Option<Box<Stripe>>,
    /// Indexes that wait until a recovery has heard from every friend.
    pub doubtful: Vec<Object>,
    /// With no batch: how many objects are lost, and the snapshots that cannot be made whole.
    pub lost: u64,
    pub incomplete: Vec<Object>,
    pub lacking_bytes: u64,
}

/// Plans for a place that `has` the objects in some rows, and is to get those up to the row `last`.
pub fn next(
    owner: &Owner,
    db: &Connection,
    vault: &str,
    has: &BTreeSet<i64>,
    last: i64,
) -> Result<Plan> {
    let mut coverage = Coverage::of(db, vault, has)?;
    let missing = missing(&coverage, last);
    let of_kind = |kind: Kind| missing.iter().filter(move |it| it.kind == kind);
    let mut plan = Plan { lacking_bytes: missing.iter().map(|it| it.len).sum(), ..Plan::default() };
    // restic takes a place for a repository once that has a config, so the keys come first.
    for kind in [Kind::Key, Kind::Config] {
        plan.take(owner, db, of_kind(kind), u64::MAX)?;
        if !plan.batch.is_empty() || plan.awaited.is_some() {
            return Ok(plan);
        }
    }
    if coverage.config.is_none_or(|config| !has.contains(&config)) {
        return Ok(plan);
    }
    let first_lacking =
        plan.take(owner, db, of_kind(Kind::Pack), BATCH_STRIPES * owner.host.stripe_bytes())?;
    let packs = std::mem::take(&mut plan.batch);

    // A former gateway's index may list packs that only a friend who is unheard knows of.
    let may_lack_packs = !owner.circle.unheard().is_empty() && gaps::are_any(db)?;
    let epoch = owner.host.identity().certificate.epoch;
    let (doubtful, due): (Vec<&Entry>, Vec<&Entry>) = of_kind(Kind::Index)
        .filter(|it| first_lacking.is_none_or(|first| it.stamp < first))
        .partition(|it| may_lack_packs && it.stamp.epoch() != epoch);
    plan.take(owner, db, due.into_iter(), u64::MAX)?;
    for index in doubtful {
        plan.doubtful.extend(objects::get(db, index.row)?);
    }
    let mut whole = Vec::new();
    for snapshot in of_kind(Kind::Snapshot) {
        match coverage.is_whole(db, snapshot.stamp)? {
            true => whole.push(snapshot),
            false if plan.batch.is_empty() && packs.is_empty() => {
                plan.incomplete.extend(objects::get(db, snapshot.row)?)
            }
            false => {}
        }
    }
    plan.take(owner, db, whole.into_iter(), u64::MAX)?;
    if plan.batch.is_empty() {
        plan.batch = packs;
    }
    Ok(plan)
}

/// The live objects that a place lacks, oldest first. An index that came back from the trash may list
/// packs that did not, so those count too.
fn missing(coverage: &Coverage, last: i64) -> Vec<Entry> {
    let lacked =
        || coverage.entries.iter().filter(|it| it.row <= last && !coverage.has.contains(&it.row));
    let revived = lacked().filter(|it| it.kind == Kind::Index && it.is_live && it.was_removed);
    let listed_until = revived.map(|it| it.stamp).max().unwrap_or_default();
    let is_wanted = |it: &&Entry| match it.kind {
        Kind::Config => Some(it.row) == coverage.config,
        Kind::Pack => it.is_live || it.stamp < listed_until,
        _ => it.is_live,
    };
    lacked().filter(is_wanted).copied().collect()
}

impl Plan {
    /// Adds those that can be read now, up to about `bytes`. Gives the stamp of the first that is not lost.
    fn take<'a>(
        &mut self,
        owner: &Owner,
        db: &Connection,
        entries: impl Iterator<Item = &'a Entry>,
        mut bytes: u64,
    ) -> Result<Option<Stamp>> {
        let mut first = None;
        for entry in entries {
            let Some(object) = objects::get(db, entry.row)? else { continue };
            match reach(owner, db, &object)? {
                Reach::Now => {
                    bytes = bytes.saturating_sub(object.len);
                    self.batch.push(object);
                }
                Reach::Later(stripe) => self.awaited = Some(stripe),
                Reach::Lost => {
                    self.lost += u64::from(entry.is_live);
                    continue;
                }
            }
            first.get_or_insert(entry.stamp);
            if bytes == 0 {
                break;
            }
        }
        Ok(first)
    }
}
