//! The way out: objects are sealed into stripes, whose blocks are sent to holders.

pub mod evict;
pub mod place;
pub mod seal;
pub mod send;
pub mod stripe;

use porch_core::ids::HomeId;
use tokio::sync::watch;

use crate::{
    catalogue::stripes::StripeRow,
    claims::{Claim, Claims},
};

/// The blocks that are on their way to holders, from here or from helpers.
pub struct Arrivals {
    blocks: Claims<(StripeRow, HomeId, u16)>,
    /// How many of them this gateway is sending to each home.
    sending: Claims<HomeId>,
}

/// One block on its way.
pub type Arrival = Claim<(StripeRow, HomeId, u16)>;

impl Arrivals {
    /// None yet.
    pub fn new(changed: &watch::Sender<()>) -> Self {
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
