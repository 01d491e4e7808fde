//! A circle that looks after itself, with the policy hour shortened. Nobody types a repair command.

use std::fs;

use serde_json::{Value, json};

use crate::support::{
    Home, World,
    files::{self, MIB},
};

/// Only the owner needs a short hour, and idle friends keep the test light.
fn hurry(home: &Home, timeout: &str) {
    home.set("repair.timeout", timeout);
    home.set("timing.hour", "50ms");
}

/// Bytes moved and bytes repaired, over all repairs that went this way.
fn repaired(status: &Value, way: &str) -> (u64, u64) {
    let repairs =
        status["repairs"].as_array().unwrap().iter().filter(|repair| repair["way"] == way);
    let sum = |field: &str| repairs.clone().map(|repair| repair[field].as_u64().unwrap()).sum();
    (sum("bytes_moved"), sum("bytes_repaired"))
}

#[test]
fn data_outlives_every_original_holder() {
    let world = World::new().with(&[("coding.k", "4"), ("coding.n", "8")]);
    let (oak, friends) = world.circle(8);
    let (laptop, photos) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 4 * MIB));
    let snapshot = laptop.backup_safely(&photos);
    for at in 0..2 {
        laptop.backup_safely(&files::photos(world.path(&format!("album{at}")), 4 * MIB));
    }
    oak.wait_drained();
    hurry(&oak, "adaptive");
    let mut newcomers = Vec::new();
    for (at, mut friend) in friends.into_iter().enumerate() {
        // A crash takes seconds to notice, so only the first goes without closing its connections.
        if at > 0 {
            friend.stop();
        }
        friend.destroy();
        newcomers.push(world.friend_of(&oak, &format!("ash{at}")));
        oak.wait_friend(&friend.name, "timed_out");
        let status = oak.wait_whole();
        assert_eq!(status["homes_can_lose"], 4);
        if at == 0 {
            let (moved, mended) = repaired(&status, "joint");
            assert!(mended > 3 * MIB && moved < mended * 21 / 10, "{}", status["repairs"]);
            assert_eq!(status["repairs"][0]["reason"], "elm1 timed out");
            // The adaptive timeout has had its turn; a short one keeps the other seven quick.
            oak.set("repair.timeout", "24h");
        }
    }
    newcomers[..4].iter_mut().for_each(Home::kill);
    laptop.assert_restores(&snapshot, &photos);
}

#[test]
fn a_holder_that_returns_after_being_written_off_counts_again() {
    let world = World::new().with(&[("coding.k", "1"), ("coding.n", "2")]);
    let (oak, mut friends) = world.circle(2);
    world.device(&oak, "laptop").backup_safely(&files::photos(world.path("photos"), MIB));
    oak.wait_drained();
    hurry(&oak, "24h");
    friends[0].kill();
    let status = oak.wait_friend("elm1", "timed_out");
    assert_eq!(Home::named(&status["homes"], "elm1")["timeout_hours"], 24);
    oak.wait("honesty", |status| status["verdict"] == "degraded" && status["homes_can_lose"] == 0);
    let _ash = world.friend_of(&oak, "ash");
    assert_eq!(oak.wait_whole()["homes_can_lose"], 1);

    // The newcomer took a spare seat, so the two hold different blocks.
    friends[0].start();
    oak.wait("three blocks to count", |status| status["homes_can_lose"] == 2);
}

#[test]
fn nightly_absences_and_our_own_outages_cause_no_repair() {
    let world = World::new().with(&[("coding.k", "1"), ("coding.n", "2")]);
    let (mut oak, mut friends) = world.circle(2);
    world.device(&oak, "laptop").backup_safely(&files::photos(world.path("photos"), MIB));
    friends.push(world.friend_of(&oak, "spare"));
    let silence = |status: &Value| {
        let week = Home::named(&status["homes"], "elm1")["week"].as_str().unwrap().to_owned();
        week.len() - week.trim_end_matches('0').len()
    };
    for _night in 0..3 {
        friends[0].stop();
        oak.set("timing.hour", "100ms");
        oak.wait("a night", |status| silence(status) >= 10);
        oak.set("timing.hour", "1h");
        friends[0].start();
        oak.wait_friend("elm1", "online");
        oak.set("timing.hour", "50ms");
        oak.wait_hours(14);
    }
    oak.set("timing.hour", "1h");
    let before = oak.friend("elm1");
    assert!((0.1..0.9).contains(&before["availability"].as_f64().unwrap()), "{before}");
    assert!(
        before["timeout_hours"].as_u64() >= Some(24) && before["last_audit"]["passed"] == true,
        "{before}"
    );

    // History survives a restart, and with everyone silent it is we who are cut off.
    oak.stop();
    friends.iter_mut().for_each(Home::stop);
    oak.start();
    assert_eq!(oak.friend("elm1")["week"], before["week"]);
    hurry(&oak, "24h");
    let status = oak.wait_hours(60);
    assert_eq!(Home::named(&status["homes"], "elm1")["state"], "offline");
    assert_eq!((&status["repairs"], silence(&status)), (&json!([]), 0));
    assert_eq!(oak.wait_hours(20)["verdict"], "unconfirmed");
    friends[0].start();
    oak.wait("word from a friend", |status| status["verdict"] != "unconfirmed");
}

