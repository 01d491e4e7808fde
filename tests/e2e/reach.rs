//! Homes behind routers, in network namespaces.
#![cfg(target_os = "linux")]

mod ipv6;
mod lanes;
mod outside;
mod renumbering;
mod routers;

use serde_json::Value;

use crate::support::{
    Home, World,
    files::{self, MIB},
    lab::{Lab, Nat, Site},
    wait_for, wait_until,
};

/// Spares `invite` and `doctor` the search for a router that offers nothing.
const NO_UPNP: (&str, &str) = ("network.upnp", "false");

fn way(doctor: &Value, friend: &str) -> Value {
    Home::named(&doctor["homes"], friend)
}

fn received(home: &Home) -> u64 {
    home.status()["traffic"]["received_bytes"].as_u64().unwrap()
}

fn warnings(status: &Value) -> String {
    status["warnings"].to_string()
}

/// A home on `site` in the circle of `inviter`, with a place at a relay.
fn hidden_friend(world: &World, site: &Site, name: &str, inviter: &Home) -> Home {
    let home = world.home_on(&site.host, name, &[NO_UPNP]);
    home.join(inviter);
    wait_for_relay(&home);
    home
}

/// Has the gateways meet now, so that one is not merely believed to be online.
fn wait_for_way(home: &Home, friend: &str) -> Value {
    wait_for("a way to a friend", || {
        Some(way(&home.json(&["doctor"]), friend)["route"].take()).filter(Value::is_string)
    })
}

fn wait_for_relay(home: &Home) {
    wait_until("a relay", || home.address().contains("p2p-circuit"));
}

#[test]
fn homes_behind_nat_punch_through_and_invite_and_recover_by_relay() {
    let Some(lab) = Lab::new("NAT to NAT", &[]) else { return };
    let world = World::new();
    let (public, near, far) = (lab.public(), lab.behind(Nat::Plain), lab.behind(Nat::Plain));
    let ash = world.home_on(&public.host, "ash", &[]);
    let elm = world.home_on(&far.host, "elm", &[]);
    let mut oak = world.home_on(&near.host, "oak", &[]);
    elm.join(&ash);
    let code = elm.code("invite");
    assert!(code.len() < 210, "{code}");
    assert!(oak.run(&["join", &code]).ok().stdout.contains("ash was not invited by elm"));
    oak.run(&["accept", "home"]).ok();
    [&ash, &elm, &oak].iter().for_each(|home| home.wait_online(2));

    let photos = files::photos(world.path("photos"), 6 * MIB);
    let snapshot = world.device_on(&near.host, &oak).backup_safely(&photos);
    assert_eq!(oak.status()["coding"]["n"], 2);
    let doctor = oak.json(&["doctor"]);
    assert_eq!((&doctor["reachable"], &doctor["relays"][0]), (&"relayed".into(), &"ash".into()));
    assert_eq!(way(&doctor, "elm")["route"], "direct", "{doctor}");
    let doctor = ash.json(&["doctor"]);
    assert_eq!(doctor["reachable"], "direct");
    assert_eq!(way(&doctor, "oak")["route"], "direct", "{doctor}");

    oak.destroy();
    let elsewhere = lab.behind(Nat::Random);
    let (spare, to) = (world.unpaired_on(&elsewhere.host), world.path("rescued"));
    let rescue = ["rescue", "--from", &elm.address(), "--to", to.to_str().unwrap()];
    let rescued = spare.with_env("PORCH_PHRASE", &oak.phrase).run(&rescue).ok();
    assert!(rescued.stderr.contains("from ash and elm"), "{rescued:?}");
    files::assert_same(&photos, &to.join(photos.strip_prefix("/").unwrap()));

    let mut new = world.vacant_on(&elsewhere.host, "oak");
    new.recover(&oak.phrase, &elm).ok();
    new.start();
    new.wait("the recovery", |status| status["recovering"] == false);
    world.device_on(&elsewhere.host, &new).assert_restores(&snapshot, &photos);
}

