//! The first screen of a folder of 2,000 photos, in Chromium, from the gateway's local copy.
//!
//! `cargo bench --bench pictures` fails if that takes over two seconds.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "it fails by panicking")]

#[path = "../support/mod.rs"]
mod support;

use std::{fs, time::Instant};

use support::{World, browser::Browser, page::of, photos, wait_until};

/// More than a browser loads for its first screen. The rest are small, as only their names are read.
const FULL_SIZE: u32 = 60;
const TARGET_SECONDS: f64 = 2.0;
const FIRST_SCREEN: &str = "[...document.querySelectorAll('.picture img')].filter(it => it.getBoundingClientRect().top < innerHeight)";

fn main() {
    let world = World::new().with(&[("storage.local_copy", "4GiB")]);
    let ((oak, _friends), browser) = (world.circle(1), Browser::start(&world).unwrap());
    let (laptop, mut is_met) = (world.device(&oak, "laptop"), true);
    for (kind, own, seeds) in
        [("with the camera's thumbnails", Some((160, 120)), 0), ("without", None, 5000)]
    {
        let folder = world.path("photos");
        fs::create_dir(&folder).unwrap();
        for at in 0..2000 {
            let size = if at < FULL_SIZE { (4032, 3024) } else { (64, 48) };
            fs::write(
                folder.join(format!("IMG_{at:04}.jpg")),
                photos::jpeg(size, seeds + at, 1, own),
            )
            .unwrap();
        }
        laptop.backup_safely(&folder);
        oak.wait_drained();
        let megabytes = fs::metadata(folder.join("IMG_0000.jpg")).unwrap().len() as f64 / 1e6;
        for _ in 0..3 {
            let mut page = laptop.spawn(&["open", "--no-browser", "--json"]);
            browser.open(page.first_value()["url"].as_str().unwrap());
            let (link, started) = (browser.eval("location.href"), Instant::now());
            browser.eval(&format!(
                "location.assign('{}{}')",
                link.as_str().unwrap(),
                of("files", &folder)
            ));
            let shown =
                format!("{FIRST_SCREEN}.length && {FIRST_SCREEN}.every(it => it.naturalWidth)");
            wait_until("the first screen", || browser.eval(&shown) == true);
            let (seconds, count) =
                (started.elapsed().as_secs_f64(), browser.eval(&format!("{FIRST_SCREEN}.length")));
            let peak = page.memory("VmHWM") / 1_000_000;
            println!("{count} photos of {megabytes:.1} MB, {kind}: {seconds:.2} s and {peak} MB");
            is_met &= seconds <= TARGET_SECONDS;
        }
    }
    assert!(is_met, "the target of {TARGET_SECONDS} s was missed");
}
