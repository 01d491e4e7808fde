//! The manual's recipes for a new machine and for a new phrase.

use std::{fs, process::Command};

use crate::support::{
    Device, Home, World,
    files::{self, MIB},
    has_finding,
};

#[test]
fn a_gateway_moves_to_a_new_machine_without_a_recovery() {
    let world = World::new();
    let (mut old, friends) = world.circle(1);
    let (laptop, photos) = (world.device(&old, "laptop"), files::photos(world.path("photos"), MIB));
    let snapshot = laptop.backup_safely(&photos);
    let (theirs, letters) =
        (world.device(&friends[0], "theirs"), files::photos(world.path("letters"), MIB));
    let their_snapshot = theirs.backup_safely(&letters);
    friends[0].wait_drained();
    old.wait_whole();
    old.stop();

    let mut new = world.vacant("new");
    let copied = Command::new("cp").arg("-a").arg(old.state.join(".")).arg(&new.state).status();
    assert!(copied.unwrap().success());
    old.destroy();
    // Another machine has other addresses.
    new.set("listen.lan", "127.0.0.2:0");
    new.set("listen.wan", "127.0.0.2:0");
    new.start();
    new.wait_online(1);
    laptop.run(&["reconnect", new.status()["lan_address"].as_str().unwrap()]).ok();

    laptop.assert_restores(&snapshot, &photos);
    theirs.assert_restores(&their_snapshot, &letters);
    let status = new.wait("safety", |status| status["verdict"] == "safe");
    assert!(status["recovery"].is_null() && !has_finding(&status, "gateway_copied"), "{status}");
    assert!(
        status["traffic"]["sent_bytes"].as_u64() < Some(3 * MIB / 2),
        "nothing is uploaded again"
    );
}

#[test]
fn history_moves_to_a_new_phrase_and_the_old_one_then_opens_nothing() {
    let world = World::new();
    let (mut old, friends) = world.circle(1);
    let (laptop, photos) = (world.device(&old, "laptop"), files::photos(world.path("photos"), MIB));
    for version in ["first", "second"] {
        fs::write(photos.join("note.txt"), version).unwrap();
        laptop.backup_safely(&photos);
    }
    let times = |device: &Device| {
        device.snapshots().iter().map(|it| it["time"].clone()).collect::<Vec<_>>()
    };
    let (before, export) = (times(&laptop), world.path("export"));
    old.run(&["export", export.to_str().unwrap()]).ok();

    let new = world.friend_of(&friends[0], "oak2");
    fs::remove_file(laptop.state.join("device.json")).unwrap();
    laptop.pair(&new);
    laptop.with_env("RESTIC_PASSWORD", &old.phrase).run(&["import", export.to_str().unwrap()]).ok();
    assert!(
        laptop.json(&["backup", "--wait", photos.to_str().unwrap()])["sent_bytes"].as_u64()
            < Some(MIB / 2)
    );
    new.wait("safety", |status| status["verdict"] == "safe");

    friends[0].run(&["remove", "oak"]).ok();
    friends[0].run(&["drop-blocks", "oak", "--yes"]).ok();
    friends[0]
        .wait("the blocks to go", |status| Home::named(&status["homes"], "oak")["bytes_here"] == 0);
    old.destroy();
    assert_eq!(times(&laptop)[..2], before);
    let first = laptop.snapshots()[0]["id"].as_str().unwrap().to_owned();
    assert_eq!(
        laptop.run(&["cat", &first, photos.join("note.txt").to_str().unwrap()]).ok().stdout,
        "first"
    );
    let thief = Device::new(world.path("thief"), "thief").with_env("PORCH_PHRASE", &old.phrase);
    thief.run(&["rescue", "--from", &friends[0].address()]).fails_with("has removed it");
}