#[test]
fn an_announced_absence_is_not_held_against_a_home() {
    let world = World::new();
    let (oak, mut friends) = world.circle(3);
    friends[0].run(&["away", "30d"]).ok();
    hurry(&oak, "24h");
    oak.wait("the news", |status| Home::named(&status["homes"], "elm1")["away"] == true);
    friends[..2].iter_mut().for_each(Home::stop);
    oak.wait_friend("elm2", "timed_out");
    oak.wait_hours(24);
    assert_eq!(oak.friend("elm1")["state"], "offline");
}

#[test]
fn each_repair_takes_the_cheapest_way() {
    let world = World::new().with(&[("coding.k", "3"), ("coding.n", "6")]);
    let (oak, mut friends) = world.circle(6);
    let laptop = world.device(&oak, "laptop");
    let photos = files::photos(world.path("photos"), 3 * MIB);
    let snapshot = laptop.backup_safely(&photos);
    oak.wait_drained();

    // Three blocks of each stripe at once: fetching three and sending three beats three mixings.
    friends.extend(["ash1", "ash2", "ash3"].map(|name| world.friend_of(&oak, name)));
    oak.wait_online(9);
    oak.set("storage.local_copy", "1GiB");
    friends[..4].iter_mut().for_each(Home::stop);
    oak.wait_online(5);
    (1..=3).for_each(|at| drop(oak.run(&["remove", &format!("elm{at}")]).ok()));
    friends[3].start();
    let status = oak.wait_whole();
    let (moved, mended) = repaired(&status, "central");
    assert!(mended >= 3 * MIB && moved < mended * 21 / 10, "{}", status["repairs"]);

    // What was fetched stayed in the local copy, which makes the next repair cost one for one.
    oak.wait("the local copy", |status| {
        status["buffer"]["local_copy_bytes"].as_u64() > Some(3 * MIB)
    });
    friends[3].destroy();
    oak.run(&["remove", "elm4"]).ok();
    friends.push(world.friend_of(&oak, "ash4"));
    let (moved, mended) = repaired(&oak.wait_whole(), "local_copy");
    assert!(mended >= MIB && moved < mended * 11 / 10);
    laptop.assert_restores(&snapshot, &photos);
}

#[test]
fn a_full_home_is_passed_over() {
    let world = World::new().with(&[("coding.k", "1"), ("coding.n", "2")]);
    let (oak, _friends) = world.circle(2);
    world.device(&oak, "laptop").backup_safely(&files::photos(world.path("photos"), MIB));
    oak.wait_drained();
    let full = world.home("full");
    full.set("storage.quota", "0");
    full.join(&oak);
    oak.wait_online(3);
    oak.run(&["remove", "elm1"]).ok();
    let status =
        oak.wait("the reason", |status| status["waiting"].to_string().contains("full (no room)"));
    // A full home still takes notes, which come in one to three stripes with blocks of 64 bytes.
    let repairs = status["repairs"].as_array().unwrap();
    assert!(repairs.iter().all(|it| it["bytes_repaired"].as_u64() <= Some(3 * 64)), "{repairs:?}");
    let _roomy = world.friend_of(&oak, "roomy");
    oak.wait_whole();
    assert!(full.block_files().iter().all(|it| it.metadata().unwrap().len() < 2000));
}

#[test]
fn lazy_policies_wait_for_their_threshold_or_their_draw() {
    let world =
        World::new().with(&[("coding.k", "1"), ("coding.n", "5"), ("repair.policy", "threshold")]);
    let (oak, mut friends) = world.circle(5);
    world.device(&oak, "laptop").backup_safely(&files::photos(world.path("photos"), 1000));
    friends.extend(["ash1", "ash2", "ash3"].map(|name| world.friend_of(&oak, name)));
    oak.wait_drained();
    hurry(&oak, "adaptive");
    oak.run(&["remove", "elm1"]).ok();
    let status = oak.wait_hours(10);
    assert_eq!((&status["verdict"], &status["repairs"]), (&json!("degraded"), &json!([])));
    assert!(status["waiting"].to_string().contains("elm1 left the circle"));
    oak.run(&["remove", "elm2"]).ok();
    // The note of the first removal lacks only one block, and so waits.
    oak.wait("the repair", |status| status["verdict"] == "safe");
    oak.set("repair.policy", "sampling");
    oak.run(&["remove", "elm3"]).ok();
    oak.wait_whole();
}

