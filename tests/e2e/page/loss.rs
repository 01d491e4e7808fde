//! A new computer after a loss, by the page and by command.

use std::fs;

use serde_json::json;

use super::account::Account;
use crate::support::{Home, World, browser::Browser, files, wait_until};

/// Ann's laptop, with two backups of three folders, of which one is outside her home folder.
fn old_laptop(world: &World, oak: &Home) -> Account {
    let ann = Account::new(world, "ann");
    ann.device.pair(oak);
    let disk = world.path("disk");
    files::noise(&disk.join("film.mov"), 1000);
    ann.write("Documents/will.txt", "first");
    ann.write("Documents/tax/2026.txt", "tax");
    ann.write("Movies/baby.mov", "baby");
    for setting in [
        &["backup.every", "2h"],
        &["keep", "all"],
        &["backup.exclude", "*.iso"],
        &["backup.after", "true"],
    ] {
        ann.device.json(&[&["config", "set"], &setting[..]].concat());
    }
    let folders = [ann.home.join("Documents"), ann.home.join("Movies"), disk]
        .map(|it| it.display().to_string());
    ann.device.json(&["backup", "--save", &folders[0], &folders[1], &folders[2]]);
    ann.write("Documents/will.txt", "second");
    ann.device.json(&["backup", "--wait"]);
    ann
}

#[track_caller]
fn assert_has_taken_over(new: &Account, oak: &Home) {
    let setting = |key| new.device.json(&["config", "get", key]).to_string();
    assert!(setting("backup.folders").contains(new.home.join("Documents").to_str().unwrap()));
    assert!(setting("backup.every").contains("2h") && setting("backup.exclude").contains("*.iso"));
    assert!(!setting("keep.daily").contains("31") && !setting("backup.after").contains("true"));
    let status = oak.wait("a safe backup", |it| {
        it["verdict"] == "safe" && it["backups"][0]["snapshots"].as_u64() > Some(2)
    });
    assert_eq!(
        (status["backups"].as_array().unwrap().len(), &status["backups"][0]["name"]),
        (1, &json!("ann"))
    );
    let snapshots = new.device.snapshots();
    assert!(
        snapshots.iter().all(|it| it["host"] == "ann" && it["device"] == snapshots[0]["device"])
    );
}

#[test]
fn a_lost_computer_comes_back_into_another_home_folder_and_its_place_is_taken() {
    let world = World::new();
    let Some(browser) = Browser::start(&world) else { return };
    let (oak, _friends) = world.circle(2);
    let (ann, anna) = (old_laptop(&world, &oak), Account::new(&world, "anna"));
    anna.write(".config/user-dirs.dirs", "XDG_VIDEOS_DIR=\"$HOME/Filme\"\n");
    anna.write("Documents/will.txt", "hers");
    let _page = anna.open(&browser);
    browser.click("I have lost my computer");
    browser.review("lost-computer");
    browser.fill("code", &oak.code("pair"));
    browser.fill("phrase", &oak.phrase);
    browser.click("Pair");
    browser.sees(
        "#moves",
        &format!("{}/Movies goes to {}/Filme", ann.home.display(), anna.home.display()),
    );
    browser.sees("#moves", &format!("{}/Restored/", anna.home.display()));
    assert!(!anna.home.join("Filme").exists() && browser.text("#place").is_empty());
    browser.review("move");
    browser.click("Restore everything");
    browser.sees("#place", "Go on as ann?");
    browser.review("moved");
    assert_eq!(
        [
            anna.read("Filme/baby.mov"),
            anna.read("Documents/tax/2026.txt"),
            anna.read("Documents/will.txt")
        ],
        ["baby", "tax", "hers"]
    );
    assert_eq!(files::hashes(&anna.home.join("Documents")).len(), 3);
    browser.click("Take its place");
    browser.sees("#notice", "This computer is now ann");
    let _agent = anna.run_service();
    assert_has_taken_over(&anna, &oak);
    ann.device.run(&["snapshots"]).fails_with("was revoked");
    browser.sees("#verdict", "This computer is safe");
}

