//! The everyday commands, against a real gateway.

use std::{
    fs::{self, File},
    process::Stdio,
};

use serde_json::json;

use super::{
    laptop::{Expect, Laptop, MIB, column, finish, noise},
    listing::assert_same,
};

/// The paths of `rows`, from the laptop's folder on.
fn paths(laptop: &Laptop, rows: &serde_json::Value) -> Vec<String> {
    let start = laptop.path("").display().to_string();
    column(rows, "path")
        .iter()
        .filter_map(|path| Some(path.strip_prefix(&start)?.to_owned()))
        .collect()
}

#[test]
fn snapshots_can_be_listed_searched_and_compared() {
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.run(&["ls"]).fails_with("no snapshots yet");
    laptop.write("in/photos/Garden.JPG", noise(1, 3 * MIB));
    laptop.sh("cd in; echo a > edited; echo b > removed; echo c > private");
    let first = laptop.back_up("in");
    laptop.sh("cd in; echo aa > edited; rm removed; chmod 600 private; mv photos album; echo d > $'a\\e[2J'");

    let dry_run = laptop.program.run(&["backup", "in", "--dry-run"]).ok().stdout;
    assert!(
        dry_run.contains("in/edited\n")
            && !dry_run.contains("private")
            && !dry_run.contains('\x1b')
    );
    let second = laptop.json(&["backup", "in"]);
    assert!(second["sent_bytes"].as_u64().unwrap() < 10_000, "a moved file is not sent again");
    let snapshots = laptop.json(&["snapshots"]);
    assert_eq!(column(&snapshots, "id"), [&first, second["snapshot"].as_str().unwrap()]);
    assert_eq!(
        (&snapshots[0]["host"], &snapshots[0]["paths"]),
        (&json!("laptop"), &json!([laptop.path("in")]))
    );

    let listed = ["in/edited", "in/photos", "in/photos/Garden.JPG", "in/private", "in/removed"];
    assert_eq!(paths(&laptop, &laptop.json(&["ls", &first[..6], "in"])), listed);
    assert_eq!(
        paths(&laptop, &laptop.json(&["find", "*.jpg"])),
        ["in/photos/Garden.JPG", "in/album/Garden.JPG"]
    );
    let diff = laptop.json(&["diff", &first, "latest"]);
    let changes: Vec<_> = column(&diff, "change")
        .iter()
        .zip(paths(&laptop, &diff))
        .map(|(a, b)| format!("{a} {b}"))
        .collect();
    assert_eq!(
        changes,
        [
            r"added in/a\u{1b}[2J",
            "added in/album",
            "added in/album/Garden.JPG",
            "modified in/edited",
            "removed in/photos",
            "removed in/photos/Garden.JPG",
            "removed in/removed",
        ]
    );
    assert!(
        paths(&laptop, &laptop.json(&["diff", &first, "--metadata"]))
            .contains(&"in/private".into())
    );
    assert_eq!(laptop.json(&["check", "--read-data"])["snapshots"], 2);

    // A whole snapshot lands under its full paths.
    laptop.json(&["restore", "latest", "--to", "all"]);
    assert_same(
        &laptop.path("in"),
        &laptop.path("all").join(laptop.path("in").strip_prefix("/").unwrap()),
    );

    // `latest` with a path is the newest snapshot that has it.
    laptop.write("dump", noise(2, 4 * MIB));
    let dump = File::open(laptop.path("dump")).unwrap();
    finish(laptop.program.command(&["backup", "--stdin", "db.sql"]), |it| it.stdin(dump)).ok();
    laptop.assert_restores("in", "out");
    laptop.json(&["restore", "latest", "db.sql", "--to", "out"]);
    assert!(fs::read(laptop.path("out/db.sql")).unwrap() == noise(2, 4 * MIB));

    let mut closed = laptop.program.command(&["ls"]).stdout(Stdio::piped()).spawn().unwrap();
    drop(closed.stdout.take());
    assert!(closed.wait().unwrap().success(), "a reader that goes away is no failure");
}

