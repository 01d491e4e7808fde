//! The worker that looks at the stripes which cannot get all their blocks. Each makes do with fewer,
//! is queued for re-coding, or waits; and gets its blocks after all when a home has room.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use porch_core::ids::HomeId;
use porch_host::{catalogue::facts, worker::Worker};
use porch_policy::{
    code::{self, Code},
    refit::{Remedy, Shortage},
};
use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::collect;
use crate::{
    holders::reach,
    scatter::{place::Candidates, room::FriendsRoom, stripe::Plan},
    state::Owner,
    tables::{
        blocks, objects, queues,
        stripes::{self, Stripe},
    },
    vault,
};

/// Policy hours for which the circle must keep its size, since homes often join or go in a row.
const SETTLE_HOURS: u64 = 12;
const SIZE: &str = "circle size";

/// How many homes can be relied on, and since when.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
struct CircleSize {
    homes: usize,
    since: u64,
    /// The operator has asked not to wait.
    is_hurried: bool,
}

/// All that decides what becomes of older stripes.
pub struct Outlook<'a> {
    owner: &'a Owner,
    pub room: FriendsRoom<'a>,
    /// With the room that each says it has, whatever is queued for it.
    candidates: Candidates,
    size: CircleSize,
    /// Some home wants its blocks moved elsewhere.
    is_any_going: bool,
}

impl<'a> Outlook<'a> {
    /// The outlook now.
    pub fn now(owner: &'a Owner) -> Result<Self> {
        let (room, candidates) = (FriendsRoom::now(owner)?, Candidates::now(owner)?);
        let (size, evicting) = owner
            .host
            .read(|db| Ok((facts::get::<CircleSize>(db, SIZE)?, blocks::evicting_homes(db)?)))?;
        let (homes, since) = (room.homes(), owner.host.hour());
        let size = size.filter(|size| size.homes == homes).unwrap_or(CircleSize {
            homes,
            since,
            is_hurried: false,
        });
        let is_going = |home: &HomeId| owner.circle.friend(*home).is_some_and(|it| !it.timed_out);
        Ok(Self { owner, room, candidates, size, is_any_going: evicting.iter().any(is_going) })
    }

    /// The hours until the circle counts as settled. A person who asked for a change, by a command, by
    /// a setting or by leaving, does not wait for it.
    pub fn hours_to_wait(&self) -> u64 {
        match self.size.is_hurried || self.is_any_going || self.owner.host.settings().n.is_some() {
            true => 0,
            false => (self.size.since + SETTLE_HOURS).saturating_sub(self.owner.host.hour()),
        }
    }

    /// For how long the last home to fall silent has been so, if it is being waited for.
    pub fn silent_hours(&self) -> Option<u64> {
        self.room.silent_hours.filter(|_| !self.size.is_hurried)
    }

    /// The code that older stripes are worth moving to although they are whole, and their codes.
    pub fn upgrades(&self) -> Result<Option<(Code, Vec<Code>)>> {
        let Some(target) = self.room.whole_code(self.room.full()) else {
            return Ok(None);
        };
        let mut codes = self.owner.host.read(stripes::codes)?;
        let homes = self.room.homes();
        codes.retain(|old| usize::from(old.n) <= homes && code::should_recode(*old, target, homes));
        Ok((!codes.is_empty()).then_some((target, codes)))
    }

    /// The blocks that a stripe can have at homes that can be relied on, and at any.
    fn attainable(&self, db: &Connection, stripe: &Stripe) -> Result<(u16, u16)> {
        let staying = blocks::staying(db, stripe.row)?;
        let mut homes =
            self.candidates.could_take(self.owner, stripe, &blocks::of_stripe(db, stripe.row)?);
        homes.retain(|_| !stripe.is_contested);
        let reliable = homes.iter().filter(|home| self.owner.circle.absent_hours(**home).is_none());
        let with = |more: usize| usize::from(stripe.code.n).min(usize::from(staying) + more) as u16;
        Ok((with(reliable.count()), with(homes.len())))
    }

    /// What helps a stripe that can have only `attainable` blocks.
    fn remedy(&self, stripe: &Stripe, attainable: u16) -> Result<Remedy> {
        let plan = self.owner.host.read(|db| replacement_of(db, stripe))?;
        let is_worth_it = stripe.is_needed || stripe.live_bytes == 0;
        let shortage = Shortage {
            code: stripe.code,
            attainable,
            target: self.room.whole_code(plan.size()).filter(|_| is_worth_it),
            silent_hours: self.silent_hours().filter(|_| !stripe.is_contested),
            least: self.owner.host.settings().n.unwrap_or(0),
        };
        // A backup that is not safe yet waits for nothing; older stripes wait for a settled circle.
        let is_pressing = stripe.is_contested || (!stripe.was_safe && stripe.is_local());
        let may_change = self.hours_to_wait() == 0 && self.owner.circle.unheard().is_empty();
        Ok(match shortage.remedy() {
            _ if !is_pressing && !may_change => Remedy::Wait,
            Remedy::Recode if !is_pressing && vault::unknown_to(self.owner).is_some() => {
                Remedy::Wait
            }
            remedy => remedy,
        })
    }

    /// Whether a stripe would still gain by being re-coded.
    pub fn is_misfit(&self, stripe: &Stripe) -> Result<bool> {
        let (attainable, _) = self.owner.host.read(|db| self.attainable(db, stripe))?;
        Ok(attainable < stripe.code.n && self.remedy(stripe, attainable)? == Remedy::Recode)
    }
}

