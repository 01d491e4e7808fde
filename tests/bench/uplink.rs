//! A home on a 20 Mbit/s uplink with a deep queue and a round trip of 40 ms: how long the laptop is
//! needed, against restic, and what the gateway then does to the line. Needs root.
#![allow(clippy::unwrap_used, clippy::panic, reason = "a benchmark fails by panicking")]

#[path = "../support/mod.rs"]
mod support;

use std::{
    path::Path,
    time::{Duration, Instant},
};

use support::{
    Home, World, files,
    lab::{Host, Lab, Nat, Site},
    wait_until,
};

const LINE_MBIT: u32 = 20;
const ROUND_TRIP_MILLIS: u32 = 40;
const BACKUP_BYTES: u64 = 200_000_000;
/// Lets the queue of the mode before drain, and the new rate settle.
const SETTLING: Duration = Duration::from_secs(5);
const WINDOW_SECONDS: u32 = 15;

fn main() {
    let tools = ["tc", "ping", "vde_switch", "wirefilter", "restic", "rclone"];
    let Some(lab) = Lab::new("the uplink benchmark", &tools) else { return };
    let world = World::new();
    let (site, far) = (lab.behind(Nat::Plain), [lab.public(), lab.public()]);
    lab.shape(&site, LINE_MBIT, ROUND_TRIP_MILLIS);
    let oak = world.home_on(&site.host, "oak", &[]);
    let friends =
        [world.home_on(&far[0].host, "elm", &[]), world.home_on(&far[1].host, "ash", &[])];
    oak.join(&friends[0]);
    friends[1].join(&friends[0]);
    oak.wait_online(2);
    let laptop = lab.on_lan(&site, 3);
    let (idle, _) = ping(&laptop, &far[0], 2);
    println!("ping on the idle line: {idle:.1} ms");

    let (device, photos) = (world.device_on(&laptop, &oak), world.path("photos"));
    files::noise(&photos.join("film.raw"), BACKUP_BYTES);
    let started = Instant::now();
    device.backup(&photos);
    let handed_over = started.elapsed().as_secs_f64();

    let modes = [
        ("default", "true", "unlimited"),
        ("network.back_off = false", "false", "unlimited"),
        ("network.upload = 8Mbit/s", "true", "8Mbit/s"),
    ];
    for (name, back_off, upload) in modes {
        oak.set("network.back_off", back_off);
        oak.set("network.upload", upload);
        std::thread::sleep(SETTLING);
        let count = || (sent_on_line(&site), friends.each_ref().map(received));
        let (before, (mean, high), after) =
            (count(), ping(&laptop, &far[0], WINDOW_SECONDS), count());
        let wire = mbit(before.0, after.0);
        let blocks: f64 = before.1.into_iter().zip(after.1).map(|(from, to)| mbit(from, to)).sum();
        println!(
            "{name}: blocks {blocks:.2} Mbit/s ({:.0}% of the line), {wire:.2} Mbit/s with headers; \
             ping {:+.0} ms on average, {:+.0} ms at the 95th percentile",
            100.0 * blocks / f64::from(LINE_MBIT),
            mean - idle,
            high - idle
        );
    }

    drop(oak);
    let uploaded = restic(&lab, &world, &laptop, &far[0], &photos);
    println!(
        "laptop needed for {} MB: Porch {handed_over:.1} s, restic {uploaded:.1} s, {:.0} times as long",
        BACKUP_BYTES / 1_000_000,
        uploaded / handed_over
    );
}

/// A count of bytes, and when it was read.
type Count = (u64, Instant);

fn mbit(from: Count, to: Count) -> f64 {
    (to.0 - from.0) as f64 * 8e-6 / (to.1 - from.1).as_secs_f64()
}

fn received(home: &Home) -> Count {
    let output = home.command(&["status", "--json"]).output().unwrap();
    let status: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    (status["traffic"]["received_bytes"].as_u64().unwrap(), Instant::now())
}

/// By the shaper's count. The device's own leaves out the headers of packets sent in a batch.
fn sent_on_line(site: &Site) -> Count {
    let shaper = site.edge.sh("tc -s -j qdisc show dev wan");
    let shaper: serde_json::Value = serde_json::from_str(&shaper).unwrap();
    (shaper[0]["bytes"].as_u64().unwrap(), Instant::now())
}

/// The mean and the 95th percentile, in milliseconds.
fn ping(from: &Host, to: &Site, seconds: u32) -> (f64, f64) {
    let output = from.sh(&format!("ping -n -i 0.05 -w {seconds} {}", to.public_ip()));
    let time = |line: &str| line.split_once("time=")?.1.strip_suffix(" ms")?.parse().ok();
    let mut times: Vec<f64> = output.lines().filter_map(time).collect();
    times.sort_by(f64::total_cmp);
    (times.iter().sum::<f64>() / times.len() as f64, times[times.len() * 95 / 100])
}

/// Seconds that restic takes to upload one copy to a REST server.
fn restic(lab: &Lab, world: &World, laptop: &Host, server: &Site, folder: &Path) -> f64 {
    let address = format!("{}:8000", server.public_ip());
    let mut rclone = server.host.command("rclone");
    lab.keep(rclone.args(["serve", "restic", "--addr", &address]).arg(world.path("repository")));
    wait_until("rclone", || server.host.sh("ss -ltn").contains(&address));
    let restic =
        format!("RESTIC_PASSWORD=bench NO_PROXY='*' restic --no-cache -r rest:http://{address}/");
    laptop.sh(&format!("{restic} init"));
    let started = Instant::now();
    laptop.sh(&format!("{restic} backup '{}'", folder.display()));
    started.elapsed().as_secs_f64()
}
