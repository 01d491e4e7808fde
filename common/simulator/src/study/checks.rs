//! The simulator against the analytical models, where their assumptions hold.

use porch_models::{
    churn::{Churn, Strategy},
    fluid::{self, Disks, Failures},
    placement::{self as model, System},
    sizing,
    threshold::{Losses, ThresholdRepair},
};
use porch_policy::{
    code::Code,
    placement::Placement,
    repair::{Trigger, Way},
};
use rand::RngExt;

use crate::{
    circle::{self, Setup, Timeout},
    error::Result,
    findings::{Findings, Row, Table},
    parallel, random,
    trace::Habits,
};

/// A check runs for a seed.
type Check = fn(u64) -> Result<Vec<Row>>;

/// Runs every comparison. Each tolerance covers the sampling error, and what the model
/// leaves out.
pub fn run(seed: u64) -> Result<Findings> {
    let checks: [Check; 7] = [
        availability,
        threshold_repair,
        |seed| spread("filling disks", Disks::Filling, 0.0, seed),
        |seed| spread("shuffled disks", Disks::Equal, 350.0, seed),
        placements,
        |seed| churn("threshold", Trigger::Threshold, 15, Strategy::Threshold(16), seed),
        |seed| churn("sampling", Trigger::Sampling, 12, Strategy::Sampling(12), seed),
    ];
    let rows: Result<Vec<Vec<Row>>> = parallel::map(&checks, |run| run(seed)).into_iter().collect();
    Ok(Findings {
        seed,
        assumptions: vec![
            "Homes fail independently and far more often than real ones, so that losses are seen."
                .into(),
        ],
        tables: vec![Table { name: "checks", rows: rows?.concat() }],
        plots: Vec::new(),
    })
}

fn compared(quantity: &str, simulated: f64, model: f64, tolerance: f64) -> Row {
    let error = simulated / model - 1.0;
    let row = Row::default().text("quantity", quantity).number("simulated", simulated);
    let row = row.number("model", model).number("error", error).number("tolerance", tolerance);
    row.flag("agrees", error.abs() <= tolerance)
}

/// Homes that are online 60% of the time, and no repair.
fn availability(seed: u64) -> Result<Vec<Row>> {
    let habits =
        Habits { hours_between_outages: 3.0, outage_hours: 2.0, ..Habits::steady(f64::INFINITY) };
    let setup = Setup {
        timeout: Timeout::fixed(u32::MAX),
        settling_hours: 24,
        ..Setup::new(Code { k: 4, n: 8 }, 1, 100)
    };
    let tally = circle::run(&habits.trace(80, 20_000, seed), &setup, seed);
    let model = 1.0 - sizing::availability(4, &[0.6; 8])?;
    Ok(vec![compared("unavailability", tally.unavailability(), model, 0.03)])
}

/// Failures are noticed at once, and repair is central and takes a geometric time.
fn as_setup(model: &ThresholdRepair, stripes: usize) -> Setup {
    Setup {
        placement: Placement::Global,
        biased: false,
        timeout: Timeout::fixed(0),
        trigger: Trigger::Threshold,
        threshold: Some(model.threshold as u16),
        way: Some(Way::Central),
        repair_hours: model.repair_hours,
        settling_hours: 3 * model.disk_hours as u32,
        ..Setup::new(Code { k: model.k as u16, n: model.n as u16 }, 10, stripes / 10)
    }
}

fn threshold_repair(seed: u64) -> Result<Vec<Row>> {
    let model = ThresholdRepair { k: 3, n: 6, threshold: 4, disk_hours: 200.0, repair_hours: 12.0 };
    let stripes = 100;
    let trace = Habits::steady(model.disk_hours).trace(60, 60_000, seed);
    let tally = circle::run(&trace, &as_setup(&model, stripes), seed);
    let steady = model.steady(Losses::Multiple)?;
    let share = |count: u64| count as f64 / tally.stripe_hours as f64;
    let repairing = tally.backlog.mean() / stripes as f64;
    Ok(vec![
        compared("stripes under repair", repairing, steady.repairing, 0.05),
        compared("repair traffic", share(tally.moved), steady.traffic_mean, 0.05),
        compared("stripes lost", share(tally.lost), steady.lost, 0.15),
    ])
}

