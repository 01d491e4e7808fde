//! The worker that queues stripes for repair, and picks the cheapest way for each.
//!
//! A stripe whose file is on the gateway is mended by the scatter worker. So a central repair only
//! has to fetch the stripe, and a local copy needs nothing from here at all.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use anyhow::Result;
use porch_core::ids::HomeId;
use porch_host::worker::{Hourly, Worker};
use porch_policy::{
    code::Code,
    repair::{self, Needy, Way},
};
use tokio::{task::JoinSet, time::Instant};

use super::joint::{Job, Setback};
use crate::{
    holders::reach,
    scatter::{evict, place::Candidates},
    state::{
        Owner,
        demand::{Lease, Need},
    },
    tables::{
        queues, silent,
        stripes::{self, Stripe, StripeRow},
    },
};

/// Joint repairs under way. Each already pulls from k or more helpers at once.
const JOINT_MAX: usize = 2;
/// Central repairs that are moving blocks, and those in all, most waiting for sleeping devices.
const CENTRAL_MOVING_MAX: usize = 2;
const CENTRAL_MAX: usize = 16;
/// After this many failed joint repairs a stripe is fetched, which can gather blocks over time.
const SETBACKS_MAX: u32 = 3;
/// The queue is read from its most endangered end again this often.
const RESTART: Duration = Duration::from_secs(60);
/// How long a helper that failed is passed over for the same stripe.
const AVOID: Duration = Duration::from_secs(600);

/// A newcomer, its seat, and the code of the stripes that it is to join.
type Seat = (HomeId, u16, Code);

/// Queues and starts repairs.
#[derive(Default)]
pub struct Repairer {
    hourly: Hourly,
    /// The shortfalls that the policy has been asked about in this hour.
    asked: BTreeSet<(Code, u16)>,
    /// How far the queue has been read without finding anything to do, and since when.
    position: Option<((i32, StripeRow), Instant)>,
    central: BTreeMap<StripeRow, Lease>,
    joint: JoinSet<Option<Setback>>,
    setbacks: BTreeMap<StripeRow, (u32, Vec<HomeId>, Instant)>,
    /// Bytes asked of each helper, so that the load stays even.
    load: BTreeMap<HomeId, u64>,
}

impl Worker for Repairer {
    type Role = Owner;
    const NAME: &'static str = "repairing";
    const PAUSE: Duration = Duration::from_millis(100);

    async fn step(&mut self, owner: &Arc<Owner>) -> Result<()> {
        if !owner.host.is_recovered() {
            return Ok(());
        }
        self.queue(owner)?;
        self.reap(owner)?;
        if self.joint.len() >= JOINT_MAX {
            return Ok(());
        }
        let (after, since) = self
            .position
            .filter(|(_, since)| since.elapsed() < RESTART)
            .unwrap_or(((0, 0), Instant::now()));
        let batch = owner.host.read(|db| queues::to_rebuild(db, after))?;
        self.position = match (self.start(owner, &batch)?, batch.last()) {
            (true, _) => Some((after, since)),
            (false, Some(last)) if batch.len() == stripes::BATCH => {
                Some((last.queue_position(), since))
            }
            (false, _) => None,
        };
        Ok(())
    }
}

impl Repairer {
    /// Asks the policy once an hour about each shortfall. One draw serves all stripes that lack the
    /// same, so that they are due together and can be repaired jointly.
    fn queue(&mut self, owner: &Owner) -> Result<()> {
        if self.hourly.is_due(&owner.host) {
            self.asked.clear();
        }
        let shortfalls = owner.host.read(queues::shortfalls)?;
        // One that ended and comes again is a new question.
        self.asked.retain(|asked| shortfalls.contains(asked));
        for (code, placed) in shortfalls {
            if self.asked.insert((code, placed)) || repair::is_urgent(code, placed) {
                let due = if placed < code.k {
                    code.n
                } else {
                    owner.host.settings().trigger.blocks_due(
                        code,
                        placed,
                        &mut owner.host.dice().fork(),
                    )
                };
                if due > 0 {
                    let goal = placed.saturating_add(due).min(code.n);
                    owner.host.write(|db, _| {
                        queues::queue_repair(db, code, placed, goal, "blocks are missing")
                    })?;
                    // It has ended, and another stripe may fall as short before the next look.
                    self.asked.retain(|asked| *asked != (code, placed) || goal < code.n);
                }
            }
        }
        Ok(())
    }

