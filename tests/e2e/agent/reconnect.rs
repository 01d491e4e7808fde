//! A gateway that goes away and comes back.

use std::{io::Write, net::UdpSocket, process::Stdio, time::Duration};

use porch_wire::lan::Request;

use super::{
    laptop::{Laptop, MIB, noise},
    tap::Tap,
};
use crate::support::{Daemon, World, files, wait_until};

#[test]
fn a_backup_outlasts_a_crash_of_the_gateway() {
    let (laptop, mut gateway) = Laptop::with_gateway();
    let bytes = noise(1, 60 * MIB);
    // Through a pipe, the test decides how far the backup gets.
    let (reader, mut writer) = std::io::pipe().unwrap();
    let mut command = laptop.program.command(&["backup", "--stdin", "film"]);
    command.stdin(Stdio::from(reader));
    let backup = Daemon::start(command);
    writer.write_all(&bytes[..40 * MIB]).unwrap();
    gateway.home.kill();
    gateway.home.start();
    writer.write_all(&bytes[40 * MIB..]).unwrap();
    drop(writer);
    backup.finish().ok();
    laptop.json(&["restore", "latest", "--to", "out"]);
    assert!(std::fs::read(laptop.path("out/film")).unwrap() == bytes);
}

#[test]
fn a_restore_outlasts_a_crash_of_the_gateway() {
    let world = World::new();
    let (oak, mut friends) = world.circle(1);
    let photos = files::photos(world.path("photos"), 3 * files::MIB);
    let snapshot = world.device(&oak, "laptop").backup_safely(&photos);
    let phrase = oak.phrase.clone();
    drop(oak);
    // A recovered gateway has no data at hand, so the restore has to wait for the friend.
    let mut oak = world.recover("new oak", &phrase, &friends[0]);
    let laptop = world.device(&oak, "new laptop");
    laptop.json(&["ls"]);
    friends[0].kill();
    let (restore, landed) = laptop.start_restore(&snapshot, &photos, &[]);
    wait_until("the restore to wait", || restore.log().contains("elm1"));
    oak.kill();
    oak.start();
    friends[0].start();
    restore.finish().ok();
    files::assert_same(&photos, &landed);
}

#[test]
fn the_agent_is_quiet_while_away_and_catches_up() {
    let (laptop, mut gateway) = Laptop::with_gateway();
    laptop.write("in/letter", "written on a train");
    laptop.json(&["config", "set", "backup.folders", "in"]);
    laptop.json(&["config", "set", "backup.every", "2s"]);
    gateway.home.stop();
    // In the gateway's place, a socket that never answers. Each attempt comes from a new port.
    let device = std::fs::read(laptop.path("state/device.json")).unwrap();
    let device: serde_json::Value = serde_json::from_slice(&device).unwrap();
    let silence = UdpSocket::bind(device["addresses"][0].as_str().unwrap()).unwrap();
    silence.set_read_timeout(Some(Duration::from_secs(240))).unwrap();
    let agent = laptop.start(&["run"]);
    let attempt = || silence.recv_from(&mut [0]).unwrap().1;
    let first = attempt();
    wait_until("a second attempt", || attempt() != first);
    drop(silence);
    assert_eq!(agent.log().lines().count(), 1, "{}", agent.log());
    gateway.home.start();
    wait_until("the backup", || agent.log().contains("is on the gateway"));
    laptop.assert_restores("in", "out");
}

#[test]
fn a_gateway_that_is_too_old_is_named() {
    let (laptop, _gateway) = Laptop::with_gateway();
    let is_new = |request: &Request| {
        matches!(request, Request::Revision | Request::Ask { .. } | Request::Cost { .. })
    };
    let _tap = Tap::insert(&laptop, is_new);
    laptop.run(&["status"]).fails_with("upgrade Porch there");
    laptop.write("in/letter", "one");
    laptop.run(&["backup", "in", "--dry-run"]).fails_with("upgrade Porch there");
}
