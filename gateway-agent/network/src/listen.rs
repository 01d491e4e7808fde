//! Choosing the port, and setting up its sockets.

use std::{
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, UdpSocket},
};

use crate::error::StartError;

/// A port that is free for TCP is nearly always free for UDP, so a few draws are plenty.
const PORT_DRAWS: usize = 32;

/// Some port at `ip` that is free for both TCP and UDP.
pub fn free_port(ip: IpAddr) -> Result<u16, StartError> {
    Ok(free_sockets((ip, 0).into())?.first().map_or(0, SocketAddr::port))
}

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

/// Enlarges the receive buffers of this process's UDP sockets on `port`.
///
/// libp2p leaves them at the system's default and does not hand the sockets out. Several friends
/// who send at once overflow that, and every lost packet crosses an uplink again.
#[cfg(unix)]
#[allow(unsafe_code, reason = "the sockets can be found only by their descriptors")]
pub(crate) fn widen_receive_buffers(port: u16) {
    use rustix::net::{SocketType, getsockname, sockopt};
    let open = std::fs::read_dir("/dev/fd").into_iter().flatten().flatten();
    for number in open.filter_map(|entry| entry.file_name().to_str()?.parse::<u16>().ok()) {
        // SAFETY: should the descriptor be closed or reused meanwhile, the queries fail or look at
        // another socket; nothing is read, written or closed through it.
        let socket = unsafe { std::os::fd::BorrowedFd::borrow_raw(number.into()) };
        let address =
            getsockname(socket).ok().and_then(|address| SocketAddr::try_from(address).ok());
        if address.is_some_and(|address| address.port() == port)
            && sockopt::socket_type(socket) == Ok(SocketType::DGRAM)
        {
            // The system may grant less, which costs only speed.
            let _ = sockopt::set_socket_recv_buffer_size(
                socket,
                porch_core::limits::SOCKET_BUFFER_BYTES,
            );
        }
    }
}
