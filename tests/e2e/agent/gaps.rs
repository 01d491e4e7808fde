//! What a backup fails to get is said, remembered, and protects the snapshots that have it.

use std::fs;

use serde_json::{Value, json};

use super::laptop::{Expect, Laptop, column, interrupt};
use crate::support::{Outcome, World, restic::installed, wait_for, wait_until};

fn id(outcome: Outcome) -> String {
    outcome.json()["snapshot"].as_str().unwrap().into()
}

#[test]
fn the_last_snapshots_with_unreadable_files_are_named_used_and_kept() {
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.sh("mkdir -p in/a/photos; echo 1 > in/note; echo 1 > in/a/photos/one");
    let (early, whole) = (laptop.back_up("in"), laptop.back_up("in"));
    let lacking = |change: &str| {
        laptop.sh(change);
        id(laptop.run_unprivileged(&["backup", "in"]).exits(3))
    };
    let partly = lacking("echo 2 > in/a/photos/two; chmod 0 in/a/photos/one");
    let (spare, last) = (lacking("chmod 0 in/a/photos"), lacking("echo 2 > in/note"));

    let named = laptop.run(&["restore", &last, "in", "--to", "named"]).exits(3).says("in/a/photos");
    assert_eq!(named.says(&partly[..8]).json()["gaps"][0]["last"], partly);
    laptop.run(&["restore", &last, "in/note", "--to", "named"]).quietly();
    laptop.run(&["restore", &last, "in/a/photos", "--to", "named"]).fails_with(&partly[..8]);
    laptop
        .run(&["restore", "latest", "in", "--to", "out"])
        .ok()
        .says(&whole[..8])
        .says(&partly[..8]);
    assert_eq!(laptop.sh("cd out/in; cat note a/photos/one a/photos/two"), "2\n1\n2\n");

    assert_eq!(
        laptop.json(&["forget", "--keep-last", "1", "--prune"])["removed"],
        json!([early, spare])
    );
    laptop.json(&["restore", "latest", "in/a/photos/one", "--to", "pruned"]);
    laptop.sh("chmod 700 in/a/photos in/a/photos/one");
    let mended = laptop.back_up("in");
    assert_eq!(laptop.json(&["forget", "--keep-last", "1"])["kept"], json!([mended]));
}

#[test]
fn a_skipped_folder_shows_everywhere_until_it_is_back() {
    let world = World::new().with(&[("timing.hour", "10s")]);
    let mut oak = world.home("oak");
    let laptop = Laptop::unpaired().paired(&oak.code("pair"), &oak.phrase);
    laptop.sh("mkdir in disk; echo 1 > in/letter; echo 1 > disk/photo");
    let whole = id(laptop.run(&["backup", "--save", "in", "disk"]));
    laptop.sh("mv disk unplugged; mkdir disk");
    let agent = laptop.start(&["run"]);
    let has_alert =
        |status: &Value| column(&status["alerts"], "alert").contains(&"left_out".into());
    let told = oak.wait("the alert", has_alert);
    assert!(told["headline"].as_str().unwrap().contains("backups of laptop leave out 1 folder"));
    assert!(
        !told.to_string().contains(laptop.path("disk").to_str().unwrap()),
        "the gateway learns no name"
    );
    wait_until("the backup", || agent.log().contains("is on the gateway"));
    interrupt(agent).ok();
    oak.stop();
    oak.start();
    assert_eq!(oak.status()["devices"][0]["left_out"]["folders"], 1);
    assert!(laptop.json(&["status"])["warnings"].to_string().contains("disk: it is empty"));
    assert_eq!(laptop.json(&["snapshots"])[1]["skipped"], json!([laptop.path("disk")]));
    laptop.run(&["restore", "latest", "--to", "all"]).ok().says(&whole[..8]);
    assert_eq!(laptop.files_in("all").len(), 2);

    // The next turn is an hour away.
    laptop.sh("rmdir disk; mv unplugged disk");
    let _agent = laptop.start(&["run"]);
    oak.wait("the end of the alert", |status| !has_alert(status));
    assert_eq!(laptop.json(&["status"])["warnings"], json!([]));
}

