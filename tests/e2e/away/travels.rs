//! A laptop on its travels, in network namespaces.

use std::{
    io::Write,
    process::Stdio,
    time::{Duration, Instant},
};

use serde_json::{Value, json};

use crate::support::{
    Daemon, Device, Home, World,
    files::{self, MIB},
    lab::{Lab, Nat, Site},
    wait_until,
};

const ALLOWED: (&str, &str) = ("network.away_devices", "true");
const NO_UPNP: (&str, &str) = ("network.upnp", "false");

fn hotel(lab: &Lab) -> Site {
    let hotel = lab.behind(Nat::Random);
    hotel.block_udp();
    hotel
}

/// The home `oak`, which nobody can dial, and the member `ash`, which relays for it.
fn hidden_home(lab: &Lab, world: &World, relay: &str) -> (Site, Home, Home) {
    let site = lab.behind(Nat::Random);
    let ash = world.home_on(&lab.public().host, "ash", &[NO_UPNP, ("network.relay", relay)]);
    let oak = world.home_on(&site.host, "oak", &[NO_UPNP, ALLOWED]);
    oak.join(&ash);
    wait_for_ways(&oak, false, &["ash"]);
    (site, oak, ash)
}

fn wait_for_ways(home: &Home, direct: bool, through: &[&str]) {
    let ways = json!({ "direct": direct, "through": through });
    home.wait("the ways in", |status| status["away_devices"] == ways);
}

fn way(laptop: &Device) -> Value {
    laptop.json(&["status"])["connection"].clone()
}

/// The least time that `bytes` take at `rate`. No machine is too slow to pass a test of this.
fn least(bytes: u64, rate: u64) -> Duration {
    Duration::from_secs_f64(bytes as f64 / rate as f64)
}

#[test]
fn from_a_hotel_a_laptop_backs_up_through_its_homes_one_forwarded_port() {
    let Some(lab) = Lab::new("away, directly", &["miniupnpd"]) else { return };
    let world = World::new();
    let (site, hotel) = (lab.behind(Nat::Random), hotel(&lab));
    lab.offer_upnp(&site);
    let oak = world.home_on(&site.host, "oak", &[]);
    let elm = world.home_on(&lab.behind(Nat::Random).host, "elm", &[NO_UPNP]);
    elm.join(&oak);
    let host = lab.on_lan(&site, 3);
    let laptop = world.device_on(&host, &oak);

    host.move_to(&hotel, 10);
    laptop.run(&["status"]).fails_with("its owner turns on network.away_devices");
    host.move_to(&site, 11);
    oak.set(ALLOWED.0, ALLOWED.1);
    wait_for_ways(&oak, true, &[]);
    laptop.json(&["config", "set", "network.away_upload", "400kB/s"]);
    laptop.json(&["lend", "1GB"]);
    assert_eq!(way(&laptop), "lan");

    host.move_to(&hotel, 12);
    let agent = laptop.spawn(&["run"]);
    let (photos, started) = (files::photos(world.path("photos"), 3 * MIB), Instant::now());
    let backup = laptop.spawn(&["backup", "--json", photos.to_str().unwrap()]);
    oak.wait("the laptop", |status| status["devices"][0]["away"] == json!({ "through": null }));
    let snapshot = backup.finish().ok().json()["snapshot"].as_str().unwrap().to_owned();
    assert!(started.elapsed() > least(3 * MIB, 400_000));
    oak.wait_whole();
    oak.wait_drained();
    laptop.assert_restores(&snapshot, &photos);
    let status = laptop.run(&["status"]).ok().stdout;
    for words in ["from away, directly", "This computer is safe", "Lending waits"] {
        assert!(status.contains(words), "{status}");
    }
    assert!(!agent.log().contains("Lending"), "{}", agent.log());

    oak.set(ALLOWED.0, "false");
    laptop.run(&["status"]).fails_with("takes devices only at home");
    host.move_to(&site, 13);
    wait_until("lending at home", || agent.log().contains("Lending"));
    assert_eq!(way(&laptop), "lan");
}

#[test]
fn a_member_relays_within_its_limit_until_the_laptop_is_revoked() {
    let Some(lab) = Lab::new("away, relayed", &[]) else { return };
    let world = World::new();
    let ((site, oak, _ash), hotel) = (hidden_home(&lab, &world, "300kB/s"), hotel(&lab));
    let host = lab.on_lan(&site, 3);
    let laptop = world.device_on(&host, &oak);
    host.move_to(&hotel, 10);

    let (photos, started) = (files::photos(world.path("photos"), 3 * MIB), Instant::now());
    let snapshot = laptop.backup(&photos);
    assert!(started.elapsed() > least(3 * MIB, 300_000));
    oak.wait_whole();
    let started = Instant::now();
    laptop.assert_restores(&snapshot, &photos);
    assert!(started.elapsed() > least(3 * MIB, 300_000));
    let status = laptop.json(&["status"]);
    assert_eq!((&status["connection"], &status["through"]), (&"relayed".into(), &"ash".into()));
    assert!(status["last_safe_backup"].is_u64(), "{status}");

    let (more, before) = (files::photos(world.path("more"), 30 * MIB), hotel.wan_bytes());
    let backup = laptop.spawn(&["backup", more.to_str().unwrap()]);
    wait_until("the backup to be under way", || hotel.wan_bytes() > before + MIB);
    assert!(oak.run(&["status"]).ok().stdout.contains("from away, through ash"));
    oak.run(&["revoke", "laptop"]).ok();
    backup.finish().fails_with("was revoked");
    assert!(hotel.wan_bytes() < before + 30 * MIB);
}

