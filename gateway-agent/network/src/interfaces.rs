//! This machine's own addresses, and its routers'.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddrV6, UdpSocket};

use if_addrs::{IfAddr, Interface};

use crate::address::Scope;

/// Addresses published of each kind. Machines with containers or temporary IPv6 addresses have
/// dozens. The private ones must hold a LAN's and an overlay network's.
const PUBLISHED: [(Scope, usize); 3] = [(Scope::Ipv4, 2), (Scope::Ipv6, 2), (Scope::Private, 4)];
/// How the names of interfaces start that lead only to this machine's own guests.
const GUEST_BRIDGES: [&str; 8] = ["docker", "br-", "veth", "virbr", "cni", "podman", "lxc", "lxd"];
/// Bridges that a router's own system makes for the LAN.
const LAN_BRIDGE: &str = "br-lan";
/// Linux's `IFA_F_*`.
const TEMPORARY: u32 = 0x01;
/// Taken by another host, deprecated, or not yet checked.
const UNUSABLE: u32 = 0x08 | 0x20 | 0x40;

/// The addresses at which a listener on `listen` can be reached, public ones first.
pub(crate) fn own_ips(listen: IpAddr) -> Vec<IpAddr> {
    if !listen.is_unspecified() {
        return vec![listen];
    }
    let interfaces = if_addrs::get_if_addrs().unwrap_or_default();
    let usable = interfaces.iter().filter(|it| !it.is_loopback() && !it.is_link_local());
    let named: Vec<_> = usable.map(|it| (it.name.as_str(), it.ip())).collect();
    choose(&named, &kernel_table("if_inet6"), towards_router().map(IpAddr::from))
}

fn choose(named: &[(&str, IpAddr)], if_inet6: &str, on_lan: Option<IpAddr>) -> Vec<IpAddr> {
    let flags = |ip: IpAddr| {
        let row = rows(if_inet6)
            .find(|row| row.first().and_then(|it| ipv6(it)).map(IpAddr::V6) == Some(ip));
        row.and_then(|row| u32::from_str_radix(row.get(4)?, 16).ok()).unwrap_or(0)
    };
    let is_for_guests = |(name, ip): &(&str, IpAddr)| {
        Some(*ip) != on_lan
            && *name != LAN_BRIDGE
            && GUEST_BRIDGES.iter().any(|it| name.starts_with(it))
    };
    let mut named: Vec<_> = named.iter().filter(|(_, ip)| flags(*ip) & UNUSABLE == 0).collect();
    if !named.iter().all(|it| is_for_guests(it)) {
        named.retain(|it| !is_for_guests(it));
    }
    let mut ips: Vec<IpAddr> = named.into_iter().map(|(_, ip)| *ip).collect();
    ips.sort_by_key(|ip| (Some(*ip) != on_lan, ip.is_ipv6(), flags(*ip) & TEMPORARY));
    let of_kind =
        |(scope, most)| ips.iter().copied().filter(move |ip| Scope::of(*ip) == scope).take(most);
    let chosen: Vec<_> = PUBLISHED.into_iter().flat_map(of_kind).collect();
    // A machine with no network can still host a circle of its own.
    if chosen.is_empty() { vec![Ipv4Addr::LOCALHOST.into()] } else { chosen }
}

/// Our address on the router's network, rather than that of some container bridge.
pub(crate) fn towards_router() -> Option<Ipv4Addr> {
    // Connecting a UDP socket looks the route up, and sends nothing.
    let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0)).ok()?;
    socket.connect((Ipv4Addr::new(239, 255, 255, 250), 1900)).ok()?;
    match socket.local_addr().ok()?.ip() {
        IpAddr::V4(ip) => Some(ip).filter(|ip| !ip.is_unspecified()),
        IpAddr::V6(_) => None,
    }
}

/// Whether this machine has a route to `ip`.
pub(crate) fn has_route(ip: IpAddr) -> bool {
    let any: IpAddr =
        if ip.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    UdpSocket::bind((any, 0)).and_then(|socket| socket.connect((ip, 9))).is_ok()
}

