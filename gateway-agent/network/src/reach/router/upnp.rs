//! Asking by UPnP. The library blocks, so each call has a thread of its own.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6},
    sync::Arc,
    time::Duration,
};

use igd_next::{
    AddPortError, Gateway, GetExternalIpError,
    PortMappingProtocol::{self, TCP, UDP},
    RequestError, SearchOptions,
};
use tokio::sync::oneshot;

use super::wish::{LEASE_SECONDS, Wish};
use crate::{
    interfaces,
    reachability::{Router, RouterProtocol},
};

/// A router may take three seconds to answer, and then has to send its description.
const SEARCH: Duration = Duration::from_secs(8);
/// The outer ports tried, counting up, where another machine has ours.
const PORTS_TRIED: u16 = 8;
const FOR_EVER: u32 = 0;
const LABEL: &str = "Porch";

pub(super) struct Device(Arc<Gateway>);

impl Device {
    /// The search begins at once, and not only when it is awaited.
    pub fn search(own: Ipv4Addr) -> impl Future<Output = Option<Self>> {
        let mut options = SearchOptions::default();
        (options.bind_addr, options.timeout) = ((own, 0).into(), Some(SEARCH));
        aside(move || igd_next::search_gateway(options).ok().map(Arc::new).map(Self))
    }

    /// `None` if the router does not answer.
    pub async fn map(&self, wish: Wish) -> Option<Router> {
        let gateway = self.0.clone();
        aside(move || {
            let ip = outer_ip(&gateway)?;
            Some(Router::said(RouterProtocol::Upnp, Some(ip), forward(&gateway, wish)))
        })
        .await
    }

    pub async fn address(&self) -> Option<Ipv4Addr> {
        let gateway = self.0.clone();
        aside(move || outer_ip(&gateway)).await
    }
}

/// Unspecified for a router that answers, and has no address to give.
fn outer_ip(gateway: &Gateway) -> Option<Ipv4Addr> {
    use RequestError::{AttoHttpError, IoError};
    match gateway.get_external_ip() {
        Ok(IpAddr::V4(ip)) => Some(ip),
        Err(GetExternalIpError::RequestError(AttoHttpError(_) | IoError(_))) => None,
        _ => Some(Ipv4Addr::UNSPECIFIED),
    }
}

/// The outer port. A gateway has one for both protocols, and does without either if it must.
fn forward(gateway: &Gateway, wish: Wish) -> Option<u16> {
    let to = SocketAddr::from((wish.own, wish.port));
    let add = |protocol: PortMappingProtocol, outer| {
        let leased = gateway.add_port(protocol, outer, to, LEASE_SECONDS, LABEL);
        leased.or_else(|error| match error {
            // Some routers call the renewal of our own mapping a conflict.
            AddPortError::PortInUse if wish.held == Some(outer) => Ok(()),
            AddPortError::PortInUse => Err(error),
            // Those that give no leases do not all say so with error 725.
            _ => gateway.add_port(protocol, outer, to, FOR_EVER, LABEL),
        })
    };
    for outer in (0..PORTS_TRIED).filter_map(|step| wish.outer_port().checked_add(step)) {
        match add(UDP, outer) {
            Err(AddPortError::PortInUse) => {}
            udp => return (add(TCP, outer).is_ok() || udp.is_ok()).then_some(outer),
        }
    }
    None
}

/// Whether the router now lets the port through its IPv6 firewall to `own`.
pub(super) async fn open_pinhole(own: Ipv6Addr, port: u16) -> bool {
    let opened = aside(move || {
        let mut options = SearchOptions::ipv6(interfaces::interface_with(own.into())?.index?);
        options.timeout = Some(SEARCH);
        let firewall = igd_next::search_ipv6_firewall_gateway(options).ok()?;
        let to = SocketAddrV6::new(own, port, 0, 0);
        let opened = [UDP, TCP].map(|protocol| firewall.add_pinhole(protocol, to, LEASE_SECONDS));
        opened.into_iter().find_map(Result::ok)
    });
    opened.await.is_some()
}

/// A thread of the runtime's own would hold up the end of a short command.
fn aside<T: Send + 'static>(
    work: impl FnOnce() -> Option<T> + Send + 'static,
) -> impl Future<Output = Option<T>> {
    let (done, outcome) = oneshot::channel();
    let _ =
        std::thread::Builder::new().name("upnp".into()).spawn(move || done.send(work()).is_ok());
    async { outcome.await.ok().flatten() }
}
