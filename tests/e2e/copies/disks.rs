//! Copies in folders.

use std::{fs, path::Path, process::Stdio};

use super::{assert_rescues, has_finding, recovered, text};
use crate::{
    agent::laptop::Laptop,
    support::{
        Home, World,
        files::{self, MIB},
        minio::restic,
        restic::{Restic, installed},
    },
};

#[test]
fn disks_take_turns_are_filled_from_friends_and_are_mended() {
    if !installed("restic") {
        return;
    }
    let world = World::new();
    let (oak, mut friends) = world.circle(1);
    let (laptop, photos) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 3 * MIB));
    let first = laptop.backup_safely(&photos);
    let attic = Restic::at_gateway(&oak.json(&["rest", "add", "attic", "--no-tls"]), "secret");
    attic.run(&["init"]);
    attic.run(&["backup", text(&photos)]);
    oak.wait_whole();
    oak.wait_drained();

    let (usb, drawer) = (world.path("usb"), world.path("drawer"));
    oak.run(&["copy", "add", "red", text(&photos)]).fails_with("other files");
    oak.run(&["copy", "add", "red", text(&usb), "--outside"]).fails_with("never counts");
    friends[0].stop();
    oak.wait_friend("elm1", "offline");
    oak.run(&["copy", "add", "red", text(&usb)]).ok();
    assert!(oak.wait_copy("red", "waiting")["why"].as_str().unwrap().contains("elm1"));
    restic(text(&usb), &oak.phrase).run(&["check", "--no-lock"]);
    friends[0].start();
    assert_eq!(oak.wait_copy("red", "in_step")["may_unplug"], true);
    assert!(oak.run(&["copy", "list"]).ok().stdout.contains("You may unplug it"));
    assert_eq!(oak.status()["homes_can_lose"], 0);
    restic(text(&usb.join("vaults/attic")), "secret").run(&["check", "--read-data", "--no-lock"]);

    // Where it was there is now a bare folder, and then another disk.
    fs::rename(&usb, &drawer).unwrap();
    fs::create_dir(&usb).unwrap();
    let letters = files::photos(world.path("letters"), MIB);
    let second = laptop.backup_safely(&letters);
    assert!(
        oak.wait_copy("red", "unplugged")["in_step_at"].is_u64()
            && !has_finding(&oak.status(), "copy_failing")
    );
    assert_eq!(fs::read_dir(&usb).unwrap().count(), 0);
    oak.run(&["copy", "add", "red", text(&usb)]).fails_with("another copy is called red");
    oak.run(&["copy", "add", "blue", text(&usb)]).ok();
    oak.wait_copy("blue", "in_step");
    assert_eq!(restic(text(&drawer), &oak.phrase).snapshots(), [&*first]);

    laptop.run(&["forget", &first, "--prune"]).ok();
    oak.wait_whole();
    oak.run(&["empty-trash", "--yes"]).ok();
    fs::rename(&usb, world.path("blue")).unwrap();
    files::flip(&files::longest_first(&drawer.join("vaults"))[0]);
    fs::rename(&drawer, &usb).unwrap();
    oak.set("timing.hour", "100ms");
    oak.wait("the mending", |status| {
        let red = Home::named(&status["copies"], "red");
        red["damaged"] == 1
            && red["state"] == "in_step"
            && red["read_back_at"].is_u64()
            && files::bytes(&usb.join("data")) < 2 * MIB
    });
    oak.run(&["copy", "remove", "red"]).ok();
    let plain = restic(text(&usb), &oak.phrase);
    assert_eq!(plain.snapshots(), [&*second]);
    plain.run(&["check", "--read-data"]);
    restic(text(&usb.join("vaults/attic")), "secret").run(&["check", "--read-data"]);

    // It holds the vault, which would grow by its own size with each backup.
    laptop.run(&["backup", text(&usb)]).fails_with("own folder");
}

#[test]
fn what_friends_lose_comes_from_a_copy_and_the_circle_from_its_checkpoint() {
    let world = World::new();
    let (mut oak, mut friends) = world.circle(1);
    let (laptop, photos) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 3 * MIB));
    let (snapshot, usb) = (laptop.backup_safely(&photos), world.path("usb"));
    oak.run(&["copy", "add", "usb", text(&usb)]).ok();
    oak.wait_copy("usb", "in_step");
    oak.wait_drained();

    friends[0].destroy();
    oak.wait_friend("elm1", "offline");
    laptop.assert_restores(&snapshot, &photos);
    oak.run(&["remove", "elm1"]).ok();
    let ash = world.friend_of(&oak, "ash");
    oak.wait("safety", |status| status["verdict"] == "safe");
    oak.wait_whole();
    oak.wait_copy("usb", "in_step");
    let held = oak.friend("ash")["bytes"].as_u64().unwrap();

    oak.destroy();
    assert_rescues(&world, text(&usb), &oak.phrase, &photos);
    let mut new = recovered(&world, text(&usb), &oak.phrase);
    new.wait("the friend", |status| status["stored"] == "safe");
    new.wait_whole();
    assert!(new.friend("ash")["bytes"].as_u64().unwrap() < held + MIB, "nothing is sent again");

    // A friend knows of the copy too, and the copy of what never reached a friend.
    new.run(&["pause"]).ok();
    new.wait_copy("usb", "paused");
    new.run(&["resume"]).ok();
    new.run(&["avoid", "ash"]).ok();
    let letters = files::photos(world.path("letters"), MIB);
    let only_copied = world.device(&new, "bought").backup(&letters);
    new.wait_copy("usb", "in_step");
    new.destroy();
    let third = world.recover("third", &oak.phrase, &ash);
    third.wait_copy("usb", "in_step");
    world.device(&third, "another").assert_restores(&only_copied, &letters);
}

