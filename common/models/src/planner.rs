//! From a circle's measured history to its odds, and to the code that suits it.
//!
//! Weeks of history show how often homes are online. They cannot show how often one is lost for
//! good, or several at once, so those rates come from priors that history can only make worse.

mod advice;
mod assumptions;
mod auto;
mod rates;
mod sentences;

use std::collections::BTreeMap;

pub use advice::{Outlook, Recommendation};
pub use assumptions::{HISTORY_HOURS_MIN, UPLINK};
pub use auto::AutoCode;
use porch_policy::{code::Code, history::History};
use serde::Serialize;

use crate::error::{self, Result, require};
use assumptions::{BURST_HOURS, DOWNLINK_PER_UPLINK, POOLED_HOLDERS_MAX};
use rates::Rates;

/// Another home of the circle.
#[derive(Debug, Clone)]
pub struct Home {
    /// What we have seen of it.
    pub history: History,
    /// Whether it is online now.
    pub online: bool,
    /// Whether it can be given new blocks.
    pub usable: bool,
}

/// The stripes that have one code and the same holders.
#[derive(Debug, Clone)]
pub struct Holding {
    /// Their code.
    pub code: Code,
    /// The distinct holders of a sound block, by place in [`Circle::homes`].
    pub holders: Vec<usize>,
}

/// Everything that the planner knows.
#[derive(Debug, Clone)]
pub struct Circle {
    /// The other homes, less those that left or timed out.
    pub homes: Vec<Home>,
    /// The histories of the homes that left or timed out.
    pub departed: Vec<History>,
    /// Where the stripes are. With none, the figures are for a first backup.
    pub holdings: Vec<Holding>,
    /// How many more holdings there are, none with less margin than those listed.
    pub holdings_left_out: u64,
    /// The code of new stripes.
    pub code: Code,
    /// Bytes of our stripes, before coding.
    pub stored_bytes: u64,
    /// Bytes that we hold for others.
    pub held_bytes: u64,
    /// Our uplink in bytes a second, if known.
    pub uplink: Option<u64>,
    /// Hours of silence before a holder is replaced.
    pub timeout_hours: u32,
    /// Whether repair waits for the policy's threshold.
    pub lazy_repair: bool,
}

/// The planner's answer.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Plan {
    /// Without enough, the figures rest mostly on priors and the default code is recommended.
    pub enough_history: bool,
    /// Hours for which at least half of the homes have been observed.
    pub observed_hours: u32,
    /// The chance that within a year some stripe can no longer be rebuilt from the circle.
    pub yearly_loss: f64,
    /// The chance that k holders are online at a random moment, for the worst-placed stripe.
    pub restore_chance: f64,
    /// Whether every stripe has k holders online now.
    pub restore_possible_now: bool,
    /// Until one more gigabyte is safe.
    pub backup_gigabyte_hours: f64,
    /// Until everything stored would be safe, starting from nothing.
    pub backup_all_hours: f64,
    /// To fetch one gigabyte.
    pub restore_gigabyte_hours: f64,
    /// To fetch everything stored.
    pub restore_all_hours: f64,
    /// What we may have to upload when one home is lost.
    pub repair_burst_bytes: u64,
    /// The uplink, in bytes a second, that clears such a burst in time.
    pub repair_uplink: u64,
    /// The code of new stripes, and its odds.
    pub current: Outlook,
    /// What new stripes should use.
    pub recommended: Recommendation,
    /// What the figures rest on, in sentences.
    pub assumptions: Vec<String>,
}

