//! Seeing what takes the space, labelling snapshots, and retiring what is no longer backed up.

mod page;
mod rewrite;

use std::{fs, os::unix::fs::PermissionsExt, path::Path};

use serde_json::{Value, json};

use crate::support::{
    World,
    files::{self, MIB},
    has_finding, wait_until,
};

fn word(path: &Path) -> &str {
    path.to_str().unwrap()
}

/// A number of bytes, to the nearest MiB.
fn mib(bytes: &Value) -> u64 {
    (bytes.as_u64().unwrap() + MIB / 2) / MIB
}

#[test]
fn du_tells_what_each_folder_snapshot_and_device_takes_and_would_free() {
    let world = World::new();
    let (oak, _friends) = world.circle(2);
    let (laptop, desk) = (world.device(&oak, "laptop"), world.device(&oak, "desk"));
    assert!(laptop.run(&["du"]).ok().stdout.contains("no snapshots yet"));
    let (home, work) = (world.path("home"), world.path("work"));
    files::noise(&home.join("films/mistake.mov"), 6 * MIB);
    files::noise(&home.join("photos/a.jpg"), 2 * MIB);
    files::noise(&home.join("photos/b.jpg"), MIB);
    let first = laptop.backup(&home);
    fs::remove_file(home.join("films/mistake.mov")).unwrap();
    files::noise(&work.join("own.bin"), 4 * MIB);
    fs::copy(home.join("photos/a.jpg"), work.join("copy.jpg")).unwrap();
    laptop.backup(&home);
    desk.backup_safely(&work);

    let row = |it: &Value| {
        (it["path"].as_str().unwrap().to_owned(), mib(&it["bytes"]), mib(&it["frees"]["bytes"]))
    };
    let rows = |list: &Value| list.as_array().unwrap().iter().map(row).collect::<Vec<_>>();
    let at = |path: &Path, bytes, frees| (word(path).to_owned(), bytes, frees);
    let all = laptop.json(&["du"]);
    assert_eq!((mib(&all["bytes"]), mib(&all["grown_bytes"])), (13, 13));
    assert_eq!(rows(&all["entries"]), [at(&home, 9, 7), at(&work, 6, 4)]);
    let largest = &all["largest_files"][0];
    assert_eq!(row(largest), at(&home.join("films/mistake.mov"), 6, 6));
    assert_eq!(
        (&largest["deleted"], mib(&largest["frees"]["at_friends_bytes"])),
        (&json!(true), 12)
    );
    let frees = |list: &Value| {
        list.as_array().unwrap().iter().map(|it| mib(&it["frees"]["bytes"])).collect::<Vec<_>>()
    };
    assert_eq!(
        (frees(&all["devices"]), &all["devices"][0]["name"]),
        (vec![7, 4], &json!("laptop"))
    );
    assert_eq!(
        (frees(&all["snapshots"]), &all["snapshots"][0]["id"]),
        (vec![6, 4, 0], &json!(first))
    );

    let inner = desk.json(&["du", word(&home), "--since", "0s"]);
    assert_eq!(
        rows(&inner["entries"]),
        [at(&home.join("films"), 6, 6), at(&home.join("photos"), 3, 1)]
    );
    assert_eq!(
        (&inner["grown_bytes"], &inner["entries"][1]["deleted"]),
        (&json!(0), &json!(false))
    );
    laptop.run(&["du", "/no/such"]).fails_with("no snapshot has");
    let text = laptop.run(&["du"]).ok().stdout;
    assert!(text.contains("mistake.mov (deleted)") && text.contains("Frees at friends"), "{text}");

    // What it promised is what forgetting frees.
    let freed =
        |args: &[&str]| mib(&laptop.json(&[args, &["--prune"]].concat())["pruned"]["freed_bytes"]);
    assert_eq!([freed(&["forget", &first]), freed(&["forget", "--all-of", "desk"])], [6, 4]);
    assert_eq!(mib(&laptop.json(&["du"])["bytes"]), 3);
}

