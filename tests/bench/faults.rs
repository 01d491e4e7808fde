//! The long fault run. It needs root, `ip` and `nft`.
//!
//! `cargo bench --bench faults -- [FIRST-SEED] [SEEDS] [SEEDS-AT-ONCE]`
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "fails by panicking")]

#[path = "../storm/mod.rs"]
mod storm;
#[path = "../support/mod.rs"]
mod support;

use std::{
    fs,
    process::ExitCode,
    sync::{
        Mutex,
        atomic::{AtomicU64, Ordering},
    },
    thread,
    time::Instant,
};

use storm::{Run, Tally};
use support::lab::Lab;

const ROUNDS: usize = 8;
const FAULTS_PER_ROUND: u64 = 45;
/// With fewer in any of the aimed rounds' kinds, a run has proved too little.
const HITS_PER_SEED_MIN: u64 = 15;

fn main() -> ExitCode {
    let args: Vec<String> = std::env::args().skip(1).filter(|arg| !arg.starts_with("--")).collect();
    let number = |at: usize, default: u64| args.get(at).map_or(default, |arg| arg.parse().unwrap());
    let (first, seeds, at_once) = (number(0, 1), number(1, 4), number(2, 4));
    // Copies, so that a build meanwhile does not change what is being tested.
    let programs = tempfile::tempdir().unwrap();
    for program in [env!("CARGO_BIN_EXE_porch"), env!("CARGO_BIN_EXE_porch-gateway")] {
        let program = support::Program::built(program, Default::default()).binary;
        fs::copy(&program, programs.path().join(program.file_name().unwrap())).unwrap();
    }

    let (started, next) = (Instant::now(), AtomicU64::new(first));
    let total = Mutex::new(Tally::default());
    let play = |seed: u64| {
        let lab = Lab::new("the fault run", &[]).expect("it cannot run here");
        let (events, programs) = (&storm::events(seed, ROUNDS), programs.path());
        Run { seed, events, faults_per_round: FAULTS_PER_ROUND, programs }.play(&lab)
    };
    let take_seeds = || {
        let seeds = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
            .take_while(|seed| *seed < first + seeds);
        for seed in seeds {
            let outcome = std::panic::catch_unwind(|| play(seed));
            println!("seed {seed}: {}", if outcome.is_ok() { "passed" } else { "FAILED" });
            let mut total = total.lock().unwrap();
            total.add(if outcome.is_ok() { "seeds passed" } else { "seeds failed" });
            for (what, count) in outcome.unwrap_or_default().0 {
                *total.0.entry(what).or_default() += count;
            }
        }
    };
    thread::scope(|scope| (0..at_once).for_each(|_| drop(scope.spawn(take_seeds))));

    let total = total.into_inner().unwrap();
    total.0.iter().for_each(|(what, count)| println!("{count:6}  {what}"));
    println!("in {:.0?}", started.elapsed());
    let hits = ["a prune", "re-coding", "a checkpoint"]
        .map(|it| total.get(&format!("faults during {it}")));
    let is_aimed = hits.iter().all(|hits| *hits >= HITS_PER_SEED_MIN * seeds);
    if total.get("seeds failed") == 0 && is_aimed { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
