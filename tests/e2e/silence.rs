//! Blocks that are silent, moved or lost: lent folders, dead disks, and gateways that are seldom on.

use std::{fs, path::Path, process::Command};

use rustix::process::Signal;
use serde_json::Value;

use crate::support::{
    Daemon, Device, Home, World,
    files::{self, MIB},
    wait_until,
};

fn lend(world: &World, home: &Home, name: &str, folder: &Path) -> (Device, Daemon) {
    let device = world.device(home, name);
    device.run(&["lend", "1GiB", "--folder", folder.to_str().unwrap()]).ok();
    let agent = device.spawn(&["run"]);
    (device, agent)
}

fn stop(agent: Daemon) {
    agent.signal(Signal::TERM);
    drop(agent.finish());
}

fn copy(from: &Path, to: &Path) {
    assert!(Command::new("cp").arg("-R").args([from, to]).status().unwrap().success());
}

fn wait_kept_by(home: &Home, device: &str) {
    home.wait(&format!("all to be on {device}"), |status| {
        let (held, lent) =
            (&status["held"], &Home::named(&status["devices"], device)["lent_bytes"]);
        held["on_gateway_bytes"] == 0 && *lent != 0 && *lent == held["on_devices_bytes"]
    });
}

fn silent(status: &Value) -> Value {
    Home::named(&status["homes"], "elm1")["silent"].clone()
}

#[test]
fn a_lent_disk_keeps_its_blocks_wherever_it_goes() {
    let world = World::new().with(&[("storage.keep", "0")]);
    let (oak, mut friends) = world.circle(1);
    let (elm, usb, twin) = (&mut friends[0], world.path("usb"), world.path("twin"));
    let (_, old) = lend(&world, elm, "old", &usb);
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    let snapshot = laptop.backup_safely(&photos);
    oak.wait_whole();
    wait_kept_by(elm, "old");
    let blocks = files::hashes(&usb);

    stop(old);
    elm.run(&["revoke", "old"]).ok();
    oak.wait("the silence", |status| silent(status)["cause"] == "device");
    let (_, new) = lend(&world, elm, "new", &usb);
    wait_kept_by(elm, "new");
    oak.wait("its end", |status| silent(status).is_null());

    copy(&usb, &twin);
    let (_, second) = lend(&world, elm, "second", &twin);
    wait_until("the copy to be served", || second.log().contains("Lending"));
    stop(new);
    wait_kept_by(elm, "second");
    assert_eq!([&usb, &twin].map(|it| files::hashes(it)), [blocks.clone(), blocks]);

    stop(second);
    elm.stop();
    copy(&twin.join("."), &elm.state.join("storage/blocks"));
    elm.start();
    elm.wait("the gateway to have them", |status| status["held"]["on_devices_bytes"] == 0);
    laptop.assert_restores(&snapshot, &photos);
    assert_eq!(oak.wait_whole()["repairs"], Value::Array(Vec::new()));
}

#[test]
fn what_a_lent_folder_lacks_after_it_is_put_back_is_repaired() {
    let world = World::new().with(&[("storage.keep", "0")]);
    let (oak, mut friends) = world.circle(2);
    let (usb, saved) = (world.path("usb"), world.path("saved"));
    let (desktop, agent) = lend(&world, &friends[0], "desktop", &usb);
    copy(&usb, &saved);
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    let snapshot = laptop.backup_safely(&photos);
    wait_kept_by(&friends[0], "desktop");

    stop(agent);
    fs::remove_dir_all(&usb).unwrap();
    fs::rename(&saved, &usb).unwrap();
    let _agent = desktop.spawn(&["run"]);
    oak.wait("a repair", |status| status["repairs"][0]["reason"] == "elm1 lost blocks");
    oak.wait_whole();
    friends[1].kill();
    laptop.assert_restores(&snapshot, &photos);
}

