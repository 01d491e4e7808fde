//! Randomness that is handed to the roles, so that a seed can fix it.

use data_encoding::BASE32_NOPAD;
use parking_lot::Mutex;
use rand::{
    RngExt, SeedableRng,
    distr::{Distribution, StandardUniform},
    rngs::StdRng,
};

/// A generator that is fit for keys and nonces, if its seed is secret.
pub struct Dice(Mutex<StdRng>);

impl Dice {
    /// Seeded by the operating system.
    pub fn system() -> Self {
        Self(Mutex::new(StdRng::from_rng(&mut rand::rng())))
    }

    /// The same rolls for the same seed.
    pub fn seeded(seed: u64) -> Self {
        Self(Mutex::new(StdRng::seed_from_u64(seed)))
    }

    /// A random value.
    pub fn roll<T>(&self) -> T
    where
        StandardUniform: Distribution<T>,
    {
        self.0.lock().random()
    }

    /// A generator of its own, for code that draws many values.
    pub fn fork(&self) -> StdRng {
        StdRng::from_rng(&mut *self.0.lock())
    }
}

/// 160 bits from the operating system, as text.
pub fn secret() -> String {
    BASE32_NOPAD.encode(&rand::random::<[u8; 20]>()).to_lowercase()
}
