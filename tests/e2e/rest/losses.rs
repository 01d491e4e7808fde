//! restic with friends away, and after a loss.

use serde_json::{Value, json};

use super::Client;
use crate::support::{
    Home, World,
    files::{self, MIB},
    restic::{NEWEST, Restic, installed},
};

fn alerts<'a>(status: &'a Value, kind: &str) -> Vec<&'a Value> {
    status["alerts"].as_array().unwrap().iter().filter(|it| it["alert"] == kind).collect()
}

fn attic(home: &Home) -> Restic {
    let restic = Restic::at_gateway(&home.json(&["rest", "add", "attic"]), "secret").newest();
    restic.run(&["init"]);
    restic
}

#[test]
fn with_friends_gone_trees_are_at_hand_and_a_lost_pack_fails_at_once() {
    if !installed(NEWEST) {
        return;
    }
    let world = World::new();
    let (oak, mut friends) = world.circle(1);
    let (restic, photos) = (attic(&oak), files::photos(world.path("photos"), 40 * MIB));
    restic.run(&["backup", photos.to_str().unwrap()]);
    let kept = oak.wait_drained()["buffer"]["pinned_bytes"].as_u64().unwrap();
    assert!(kept < 25 * MIB, "full packs of photos are not kept: {kept}");
    friends[0].stop();
    assert!(restic.run(&["ls", "latest"]).stdout.contains("beach 4.jpg"));
    assert_eq!(restic.run(&["backup", photos.to_str().unwrap()]).stderr, "");

    oak.set("repair.timeout", "2h");
    oak.set("timing.hour", "50ms");
    let status = oak.wait("the alert", |status| !alerts(status, "data_lost").is_empty());
    assert_eq!(status["vaults_with_losses"], json!(["attic"]));
    let target = world.path("restored");
    let restore = restic.spawn(&["restore", "latest", "--target", target.to_str().unwrap()]);
    let said = restore.finish().fails_with("403 too few blocks").stderr;
    assert!(!said.contains("retrying") && !said.contains("does not exist"), "{said}");
}

#[test]
fn packs_that_may_hold_trees_stay_within_a_budget_and_the_largest_go_first() {
    let world = World::new().with(&[("storage.buffer", "256MiB")]);
    let (oak, mut friends) = world.circle(1);
    let client = Client::new(&oak, &["attic"]);
    let pinned = |status: &Value| status["buffer"]["pinned_bytes"].as_u64().unwrap() / MIB;
    // Each ends as a pack of one blob does.
    let pack = |mib: u64| [vec![1; (mib * MIB) as usize], 73u32.to_le_bytes().into()].concat();
    let packs = [15, 14, 13, 12, 11, 1].map(|mib| client.store("data", &pack(mib)));
    let unsuspected = client.store("data", &vec![2; 2 * MIB as usize]);
    assert_eq!(pinned(&oak.wait_drained()), 14 + 13 + 12 + 11 + 1, "the budget is 64 MiB");
    assert_eq!(client.ask("GET", &unsuspected, &[("Range", "bytes=0-")]).status, 206);
    oak.wait("the pack that restic cached", |status| pinned(status) == 51 + 2);
    client.store("data", &[pack(6), pack(7)].concat());
    assert_eq!(pinned(&oak.wait_drained()), 53 + 13 - 14);
    assert!(files::bytes(&oak.state.join("storage/objects")) < 53 * MIB);
    assert!(client.ask("GET", &packs[1], &[]).body == pack(14), "friends have what went");
    friends[0].stop();
    assert!(client.ask("GET", &packs[2], &[]).body == pack(13));
}

#[test]
fn the_repair_after_a_fire_ends_the_alert_and_the_next_loss_raises_it_again() {
    if !installed(NEWEST) {
        return;
    }
    let world = World::new();
    let (mut oak, mut friends) = world.circle(1);
    let (restic, photos) = (attic(&oak), files::photos(world.path("photos"), MIB));
    let back_up = || restic.run(&["backup", photos.to_str().unwrap()]);
    back_up();
    oak.wait_whole();
    // A stripe that never gets out, though later ones do, as when a fire cuts a prune short.
    let earlier = friends[0].block_files();
    let client = Client(restic.repository["rest:".len()..].into());
    client.store("data", &vec![7; MIB as usize]);
    oak.wait_whole();
    let mut unsent = friends[0].block_files();
    unsent.retain(|file| !earlier.contains(file));
    back_up();
    oak.wait_whole();
    let gone = oak.status();
    oak.destroy();
    friends[0].stop();
    unsent.iter().for_each(|file| std::fs::remove_file(file).unwrap());
    friends[0].start();

    let new = super::recover_in_place(&world, (&oak, &gone), &friends[0]);
    new.set("timing.hour", "1m");
    let status = new.wait("the alert", |status| !alerts(status, "data_lost").is_empty());
    let message = &alerts(&status, "data_lost")[0]["message"];
    for text in [message, &status["headline"]].map(|text| text.as_str().unwrap()) {
        assert!(text.contains("`porch-gateway rest drop-lost attic`"), "{text}");
        assert!(!text.contains("porch snapshots") && !text.contains("device"), "{text}");
    }
    new.run(&["rest", "drop-lost", "attic"]).ok();
    assert!(new.status()["headline"].as_str().unwrap().contains("`restic repair index`"));
    restic.run(&["repair", "index"]);
    back_up();
    restic.run(&["check"]);
    new.wait("all to be well", |status| {
        status["verdict"] == "safe" && alerts(status, "data_lost").is_empty()
    });

    client.store("data", &vec![8; MIB as usize]);
    new.wait_drained();
    friends[0].destroy();
    new.set("repair.timeout", "2h");
    new.set("timing.hour", "50ms");
    new.wait("the next alert", |status| !alerts(status, "data_lost").is_empty());
}

#[test]
fn a_prune_is_refused_at_once_until_a_recovery_has_heard_from_every_friend() {
    if !installed(NEWEST) {
        return;
    }
    let world = World::new().with(&[("coding.k", "1"), ("coding.n", "2")]);
    let (mut oak, mut friends) = world.circle(2);
    let (restic, photos) = (attic(&oak), files::photos(world.path("photos"), MIB));
    restic.run(&["backup", photos.to_str().unwrap()]);
    let gone = oak.wait_whole();
    oak.destroy();
    friends[0].stop();
    let new = super::recover_in_place(&world, (&oak, &gone), &friends[1]);
    restic.run(&["forget", &restic.snapshots()[0]]);
    let said = restic.spawn(&["prune"]).finish().fails_with("403 elm1 may hold snapshots").stderr;
    assert!(!said.contains("retrying"), "{said}");
    assert_eq!(restic.run(&["list", "locks", "--no-lock"]).stdout, "");
    new.run(&["rest", "delete", "attic", "--yes"]).fails_with("elm1 may hold snapshots");

    friends[0].start();
    new.wait("elm1", |status| Home::named(&status["homes"], "elm1")["inventory_read"] == true);
    crate::support::wait_until("a prune", || restic.spawn(&["prune"]).finish().code == Some(0));
    restic.run(&["check"]);
}