#[test]
fn audits_and_scrubs_find_damage_and_it_is_healed() {
    let world = World::new();
    let (oak, mut friends) = world.circle(2);
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    let snapshot = laptop.backup_safely(&photos);
    oak.wait_drained();
    let sound: Vec<_> = friends.iter().map(|friend| friend.block_files().len()).collect();

    // The holder's own scrub finds this one, before any audit.
    files::flip(&friends[0].block_files()[0]);
    friends[0].set("timing.hour", "5ms");
    let status = oak.wait("a repair", |status| {
        status["repairs"][0]["blocks"] == 1 && status["verdict"] == "safe"
    });
    assert_eq!(status["repairs"][0]["reason"], "elm1 lost blocks");

    // The owner's audit finds these, and goes on until it has found them all.
    friends[1].block_files().iter().for_each(|block| files::flip(block));
    hurry(&oak, "adaptive");
    oak.wait("an audit to fail", |status| {
        Home::named(&status["homes"], "elm2")["bad_blocks"].as_u64() > Some(0)
    });
    let mended = |status: &Value| {
        status["repairs"]
            .as_array()
            .unwrap()
            .iter()
            .map(|repair| repair["blocks"].as_u64().unwrap())
            .sum::<u64>()
    };
    oak.wait("all to be mended", |status| {
        mended(status) > sound[1] as u64 && status["verdict"] == "safe"
    });
    assert_eq!(oak.friend("elm2")["state"], "online", "nobody is banned");
    friends[0].kill();
    laptop.assert_restores(&snapshot, &photos);
}

#[test]
fn a_device_that_is_gone_is_timed_out_and_the_owner_told() {
    let world = World::new().with(&[("storage.keep", "0")]);
    let (oak, mut friends) = world.circle(2);
    let (elm, desktop) = (&friends[0], world.device(&friends[0], "desktop"));
    desktop.run(&["lend", "1GiB"]).ok();
    let agent = desktop.spawn(&["run"]);
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    let snapshot = laptop.backup_safely(&photos);
    elm.wait("the offload", |status| status["held"]["on_gateway_bytes"] == 0);
    oak.wait_drained();
    agent.signal(rustix::process::Signal::TERM);
    drop(agent.finish());
    fs::remove_dir_all(&desktop.state).unwrap();

    hurry(elm, "24h");
    elm.wait("the timeout", |status| status["devices"][0]["state"] == "timed_out");
    oak.wait("a repair", |status| status["repairs"][0]["reason"] == "elm1 lost blocks");
    oak.wait_whole();
    friends[1].kill();
    laptop.assert_restores(&snapshot, &photos);
}

#[test]
fn a_repair_waits_for_helpers_whose_laptops_sleep() {
    let world = World::new().with(&[("storage.keep", "0"), ("coding.k", "2"), ("coding.n", "3")]);
    let (oak, mut friends) = world.circle(3);
    let desktop = world.device(&friends[0], "desktop");
    desktop.run(&["lend", "1GiB"]).ok();
    let agent = desktop.spawn(&["run"]);
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    let snapshot = laptop.backup_safely(&photos);
    friends[0].wait("the offload", |status| status["held"]["on_gateway_bytes"] == 0);
    oak.wait_drained();
    agent.signal(rustix::process::Signal::TERM);
    drop(agent.finish());

    friends[2].destroy();
    oak.run(&["remove", "elm3"]).ok();
    let _ash = world.friend_of(&oak, "ash");
    oak.wait("a first try", |status| {
        status["repairs"][0]["blocks"] == 0 && status["verdict"] == "degraded"
    });
    let agent = desktop.spawn(&["run"]);
    oak.wait_whole();
    drop(agent);
    friends[0].kill();
    laptop.assert_restores(&snapshot, &photos);
}

#[test]
fn every_placement_spreads_a_large_circle() {
    for policy in ["buddy", "chain", "global"] {
        let world = World::new().with(&[
            ("coding.k", "1"),
            ("coding.n", "2"),
            ("placement.policy", policy),
        ]);
        let (oak, friends) = world.circle(5);
        let laptop = world.device(&oak, "laptop");
        let bytes = |friend: &Home| files::bytes(&friend.state.join("storage/blocks"));
        crate::support::wait_until("every home to get its share", || {
            laptop.backup_safely(&files::photos(world.path("photos"), MIB));
            friends.iter().all(|friend| bytes(friend) > 0)
        });
        let blocks: usize = friends.iter().map(|friend| friend.block_files().len()).sum();
        assert_eq!(oak.wait_whole()["stripes"]["total"], blocks / 2);
    }
}
