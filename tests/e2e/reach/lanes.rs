//! Blocks on TCP connections of their own, as on a fast line.

use super::{NO_UPNP, hidden_friend};
use crate::support::{
    World,
    files::{self, MIB},
    lab::{Lab, Nat, Site},
    wait_until,
};

/// Makes any line a fast one.
const EAGER: (&str, &str) = ("network.tcp_above", "10kB/s");

/// Starts counting the TCP bytes that pass a site's line, and gives a way to read them. It leaves
/// out libp2p's own connection, which joins the two listening ports and may win a race with QUIC.
fn count_tcp(site: &Site) -> impl Fn() -> u64 {
    site.edge.sh("nft 'add table ip tally; add counter ip tally bytes_seen
        add chain ip tally in { type filter hook prerouting priority 0; }
        add rule ip tally in tcp sport 7400 tcp dport 7400 accept
        add rule ip tally in iifname wan ip protocol tcp counter name bytes_seen
        add chain ip tally out { type filter hook postrouting priority 0; }
        add rule ip tally out tcp sport 7400 tcp dport 7400 accept
        add rule ip tally out oifname wan ip protocol tcp counter name bytes_seen'");
    || {
        let listed = site.edge.sh("nft list counter ip tally bytes_seen");
        listed.rsplit(" bytes ").next().unwrap().split_whitespace().next().unwrap().parse().unwrap()
    }
}

#[test]
fn blocks_take_lanes_both_ways_and_do_without_where_tcp_does_not_get_through() {
    let Some(lab) = Lab::new("lanes between homes", &[]) else { return };
    let world = World::new();
    let (public, near) = (lab.public(), lab.behind(Nat::Plain));
    let ash = world.home_on(&public.host, "ash", &[NO_UPNP, EAGER]);
    let oak = hidden_friend(&world, &near, "oak", &ash);
    oak.set(EAGER.0, EAGER.1);
    let (laptop, tcp_bytes) = (world.device_on(&near.host, &oak), count_tcp(&near));
    let photos = || files::photos(world.path("photos"), 2 * MIB);

    // The first blocks show how fast the line is.
    wait_until("a block on a lane", || {
        laptop.backup_safely(&photos());
        tcp_bytes() > MIB
    });
    let last = photos();
    let snapshot = laptop.backup_safely(&last);
    oak.wait_drained();
    let before = tcp_bytes();
    laptop.assert_restores(&snapshot, &last);
    assert!(tcp_bytes() > before + MIB);

    // The router of oak lets no TCP in, so the lanes of ash fail.
    let (other, before) = (world.device_on(&public.host, &ash), tcp_bytes());
    for folder in [photos(), photos(), photos()] {
        other.assert_restores(&other.backup_safely(&folder), &folder);
    }
    assert!(tcp_bytes() < before + MIB);

    oak.set(EAGER.0, "unlimited");
    let before = tcp_bytes();
    laptop.backup_safely(&photos());
    assert!(tcp_bytes() < before + MIB);
}
