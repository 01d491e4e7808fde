//! IPv6 as homes have it: beside IPv4, behind a firewall, and with temporary addresses.

use serde_json::json;

use super::{NO_UPNP, hidden_friend};
use crate::support::{
    World,
    lab::{Lab, Nat, Site},
    wait_until,
};

fn take_temporary_address(site: &Site) {
    site.host.sh(&format!(
        "cd /proc/sys/net/ipv6/conf/eth; echo 2 > use_tempaddr; echo 0 > accept_dad
        ip addr del {0}/64 dev eth; ip addr add {0}/64 dev eth nodad mngtmpaddr",
        site.ipv6()
    ));
    wait_until("a temporary address", || {
        !site.host.sh("ip -6 addr show temporary -tentative").is_empty()
    });
}

#[test]
fn filtered_ipv6_makes_no_relay_and_the_address_line_serves_a_recovery() {
    let Some(lab) = Lab::new("filtered IPv6", &[]) else { return };
    let world = World::new();
    let sites = [(); 3].map(|()| lab.behind(Nat::Plain).with_ipv6());
    sites[0].play_upnp(Default::default());
    take_temporary_address(&sites[1]);
    let oak = world.home_on(&sites[0].host, "oak", &[]);
    let alone = world.home_on(&sites[1].host, "alone", &[NO_UPNP]);
    assert!(alone.address().starts_with(&format!("/ip6/{}/", sites[1].ipv6())));
    assert!(alone.json(&["invite"])["warning"].is_string());
    drop(alone);

    let elm = hidden_friend(&world, &sites[1], "elm", &oak);
    let mut fir = hidden_friend(&world, &sites[2], "fir", &oak);
    [&oak, &elm, &fir].iter().for_each(|home| home.wait_online(2));
    let verdicts = [&oak, &elm].map(|home| {
        let doctor = home.json(&["doctor"]);
        ["reachable", "ipv4", "ipv6", "relays"].map(|key| doctor[key].clone())
    });
    let expected = json!([
        ["direct", "reachable", "unreachable", []],
        ["relayed", "unreachable", "unreachable", ["oak"]]
    ]);
    assert_eq!(json!(verdicts), expected);

    fir.destroy();
    for friend in [&oak, &elm] {
        let new = world.vacant_on(&lab.behind(Nat::Plain).with_ipv6().host, "fir");
        new.with_env("PORCH_PHRASE", &fir.phrase)
            .run(&["recover", "--from", &friend.address_line()])
            .ok();
    }
}

#[test]
fn a_router_opens_its_ipv6_firewall_and_the_address_line_has_both_families() {
    let Some(lab) = Lab::new("pinholes", &["miniupnpd"]) else { return };
    let world = World::new();
    let ash = world.home_on(&lab.public().with_ipv6().host, "ash", &[]);
    let only_ipv6 = lab.public().with_ipv6();
    only_ipv6.host.sh("ip -4 addr flush wan");
    for protocol in ["pcp", "upnp"] {
        let site = lab.behind(Nat::Random).with_ipv6();
        if protocol == "pcp" {
            take_temporary_address(&site);
            lab.offer_pcp(&site);
        } else {
            lab.offer_upnp(&site);
            // miniupnpd answers PCP over IPv6 whatever its settings say.
            site.edge.sh("nft add rule inet home input udp dport 5351 reject");
        }
        let oak = world.home_on(&site.host, protocol, &[]);
        oak.join(&ash);
        wait_until("a pinhole", || oak.json(&["doctor"])["pinhole"] == protocol);
        let doctor = oak.json(&["doctor"]);
        assert_eq!(
            json!([doctor["ipv4"], doctor["ipv6"]]),
            json!(["reachable", "reachable"]),
            "{doctor}"
        );
        assert!(oak.address().contains(&site.public_ip()));

        let new = world.vacant_on(&only_ipv6.host, "ash");
        new.with_env("PORCH_PHRASE", &ash.phrase)
            .run(&["recover", "--from", &oak.address_line()])
            .ok();
    }
}