#[test]
fn one_backup_goes_from_home_to_a_hotel_to_a_cafe_and_home_again() {
    let Some(lab) = Lab::new("away, moving", &[]) else { return };
    let world = World::new();
    let (site, oak, _ash) = hidden_home(&lab, &world, "unlimited");
    let (hotel, cafe, host) = (hotel(&lab), lab.behind(Nat::Plain), lab.on_lan(&site, 3));
    let laptop = world.device_on(&host, &oak);
    laptop.json(&["config", "set", "network.away_upload", "100kB/s"]);
    let film = world.path("film");
    files::noise(&film, 60 * MIB);
    let bytes = std::fs::read(&film).unwrap();

    // Through a pipe, the test decides how far the backup gets at home.
    let (reader, mut writer) = std::io::pipe().unwrap();
    let mut command = laptop.command(&["backup", "--stdin", "film"]);
    command.stdin(Stdio::from(reader));
    let backup = Daemon::start(command);
    let (first, rest) = bytes.split_at(bytes.len() / 2);
    writer.write_all(first).unwrap();
    wait_until("a pack on the LAN", || host.traffic("eth").0 > 10 * MIB);
    host.move_to(&hotel, 10);
    std::thread::scope(|scope| {
        scope.spawn(move || writer.write_all(rest).unwrap());
        wait_until("bytes from the hotel", || hotel.wan_bytes() > MIB / 2);
        host.move_to(&cafe, 11);
        wait_until("bytes from the cafe", || cafe.wan_bytes() > MIB / 2);

        // With the LAN's port shut at first, the backup is at home and yet in a tunnel that works.
        site.host.sh("nft 'add table inet shut
            add chain inet shut in { type filter hook input priority 0; }
            add rule inet shut in udp dport 7401 drop'");
        host.move_to(&site, 12);
        wait_until("bytes from home", || host.traffic("eth").0 > MIB / 2);
        site.host.sh("nft delete table inet shut");
        backup.finish().ok();
    });
    let out = world.path("out");
    laptop.json(&["restore", "latest", "--to", out.to_str().unwrap()]);
    assert!(std::fs::read(out.join("film")).unwrap() == bytes);
}

#[test]
fn a_laptop_that_stays_away_follows_new_addresses_of_its_home_and_of_a_member() {
    let Some(lab) = Lab::new("away, renumbered", &[]) else { return };
    let world = World::new();
    let (mut own, mut theirs, campus) = (lab.public(), lab.public(), lab.behind(Nat::Plain));
    let mut oak = world.home_on(&own.host, "oak", &[NO_UPNP]);
    let ash = world.home_on(&theirs.host, "ash", &[NO_UPNP]);
    ash.join(&oak);
    let laptop = world.device_on(&campus.host, &oak);
    campus.edge.sh("nft 'add table inet far
        add chain inet far out { type filter hook forward priority 0; }
        add rule inet far out udp dport 7401 drop'");

    // It left before its owner thought of it, so it has to be told one address.
    oak.set(ALLOWED.0, ALLOWED.1);
    wait_for_ways(&oak, true, &["ash"]);
    laptop.json(&["config", "set", "network.away_address", &oak.address()]);
    assert_eq!(way(&laptop), "direct");
    laptop.json(&["config", "unset", "network.away_address"]);

    let knows = |site: &Site| {
        laptop.run(&["status"]);
        let routes = std::fs::read_to_string(laptop.state.join("routes.json")).unwrap();
        routes.contains(&format!("\"{}:7400", site.public_ip()))
    };
    theirs.renumber();
    wait_until("the member's new address", || knows(&theirs));
    own.renumber();
    wait_until("the home's new address", || knows(&own));
    assert_eq!(way(&laptop), "direct");
    laptop.backup_safely(&files::photos(world.path("photos"), MIB));

    oak.stop();
    let failed = laptop.run(&["status"]).fails_with("ash: it cannot reach the home's gateway");
    assert!(failed.stderr.contains("network.away_address"), "{failed:?}");
    // The member is off too, and a restart does not make the gateway forget it.
    drop(ash);
    oak.start();
    assert_eq!(oak.status()["away_devices"]["through"], json!(["ash"]));
}

#[test]
fn the_agent_backs_up_from_away_over_the_slowest_relay() {
    let Some(lab) = Lab::new("away, slowly", &[]) else { return };
    let world = World::new();
    let (site, oak, _ash) = hidden_home(&lab, &world, "10kB/s");
    let host = lab.on_lan(&site, 3);
    let laptop = world.device_on(&host, &oak);
    let photos = files::photos(world.path("photos"), 200_000);
    laptop.json(&["config", "set", "backup.folders", photos.to_str().unwrap()]);
    host.move_to(&hotel(&lab), 10);
    let agent = laptop.spawn(&["run"]);
    wait_until("the backup", || agent.log().contains("is on the gateway"));
    host.move_to(&site, 11);
    laptop.assert_restores("latest", &photos);
}
