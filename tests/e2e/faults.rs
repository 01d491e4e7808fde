//! Crashes, partitions, power cuts, full and damaged disks, and wrong clocks.

mod catalogue;
mod clock;
mod damage;
mod disk;
mod kills;
#[path = "../storm/mod.rs"]
#[allow(dead_code, reason = "the long run uses the rest")]
mod storm;
mod sync;

use std::{io::Write, path::Path, process::Command};

use self::storm::{Event, Run, Target};
use crate::support::lab::Lab;

/// Whether the shell command `probe` succeeds. If not, says why the test is skipped.
fn can_run(needs: &str, probe: &str) -> bool {
    if Command::new("sh").args(["-c", probe]).output().is_ok_and(|out| out.status.success()) {
        return true;
    }
    let test = std::thread::current().name().unwrap_or_default().to_owned();
    let is_ci = std::env::var("CI").is_ok_and(|ci| ci == "true");
    let must_run = is_ci && rustix::process::geteuid().is_root()
        || std::env::var_os("PORCH_TEST_NO_SKIP").is_some();
    assert!(!must_run, "{test} cannot run: it needs {needs}");
    // Written directly, since the test runner hides what a passing test prints.
    let _ = writeln!(std::io::stderr(), "SKIPPED {test}: it needs {needs}");
    false
}

#[test]
fn kills_and_partitions_lose_nothing_and_the_circle_converges() {
    if !can_run("root, `ip` and `nft`", "unshare --net sh -c 'ip link && nft list ruleset'") {
        return;
    }
    let Some(lab) = Lab::new("the fault run", &[]) else { return };
    let programs = Path::new(env!("CARGO_BIN_EXE_porch")).parent().unwrap();
    let events = &[Event::Replace, Event::Aimed(Target::Prune), Event::Fire];
    let tally = Run { seed: 1, events, faults_per_round: 8, programs }.play(&lab);
    assert_eq!(tally.get("faults"), 24);
    assert!(tally.get("exact restores") >= 12, "{tally:?}");
}
