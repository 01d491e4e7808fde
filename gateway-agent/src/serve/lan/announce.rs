//! Announcing the gateway by mDNS, so that devices find it after its address changes.

use anyhow::{Context, Result};
use mdns_sd::{IfKind, ServiceDaemon, ServiceInfo};
use porch_wire::lan::{MDNS_HOME_PROPERTY, MDNS_SERVICE};

use crate::gateway::Gateway;

/// Answers queries until it is dropped.
pub struct Announcement(ServiceDaemon);

impl Announcement {
    /// Starts announcing, unless that is switched off or no device could connect. A failure shows
    /// in `status`, and the gateway works without.
    pub fn start(gateway: &Gateway) -> Option<Self> {
        if !gateway.settings().mdns || gateway.lan_address.ip().is_loopback() {
            return None;
        }
        match Self::register(gateway).context("set network.mdns to false to do without") {
            Ok(announcement) => Some(announcement),
            Err(error) => {
                gateway.note_outcome("announcing on the LAN", &Err(error));
                None
            }
        }
    }

    fn register(gateway: &Gateway) -> Result<Self> {
        let (announcement, listening) = (Self(ServiceDaemon::new()?), gateway.lan_address);
        if !listening.ip().is_unspecified() {
            announcement.0.disable_interface(IfKind::All)?;
            announcement.0.enable_interface(listening.ip())?;
        } else if listening.is_ipv4() {
            announcement.0.disable_interface(IfKind::IPv6)?;
        }
        // The gateway's key names it: the home's name would tell every guest on the LAN more.
        let name = format!("porch-{:.12}", gateway.identity.certificate.gateway);
        let home = [(MDNS_HOME_PROPERTY, gateway.identity.home().to_string())];
        let host = format!("{name}.local.");
        let service =
            ServiceInfo::new(MDNS_SERVICE, &name, &host, (), listening.port(), &home[..])?;
        announcement.0.register(service.enable_addr_auto())?;
        Ok(announcement)
    }
}

impl Drop for Announcement {
    fn drop(&mut self) {
        let _ = self.0.shutdown();
    }
}