fn spread(name: &str, disks: Disks, shuffles_a_year: f64, seed: u64) -> Result<Vec<Row>> {
    let model = ThresholdRepair { k: 1, n: 3, threshold: 2, disk_hours: 400.0, repair_hours: 4.0 };
    let homes = 40;
    let trace = Habits::steady(model.disk_hours).trace(homes, 20_000, seed);
    let setup = Setup { shuffles_a_year, ..as_setup(&model, 600) };
    let simulated = circle::run(&trace, &setup, seed).backlog.spread();
    let load = fluid::load(&model, homes, disks, Failures::Poisson)?;
    Ok(vec![compared(&format!("spread of repairs, {name}"), simulated, load.spread, 0.12)])
}

/// The policy places the stripes; then each home fails or not, over and over.
fn placements(seed: u64) -> Result<Vec<Row>> {
    const TRIALS: u32 = 40_000;
    const PLACINGS: u32 = 10;
    let system = System { homes: 40, k: 2, n: 4, failure: 0.06, stripes: 300 };
    let trace = Habits::steady(f64::INFINITY).trace(system.homes, 1, seed);
    let rng = &mut random::stream(seed, 2);
    let kinds = [
        ("buddy", Placement::Buddy, model::Placement::Buddy),
        ("chain", Placement::Chain, model::Placement::Chain),
        ("global", Placement::Global, model::Placement::Global),
    ];
    let check = |(name, placement, modelled): (&str, Placement, model::Placement)| {
        let code = Code { k: system.k as u16, n: system.n as u16 };
        let setup = Setup { placement, ..Setup::new(code, 1, system.stripes as usize) };
        let mut losses = 0;
        for _ in 0..PLACINGS {
            let mask = |homes: Vec<usize>| homes.into_iter().map(|home| 1u64 << home).sum();
            let stripes = circle::first_placement(&trace, &setup, rng.random());
            let stripes: Vec<u64> = stripes.into_iter().map(mask).collect();
            for _ in 0..TRIALS {
                let failed =
                    mask((0..system.homes).filter(|_| rng.random_bool(system.failure)).collect());
                let is_lost = |holders: &u64| (holders & !failed).count_ones() < code.k.into();
                losses += u32::from(stripes.iter().any(is_lost));
            }
        }
        let simulated = f64::from(TRIALS * PLACINGS) / f64::from(losses);
        Ok(compared(&format!("time to loss, {name}"), simulated, system.mttdl(modelled)?, 0.07))
    };
    kinds.into_iter().map(check).collect()
}

/// The trigger alone, on a stripe whose offline blocks count as missing.
fn churn(
    name: &str,
    trigger: Trigger,
    threshold: u16,
    strategy: Strategy,
    seed: u64,
) -> Result<Vec<Row>> {
    const ROUNDS: u32 = 200_000;
    let model = Churn { k: 8, n: 32, leave: 0.2, back: 0.1, strategy, drop_unavailable: false };
    let code = Code { k: model.k as u16, n: model.n as u16 };
    let rng = &mut random::stream(seed, 3);
    let (mut online, mut rebuilt) = (code.n, 0);
    for _ in 0..ROUNDS {
        let chance = |block| if block < online { 1.0 - model.leave } else { model.back };
        online = (0..code.n).filter(|&block| rng.random_bool(chance(block))).count() as u16;
        let due = trigger.blocks_due_at(threshold, code, online, rng);
        online += due;
        rebuilt += u32::from(due);
    }
    let simulated = f64::from(rebuilt) / f64::from(ROUNDS);
    let quantity = format!("repairs under churn, {name}");
    Ok(vec![compared(&quantity, simulated, model.steady()?.repairs, 0.01)])
}