#[test]
fn a_copy_whose_checkpoint_is_gone_still_brings_its_snapshots_back() {
    let world = World::new();
    let mut oak = world.home("oak");
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    let (snapshot, usb, export) = (laptop.backup(&photos), world.path("usb"), world.path("export"));
    oak.run(&["copy", "add", "usb", text(&usb)]).ok();
    oak.run(&["export", text(&export)]).ok();
    oak.wait_copy("usb", "in_step");
    assert_rescues(&world, text(&export), &oak.phrase, &photos);
    let refused = world.vacant("refused").with_env("PORCH_PHRASE", &oak.phrase);
    refused.run(&["recover", "--from", text(&export)]).fails_with("porch rescue");
    refused.run(&["recover", "--from", text(&world.path("unplugged"))]).fails_with("no copy in it");

    // A former gateway that is still on leaves the copy alone.
    let successor = recovered(&world, text(&usb), &oak.phrase);
    successor.wait_copy("usb", "in_step");
    assert!(oak.wait_copy("usb", "failing")["why"].as_str().unwrap().contains("another gateway"));
    oak.destroy();
    drop(successor);

    files::longest_first(&usb.join("porch")).iter().for_each(|file| files::flip(file));
    let new = recovered(&world, text(&usb), &oak.phrase);
    world.device(&new, "bought").assert_restores(&snapshot, &photos);
}

#[test]
fn an_exfat_disk_is_found_wherever_it_is_mounted_and_says_when_it_is_full() {
    let (world, computer) = (World::new(), Laptop::unpaired());
    let mount = |at: &str| {
        computer.mount_by(at, &format!("mount -t exfat-fuse -o loop image {at}"), Stdio::null())
    };
    computer.sh("truncate -s 12M image; mkfs.exfat image || true");
    let Some(stick) = mount("stick") else { return };
    let oak = world.home("oak");
    let (laptop, photos) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 2 * MIB));
    oak.run(&["copy", "add", "stick", text(&computer.path("stick/porch"))]).ok();
    laptop.backup(&photos);
    oak.wait_copy("stick", "in_step");
    drop(stick);
    oak.wait_copy("stick", "unplugged");

    let _stick = mount("stick1").unwrap();
    laptop.backup(&files::photos(world.path("film"), 12 * MIB));
    let copy = oak.wait_copy("stick", "failing");
    let moved = computer.path("stick1/porch");
    assert!(
        copy["why"].as_str().unwrap().contains("is full")
            && Path::new(copy["place"].as_str().unwrap()) == moved,
        "{copy}"
    );
    assert!(has_finding(&oak.status(), "copy_failing") && !computer.path("stick/porch").exists());
    oak.run(&["copy", "remove", "stick"]).ok();
    assert_rescues(&world, text(&moved), &oak.phrase, &photos);
}

/// `tests/fixtures/copy1` is a copy in version 1 of its format, and the phrase of its home.
#[test]
fn a_copy_of_version_1_brings_its_home_back() {
    let (world, fixture) =
        (World::new(), Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/copy1"));
    if std::env::var_os("PORCH_WRITE_FIXTURES").is_some() && !fixture.exists() {
        let (oak, letter) = (world.home("oak"), "echo Dear Elm");
        world
            .device(&oak, "laptop")
            .run(&["backup", "--stdin", "letter", "--stdin-from-command", "--", "sh", "-c", letter])
            .ok();
        oak.run(&["copy", "add", "usb", text(&fixture.join("copy"))]).ok();
        oak.wait_copy("usb", "in_step");
        fs::write(fixture.join("phrase"), &oak.phrase).unwrap();
    }
    let usb = world.path("usb");
    assert!(
        std::process::Command::new("cp")
            .arg("-R")
            .args([&fixture.join("copy"), &usb])
            .status()
            .unwrap()
            .success()
    );
    let new = recovered(&world, text(&usb), &fs::read_to_string(fixture.join("phrase")).unwrap());
    assert_eq!(new.status()["devices"][0]["name"], "laptop");
    assert_eq!(
        world.device(&new, "bought").run(&["cat", "/letter", "--host", "laptop"]).ok().stdout,
        "Dear Elm\n"
    );
}