#[test]
fn the_blocks_on_a_missing_disk_are_silent_at_once_and_count_again_when_it_is_back() {
    let world = World::new().with(&[("storage.keep", "1GiB")]);
    let (oak, friends) = world.circle(2);
    world.device(&oak, "laptop").backup_safely(&files::photos(world.path("photos"), MIB));
    oak.wait_whole();
    let (storage, aside) = (friends[0].state.join("storage"), world.path("aside"));
    fs::rename(&storage, &aside).unwrap();
    let status = oak.wait("the news", |status| silent(status)["cause"] == "storage");
    assert!(status["waiting"].to_string().contains("cannot reach its storage disk"));
    assert_eq!(status["homes_can_lose"], 1);

    oak.set("repair.timeout", "24h");
    oak.set("timing.hour", "50ms");
    oak.wait("the timeout", |status| {
        status["homes_can_lose"] == 0 && status["alerts"].to_string().contains("blocks_silent")
    });
    oak.set("timing.hour", "1h");
    fs::rename(&aside, &storage).unwrap();
    let status = oak.wait("the return", |status| status["homes_can_lose"] == 1);
    // The changed setting was noted meanwhile, and those stripes' blocks of 64 bytes follow now.
    let repairs = status["repairs"].as_array().unwrap();
    assert!(repairs.iter().all(|it| it["bytes_repaired"].as_u64() <= Some(3 * 64)), "{repairs:?}");
    assert_eq!(oak.friend("elm1")["bad_blocks"], 0);
}

#[test]
fn a_device_answers_an_audit_on_a_visit_that_the_owner_misses() {
    let world = World::new().with(&[("storage.keep", "0")]);
    let (mut oak, friends) = world.circle(1);
    let (elm, usb) = (&friends[0], world.path("usb"));
    let (desktop, agent) = lend(&world, elm, "desktop", &usb);
    world.device(&oak, "laptop").backup_safely(&files::photos(world.path("photos"), MIB));
    oak.wait_whole();
    wait_kept_by(elm, "desktop");
    stop(agent);
    elm.wait("the device to go", |status| status["devices"][0]["state"] == "offline");
    oak.set("timing.hour", "50ms");
    oak.wait_hours(30);
    oak.set("timing.hour", "1h");
    let before = oak.friend("elm1")["last_audit"].clone();
    oak.stop();

    let agent = desktop.spawn(&["run"]);
    let catalogue = rusqlite::Connection::open(elm.state.join("catalogue.sqlite")).unwrap();
    wait_until("the proof", || {
        catalogue
            .query_row("SELECT 1 FROM challenges WHERE proof IS NOT NULL", [], |_| Ok(()))
            .is_ok()
    });
    stop(agent);
    oak.start();
    wait_until("the audit", || oak.friend("elm1")["last_audit"] != before);
    assert_eq!(oak.friend("elm1")["last_audit"]["passed"], true);
}

#[test]
fn a_recovery_that_can_read_nothing_waits_for_the_silent_and_sends_nothing() {
    let world = World::new().with(&[("coding.k", "2"), ("coding.n", "2")]);
    let (mut oak, mut friends) = world.circle(2);
    let photos = files::photos(world.path("photos"), 2 * MIB);
    let snapshot = world.device(&oak, "laptop").backup_safely(&photos);
    oak.destroy();
    friends[1].stop();
    let mut new = world.vacant("new");
    new.recover(&oak.phrase, &friends[0]).ok();
    new.start();
    new.wait("the explanation", |status| {
        status["waiting"].to_string().contains("No backup can be read")
    });
    let text = new.run(&["status"]).ok().stdout;
    assert!(text.contains("out of reach") && !text.contains("lost"), "{text}");

    let laptop = Device::new(world.path("new laptop"), "new laptop");
    let pairing = laptop.with_env("PORCH_PHRASE", &oak.phrase).spawn(&["pair", &new.code("pair")]);
    wait_until("the device to be told", || pairing.log().contains("has not heard from elm2"));
    friends[1].start();
    pairing.finish().ok();
    laptop.backup_safely(&photos);
    assert!(new.status()["traffic"]["sent_bytes"].as_u64().unwrap() < MIB / 2);
    laptop.assert_restores(&snapshot, &photos);
}
