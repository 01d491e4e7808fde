//! The worker that looks at the stripes which cannot get all their blocks. Each makes do with fewer,
//! is queued for re-coding, or waits; and gets its blocks after all when a home has room.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use porch_core::ids::HomeId;
use porch_policy::{
    code::{self, Code},
    refit::{Remedy, Shortage},
};
use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::collect;
use crate::{
    catalogue::{
        blocks, facts, objects, queues,
        stripes::{self, Stripe},
    },
    circle::reach,
    gateway::{Gateway, worker::Worker},
    scatter::{place::Candidates, room::Room, stripe::Plan},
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
    gateway: &'a Gateway,
    pub room: Room<'a>,
    /// With the room that each says it has, whatever is queued for it.
    candidates: Candidates,
    size: CircleSize,
    /// Some home wants its blocks moved elsewhere.
    is_any_going: bool,
}

impl<'a> Outlook<'a> {
    /// The outlook now.
    pub fn now(gateway: &'a Gateway) -> Result<Self> {
        let (room, candidates) = (Room::now(gateway)?, Candidates::now(gateway)?);
        let (size, evicting) = gateway
            .read(|db| Ok((facts::get::<CircleSize>(db, SIZE)?, blocks::evicting_homes(db)?)))?;
        let (homes, since) = (room.homes(), gateway.hour());
        let size = size.filter(|size| size.homes == homes).unwrap_or(CircleSize {
            homes,
            since,
            is_hurried: false,
        });
        let is_going = |home: &HomeId| gateway.circle.friend(*home).is_some_and(|it| !it.timed_out);
        Ok(Self { gateway, room, candidates, size, is_any_going: evicting.iter().any(is_going) })
    }

    /// The hours until the circle counts as settled. A person who asked for a change, by a command, by
    /// a setting or by leaving, does not wait for it.
    pub fn hours_to_wait(&self) -> u64 {
        match self.size.is_hurried || self.is_any_going || self.gateway.settings().n.is_some() {
            true => 0,
            false => (self.size.since + SETTLE_HOURS).saturating_sub(self.gateway.hour()),
        }
    }

    /// For how long the last home to fall silent has been so, if it is being waited for.
    pub fn silent_hours(&self) -> Option<u64> {
        self.room.silent_hours.filter(|_| !self.size.is_hurried)
    }

    /// The code that older stripes are worth moving to although they are whole, and their codes.
    pub fn upgrades(&self) -> Result<Option<(Code, Vec<Code>)>> {
        let Some(target) = self.room.whole_code(crate::scatter::room::Size::FULL) else {
            return Ok(None);
        };
        let mut codes = self.gateway.read(stripes::codes)?;
        let homes = self.room.homes();
        codes.retain(|old| usize::from(old.n) <= homes && code::should_recode(*old, target, homes));
        Ok((!codes.is_empty()).then_some((target, codes)))
    }

    /// The blocks that a stripe can have at homes that can be relied on, and at any.
    fn attainable(&self, db: &Connection, stripe: &Stripe) -> Result<(u16, u16)> {
        let (staying, hour) = (blocks::staying(db, stripe.row)?, self.gateway.hour());
        let mut homes = self.candidates.could_take(stripe, &blocks::of_stripe(db, stripe.row)?);
        homes.retain(|_| !stripe.is_contested);
        let reliable =
            homes.iter().filter(|home| self.gateway.circle.absent_hours(**home, hour).is_none());
        let with = |more: usize| usize::from(stripe.code.n).min(usize::from(staying) + more) as u16;
        Ok((with(reliable.count()), with(homes.len())))
    }

    /// What helps a stripe that can have only `attainable` blocks.
    fn remedy(&self, stripe: &Stripe, attainable: u16) -> Result<Remedy> {
        let plan = self.gateway.read(|db| replacement_of(db, stripe))?;
        let is_worth_it = stripe.is_needed || stripe.live_bytes == 0;
        let shortage = Shortage {
            code: stripe.code,
            attainable,
            target: self.room.whole_code(plan.size()).filter(|_| is_worth_it),
            silent_hours: self.silent_hours().filter(|_| !stripe.is_contested),
            least: self.gateway.settings().n.unwrap_or(0),
        };
        // A backup that is not safe yet waits for nothing; older stripes wait for a settled circle.
        let is_pressing = stripe.is_contested || (!stripe.was_safe && stripe.is_local());
        let may_change = self.hours_to_wait() == 0 && self.gateway.circle.unheard().is_empty();
        Ok(match shortage.remedy() {
            _ if !is_pressing && !may_change => Remedy::Wait,
            Remedy::Recode if !is_pressing && vault::unknown_to(self.gateway).is_some() => {
                Remedy::Wait
            }
            remedy => remedy,
        })
    }

