//! Adaptive against fixed timeouts, as blocks rebuilt at equal availability.

use porch_policy::{
    code::Code,
    history::WEEK_HOURS,
    placement::Placement,
    repair::{Trigger, Way},
    timeout::{Rule, Tuning},
};

use crate::{
    circle::{self, Setup, Tally, Timeout},
    error::{Result, require},
    findings::{Axis, Findings, Plot, Row, Series, Table},
    parallel,
    trace::{HOUR, Trace},
};

const CODES: [Code; 4] =
    [Code { k: 8, n: 16 }, Code { k: 8, n: 24 }, Code { k: 16, n: 32 }, Code { k: 16, n: 48 }];
const FIXED_HOURS: [u32; 14] = [1, 4, 8, 12, 18, 24, 32, 48, 64, 96, 128, 168, 240, 300];
const LEARNING_HOURS: u32 = WEEK_HOURS;
const MEASURED_HOURS: u32 = 2 * WEEK_HOURS;
/// Each half must offer the widest code a choice of newcomers.
const NODES_MIN: usize = 200;
/// The nodes are halved alike for every seed, so that no run tunes on a node that another reports.
const HALVING_SEED: u64 = 0;

/// What to run.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Options {
    /// Stripes for each code and rule, each on its own holders.
    pub stripes: usize,
    /// Rank parameters of the adaptive rule on the tuning half, in place of the report.
    pub tune: bool,
}

/// Compares the rules on one half of the trace's nodes.
pub fn run(trace: &Trace, options: Options, seed: u64) -> Result<Findings> {
    let hours = LEARNING_HOURS + MEASURED_HOURS;
    require(
        trace.hours() >= hours && trace.nodes.len() >= NODES_MIN,
        format!("this study needs {NODES_MIN} nodes and 21 days. {}", super::describe(trace)),
    )?;
    super::circles::check_size(trace.nodes.len(), options.stripes, 1)?;
    let mut half = trace.deal(2, HALVING_SEED).swap_remove(usize::from(!options.tune));
    half.seconds = hours * HOUR;
    let bench = Bench { half, stripes: options.stripes, seed };
    let curves: Vec<Curve> = CODES.iter().map(|&code| bench.fixed_curve(code)).collect();
    let (tables, plots) = if options.tune { bench.tune(&curves) } else { bench.report(&curves) };
    let assumptions = vec![
        super::describe(trace),
        format!(
            "The {} half of the nodes is watched for a week, then holds {} stripes for two weeks.",
            if options.tune { "tuning" } else { "reporting" },
            options.stripes
        ),
        "Repair is eager and needs k blocks online. Holders that return count again.".into(),
        "A saving is against the fixed timeout that is unavailable as often, interpolated; it is \
         empty where none is."
            .into(),
    ];
    Ok(Findings { seed, assumptions, tables, plots })
}

struct Bench {
    half: Trace,
    stripes: usize,
    seed: u64,
}

/// What one rule did for one code.
#[derive(Clone, Copy)]
struct Outcome {
    unavailability: f64,
    rebuilt_per_stripe: f64,
}

/// The outcomes of [`FIXED_HOURS`].
struct Curve {
    code: Code,
    outcomes: Vec<Outcome>,
}

impl Bench {
    fn outcome(&self, code: Code, timeout: Timeout) -> Outcome {
        let setup = Setup {
            placement: Placement::Global,
            timeout,
            trigger: Trigger::Eager,
            way: Some(Way::Central),
            replace_lost: false,
            learning_hours: LEARNING_HOURS,
            ..Setup::new(code, self.stripes, 1)
        };
        let tally: Tally = circle::run(&self.half, &setup, self.seed);
        let rebuilt_per_stripe = tally.rebuilt as f64 / self.stripes as f64;
        Outcome { unavailability: tally.unavailability(), rebuilt_per_stripe }
    }

    fn fixed_curve(&self, code: Code) -> Curve {
        let outcome = |&hours: &u32| self.outcome(code, Timeout::fixed(hours));
        Curve { code, outcomes: parallel::map(&FIXED_HOURS, outcome) }
    }

    fn report(&self, curves: &[Curve]) -> (Vec<Table>, Vec<Plot>) {
        let (mut rows, mut means) = (Vec::new(), Vec::new());
        let mut plots: Vec<Plot> = curves.iter().map(Curve::plot).collect();
        for (name, rule) in [("published", Rule::Published), ("adaptive", Rule::Adaptive)] {
            let outcomes = parallel::map(curves, |c| self.outcome(c.code, Timeout::Rule(rule)));
            for ((curve, &outcome), plot) in curves.iter().zip(&outcomes).zip(&mut plots) {
                let equal = curve.at(outcome.unavailability);
                let row =
                    outcome.add_to(Row::default().text("rule", name).text("code", curve.code));
                let row = row.number("equal_fixed_hours", equal.map(|(hours, _)| hours));
                rows.push(row.number("saving", curve.saving(outcome)));
                plot.series.push(Series { label: name.into(), points: vec![outcome.point()] });
            }
            means.push(add_mean(Row::default().text("rule", name), curves, &outcomes));
        }
        let tables = vec![
            fixed_table(curves),
            Table { name: "timeouts", rows },
            Table { name: "mean_savings", rows: means },
        ];
        (tables, plots)
    }