#[test]
fn tags_notes_and_pins_outlast_the_keep_rules_and_a_fire() {
    let world = World::new();
    let (mut oak, friends) = world.circle(1);
    let (laptop, photos) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 1000));
    laptop.run(&["backup", word(&photos), "--note", &"a".repeat(5000)]).fails_with("shorten");
    let made = laptop.json(&["backup", word(&photos), "--tag", "taxes, Move", "--note", "<b>2026"]);
    let first = made["snapshot"].as_str().unwrap();
    let [second, third] = [(); 2].map(|()| laptop.backup_safely(&photos));
    laptop.json(&["pin", &first[..8]]);
    laptop.json(&["tag", first, "house", "--remove", "move"]);
    assert_eq!(laptop.json(&["tag", "latest", "--note", "last"])["id"], third);
    assert_eq!(laptop.json(&["forget", "--keep-last", "1"])["removed"], json!([second]));
    assert!(laptop.run(&["snapshots"]).ok().stdout.contains(r#"[pinned] #house #taxes "<b>2026""#));
    let catalogue =
        ["", "-wal"].map(|it| fs::read(oak.state.join(format!("catalogue.sqlite{it}"))).unwrap());
    assert!(!catalogue.concat().windows(5).any(|it| it == b"taxes"), "the gateway can read a tag");

    // Notes leave before the next snapshot does.
    laptop.backup_safely(&photos);
    oak.wait_whole();
    oak.destroy();
    let new = world.recover("new", &oak.phrase, &friends[0]);
    let desk = world.device(&new, "desk");
    let found = desk.json(&["snapshots", "--tag", "TAXES"]);
    assert_eq!(found.as_array().unwrap().len(), 1);
    let label = |it: &Value| json!([it["id"], it["tags"], it["note"], it["pinned"]]);
    assert_eq!(label(&found[0]), json!([first, ["house", "taxes"], "<b>2026", true]));
    let forget = || desk.json(&["forget", "--all-of", "laptop", "--dry-run"])["kept"].clone();
    assert_eq!(forget(), json!([first]));
    desk.json(&["unpin", first]);
    assert_eq!(forget(), json!([]));
}

#[test]
fn a_retired_folder_or_device_leaves_the_answer_and_its_last_state_stays() {
    let world = World::new();
    let (oak, _friends) = world.circle(1);
    let (laptop, desk) = (world.device(&oak, "laptop"), world.device(&oak, "desk"));
    let [photos, old, work] =
        ["photos", "old", "work"].map(|it| files::photos(world.path(it), 1000));
    let last =
        laptop.json(&["backup", "--save", "--wait", word(&photos), word(&old)])["snapshot"].clone();
    desk.json(&["backup", "--save", "--wait", word(&work)]);
    let gone = world.path("gone");
    fs::rename(&old, &gone).unwrap();
    assert!(has_finding(&laptop.json(&["status"]), "left_out"));

    laptop.run(&["retire", word(&photos.join("summer"))]).fails_with("as part of");
    assert_eq!(laptop.json(&["retire", word(&old)])["pinned"], json!([last]));
    let scheduled = laptop.run(&["config", "get", "backup.folders"]).ok().stdout;
    assert!(scheduled.contains(word(&photos)) && !scheduled.contains(word(&old)), "{scheduled}");
    laptop.json(&["backup", "--wait"]);
    oak.wait("the folder to leave", |status| status["verdict"] == "safe");
    assert_eq!(laptop.json(&["forget", "--keep-last", "1", "--prune"])["removed"], json!([]));
    let (restore, landed) = laptop.start_restore("latest", &old, &[]);
    restore.finish().ok();
    files::assert_same(&gone, &landed);

    let states = |name: &str| {
        let folders = oak.status()["backed_up"].as_array().unwrap().clone();
        folders
            .into_iter()
            .filter(|it| it["of"] == name)
            .map(|it| it["state"].clone())
            .collect::<Vec<_>>()
    };
    oak.set("alerts.stale_after", "1s");
    wait_until("both to be overdue", || {
        states("desk") == ["no_safe_backup"] && states("laptop") == ["no_safe_backup"]
    });
    assert!(oak.run(&["status"]).ok().stdout.contains("porch-gateway retire"));
    laptop.run(&["retire", "--host", "nobody"]).fails_with("no snapshot is from");
    laptop.json(&["retire", "--host", "desk"]);
    assert_eq!(
        (states("desk"), states("laptop")),
        (vec![json!("retired")], vec![json!("no_safe_backup")])
    );
    oak.set("alerts.stale_after", "3d");
    desk.json(&["backup", "--wait"]);
    assert_eq!(states("desk"), ["safe"]);
    oak.json(&["retire", "desk"]);
    assert_eq!(states("desk"), ["retired"]);

    // A device goes with its last folder, and can still restore.
    assert_eq!(laptop.json(&["retire", word(&photos)])["device"], "laptop");
    assert_eq!(states("laptop"), ["retired"]);
    laptop.assert_restores("latest", &photos);
    desk.json(&["backup", "--wait"]);
    assert!(laptop.run(&["status"]).ok().stdout.starts_with("This device is retired"));
}

#[test]
fn the_computer_stays_awake_for_what_a_person_starts_and_not_for_the_schedule() {
    let world = World::new();
    let oak = world.home("oak");
    let (mut laptop, bin) = (world.device(&oak, "laptop"), world.path("bin"));
    let (log, inhibitor) = (bin.join("log"), bin.join("systemd-inhibit"));
    fs::create_dir(&bin).unwrap();
    fs::write(
        &inhibitor,
        format!("#!/bin/sh\necho \"$$ $*\" >> {}\nexec /bin/cat\n", log.display()),
    )
    .unwrap();
    fs::set_permissions(&inhibitor, fs::Permissions::from_mode(0o755)).unwrap();
    laptop.program =
        laptop.with_env("PATH", word(&bin)).with_env("DBUS_SESSION_BUS_ADDRESS", "unix:path=/none");
    let photos = files::photos(world.path("photos"), 1000);
    laptop.json(&["config", "set", "backup.folders", word(&photos)]);
    let agent = laptop.spawn(&["run"]);
    wait_until("a scheduled backup", || agent.log().contains("is on the gateway"));
    drop(agent);
    assert!(!log.exists());

    // With no friend the backup waits for ever, and so does the restore for a friend who is off.
    let holds_until_killed = |command: crate::support::Daemon, why: &str| {
        let line = crate::support::wait_for(why, || {
            fs::read_to_string(&log).ok()?.lines().find(|it| it.contains(why)).map(str::to_owned)
        });
        let (pid, words) = line.split_once(' ').unwrap();
        let is_running = || fs::read(format!("/proc/{pid}/cmdline")).is_ok_and(|it| !it.is_empty());
        assert!(words.starts_with("--what=idle ") && words.ends_with(" cat"), "{words}");
        wait_until("the lock", is_running);
        drop(command);
        wait_until("the lock to end", || !is_running());
    };
    holds_until_killed(laptop.spawn(&["backup", "--wait"]), "Backing up");
    let mut friend = world.friend_of(&oak, "elm");
    files::noise(&photos.join("new.raw"), MIB);
    laptop.backup_safely(&photos);
    oak.wait_drained();
    friend.stop();
    holds_until_killed(laptop.start_restore("latest", &photos, &[]).0, "Restoring");
}
