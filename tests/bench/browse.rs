//! The device's page on a million names: opening a folder of 100,000, and a search of them all.
//!
//! `cargo bench --bench browse` fails if a first look, by a page that has just started, misses its target.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "it fails by panicking")]

#[path = "../support/mod.rs"]
mod support;

use std::{fs, time::Instant};

use support::{
    World,
    page::{Page, of},
};

const ROUNDS: usize = 3;

fn main() {
    let world = World::new();
    let oak = world.home("oak");
    let (laptop, root) = (world.device(&oak, "laptop"), world.path("files"));
    let albums = (0..9000).map(|at| (root.join(format!("year {}/album {at}", at / 100)), 100));
    let mut number = 0;
    for (folder, count) in albums.chain([(root.join("camera"), 100_000)]) {
        fs::create_dir_all(&folder).unwrap();
        for _ in 0..count {
            number += 1;
            let path = folder.join(format!("IMG_{number:07}.jpg"));
            // Each entry gets a blob's id, as a real one has, but no block of the disk is needed.
            fs::File::create(path).unwrap().set_len(1 + number % 4000).unwrap();
        }
    }
    laptop.backup(&root);

    let mut is_met = true;
    for (what, view, words, target) in [
        ("a folder of 100,000", of("files", &root.join("camera")), "of 100000 items", 1.0),
        ("a search of 1,000,000", "search?q=img_0424242".to_owned(), ">1 item<", 3.0),
    ] {
        for _ in 0..ROUNDS {
            let page = Page::open(&laptop);
            let [first, again] = [(); 2].map(|()| {
                let started = Instant::now();
                assert!(page.get(&view).text().contains(words));
                started.elapsed().as_secs_f64()
            });
            let stat = fs::read_to_string(format!("/proc/{}/stat", page.daemon.pid())).unwrap();
            let ticks = stat.split(' ').skip(13).take(2).map(|it| it.parse::<f64>().unwrap());
            let cpu = ticks.sum::<f64>() / 100.0;
            let peak = page.daemon.memory("VmHWM") / 1_000_000;
            println!(
                "{what}: {first:.2} s at first, {again:.2} s again, {cpu:.2} s of CPU and {peak} MB; the target is {target} s"
            );
            is_met &= first <= target;
        }
    }
    assert!(is_met, "a target was missed");
}
