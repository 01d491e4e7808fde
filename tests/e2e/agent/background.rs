//! `porch run`, and the service that starts it.

use std::{fs, process::Command};

use porch_wire::{
    lan::{LendReply, LendRequest},
    refusal::Reason,
};

use super::{
    laptop::{Laptop, MIB, column, finish, interrupt, noise},
    listing::assert_same,
    tap::Tap,
};
use crate::support::{restic::installed, wait_until};

#[test]
fn the_agent_backs_up_on_schedule_at_low_priority_and_warns_once() {
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.write("in/first", "one");
    let agent = laptop.start(&["run"]);
    wait_until("the agent", || agent.log().contains("Running as laptop"));
    laptop.run(&["run"]).fails_with("already running");
    laptop.json(&["config", "set", "backup.every", "1s"]);
    laptop.json(&["config", "set", "backup.warn_after", "1s"]);
    laptop.json(&["config", "set", "backup.folders", "in", "unplugged"]);
    wait_until("a backup", || agent.log().contains("is on the gateway: 1 file"));
    assert!(agent.log().contains("unplugged: it does not exist"));
    // A backup's thread may end between the listing and the reading.
    let threads = fs::read_dir(format!("/proc/{}/task", agent.pid())).unwrap().flatten();
    let mut stats = threads.filter_map(|it| fs::read_to_string(it.path().join("stat")).ok());
    assert!(stats.any(|stat| stat.split(' ').nth(18) == Some("19")));

    // A mistake in the settings does not stop the backups.
    let settings = fs::read(laptop.path("state/config.toml")).unwrap();
    laptop.replace("state/config.toml", "[backup]\nevry = \"1s\"");
    wait_until("the mistake", || agent.log().contains("did you mean backup.every?"));
    laptop.write("in/second", "two");
    wait_until("another backup", || agent.log().contains("is on the gateway: 2 files"));
    laptop.replace("state/config.toml", settings);

    // A home without friends is never safe.
    wait_until("the warning", || agent.log().contains("had no safe backup"));
    let backups = || agent.log().matches("is on the gateway").count();
    let so_far = backups();
    wait_until("two more backups", || backups() >= so_far + 2);
    assert_eq!(agent.log().matches("had no safe backup").count(), 1);
    assert_eq!(laptop.json(&["status"])["agent_running"], true);
    interrupt(agent).ok();
    laptop.assert_restores("in", "out");
}

#[test]
fn the_agent_finishes_a_detached_restore() {
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.write("in/photo", noise(1, 2 * MIB));
    laptop.back_up("in");
    laptop.json(&["restore", "latest", "in", "--to", "unwanted", "--detach"]);
    laptop.json(&["restores", "--cancel"]);
    laptop.json(&["restore", "latest", "in", "--to", "by-hand", "--detach"]);
    laptop.assert_restores("in", "by-hand");
    laptop.json(&["restore", "latest", "in", "--to", "out", "--detach"]);
    assert_eq!(
        column(&laptop.json(&["restores"]), "to"),
        [laptop.path("out").display().to_string()]
    );
    assert!(!laptop.path("out/in").exists());
    let agent = laptop.start(&["run"]);
    wait_until("the restore", || agent.log().contains("Restored 1 file"));
    assert_same(&laptop.path("in"), &laptop.path("out/in"));
    assert_eq!(laptop.json(&["restores"]), serde_json::json!([]));
    assert!(!laptop.path("unwanted/in").exists());
}

#[test]
fn a_lent_disk_that_is_not_mounted_is_not_listed_as_empty() {
    let (laptop, gateway) = Laptop::with_gateway();
    let tap = Tap::insert(&laptop, |_| false);
    laptop.write("letters/mine", "mine");
    laptop.run(&["lend", "1GB", "--folder", "letters"]).fails_with("has other files");
    laptop.json(&["lend", "1GB", "--folder", "disk"]);
    let agent = laptop.start(&["run"]);
    let lists = || tap.ask_lender(&LendRequest::List) == Some(LendReply::Done);
    wait_until("the lender", lists);

    laptop.sh("mv disk unplugged; mkdir disk");
    match tap.ask_lender(&LendRequest::List) {
        Some(LendReply::Refused(refusal)) => assert_eq!(refusal.reason, Reason::Asleep),
        other => assert_eq!(other, None),
    }
    wait_until("the complaint", || agent.log().contains("mount its disk"));
    laptop.run(&["lend", "2GB"]).fails_with("mount its disk");
    laptop.sh("rmdir disk; mv unplugged disk");
    wait_until("the lender's return", lists);
    laptop.json(&["lend", "2GB"]);
    gateway
        .home
        .wait("the new offer", |status| status["devices"][0]["offer_bytes"] == 2_000_000_000);
}

#[test]
fn the_installed_unit_is_one_that_systemd_accepts() {
    let (laptop, _gateway) = Laptop::with_gateway();
    // Without its tools on the PATH, the command cannot touch this machine's own services.
    let porch = laptop.program.with_env("PATH", "/nowhere");
    let porch = porch.with_env("XDG_CONFIG_HOME", laptop.path("config").to_str().unwrap());
    porch.run(&["service", "install"]).fails_with("is written, but not started");
    porch.run(&["service", "install", "--no-start"]).ok();
    let unit = laptop.path("config/systemd/user/porch.service");
    assert!(fs::read_to_string(&unit).unwrap().contains(laptop.path("state").to_str().unwrap()));
    if installed("systemd-analyze") {
        let verdict = finish(Command::new("systemd-analyze"), |it| {
            it.args(["verify", "--man=no"]).arg(&unit)
        });
        assert!(!verdict.ok().stderr.contains("porch.service"));
    }
    porch.run(&["service", "uninstall"]).ok();
    assert!(!unit.exists() && laptop.path("state/device.json").exists());
}
