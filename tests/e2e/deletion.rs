//! Deleting: through the trash, then the holders' grace period, and undoing it before then.

use std::fs;

use crate::support::{
    Home, World,
    files::{self, MIB},
    wait_until,
};

fn held(home: &Home) -> u64 {
    files::bytes(&home.state.join("storage/blocks"))
}

#[test]
fn a_prune_frees_space_at_every_holder_after_the_trash_and_the_grace() {
    let world = World::new();
    let (oak, mut friends) = world.circle(2);
    let laptop = world.device(&oak, "laptop");
    // Two packs share one stripe, so the prune leaves that stripe partly dead.
    let photos = files::photos(world.path("photos"), 1000);
    files::noise(&photos.join("a.raw"), 20 * MIB);
    files::noise(&photos.join("z.raw"), 8 * MIB);
    laptop.backup_safely(&photos);
    fs::remove_file(photos.join("a.raw")).unwrap();
    let kept = laptop.backup_safely(&photos);
    laptop.run(&["forget", "--keep-last", "1", "--prune"]).ok();
    let status = oak.wait_whole();
    assert!(status["trash"]["bytes"].as_u64() > Some(15 * MIB));
    friends[1].stop();

    // The holder's weeks pass, and it drops nothing while the owner's trash has not been emptied.
    friends[0].set("timing.hour", "5ms");
    friends[0].wait_hours(200);
    assert!(held(&friends[0]) > 28 * MIB);
    friends[0].set("timing.hour", "1h");
    oak.set("repair.timeout", "900d");
    oak.set("timing.hour", "2ms");
    let emptied = oak.wait("the trash to empty", |status| status["trash"]["objects"] == 0);
    assert!(emptied["hour"].as_u64() > Some(30 * 24));
    oak.set("timing.hour", "50ms");
    oak.wait_hours(20);
    assert!(held(&friends[0]) > 28 * MIB, "the grace period has not passed at the holder");

    friends[1].start();
    for friend in &friends {
        friend.set("timing.hour", "5ms");
        wait_until("the space to be freed", || held(friend) < 10 * MIB);
    }
    oak.wait_whole();
    laptop.assert_restores(&kept, &photos);
    laptop.run(&["check", "--read-data"]).ok();
}

#[test]
fn a_full_holder_still_takes_a_deletion() {
    let world = World::new();
    let (oak, friends) = world.circle(1);
    let laptop = world.device(&oak, "laptop");
    let snapshot = laptop.backup_safely(&files::photos(world.path("photos"), 3 * MIB));
    friends[0].run(&["quota", "oak", &friends[0].friend("oak")["bytes_here"].to_string()]).ok();
    laptop.run(&["forget", &snapshot, "--prune"]).ok();
    oak.set("timing.hour", "2ms");
    friends[0].set("timing.hour", "5ms");
    wait_until("the space to be freed", || held(&friends[0]) < MIB);
}

#[test]
fn a_device_that_deletes_everything_and_floods_the_vault_is_undone() {
    let world = World::new();
    let (oak, _friends) = world.circle(1);
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    let snapshot = laptop.backup_safely(&photos);

    let (rogue, junk) = (world.device(&oak, "rogue"), files::photos(world.path("junk"), 10));
    rogue.run(&["forget", &snapshot, "--prune"]).ok();
    (0..3).for_each(|_| drop(rogue.backup(&junk)));
    assert_eq!(laptop.snapshots().len(), 3);

    oak.run(&["revoke", "rogue"]).ok();
    let undone = oak.json(&["undo", "rogue", "--since", "1h"]);
    assert_eq!((undone["undeleted"].as_u64(), undone["trashed"].as_u64()), (Some(1), Some(3)));
    assert_eq!(laptop.snapshots().len(), 1);
    laptop.assert_restores(&snapshot, &photos);
    laptop.run(&["check", "--read-data"]).ok();
    assert_eq!(oak.json(&["undelete"])["undeleted"], 3);
}

#[test]
fn a_prune_does_not_harm_a_backup_on_another_device() {
    let world = World::new();
    let mut oak = world.home("oak");
    let (laptop, desktop) = (world.device(&oak, "laptop"), world.device(&oak, "desktop"));
    let photos = files::photos(world.path("photos"), 4 * MIB);
    let first = desktop.backup(&photos);
    desktop.run(&["forget", &first]).ok();

    // The laptop's backup leans on packs that no snapshot needs, and is frozen before it ends.
    files::noise(&photos.join("z.raw"), 100 * MIB);
    let backup = laptop.spawn(&["backup", photos.to_str().unwrap()]);
    wait_until("the backup to be under way", || {
        files::bytes(&oak.state.join("storage")) > 10 * MIB
    });
    backup.signal(rustix::process::Signal::STOP);
    assert!(laptop.snapshots().is_empty(), "the backup must still be running");
    // A restart ends the laptop's claim, as a closed lid would.
    oak.kill();
    oak.start();
    desktop.run(&["prune"]).ok();
    assert!(oak.status()["trash"]["bytes"].as_u64() > Some(4 * MIB));

    backup.signal(rustix::process::Signal::CONT);
    backup.finish().ok();
    desktop.assert_restores("latest", &photos);
    desktop.run(&["check"]).ok();
}
