//! The recovery sheet, and the gateway's lists of snapshots.

use std::{fs, os::unix::fs::PermissionsExt};

use crate::support::{Device, World, browser::Browser, files};

#[test]
fn init_writes_a_private_sheet_and_overwrites_nothing() {
    let world = World::new();
    let (oak, file) = (world.vacant("oak"), world.path("sheet.html"));
    let init = ["init", "--name", "<i>oak", "--sheet", file.to_str().unwrap()];
    fs::write(&file, "mine").unwrap();
    oak.run(&init).fails_with("name a new file");
    assert_eq!(fs::read_to_string(&file).unwrap(), "mine");
    fs::remove_file(&file).unwrap();

    let phrase = oak.json(&init)["phrase"].as_str().unwrap().to_owned();
    let sheet = fs::read_to_string(&file).unwrap();
    assert!(sheet.contains(&phrase.replace(' ', "</li><li>")) && !sheet.contains("<i>"));
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    fs::remove_file(&file).unwrap();
    oak.run(&init).fails_with("already a home");
    assert!(!file.exists());
    assert!(
        world
            .vacant("elm")
            .run(&["init", "--name", "elm"])
            .ok()
            .stdout
            .contains("porch-gateway sheet")
    );
}

#[test]
fn the_page_lists_snapshots_and_the_trash_and_prints_addresses_that_work() {
    let world = World::new();
    let (oak, _friends) = world.circle(2);
    let laptop = world.device(&oak, "laptop");
    let ids = ["one", "two"].map(|name| laptop.backup_safely(&files::photos(world.path(name), 10)));
    let file = world.path("sheet.html");
    let address = oak.json(&["sheet", file.to_str().unwrap()])["friends"][1]["address"]
        .as_str()
        .unwrap()
        .to_owned();
    let sheet = fs::read_to_string(file).unwrap();
    assert!(sheet.contains(&address) && sheet.matches("<li></li>").count() == 12);
    let spare = Device::new(world.path("spare"), "spare").with_env("PORCH_PHRASE", &oak.phrase);
    assert_eq!(spare.json(&["rescue", "--from", &address]).as_array().unwrap().len(), 2);

    let Some(browser) = Browser::start(&world) else { return };
    let password = world.path("password");
    fs::write(&password, "a long password").unwrap();
    oak.run(&["password", "--password-file", password.to_str().unwrap()]).ok();
    laptop.run(&["forget", &ids[0]]).ok();
    browser.open(oak.status()["http_address"].as_str().unwrap());
    browser.fill("password", "a long password");
    browser.click("Log in");
    browser.click("Snapshots");
    assert!(
        !browser.sees("#kept", &format!("laptop {} safe", &ids[1][..8])).contains(&ids[0][..8])
    );
    browser.sees("#deleted", &format!("laptop {} deleted", &ids[0][..8]));
    browser.review("snapshots");
    browser.click("Bring it all back");
    browser.sees("#kept", &ids[0][..8]);
    browser.click("Friends");
    browser.click("Print a sheet");
    browser.sees("#friends", &format!("elm2 {address}"));
    browser.review("sheet-again");
}

#[test]
fn a_sheet_is_out_of_date_when_a_friend_is_new_or_has_moved() {
    let world = World::new();
    let (oak, mut friends) = world.circle(1);
    let finding = |status: &serde_json::Value| {
        status["findings"]
            .as_array()
            .unwrap()
            .iter()
            .find(|it| it["cause"] == "sheet_out_of_date")
            .cloned()
    };
    let print = || {
        oak.wait("the finding", |status| finding(status).is_some());
        oak.json(&["sheet", world.path("sheet.html").to_str().unwrap()]);
        assert_eq!(finding(&oak.status()), None);
    };
    print();
    friends[0].stop();
    friends[0].set("listen.wan", &format!("127.0.0.1:{}", crate::support::spare_port()));
    friends[0].start();
    oak.wait("a warning", |status| finding(status).is_some_and(|it| it["severity"] == "warning"));
    print();
    let _ash = world.friend_of(&oak, "ash");
    let found = finding(&oak.wait("a note", |status| finding(status).is_some())).unwrap();
    assert!(
        found["severity"] == "note" && found["detail"].to_string().contains("of ash."),
        "{found}"
    );
}
