//! Disks that are full, and disks that are not there.

use std::{
    fs::{self, File},
    io,
    path::PathBuf,
    process::Command,
};

use serde_json::Value;

use super::can_run;
use crate::support::{
    Device, Home, World,
    files::{self, MIB},
    wait_until,
};

/// A tmpfs, unmounted when dropped.
struct Disk(PathBuf);

impl Disk {
    fn mount(world: &World, mebibytes: u64) -> Option<Self> {
        if !can_run("root, to mount a tmpfs", "unshare --mount mount -t tmpfs tmpfs /mnt") {
            return None;
        }
        let (path, size) = (world.path("disk"), format!("size={mebibytes}m"));
        fs::create_dir(&path).unwrap();
        let mut mount = Command::new("mount");
        assert!(
            mount
                .args(["-t", "tmpfs", "-o", &size, "tmpfs"])
                .arg(&path)
                .status()
                .unwrap()
                .success()
        );
        Some(Self(path))
    }

    /// A running home whose whole state is on this disk.
    fn home(&self, world: &World, name: &str) -> Home {
        let mut home = Home::vacant(self.0.join(name), name, &world.settings);
        home.init();
        home.start();
        home
    }

    /// Another program takes every byte that is free.
    fn fill(&self) {
        let mut filler =
            File::options().create(true).append(true).open(self.0.join("filler")).unwrap();
        let full = io::copy(&mut io::repeat(0), &mut filler).unwrap_err();
        assert_eq!(full.kind(), io::ErrorKind::StorageFull);
    }

    /// To a gateway, a smaller disk is one that another program has filled.
    fn resize(&self, mebibytes: u64) {
        let options = format!("remount,size={mebibytes}m");
        assert!(
            Command::new("mount").args(["-o", &options]).arg(&self.0).status().unwrap().success()
        );
    }

    fn clear(&self) {
        fs::remove_file(self.0.join("filler")).unwrap();
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("--lazy").arg(&self.0).status();
    }
}

fn says(status: &Value, words: &str) -> bool {
    format!("{}{}", status["problems"], status["waiting"]).contains(words)
}

/// Waits until the gateway has set this much of its disk aside.
fn wait_reserve(home: &Home, bytes: u64) {
    let reserve = || home.state.join("transfer.reserve").metadata().map_or(0, |file| file.len());
    wait_until("the reserve", || reserve() >= bytes);
}

#[test]
fn by_default_the_spare_disk_takes_backups_and_a_copy_that_gives_way() {
    let world = World::new().with(&[("storage.local_copy", "auto"), ("storage.keep", "1GiB")]);
    let Some(disk) = Disk::mount(&world, 20 * 1024) else { return };
    let oak = disk.home(&world, "oak");
    let (mut elm, laptop) = (world.friend_of(&oak, "elm"), world.device(&oak, "laptop"));
    let share = || oak.status()["buffer"]["shares"]["backups"].as_u64().unwrap() / MIB;
    let wait_copy = |holds: fn(u64) -> bool| {
        oak.wait("the local copy", |status| {
            holds(status["buffer"]["local_copy_bytes"].as_u64().unwrap())
        })
    };
    assert!((12_000..=12_288).contains(&share()), "all but 8 GiB");

    let photos = files::photos(world.path("photos"), 8 * MIB);
    laptop.backup_safely(&photos);
    wait_copy(|bytes| bytes >= 8 * MIB);
    elm.kill();
    laptop.assert_restores("latest", &photos);
    elm.start();

    oak.set("storage.keep", "13GiB");
    wait_copy(|bytes| bytes == 0);
    oak.set("storage.keep", "0");
    laptop.backup_safely(&files::photos(world.path("videos"), 8 * MIB));
    wait_copy(|bytes| bytes >= 8 * MIB);
    disk.resize(4096);
    wait_copy(|bytes| bytes == 0);
    assert_eq!(share(), 2016, "a small disk has the buffer of 4 GiB");
    laptop.assert_restores("latest", &photos);
}

