//! What a release stored must open in every later one, and a newer format is refused untouched.
//!
//! `tests/fixtures/vN/circle` is a whole small circle whose catalogues have version N. A fixture never changes once it is released;
//! `PORCH_WRITE_FIXTURES=1` writes one that does not exist yet.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use crate::support::{
    Device, Home, World, files,
    restic::{Restic, installed},
};

/// Where the fixture's files were when they were backed up.
const LETTERS: &str = "/tmp/porch-fixture/letters";
const TEXTS: [&str; 3] = [
    "Dear Elm, this one was deleted.",
    "Dear Elm, this is on your desktop.",
    "Dear Elm, this is on your gateway.",
];

const NEWEST: u16 = 3;

fn fixture(version: u16) -> PathBuf {
    let circle = |version| {
        Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/v{version}/circle"))
    };
    static WRITTEN: std::sync::Once = std::sync::Once::new();
    WRITTEN.call_once(|| {
        if std::env::var_os("PORCH_WRITE_FIXTURES").is_some() && !circle(NEWEST).exists() {
            write_fixture(&circle(NEWEST));
        }
    });
    circle(version)
}

fn copy(from: &Path, to: &Path) {
    assert!(Command::new("cp").arg("-R").args([from, to]).status().unwrap().success());
}

/// The fixture's gateways and devices find each other here, on an address that no other test uses.
fn at_fixed_ports(world: World, first: u16) -> World {
    let address = |port: u16| format!("127.0.77.1:{port}");
    world.with(&[
        ("listen.lan", &address(first)),
        ("listen.wan", &address(first + 1)),
        ("storage.keep", "0"),
    ])
}

fn write_fixture(folder: &Path) {
    let [oaks, elms] = [0, 2].map(|port| at_fixed_ports(World::new(), 27396 + 4 * NEWEST + port));
    let mut oak = oaks.home("oak");
    let mut elm = elms.friend_of(&oak, "elm");
    let (laptop, desktop) = (oaks.device(&oak, "laptop"), elms.device(&elm, "desktop"));
    let back_up = |text: &str| {
        fs::create_dir_all(LETTERS).unwrap();
        fs::write(Path::new(LETTERS).join("letter.txt"), text).unwrap();
        laptop.backup_safely(Path::new(LETTERS))
    };
    let deleted = back_up(TEXTS[0]);
    back_up(TEXTS[1]);
    desktop.run(&["lend", "1MiB"]).ok();
    let agent = desktop.spawn(&["run"]);
    elm.wait("the offload", |status| status["held"]["on_gateway_bytes"] == 0);
    drop(agent);
    laptop.run(&["forget", &deleted]).ok();
    back_up(TEXTS[2]);
    oak.run(&["rest", "add", "server"]).ok();
    oak.set("timing.hour", "100ms");
    oak.wait_hours(3);
    oak.set("timing.hour", "1h");
    oak.wait_whole();
    oak.wait_drained();
    fs::create_dir_all(folder).unwrap();
    let agent = desktop.spawn(&["run"]);
    elm.set("storage.keep", "1MiB");
    oak.run(&["export", folder.join("vault").to_str().unwrap()]).ok();
    drop(agent);
    [&mut oak, &mut elm].into_iter().for_each(Home::stop);
    for (name, state) in [
        ("oak", &oak.state),
        ("elm", &elm.state),
        ("laptop", &laptop.state),
        ("desktop", &desktop.state),
    ] {
        ["control.sock", "catalogue.reserve", "transfer.reserve"]
            .iter()
            .for_each(|name| drop(fs::remove_file(state.join(name))));
        if state.join("catalogue.sqlite").exists() {
            rusqlite::Connection::open(state.join("catalogue.sqlite"))
                .unwrap()
                .execute_batch("VACUUM")
                .unwrap();
        }
        copy(state, &folder.join(name));
    }
    fs::write(folder.join("phrase.txt"), &oak.phrase).unwrap();
    fs::remove_dir_all(Path::new(LETTERS).parent().unwrap()).unwrap();
}

