//! Circles of 10 and 100 real gateways, each in its own network namespace: they form, every home
//! backs up, they idle, and one home repairs. Other sizes can be given as arguments. Needs root.
#![allow(clippy::unwrap_used, clippy::panic, reason = "a benchmark fails by panicking")]

#[path = "../support/mod.rs"]
mod support;

use std::time::{Duration, Instant};

use support::{
    Home, World, files,
    lab::{Lab, Nat, Site},
};

/// Long enough for connections to close between greetings, as they do in a real hour, and for two
/// cores to keep up with a hundred homes. Handshakes that wait for a core are sent again.
const SHORT_HOUR: Duration = Duration::from_secs(40);
/// The first hours have the day's audits. The next stand for all the rest.
const FIRST_HOURS: u32 = 2;
const NEXT_HOURS: u32 = 4;
/// Three keep-alives.
const QUIET_WINDOW: Duration = Duration::from_secs(30);
/// One home in so many is behind NAT.
const NAT_EVERY: usize = 5;
const BACKUPS_AT_ONCE: usize = 3;

fn main() {
    let sizes: Vec<usize> = std::env::args().filter_map(|word| word.parse().ok()).collect();
    for &size in if sizes.is_empty() { &[10, 100] } else { &sizes[..] } {
        let Some(lab) = Lab::new("the crowd benchmark", &[]) else { return };
        measure(&lab, size);
    }
}

fn is_behind_nat(at: usize) -> bool {
    at % NAT_EVERY == NAT_EVERY - 1
}

fn measure(lab: &Lab, size: usize) {
    let world = World::new();
    let site = |at| if is_behind_nat(at) { lab.behind(Nat::Plain) } else { lab.public() };
    let sites: Vec<Site> = (0..size).map(site).collect();
    lab.hush(&sites);
    let started = Instant::now();
    // mDNS belongs on a LAN; here the public hosts share one.
    let start = |at: usize| {
        world.home_on(&sites[at].host, &format!("elm{at}"), &[("network.mdns", "false")])
    };
    // One at a time: a newcomer meets every member, and here they all share the cores.
    let mut homes = vec![start(0)];
    for at in 1..size {
        let home = start(at);
        home.join(&homes[0]);
        home.wait("every inventory", |status| {
            let others = status["homes"].as_array().unwrap();
            others.len() == at && others.iter().all(|home| home["inventory_read"] == true)
        });
        homes.push(home);
    }
    println!("{size} homes: formed in {:.0?}", started.elapsed());

    let (started, photos) = (Instant::now(), files::photos(world.path("photos"), files::MIB));
    let back_up = |(site, home): (&Site, &Home)| {
        let device = world.device_on(&site.host, home);
        (device.backup_safely(&photos), device)
    };
    let all: Vec<_> = sites.iter().zip(&homes).collect();
    let backups: Vec<_> = std::thread::scope(|scope| {
        let start = |part: &'_ [_]| {
            let part = part.to_vec();
            scope.spawn(move || part.into_iter().map(back_up).collect::<Vec<_>>())
        };
        let threads: Vec<_> = all.chunks(size.div_ceil(BACKUPS_AT_ONCE)).map(start).collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    let code = &homes[0].status()["coding"];
    println!("  every home safe in {:.0?}, at {code}", started.elapsed());

    idle(&sites, &homes);

    let started = Instant::now();
    let holds = |home: &Home| homes[0].friend(&home.name)["bytes"].as_u64() > Some(0);
    let lost = homes.iter().position(holds).unwrap();
    homes[lost].destroy();
    homes[0].set("repair.timeout", "3h");
    homes[0].set("timing.hour", "2s");
    homes[0].wait_friend(&homes[lost].name, "timed_out");
    homes[0].wait_whole();
    backups[0].1.assert_restores(&backups[0].0, &photos);
    println!("  a holder destroyed, written off and repaired around in {:.0?}", started.elapsed());
}

/// The bytes that a line has carried, and when they were read.
type Count = (u64, Instant);

/// A day is what flows all the time, plus what 24 policy hours add to that.
fn idle(sites: &[Site], homes: &[Home]) {
    let count = || sites.iter().map(|site| (site.wan_bytes(), Instant::now())).collect::<Vec<_>>();
    let after = |wait: Duration| {
        std::thread::sleep(wait);
        count()
    };
    let bytes = |from: Count, to: Count| (to.0 - from.0) as f64;
    let seconds = |from: Count, to: Count| (to.1 - from.1).as_secs_f64();

    let (calm, started, processor) =
        (after(QUIET_WINDOW), Instant::now(), processor_seconds(homes));
    let quiet = after(QUIET_WINDOW);
    let share = (processor_seconds(homes) - processor) / started.elapsed().as_secs_f64();
    println!("  idle, a gateway takes {:.2}% of a core", 100.0 * share / homes.len() as f64);
    let rate = |(from, to): (&Count, &Count)| bytes(*from, *to) / seconds(*from, *to);
    let steady: Vec<f64> = calm.iter().zip(&quiet).map(rate).collect();

    for home in homes {
        home.set("timing.hour", &format!("{SHORT_HOUR:?}"));
        std::thread::sleep(SHORT_HOUR / homes.len() as u32);
    }
    let (first, next) = (after(SHORT_HOUR * FIRST_HOURS), after(SHORT_HOUR * NEXT_HOURS));
    let day = |at: usize| {
        let added = |from: Count, to: Count| bytes(from, to) - steady[at] * seconds(from, to);
        let hourly =
            added(first[at], next[at]) / seconds(first[at], next[at]) * SHORT_HOUR.as_secs_f64();
        let rest = hourly * f64::from(24 - FIRST_HOURS);
        (steady[at] * 86_400.0 + added(quiet[at], first[at]) + rest) / 1e6
    };
    for (kind, nat) in [("public", false), ("behind NAT", true)] {
        let days = (0..homes.len()).filter(|at| is_behind_nat(*at) == nat).map(day);
        println!("  idle traffic, sent and received, {kind}: {} MB a day", spread(days));
    }
    println!(
        "  of which keep-alives: {} MB a day",
        spread(steady.iter().map(|bytes| bytes * 0.0864))
    );
    for (name, field) in [
        ("idle memory", "VmRSS"),
        ("of which not the program's own file", "RssAnon"),
        ("peak memory", "VmHWM"),
    ] {
        let memory =
            homes.iter().map(|home| home.daemon.as_ref().unwrap().memory(field) as f64 / 1e6);
        println!("  {name}: {} MB", spread(memory));
    }
    homes.iter().for_each(|home| home.set("timing.hour", "1h"));
}

fn processor_seconds(homes: &[Home]) -> f64 {
    let ticks = |home: &Home| {
        let stat = format!("/proc/{}/stat", home.daemon.as_ref().unwrap().pid());
        let stat = std::fs::read_to_string(stat).unwrap();
        stat.split(' ').skip(13).take(2).map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>()
    };
    homes.iter().map(ticks).sum::<f64>() / 100.0
}

fn spread(values: impl Iterator<Item = f64>) -> String {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    format!("median {:.1}, most {:.1}", values[values.len() / 2], values[values.len() - 1])
}