#[test]
fn a_full_gateway_restores_and_deletes_and_resumes() {
    let world = World::new();
    let Some(disk) = Disk::mount(&world, 400) else { return };
    let mut oak = disk.home(&world, "oak");
    let (_elm, laptop) = (world.friend_of(&oak, "elm"), world.device(&oak, "laptop"));
    // More than the reserve holds, so that the restore has to flow through it.
    let photos = files::photos(world.path("photos"), 110 * MIB);
    files::noise(&photos.join("blurred.raw"), 9 * MIB);
    let older = laptop.backup_safely(&photos);
    fs::remove_file(photos.join("blurred.raw")).unwrap();
    let snapshot = laptop.backup_safely(&photos);
    oak.wait_drained();
    wait_reserve(&oak, 96 * MIB);

    oak.kill();
    disk.fill();
    oak.start();
    disk.fill();
    let letters = files::photos(world.path("letters"), MIB);
    laptop.run(&["backup", letters.to_str().unwrap()]).fails_with("the gateway's disk is full");
    assert!(says(&oak.status(), "disk is full"));
    laptop.assert_restores(&snapshot, &photos);
    laptop.run(&["forget", &older, "--prune"]).ok();
    assert!(oak.wait_whole()["trash"]["bytes"].as_u64() > Some(8 * MIB));

    disk.clear();
    laptop.assert_restores(&laptop.backup_safely(&letters), &letters);
    oak.wait("the warning to go", |status| !says(status, "disk is full"));
    wait_reserve(&oak, 96 * MIB);
}

#[test]
fn a_full_holder_serves_and_drops_and_resumes() {
    let world = World::new();
    let Some(disk) = Disk::mount(&world, 140) else { return };
    let (oak, elm) = (world.home("oak"), disk.home(&world, "elm"));
    elm.join(&oak);
    let laptop = world.device(&oak, "laptop");
    let [photos, letters, junk] = [("photos", 2), ("letters", 1), ("junk", 4)]
        .map(|(name, mebibytes)| files::photos(world.path(name), mebibytes * MIB));
    let (snapshot, unwanted) = (laptop.backup_safely(&photos), laptop.backup_safely(&junk));
    oak.wait_drained();
    wait_reserve(&elm, MIB);

    disk.fill();
    let waiting = laptop.backup(&letters);
    oak.wait("the reason", |status| says(status, "elm (no room)"));
    assert!(says(&elm.status(), "disk is full"));
    assert_eq!(laptop.states(), ["safe", "safe", "on_gateway"]);
    laptop.assert_restores(&snapshot, &photos);

    laptop.run(&["forget", &unwanted, "--prune"]).ok();
    oak.set("timing.hour", "2ms");
    let orders = |status: &Value| status["homes"][0]["bytes"].as_u64() < Some(3 * MIB);
    oak.wait("the trash to empty", orders);
    oak.set("timing.hour", "1s");
    elm.set("timing.hour", "5ms");
    wait_until("the drop", || files::bytes(&elm.state.join("storage/blocks")) < 4 * MIB);

    disk.clear();
    oak.wait_whole();
    oak.wait_drained();
    laptop.assert_restores(&waiting, &letters);
}

