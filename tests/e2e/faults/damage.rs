//! Files that are flipped, cut, missing or unreadable, wherever the data rests.

use std::{
    fs::{self, File},
    os::unix::fs::{FileExt, symlink},
    path::{Path, PathBuf},
};

use serde_json::Value;

use crate::support::{
    Home, World,
    files::{self, MIB},
    wait_until,
};

const HARMS: [fn(&Path); 6] = [files::flip, cut, remove, flip_manifest, flip_version, bad_sector];

fn cut(path: &Path) {
    let file = File::options().write(true).open(path).unwrap();
    file.set_len(file.metadata().unwrap().len() / 2).unwrap();
}

fn remove(path: &Path) {
    fs::remove_file(path).unwrap();
}

fn flip_at(path: &Path, at: u64) {
    let (file, mut byte) = (File::options().read(true).write(true).open(path).unwrap(), [0]);
    file.read_exact_at(&mut byte, at).unwrap();
    file.write_all_at(&[byte[0] ^ 0x10], at).unwrap();
}

fn flip_manifest(path: &Path) {
    flip_at(path, 300);
}

/// Makes a block file look as if a newer Porch had written it.
fn flip_version(path: &Path) {
    flip_at(path, 8);
}

/// Every read of this file fails with EIO, as on a failing disk.
fn bad_sector(path: &Path) {
    remove(path);
    symlink("/proc/self/mem", path).unwrap();
}

/// The files under `folder` that hold a photo each.
fn large(folder: &Path) -> Vec<PathBuf> {
    let is_large = |path: &PathBuf| path.metadata().is_ok_and(|file| file.len() > MIB / 8);
    files::longest_first(folder).into_iter().filter(is_large).collect()
}

fn mended(status: &Value) -> u64 {
    let repairs = status["repairs"].as_array().unwrap().iter();
    repairs.map(|repair| repair["blocks"].as_u64().unwrap()).sum()
}

/// Harms one block in each way at the first of two holders, and has its scrub find them all.
fn harmed_blocks_are_healed(on_device: bool) {
    let world = World::new().with(&[("storage.keep", if on_device { "0" } else { "1GiB" })]);
    let (oak, mut friends) = world.circle(2);
    let (laptop, desktop) = (world.device(&oak, "laptop"), world.device(&friends[0], "desktop"));
    let _agent =
        on_device.then(|| desktop.run(&["lend", "1GiB"]).ok()).map(|_| desktop.spawn(&["run"]));
    let (photos, mut snapshot) = (world.path("photos"), String::new());
    for at in 0..HARMS.len() {
        files::noise(&photos.join(format!("{at}.raw")), MIB / 4);
        snapshot = laptop.backup_safely(&photos);
    }
    oak.wait_drained();
    let folder = if on_device {
        desktop.state.join("lent")
    } else {
        friends[0].state.join("storage/blocks")
    };
    wait_until("the blocks to come to rest", || large(&folder).len() == HARMS.len());
    large(&folder).iter().zip(HARMS).for_each(|(block, harm)| harm(block));

    oak.set("timing.hour", "1s");
    friends[0].set("timing.hour", "5ms");
    oak.wait("every block to be mended", |status| {
        mended(status) >= HARMS.len() as u64 && status["verdict"] == "safe"
    });
    friends[0].set("timing.hour", "1h");
    friends[1].destroy();
    laptop.assert_restores(&snapshot, &photos);
}

#[test]
fn a_holder_finds_its_harmed_blocks_and_they_are_healed() {
    harmed_blocks_are_healed(false);
}

#[test]
fn a_lending_device_finds_its_harmed_blocks_and_they_are_healed() {
    harmed_blocks_are_healed(true);
}

#[test]
fn harmed_copies_on_the_owner_are_fetched_again() {
    let world = World::new().with(&[("storage.local_copy", "1GiB")]);
    let (mut oak, _friends) = world.circle(1);
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    let snapshot = laptop.backup_safely(&photos);
    let own_files = |oak: &Home| {
        ["stripes", "objects"].map(|it| files::longest_first(&oak.state.join("storage").join(it)))
    };
    for (at, harm) in [files::flip, cut, remove, bad_sector].into_iter().enumerate() {
        oak.wait("the files to be back", |status| status["recovering"] == false);
        own_files(&oak).concat().iter().for_each(|file| harm(file));
        if at % 2 == 0 {
            oak.kill();
            oak.start();
        }
        laptop.run(&["check", "--read-data"]).ok();
        laptop.assert_restores(&snapshot, &photos);
    }
    assert_eq!(oak.wait_whole()["verdict"], "safe");
}

