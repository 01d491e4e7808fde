//! The worker that keeps each copy in step, in a task of its own, so that none holds up another.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use futures::future::BoxFuture;
use porch_circle::uplink;
use porch_control::status::CopyState;
use porch_core::{ids::HomeId, text::printable};
use porch_host::{catalogue::facts, worker::Worker};
use porch_places::{Chunks, Fault, Marker};
use porch_policy::timeout::START_HOURS;
use tokio_util::task::AbortOnDropHandle;

use super::{
    checkpoint, claim,
    fill::{self, Target},
    plan, survey, thin,
};
use crate::{
    holders::reach,
    state::{Owner, copies::Tended},
    tables::{
        LAST_SAFE,
        copies::{self, Mark},
        objects::{self, Object},
    },
    vault::{self, copied},
};

/// Policy hours between two listings of a copy, each with a sample that is read back.
const DAY_HOURS: u64 = 24;
/// In so many samples all of a disk is read back, and all of a bucket, which may charge for it.
const SAMPLES_OF_A_DISK: u64 = 30;
const SAMPLES_OF_A_BUCKET: u64 = 365;
/// The least time between two steps, so that a burst of changes is taken as one.
const PAUSE: Duration = Duration::from_millis(200);
/// A copy that fails is tried again after this, doubling up to a sixth of the policy hour.
const RETRY_LEAST: Duration = Duration::from_secs(2);

/// Starts and stops the tasks.
#[derive(Default)]
pub struct Copier {
    tasks: Vec<(Arc<Tended>, AbortOnDropHandle<()>)>,
    has_tidied: bool,
}

impl Worker for Copier {
    type Role = Owner;
    const NAME: &'static str = "updating copies";

    async fn step(&mut self, owner: &Arc<Owner>) -> Result<()> {
        let all = owner.copies.all();
        let before = self.tasks.len();
        self.tasks.retain(|(tended, task)| {
            !task.is_finished() && all.iter().any(|it| Arc::ptr_eq(it, tended))
        });
        self.has_tidied &= self.tasks.len() == before;
        for tended in all {
            if self.tasks.iter().all(|(other, _)| !Arc::ptr_eq(other, &tended)) {
                let task = Task {
                    owner: owner.clone(),
                    tended: tended.clone(),
                    memory: Memory::default(),
                };
                self.tasks.push((tended, AbortOnDropHandle::new(tokio::spawn(task.run()))));
            }
        }
        copied::tidy(owner);
        if !self.has_tidied {
            owner.copies.forget_others(&owner.host)?;
            self.has_tidied = true;
        }
        Ok(())
    }
}

struct Task {
    owner: Arc<Owner>,
    tended: Arc<Tended>,
    memory: Memory,
}

/// The hours at which things were last done.
#[derive(Default)]
struct Memory {
    met: Option<u64>,
    surveyed: Option<u64>,
    refused_deletion: Option<u64>,
    /// How things stood when there was last nothing more to do.
    done: Option<Sight>,
}

/// The work is looked at again when any of this changes.
#[derive(PartialEq)]
struct Sight {
    mark: Mark,
    hour: u64,
    online: Vec<HomeId>,
    copies_at_hand: u64,
    damaged: u64,
}

impl Task {
    async fn run(mut self) {
        let (mut changes, mut retry) = (self.owner.host.changes(), RETRY_LEAST);
        loop {
            let outcome = self.step().await;
            let is_failing =
                outcome.as_ref().is_err_and(|error| Fault::of(error) != Some(Fault::Unplugged));
            outcome.unwrap_or_else(|error| self.note_failure(&error));
            if !std::mem::replace(&mut self.tended.news.lock().is_tried, true) {
                self.owner.host.wake();
            }
            if is_failing {
                tokio::time::sleep(retry).await;
                retry = (retry * 2).min(self.owner.host.settings().hour / 6).max(RETRY_LEAST);
            } else {
                retry = RETRY_LEAST;
                tokio::time::sleep(if self.memory.met.is_some() { PAUSE } else { RETRY_LEAST / 2 })
                    .await;
                changes.next().await;
            }
        }
    }

    async fn step(&mut self) -> Result<()> {
        let (owner, tended) = (self.owner.clone(), self.tended.clone());
        let sight = self.sight()?;
        let is_paused = uplink::is_paused(&owner.circle);
        let may_work = owner.host.is_recovered() && !is_paused;
        let is_due = may_work && self.memory.done.as_ref() != Some(&sight);
        // Asking a bucket costs money.
        if is_due || tended.copy.is_disk() || self.memory.met != Some(sight.hour) {
            self.memory.met = None;
            self.meet().await.inspect_err(|error| self.note_absence(error))?;
            self.memory.met = Some(sight.hour);
        }
        if !may_work {
            self.memory.done = None;
            self.tell(if is_paused { CopyState::Paused } else { CopyState::Copying }, None);
        } else if is_due || self.memory.done.is_none() {
            if let Some(why) = owner.circle.superseded() {
                return Err(Fault::Refused.because(why));
            }
            let paused = owner.host.until(|| Ok(uplink::is_paused(&owner.circle).then_some(())));
            tokio::select! {
                biased;
                worked = self.work() => worked?,
                _ = paused => return Ok(()),
            }
            self.memory.done = Some(sight);
        }
        Ok(())
    }