    /// Whether a stripe would still gain by being re-coded.
    pub fn is_misfit(&self, stripe: &Stripe) -> Result<bool> {
        let (attainable, _) = self.gateway.read(|db| self.attainable(db, stripe))?;
        Ok(attainable < stripe.code.n && self.remedy(stripe, attainable)? == Remedy::Recode)
    }
}

/// What the stripe that takes over from this one holds. Trash that never got out is left behind.
pub fn replacement_of(db: &Connection, stripe: &Stripe) -> Result<Plan> {
    let mut parts = objects::within(db, stripe.row)?;
    parts.retain(|(object, _)| stripe.was_safe || !object.trashed || object.awaiting);
    Ok(Plan { parts, notes: Vec::new(), replaces: vec![stripe.id] })
}

/// Has older stripes re-coded without waiting for the circle to settle, or for silent homes.
pub fn hurry(gateway: &Gateway) -> Result<()> {
    let size = CircleSize { is_hurried: true, ..Outlook::now(gateway)?.size };
    gateway.write(|db, _| facts::set(db, SIZE, &size))?;
    refit_all(&Outlook::now(gateway)?)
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
    troubles: (u64, u64),
}

impl Worker for Refitter {
    const NAME: &'static str = "fitting stripes to the circle";
    const PAUSE: Duration = Duration::from_millis(250);

    async fn step(&mut self, gateway: &Arc<Gateway>) -> Result<()> {
        if !gateway.is_recovered()
            || !gateway.circle.has_read_an_inventory()
            || gateway.circle.shut_out().is_some()
        {
            return Ok(());
        }
        let friends = gateway.circle.friends().into_iter().map(|friend| {
            (
                friend.home,
                friend.timed_out,
                friend.leaving,
                friend.refuses_notes,
                friend.room.leading_zeros(),
            )
        });
        let (settings, troubles) = (gateway.settings(), gateway.read(queues::troubles)?);
        let sight = Sight {
            hour: gateway.hour(),
            friends: friends.collect(),
            coding: (settings.k, settings.n),
            troubles,
        };
        if self.looked_at.as_ref() == Some(&sight) {
            return Ok(());
        }
        let outlook = Outlook::now(gateway)?;
        if gateway.read(|db| facts::get(db, SIZE))? != Some(outlook.size) {
            gateway.write(|db, _| facts::set(db, SIZE, &outlook.size))?;
        }
        abandon_hopeless(&outlook)?;
        refit_all(&outlook)?;
        self.looked_at = Some(sight);
        Ok(())
    }
}

fn refit_all(outlook: &Outlook) -> Result<()> {
    let (gateway, mut after) = (outlook.gateway, 0);
    while let batch @ [.., last] = &gateway.read(|db| queues::to_refit(db, after))?[..] {
        after = last.row;
        let mut changes = Vec::new();
        for stripe in batch {
            let (staying, (attainable, hoped)) = gateway.read(|db| {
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
                wanted.max(staying).max(gateway.settings().n.unwrap_or(0)).min(stripe.code.n);
            // Blocks that were waived are placed when they can be, and meanwhile the stripe is safe.
            let goal = if wanted < stripe.code.n && remedy != Some(Remedy::Wait) {
                hoped
            } else {
                stripe.goal
            };
            changes.push((stripe, wanted, goal, remedy == Some(Remedy::Recode)));
        }
        gateway.write(|db, now| {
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
    let gateway = outlook.gateway;
    for stripe in gateway.read(queues::replacements)? {
        let is_spare = |db: &_| {
            stripes::replaced_by(db, stripe.row)?.iter().try_fold(true, |all, old| {
                Ok(all && (old.is_local() || reach::is_in_reach(gateway, db, old)?))
            })
        };
        let is_hopeless = gateway.read(|db| outlook.attainable(db, &stripe))?.0 < stripe.wanted;
        if !stripe.is_readable() || (is_hopeless && gateway.read(is_spare)?) {
            collect::retire(gateway, &[stripe])?;
        }
    }
    Ok(())
}