fn home(world: &World, version: u16, name: &str) -> Home {
    home_from(world, &fixture(version), name)
}

fn home_from(world: &World, circle: &Path, name: &str) -> Home {
    let home = world.vacant(name);
    fs::remove_dir_all(&home.state).unwrap();
    copy(&circle.join(name), &home.state);
    home
}

fn device(world: &World, version: u16, name: &str) -> Device {
    let device = Device::new(world.path(name), name);
    copy(&fixture(version).join(name), &device.state);
    device
}

/// The text of the letter in each snapshot, oldest first.
fn letters(device: &Device) -> Vec<String> {
    let letter = |snapshot: &serde_json::Value| {
        let (restore, landed) =
            device.start_restore(snapshot["id"].as_str().unwrap(), Path::new(LETTERS), &[]);
        restore.finish().ok();
        fs::read_to_string(landed.join("letter.txt")).unwrap()
    };
    device.snapshots().iter().map(letter).collect()
}

#[test]
fn a_circle_stored_in_version_1_restores_and_recovers() {
    restore_and_recover(1);
}

#[test]
fn a_circle_stored_in_version_2_restores_and_recovers() {
    restore_and_recover(2);
}

#[test]
fn a_circle_stored_in_version_3_restores_and_recovers() {
    restore_and_recover(3);
}

/// `95cde9a` stored this one: a snapshot is in the trash, and what a prune rewrote has not left, since
/// the gateway is paused.
#[test]
fn a_prune_that_was_half_done_in_version_2_outlasts_a_fire_or_ends() {
    let stored = fixture(2).with_file_name("half-pruned");
    for burns_at_once in [true, false] {
        let world = World::new();
        let [mut oak, mut elm] = ["oak", "elm"].map(|name| home_from(&world, &stored, name));
        let laptop = Device::new(world.path("laptop"), "laptop");
        copy(&stored.join("laptop"), &laptop.state);
        [&mut oak, &mut elm].into_iter().for_each(Home::start);
        // The fixture ages, so its backup is overdue.
        oak.wait("the verdict", |status| status["stored"] == "safe");
        assert_eq!(letters(&laptop), TEXTS[2..]);
        if !burns_at_once {
            assert!(oak.json(&["empty-trash", "--yes"])["kept_bytes"].as_u64() > Some(3000));
            oak.run(&["resume"]).ok();
            oak.wait("the old packs to go", |status| status["trash"]["objects"] == 0);
            oak.wait_whole();
        }
        oak.destroy();
        let phrase = fs::read_to_string(stored.join("phrase.txt")).unwrap();
        let new = world.recover("oak", &phrase, &elm);
        if burns_at_once {
            assert_eq!(new.json(&["undelete"])["undeleted"], 1);
        }
        let laptop = world.device(&new, "new laptop");
        assert_eq!(letters(&laptop), [TEXTS[2]].repeat(1 + usize::from(burns_at_once)));
        laptop.run(&["check", "--read-data"]).ok();
    }
}

fn restore_and_recover(version: u16) {
    let world = World::new();
    let (mut oak, mut elm) = (home(&world, version, "oak"), home(&world, version, "elm"));
    let (laptop, desktop) = (device(&world, version, "laptop"), device(&world, version, "desktop"));
    [&mut oak, &mut elm].into_iter().for_each(Home::start);
    let held = elm.status()["held"].clone();
    assert!(
        held["on_gateway_bytes"].as_u64() > Some(0) && held["on_devices_bytes"].as_u64() > Some(0)
    );
    let _agent = desktop.spawn(&["run"]);
    // Its backups are long overdue.
    assert_eq!(oak.status()["stored"], "safe");
    assert!(oak.friend("elm")["week"].as_str().unwrap().contains("11"));
    assert_eq!(letters(&laptop), TEXTS[1..]);

    // The holder's blocks and manifests alone hold the same, and the trash and the login as well.
    oak.destroy();
    let new = world.recover(
        "oak",
        &fs::read_to_string(fixture(version).join("phrase.txt")).unwrap(),
        &elm,
    );
    assert_eq!(new.json(&["undelete"])["undeleted"], 1);
    assert_eq!(letters(&world.device(&new, "new laptop")), TEXTS);
    assert!(new.run(&["rest", "list"]).ok().stdout.contains("server"));
}

