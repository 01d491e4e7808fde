//! `porch import`, from repositories that real restic made.

use std::{fs, path::Path};

use serde_json::{Value, json};

use super::{
    exact::make_odd_files,
    laptop::{Expect, Laptop, MIB, noise},
    listing::assert_same,
};
use crate::support::{
    files,
    restic::{NEWEST, Restic, installed},
};

const IMPORT: [&str; 4] = ["import", "repo", "--password-file", "password"];

fn repository(laptop: &Laptop) -> Restic {
    laptop.write("password", "\u{feff}sé cret\r\n");
    Restic::in_folder(&laptop.path("repo"), "sé cret")
}

fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

fn imported(report: &Value) -> Vec<&str> {
    report["imported"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["snapshot"].as_str().unwrap())
        .collect()
}

#[test]
fn history_comes_in_with_its_dates_and_shares_its_data_with_later_backups() {
    if !installed("restic") || !installed(NEWEST) {
        return;
    }
    let (laptop, gateway) = Laptop::with_gateway();
    let (old, odd) = (repository(&laptop), laptop.path("odd"));
    make_odd_files(&laptop);
    laptop.write("odd/draft", "first");
    old.run(&["init", "--repository-version", "1"]);
    let (host, time) = (["--host", "attic"], ["--time", "2019-06-15 12:00:00"]);
    old.run(&[&["backup", text(&odd), "--tag", "june"], &host[..], &time].concat());
    let new = old.newest();
    new.run(&["migrate", "upgrade_repo_v2"]);
    laptop.write("odd/draft", "second");
    new.run(&[&["backup", text(&odd)], &host[..]].concat());
    let before = files::hashes(&laptop.path("repo"));

    assert_eq!(
        laptop.json(&[&IMPORT[..], &["--dry-run"]].concat())["imported"][1]["snapshot"],
        Value::Null
    );
    assert_eq!(laptop.json(&["snapshots"]), json!([]));
    let report = laptop.json(&IMPORT);
    let (ids, listed) = (imported(&report), laptop.json(&["snapshots"]));
    assert!(listed[0]["time"].as_str().unwrap().starts_with("2019-06-1"), "{listed}");
    assert_eq!((&listed[0]["host"], &listed[1]["paths"]), (&json!("attic"), &json!([odd])));
    assert!(listed[1]["bytes"].as_u64() > Some(10 * MIB as u64) && listed[1]["device"].is_null());
    laptop.json(&["restore", ids[1], "odd", "--to", "out"]);
    assert_same(&odd, &laptop.path("out/odd"));
    laptop.json(&["restore", ids[0], "odd/draft", "--to", "then"]);
    assert_eq!(fs::read_to_string(laptop.path("then/draft")).unwrap(), "first");
    assert_eq!(files::hashes(&laptop.path("repo")), before);

    new.run(&["tag", "--add", "changes-every-id"]);
    let again = laptop.json(&IMPORT);
    assert_eq!((&again["already_here"], &again["sent_bytes"]), (&json!(2), &json!(0)));
    assert!(laptop.json(&["backup", "odd"])["sent_bytes"].as_u64() < Some(20_000));
    laptop.json(&["check"]);
    gateway.home.run(&["export", text(&laptop.path("vault"))]).ok();
    let export = Restic::in_folder(&laptop.path("vault"), &gateway.home.phrase).newest();
    export.run(&["check", "--read-data"]);
    assert_eq!(export.run(&["snapshots", "--json"]).json()[0]["tags"], json!(["june"]));
}

#[test]
fn snapshots_of_relative_paths_land_under_their_full_ones() {
    if !installed(NEWEST) {
        return;
    }
    let (laptop, _gateway) = Laptop::with_gateway();
    let restic = repository(&laptop).newest();
    restic.run(&["init"]);
    laptop.write("docs/letter", "Dear friend");
    laptop.write("pics/pics/cat", noise(1, 1000));
    laptop.write("pics/dog", noise(2, 1000));
    laptop.sh(&format!(
        "export RESTIC_PASSWORD='sé cret' RESTIC_REPOSITORY=$PWD/repo
        {NEWEST} --no-cache backup docs --host desk; cd pics; {NEWEST} --no-cache backup . --host sofa"
    ));
    assert_eq!(imported(&laptop.json(&[&IMPORT[..], &["--host", "sofa"]].concat())).len(), 1);
    let docs = &restic.snapshots()[0][..8];
    assert_eq!(imported(&laptop.json(&[&IMPORT[..], &[docs]].concat())).len(), 1);
    for folder in ["docs", "pics"] {
        laptop.json(&["restore", "latest", folder, "--to", "out"]);
        files::assert_same(&laptop.path(folder), &laptop.path("out").join(folder));
    }
}

