//! Which code and threshold to recommend.
//!
//! A change of code costs friends' disk space and may upload old stripes again, so the code in use
//! stays unless it misses a goal and another does clearly better.

use porch_policy::code::{self, Code};
use serde::Serialize;

use super::{HISTORY_HOURS_MIN, Holding, rates::Rates};
use crate::error::Result;

/// A yearly chance of loss that needs no remedy.
const LOSS_GOAL: f64 = 0.01;
/// In a small circle even flawless homes miss that. The remedy is more friends, not more copies,
/// so this multiple of what flawless homes would give is also accepted.
const FLAWLESS_MULTIPLE: f64 = 3.0;
/// The share of the time that a restore may have to wait for holders.
const WAIT_GOAL: f64 = 0.05;
/// Bytes placed for each byte backed up: what three full copies would take.
const OVERHEAD_MAX: f64 = 3.0;
/// The factor that counts as clearly better.
const CLEAR_GAIN: f64 = 2.0;

/// The odds of a whole stripe of one code, on typical homes of the circle.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Outlook {
    /// The code.
    #[serde(flatten)]
    pub code: Code,
    /// Bytes placed for each byte backed up.
    pub overhead: f64,
    /// The chance of losing it within a year.
    pub yearly_loss: f64,
    /// The chance that k of its holders are online.
    pub restore_chance: f64,
}

/// The advice.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Recommendation {
    /// The code, and its odds.
    #[serde(flatten)]
    pub outlook: Outlook,
    /// Repair should start no later than at this many blocks. It is n when there is no redundancy.
    pub threshold: u16,
    /// Why, in a sentence.
    pub reason: &'static str,
}

pub fn overhead(code: Code) -> f64 {
    f64::from(code.n) / f64::from(code.k)
}

pub fn outlook(rates: &Rates, code: Code) -> Result<Outlook> {
    let holders = rates.typical_holders(code);
    let by_level = rates.loss_by_level(code, rates.threshold(code), code.n)?;
    let level = holders.len().checked_sub(code.k.into());
    Ok(Outlook {
        code,
        overhead: overhead(code),
        yearly_loss: level.map_or(1.0, |level| by_level[level]),
        restore_chance: rates.restore_chance(&Holding { code, holders }),
    })
}

pub fn recommend(rates: &Rates) -> Result<Recommendation> {
    let default = code::choose(None, None, rates.usable_homes).unwrap_or(rates.circle.code);
    let default = outlook(rates, default)?;
    let (outlook, reason) = if rates.observed_hours < HISTORY_HOURS_MIN {
        (default, "There is too little history to depart from the default.")
    } else {
        weigh(rates, default)?
    };
    Ok(Recommendation { outlook, threshold: threshold(rates, outlook.code)?, reason })
}

fn weigh(rates: &Rates, default: Outlook) -> Result<(Outlook, &'static str)> {
    let flawless = outlook(&rates.flawless(), default.code)?.yearly_loss;
    let loss_goal = LOSS_GOAL.max(FLAWLESS_MULTIPLE * flawless);
    // Above 1, a goal is missed.
    let shortfall = |outlook: &Outlook| {
        (outlook.yearly_loss / loss_goal).max((1.0 - outlook.restore_chance) / WAIT_GOAL)
    };
    let in_use = rates.circle.code;
    let stays = is_alternative(in_use, default.code) && shortfall(&default) * CLEAR_GAIN > 1.0;
    let kept = if stays { outlook(rates, in_use)? } else { default };
    if shortfall(&kept) <= 1.0 {
        let reason = if kept.code == default.code {
            "The default suits these homes; more friends would add the most safety."
        } else {
            "The code in use suits these homes, and the default would not by a clear margin."
        };
        return Ok((kept, reason));
    }
    let options = alternatives(default.code).map(|code| outlook(rates, code));
    let mut options = options.collect::<Result<Vec<_>>>()?;
    options.retain(|option| {
        shortfall(option) * CLEAR_GAIN <= shortfall(&kept) && option.yearly_loss <= kept.yearly_loss
    });
    // The cheapest that meets the goals, or else the one that comes nearest.
    let rank = |option: &Outlook| (shortfall(option).max(1.0), option.overhead);
    let best = options.into_iter().reduce(|a, b| if rank(&b) < rank(&a) { b } else { a });
    Ok(match best {
        Some(best) => {
            (best, "These homes are offline or leave often enough to need more redundancy.")
        }
        None => (kept, "No code of a sensible size does clearly better; invite steadier homes."),
    })
}

/// Whether the planner may put `code` in the place of `default`: more redundant, within the cap on
/// storage, and nearly as wide.
pub fn is_alternative(code: Code, default: Code) -> bool {
    (default.n - default.n / 4..=default.n).contains(&code.n)
        && overhead(code) > overhead(default)
        && overhead(code) <= OVERHEAD_MAX
}

/// For each k, only the widest code: more choices would let noise pick among near equals.
fn alternatives(default: Code) -> impl Iterator<Item = Code> {
    let widest = move |k: u16| Code { k, n: default.n.min(k * OVERHEAD_MAX as u16) };
    (default.n / OVERHEAD_MAX as u16..=default.k)
        .filter(|&k| k > 0)
        .map(widest)
        .filter(move |&code| is_alternative(code, default))
}

/// The lowest threshold that is not clearly worse than repairing at once.
fn threshold(rates: &Rates, code: Code) -> Result<u16> {
    // A lazily repaired stripe may sit just above its threshold for years, so start there.
    let loss = |threshold: u16| -> Result<f64> {
        Ok(rates.loss_by_level(code, threshold, code.n)?[usize::from(threshold + 1 - code.k)])
    };
    if code.k == code.n {
        return Ok(code.n);
    }
    let accepted = loss(code.n - 1)? * CLEAR_GAIN;
    let mut lowest = code.n - 1;
    while lowest > code.k && accepted < 1.0 && loss(lowest - 1)? <= accepted {
        lowest -= 1;
    }
    Ok(lowest)
}