    fn reap(&mut self, owner: &Owner) -> Result<()> {
        self.setbacks.retain(|_, (.., at)| at.elapsed() < AVOID);
        while let Some(finished) = self.joint.try_join_next() {
            let Some(Setback { stripes, helpers }) = finished? else { continue };
            for row in stripes {
                let (count, avoided, at) =
                    self.setbacks.entry(row).or_insert((0, Vec::new(), Instant::now()));
                avoided.extend(&helpers);
                (*count, *at) = (*count + 1, Instant::now());
            }
        }
        for row in self.central.keys().copied().collect::<Vec<_>>() {
            let is_alive = match owner.host.read(|db| stripes::get(db, row))? {
                Some(stripe) if stripe.is_local() => evict::is_flowing(owner, &stripe)?,
                Some(stripe) => {
                    stripe.blocks_due() > 0
                        && owner.host.read(|db| reach::is_in_reach(owner, db, &stripe))?
                }
                None => false,
            };
            if !is_alive {
                self.central.remove(&row);
            }
        }
        Ok(())
    }

    /// Starts what it can of a batch, and tells whether the batch has work that can be done.
    fn start(&mut self, owner: &Arc<Owner>, batch: &[Stripe]) -> Result<bool> {
        let candidates = Candidates::now(owner)?;
        let mut needy: Vec<(Seat, Vec<Needy<StripeRow, HomeId>>)> = Vec::new();
        let mut has_work = false;
        for stripe in batch {
            let targets = candidates.targets(owner, stripe, stripe.blocks_due())?;
            if targets.is_empty() || self.central.contains_key(&stripe.row) {
                continue;
            }
            let (setbacks, avoided) = self
                .setbacks
                .get(&stripe.row)
                .map_or((0, &[][..]), |(count, homes, _)| (*count, homes));
            let holders = owner.host.read(|db| reach::holders(owner, db, stripe))?;
            let online: Vec<_> = holders.into_iter().filter(|(friend, _)| friend.online).collect();
            if online.len() < stripe.code.k.into() {
                continue;
            }
            let silent = owner.host.read(|db| silent::homes(db, stripe.row))?;
            let trusted = online.into_iter().filter(|(friend, _)| {
                !silent.contains(&friend.home)
                    && !avoided.contains(&friend.home)
                    && friend.suspect_until <= owner.host.hour()
            });
            let helpers: Vec<(HomeId, u16)> =
                trusted.map(|(friend, index)| (friend.home, index)).collect();
            let way =
                repair::cheapest(stripe.code, targets.len() as u16, false, helpers.len() as u16);
            if way != Way::Joint || setbacks >= SETBACKS_MAX {
                has_work |= self.fetch(owner, stripe);
                continue;
            }
            for target in targets {
                let key = (target.home, target.seat, stripe.code);
                let stripe = Needy {
                    stripe: stripe.row,
                    block_len: stripe.block_len.into(),
                    helpers: helpers.clone(),
                };
                match needy.iter_mut().find(|(other, _)| *other == key) {
                    Some((_, stripes)) => stripes.push(stripe),
                    None => needy.push((key, vec![stripe])),
                }
            }
        }
        for ((newcomer, seat, code), needy) in needy {
            let mut groups = repair::group(code, seat, &needy, &mut self.load.clone());
            let rank = |row: &StripeRow| needy.iter().position(|needy| needy.stripe == *row);
            groups.sort_by_key(|group| group.targets.iter().map(|(row, _)| rank(row)).min());
            for group in groups.into_iter().take(JOINT_MAX.saturating_sub(self.joint.len())) {
                let find = |(row, index): &(StripeRow, u16)| {
                    Some((batch.iter().find(|stripe| stripe.row == *row)?.clone(), *index))
                };
                let job = Job::new(
                    owner,
                    newcomer,
                    group.targets.iter().filter_map(find).collect(),
                    group.helpers,
                    false,
                );
                job.helpers.iter().for_each(|(helper, _)| {
                    *self.load.entry(*helper).or_default() += job.mix_len()
                });
                self.joint.spawn(job.run(owner.clone()));
                has_work = true;
            }
        }
        Ok(has_work)
    }

    /// Starts a central repair if there is room for one, and tells whether there will be.
    fn fetch(&mut self, owner: &Owner, stripe: &Stripe) -> bool {
        let moving =
            self.central.keys().filter(|row| owner.demand.sleepers(**row).is_empty()).count();
        if moving < CENTRAL_MOVING_MAX && self.central.len() < CENTRAL_MAX {
            let need = if repair::is_urgent(stripe.code, stripe.placed) {
                Need::Urgent
            } else {
                Need::Background
            };
            self.central.insert(stripe.row, owner.demand.lease(stripe.row, need));
        }
        self.central.len() < CENTRAL_MAX
    }
}
