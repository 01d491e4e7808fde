//! The running gateway, for the reports and orders that span several of its parts.

use std::{net::SocketAddr, sync::Arc};

use porch_circle::Circle;
use porch_holder::Holder;
use porch_host::Host;
use porch_network::Network;
use porch_owner::Owner;

use crate::{approvals::Approvals, away::Away, profiles::SavedProfiles, roles::Roles};

/// The roles, and the ports that lead to them.
pub struct Gateway {
    pub host: Arc<Host>,
    pub circle: Arc<Circle>,
    pub owner: Arc<Owner>,
    pub holder: Arc<Holder>,
    pub network: Network,
    pub lan_address: SocketAddr,
    pub http_address: SocketAddr,
    pub page: porch_web::Door,
    pub approvals: Approvals,
    pub away: Away,
    pub profiles: SavedProfiles,
}

impl Gateway {
    /// Nothing is served yet.
    pub fn new(
        roles: Roles,
        network: Network,
        lan_address: SocketAddr,
        http_address: SocketAddr,
    ) -> Self {
        let Roles { host, circle, owner, holder } = roles;
        let away = Away::new(host.clone(), circle.clone(), network.clone());
        let approvals = Approvals::default();
        let profiles = SavedProfiles::default();
        Self {
            host,
            circle,
            owner,
            holder,
            network,
            lan_address,
            http_address,
            page: porch_web::Door::default(),
            approvals,
            away,
            profiles,
        }
    }
}
