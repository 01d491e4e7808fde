//! A circle whose catalogues describe terabytes, in synthetic rows with no files behind them.
//!
//! `cargo bench --bench catalogue -- [TB…]`
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "fails by panicking")]

#[path = "../support/mod.rs"]
mod support;

use std::time::{Duration, Instant};

use porch_core::{cbor, ids::Stamp, manifest::Fact};
use porch_wire::stamps::Stamps;
use rusqlite::Connection;
use serde_json::{Value, json};
use support::{Home, World, files};

const STRIPES_PER_TB: u64 = 1_000_000_000_000 / (32 << 20);
const SNAPSHOTS: u64 = 2000;
/// So many snapshots in a row share the base of their need sets.
const SNAPSHOTS_A_BASE: usize = 50;

fn main() {
    let sizes: Vec<u64> = std::env::args().filter_map(|arg| arg.parse().ok()).collect();
    for terabytes in if sizes.is_empty() { vec![1, 10] } else { sizes } {
        measure(terabytes);
    }
}

fn measure(terabytes: u64) {
    let world = World::new().with(&[("coding.k", "4"), ("coding.n", "8")]);
    let (mut oak, mut friends) = world.circle(8);
    let laptop = world.device(&oak, "laptop");
    laptop.backup_safely(&files::photos(world.path("photos"), 1000));
    oak.wait_drained();
    let id = |home: &Home| home.status()["home"].as_str().unwrap().to_owned();
    let (owner, holders, stripes) =
        (id(&oak), friends.iter().map(id).collect::<Vec<_>>(), terabytes * STRIPES_PER_TB);
    friends.iter_mut().chain([&mut oak]).for_each(Home::stop);
    fill_owner(&oak, stripes, &holders);
    friends.iter().for_each(|friend| fill_holder(friend, stripes, &owner));
    rustix::fs::sync();
    let size = oak.state.join("catalogue.sqlite").metadata().unwrap().len();
    println!(
        "\n{terabytes} TB at 4-of-8: {stripes} stripes, a catalogue of {} MB",
        size / 1_000_000
    );

    friends.iter_mut().for_each(Home::start);
    let started = Instant::now();
    oak.start();
    report("start-up, to the first status", started.elapsed());
    let (took, slowest) = watch(&oak, |status| {
        status["homes"].as_array().unwrap().iter().all(|home| home["inventory_read"] == true)
    });
    report("reading eight inventories", took);
    report("  slowest status meanwhile", slowest);
    let started = Instant::now();
    assert_eq!(oak.status()["stored"], "safe");
    report("status at rest", started.elapsed());

    let ash = world.friend_of(&oak, "ash");
    ash.wait_online(9);
    let started = Instant::now();
    oak.run(&["remove", "elm1"]).ok();
    let (_, slowest) = watch(&oak, |status| {
        status["stripes"]["repairing"].as_u64() >= Some(stripes) && status["repairs"][0].is_object()
    });
    report("a holder lost, to the first repair", started.elapsed());
    report("  slowest status meanwhile", slowest);
    let started = Instant::now();
    assert_eq!(oak.status()["stored"], "degraded");
    report("status with every stripe degraded", started.elapsed());
    let peak = |home: &Home| home.daemon.as_ref().unwrap().memory("VmHWM") / 1_000_000;
    println!("peak memory: owner {} MB, holder {} MB", peak(&oak), peak(&friends[1]));
}

fn report(what: &str, took: Duration) {
    println!("{what:<36}{:7.2} s", took.as_secs_f64());
}

/// How long it takes until `holds`, and the slowest status on the way.
fn watch(home: &Home, holds: impl Fn(&Value) -> bool) -> (Duration, Duration) {
    let (started, mut slowest) = (Instant::now(), Duration::ZERO);
    loop {
        let asked = Instant::now();
        let status = home.status();
        slowest = slowest.max(asked.elapsed());
        if holds(&status) {
            return (started.elapsed(), slowest);
        }
        assert!(started.elapsed() < Duration::from_secs(1800), "{status:#}");
        std::thread::sleep(Duration::from_secs(1));
    }
}