#[test]
fn excludes_caches_and_porchs_own_folders_stay_out() {
    let (laptop, _gateway) = Laptop::with_gateway();
    for name in
        ["a.iso", "keep.iso", "Entwürfe/b", "cache/c", "fake/d", "top", "sub/top", "sub/e.log"]
    {
        laptop.write(name, name);
    }
    laptop.write("cache/CACHEDIR.TAG", "Signature: 8a477f597d28d172789f06886806bc55\n");
    laptop.write("fake/CACHEDIR.TAG", "not the signature");
    let list = "\u{feff}*.iso\r\n!keep.iso\r\n# drafts\r\nEntwürfe/\r\n/top\r\n";
    laptop.write("list", list.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    laptop.json(&["config", "set", "backup.exclude_files", "list"]);
    laptop.json(&["lend", "1GB", "--folder", "sub/lent"]);
    laptop.json(&["backup", ".", "--exclude", "*.log"]);
    assert_eq!(
        paths(&laptop, &laptop.json(&["ls"])),
        [
            "cache",
            "cache/CACHEDIR.TAG",
            "fake",
            "fake/CACHEDIR.TAG",
            "fake/d",
            "keep.iso",
            "list",
            "sub",
            "sub/top"
        ]
    );
    laptop.run(&["backup", "state"]).fails_with("Porch's own state");
}

#[test]
fn forgetting_and_pruning_free_only_what_is_unused() {
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.write("in/dropped", noise(1, 6 * MIB));
    laptop.write("in/kept", noise(2, 2 * MIB));
    let first = laptop.back_up("in");
    laptop.write("other/letter", "another set of paths has its own rules");
    let other = laptop.back_up("other");
    fs::remove_file(laptop.path("in/dropped")).unwrap();
    let last = laptop.back_up("in");

    laptop.run(&["forget"]).exits(2);
    laptop.run(&["forget", &first, "--keep-last", "1"]).exits(2);
    laptop.run(&["forget", "--keep-last", "0"]).fails_with("keep nothing");
    laptop.run(&["forget", &first, "zz"]).fails_with("no snapshot \"zz\"");
    let foreseen = laptop.json(&["forget", "--keep-last", "1", "--prune", "--dry-run"]);
    assert_eq!(column(&laptop.json(&["snapshots"]), "id").len(), 3);
    let done = laptop.json(&["forget", "--keep-last", "1", "--prune"]);
    assert_eq!((&done["removed"], &done["pruned"]), (&json!([first]), &foreseen["pruned"]));
    assert_eq!(column(&laptop.json(&["snapshots"]), "id"), [other, last]);
    let left = laptop.json(&["check", "--read-data"])["bytes"].as_u64().unwrap();
    assert!(left < 2 * MIB as u64 + 20_000, "{left}");
    laptop.assert_restores("in", "out");
    laptop.assert_restores("other", "out");
}

#[test]
fn mistakes_get_one_message_and_change_nothing() {
    let stranger = Laptop::unpaired();
    let error = stranger.run(&["backup", "."]).fails_with("not paired").json();
    assert!(error["error"].as_str().unwrap().contains("porch pair"));
    stranger.run(&["pair", "pair-abc"]).fails_with("mistyped");
    assert!(stranger.run(&["restore"]).exits(2).json()["error"].is_string());
    assert!(!stranger.path("state").exists());
    assert!(stranger.program.run(&["completions", "bash"]).ok().stdout.contains("--keep-weekly"));

    let (laptop, gateway) = Laptop::with_gateway();
    laptop.sh("mkdir -p in/a in/b; echo a > in/a/same; echo b > in/b/same");
    laptop.run(&["backup"]).fails_with("name what to back up");
    laptop.json(&["backup", "in", "--save"]);
    assert_eq!(laptop.json(&["backup"])["files_unchanged"], 2);
    laptop.run(&["restore", "latest", "in/c", "--to", "out"]).fails_with("has no in/c");
    laptop
        .run(&["restore", "latest", "in/a/same", "in/b/same", "--to", "out"])
        .fails_with("one at a time");
    laptop.run(&["restore", "latest", "--to", "in/a/same"]).fails_with("not a folder");
    laptop.run(&["lend", "lots"]).fails_with("not a size");
    assert!(!laptop.path("out").exists());

    drop(gateway);
    laptop.run(&["backup"]).fails_with("cannot reach the gateway");
    let newer = fs::read_to_string(laptop.path("state/device.json"))
        .unwrap()
        .replace("\"version\": 1", "\"version\": 2");
    laptop.write("state/device.json", newer);
    laptop.run(&["status"]).fails_with("newer Porch");
}
