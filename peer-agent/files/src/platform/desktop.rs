//! The user's browser.

use std::{
    io,
    net::SocketAddr,
    process::{Command, Stdio},
};

/// Has the browser show `url`.
pub fn open_browser(url: &str) -> io::Result<()> {
    let (program, arguments): (_, &[&str]) = match std::env::consts::OS {
        "windows" => ("rundll32", &["url.dll,FileProtocolHandler"]),
        "macos" => ("/usr/bin/open", &[]),
        _ => ("xdg-open", &[]),
    };
    let mut command = Command::new(program);
    command
        .args(arguments)
        .arg(url)
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(Stdio::null());
    let mut child = command.spawn()?;
    // It may last as long as the browser does.
    std::thread::spawn(move || child.wait());
    Ok(())
}

/// Whether the connection from `peer` to `own`, both on loopback, is known to be another user's.
/// Only Linux tells, and only there does a browser's command line stay in view of other users.
pub fn is_another_users(peer: SocketAddr, own: SocketAddr) -> bool {
    user_of(peer, own).is_some_and(|user| user != super::own_ids().0)
}

/// Whether it is known to be this user's.
pub fn is_this_users(peer: SocketAddr, own: SocketAddr) -> bool {
    user_of(peer, own) == Some(super::own_ids().0)
}

fn user_of(peer: SocketAddr, own: SocketAddr) -> Option<u32> {
    let owners = |table| {
        owners_in(&std::fs::read_to_string(table).unwrap_or_default(), peer.port(), own.port())
    };
    let owners = ["/proc/net/tcp", "/proc/net/tcp6"].map(owners).concat();
    // Another user can call from the same port of another loopback address.
    owners.iter().copied().find(|it| *it != super::own_ids().0).or(owners.first().copied())
}

/// The users of the sockets between these two ports. One that is closed has none.
fn owners_in(table: &str, local: u16, remote: u16) -> Vec<u32> {
    let port = |address: &str| u16::from_str_radix(address.rsplit(':').next()?, 16).ok();
    let owners =
        table.lines().filter_map(|line| match line.split_whitespace().collect::<Vec<_>>()[..] {
            [_, from, to, _, _, _, _, user, _, inode, ..]
                if inode != "0" && [from, to].map(port) == [local, remote].map(Some) =>
            {
                user.parse().ok()
            }
            _ => None,
        });
    owners.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_connection_belongs_to_the_user_of_its_calling_end() {
        let table = "sl local_address rem_address st tx_queue rx_queue tr tm->when retrnsmt uid\n\
            0: 0100007F:1F90 0100007F:C350 01 00000000:00000000 00:00000000 00000000 1000 0 11\n\
            1: 0100007F:C350 0100007F:1F90 01 00000000:00000000 00:00000000 00000000 1001 0 12\n";
        assert_eq!(owners_in(table, 50_000, 8080), [1001]);
        assert!(owners_in(table, 50_001, 8080).is_empty());
    }
}
