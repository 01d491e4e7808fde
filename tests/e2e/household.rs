//! A household's first weeks on a thin uplink, and its choice of holders.

mod carry;
mod first_weeks;
mod holders;

use std::path::PathBuf;

use serde_json::Value;

use crate::support::{
    Device, Home, World,
    files::{self, MIB},
};

/// A folder of `count` files of so many MiB.
fn album(folder: PathBuf, count: u64, mebibytes: u64) -> PathBuf {
    (0..count).for_each(|at| files::noise(&folder.join(format!("{at:03}.raw")), mebibytes * MIB));
    folder
}

fn held(home: &Home) -> u64 {
    files::bytes(&home.state.join("storage/blocks"))
}

fn says(status: &Value, words: &str) -> bool {
    format!("{} {}", status["headline"], status["waiting"]).contains(words)
}

/// A fire, and a new gateway and laptop that know only the phrase and one friend.
fn burn(world: &World, home: &mut Home, friend: &Home) -> (Home, Device) {
    home.destroy();
    let new = world.recover("oak", &home.phrase, friend);
    let laptop = world.device(&new, "new laptop");
    (new, laptop)
}