#[test]
fn a_disk_that_is_no_longer_mounted_inside_a_folder_is_a_gap() {
    let (laptop, _gateway) = Laptop::with_gateway();
    let Some(disk) = laptop.mount("in/disk", "tmpfs", "size=1m") else { return };
    laptop.sh("echo 1 > in/note; echo 1 > in/disk/photo");
    let whole = id(laptop.run(&["backup", "--save", "in"]));
    drop(disk);
    for _ in 0..2 {
        laptop.run(&["backup"]).exits(3).says("in/disk: its disk is not mounted");
    }
    assert!(
        laptop.json(&["status"])["headline"]
            .as_str()
            .unwrap()
            .contains("leave out 1 unreadable item")
    );
    assert_eq!(laptop.json(&["forget", "--keep-last", "1"])["spared"], json!([whole]));
    laptop.sh("rmdir in/disk");
    laptop.run(&["backup"]).quietly();
    assert!(!laptop.json(&["status"]).to_string().contains("left out"));
}

#[test]
fn a_folder_that_loses_most_of_its_files_brings_a_warning() {
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.sh("mkdir -p in/{inbox,album,mail,rest}; for at in {1..20}; do for it in inbox mail rest; do echo $it$at > in/$it/$at; done; done");
    laptop.back_up("in");
    laptop.sh("mv in/inbox/* in/album; rmdir in/inbox; rm in/rest/1");
    let whole = id(laptop.run(&["backup", "in"]).quietly());
    laptop.sh("rm in/mail/* in/rest/1?; rm in/rest/2");
    let backup = laptop.run(&["backup", "in"]).ok().says("in/mail: 20 of its 20 files are gone");
    assert_eq!(backup.says("in/rest: 11 of its 19").json()["shrunk"]["count"], 2);
    laptop.run(&["backup", "in"]).quietly();
    assert_eq!(laptop.json(&["forget", "--keep-last", "1"])["spared"], json!([whole]));
    laptop.run(&["restore", "latest", "in", "--to", "out"]).ok().says(&whole[..8]);
    assert!(laptop.files_in("out/in/mail").is_empty(), "it may have been meant");

    laptop
        .run(&["backup", "in", "--exclude", "*", "--exclude", "!rest/**"])
        .ok()
        .says("the excludes leave no file");
    assert_eq!(laptop.json(&["forget", "--keep-last", "1"])["removed"], json!([]));
}

#[test]
fn a_name_that_is_listed_and_then_denied_is_left_out_by_name() {
    if !installed("strace") {
        return;
    }
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.sh("mkdir in; touch in/plain in/café");
    for calls in ["%%stat,openat", "openat"] {
        let deny = format!("inject={calls}:error=ENOENT");
        let denied = laptop.through(&["strace", "-fqo", "/dev/null", "-P", "café", "-e", &deny]);
        denied.run(&["backup", "in"]).exits(3).says("café: its folder lists it");
    }
}

/// Backs up `in`, and runs `change` once the backup has opened the file called `name`.
fn back_up_during(laptop: &Laptop, name: &str, change: &str) -> Outcome {
    laptop.write("trace", "");
    let stop = [
        "strace",
        "-fqo",
        "trace",
        "-P",
        name,
        "-e",
        "trace=openat",
        "-e",
        "inject=openat:signal=STOP:when=1",
    ];
    let backup = laptop.through(&stop).spawn(&["backup", "in", "--reread", "--json"]);
    let thread = wait_for("the backup to stop", || {
        let trace = fs::read_to_string(laptop.path("trace")).unwrap();
        Some(
            trace
                .lines()
                .find(|line| line.contains("stopped by SIGSTOP"))?
                .split(' ')
                .next()?
                .to_owned(),
        )
    });
    laptop.sh(&format!("{change}; kill -CONT {thread}"));
    backup.finish()
}

#[test]
fn what_moves_or_changes_under_the_walk_brings_a_warning() {
    if !installed("strace") {
        return;
    }
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.sh("mkdir -p in/{a,m,z/thesis}; cd in; touch m/mail.db{,-shm,-wal} z/thesis/draft; find . -exec touch -d 2020-01-01 {} +");
    back_up_during(&laptop, "mail.db-wal", "echo new > in/a/new").quietly();
    for change in [
        "echo 1 > in/m/mail.db; echo 1 > in/m/mail.db-wal",
        "echo 2 > in/m/mail.db; rm in/m/mail.db-wal",
    ] {
        back_up_during(&laptop, "mail.db-shm", change)
            .exits(3)
            .says("mail.db: it changed after it was read");
    }
    back_up_during(&laptop, "mail.db", "mv in/z/thesis in/a")
        .ok()
        .says("in/a/thesis: it was moved here");
    laptop.json(&["forget", "--keep-last", "1"]);
    assert!(laptop.saved("in").contains(&"in/z/thesis/draft".into()));
}
