//! 100,000 and a million small files: how each job grows, beside restic and beside a bare `stat`.
//!
//! `cargo bench --bench scale [-- THOUSANDS...]` needs `restic-newest`, `rclone` and GNU `time`.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "it fails by panicking")]

mod beside;
#[path = "../support/mod.rs"]
mod support;

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use beside::{Cost, cpu_seconds, measure, restic::Rest};
use rustix::fs::{Advice, AtFlags};
use support::World;

const FILES_A_FOLDER: u64 = 1000;
const SOUGHT: &str = "*0424242*";

fn main() {
    beside::on_own_network();
    let sizes: Vec<u64> = std::env::args().skip(1).filter_map(|word| word.parse().ok()).collect();
    for folders in if sizes.is_empty() { vec![100, 1000] } else { sizes } {
        println!("\n{} files", folders * FILES_A_FOLDER);
        println!("{:24}{:>8}{:>8}{:>8}{:>8}", "", "seconds", "CPU s", "user s", "peak MB");
        run(folders);
    }
}

fn run(folders: u64) {
    let world = World::new();
    let source = world.path("source");
    let (path, changed) = (source.to_str().unwrap(), source.join("0/IMG_0000005.jpg"));
    for folder in (0..folders).map(|at| source.join(at.to_string())) {
        fs::create_dir_all(&folder).unwrap();
        for file in (0..FILES_A_FOLDER).map(|at| folder.join(format!("IMG_{at:07}.jpg"))) {
            fs::write(&file, file.to_str().unwrap()).unwrap();
        }
    }
    // A file that is younger is read again by the next backup.
    std::thread::sleep(Duration::from_secs(3));
    let (mut oak, rest) = (world.home("oak"), Rest::start(&world));
    let laptop = world.device(&oak, "laptop");
    let porch =
        |arguments: &[&str]| measure(laptop.command(arguments), oak.daemon.as_ref().unwrap());
    let both = |what: &str, arguments: &[&str], prepare: &dyn Fn()| {
        prepare();
        let theirs = rest.run(arguments);
        prepare();
        let ours = porch(arguments);
        report(what, &ours);
        report("  restic", &theirs);
        println!("  {:.2} times its speed", theirs.seconds / ours.seconds);
    };
    both("first backup", &["backup", path], &|| evict(&source));
    both("one change", &["backup", path], &|| {
        fs::write(&changed, format!("{:?}", Instant::now())).unwrap();
        stat_all(&source);
    });
    stat_all(&source);
    println!("{:24}{:8.2}", "a bare stat", stat_all(&source).as_secs_f64());
    both("find, in two snapshots", &["find", SOUGHT], &|| {});
    drop(rest);

    report("du", &porch(&["du"]));
    let to = world.path("restored");
    report("restore", &porch(&["restore", "latest", path, "--to", to.to_str().unwrap()]));
    assert_eq!(
        files_in(&to.join(source.file_name().unwrap())).count() as u64,
        folders * FILES_A_FOLDER
    );
    report("prune", &porch(&["forget", "--keep-last", "1", "--prune", "--max-unused", "0"]));
    report("rewrite", &porch(&["rewrite", "--exclude", "IMG_0000007.jpg"]));

    let elm = world.friend_of(&oak, "elm");
    oak.wait("all to be safe", |status| status["stored"] == "safe");
    oak.wait_whole();
    oak.destroy();
    let started = Instant::now();
    let new = world.recover("new", &oak.phrase, &elm);
    let (seconds, daemon) = (started.elapsed().as_secs_f64(), new.daemon.as_ref().unwrap());
    let (cpu, megabytes) = (cpu_seconds(daemon), daemon.memory("VmHWM") as f64 / 1e6);
    println!("{:24}{seconds:8.2}{cpu:8.2}{:8}{megabytes:8.0}", "recovery", "");
    let (desk, one) = (world.device(&new, "desk"), changed.to_str().unwrap());
    let first_file = desk.command(&["restore", "latest", one, "--to", to.to_str().unwrap()]);
    report("one file after it", &measure(first_file, daemon));
}

fn report(what: &str, Cost { seconds, cpu_seconds, user_seconds, megabytes, .. }: &Cost) {
    println!("{what:24}{seconds:8.2}{cpu_seconds:8.2}{user_seconds:8.2}{megabytes:8.0}");
}

fn entries(folder: &Path) -> impl Iterator<Item = fs::DirEntry> + use<> {
    fs::read_dir(folder).unwrap().map(Result::unwrap)
}

fn files_in(source: &Path) -> impl Iterator<Item = PathBuf> {
    entries(source).flat_map(|folder| entries(&folder.path())).map(|file| file.path())
}

/// A first backup finds the files in no cache, whatever their number.
fn evict(source: &Path) {
    rustix::fs::sync();
    for file in files_in(source) {
        rustix::fs::fadvise(File::open(file).unwrap(), 0, None, Advice::DontNeed).unwrap();
    }
}

/// What no backup can do without.
fn stat_all(source: &Path) -> Duration {
    let started = Instant::now();
    for folder in entries(source).map(|it| it.path()) {
        let open = File::open(&folder).unwrap();
        for file in entries(&folder) {
            rustix::fs::statat(&open, file.file_name(), AtFlags::SYMLINK_NOFOLLOW).unwrap();
        }
    }
    started.elapsed()
}
