//! Every "safe" and "can lose" holds, and a warning ends with its cause.

use std::fs;

use serde_json::json;

use super::{album, burn};
use crate::support::{Home, World, files, wait_for, wait_until};

#[test]
fn the_margin_counts_a_backup_that_only_some_friends_have() {
    let world = World::new();
    let (oak, mut friends) = world.circle(4);
    let laptop = world.device(&oak, "laptop");
    laptop.backup_safely(&album(world.path("letters"), 1));
    assert_eq!(oak.status()["homes_can_lose"], 2);
    friends[2..].iter_mut().for_each(Home::kill);
    laptop.backup(&album(world.path("photos"), 1));
    let status = oak.wait("two friends to have it", |status| status["verdict"] == "degraded");
    assert_eq!(status["homes_can_lose"], 0);
    assert_eq!(laptop.states(), ["safe", "degraded"]);
}

#[test]
fn a_prune_takes_nothing_from_a_safe_snapshot() {
    let world = World::new();
    let (oak, _friends) = world.circle(2);
    let laptop = world.device(&oak, "laptop");
    let [_, dropped] =
        ["kept", "dropped"].map(|it| laptop.backup_safely(&album(world.path(it), 1)));
    oak.run(&["pause"]).ok();
    laptop.run(&["forget", &dropped, "--prune"]).ok();
    let status = oak.status();
    assert_eq!((&status["verdict"], &status["homes_can_lose"]), (&json!("safe"), &json!(1)));
    assert_eq!(laptop.states(), ["safe"]);
}

#[test]
fn the_doubt_after_a_fire_ends_when_the_snapshots_are_whole_again() {
    let world = World::new().with(&[("timing.hour", "10s")]);
    let (mut oak, mut friends) = world.circle(1);
    let (laptop, photos) = (world.device(&oak, "laptop"), album(world.path("photos"), 1));
    let first = laptop.backup_safely(&photos);
    friends[0].kill();
    fs::remove_file(&friends[0].block_files()[0]).unwrap();
    oak.kill();
    friends[0].start();
    let (new, laptop) = burn(&world, &mut oak, &friends[0]);
    new.wait("the alert", |status| status["alerts"].to_string().contains("data_lost"));

    new.json(&["revoke", "laptop"]);

    // The same files make the first snapshot whole, but it is only as safe as their new packs.
    new.run(&["pause"]).ok();
    laptop.backup(&photos);
    assert_eq!(laptop.states(), ["on_gateway"; 2]);
    new.run(&["resume"]).ok();
    let status = new.wait("the warnings to end", |status| {
        status["verdict"] == "safe" && !status["alerts"].to_string().contains("data_lost")
    });
    assert!(!status["headline"].as_str().unwrap().contains("incomplete"), "{status}");
    laptop.assert_restores(&first, &photos);
}

#[test]
fn the_margin_alert_says_that_recoding_is_coming_and_how_to_start_it() {
    let world = World::new().with(&[("timing.hour", "60s")]);
    let (oak, _first) = world.circle(1);
    world.device(&oak, "laptop").backup_safely(&album(world.path("photos"), 1));
    let _more = ["ash1", "ash2"].map(|name| world.friend_of(&oak, name));
    let alert = wait_for("the alert", || {
        let alerts = oak.status()["alerts"].to_string();
        alerts.contains("as 1-of-3 in").then_some(alerts)
    });
    assert!(alert.contains("porch-gateway recode") && !alert.contains("nvite"), "{alert}");
    assert_eq!(oak.json(&["recode"])["recoding"]["to"], json!({ "k": 1, "n": 3 }));
    oak.wait("the margin", |status| status["homes_can_lose"] == 2 && status["alerts"] == json!([]));
}

#[test]
fn a_gateway_that_is_shut_out_does_not_say_safe() {
    let world = World::new();
    let (mut oak, friends) = world.circle(1);
    let laptop = world.device(&oak, "laptop");
    laptop.backup_safely(&album(world.path("photos"), 1));
    let mut second = world.recover("oak", &oak.phrase, &friends[0]);
    wait_until("the running one to be told", || laptop.states() != ["safe"]);
    oak.stop();

    second.wait_whole();
    second.stop();
    let _third = world.recover("oak", &oak.phrase, &friends[0]);
    second.daemon = Some(second.spawn(&["run"]));
    assert_eq!(wait_for("its first answer", || second.try_status())["verdict"], "shut_out");
}

/// Adds stripes that the first friend holds, with no files behind them.
fn add_stripes(db: &rusqlite::Connection, count: u64) {
    db.execute_batch(&format!(
        "WITH RECURSIVE up(i) AS (SELECT 1000 UNION ALL SELECT i + 1 FROM up WHERE i < 1000 + {count})
         INSERT INTO stripes (id, stripe, vault, k, n, block_len, weight, cluster)
             SELECT i, randomblob(16), '', 1, 2, 64, 64, 0 FROM up;
         INSERT INTO blocks (stripe, holder, idx, evicting, noted) SELECT s.id, h.id, h.id, 0, 0 FROM stripes s, holders h WHERE s.id >= 1000"
    ))
    .unwrap();
}

#[test]
fn a_large_change_to_the_catalogue_needs_no_temporary_folder() {
    let world = World::new();
    let (mut oak, mut friends) = world.circle(2);
    world.device(&oak, "laptop").backup_safely(&files::photos(world.path("photos"), 1000));
    friends.iter_mut().chain([&mut oak]).for_each(Home::stop);
    add_stripes(&rusqlite::Connection::open(oak.state.join("catalogue.sqlite")).unwrap(), 5000);
    let temporary = world.path("tmp");
    fs::create_dir(&temporary).unwrap();
    let untouched = temporary.metadata().unwrap().modified().unwrap();
    oak.program = oak.with_env("SQLITE_TMPDIR", temporary.to_str().unwrap());
    oak.start();
    oak.run(&["remove", "elm1"]).ok();
    assert_eq!(oak.status()["homes_can_lose"], 0);
    assert_eq!(temporary.metadata().unwrap().modified().unwrap(), untouched);
}

#[test]
fn a_loss_that_cannot_be_recorded_leaves_no_verdict_standing() {
    let world = World::new();
    let (mut oak, _friends) = world.circle(2);
    let laptop = world.device(&oak, "laptop");
    laptop.backup_safely(&files::photos(world.path("photos"), 1000));
    let path = oak.state.join("catalogue.sqlite");
    let alter = |sql: &str| rusqlite::Connection::open(&path).unwrap().execute_batch(sql).unwrap();
    alter(
        "CREATE TRIGGER fault BEFORE UPDATE OF counted ON holders BEGIN SELECT RAISE(FAIL, 'disk I/O error'); END",
    );
    oak.run(&["remove", "elm1"]).fails_with("I/O error");
    for _ in ["running", "started again"] {
        let status = oak.status();
        assert_eq!(
            (&status["verdict"], &status["homes_can_lose"]),
            (&json!("unconfirmed"), &json!(null))
        );
        assert_eq!(laptop.states(), ["degraded"]);
        oak.stop();
        oak.start();
    }
    alter("DROP TRIGGER fault");
    oak.wait("the true margin", |status| status["homes_can_lose"] == 0);
}
