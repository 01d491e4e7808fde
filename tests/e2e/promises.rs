//! The four promises, when space runs out and friends come and go.

mod kept;
mod moving;
mod needs;
mod thrifty;
mod truth;

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use crate::support::{
    Device, Home, World,
    files::{self, MIB},
};

/// A folder of `count` files of one MiB.
fn album(folder: PathBuf, count: u64) -> PathBuf {
    (0..count).for_each(|at| files::noise(&folder.join(format!("{at:02}.raw")), MIB));
    folder
}

/// Backs an album up, and again without every other file. Gives both snapshots.
fn thin_out(laptop: &Device, album: &Path, count: u64) -> [String; 2] {
    let first = laptop.backup_safely(album);
    (0..count)
        .step_by(2)
        .for_each(|at| fs::remove_file(album.join(format!("{at:02}.raw"))).unwrap());
    [first, laptop.backup_safely(album)]
}

fn held(home: &Home) -> u64 {
    files::bytes(&home.state.join("storage/blocks"))
}

fn copy(from: &Path, to: &Path) {
    assert!(Command::new("cp").arg("-a").args([from, to]).status().unwrap().success());
}

/// Lets days pass at a home, and then stops its hours.
fn pass_days(home: &Home, days: u64) {
    home.set("timing.hour", "2ms");
    home.wait_hours(days * 24);
    home.set("timing.hour", "1h");
}

/// A fire, and a new gateway and laptop that know only the phrase and one friend.
fn burn(world: &World, home: &mut Home, friend: &Home) -> (Home, Device) {
    home.destroy();
    let new = world.recover("oak", &home.phrase, friend);
    let laptop = world.device(&new, "new laptop");
    (new, laptop)
}
