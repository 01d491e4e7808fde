//! `porch` against its gateway, beside restic against `rclone serve restic`, with 1,500-byte packets.
//!
//! `cargo bench --bench agent` compares them on large files and on a real tree of small ones.
//! Add `-- large` or `-- small` for one of the two, or `-- large-10` or `-- small-10` for Porch
//! alone at ten times the size (which needs 25 GB of disk).
//!
//! It needs `restic-newest`, `rclone` and GNU `time`. The tree is the Rust toolchain's documentation,
//! or the folder in `PORCH_BENCH_TREE`.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "it fails by panicking")]

mod beside;
#[path = "../support/mod.rs"]
mod support;

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
    time::Duration,
};

use beside::{Cost, measure, restic::Rest};
use support::{
    Home, World,
    files::{self, MIB},
    wait_until,
};

const LARGE_FILES: u64 = 8;
const LARGE_FILE_BYTES: u64 = 128 * MIB;
const STEPS: [&str; 3] = ["first backup", "unchanged backup", "restore"];

fn main() {
    beside::on_own_network();
    let mut cases: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    if cases.is_empty() {
        cases = vec!["large".into(), "small".into()];
    }
    for case in cases {
        // The gateway has no friends, so it keeps all it gets, as restic's server does.
        let world = World::new().with(&[("storage.buffer", "1TiB")]);
        let (source, tenfold) = (world.path("source"), case.ends_with("-10"));
        let source = match case.as_str() {
            "large" => large_files(source, LARGE_FILES),
            "large-10" => large_files(source, 10 * LARGE_FILES),
            "small" => real_tree(),
            "small-10" => ten_real_trees(source),
            _ => panic!("there is no case {case}"),
        };
        let hashes = files::hashes(&source);
        println!("\n{case}: {} files, {} MB", hashes.len(), files::bytes(&source) / 1_000_000);
        let check =
            |restored: &Path| assert!(files::hashes(restored) == hashes, "the restore differs");
        let theirs = (!tenfold).then(|| restic(&world, &source, check));
        let ours = porch(&world, &source, tenfold, check);
        report(&ours, theirs.as_ref());
    }
}

fn large_files(folder: PathBuf, count: u64) -> PathBuf {
    (0..count).for_each(|at| files::noise(&folder.join(format!("{at}.raw")), LARGE_FILE_BYTES));
    folder
}

fn real_tree() -> PathBuf {
    std::env::var_os("PORCH_BENCH_TREE").map(PathBuf::from).unwrap_or_else(|| {
        let sysroot = Command::new("rustc").args(["--print", "sysroot"]).output().unwrap().stdout;
        let tree =
            Path::new(String::from_utf8(sysroot).unwrap().trim()).join("share/doc/rust/html");
        assert!(tree.is_dir(), "run `rustup component add rust-docs`, or set PORCH_BENCH_TREE");
        tree
    })
}

/// Each copy's files end differently, so that none is deduplicated against another's.
fn ten_real_trees(folder: PathBuf) -> PathBuf {
    let tree = real_tree();
    for file in files::longest_first(&tree) {
        let mut bytes = fs::read(&file).unwrap();
        for copy in 0..10 {
            let path = folder.join(copy.to_string()).join(file.strip_prefix(&tree).unwrap());
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            bytes.push(b'\n');
            fs::write(path, &bytes).unwrap();
        }
    }
    folder
}

fn porch(world: &World, source: &Path, remove_source: bool, check: impl Fn(&Path)) -> [Cost; 3] {
    let home: Home = world.home("oak");
    let (laptop, to) = (world.device(&home, "laptop"), world.path("restored"));
    let run =
        |arguments: &[&str]| measure(laptop.command(arguments), home.daemon.as_ref().unwrap());
    let path = source.to_str().unwrap();
    let [first, unchanged] = [(); 2].map(|()| run(&["backup", path]));
    if remove_source {
        fs::remove_dir_all(source).unwrap();
    }
    let restore = run(&["restore", "latest", path, "--to", to.to_str().unwrap()]);
    check(&to.join(source.file_name().unwrap()));
    fs::remove_dir_all(to).unwrap();

    // Idle is measured after a scheduled backup of new data, while space is lent.
    let fresh = files::photos(world.path("fresh"), 256 * MIB);
    laptop.json(&["config", "set", "backup.folders", fresh.to_str().unwrap()]);
    laptop.json(&["lend", "1GB"]);
    let agent = laptop.spawn(&["run"]);
    wait_until("a scheduled backup", || agent.log().contains("is on the gateway"));
    std::thread::sleep(Duration::from_secs(2));
    println!("porch run, idle after a backup: {:.0} MB", agent.memory("VmRSS") as f64 / 1e6);
    [first, unchanged, restore]
}

fn restic(world: &World, source: &Path, check: impl Fn(&Path)) -> [Cost; 3] {
    let (rest, to) = (Rest::start(world), world.path("restored"));
    let [first, unchanged] = [(); 2].map(|()| rest.backup(source));
    let restore = rest.run(&["restore", "latest", "--target", to.to_str().unwrap()]);
    check(&to.join(source.strip_prefix("/").unwrap()));
    fs::remove_dir_all(to).unwrap();
    [first, unchanged, restore]
}

fn report(ours: &[Cost; 3], theirs: Option<&[Cost; 3]>) {
    println!("{:26}{:>8}{:>8}{:>14}{:>9}", "", "seconds", "CPU s", "server CPU s", "peak MB");
    for (at, step) in STEPS.iter().enumerate() {
        let (ours, theirs) = (&ours[at], theirs.map(|costs| &costs[at]));
        for (name, cost) in [("porch", Some(ours)), ("restic", theirs)] {
            if let Some(Cost { seconds, cpu_seconds, server_cpu_seconds, megabytes, .. }) = cost {
                println!(
                    "{step:18}{name:8}{seconds:8.2}{cpu_seconds:8.2}{server_cpu_seconds:14.2}{megabytes:9.0}"
                );
            }
        }
        if let Some(theirs) = theirs {
            let (speed, cpu) =
                (theirs.seconds / ours.seconds, ours.cpu_seconds / theirs.cpu_seconds);
            println!("{:18}{speed:.2} times restic's speed, at {cpu:.2} of its CPU", "");
        }
    }
}
