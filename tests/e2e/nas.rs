//! The gateway's own machine as a device, and a home that only gives space.

use std::{fs, path::Path, process::Command};

use crate::support::{
    Device, Home, World,
    files::{self, MIB},
    restic::installed,
};

fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

#[test]
fn shares_go_on_the_schedule_in_one_step() {
    let world = World::new();
    let (oak, _friends) = world.circle(1);
    let (nas, photos) =
        (Device::new(world.path("nas"), "nas"), files::photos(world.path("photos"), MIB));
    let _agent = nas.spawn(&["run", "--wait"]);
    let step = ["shares", "--gateway-state", text(&oak.state), text(&photos)];
    nas.run(&[&step[..3], &["/nowhere"]].concat()).fails_with("does not exist");
    nas.with_env("PORCH_PHRASE", &oak.phrase).run(&step).ok();
    oak.wait("the first backup", |status| status["verdict"] == "safe");
    nas.assert_restores("latest", &photos);

    let letters = files::photos(world.path("letters"), 1000);
    assert_eq!(
        nas.json(&[&step[..3], &[text(&letters)]].concat())["folders"].as_array().unwrap().len(),
        2
    );
    assert_eq!(oak.status()["devices"].as_array().unwrap().len(), 1);
}

#[test]
fn a_command_that_fails_leaves_no_snapshot() {
    let world = World::new();
    let oak = world.home("oak");
    let nas = world.device(&oak, "nas");
    let dump = |script| {
        nas.run(&[
            "backup",
            "--stdin-filename",
            "db.sql",
            "--stdin-from-command",
            "--",
            "sh",
            "-c",
            script,
        ])
    };
    dump("echo whole").ok();
    dump("echo half; echo no such table >&2; exit 3")
        .fails_with("no such table")
        .fails_with("exit status: 3");
    dump("true").fails_with("empty");
    dump("echo half; kill -9 $$").fails_with("no snapshot was made");
    nas.run(&["backup", "--stdin-from-command", "no-such-program"])
        .fails_with("cannot run no-such-program");
    assert_eq!(nas.run(&["backup", "--stdin", "db.sql", "/tmp"]).code, Some(2));
    assert_eq!(nas.snapshots().len(), 1);
    assert_eq!(nas.run(&["cat", "/db.sql"]).ok().stdout, "whole\n");
}

#[test]
fn a_file_systems_snapshot_is_saved_under_the_real_path() {
    let world = World::new();
    let oak = world.home("oak");
    let (nas, photos, frozen) =
        (world.device(&oak, "nas"), files::photos(world.path("photos"), MIB), world.path("frozen"));
    nas.backup(&photos);
    assert!(Command::new("cp").arg("-a").args([&photos, &frozen]).status().unwrap().success());
    fs::write(photos.join("later.txt"), "only in the live folder").unwrap();
    fs::write(frozen.join("note.txt"), "first").unwrap();
    let saved = nas.json(&[
        "backup",
        "--save",
        text(&frozen),
        "--as",
        text(&photos),
        "--exclude",
        "/summer/beach 4.jpg",
    ]);
    assert!(saved["files_new"] == 1 && saved["sent_bytes"].as_u64() < Some(MIB / 2), "{saved}");

    fs::write(frozen.join("note.txt"), "second").unwrap();
    nas.run(&["backup"]).ok();
    assert_eq!(
        nas.json(&["versions", text(&photos.join("note.txt"))]).as_array().unwrap().len(),
        2
    );
    assert!(nas.snapshots().iter().all(|it| it["paths"][0] == text(&photos)));
    nas.run(&["cat", "latest", text(&photos.join("later.txt"))]).fails_with("later.txt");
    fs::remove_dir_all(&frozen).unwrap();
    nas.run(&["backup"]).fails_with("does not exist");
}

#[test]
fn a_home_that_only_gives_space_knows_how_much_and_is_not_told_to_back_up() {
    let mut world = World::new();
    let oak = world.home("oak");
    assert!(oak.status()["headline"].as_str().unwrap().contains("no backup"));
    world.settings.retain(|(key, _)| key != "storage.keep");
    let (elm, ash, fir) = (world.home("elm"), world.home("ash"), world.home("fir"));
    let said = elm.run(&["join", &oak.code("invite")]).ok().stdout;
    assert!(
        said.contains("gives its friends only 1.0 GiB") && said.contains("storage.keep"),
        "{said}"
    );
    assert_eq!(
        ash.json(&["join", &oak.code("invite"), "--keep", "2GiB"])["giving_bytes"],
        3u64 << 30
    );
    let shown = elm.run(&["status"]).ok().stdout;
    assert!(
        shown.contains("gives space") && !shown.to_lowercase().contains("no backup"),
        "{shown}"
    );

    if installed("script") {
        let shown =
            fir.in_a_terminal(&format!("join {}", oak.code("invite")), "5\n4GB\n").ok().stdout;
        assert_eq!(shown.matches("How much of this disk").count(), 2, "{shown}");
        oak.wait("the room", |status| {
            Home::named(&status["homes"], "fir")["room_bytes"].as_u64() > Some(2 << 30)
        });
    }
}
