//! `latest` is the newest state of everything that is asked for.

use serde_json::json;

use super::{
    laptop::{Expect, Laptop, column},
    listing::assert_same,
};
use crate::support::{Program, restic::installed, wait_until};

#[test]
fn latest_joins_folders_that_were_backed_up_apart() {
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.sh("mkdir -p in/home/{thesis,photos,big,old} in/letters; cd in
        for name in home/{thesis/{draft,cut},photos/one,big/film,old/note} letters/bank; do echo 1 > $name; done");
    for path in ["in/letters", "in/home/big", "in/home/old"] {
        laptop.back_up(path);
    }
    laptop.sh("rm -r in/home/old");
    let home = laptop.json(&["backup", "in/home", "--exclude", "big"])["snapshot"].clone();
    laptop.sh("cd in/home/thesis; echo 2 > draft; rm cut");
    laptop.back_up("in/home/thesis");

    laptop.json(&["restore", "latest", "in/home", "--to", "out"]);
    assert_same(&laptop.path("in/home"), &laptop.path("out/home"));
    let whole = laptop.run(&["restore", "latest", "--to", "all"]).quietly().json();
    assert_eq!(whole["snapshots"].as_array().unwrap().len(), 4);
    let landed = format!("all{}", laptop.path("in").display());
    assert_eq!(laptop.files_in(&landed), laptop.files_in("in"));
    assert_eq!(laptop.saved("in").len(), 4);
    assert_eq!(
        column(&laptop.json(&["diff", home.as_str().unwrap()]), "change"),
        ["added", "added", "removed", "modified"]
    );
    laptop
        .run(&["restore", "latest", "in/home/thesis/cut", "--to", "out"])
        .fails_with(&home.as_str().unwrap()[..8]);

    laptop.json(&["restore", "latest", "in/home", "--to", "later", "--detach"]);
    let agent = laptop.start(&["run"]);
    wait_until("the restore", || agent.log().contains("Restored 3 files"));
    assert_same(&laptop.path("in/home"), &laptop.path("later/home"));
}

/// A second "laptop", as an earlier release would have paired it.
fn twin_at(home: &crate::support::Home) -> Laptop {
    let twin = Laptop::unpaired().paired(&home.code("pair"), &home.phrase);
    twin.sh("sed -i 's/laptop 2/laptop/' state/device.json");
    twin
}

#[test]
fn devices_with_one_name_are_told_apart() {
    let (first, gateway) = Laptop::with_gateway();
    let second = twin_at(&gateway.home);
    let folder = first.path("in").display().to_string();
    first.write("in/first", "1");
    let only = first.back_up("in");
    first.sh("mv in/first in/second");
    let (older, newer) = (second.back_up(&folder), second.back_up(&folder));
    assert_eq!(second.json(&["forget", "--keep-last", "1"])["removed"], json!([older]));

    let restore = second.run(&["restore", "latest", &folder, "--to", "out"]).ok();
    let contested = restore.says(&newer[..8]).says(&only[..8]).json()["contested"][0].clone();
    assert_eq!(
        [&contested["path"], &contested["taken"]["snapshot"], &contested["others"][0]["snapshot"]],
        [&json!(folder), &json!(newer), &json!(only)]
    );
    assert_eq!(second.json(&["ls", "latest", &folder])[0]["contested"], contested);
    let id = &column(&first.json(&["snapshots"]), "device")[0][..8];
    assert!(first.program.run(&["snapshots"]).stdout.contains(&format!("laptop ({id})")));
    first.run(&["restore", "latest", "in", "--to", "out", "--host", id]).quietly();
    assert_eq!(
        (first.files_in("out"), second.files_in("out")),
        (vec!["in/first".into()], vec!["in/second".into()])
    );
}

#[test]
fn a_path_that_is_not_found_brings_a_suggestion() {
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.write("homes/old/Pictures/2024/a", "1");
    laptop.back_up("homes/old/Pictures");
    let meant = format!("did you mean {}?", laptop.path("homes/old/Pictures/2024").display());
    let new = laptop.program.with_env("HOME", laptop.path("homes/new").to_str().unwrap());
    for typed in ["~/Pictures/2024", "/Users/new/pictures/2024"] {
        new.run(&["restore", "latest", typed, "--to", "out"]).fails_with(&meant);
    }
    new.run(&["ls", "latest", "/nowhere"]).fails_with("homes/old/Pictures");
    assert!(!laptop.path("out").exists());
}

#[test]
fn a_time_chooses_by_date_and_a_wrong_clock_does_not_hide_the_newest() {
    if !installed("faketime") {
        return;
    }
    let (laptop, _gateway) = Laptop::with_gateway();
    let on = |day: &str| -> Program {
        let program = laptop.through(&["faketime", "-m", &format!("{day} 12:00")]);
        program.with_env("FAKETIME_DONT_FAKE_MONOTONIC", "1").with_env("NO_FAKE_STAT", "1")
    };
    let back_up = |day: &str| {
        laptop.write("in/day", day);
        on(day).json(&["backup", "in"]);
    };
    ["2024-12-25", "2024-12-31", "2025-01-02", "2025-01-08"].into_iter().for_each(back_up);
    let restore = |program: &Program, words: &[&str]| {
        let outcome =
            program.run(&[&["restore", "--to", "out", "--overwrite"], words].concat()).ok();
        (laptop.sh("cat out/in/day"), outcome.stderr)
    };
    assert_eq!(restore(&laptop.program, &["latest", "in", "--at", "2024-12-31"]).0, "2024-12-31");
    assert_eq!(restore(&on("2025-01-08"), &["--at", "yesterday", "in"]).0, "2025-01-02");
    laptop.run(&["ls", "--at", "2020-01-01"]).fails_with("the first of 2024-12-25");
    laptop.run(&["ls", "--at", "01/02/2025"]).exits(2).says("year first");
    laptop.json(&["forget", "--keep-weekly", "3"]);
    assert!(column(&laptop.json(&["snapshots"]), "time")[1].starts_with("2025-01-0"));

    ["2070-01-01", "2001-01-01"].into_iter().for_each(back_up);
    let (day, said) = restore(&laptop.program, &["latest", "in"]);
    assert!(day == "2001-01-01" && said.contains("a clock was wrong"), "{day}: {said}");
}

#[test]
fn snapshots_that_are_undeleted_keep_their_place() {
    let (laptop, gateway) = Laptop::with_gateway();
    let save = |version: &str| {
        laptop.write("in/text", version);
        laptop.back_up("in")
    };
    let old = ["1", "2", "3"].map(save);
    laptop.json(&["forget", &old[0], &old[1], &old[2]]);
    save("4");
    gateway.home.run(&["undelete"]).ok();
    assert_eq!(laptop.program.run(&["cat", "in/text"]).quietly().stdout, "4");
}

#[test]
fn a_link_hides_nothing_and_a_path_may_lead_through_one() {
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.sh("mkdir -p disk/2024 home/Sync/Papers; echo 1 > disk/2024/one; cd home; echo 1 > Sync/Papers/will
        ln -s ../disk photos; ln -s Sync/Papers Papers; ln -s /nowhere gone; ln -s loop loop");
    let (photos, _) = (laptop.back_up("home/photos"), laptop.back_up("home/Papers"));
    laptop.write("home/Sync/Papers/will", "2");
    let home = laptop.back_up("home");
    laptop.run(&["restore", "latest", "home", "--to", "out"]).ok().says(&photos[..8]);
    assert_eq!(laptop.files_in("out/home"), ["Sync/Papers/will", "photos/2024/one"]);
    assert_eq!(column(&laptop.json(&["versions", "home/photos/2024/one"]), "type"), ["file"]);

    for snapshot in ["latest", &home] {
        let printed = laptop.program.run(&["cat", snapshot, "home/Papers/will"]).ok();
        assert_eq!(printed.says("home/Papers is a link").stdout, "2");
        laptop.run(&["ls", snapshot, "home/gone/a"]).fails_with("home/gone is a link");
        laptop.run(&["ls", snapshot, "home/loop/a"]).fails_with("home/loop is a link");
    }
}

#[test]
fn rules_forget_only_this_devices_snapshots_unless_others_are_named() {
    let (ann, gateway) = Laptop::with_gateway();
    let twin = twin_at(&gateway.home);
    let [own, theirs] = [&ann, &twin].map(|laptop| {
        laptop.write("in/text", "1");
        [(); 3].map(|()| laptop.back_up("in"))
    });
    let forget = |words: &[&str]| ann.run(&[&["forget", "--keep-last"], words].concat());
    assert_eq!(forget(&["1"]).ok().json()["removed"], json!(own[..2]));
    forget(&["1", "--host", "laptp"]).fails_with("no snapshot is from");
    forget(&["1", "--host", "laptop"]).fails_with("several devices");
    let id = &column(&ann.json(&["snapshots"]), "device")[1][..8];
    assert_eq!(forget(&["2", "--host", id]).ok().json()["removed"], json!([theirs[0]]));
    assert_eq!(forget(&["1", "--all-hosts"]).ok().json()["removed"], json!([theirs[1]]));
}