#[test]
fn restic_opens_a_vault_of_version_1() {
    if !installed("restic") {
        return;
    }
    let vault = World::new();
    let folder = vault.path("vault");
    copy(&fixture(1).join("vault"), &folder);
    let restic =
        Restic::in_folder(&folder, &fs::read_to_string(fixture(1).join("phrase.txt")).unwrap());
    assert_eq!(
        restic.run(&["dump", "--no-lock", "latest", &format!("{LETTERS}/letter.txt")]).stdout,
        TEXTS[2]
    );
}

#[test]
fn a_newer_format_is_refused_by_name_and_left_untouched() {
    let world = World::new();
    let patch = |path: PathBuf, at: usize| {
        let mut bytes = fs::read(&path).unwrap();
        bytes[at] = 99;
        fs::write(path, bytes).unwrap();
    };
    let replace = |path: PathBuf, old: &str, new: &str| {
        fs::write(&path, fs::read_to_string(&path).unwrap().replace(old, new)).unwrap()
    };
    for file in
        ["identity", "circle", "grants", "catalogue.sqlite", "config.toml", "storage/porch-storage"]
    {
        let oak = home(&world, 1, "oak");
        ["listen.lan", "listen.wan"].iter().for_each(|key| oak.set(key, "127.0.0.1:0"));
        let path = oak.state.join(file);
        match file {
            "catalogue.sqlite" => patch(path.clone(), 63),
            "config.toml" => replace(path.clone(), "listen.lan", "version = 99\nlisten.lan"),
            "storage/porch-storage" => fs::write(&path, "99\n").unwrap(),
            // An upgrade that was cut short leaves the second copy as it was.
            _ => fs::write(
                &path,
                [b"porchdoc\0\x63", &blake3::hash(b"\0\x63").as_bytes()[..]].concat(),
            )
            .unwrap(),
        }
        let before = fs::read(&path).unwrap();
        oak.run(&["run"]).fails_with("version 99");
        assert_eq!(fs::read(&path).unwrap(), before, "{file}");
    }

    let laptop = device(&world, 1, "laptop");
    replace(laptop.state.join("device.json"), "\"version\": 1", "\"version\": 99");
    let before = files::hashes(&laptop.state);
    laptop.run(&["snapshots"]).fails_with("version 99");
    assert_eq!(files::hashes(&laptop.state), before);

    // A block of a newer format is not this version's to judge: it is neither counted nor removed.
    let mut elm = home(&world, 1, "elm");
    ["listen.lan", "listen.wan"].iter().for_each(|key| elm.set(key, "127.0.0.1:0"));
    fs::remove_file(elm.state.join("catalogue.sqlite")).unwrap();
    let blocks = elm.block_files();
    patch(blocks[0].clone(), 9);
    let others: u64 = blocks[1..].iter().map(|path| path.metadata().unwrap().len() - 16).sum();
    // The fixture's other gateway may be running in another test, and must not hear of this copy.
    ["circle", "circle.copy", "identity", "identity.copy"]
        .iter()
        .for_each(|name| fs::remove_file(elm.state.join(name)).unwrap());
    elm.init();
    elm.start();
    elm.wait("the other blocks to be taken in", |status| {
        status["held"]["on_gateway_bytes"] == others
    });
    assert_eq!(elm.block_files().len(), blocks.len());
}