#[test]
fn a_backup_between_random_nats_outlives_a_crash_of_its_relay() {
    let Some(lab) = Lab::new("random NAT", &[]) else { return };
    let world = World::new();
    let (server, near, far) = (lab.public(), lab.behind(Nat::Random), lab.behind(Nat::Random));
    let settings = [("network.relay_only", "true"), ("network.relay", "100kB/s")];
    let mut relay = world.home_on(&server.host, "relay", &settings);
    let [oak, elm] = [(&near, "oak"), (&far, "elm")].map(|(site, name)| {
        let home = world.home_on(&site.host, name, &[]);
        home.join(&relay);
        wait_for_relay(&home);
        home
    });
    oak.wait_online(2);
    let open =
        server.host.sh("ss -Hlntu 'sport < :32768' | grep -v -e 127.0.0.1: -e :7400 || true");
    assert_eq!(open, "", "a relay opens only listen.wan");

    let (laptop, photos) =
        (world.device_on(&near.host, &oak), files::photos(world.path("p"), 12 * MIB));
    let snapshot = laptop.backup(&photos);
    wait_until("a block to be under way", || received(&elm) > 200_000);
    assert_eq!(oak.friend("elm")["route"], "relayed");
    relay.kill();
    assert!(received(&elm) < 12 * MIB);
    relay.set("network.relay", "unlimited");
    relay.start();
    oak.wait_whole();
    laptop.assert_restores(&snapshot, &photos);
    assert_eq!(oak.friend("elm")["route"], "relayed");
    assert_eq!(relay.status()["held"]["on_gateway_bytes"], 0);
}

#[test]
fn a_backup_outlives_new_addresses_of_its_holders() {
    let Some(lab) = Lab::new("address change", &[]) else { return };
    let world = World::new();
    let (own, mut public, mut private) = (lab.public(), lab.public(), lab.behind(Nat::Plain));
    let oak = world.home_on(&own.host, "oak", &[("network.upload", "200kB/s")]);
    let holders = [(&public, "ash"), (&private, "elm")].map(|(site, name)| {
        let home = world.home_on(&site.host, name, &[]);
        home.join(&oak);
        home
    });
    oak.wait_online(2);
    let (laptop, photos) =
        (world.device_on(&own.host, &oak), files::photos(world.path("p"), 12 * MIB));
    let snapshot = laptop.backup(&photos);
    wait_until("blocks to be under way", || holders.iter().all(|home| received(home) > 200_000));
    public.renumber();
    private.renumber();
    assert!(holders.iter().all(|home| received(home) < 12 * MIB));
    oak.set("network.upload", "unlimited");
    oak.wait_whole();
    assert!(holders[0].address().contains(&format!("/{}/", public.public_ip())));
    assert!(holders.iter().all(|home| oak.friend(&home.name)["bytes"].as_u64() > Some(12 * MIB)));
    laptop.assert_restores(&snapshot, &photos);
}

#[test]
fn where_udp_is_blocked_blocks_go_over_tcp() {
    let Some(lab) = Lab::new("UDP blocked", &[]) else { return };
    let world = World::new();
    let (public, strict) = (lab.public(), lab.behind(Nat::Plain));
    strict.block_udp();
    let [ash, oak] = [(&public, "ash"), (&strict, "oak")]
        .map(|(site, name)| world.home_on(&site.host, name, &[]));
    oak.join(&ash);
    for (site, home) in [(&strict, &oak), (&public, &ash)] {
        home.wait_online(1);
        world.device_on(&site.host, home).backup_safely(&files::photos(world.path("p"), 4 * MIB));
    }
    assert_eq!(way(&ash.json(&["doctor"]), "oak")["over_tcp"], true);
}

#[test]
fn two_homes_behind_nat_are_told_what_to_do_and_meet_by_upnp() {
    let Some(lab) = Lab::new("UPnP", &["miniupnpd"]) else { return };
    let world = World::new();
    let (near, far) = (lab.behind(Nat::Random), lab.behind(Nat::Random));
    let mut oak = world.home_on(&near.host, "oak", &[NO_UPNP]);
    let elm = world.home_on(&far.host, "elm", &[NO_UPNP]);
    let invitation = oak.json(&["invite"]);
    assert!(invitation["warning"].as_str().unwrap().contains("cannot be reached"));
    elm.run(&["join", invitation["code"].as_str().unwrap()]).fails_with("cannot reach");
    let advice = oak.run(&["doctor"]).ok().stdout;
    assert!(advice.contains("forward UDP and TCP port 7400 to 192.168.1.2"), "{advice}");

    lab.offer_upnp(&near);
    oak.stop();
    oak.set("network.upnp", "true");
    oak.start();
    elm.join(&oak);
    let doctor = oak.json(&["doctor"]);
    assert_eq!((&doctor["reachable"], &doctor["upnp"]), (&"direct".into(), &"mapped".into()));
    world.device_on(&far.host, &elm).backup_safely(&files::photos(world.path("p"), MIB));
}

