//! The running roles and the ports that lead to them, for the reports and orders that span several.

use std::{net::SocketAddr, sync::Arc};

use porch_holder::Holder;
use porch_host::Host;
use porch_network::Network;
use porch_owner::Owner;

use crate::{approvals::Approvals, away::Away};

/// Only the roles' public faces can be reached from here.
pub struct Desk {
    pub owner: Arc<Owner>,
    pub holder: Arc<Holder>,
    pub network: Network,
    pub lan_address: SocketAddr,
    pub http_address: SocketAddr,
    pub approvals: Approvals,
    pub away: Away,
}

impl AsRef<Host> for Desk {
    fn as_ref(&self) -> &Host {
        &self.owner.host
    }
}