/// Works out the odds of a circle that has at least one other home.
pub fn plan(circle: &Circle) -> Result<Plan> {
    require(!circle.homes.is_empty(), "there is no other home to plan with")?;
    for code in circle.holdings.iter().map(|holding| holding.code).chain([circle.code]) {
        error::code(code.k.into(), code.n.into())?;
    }
    let mut holders = circle.holdings.iter().flat_map(|holding| &holding.holders);
    require(holders.all(|&home| home < circle.homes.len()), "a holder is not in the circle")?;

    let rates = Rates::of(circle);
    let first = [Holding { code: circle.code, holders: rates.typical_holders(circle.code) }];
    let holdings = if circle.holdings.is_empty() { &first } else { &circle.holdings[..] };
    let restore_chance =
        holdings.iter().map(|holding| rates.restore_chance(holding)).fold(1.0, f64::min);
    let has_k_online = |holding: &Holding| {
        let online = holding.holders.iter().filter(|&&home| circle.homes[home].online);
        online.count() >= holding.code.k.into()
    };

    let [Holding { code, holders }] = &first;
    let slowest = holders.iter().map(|&home| rates.availability[home]).fold(1.0, f64::min);
    let backup = |bytes: f64| {
        rates.upload_hours(bytes * advice::overhead(*code)) + rates.wait_hours(slowest)
    };
    let senders: f64 = holders.iter().map(|&home| rates.availability[home]).sum();
    let senders = senders.min(DOWNLINK_PER_UPLINK).max(rates.mean_availability);
    let restore =
        |bytes: f64| rates.upload_hours(bytes) / senders + rates.wait_hours(restore_chance);
    let burst = (rates.seat_bytes as u64).saturating_add(circle.held_bytes);
    Ok(Plan {
        enough_history: rates.observed_hours >= HISTORY_HOURS_MIN,
        observed_hours: rates.observed_hours,
        yearly_loss: yearly_loss(&rates, holdings)?,
        restore_chance,
        restore_possible_now: holdings.iter().all(has_k_online),
        backup_gigabyte_hours: backup(1e9),
        backup_all_hours: backup(circle.stored_bytes as f64),
        restore_gigabyte_hours: restore(1e9),
        restore_all_hours: restore(circle.stored_bytes as f64),
        repair_burst_bytes: burst,
        repair_uplink: burst.div_ceil(BURST_HOURS * 3600),
        current: advice::outlook(&rates, circle.code)?,
        recommended: advice::recommend(&rates)?,
        assumptions: sentences::assumptions(&rates),
    })
}

/// The lesser of two upper bounds, since holdings that share homes do not fail independently.
fn yearly_loss(rates: &Rates, holdings: &[Holding]) -> Result<f64> {
    let mut by_code = BTreeMap::new();
    let mut sum = 0.0;
    for Holding { code, holders } in holdings {
        if !by_code.contains_key(code) {
            by_code.insert(*code, rates.loss_by_level(*code, rates.threshold(*code), code.n)?);
        }
        sum += rates.loss_from_now(&by_code[code], holders, code.k.into());
    }
    if rates.circle.holdings_left_out > 0 {
        let left_out = rates.circle.holdings_left_out as f64;
        return Ok((sum * (1.0 + left_out / holdings.len() as f64)).min(1.0));
    }
    // No stripe is lost until, among all the holders together, more are gone than it can spare.
    let mut all: Vec<_> = holdings.iter().flat_map(|holding| holding.holders.clone()).collect();
    all.sort_unstable();
    all.dedup();
    let margin = |holding: &Holding| holding.holders.len().checked_sub(holding.code.k.into());
    let spare = by_code.keys().map(Code::redundancy).min().unwrap_or(0);
    let widest = by_code.keys().map(|code| code.n).max().unwrap_or(0);
    if let Some(margin) = holdings.iter().map(margin).min().flatten()
        && let Ok(n @ ..=POOLED_HOLDERS_MAX) = u16::try_from(all.len())
        && n >= widest
        && !rates.circle.lazy_repair
    {
        let levels = rates.loss_by_level(Code { k: n - spare, n }, n - 1, widest)?;
        sum = sum.min(rates.loss_from_now(&levels, &all, all.len() - margin));
    }
    Ok(sum.min(1.0))
}
