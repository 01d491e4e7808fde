//! A laptop in a hotel with a 20 Mbit/s uplink and a round trip of 40 ms: how much of that line a
//! backup uses directly and through a member, and how well the caps hold. Needs root.
#![allow(clippy::unwrap_used, clippy::panic, reason = "a benchmark fails by panicking")]

#[path = "../support/mod.rs"]
mod support;

use std::time::Instant;

use support::{
    World, files,
    lab::{Lab, Nat},
};

const LINE_MBIT: u32 = 20;
const ROUND_TRIP_MILLIS: u32 = 40;
const BACKUP_BYTES: u64 = 50_000_000;

fn main() {
    let Some(lab) = Lab::new("the away benchmark", &["tc", "vde_switch", "wirefilter"]) else {
        return;
    };
    let (world, hotel) = (World::new(), lab.behind(Nat::Random));
    hotel.block_udp();
    lab.shape(&hotel, LINE_MBIT, ROUND_TRIP_MILLIS);
    let (public, hidden) = (lab.public(), lab.behind(Nat::Random));
    // With no room at either, nothing is scattered meanwhile.
    let settings = [("network.away_devices", "true"), ("storage.keep", "0")];
    let ash = world.home_on(&public.host, "ash", &settings);
    let oak = world.home_on(&hidden.host, "oak", &settings);
    oak.join(&ash);
    oak.wait("a relay", |status| status["away_devices"]["through"][0] == "ash");
    let [direct, relayed] = [(&public, &ash), (&hidden, &oak)].map(|(site, home)| {
        let moved = world.unpaired_on(&hotel.host);
        let mut device = world.device_on(&site.host, home);
        device.program.wrapper = moved.program.wrapper;
        device
    });

    for (name, device, cap, relay) in [
        ("directly", &direct, "unlimited", "unlimited"),
        ("through a member", &relayed, "unlimited", "unlimited"),
        ("network.away_upload = 8Mbit/s", &direct, "8Mbit/s", "unlimited"),
        ("network.relay = 8Mbit/s", &relayed, "unlimited", "8Mbit/s"),
    ] {
        device.json(&["config", "set", "network.away_upload", cap]);
        ash.set("network.relay", relay);
        let photos = world.path("photos");
        files::noise(&photos.join("film.raw"), BACKUP_BYTES);
        let started = Instant::now();
        device.backup(&photos);
        let seconds = started.elapsed().as_secs_f64();
        println!(
            "{name}: {seconds:.1} s, {:.1} Mbit/s of files",
            BACKUP_BYTES as f64 * 8e-6 / seconds
        );
    }
}
