//! Asking the router to forward the port.

use std::{
    future::poll_fn,
    net::{IpAddr, Ipv4Addr, UdpSocket},
    time::Duration,
};

use libp2p::{
    core::transport::ListenerId,
    swarm::{FromSwarm, NetworkBehaviour, NewListenAddr, ToSwarm},
    upnp,
};
use tokio::time::{Instant, sleep, timeout_at};

use super::change;
use crate::{address, facts::PortMapping, shared::Shared};

/// libp2p searches for 10 s; the rest is for the router to answer.
const PATIENCE: Duration = Duration::from_secs(15);
/// Well within the lease of an hour, and restores the mapping after the router restarts.
const RENEWAL: Duration = Duration::from_secs(20 * 60);
/// After a power cut the router often comes up later than the gateway.
const FIRST_RETRY: Duration = Duration::from_secs(30);
/// Where routers listen for searches.
const SEARCH_GROUP: (Ipv4Addr, u16) = (Ipv4Addr::new(239, 255, 255, 250), 1900);

pub(crate) async fn keep_mapped(shared: &Shared, listen: IpAddr) {
    let mut retry = FIRST_RETRY;
    loop {
        let moved = change(shared, |facts| (facts.ips.clone(), facts.seen_as));
        let port = shared.facts.borrow().port;
        let outcome = map(listen, port).await;
        shared.update(|facts| {
            (facts.upnp, facts.mapped) =
                (outcome.err().unwrap_or(PortMapping::Mapped), outcome.ok())
        });
        let wait = if outcome.is_ok() { RENEWAL } else { retry };
        retry = RENEWAL.min(retry * 2);
        tokio::select! {
            () = sleep(wait) => {}
            () = moved => {}
        }
    }
}

/// libp2p's behaviour finds the router and its address only once, so each round uses a new one.
async fn map(listen: IpAddr, port: u16) -> Result<IpAddr, PortMapping> {
    let own = if listen.is_unspecified() { towards_router() } else { Some(listen) };
    let own = own.filter(|ip| matches!(ip, IpAddr::V4(ip) if ip.is_private()));
    let mut wanted = address::both(own.ok_or(PortMapping::NoRouter)?.into(), port).to_vec();
    let mut behaviour = upnp::tokio::Behaviour::default();
    for addr in &wanted {
        let listener_id = ListenerId::next();
        behaviour.on_swarm_event(FromSwarm::NewListenAddr(NewListenAddr { listener_id, addr }));
    }
    let (deadline, mut public) = (Instant::now() + PATIENCE, None);
    while !wanted.is_empty()
        && let Ok(event) = timeout_at(deadline, poll_fn(|cx| behaviour.poll(cx))).await
    {
        let ToSwarm::GenerateEvent(event) = event else { continue };
        match event {
            upnp::Event::NewExternalAddr { local_addr, external_addr } => {
                wanted.retain(|address| *address != local_addr);
                public = address::ip(&external_addr);
            }
            upnp::Event::GatewayNotFound => return Err(PortMapping::NoRouter),
            upnp::Event::NonRoutableGateway => return Err(PortMapping::SecondNat),
            upnp::Event::ExpiredExternalAddr { .. } => {}
        }
    }
    public.ok_or(PortMapping::Refused)
}

/// Our address on the router's network, rather than that of some container bridge.
fn towards_router() -> Option<IpAddr> {
    let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0)).ok()?;
    socket.connect(SEARCH_GROUP).ok()?;
    Some(socket.local_addr().ok()?.ip())
}