#[test]
fn a_password_is_bytes_and_folders_that_restic_did_not_record_are_left_as_they_are() {
    if !installed("restic") {
        return;
    }
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.write("password", b"gr\xfcne T\xfcr\r\n");
    laptop.write("homes/ann/diary", "private");
    laptop.sh("export RESTIC_PASSWORD_FILE=$PWD/password RESTIC_REPOSITORY=$PWD/repo
        restic init; cd homes/ann; chmod 750 .; restic --no-cache backup .; echo spoilt > diary");
    laptop.json(&IMPORT);
    for to in ["homes", "out"] {
        laptop.json(&["restore", "latest", "homes/ann", "--to", to, "--overwrite"]);
    }
    assert_eq!(
        laptop.sh("cat homes/ann/diary; stat -c ' %a' {homes,out}/ann"),
        "private 750\n 700\n"
    );
    assert_eq!(laptop.sh("find homes out -mtime +1"), "");
    assert!(laptop.json(&["ls", "latest"])[0]["permissions"].is_null());
}

#[test]
fn an_import_that_was_cut_off_sends_only_the_rest() {
    if !installed("restic") {
        return;
    }
    let (laptop, gateway) = Laptop::with_gateway();
    let restic = repository(&laptop);
    restic.run(&["init"]);
    laptop.write("pics/first", noise(1, MIB));
    restic.run(&["backup", text(&laptop.path("pics"))]);
    laptop.write("pics/film", noise(2, 125 * MIB));
    restic.run(&["backup", text(&laptop.path("pics"))]);
    // With no friend, this buffer stops the import part of the way through the second snapshot.
    gateway.home.set("storage.buffer", "256MiB");
    let import = laptop.start(&IMPORT);
    crate::support::wait_until("a full buffer", || import.log().contains("buffer is full"));
    drop(import);

    gateway.home.set("storage.buffer", "1GiB");
    let report = laptop.json(&IMPORT);
    assert_eq!((imported(&report).len(), &report["already_here"]), (1, &json!(1)));
    assert!(report["sent_bytes"].as_u64() < Some(55 * MIB as u64), "{report}");
    laptop.assert_restores("pics", "out");
}

#[test]
fn mistakes_are_named_and_damage_costs_only_what_is_damaged() {
    if !installed("restic") {
        return;
    }
    let (laptop, _gateway) = Laptop::with_gateway();
    let restic = repository(&laptop);
    restic.run(&["init"]);
    laptop.write("pics/film", noise(1, 400_000));
    restic.run(&["backup", text(&laptop.path("pics"))]);
    let film = files::longest_first(&laptop.path("repo/data")).remove(0);
    laptop.write("pics/cat", noise(2, 1000));
    restic.run(&["backup", text(&laptop.path("pics"))]);

    laptop.write("wrong", "secret");
    laptop.run(&["import", "repo", "--password-file", "wrong"]).fails_with("opens no key");
    laptop.run(&["import", "repo"]).fails_with("--password-file");
    laptop.run(&["import", "pics"]).fails_with("no restic repository");
    laptop.run(&["import", "nowhere"]).fails_with("nowhere: No such file");
    let remote = laptop.run(&["import", "sftp:ann:hidden@nas:/restic"]);
    assert!(!remote.fails_with("mount it as a folder").stderr.contains("hidden"));
    laptop.run(&[&IMPORT[..], &["0000000000"]].concat()).fails_with("no snapshot");
    laptop.run(&[&IMPORT[..], &["--host", "nobody"]].concat()).fails_with("no such snapshot");

    fs::remove_file(film).unwrap();
    laptop.write(format!("repo/snapshots/{}", "0".repeat(64)), "not a snapshot");
    let report =
        laptop.run(&IMPORT).exits(3).says("pics/film").says("not imported: 00000000").json();
    assert_eq!((imported(&report).len(), &report["left_out"]["count"]), (2, &json!(2)));
    assert_eq!(laptop.json(&["snapshots"])[1]["left_out"], 1);
    laptop.run(&["restore", "latest", "pics", "--to", "out"]).says("film");
    assert_eq!(fs::read(laptop.path("out/pics/cat")).unwrap(), noise(2, 1000));
}