/// Harms the only copy of a backup's data: a loose pack, or with `is_sealed` its stripe.
fn the_only_copy_is_harmed(is_sealed: bool) {
    let world = World::new().with(&[("timing.hour", "1s")]);
    let (oak, mut friends) = world.circle(is_sealed.into());
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    friends.iter_mut().for_each(Home::stop);
    let harmed = laptop.backup(&photos);
    let folder = oak.state.join(if is_sealed { "storage/stripes" } else { "storage/objects" });
    let other = oak.state.join(if is_sealed { "storage/objects" } else { "storage/stripes" });
    wait_until("one copy", || large(&folder).len() == 1 && large(&other).is_empty());
    flip_at(&large(&folder)[0], MIB / 2);

    friends.iter_mut().for_each(Home::start);
    friends.extend((!is_sealed).then(|| world.friend_of(&oak, "elm")));
    oak.wait("the loss to be told", |status| status["verdict"] == "incomplete");
    assert_eq!(laptop.states(), ["incomplete"]);
    assert_eq!(large(&oak.state.join("storage/damaged")).len(), 1, "the harmed file is kept");
    let (restore, landed) = laptop.start_restore(&harmed, &photos, &[]);
    assert_ne!(restore.finish().code, Some(0));
    assert!(!landed.join("film.raw").exists());

    laptop.assert_restores(&laptop.backup_safely(&photos), &photos);
    assert_eq!(oak.status()["verdict"], "safe");
}

#[test]
fn a_harmed_pack_that_is_nowhere_else_is_told_and_backed_up_again() {
    the_only_copy_is_harmed(false);
}

#[test]
fn a_harmed_stripe_that_is_nowhere_else_is_told_and_backed_up_again() {
    the_only_copy_is_harmed(true);
}

#[test]
fn a_fire_before_a_prune_is_out_leaves_safe_snapshots_whole() {
    let world = World::new().with(&[("storage.local_copy", "1GiB")]);
    let (mut oak, friends) = world.circle(1);
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    files::noise(&photos.join("blurred.raw"), 2 * MIB);
    let older = laptop.backup_safely(&photos);
    remove(&photos.join("blurred.raw"));
    let snapshot = laptop.backup_safely(&photos);

    // The new index fits the lowered quota; the pack that takes the old one's place does not.
    let held = |home: &Home| home.friend("oak")["bytes_here"].as_u64().unwrap();
    let before = held(&friends[0]);
    oak.set("network.upload", "paused");
    laptop.run(&["forget", &older, "--prune"]).ok();
    friends[0].run(&["quota", "oak", &(before + MIB / 2).to_string()]).ok();
    oak.set("network.upload", "unlimited");
    oak.wait("all else to get out", |status| {
        held(&friends[0]) > before
            && status["waiting"].to_string().contains("no room")
            && status["stripes"]["unscattered"] == 2
    });

    oak.destroy();
    let new = world.recover("oak", &oak.phrase, &friends[0]);
    world.device(&new, "new laptop").assert_restores(&snapshot, &photos);
}

#[test]
fn a_re_coded_stripe_is_kept_when_it_is_the_last_copy() {
    let world = World::new().with(&[("coding.k", "1"), ("coding.n", "1")]);
    let (oak, mut friends) = world.circle(1);
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    oak.wait_whole();
    oak.set("storage.local_copy", "1GiB");
    let snapshot = laptop.backup_safely(&photos);
    // These have room when the new stripes are made, and are too slow to ever get them.
    friends.extend(["ash1", "ash2"].map(|name| world.friend_of(&oak, name)));
    oak.wait_online(3);
    oak.set("network.upload", "20kB/s");
    oak.set("coding.n", "3");
    let stripes = oak.state.join("storage/stripes");
    wait_until("the new stripe", || large(&stripes).len() == 2);
    oak.set("storage.local_copy", "0");
    wait_until("the old stripe to go", || large(&stripes).len() == 1);

    friends[0].destroy();
    oak.run(&["remove", "elm1"]).ok();
    oak.set("network.upload", "unlimited");
    oak.wait("what is left to get out", |status| {
        ["ash1", "ash2"]
            .iter()
            .all(|ash| Home::named(&status["homes"], ash)["bytes"].as_u64() > Some(MIB))
    });
    laptop.assert_restores(&snapshot, &photos);
}