    fn sight(&self) -> Result<Sight> {
        let owner = &self.owner;
        let online =
            owner.circle.friends().into_iter().filter(|it| it.online).map(|it| it.home).collect();
        let (copies_at_hand, record) = owner
            .host
            .read(|db| Ok((copies::at_hand(db)?, copies::record(db, self.tended.copy.id)?)))?;
        Ok(Sight {
            mark: checkpoint::mark(owner)?,
            hour: owner.host.hour(),
            online,
            copies_at_hand,
            damaged: record.damaged,
        })
    }

    /// Makes sure that the copy is there and still this gateway's, and reads its listing when that is due.
    async fn meet(&mut self) -> Result<()> {
        let (owner, tended) = (&*self.owner, &*self.tended);
        let (place, hour, own) =
            (tended.place()?, owner.host.hour(), owner.host.identity().certificate);
        match Marker::find(place).await? {
            Some(marker) if marker == (Marker { home: own.home, copy: tended.copy.id }) => {}
            Some(_) => {
                return Err(Fault::Refused
                    .because("its place now has another copy; add it again, in an empty place"));
            }
            // A folder with no marker is not found at all, so this is a bucket that was emptied.
            None => {
                owner.host.write(|db, _| {
                    copies::change(db, tended.copy.id, |it| it.is_at_hand = false)
                })?;
                self.memory.surveyed = None;
                claim::mark(owner, place, tended.copy.id).await?;
            }
        }
        let is_fresh = self.memory.surveyed.is_some_and(|at| hour < at + DAY_HOURS);
        if !is_fresh || checkpoint::epochs(place).await?.last() > Some(&own.epoch) {
            self.tell(CopyState::Copying, None);
            survey::run(owner, tended).await?;
            (self.memory.surveyed, self.memory.done) = (Some(hour), None);
        }
        owner.host.write_unsynced(|db| copies::change(db, tended.copy.id, |it| it.heard = hour))
    }

    /// A copy that is only silent counts on for a while, as a friend does.
    fn note_absence(&mut self, error: &anyhow::Error) {
        let (owner, id) = (&self.owner, self.tended.copy.id);
        let record = owner.host.read(|db| copies::record(db, id)).unwrap_or_default();
        if Fault::of(error) != Some(Fault::Silent)
            || owner.host.hour() > record.heard + u64::from(START_HOURS)
        {
            self.memory.surveyed = None;
            if record.is_at_hand {
                let noted =
                    owner.host.write(|db, _| copies::change(db, id, |it| it.is_at_hand = false));
                owner.host.note_outcome("recording that a copy is gone", &noted);
                owner.note_news();
            }
        }
    }

    fn note_failure(&mut self, error: &anyhow::Error) {
        self.memory.done = None;
        let (fault, why) = (Fault::of(error), printable(&format!("{error:#}")));
        if fault == Some(Fault::Unplugged) {
            return self.tell(CopyState::Unplugged, None);
        }
        let mut news = self.tended.news.lock();
        news.is_only_silent = fault != Some(Fault::Refused);
        if news.failure.replace(why.clone()).as_ref() != Some(&why) {
            tracing::warn!("the copy {} is held up: {why}", self.tended.name);
            self.owner.note_news();
        }
    }

    fn tell(&self, state: CopyState, awaited: Option<String>) {
        let mut news = self.tended.news.lock();
        (news.state, news.awaited) = (state, awaited);
        // A failure lasts until the work has gone through.
        if state != CopyState::Copying && news.failure.take().is_some() {
            self.owner.note_news();
        }
    }

    /// A copy that is full is still thinned out, and what it has is still checked.
    async fn work(&mut self) -> Result<()> {
        let (owner, tended) = (self.owner.clone(), self.tended.clone());
        let mut filled = self.fill().await;
        self.thin().await?;
        if self.sample().await? {
            filled = self.fill().await;
        }
        let (id, is_in_step) = (tended.copy.id, matches!(filled, Ok((_, None))));
        owner.host.write_unsynced(|db| {
            copies::sum_up(db, id)?;
            copies::change(db, id, |it| {
                it.in_step_at = is_in_step.then(|| owner.host.unix()).or(it.in_step_at);
                it.worked = if filled.is_ok() { owner.host.hour() } else { it.worked };
            })
        })?;
        let (mark, awaited) = filled?;
        tended.news.lock().mark = mark;
        self.tell(if is_in_step { CopyState::InStep } else { CopyState::Waiting }, awaited);
        Ok(())
    }

