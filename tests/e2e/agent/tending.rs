//! What `porch run` does so that nobody has to: forgetting, pruning, waiting and the user's commands.

use serde_json::Value;

use super::laptop::{Laptop, MIB, column, interrupt, noise};
use crate::support::{
    World,
    restic::{Restic, installed},
    wait_for, wait_until,
};

fn set(laptop: &Laptop, settings: &[(&str, &str)]) {
    settings.iter().for_each(|(key, value)| drop(laptop.json(&["config", "set", key, value])));
}

fn warnings(laptop: &Laptop) -> String {
    laptop.json(&["status"])["warnings"].to_string()
}

#[test]
fn a_scheduled_backup_that_finds_no_change_stores_nothing_and_still_counts() {
    let world = World::new();
    let (oak, friends) = world.circle(1);
    let laptop = Laptop::unpaired().paired(&oak.code("pair"), &oak.phrase);
    laptop.write("in/letter", "one");
    set(&laptop, &[("backup.every", "1s"), ("backup.folders", "in")]);
    let agent = laptop.start(&["run"]);
    let last_safe = |status: &Value| status["backups"][0]["last_safe"].as_u64();
    let first = last_safe(&oak.wait("a safe backup", |status| last_safe(status).is_some()));
    oak.wait_whole();
    let (blocks, snapshots) = (friends[0].block_files(), laptop.json(&["snapshots"]));
    laptop.write("beside/the folder", "changes the folder around it");
    oak.wait("later backups", |status| last_safe(status) > first.map(|first| first + 3));
    assert_eq!((friends[0].block_files(), laptop.json(&["snapshots"])), (blocks, snapshots));
    assert!(laptop.json(&["status"])["last_safe_backup"].as_u64() > first);
    laptop.write("in/letter", "two");
    wait_until("a new snapshot", || column(&laptop.json(&["snapshots"]), "id").len() > 1);
    interrupt(agent).ok();
    laptop.assert_restores("in", "out");
}

#[test]
fn the_agent_forgets_and_prunes_by_its_settings_and_only_its_own_snapshots() {
    let (laptop, gateway) = Laptop::with_gateway();
    let twin = Laptop::unpaired().paired(&gateway.home.code("pair"), &gateway.home.phrase);
    assert_eq!(laptop.json(&["config", "get", "keep.monthly"])["keep.monthly"], "all");
    twin.write("in/theirs", "theirs");
    let mut kept = vec![twin.back_up("in"), twin.back_up("in")];
    for seed in 0..3 {
        laptop.write("in/photo", noise(seed, MIB));
        kept.truncate(2);
        kept.push(laptop.back_up("in"));
    }
    laptop.run(&["config", "set", "keep.daily", "a month"]).fails_with("how many to keep");

    // As after an upgrade, the file has no rules. A device that is paired again gets none either.
    laptop.write("state/config.toml", "[backup]\nevery = \"1s\"\n");
    let laptop = laptop.paired(&gateway.home.code("pair"), &gateway.home.phrase);
    set(&laptop, &[("backup.folders", "in")]);
    let agent = laptop.start(&["run"]);
    wait_until("two backups", || agent.log().matches("is on the gateway").count() > 1);
    assert_eq!(column(&laptop.json(&["snapshots"]), "id").len(), 5);

    set(&laptop, &[("keep.last", "1")]);
    wait_until("the prune", || agent.log().contains("Pruned 2.0 MiB"));
    assert_eq!(column(&laptop.json(&["snapshots"]), "id"), kept);
    interrupt(agent).ok();
    laptop.assert_restores("in", "out");
}

#[test]
fn scheduled_snapshots_do_not_push_out_one_that_was_made_by_hand() {
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.write("in/thesis", "as it was handed in");
    let by_hand = laptop.back_up("in");
    set(
        &laptop,
        &[("keep", "all"), ("keep.last", "1"), ("backup.every", "1s"), ("backup.folders", "in")],
    );
    let agent = laptop.start(&["run"]);
    wait_until("the rules to forget something", || {
        laptop.replace("in/thesis", agent.log());
        agent.log().contains("Forgot")
    });
    assert_eq!(column(&laptop.json(&["snapshots"]), "id")[0], by_hand);
}