/// A catalogue with a table `counting` from 1 to `stripes`, each with the id of a stripe.
fn open(home: &Home, stripes: u64) -> Connection {
    let db = Connection::open(home.state.join("catalogue.sqlite")).unwrap();
    db.execute_batch(&format!(
        "PRAGMA synchronous = OFF; PRAGMA cache_size = -1000000; BEGIN;
         CREATE TEMP TABLE counting AS WITH RECURSIVE up(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM up WHERE i < {stripes})
             SELECT i + 1000 AS i, unhex(printf('%016x%016x', 1, i)) AS stripe FROM up;"
    ))
    .unwrap();
    db
}

fn fill_owner(oak: &Home, stripes: u64, holders: &[String]) {
    let db = open(oak, stripes);
    db.execute_batch(&format!(
        "INSERT INTO stripes (id, stripe, vault, k, n, block_len, weight, cluster, oldest, live_bytes, safe_unix)
             SELECT i, stripe, '', 4, 8, 8388608, 8390000, (SELECT max(cluster) FROM seats), 2 * i, 33554432, 1 FROM counting;
         INSERT INTO manifests SELECT i, (SELECT manifest FROM manifests LIMIT 1) FROM counting;
         INSERT INTO objects (id, vault, kind, name, len, stamp, stored, pinned, loose, sealed)
             SELECT 2 * i + half, '', iif(half = 0 AND i <= 1000 + {SNAPSHOTS}, 'snapshots', 'data'), randomblob(32), 16777216, 2 * i + half, 1, 0, 0, 1
             FROM counting, (SELECT 0 AS half UNION SELECT 1);
         INSERT INTO pieces SELECT id, 0, id / 2, id % 2 * 16777216, len FROM objects WHERE id > 2000;"
    ))
    .unwrap();
    // Every row has a real stripe's manifest and its holder's real index, so that audits pass.
    for holder in holders {
        let holder = format!("(SELECT id FROM holders WHERE home = x'{holder}')");
        let index = format!("(SELECT idx FROM blocks WHERE holder = {holder} LIMIT 1)");
        db.execute_batch(&format!(
            "INSERT INTO blocks (stripe, holder, idx, evicting, noted) SELECT i, {holder}, {index}, 0, 0 FROM counting"
        ))
        .unwrap();
    }
    add_need_sets(&db);
    db.execute_batch("COMMIT").unwrap();
}

/// Each snapshot needs nearly every pack, and each base differs from the others in one part.
fn add_need_sets(db: &Connection) {
    let stamps = |kind: &str| -> Vec<Stamp> {
        let mut query = db
            .prepare("SELECT stamp FROM objects WHERE id > 2000 AND kind = ? ORDER BY 1")
            .unwrap();
        query.query_map([kind], |row| row.get(0).map(Stamp)).unwrap().map(Result::unwrap).collect()
    };
    let note = |key: String, value: Value| {
        let (subject, value) = (format!("v{key}").into_bytes(), cbor::encode(&value));
        let fact = cbor::encode(&Fact::Value { key, value });
        db.execute("INSERT INTO notes VALUES (?, 1, ?, 1, 1001)", (subject, fact)).unwrap();
    };
    let set = |stamps: &[Stamp]| json!(stamps.iter().copied().collect::<Stamps>());
    let (packs, mut ids) = (stamps("data"), 0u64..);
    let mut part = |stamps: &[Stamp]| {
        let id = ids.next().unwrap();
        note(format!("needs part 1/{id:x}"), set(stamps));
        id
    };
    let shared: Vec<u64> = packs[1000..].chunks(1000).map(&mut part).collect();
    for (base, snapshots) in stamps("snapshots").chunks(SNAPSHOTS_A_BASE).enumerate() {
        let parts = [&[part(&packs[100 + base..1000])], &shared[..]].concat();
        for (at, snapshot) in snapshots.iter().enumerate() {
            let current = json!({ "parts": parts, "added": set(&packs[..at]), "removed": set(&packs[500..500 + at]) });
            note(
                format!("needs 1/{:x}", snapshot.0),
                json!({ "since": 1, "current": current, "former": null }),
            );
        }
    }
}

/// The blocks are on a device that is asleep, so that they need no files.
fn fill_holder(holder: &Home, stripes: u64, owner: &str) {
    let rows = format!(
        "INSERT INTO held (owner, stripe, idx, weight, here, device, checked)
             SELECT x'{owner}', stripe, (SELECT idx FROM held LIMIT 1), 8390000, 0, zeroblob(32), 0 FROM counting; COMMIT"
    );
    open(holder, stripes).execute_batch(&rows).unwrap();
}
