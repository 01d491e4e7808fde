//! Gathers what the planner needs, from a running daemon or from its files.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use jiff::civil::date;
use porch_circle::peer::Watch;
use porch_core::{ids::HomeId, limits, regard::Regards, roster::Roster};
use porch_host::{
    catalogue::{self, Migrations, facts},
    home::{
        folder::StateFolder,
        identity::Identity,
        roster,
        settings::{
            Settings,
            schedule::{Cap, Schedule},
        },
    },
};
use porch_models::planner::{Circle, Holding, Home, UPLINK};
use porch_policy::{
    repair::Trigger,
    timeout::{self, Rule},
};
use rusqlite::Connection;

use crate::{
    state::{Owner, auto_code},
    tables::safety,
};

/// The planner's view of this home.
pub struct Inputs {
    pub circle: Circle,
    /// Stripes that are still on their first way out.
    pub stripes_not_covered: u64,
}

/// Another home of the roster, past or present.
struct Other {
    id: HomeId,
    is_member: bool,
    is_closed: bool,
    online: bool,
    watch: Watch,
}

impl Inputs {
    /// `None` when no other home counts. Advice needs no holdings, which are slow to read.
    pub fn of_daemon(owner: &Owner, with_holdings: bool) -> Result<Option<Self>> {
        let mut others =
            owner.circle.regards(|it, roster| others(it, roster, owner.host.identity().home()));
        for other in &mut others {
            other.is_member &= owner.circle.friend(other.id).is_some();
            owner.circle.peer(other.id, |peer| {
                (other.watch, other.online) = (peer.watch.clone(), peer.online == Some(true));
            });
        }
        let held_bytes = owner.circle.held_bytes()?;
        owner
            .host
            .read(|db| Self::read(db, &owner.host.settings(), others, with_holdings, held_bytes))
    }

    /// The same as of the last hour that the daemon ran.
    pub fn at_rest(
        folder: &StateFolder,
        migrations: Migrations,
        settings: &Settings,
        held: fn(&Connection) -> Result<u64>,
    ) -> Result<Option<Self>> {
        let own = Identity::load(folder)?.home();
        let roster = roster::load(folder, own)?;
        let mut others = others(&roster::load_regards(folder, &roster)?, &roster, own);
        if others.is_empty() {
            return Ok(None);
        }
        let read = catalogue::connect_read_only(&folder.catalogue(), migrations).and_then(|db| {
            for other in &mut others {
                other.watch = facts::watch(&db, &other.id.0)?;
                other.online = other.watch.history.silent_hours() == 0;
            }
            Self::read(&db, settings, others, true, held(&db)?)
        });
        read.with_context(|| {
            format!(
                "cannot read the catalogue in {folder}; start the gateway with `porch-gateway run`"
            )
        })
    }

    fn read(
        db: &Connection,
        settings: &Settings,
        others: Vec<Other>,
        with_holdings: bool,
        held_bytes: u64,
    ) -> Result<Option<Self>> {
        let (present, departed): (Vec<_>, Vec<_>) =
            others.into_iter().partition(|other| other.is_member && !other.watch.timed_out);
        let auto = auto_code::stored(db)?;
        let Some(widest) = auto_code::choose(&auto, settings, present.len()) else {
            return Ok(None);
        };
        let block_bytes = limits::STRIPE_BYTES_MAX / u64::from(widest.k);
        let homes: Vec<_> = present
            .iter()
            .map(|other| Home {
                history: other.watch.history.clone(),
                online: other.online,
                usable: !other.is_closed
                    && !other.watch.avoided
                    && other.watch.room.is_none_or(|room| room >= block_bytes),
            })
            .collect();
        let usable = homes.iter().filter(|home| home.usable).count();
        let stripes = safety::count(db)?;
        let (holdings, holdings_left_out) = if with_holdings {
            holdings(db, &present, stripes.lost > 0)?
        } else {
            Default::default()
        };
        let longest_timeout = present.iter().filter_map(|other| other.watch.timeout_hours).max();
        let circle = Circle {
            homes,
            departed: departed.into_iter().map(|other| other.watch.history).collect(),
            holdings,
            holdings_left_out,
            code: auto_code::choose(&auto, settings, usable).unwrap_or(widest),
            stored_bytes: stripes.bytes,
            held_bytes,
            uplink: mean_uplink(&settings.upload),
            timeout_hours: match settings.timeout {
                Rule::Fixed { hours } => hours,
                _ => longest_timeout.unwrap_or(timeout::CEILING_HOURS),
            },
            lazy_repair: settings.trigger == Trigger::Threshold,
        };
        Ok(Some(Self { circle, stripes_not_covered: stripes.unscattered }))
    }
}

/// The mean cap over a week, in bytes a second; `None` if there is never one.
fn mean_uplink(schedule: &Schedule) -> Option<u64> {
    let hours =
        (1..=7).flat_map(|day| (0..24).map(move |hour| date(2024, 1, day).at(hour, 30, 0, 0)));
    let caps: Vec<Cap> = hours.map(|time| schedule.at(time)).collect();
    // A line is taken to be no slower than a cap that its owner found worth setting.
    let line = caps.iter().filter_map(|cap| cap.rate()).fold(UPLINK, u64::max);
    let rate =
        |cap: &Cap| if *cap == Cap::Paused { 0.0 } else { cap.rate().unwrap_or(line) as f64 };
    let mean = caps.iter().map(rate).sum::<f64>() / caps.len() as f64;
    caps.iter().any(|cap| *cap != Cap::Unlimited).then_some(mean as u64)
}

fn others(regards: &Regards, roster: &Roster, own: HomeId) -> Vec<Other> {
    let is_in_circle = roster.get(own).is_some_and(|own| !own.has_left());
    let others = roster.homes().filter(|home| home.id() != own).map(|home| Other {
        id: home.id(),
        is_member: is_in_circle && regards.is_friend(home),
        is_closed: home.record.leaving || !regards.is_accepted(home.id()),
        online: false,
        watch: Watch::default(),
    });
    others.collect()
}

/// The distinct sets of holders, those with the least margin first, and how many are left out.
fn holdings(db: &Connection, present: &[Other], any_lost: bool) -> Result<(Vec<Holding>, u64)> {
    let places: BTreeMap<HomeId, usize> = present.iter().map(|other| other.id).zip(0..).collect();
    let holding = |(code, homes): safety::HolderSet| Holding {
        code,
        holders: homes.iter().filter_map(|home| places.get(home).copied()).collect(),
    };
    let (sets, left_out) = safety::holder_sets(db, any_lost)?;
    Ok((sets.into_iter().map(holding).collect(), left_out))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_schedule_counts_at_its_mean() {
        let typed = ["unlimited", "2MB/s", "7MB/s, weekend paused", "00:00-12:00 250kB/s"];
        let means = typed.map(|typed| mean_uplink(&Schedule::parse(typed).unwrap()));
        assert_eq!(means, [None, Some(2_000_000), Some(5_000_000), Some(750_000)]);
    }
}