#[test]
fn commands_run_around_a_backup_and_a_failed_one_is_a_warning() {
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.write("in/letter", "one");
    set(
        &laptop,
        &[
            ("backup.folders", "in"),
            ("backup.before", "echo rows > in/dump; echo 'no such database' >&2; exit 4"),
            (
                "backup.after",
                "rm in/dump; echo $PORCH_OUTCOME > outcome; sleep 1000 & echo $! > child; wait",
            ),
            ("backup.command_timeout", "3s"),
        ],
    );
    let agent = laptop.start(&["run"]);
    let said =
        wait_for("both", || Some(warnings(&laptop)).filter(|it| it.contains("backup.after")));
    assert!(said.contains("backup.before failed: it ended with code 4, saying: no such database"));
    assert!(said.contains("stopped after 3 seconds"), "{said}");
    assert_eq!(laptop.saved("in"), ["in/dump", "in/letter"]);
    assert_eq!(laptop.sh("cat outcome; ls in"), "done\nletter\n");
    let child = "cut -d' ' -f3 /proc/$(cat child)/stat 2>/dev/null | tr -d 'Z\n'";
    wait_until("all that it started to end", || laptop.sh(child).is_empty());
    interrupt(agent).ok();
    set(&laptop, &[("backup.before", "true"), ("backup.after", "true")]);
    laptop.json(&["backup"]);
    assert!(!warnings(&laptop).contains("failed"));
}

#[test]
fn a_backup_comes_at_its_set_time_and_waits_while_the_connection_is_metered() {
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.write("in/letter", "one");
    laptop.write("bin/busctl", "#!/bin/sh\ncat metered\n");
    laptop.sh("chmod +x bin/busctl; echo 'u 3' > metered");
    let path = format!("{}:{}", laptop.path("bin").display(), std::env::var("PATH").unwrap());
    let porch = laptop.program.with_env("PATH", &path).with_env("TZ", "UTC");
    let [past, later] =
        ["-2", "+2"].map(|hours| laptop.sh(&format!("date -u -d '{hours} hours' +%H:%M")));
    let slept = laptop.sh("date -d '-3 hours' +%s");
    laptop.write("state/schedule.json", format!("{{\"version\": 1, \"last_backup\": {slept}}}"));
    laptop.run(&["config", "set", "backup.at", "25:00"]).fails_with("no time of day");
    set(
        &laptop,
        &[("backup.every", "1s"), ("backup.wait_on_metered", "yes"), ("backup.folders", "in")],
    );
    set(&laptop, &[("backup.at", &format!("{}, {}", past.trim(), later.trim()))]);
    let agent = porch.spawn(&["run"]);
    wait_until("the wait", || agent.log().contains("waits: the connection is metered"));
    assert!(porch.json(&["status"])["warnings"].to_string().contains("scheduled backups wait"));
    assert_eq!(laptop.json(&["snapshots"]), serde_json::json!([]));
    laptop.write("metered", "u 4");
    wait_until("the backup that was slept through", || agent.log().contains("is on the gateway"));
    assert!(porch.run(&["status"]).stdout.contains("The schedule: at "));
}

#[test]
fn a_folder_of_many_entries_is_saved_read_again_and_opened_by_restic() {
    let (laptop, gateway) = Laptop::with_gateway();
    laptop.sh("mkdir in; cd in; seq -f '%0200.0f' 12000 | xargs touch; echo last > z");
    laptop.back_up("in");
    laptop.sh("rm in/*11999; echo new > in/new");
    let second = laptop.json(&["backup", "in"]);
    assert_eq!([&second["files_new"], &second["files_unchanged"]], [1, 12_000]);
    laptop.json(&["restore", "latest", "in/z", "--to", "out"]);
    assert_eq!(laptop.sh("cat out/z"), "last\n");
    laptop.json(&["check"]);
    assert_eq!(laptop.saved("in").len(), 12_001);
    if installed("restic") {
        let export = laptop.path("export");
        gateway.home.run(&["export", export.to_str().unwrap()]).ok();
        let file = laptop.path("in/z").display().to_string();
        let restic = Restic::in_folder(&export, &gateway.home.phrase);
        assert_eq!(restic.run(&["dump", "--no-lock", "latest", &file]).stdout, "last\n");
    }
}
