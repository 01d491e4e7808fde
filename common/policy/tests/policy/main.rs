//! The policy against reference values, its promises and a simple model of a circle.

mod calm;
mod code;
mod greeting;
mod history;
mod joint;
mod placement;
mod refit;
mod repair;
mod room;
mod timeout;

use proptest::test_runner::{Config, RngSeed};
use rand::{SeedableRng, rngs::Xoshiro256PlusPlus};

fn seeded(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

fn cases(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