/// The router of the network on which we are `own`. Where the system does not list its routes as
/// Linux does, that is taken to be the network's first address.
pub(crate) fn router_of(own: Ipv4Addr) -> Option<Ipv4Addr> {
    let interface = interface_with(own.into())?;
    let IfAddr::V4(network) = &interface.addr else { return None };
    let first = Ipv4Addr::from_bits((own & network.netmask).to_bits() | 1);
    match cfg!(target_os = "linux") {
        true => default_router(&kernel_table("route"), &interface.name),
        false => Some(first).filter(|first| *first != own),
    }
}

/// The same for IPv6, on Linux only.
pub(crate) fn ipv6_router_of(own: Ipv6Addr, port: u16) -> Option<SocketAddrV6> {
    let interface = interface_with(own.into())?;
    let router = default_ipv6_router(&kernel_table("ipv6_route"), &interface.name)?;
    Some(SocketAddrV6::new(router, port, 0, interface.index?))
}

pub(crate) fn interface_with(ip: IpAddr) -> Option<Interface> {
    if_addrs::get_if_addrs().ok()?.into_iter().find(|it| it.ip() == ip)
}

fn default_router(route: &str, interface: &str) -> Option<Ipv4Addr> {
    let router = |row: Vec<&str>| match row[..] {
        [name, "00000000", router, ..] if name == interface => u32::from_str_radix(router, 16).ok(),
        _ => None,
    };
    rows(route).filter_map(router).find(|bits| *bits != 0).map(|bits| bits.to_ne_bytes().into())
}

fn default_ipv6_router(ipv6_route: &str, interface: &str) -> Option<Ipv6Addr> {
    let router = |row: Vec<&str>| match row[..] {
        [_, "00", _, _, router, .., name] if name == interface => ipv6(router),
        _ => None,
    };
    rows(ipv6_route).filter_map(router).find(|router| !router.is_unspecified())
}

/// Empty on other systems than Linux.
fn kernel_table(name: &str) -> String {
    std::fs::read_to_string(format!("/proc/thread-self/net/{name}")).unwrap_or_default()
}

fn rows(table: &str) -> impl Iterator<Item = Vec<&str>> {
    table.lines().map(|line| line.split_whitespace().collect())
}

fn ipv6(hex: &str) -> Option<Ipv6Addr> {
    u128::from_str_radix(hex, 16).ok().map(Ipv6Addr::from_bits)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ip(text: &str) -> IpAddr {
        text.parse().unwrap()
    }

    #[test]
    fn stable_addresses_come_first_and_guests_bridges_do_not_crowd_out_an_overlay() {
        let flags = "20010db8000000000000000000000001 02 40 00 01 eth0\n\
                     20010db8000000000000000000000002 02 40 00 20 eth0\n\
                     20010db8000000000000000000000003 02 40 00 00 eth0\n";
        let named = [
            ("docker0", "172.17.0.1"),
            ("br-5f1c", "172.18.0.1"),
            ("tailscale0", "100.64.0.2"),
            ("eth0", "2001:db8::1"),
            ("eth0", "2001:db8::2"),
            ("eth0", "2001:db8::3"),
            ("eth0", "192.168.1.2"),
        ]
        .map(|(name, text)| (name, ip(text)));
        assert_eq!(
            choose(&named, flags, Some(ip("192.168.1.2"))),
            ["2001:db8::3", "2001:db8::1", "192.168.1.2", "100.64.0.2"].map(ip)
        );
        assert_eq!(choose(&named[..1], "", None), [ip("172.17.0.1")]);
    }

    #[test]
    fn finds_the_default_router_of_an_interface() {
        let router = format!("{:08X}", u32::from_ne_bytes([192, 168, 1, 254]));
        let route = format!(
            "Iface\tDestination\tGateway\nwg0\t00000000\t00000000\neth0\t0001A8C0\t00000000\neth0\t00000000\t{router}\t0003"
        );
        assert_eq!(default_router(&route, "eth0"), "192.168.1.254".parse().ok());
        assert_eq!(default_router(&route, "wg0"), None);
        let (any, router) = ("0".repeat(32), "fe800000000000000000000000000001");
        let route = format!(
            "{any} 00 {any} 00 {any} 0 0 0 0 lo\n{any} 00 {any} 00 {router} 400 1 0 3 eth0"
        );
        assert_eq!(default_ipv6_router(&route, "eth0"), "fe80::1".parse().ok());
        assert_eq!(default_ipv6_router(&route, "lo"), None);
    }
}
