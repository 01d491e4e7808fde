//! Circles that live for a long time: one policy at any scale, or the policies side by side.

use porch_core::limits::{
    HOMES_MAX, SIMULATED_CIRCLE_STRIPES_MAX, SIMULATED_DAYS_MAX, SIMULATED_HOMES_MAX,
    SIMULATED_PAIRS_MAX,
};
use porch_policy::{
    history::WEEK_HOURS,
    placement::Placement,
    repair::{Trigger, Way},
    timeout::Rule,
};
use rand::RngExt;

use crate::{
    circle::{self, Setup, Tally, Timeout},
    error::{Result, require},
    findings::{Axis, Findings, Plot, Row, Series, Table},
    parallel, random,
    trace::{Habits, Trace},
};

/// Uplinks to compare, as the days in which a home could send as many blocks as it holds.
const UPLINK_DAYS: [f64; 6] = [1.0, 3.0, 10.0, 30.0, 100.0, 300.0];
const SHUFFLES_A_YEAR: f64 = 4.0;

/// The homes, in circles that know nothing of each other.
#[derive(Debug, Clone, Copy)]
pub struct Population<'a> {
    /// Where their availability comes from.
    pub source: Source<'a>,
    /// The most homes in a circle.
    pub circle: usize,
}

/// Where availability comes from.
#[derive(Debug, Clone, Copy)]
pub enum Source<'a> {
    /// Every node of a trace.
    Trace(&'a Trace),
    /// Made up for each circle as it is needed.
    Synthetic {
        /// How they behave.
        habits: Habits,
        /// How many are alive at a time.
        homes: usize,
        /// For how long.
        days: u32,
    },
}

/// Plays one policy. Every home is an owner, whatever `setup.owners` says.
pub fn run(population: Population, setup: Setup, seed: u64) -> Result<Findings> {
    population.check(&setup)?;
    let tally = population.play(setup, seed);
    let row = figures(Row::default().count("homes", population.homes() as u64), &tally);
    let tables = vec![Table { name: "run", rows: vec![row] }];
    Ok(Findings { seed, assumptions: population.assumptions(&setup), tables, plots: Vec::new() })
}

/// Plays `base`, changing one choice at a time.
pub fn compare(population: Population, base: Setup, seed: u64) -> Result<Findings> {
    population.check(&base)?;
    let table = |name, variants: &[(&str, Setup)]| {
        let row = |&(variant, setup): &(&str, Setup)| {
            figures(Row::default().text("variant", variant), &population.play(setup, seed))
        };
        Table { name, rows: variants.iter().map(row).collect() }
    };
    let timeout = |timeout| Setup { timeout, ..base };
    let timeouts = [
        ("adaptive", timeout(Timeout::Rule(Rule::Adaptive))),
        ("published", timeout(Timeout::Rule(Rule::Published))),
        ("fixed 24 h", timeout(Timeout::fixed(24))),
        ("fixed 72 h", timeout(Timeout::fixed(72))),
        ("fixed 168 h", timeout(Timeout::fixed(168))),
    ];
    let triggers = [
        ("eager", Trigger::Eager),
        ("threshold", Trigger::Threshold),
        ("sampling", Trigger::Sampling),
    ]
    .map(|(name, trigger)| (name, Setup { trigger, ..base }));
    let placements =
        [("buddy", Placement::Buddy), ("chain", Placement::Chain), ("global", Placement::Global)]
            .map(|(name, placement)| (name, Setup { placement, ..base }));
    let ways = [
        ("local copy", Some(Way::LocalCopy)),
        ("central", Some(Way::Central)),
        ("joint", Some(Way::Joint)),
        ("cheapest", None),
    ]
    .map(|(name, way)| (name, Setup { way, ..base }));
    let global = Setup { placement: Placement::Global, biased: false, ..base };
    let balances = [
        ("global, uniform", global),
        ("global, biased", Setup { biased: true, ..global }),
        ("global, shuffled", Setup { shuffles_a_year: SHUFFLES_A_YEAR, ..global }),
    ];
    let (uplinks, plot) = compare_uplinks(population, base, seed);
    let tables = vec![
        table("timeout_rules", &timeouts),
        table("triggers", &triggers),
        table("placements", &placements),
        table("ways", &ways),
        table("balance", &balances),
        uplinks,
    ];
    Ok(Findings { seed, assumptions: population.assumptions(&base), tables, plots: vec![plot] })
}

fn compare_uplinks(population: Population, base: Setup, seed: u64) -> (Table, Plot) {
    let blocks_held = base.stripes as f64 * f64::from(base.code.n);
    let (mut rows, mut series) = (Vec::new(), Vec::new());
    for (name, way) in [("central", Some(Way::Central)), ("cheapest", None)] {
        let mut points = Vec::new();
        for days in UPLINK_DAYS {
            let uplink = Some(blocks_held / (24.0 * days));
            let tally = population.play(Setup { way, uplink, ..base }, seed);
            let row = Row::default().text("way", name).number("days_to_send_all", days);
            rows.push(figures(row, &tally));
            points.push((days, tally.degraded_hours as f64 / tally.stripe_hours as f64));
        }
        series.push(Series { label: name.into(), points });
    }
    let plot = Plot {
        name: "uplinks".into(),
        title: format!("Limited repair bandwidth at {}", base.code),
        x: Axis::Log("days for a home to send as much as it holds"),
        y: Axis::Log("share of the time degraded"),
        rising: true,
        series,
    };
    (Table { name: "uplinks", rows }, plot)
}

