use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

/// A named algorithm, so that a seed outlives an upgrade of the library's default.
pub(crate) type Generator = Xoshiro256PlusPlus;

/// One of the independent generators of a seed.
pub(crate) fn stream(seed: u64, stream: u64) -> Generator {
    Generator::seed_from_u64(Generator::seed_from_u64(seed).random::<u64>().wrapping_add(stream))
}

pub(crate) fn exponential(mean: f64, rng: &mut Generator) -> f64 {
    -mean * rng.random::<f64>().max(f64::MIN_POSITIVE).ln()
}

pub(crate) fn normal(deviation: f64, rng: &mut Generator) -> f64 {
    deviation * exponential(2.0, rng).sqrt() * (TAU * rng.random::<f64>()).cos()
}

/// `spread` is the standard deviation of the logarithm.
pub(crate) fn log_normal(mean: f64, spread: f64, rng: &mut Generator) -> f64 {
    mean * (normal(spread, rng) - spread * spread / 2.0).exp()
}

/// A whole number with this mean.
pub(crate) fn round(mean: f64, rng: &mut Generator) -> u64 {
    (mean + rng.random::<f64>()) as u64
}
