//! Choosing the port, and finding this machine's own addresses.

use std::{
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, UdpSocket},
};

use crate::{StartError, address};

/// A port that is free for TCP is nearly always free for UDP, so a few draws are plenty.
const PORT_DRAWS: usize = 32;
/// Addresses published of each kind (public IPv4, public IPv6, private). Machines with
/// containers or temporary IPv6 addresses have dozens.
const IPS_PER_KIND: usize = 2;

/// The sockets to listen on, all with the same port, which is free for both TCP and UDP.
///
/// libp2p shares TCP ports with whoever has them, so it would not notice a taken one.
pub(crate) fn free_sockets(wanted: SocketAddr) -> Result<Vec<SocketAddr>, StartError> {
    let mut ips = vec![wanted.ip()];
    if wanted.ip().is_unspecified() {
        ips = vec![Ipv4Addr::UNSPECIFIED.into()];
        if UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0)).is_ok() {
            ips.push(Ipv6Addr::UNSPECIFIED.into());
        }
    }
    let draw = || {
        let mut port = wanted.port();
        for &ip in &ips {
            port = check(SocketAddr::new(ip, port))?;
        }
        Ok(ips.iter().map(|&ip| SocketAddr::new(ip, port)).collect())
    };
    let draws = if wanted.port() == 0 { PORT_DRAWS } else { 1 };
    (1..draws).find_map(|_| draw().ok()).map_or_else(draw, Ok)
}

fn check(address: SocketAddr) -> Result<u16, StartError> {
    let bound = TcpListener::bind(address).and_then(|listener| listener.local_addr());
    let address = bound.map_err(|cause| failure("TCP", address, cause))?;
    UdpSocket::bind(address).map_err(|cause| failure("UDP", address, cause))?;
    Ok(address.port())
}

fn failure(protocol: &'static str, address: SocketAddr, cause: io::Error) -> StartError {
    match cause.kind() {
        io::ErrorKind::AddrInUse => StartError::PortTaken { protocol, address },
        _ => StartError::Listen { address, cause },
    }
}

/// The addresses at which a listener on `listen` can be reached, public ones first.
pub(crate) fn own_ips(listen: IpAddr) -> Vec<IpAddr> {
    if !listen.is_unspecified() {
        return vec![listen];
    }
    let interfaces = if_addrs::get_if_addrs().unwrap_or_default();
    let usable = interfaces.iter().filter(|i| !i.is_loopback() && !i.is_link_local());
    let ips: Vec<IpAddr> = usable.map(if_addrs::Interface::ip).collect();
    let kinds: [fn(&IpAddr) -> bool; 3] = [
        |ip| ip.is_ipv4() && !address::is_private(*ip),
        |ip| ip.is_ipv6() && !address::is_private(*ip),
        |ip| address::is_private(*ip),
    ];
    let of_kind = |kind| ips.iter().copied().filter(kind).take(IPS_PER_KIND);
    let chosen: Vec<_> = kinds.into_iter().flat_map(of_kind).collect();
    // A machine with no network can still host a circle of its own.
    if chosen.is_empty() { vec![Ipv4Addr::LOCALHOST.into()] } else { chosen }
}