#[test]
fn homes_with_only_ipv6_meet() {
    let Some(lab) = Lab::new("IPv6", &[]) else { return };
    let world = World::new();
    let [oak, elm] = ["oak", "elm"].map(|name| {
        let site = lab.public();
        site.host.sh(&format!(
            "ip -4 addr flush wan; ip addr add 2001:db8::{}/64 dev wan nodad",
            site.number
        ));
        world.home_on(&site.host, name, &[])
    });
    elm.join(&oak);
    wait_until("a relay, which adds no way in", || elm.address_line().contains("p2p-circuit"));
    let doctor = elm.json(&["doctor"]);
    assert_eq!(
        (&doctor["reachable"], &doctor["seen_as"]),
        (&"direct".into(), &"2001:db8::2".into())
    );
}

#[test]
fn a_device_finds_its_gateway_again_by_mdns() {
    let Some(lab) = Lab::new("mDNS", &[]) else { return };
    let world = World::new();
    let site = lab.behind(Nat::Plain);
    let oak = world.home_on(&site.host, "oak", &[]);
    let laptop = world.device_on(&lab.on_lan(&site, 3), &oak);
    site.host.sh("ip -4 addr flush eth; ip addr add 192.168.1.77/24 dev eth");
    wait_for("the device to find its gateway", || {
        laptop.run(&["status"]).code.filter(|code| *code == 0)
    });
    laptop.backup(&files::photos(world.path("p"), MIB));
}

#[test]
fn a_device_finds_its_recovered_gateway_by_mdns() {
    let Some(lab) = Lab::new("mDNS after a fire", &[]) else { return };
    let world = World::new();
    let site = lab.behind(Nat::Plain);
    let elm = world.home_on(&lab.public().host, "elm", &[]);
    let mut oak = world.home_on(&site.host, "oak", &[]);
    oak.join(&elm);
    let laptop = world.device_on(&lab.on_lan(&site, 3), &oak);
    laptop.backup_safely(&files::photos(world.path("p"), 1000));
    oak.destroy();

    let mut new = world.vacant_on(&lab.on_lan(&site, 4), "oak");
    new.set("listen.lan", "0.0.0.0:7555");
    new.recover(&oak.phrase, &elm).ok();
    new.start();
    new.run(&["confirm", "laptop"]).ok();
    wait_until("the device to find it", || laptop.run(&["status"]).code == Some(0));
    assert_eq!(laptop.states(), ["safe"]);
}

#[test]
fn a_home_whose_first_connection_was_over_tcp_still_punches_holes() {
    let Some(lab) = Lab::new("TCP first", &[]) else { return };
    let world = World::new();
    let (public, near) = (lab.public(), lab.behind(Nat::Plain));
    let ash = world.home_on(&public.host, "ash", &[]);
    // As when QUIC's first packets are lost, and TCP wins the race to the relay.
    near.block_udp();
    let oak = hidden_friend(&world, &near, "oak", &ash);
    near.edge.sh("nft delete table inet strict");
    let elm = hidden_friend(&world, &lab.behind(Nat::Plain), "elm", &ash);
    elm.wait_online(2);
    wait_until("a punched hole", || wait_for_way(&elm, "oak") == "direct");
    drop(oak);
}

#[test]
fn doctor_punches_anew_where_homes_met_before_udp_got_through() {
    let Some(lab) = Lab::new("punch anew", &[]) else { return };
    let world = World::new();
    let (public, near) = (lab.public(), lab.behind(Nat::Plain));
    let ash = world.home_on(&public.host, "ash", &[]);
    let _elm = hidden_friend(&world, &lab.behind(Nat::Plain), "elm", &ash);
    near.block_udp();
    let oak = hidden_friend(&world, &near, "oak", &ash);
    assert_eq!(wait_for_way(&oak, "elm"), "relayed");
    near.edge.sh("nft delete table inet strict");
    assert_eq!(wait_for_way(&oak, "elm"), "direct");
}