/// What the stripe that takes over from this one holds. Trash that never got out is left behind.
pub fn replacement_of(db: &Connection, stripe: &Stripe) -> Result<Plan> {
    let mut parts = objects::within(db, stripe.row)?;
    parts.retain(|(object, _)| {
        stripe.was_safe || !object.trashed || object.kept >= objects::Kept::ByLive
    });
    Ok(Plan { parts, notes: Vec::new(), replaces: vec![stripe.id] })
}

/// Has older stripes re-coded without waiting for the circle to settle, or for silent homes.
pub fn hurry(owner: &Owner) -> Result<()> {
    let size = CircleSize { is_hurried: true, ..Outlook::now(owner)?.size };
    owner.host.write(|db, _| facts::set(db, SIZE, &size))?;
    refit_all(&Outlook::now(owner)?)
}

/// Refits stripes.
#[derive(Default)]
pub struct Refitter {
    looked_at: Option<Sight>,
}

/// The stripes are looked at again when any of this changes.
#[derive(PartialEq)]
struct Sight {
    hour: u64,
    /// Each friend's part, with its room as a power of two.
    friends: Vec<(HomeId, bool, bool, bool, u32)>,
    coding: (Option<u16>, Option<u16>),
    /// The stripes that have a twin, and the holders that want blocks moved.
    twins_and_evictions: (u64, u64),
}

impl Worker for Refitter {
    type Role = Owner;
    const NAME: &'static str = "fitting stripes to the circle";
    const PAUSE: Duration = Duration::from_millis(250);

    async fn step(&mut self, owner: &Arc<Owner>) -> Result<()> {
        if !owner.host.is_recovered()
            || !owner.circle.has_read_an_inventory()
            || owner.circle.shut_out().is_some()
        {
            return Ok(());
        }
        let friends = owner.circle.friends().into_iter().map(|friend| {
            (
                friend.home,
                friend.timed_out,
                friend.is_closed(),
                friend.refuses_notes,
                friend.room.leading_zeros(),
            )
        });
        let settings = owner.host.settings();
        let twins_and_evictions = owner.host.read(queues::twins_and_evictions)?;
        let sight = Sight {
            hour: owner.host.hour(),
            friends: friends.collect(),
            coding: (settings.k, settings.n),
            twins_and_evictions,
        };
        if self.looked_at.as_ref() == Some(&sight) {
            return Ok(());
        }
        let outlook = Outlook::now(owner)?;
        if owner.host.read(|db| facts::get(db, SIZE))? != Some(outlook.size) {
            owner.host.write(|db, _| facts::set(db, SIZE, &outlook.size))?;
        }
        abandon_hopeless(&outlook)?;
        refit_all(&outlook)?;
        self.looked_at = Some(sight);
        Ok(())
    }
}

fn refit_all(outlook: &Outlook) -> Result<()> {
    let (owner, mut after) = (outlook.owner, 0);
    while let batch @ [.., last] = &owner.host.read(|db| queues::to_refit(db, after))?[..] {
        after = last.row;
        let mut changes = Vec::new();
        for stripe in batch {
            let (staying, (attainable, hoped)) = owner.host.read(|db| {
                Ok((blocks::staying(db, stripe.row)?, outlook.attainable(db, stripe)?))
            })?;
            let remedy = (attainable < stripe.code.n)
                .then(|| outlook.remedy(stripe, attainable))
                .transpose()?;
            let wanted = match remedy {
                Some(Remedy::Narrow) => stripe.wanted.min(attainable),
                _ => stripe.wanted,
            };
            let wanted =
                wanted.max(staying).max(owner.host.settings().n.unwrap_or(0)).min(stripe.code.n);
            // Blocks that were waived are placed when they can be, and meanwhile the stripe is safe.
            let goal = if wanted < stripe.code.n && remedy != Some(Remedy::Wait) {
                hoped
            } else {
                stripe.goal
            };
            changes.push((stripe, wanted, goal, remedy == Some(Remedy::Recode)));
        }
        owner.host.write(|db, now| {
            for (stripe, wanted, goal, is_misfit) in changes {
                stripes::set_misfit(db, stripe.row, is_misfit)?;
                if wanted != stripe.wanted
                    || goal.max(stripe.placed) != stripe.goal.max(stripe.placed)
                {
                    stripes::set_wanted(db, stripe, wanted, goal, now.unix)?;
                }
            }
            Ok(())
        })?;
    }
    Ok(())
}

/// Retires the new stripes that cannot become safe. One stays while a stripe that it replaces is out
/// of reach, since it may then be the last copy.
fn abandon_hopeless(outlook: &Outlook) -> Result<()> {
    let owner = outlook.owner;
    for stripe in owner.host.read(queues::replacements)? {
        let is_spare = |db: &_| {
            stripes::replaced_by(db, stripe.row)?.iter().try_fold(true, |all, old| {
                Ok(all && (old.is_local() || reach::is_in_reach(owner, db, old)?))
            })
        };
        let is_hopeless = owner.host.read(|db| outlook.attainable(db, &stripe))?.0 < stripe.wanted;
        if !stripe.is_readable() || (is_hopeless && owner.host.read(is_spare)?) {
            collect::retire(owner, &[stripe])?;
        }
    }
    Ok(())
}
