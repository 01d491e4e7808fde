//! The main job at full size, and the traffic of repairs.
//!
//! `cargo bench --bench circle -- [flow [MiB] | repair [MiB [K N]]]`
//!
//! `flow` also runs `restic-newest` with `rclone`, and PyPI's `tahoe-lafs`, if they are on the PATH.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "fails by panicking")]

mod beside;
#[path = "../support/mod.rs"]
mod support;

use std::{
    fs::{self, File},
    io,
    path::Path,
    time::{Duration, Instant},
};

use beside::{cpu_seconds, restic::Rest, tahoe};
use support::{
    Home, World,
    files::{self, MIB},
    restic::find_program,
};

fn main() {
    let args: Vec<String> = std::env::args().skip(1).filter(|arg| !arg.starts_with("--")).collect();
    let size = |default: u64| args.get(1).map_or(default, |mib| mib.parse().unwrap()) * MIB;
    beside::on_own_network();
    if args.first().is_none_or(|what| what == "flow") {
        flow(size(512));
    }
    if args.first().is_none_or(|what| what == "repair") {
        match args.get(2..) {
            Some([k, n]) => repair(k.parse().unwrap(), n.parse().unwrap(), size(0)),
            _ => [(4, 8, 1536), (16, 32, 768)]
                .into_iter()
                .for_each(|(k, n, mib)| repair(k, n, size(mib))),
        }
    }
}

fn flow(len: u64) {
    let world = World::new();
    let (oak, friends) = world.circle(8);
    let (laptop, photos) = (world.device(&oak, "laptop"), world.path("photos"));
    (0..8).for_each(|at| files::noise(&photos.join(format!("{at}.raw")), len / 8));
    let memory =
        |home: &Home, field: &str| home.daemon.as_ref().unwrap().memory(field) as f64 / 1e6;
    let idle_before = memory(&oak, "VmRSS");
    rustix::fs::sync();

    let started = Instant::now();
    copy_and_sync(&photos, &world.path("copy"));
    let copied = started.elapsed();
    println!("{} MiB at 4-of-8; nine gateways and a laptop on one machine\n", len / MIB);
    let report = |what: &str, took: Duration| {
        let (seconds, ratio) = (took.as_secs_f64(), took.as_secs_f64() / copied.as_secs_f64());
        println!(
            "{what:<18}{seconds:6.1} s {:5.0} MB/s {ratio:5.1} x the copy",
            len as f64 / 1e6 / seconds
        );
    };
    report("plain copy, synced", copied);

    let cpu = || cpu_seconds(oak.daemon.as_ref().unwrap());
    let (started, cpu_before) = (Instant::now(), cpu());
    let snapshot = laptop.backup(&photos);
    report("on the gateway", started.elapsed());
    oak.wait_whole();
    let (safe, owner_cpu) = (started.elapsed(), cpu() - cpu_before);
    report("safe", safe);
    oak.wait_drained();
    rustix::fs::sync();

    let started = Instant::now();
    let (restore, landed) = laptop.start_restore(&snapshot, &photos, &[]);
    restore.finish().ok();
    let restored = started.elapsed();
    report("restored", restored);
    files::assert_same(&photos, &landed);

    let holder_peak = friends.iter().map(|friend| memory(friend, "VmHWM")).fold(0.0, f64::max);
    println!(
        "\ngateway memory: peak {:.0} MB (holders {holder_peak:.0} MB)",
        memory(&oak, "VmHWM")
    );
    std::thread::sleep(Duration::from_secs(20));
    let (resident, code) = (memory(&oak, "VmRSS"), memory(&oak, "RssFile"));
    println!(
        "idle: {idle_before:.1} MB before, {resident:.1} MB 20 s after, of which {code:.0} MB is program code\n"
    );
    drop((oak, friends));

    let gibibytes = len as f64 / (1024 * MIB) as f64;
    println!("the owner's gateway, until safe: {:.1} CPU s a GiB", owner_cpu / gibibytes);
    if find_program(support::restic::NEWEST).and(find_program("rclone")).is_some() {
        let theirs = Rest::start(&world).backup(&photos).cpu_seconds;
        println!("which is {:.2} times the CPU of restic's client", owner_cpu / theirs);
    }
    if find_program("tahoe").is_some() {
        let [stored, fetched] = tahoe::store_and_fetch(&world, &photos);
        for (what, theirs, ours) in [("stored", stored, safe), ("fetched", fetched, restored)] {
            report(&format!("Tahoe {what}"), theirs);
            println!("{:18}Porch has {:.1} times its speed", "", theirs.div_duration_f64(ours));
        }
    }
}

fn copy_and_sync(from: &Path, to: &Path) {
    for file in files::longest_first(from) {
        let mut copy = File::create(to).unwrap();
        // Through a buffer, or the file system may share the blocks and copy nothing.
        let mut source = io::BufReader::with_capacity(
            1 << 20,
            Box::new(File::open(file).unwrap()) as Box<dyn io::Read>,
        );
        io::copy(&mut source, &mut copy).unwrap();
        copy.sync_all().unwrap();
    }
    fs::remove_file(to).unwrap();
}

/// Destroys every original holder in turn, and then half of the newcomers.
fn repair(k: usize, n: usize, len: u64) {
    let world = World::new().with(&[("coding.k", &k.to_string()), ("coding.n", &n.to_string())]);
    let (oak, mut holders) = world.circle(n);
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), len));
    let snapshot = laptop.backup_safely(&photos);
    oak.wait_drained();
    for round in 0..n + n / 2 {
        holders.push(world.friend_of(&oak, &format!("ash{round}")));
        holders.last().unwrap().wait_online(n + 1);
        let mut lost = holders.remove(0);
        let repaired = oak.friend(&lost.name)["bytes"].as_u64().unwrap();
        lost.stop();
        lost.destroy();
        let before = bytes_on_the_wire();
        oak.run(&["remove", &lost.name]).ok();
        let status = oak.wait_whole();
        let blocks = |field: &str| status["repairs"][0][field].as_f64().unwrap();
        let in_blocks = blocks("bytes_moved") / blocks("bytes_repaired");
        let ratio = (bytes_on_the_wire() - before) as f64 / repaired as f64;
        println!(
            "{k}-of-{n}, after {round} seats changed hands: {ratio:.2} bytes on the wire per byte repaired, {in_blocks:.2} in blocks alone (ordinary repair: {k})"
        );
    }
    laptop.assert_restores(&snapshot, &photos);
}

fn bytes_on_the_wire() -> u64 {
    let table = fs::read_to_string("/proc/net/dev").unwrap();
    let loopback = table.lines().find_map(|line| line.trim_start().strip_prefix("lo:")).unwrap();
    loopback.split_whitespace().next().unwrap().parse().unwrap()
}
