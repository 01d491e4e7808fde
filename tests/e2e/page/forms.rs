//! The device's forms: what is typed is kept, and each does what it says and no more.

use std::fs;

use serde_json::json;

use super::account::Account;
use crate::support::{World, browser::Browser, page::Page, wait_until};

#[test]
fn input_outlasts_errors_and_other_cards_and_only_what_was_changed_is_saved() {
    let world = World::new();
    let Some(browser) = Browser::start(&world) else { return };
    let (oak, ann) = (world.home("oak"), Account::new(&world, "ann"));
    ann.device.pair(&oak);
    let setting = |key| ann.device.json(&["config", "get", key]).to_string();
    let _page = ann.open(&browser);
    browser.click("Settings");
    browser.fill("backup.exclude", "*.iso");
    browser.sees("form:has([name='backup.exclude'])", "not saved yet");
    browser.fill("backup.every", "3h");
    browser.fill("backup.battery_min", "much");
    browser.submit("backup.every");
    browser.sees("#notice", "Nothing is saved");
    assert_eq!(
        ["backup.every", "backup.battery_min", "backup.exclude"].map(|it| browser.value(it)),
        ["3h", "much", "*.iso"]
    );
    assert!(setting("backup.every").contains("1h"));
    browser.review("unsaved");

    ann.device.json(&["config", "set", "backup.warn_after", "2d"]);
    browser.fill("backup.battery_min", "30%");
    browser.submit("backup.every");
    assert!(setting("backup.every").contains("3h") && setting("backup.warn_after").contains("2d"));
    assert_eq!(
        (browser.value("backup.exclude"), browser.text(".if-unsaved")),
        (json!("*.iso"), "not saved yet".into())
    );
    ann.device.json(&["config", "set", "keep.yearly", "9"]);
    browser.fill("keep.last", "5");
    browser.submit("keep.last");
    assert!(setting("keep.last").contains('5') && setting("keep.yearly").contains('9'));

    for name in ["Letters/a", "Meanwhile/b"] {
        ann.write(name, "text");
    }
    ann.device.json(&["pause"]);
    browser.click("Folders");
    ann.device.json(&[
        "config",
        "set",
        "backup.folders",
        ann.home.join("Meanwhile").to_str().unwrap(),
    ]);
    browser.push("Choose…");
    browser.push("Letters");
    browser.sees("#picked", "Letters");
    browser.navigating(|| browser.push("Choose this folder"));
    browser.sees("#folders", "Letters not saved yet");
    browser.click("See the cost");
    browser.click("Start backing up");
    assert!(
        setting("backup.folders").contains("Letters")
            && setting("backup.folders").contains("Meanwhile")
    );
    browser.sees("#backups", "paused");
    assert!(ann.device.snapshots().is_empty());
    browser.click("Resume");
    wait_until("the backup", || ann.device.snapshots().len() == 1);

    let home = browser.eval("location.href");
    for (page, name) in [("move", "device-error"), ("../elsewhere/", "device-closed")] {
        browser.open(&format!("{}{page}", home.as_str().unwrap()));
        browser.review(name);
    }
    browser.open(home.as_str().unwrap());
    browser.click("Gateway");
    browser.sees("h1", "Choose a password");
    browser.fill("proof", &oak.phrase);
    for name in ["password", "again"] {
        browser.fill(name, "a long password");
    }
    browser.click("Set the password");
    browser.sees("#folders", "ann");
}

#[test]
fn a_backup_that_is_asked_for_while_the_gateway_is_off_is_made_when_it_is_back() {
    for has_agent in [false, true] {
        let world = World::new();
        let (mut oak, ann) = (world.home("oak"), Account::new(&world, "ann"));
        ann.device.pair(&oak);
        ann.write("Letters/a", "text");
        ann.device.json(&["backup", "--save", ann.home.join("Letters").to_str().unwrap()]);
        let agent = has_agent.then(|| ann.device.spawn(&["run"]));
        agent
            .iter()
            .for_each(|it| wait_until("its first backup", || it.log().contains("on the gateway")));
        let before = ann.device.snapshots().len();
        ann.device.json(&["status"]);
        oak.stop();
        ann.write("Letters/b", "more");
        let page = Page::open(&ann.device);
        let shown = page.post("", &[("do", "back-up")]);
        for words in ["does not answer", "When it last answered", "only on the gateway"] {
            assert!(shown.contains(words), "{shown}");
        }
        page.sees("", "as soon as the gateway answers");
        // The request outlasts the agent that was trying.
        let _agent = agent.map(|first| {
            drop(first);
            ann.device.spawn(&["run"])
        });
        oak.start();
        wait_until("the backup", || ann.device.snapshots().len() == before + 1);
        wait_until("the request to end", || !page.get("").text().contains("A backup is about"));
    }
}

#[test]
fn lending_waits_for_its_disk_and_says_what_it_holds() {
    let world = World::new();
    let (oak, disk) = (world.home("oak"), world.path("disk"));
    let (laptop, folder) = (world.device(&oak, "laptop"), disk.join("lent"));
    let (page, path) = (Page::open(&laptop), folder.to_str().unwrap());
    assert!(
        page.post("lend", &[("size", "1GiB"), ("folder", path)]).contains("stores 0 B for friends")
    );
    fs::rename(&disk, world.path("unplugged")).unwrap();
    fs::create_dir(&disk).unwrap();
    let shown = page.post("lend", &[("size", "2GiB"), ("folder", path)]);
    assert!(shown.contains("lends 2.0 GiB") && shown.contains("waits for its disk"), "{shown}");
    laptop.run(&["lend", "3GiB", "--folder", path]).fails_with("mount its disk");
    assert_eq!(fs::read_dir(disk).unwrap().count(), 0);
}

#[test]
fn devices_get_names_of_their_own_which_either_side_can_change() {
    let world = World::new();
    let (oak, folder) = (world.home("oak"), world.path("letters"));
    crate::support::files::noise(&folder.join("a"), 10);
    let [first, second] = ["Laptop", "laptop"].map(|name| world.device(&oak, name));
    second.backup(&folder);
    assert_eq!(second.snapshots()[0]["host"], "laptop 2");
    second.run(&["rename", "LAPTOP"]).fails_with("another device is called");
    assert!(Page::open(&second).post("name", &[("name", "Bo’s")]).contains("now called Bo’s"));
    oak.json(&["rename", "Laptop", "Ann’s"]);
    first.json(&["status"]);
    for device in [&first, &second] {
        device.backup(&folder);
    }
    let hosts: Vec<_> = first.snapshots().iter().map(|it| it["host"].clone()).collect();
    assert_eq!(hosts, ["Bo’s", "Ann’s", "Bo’s"]);
}

#[test]
fn a_restore_over_a_slow_line_moves_before_any_of_it_is_written() {
    let world = World::new();
    let ((oak, friends), to) = (world.circle(1), world.path("back"));
    let (laptop, films) = (world.device(&oak, "laptop"), world.path("films"));
    crate::support::files::noise(&films.join("long.mov"), 24 << 20);
    laptop.backup_safely(&films);
    oak.wait_drained();
    friends[0].set("network.upload", "300kB/s");
    let page = Page::open(&laptop);
    page.post(&crate::support::page::of("restore", &films), &[("to", to.to_str().unwrap())]);
    page.sees("", "MiB of 24.0 MiB");
    assert!(oak.status()["restores"][0]["packs_ready"] == 0 && !to.join("films/long.mov").exists());
}
