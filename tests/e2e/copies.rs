//! Copies on disks and in buckets.

mod buckets;
mod disks;
mod pages;

use std::path::Path;

use crate::support::{Device, Home, World, files, has_finding, minio::with_keys};

fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

/// A borrowed computer gets a folder back from a place.
#[track_caller]
fn assert_rescues(world: &World, place: &str, phrase: &str, folder: &Path) {
    let (borrowed, to) = (Device::new(world.path("borrowed"), "borrowed"), world.path("rescued"));
    with_keys(&borrowed)
        .with_env("PORCH_PHRASE", phrase)
        .run(&["rescue", "--from", place, text(folder), "--to", text(&to)])
        .ok();
    files::assert_same(folder, &to.join(folder.file_name().unwrap()));
}

/// A new gateway for the home of `phrase`, once it has rebuilt itself from a place.
#[track_caller]
fn recovered(world: &World, place: &str, phrase: &str) -> Home {
    let mut home = world.vacant("new");
    home.phrase = phrase.into();
    with_keys(&home).with_env("PORCH_PHRASE", phrase).run(&["recover", "--from", place]).ok();
    home.start();
    home.wait("the recovery", |status| status["recovering"] == false);
    home
}
