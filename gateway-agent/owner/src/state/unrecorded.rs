//! Bad news that the catalogue could not be changed to take in. While there is any, it overstates
//! how safe things are.

use std::collections::BTreeSet;

use anyhow::Result;
use parking_lot::Mutex;
use porch_core::ids::HomeId;

use crate::tables::stripes::StripeRow;

/// One piece of such news.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Loss {
    /// A holder was removed or timed out.
    Holder,
    /// What a holder's inventory says.
    Inventory(HomeId),
    /// A holder's block failed a check.
    Block(HomeId, StripeRow),
}

/// The losses whose recording failed.
#[derive(Default)]
pub struct Unrecorded(Mutex<BTreeSet<Loss>>);

impl Unrecorded {
    /// Notes how the recording of a loss ended, and passes that on.
    pub fn note<T>(&self, loss: Loss, outcome: Result<T>) -> Result<T> {
        match outcome {
            Ok(_) => self.0.lock().remove(&loss),
            Err(_) => self.0.lock().insert(loss),
        };
        outcome
    }

    /// Those that have yet to be recorded.
    pub fn all(&self) -> Vec<Loss> {
        self.0.lock().iter().copied().collect()
    }
}