fn figures(row: Row, tally: &Tally) -> Row {
    row.number("rebuilt", tally.per_stripe_year(tally.rebuilt))
        .number("moved", tally.per_stripe_year(tally.moved + tally.shuffled))
        .number("moved_per_rebuilt", tally.moved as f64 / tally.rebuilt as f64)
        .number("spread", tally.traffic.spread())
        .number("false_alarms", tally.reintegrated as f64 / tally.written_off as f64)
        .number("degraded", tally.degraded_hours as f64 / tally.stripe_hours as f64)
        .number("unavailable", tally.unavailability())
        .count("lost", tally.lost)
        .count("loss_events", tally.loss_events)
}

pub(super) fn check_size(homes: usize, owners: usize, stripes: usize) -> Result<()> {
    let all = owners.saturating_mul(stripes);
    require(
        (1..=SIMULATED_CIRCLE_STRIPES_MAX).contains(&all),
        format!("a simulated circle has 1 to {SIMULATED_CIRCLE_STRIPES_MAX} stripes, not {all}"),
    )?;
    require(
        homes.saturating_mul(owners) <= SIMULATED_PAIRS_MAX,
        format!(
            "{owners} owners on {homes} nodes are over the limit of {SIMULATED_PAIRS_MAX} pairs"
        ),
    )
}

impl Population<'_> {
    fn homes(&self) -> usize {
        match self.source {
            Source::Trace(trace) => trace.nodes.len(),
            Source::Synthetic { homes, .. } => homes,
        }
    }

    fn circles(&self) -> usize {
        self.homes().div_ceil(self.circle)
    }

    fn check(&self, setup: &Setup) -> Result<()> {
        setup.check()?;
        let days = match self.source {
            Source::Trace(trace) => trace.hours() / 24,
            Source::Synthetic { days, .. } => days,
        };
        require(
            (8..=SIMULATED_DAYS_MAX).contains(&days),
            format!("simulate 8 to {SIMULATED_DAYS_MAX} days, not {days}; the first 7 only learn"),
        )?;
        require(
            (1..=SIMULATED_HOMES_MAX).contains(&self.homes()),
            format!("simulate 1 to {SIMULATED_HOMES_MAX} homes, not {}", self.homes()),
        )?;
        require(
            (1..=HOMES_MAX).contains(&self.circle),
            format!("a circle has 1 to {HOMES_MAX} homes, not {}", self.circle),
        )?;
        let (smallest, code) = (self.homes() / self.circles(), setup.code);
        require(
            smallest >= code.n.into(),
            format!("a circle of {smallest} is too small for {code}; add homes or lower n"),
        )?;
        let largest = self.homes().div_ceil(self.circles());
        check_size(largest, largest, setup.stripes)
    }

    fn play(&self, setup: Setup, seed: u64) -> Tally {
        let circles: Vec<usize> = (0..self.circles()).collect();
        let dealt = match self.source {
            Source::Trace(trace) => trace.deal(circles.len(), seed),
            Source::Synthetic { .. } => Vec::new(),
        };
        let play = |&at: &usize| {
            let seed = random::stream(seed, at as u64).random();
            let owners = (self.homes() + circles.len() - 1 - at) / circles.len();
            let setup = Setup { owners, learning_hours: WEEK_HOURS, ..setup };
            match self.source {
                Source::Trace(_) => circle::run(&dealt[at], &setup, seed),
                Source::Synthetic { habits, days, .. } => {
                    circle::run(&habits.trace(owners, days * 24, seed), &setup, seed)
                }
            }
        };
        parallel::map(&circles, play).into_iter().sum()
    }

    fn assumptions(&self, setup: &Setup) -> Vec<String> {
        let source = match self.source {
            Source::Trace(trace) => super::describe(trace),
            Source::Synthetic { habits, homes, days } => format!(
                "{homes} synthetic homes over {days} days: {:.0}% are off at night, and a home \
                 lasts {:.0} days on average.",
                100.0 * habits.daily_share,
                habits.life_hours / 24.0
            ),
        };
        let (circles, stripes, code) = (self.circles(), setup.stripes, setup.code);
        vec![
            source,
            format!(
                "Circles: {circles}. After a week each home places {stripes} stripes of {code}."
            ),
            "Rebuilt and moved are blocks per stripe and year. Spread is the deviation of a \
             circle's hourly traffic over its mean."
                .into(),
            "False alarms are the share of written-off blocks that came back. Degraded and \
             unavailable are shares of the time."
                .into(),
        ]
    }
}