#[test]
fn the_commands_do_the_same_and_the_history_stays_the_new_ones_through_a_fire() {
    let world = World::new();
    let (mut oak, friends) = world.circle(2);
    let (_ann, new) = (old_laptop(&world, &oak), Account::new(&world, "new"));
    new.device.pair(&oak);
    let moves = new.device.json(&["move-in", "--dry-run"])["moves"].clone();
    assert_eq!(moves.as_array().unwrap().len(), 3);
    new.device.run(&["take-over"]).fails_with("is not here yet");
    for step in moves.as_array().unwrap() {
        std::fs::create_dir_all(step["to"].as_str().unwrap()).unwrap();
    }
    new.device.run(&["take-over"]).fails_with("is not here yet");
    assert_eq!(new.device.json(&["move-in", "ann"])["files"], 4);
    assert_eq!(new.read("Documents/will.txt"), "second");
    assert_eq!(new.device.json(&["take-over"])["name"], "ann");
    new.device.json(&["backup", "--wait"]);
    assert_has_taken_over(&new, &oak);

    oak.wait_whole();
    oak.destroy();
    let oak = world.recover("oak", &oak.phrase, &friends[0]);
    new.device.run(&["reconnect", oak.status()["lan_address"].as_str().unwrap()]);
    oak.json(&["confirm", "ann"]);
    assert_has_taken_over(&new, &oak);
}

#[test]
fn no_device_takes_the_place_of_one_that_is_in_use() {
    let world = World::new();
    let (oak, _friends) = world.circle(1);
    let thief = Account::new(&world, "thief");
    thief.device.pair(&oak);
    let paired = Home::named(&oak.status()["devices"], "thief")["last_seen"].as_u64().unwrap();
    let ann = old_laptop(&world, &oak);
    wait_until("a later second", || {
        ann.device.json(&["status"]);
        Home::named(&oak.status()["devices"], "ann")["last_seen"].as_u64() > Some(paired)
    });
    thief.device.json(&["move-in"]);
    let before = thief.device.json(&["config", "show"]);
    thief.device.run(&["take-over"]).fails_with("has been in use");
    assert_eq!(thief.device.json(&["config", "show"]), before);
    assert_eq!(ann.device.snapshots().len(), 2);
}

#[test]
fn a_nearly_empty_computer_hides_none_of_the_old_ones_files() {
    let world = World::new();
    let (oak, folder) = (world.home("oak"), world.path("Documents"));
    let path = folder.to_str().unwrap();
    for name in ["a", "b", "sub/c", "sub/d", "sub/e"] {
        files::noise(&folder.join(name), 100);
    }
    world.device(&oak, "old").backup(&folder);
    let (mut wanted, new) = (files::hashes(&folder), world.device(&oak, "new"));
    fs::remove_dir_all(&folder).unwrap();
    files::noise(&folder.join("sub/c"), 200);
    new.backup(&folder);
    wanted.extend(files::hashes(&folder));
    let (restore, landed) = new.start_restore("latest", &folder, &[]);
    assert!(restore.finish().ok().stderr.contains("what it lacks is taken from old"));
    assert_eq!(files::hashes(&landed), wanted);
    assert_eq!(new.json(&["ls", "latest", &format!("{path}/a")])[0]["size"], 100);
    let page = crate::support::page::Page::open(&new).get("files").text();
    assert!(page.contains("<bdi>a</bdi>") && page.contains("Restore everything"), "{page}");
}

#[test]
fn a_relative_with_only_the_sheet_gets_everything_and_an_interrupted_restore_goes_on() {
    let world = World::new();
    let Some(browser) = Browser::start(&world) else { return };
    let (mut oak, friends) = world.circle(1);
    let (ann, niece) = (old_laptop(&world, &oak), Account::new(&world, "niece"));
    files::noise(&ann.home.join("Movies/long.mov"), 8 * files::MIB);
    ann.device.json(&["backup", "--wait"]);
    oak.destroy();
    friends[0].set("network.upload", "300kB/s");
    let rescue = |address: &str| {
        browser.fill("address", address);
        browser.click("Find my files");
    };
    let begin = || {
        let page = niece.open(&browser);
        browser.click("I have lost everything");
        browser.fill("phrase", &oak.phrase);
        page
    };
    let page = begin();
    rescue("no address at all");
    assert!(!browser.text("#notice").is_empty() && browser.value("phrase") == *oak.phrase);
    browser.review("lost");
    rescue(&friends[0].address());
    browser.review("rescue");
    browser.click("Restore everything");
    browser.click("Restore everything");
    page.signal(rustix::process::Signal::TERM);
    page.finish();
    assert!(!niece.home.join("Movies/long.mov").exists());

    friends[0].set("network.upload", "unlimited");
    let _page = begin();
    rescue(&friends[0].address());
    while browser.text("#restores").contains("Go on") {
        browser.click("Go on");
    }
    wait_until("the films", || niece.home.join("Movies/long.mov").exists());
    browser.sees("#restores", "Restored");
    files::assert_same(&ann.home.join("Movies"), &niece.home.join("Movies"));
}
