//! The blocks that are on their way to holders.

use porch_core::ids::HomeId;
use porch_host::claims::{Claim, Claims};
use porch_host::signal::Signal;

use crate::tables::stripes::StripeRow;

/// The blocks that are on their way to holders, from here or from helpers.
pub struct Arrivals {
    blocks: Claims<(StripeRow, HomeId, u16)>,
    /// How many of them this gateway is sending to each home.
    pub sending: Claims<HomeId>,
}

/// One block on its way.
pub type Arrival = Claim<(StripeRow, HomeId, u16)>;

impl Arrivals {
    /// None yet.
    pub fn new(changed: &Signal) -> Self {
        Self { blocks: Claims::new(changed), sending: Claims::new(changed) }
    }

    /// Notes a block as on its way, until the guard is dropped.
    pub fn expect(&self, stripe: StripeRow, home: HomeId, index: u16) -> Arrival {
        self.blocks.add((stripe, home, index), 1)
    }

    /// Every block on its way: its stripe, holder and index.
    pub fn all(&self) -> Vec<(StripeRow, HomeId, u16)> {
        self.blocks.keys()
    }
}