    /// Sends all that can be sent. Gives the mark that it has reached, and whom the rest waits for.
    async fn fill(&self) -> Result<(Mark, Option<String>)> {
        let (owner, tended) = (&*self.owner, &*self.tended);
        loop {
            // First, so that a recovery knows all that the copy has.
            let mark = checkpoint::write(owner, tended).await?;
            let (mut batches, mut awaited, mut lacking_bytes) = (Vec::new(), None, 0);
            let mut unknown = None;
            for vault in owner.host.read(objects::vaults)? {
                let plan = owner.host.write(|db, now| {
                    if copies::mark_whole(db, tended.copy.id, &vault)? && tended.copy.is_outside {
                        facts::set(db, LAST_SAFE, &now.unix)?;
                    }
                    plan::next(
                        owner,
                        db,
                        &vault,
                        &copies::contents(db, tended.copy.id, &vault)?,
                        mark.object,
                    )
                })?;
                (awaited, lacking_bytes) =
                    (awaited.or(plan.awaited), lacking_bytes + plan.lacking_bytes);
                batches.extend(plan.batch);
                unknown = unknown.or(plan.doubtful.first().and_then(|_| vault::unknown_to(owner)));
            }
            tended.news.lock().lacking_bytes = lacking_bytes;
            if batches.is_empty() {
                let why = |stripe| {
                    Ok(reach::waiting(owner, stripe)?
                        .unwrap_or_else(|| "friends are out of reach".to_owned()))
                };
                return awaited.as_deref().map(why).transpose().map(|why| (mark, why.or(unknown)));
            }
            self.tell(CopyState::Copying, None);
            if fill::send(owner, self, batches).await?.is_empty() {
                tokio::time::sleep(RETRY_LEAST).await;
            }
        }
    }

    /// A key that may not delete is as it should be, since a thief gets the gateway's.
    async fn thin(&mut self) -> Result<()> {
        let hour = self.owner.host.hour();
        if self.memory.refused_deletion.is_some_and(|at| hour < at + DAY_HOURS) {
            return Ok(());
        }
        let outcome = thin::run(&self.owner, &self.tended).await;
        let is_refused = !self.tended.copy.is_disk()
            && outcome.as_ref().is_err_and(|it| Fault::of(it) == Some(Fault::Refused));
        self.memory.refused_deletion = is_refused.then_some(hour);
        self.tended.news.lock().may_not_delete = is_refused;
        if is_refused { Ok(()) } else { outcome }
    }

    /// Reads back what was checked longest ago, once a day, and tells whether any was damaged.
    async fn sample(&self) -> Result<bool> {
        let (owner, tended) = (&*self.owner, &*self.tended);
        let (hour, record) =
            (owner.host.hour(), owner.host.read(|db| copies::record(db, tended.copy.id))?);
        if hour < record.sampled + DAY_HOURS {
            return Ok(false);
        }
        let samples = if tended.copy.is_disk() { SAMPLES_OF_A_DISK } else { SAMPLES_OF_A_BUCKET };
        let share = (record.bytes / samples).max(owner.host.stripe_bytes());
        let (mut left, mut is_any_damaged) = (share, false);
        while left > 0
            && let page @ [_, ..] =
                &owner.host.read(|db| copies::unchecked(db, tended.copy.id, hour))?[..]
        {
            for row in page {
                let object = owner.host.read(|db| objects::get(db, *row))?;
                let Some(object) = object.filter(|_| left > 0) else { continue };
                let is_sound = copied::read_back(owner, tended, &object, |_| Ok(())).await?;
                // Damage seldom comes alone.
                left = if is_sound { left.saturating_sub(object.len.max(1)) } else { left + share };
                is_any_damaged |= !is_sound;
            }
        }
        owner.host.write_unsynced(|db| {
            copies::change(db, tended.copy.id, |it| {
                (it.sampled, it.read_back_at) = (hour, Some(owner.host.unix()))
            })
        })?;
        Ok(is_any_damaged)
    }
}

impl Target for Task {
    fn put<'a>(&'a self, object: &'a Object, chunks: Chunks<'a>) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let (host, key) = (&self.owner.host, copies::key(object));
            self.tended.place()?.put(&copied::path(&key), object.len, chunks).await?;
            let mut news = self.tended.news.lock();
            news.lacking_bytes = news.lacking_bytes.saturating_sub(object.len);
            // More has gone through than did at the last failure.
            news.failure.take_if(|_| object.id.kind == porch_core::ids::Kind::Pack);
            drop(news);
            // If a power cut takes this, the next listing brings it back.
            let (id, hour) = (self.tended.copy.id, host.hour());
            host.write_unsynced(|db| {
                copies::add(db, id, &key, (object.row, object.len), hour as i64, hour)
            })
        })
    }
}
