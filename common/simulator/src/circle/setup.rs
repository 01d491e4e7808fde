//! The settings of a simulated circle.

use porch_core::limits::BLOCKS_MAX;
use porch_policy::{
    code::Code,
    history::History,
    placement::Placement,
    repair::{Trigger, Way},
    timeout::{FLOOR_HOURS, Group, Pool, Rule, Tuning},
};

use crate::error::{Result, require};

/// What the owners store, and the policy they follow.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Setup {
    /// The code of every stripe.
    pub code: Code,
    /// How many owners there are.
    pub owners: usize,
    /// Stripes of each owner.
    pub stripes: usize,
    /// Where blocks go.
    pub placement: Placement,
    /// Whether placement is told what each home holds, and so favours the emptier ones.
    pub biased: bool,
    /// How often in a year each block moves to another home, to even out the homes.
    pub shuffles_a_year: f64,
    /// When a holder is written off.
    pub timeout: Timeout,
    /// When blocks are rebuilt.
    pub trigger: Trigger,
    /// A threshold for the bare trigger, in place of the gateway's.
    pub threshold: Option<u16>,
    /// How blocks are rebuilt. `None` is the cheapest way that needs no local copy.
    pub way: Option<Way>,
    /// Blocks an hour that a holder or an owner may send for repairs.
    pub uplink: Option<f64>,
    /// The mean hours that a due repair takes, geometrically distributed.
    pub repair_hours: f64,
    /// Whether a lost stripe is backed up afresh, which keeps their number constant.
    pub replace_lost: bool,
    /// Hours of watching before the stripes are placed.
    pub learning_hours: u32,
    /// Further hours before counting starts.
    pub settling_hours: u32,
}

impl Setup {
    /// The gateway's defaults, with no limit on the uplink.
    pub fn new(code: Code, owners: usize, stripes: usize) -> Self {
        Self {
            code,
            owners,
            stripes,
            placement: Placement::default(),
            biased: true,
            shuffles_a_year: 0.0,
            timeout: Timeout::Rule(Rule::default()),
            trigger: Trigger::default(),
            threshold: None,
            way: None,
            uplink: None,
            repair_hours: 1.0,
            replace_lost: true,
            learning_hours: 0,
            settling_hours: 0,
        }
    }

    pub(crate) fn check(&self) -> Result<()> {
        let Code { k, n } = self.code;
        require(
            1 <= k && k <= n && n <= BLOCKS_MAX,
            format!("{} is no code; choose 1 <= k <= n <= {BLOCKS_MAX}", self.code),
        )?;
        require(self.stripes > 0, "each owner needs at least one stripe")?;
        let usable = |uplink: f64| uplink > 0.0 && uplink.is_finite();
        require(self.uplink.is_none_or(usable), "the uplink must be a number above 0")?;
        require((0.0..=365.0).contains(&self.shuffles_a_year), "shuffle 0 to 365 times a year")
    }
}

/// A timeout rule to try.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Timeout {
    /// One that the gateway offers.
    Rule(Rule),
    /// The adaptive rule with other parameters.
    Tuned(Tuning),
}

impl Timeout {
    /// A fixed timeout.
    pub const fn fixed(hours: u32) -> Self {
        Self::Rule(Rule::Fixed { hours })
    }

    pub(super) fn hours(&self, node: &History, pool: &Pool, group: Group) -> u32 {
        match self {
            Self::Rule(rule) => rule.hours(node, pool, group),
            Self::Tuned(tuning) => tuning.hours(node, pool, group),
        }
    }

    /// A silence that is never too long, and so not worth asking about.
    pub(super) fn floor(&self) -> u32 {
        match *self {
            Self::Rule(Rule::Fixed { hours }) => hours,
            Self::Rule(Rule::Published) => 0,
            Self::Rule(Rule::Adaptive) | Self::Tuned(_) => FLOOR_HOURS,
        }
    }
}
