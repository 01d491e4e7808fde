//! `porch demo`.

use super::{
    exact::make_odd_files,
    laptop::{Laptop, interrupt},
    listing::{listing, names},
};
use crate::support::wait_until;

/// The processes whose command line names the laptop's temporary folder.
fn processes(laptop: &Laptop) -> usize {
    let folder = laptop.path("tmp/porch-demo").display().to_string();
    let lines = std::fs::read_dir("/proc")
        .unwrap()
        .flatten()
        .map(|it| std::fs::read(it.path().join("cmdline")));
    lines.flatten().filter(|line| String::from_utf8_lossy(line).contains(&folder)).count()
}

#[test]
fn the_demo_restores_every_byte_and_leaves_nothing_behind_even_when_interrupted() {
    let laptop = Laptop::unpaired();
    make_odd_files(&laptop);
    laptop.sh("mkdir tmp");
    let before = listing(&laptop.path("odd"));
    let porch = laptop.program.with_env("TMPDIR", laptop.path("tmp").to_str().unwrap());
    porch.run(&["demo", "."]).fails_with("set TMPDIR");

    let demo = porch.spawn(&["demo", "odd"]);
    wait_until("a few gateways", || processes(&laptop) >= 3);
    interrupt(demo).fails_with("interrupted");
    assert_eq!((processes(&laptop), names(&laptop.path("tmp"))), (0, vec![]));

    let figures = porch.json(&["demo", "odd"]);
    assert_eq!((&figures["identical"], &figures["files"]), (&true.into(), &14.into()));
    assert_eq!((processes(&laptop), names(&laptop.path("tmp"))), (0, vec![]));
    assert_eq!(listing(&laptop.path("odd")), before);
    assert!(!laptop.path("state").exists());
}