#[test]
fn a_full_device_backs_up_and_gives_blocks_back_and_resumes() {
    let world = World::new().with(&[("storage.keep", "0"), ("timing.hour", "500ms")]);
    let Some(disk) = Disk::mount(&world, 16) else { return };
    let (oak, friends) = world.circle(1);
    let (elm, laptop) = (&friends[0], world.device(&oak, "laptop"));
    let desktop = Device::new(disk.0.join("desktop"), "desktop");
    desktop.pair(elm);
    desktop.run(&["lend", "1GiB"]).ok();
    let _agent = desktop.spawn(&["run"]);
    let [photos, letters] = ["photos", "letters"].map(|name| files::photos(world.path(name), MIB));
    let snapshot = laptop.backup_safely(&photos);
    let is_offloaded = |status: &Value| status["held"]["on_gateway_bytes"] == 0;
    elm.wait("the offload", is_offloaded);
    oak.wait_drained();

    disk.fill();
    laptop.backup_safely(&letters);
    elm.wait("the reason", |status| says(status, "disk of desktop is full"));
    laptop.assert_restores(&snapshot, &photos);

    // Its own backups need no room, and neither does a restore to another disk.
    let own = desktop.backup(&letters);
    let restore = |to: PathBuf| {
        desktop.run(&["restore", &own, letters.to_str().unwrap(), "--to", to.to_str().unwrap()])
    };
    let elsewhere = world.path("elsewhere");
    restore(elsewhere.clone()).ok();
    files::assert_same(&letters, &elsewhere.join(letters.file_name().unwrap()));
    restore(disk.0.join("back")).fails_with("the disk is full");
    desktop.run(&["forget", &own, "--prune"]).ok();

    disk.clear();
    elm.wait("the offload to resume", |status| is_offloaded(status) && !says(status, "is full"));
}

#[test]
fn a_disk_that_is_not_mounted_is_not_taken_for_an_empty_one() {
    // A restore waits for silent blocks until their timeout, which must outlast the holder's scrub.
    let world = World::new().with(&[("timing.hour", "1s"), ("repair.timeout", "3650d")]);
    let (mut oak, mut friends) = world.circle(1);
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    let snapshot = laptop.backup_safely(&photos);
    oak.wait_drained();
    oak.wait("a timeout", |status| status["homes"][0]["timeout_hours"].is_u64());
    let (elm, away) = (&mut friends[0], world.path("away"));
    let unmount = |home: &Home| {
        fs::rename(home.state.join("storage"), &away).unwrap();
        fs::create_dir(home.state.join("storage")).unwrap();
    };
    // This fails if anything was written to the mount point.
    let mount = |home: &Home| fs::rename(&away, home.state.join("storage")).unwrap();

    // Under a running holder, through a restore, audits and a whole scrub.
    let before = oak.friend("elm1");
    unmount(elm);
    elm.wait("the reason", |status| says(status, "mount its disk"));
    let (restore, landed) = laptop.start_restore(&snapshot, &photos, &[]);
    elm.set("timing.hour", "2ms");
    assert_eq!(elm.wait_hours(400)["held"]["on_gateway_bytes"], before["bytes"]);
    // Only a stripe of notes, if there is one, is written afresh instead of being awaited.
    let awaited = oak.friend("elm1")["bytes"].as_u64().unwrap();
    assert!(before["bytes"].as_u64().unwrap() - awaited < 4096, "{before} {awaited}");
    elm.kill();
    elm.run(&["run"]).fails_with("mount its disk");
    mount(elm);
    elm.set("timing.hour", "1s");
    elm.start();
    restore.finish().ok();
    files::assert_same(&photos, &landed);
    assert_eq!(oak.friend("elm1")["bad_blocks"], 0);

    // Under the owner, which has a backup that is nowhere else.
    elm.stop();
    let letters = files::photos(world.path("letters"), MIB);
    let unscattered = laptop.backup(&letters);
    oak.wait("the sealing", |status| status["stripes"]["unscattered"] == 2);
    oak.stop();
    oak.start();
    unmount(&oak);
    elm.start();
    oak.wait_online(1);
    laptop.run(&["backup", photos.to_str().unwrap()]).fails_with("mount its disk");
    assert_eq!(oak.status()["stripes"]["lost"], 0);
    mount(&oak);
    oak.wait_whole();
    laptop.assert_restores(&unscattered, &letters);

    // A disk that is gone for good costs nothing that was safe.
    oak.kill();
    unmount(&oak);
    oak.daemon = Some(oak.spawn(&["run", "--accept-empty-storage"]));
    oak.wait_whole();
    laptop.assert_restores(&snapshot, &photos);
}
