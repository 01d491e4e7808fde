//! What a snapshot or a running task needs stays, and nothing else piles up.

use porch_link::gateway::link::Link;
use porch_state::folder::State;
use porch_wire::{frame, lan::Reply};
use serde_json::json;

use super::{album, burn, held, pass_days, thin_out};
use crate::support::{
    Home, World,
    files::{self, MIB},
    wait_until,
};

#[test]
fn a_detached_restore_outlasts_a_forget_a_prune_and_the_trash() {
    let world = World::new();
    let (oak, friends) = world.circle(1);
    let (laptop, desktop) = (world.device(&oak, "laptop"), world.device(&oak, "desktop"));
    let photos = album(world.path("photos"), 3);
    let snapshot = desktop.backup_safely(&photos);
    desktop.backup_safely(&album(world.path("letters"), 1));
    let (restore, landed) = laptop.start_restore(&snapshot, &photos, &["--detach"]);
    restore.finish().ok();

    desktop.run(&["forget", &snapshot, "--prune"]).ok();
    assert!(oak.json(&["empty-trash", "--yes"])["kept_bytes"].as_u64() > Some(3 * MIB));
    pass_days(&oak, 2);
    pass_days(&friends[0], 8);
    let agent = laptop.spawn(&["run"]);
    wait_until("the restore", || agent.log().contains("Restored 3 files"));
    files::assert_same(&photos, &landed);
    oak.wait("the trash to empty", |status| status["trash"]["bytes"].as_u64() < Some(MIB));
}

#[test]
fn what_was_stored_again_during_a_silence_does_not_leave_when_the_friend_returns() {
    let world = World::new();
    let (mut oak, mut friends) = world.circle(1);
    let (laptop, photos) = (world.device(&oak, "laptop"), album(world.path("photos"), 6));
    laptop.backup_safely(&photos);
    oak.wait_drained();
    friends[0].stop();
    oak.wait_friend("elm1", "offline");
    pass_days(&oak, 8);
    oak.wait_friend("elm1", "timed_out");
    files::noise(&photos.join("new.raw"), MIB);
    let second = laptop.backup(&photos);
    assert!(oak.status()["buffer"]["used"]["backups"].as_u64() > Some(7 * MIB));

    friends[0].start();
    wait_until("both to be safe", || laptop.states() == ["safe", "safe"]);
    oak.wait_drained();
    assert!(held(&friends[0]) < 8 * MIB, "{}", held(&friends[0]));
    let (_new, laptop) = burn(&world, &mut oak, &friends[0]);
    laptop.assert_restores(&second, &photos);
    laptop.run(&["check", "--read-data"]).ok();
}

#[test]
fn a_backup_that_does_not_fit_holds_up_no_other_and_only_the_full_friend_is_asked() {
    let world = World::new().with(&[("coding.k", "2"), ("coding.n", "2")]);
    let (oak, friends) = world.circle(2);
    friends[1].run(&["quota", "oak", "2MiB"]).ok();
    oak.wait("the news", |status| {
        Home::named(&status["homes"], "elm2")["room_bytes"].as_u64() <= Some(2 * MIB)
    });
    let laptop = world.device(&oak, "laptop");
    laptop.backup(&album(world.path("videos"), 8));
    laptop.backup_safely(&album(world.path("letters"), 1));
    assert_eq!(laptop.states(), ["on_gateway", "safe"]);
    let status =
        oak.wait("the cure", |status| status["waiting"].to_string().contains("elm2 (no room)"));
    assert_eq!(status["verdict"], "on_gateway");
    assert!(!status["waiting"].to_string().contains("elm1"), "{}", status["waiting"]);
}

#[test]
fn an_undeletion_outlasts_a_fire_or_says_that_it_would_not() {
    let world = World::new();
    let (mut oak, mut friends) = world.circle(1);
    let (laptop, photos) = (world.device(&oak, "laptop"), album(world.path("photos"), 4));
    let [first, _] = thin_out(&laptop, &photos, 4);
    let forget = || {
        laptop.run(&["forget", &first, "--prune"]).ok();
        oak.wait_whole();
    };
    forget();
    friends[0].stop();
    let said = oak.run(&["undelete"]).ok().stdout;
    assert!(said.contains("do not know of this yet: elm1 cannot be reached"), "{said}");

    friends[0].start();
    oak.wait_online(1);
    forget();
    assert_eq!(oak.json(&["undelete"])["friends_know"], true);
    let (_new, laptop) = burn(&world, &mut oak, &friends[0]);
    assert_eq!(laptop.states(), ["safe", "safe"]);
    laptop.assert_restores(&first, &album(photos, 4));
}

#[test]
fn a_checkpoint_frees_old_notes_and_a_recovery_misses_nothing() {
    let world = World::new();
    let (mut oak, friends) = world.circle(1);
    let (laptop, photos) = (world.device(&oak, "laptop"), album(world.path("photos"), 4));
    let [first, kept] = thin_out(&laptop, &photos, 4);
    laptop.run(&["forget", &first]).ok();
    let before = held(&friends[0]);
    oak.churn();
    oak.wait_whole();
    wait_until("the notes to be out", || held(&friends[0]) > before + 32 * 1024);

    friends[0].set("timing.hour", "5ms");
    oak.set("timing.hour", "500ms");
    wait_until("a checkpoint", || oak.log().contains("a checkpoint takes the place"));
    wait_until("the old notes to go", || held(&friends[0]) < before + 16 * 1024);
    let (new, laptop) = burn(&world, &mut oak, &friends[0]);
    let status = new.status();
    assert_eq!((&status["stored"], &status["stripes"]["lost"]), (&"safe".into(), &0.into()));
    assert_eq!(status["trash"]["snapshots"], 1);
    assert!(new.run(&["rest", "list"]).ok().stdout.contains("scratch"));
    laptop.assert_restores(&kept, &photos);
}

#[test]
fn a_device_of_another_version_is_refused_and_raises_an_alert() {
    let world = World::new();
    let oak = world.home("oak");
    let laptop = world.device(&oak, "laptop");
    let pairing = State::locate(Some(laptop.state.clone())).unwrap().pairing().unwrap();
    let reply = tokio::runtime::Runtime::new().unwrap().block_on(async {
        let link = Link::new(&pairing).unwrap();
        let (mut send, mut receive) = link.connection().await.unwrap().open_bi().await.unwrap();
        frame::write(&mut send, &json!({ "begin": { "task": "backup" } })).await.unwrap();
        frame::read(&mut receive).await.unwrap()
    });
    assert!(matches!(&reply, Reply::Refused(why) if why.to_string().contains("upgrade Porch")));
    oak.set("timing.hour", "1s");
    let is_raised =
        |status: &serde_json::Value| status["alerts"].to_string().contains("upgrade_needed");
    oak.wait("the alert", is_raised);
    laptop.backup(&album(world.path("letters"), 1));
    oak.wait("the alert to end", |status| !is_raised(status));
}