    fn tune(&self, curves: &[Curve]) -> (Vec<Table>, Vec<Plot>) {
        let margins = [(0.0, 0.25), (0.0, 0.5), (0.125, 0.375), (0.25, 0.5), (0.25, 0.75)];
        let grid = margins.into_iter().flat_map(|(thin_margin, ample_margin)| {
            [2.0, 8.0, 32.0].map(|pool_weight| Tuning { pool_weight, thin_margin, ample_margin })
        });
        let row = |&tuning: &Tuning| {
            let outcomes = CODES.map(|code| self.outcome(code, Timeout::Tuned(tuning)));
            let row = Row::default().number("pool_weight", tuning.pool_weight);
            let row = row.number("thin_margin", tuning.thin_margin);
            let row = row.number("ample_margin", tuning.ample_margin);
            add_mean(row.flag("default", tuning == Tuning::DEFAULT), curves, &outcomes)
        };
        let rows = parallel::map(&grid.collect::<Vec<_>>(), row);
        (vec![fixed_table(curves), Table { name: "tuning", rows }], Vec::new())
    }
}

fn fixed_table(curves: &[Curve]) -> Table {
    let rows = curves.iter().flat_map(|curve| {
        FIXED_HOURS.iter().zip(&curve.outcomes).map(|(&hours, outcome)| {
            outcome.add_to(Row::default().text("code", curve.code).count("hours", hours.into()))
        })
    });
    Table { name: "fixed_timeouts", rows: rows.collect() }
}

fn add_mean(row: Row, curves: &[Curve], outcomes: &[Outcome]) -> Row {
    let savings = curves.iter().zip(outcomes).filter_map(|(curve, &outcome)| curve.saving(outcome));
    let savings: Vec<f64> = savings.collect();
    let unavailability: f64 = outcomes.iter().map(|outcome| outcome.unavailability).sum();
    let rebuilt: f64 = outcomes.iter().map(|outcome| outcome.rebuilt_per_stripe).sum();
    row.number("mean_rebuilt", rebuilt / outcomes.len() as f64)
        .number("mean_unavailability", unavailability / outcomes.len() as f64)
        .number("mean_saving", savings.iter().sum::<f64>() / savings.len() as f64)
        .count("codes_compared", savings.len() as u64)
}

impl Outcome {
    fn add_to(self, row: Row) -> Row {
        row.number("unavailability", self.unavailability)
            .number("rebuilt_per_stripe", self.rebuilt_per_stripe)
    }

    fn point(self) -> (f64, f64) {
        (self.unavailability, self.rebuilt_per_stripe)
    }
}

impl Curve {
    /// The hours and repairs of the longest fixed timeout that is unavailable no more often. Both
    /// are interpolated in logarithms, which keeps the rival on its convex curve and not above it.
    fn at(&self, unavailability: f64) -> Option<(f64, f64)> {
        let at = self.outcomes.iter().rposition(|fixed| fixed.unavailability <= unavailability)?;
        let (pair, hours) = (self.outcomes.get(at..=at + 1)?, FIXED_HOURS.get(at..=at + 1)?);
        let part = (unavailability / pair[0].unavailability).ln()
            / (pair[1].unavailability / pair[0].unavailability).ln();
        let between = |from: f64, to: f64| from * (to / from).powf(part);
        let rebuilt = between(pair[0].rebuilt_per_stripe, pair[1].rebuilt_per_stripe);
        Some((between(hours[0].into(), hours[1].into()), rebuilt))
    }

    fn saving(&self, outcome: Outcome) -> Option<f64> {
        let (_, rebuilt) = self.at(outcome.unavailability)?;
        Some(1.0 - outcome.rebuilt_per_stripe / rebuilt).filter(|saving| saving.is_finite())
    }

    fn plot(&self) -> Plot {
        let points = self.outcomes.iter().map(|outcome| outcome.point()).collect();
        Plot {
            name: format!("timeouts-{}", self.code),
            title: format!("Timeouts at {}", self.code),
            x: Axis::Log("share of the time unavailable"),
            y: Axis::Linear("blocks rebuilt per stripe"),
            rising: false,
            series: vec![Series { label: "fixed, 1 to 300 h".into(), points }],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outcome(unavailability: f64, rebuilt_per_stripe: f64) -> Outcome {
        Outcome { unavailability, rebuilt_per_stripe }
    }

    #[test]
    fn the_rival_is_the_cheapest_fixed_timeout_that_is_as_available() {
        let fixed = [(0.001, 90.0), (0.05, 60.0), (0.01, 40.0), (0.04, 10.0), (0.1, 5.0)];
        let curve = Curve { code: CODES[0], outcomes: fixed.map(|(u, r)| outcome(u, r)).to_vec() };
        assert!((curve.saving(outcome(0.02, 15.0)).unwrap() - 0.25).abs() < 1e-9);
        assert_eq!(curve.saving(outcome(0.0005, 1.0)), None);
        assert_eq!(curve.saving(outcome(0.2, 1.0)), None);
    }
}
