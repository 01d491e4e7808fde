//! The jobs that are seldom needed, and the forms, on the gateway's page.

use std::{io::Write, net::TcpStream};

use super::{PASSWORD, choose_password, follow_link, link, post};
use crate::support::{
    Home, World,
    browser::Browser,
    files::{self, MIB},
    http::{self, Listener},
    spare_port,
};

fn log_in(browser: &Browser, home: &mut Home) {
    follow_link(browser, home);
    browser.review("password");
    choose_password(browser);
    browser.click("Set the password");
}

#[test]
fn a_device_is_undone_the_trash_emptied_and_a_former_friends_blocks_dropped() {
    let world = World::new();
    let Some(browser) = Browser::start(&world) else { return };
    let (mut oak, friends) = world.circle(2);
    let laptop = world.device(&oak, "laptop");
    laptop.backup_safely(&files::photos(world.path("photos"), MIB));
    world.device(&friends[0], "desk").backup_safely(&files::photos(world.path("theirs"), MIB));
    log_in(&browser, &mut oak);
    browser.click("Devices");
    browser.toggle("Rename");
    browser.fill("name", "Ann’s");
    browser.submit("name");
    browser.sees("#notice", "laptop is now called Ann’s");
    browser.toggle("Undo what it did");
    browser.review("undo");
    browser.click("Undo");
    browser.sees("#notice", "moved 1 that Ann’s added to the trash");

    browser.click("Snapshots");
    browser.toggle("Empty the trash");
    browser.sees("#deleted", "This deletes 1 snapshot and");
    browser.review("empty-trash");
    let later = laptop.backup_safely(&files::photos(world.path("later"), 1000));
    laptop.json(&["forget", &later]);
    browser.click("Delete for good");
    browser.sees("#notice", "nothing is deleted");
    browser.toggle("Empty the trash");
    browser.click("Delete for good");
    browser.sees("#notice", "Purged 2 snapshots");

    browser.click("Friends");
    browser.click("Re-code now");
    browser.sees("#notice", "No stripe would gain");
    browser.click("Test the connection");
    browser.review("doctor");
    oak.json(&["remove", "elm1"]);
    browser.toggle("Delete its blocks");
    browser.click("Delete them for good");
    browser.sees("#notice", "of elm1's backups");
    assert_eq!(browser.errors(), [""; 0]);
}

#[test]
fn settings_are_saved_whole_each_channel_has_its_test_and_resume_ends_a_scheduled_pause() {
    let world = World::new();
    let Some(browser) = Browser::start(&world) else { return };
    let (mut oak, webhook) = (world.home("oak"), Listener::new());
    log_in(&browser, &mut oak);
    browser.click("Settings");
    oak.set("alerts.webhook", &webhook.url);
    browser.fill("alerts.stale_after", "5d");
    browser.fill("coding.k", "5");
    browser.fill("coding.n", "3");
    browser.submit("coding.k");
    browser.sees("#notice", "Nothing is saved: coding.k (5) cannot be above coding.n (3)");
    assert_eq!(
        ["coding.k", "coding.n", "alerts.stale_after"].map(|it| browser.value(it)),
        ["5", "3", "5d"]
    );
    assert!(oak.json(&["config", "get", "coding.k"]).to_string().contains("auto"));
    browser.click("Save, and send");
    browser.sees("#notice", "The webhook took the test message");

    browser.fill("alerts.email", "ann@example.org");
    browser.fill("smtp.server", &format!("127.0.0.1:{}", spare_port()));
    browser.navigating(|| {
        drop(browser.eval("[...document.querySelectorAll('[formaction]')].pop().click()"))
    });
    assert!(!browser.sees("#notice", "The mail server did not take").contains("webhook"));
    browser.review("mail-failed");
    oak.run(&["test-alert"])
        .fails_with("The webhook took the test message. The mail server did not");

    oak.set("network.upload", "1MB/s, 00:00-24:00 paused");
    browser.click("Overview");
    browser.click("Resume transfers");
    browser.sees("#flows", "Pause transfers");
    browser.open(&format!("{}/nowhere", oak.status()["http_address"].as_str().unwrap()));
    browser.review("not-found");
}

#[test]
fn a_double_click_joins_once_and_whole() {
    let world = World::new();
    let (oak, elm) = (world.home("oak"), world.home("elm"));
    let (page, token) = link(elm.daemon.as_ref().unwrap());
    let chosen = post(
        &format!("{page}/password"),
        &[],
        &format!("proof={token}&password=12345678&again=12345678"),
    );
    let cookie = ("Cookie", chosen.headers["set-cookie"].split(';').next().unwrap());
    let friends = || http::request("GET", &format!("{page}/friends"), &[cookie], b"").text();
    let form_token = friends()
        .split("name=\"form_token\" value=\"")
        .nth(1)
        .unwrap()
        .split('"')
        .next()
        .unwrap()
        .to_owned();
    let form = format!("form_token={form_token}&page=/friends&code={}", oak.code("invite"));

    // As a browser does, the first is broken off.
    let host = page.strip_prefix("http://").unwrap();
    let head = format!(
        "Host: {host}\r\nCookie: {}\r\nContent-Type: application/x-www-form-urlencoded",
        cookie.1
    );
    write!(
        TcpStream::connect(host).unwrap(),
        "POST /do/join HTTP/1.1\r\n{head}\r\nContent-Length: {}\r\n\r\n{form}",
        form.len()
    )
    .unwrap();
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                assert_eq!(post(&format!("{page}/do/join"), &[cookie], &form).status, 303)
            });
        }
    });
    assert!(friends().contains("Joined the circle of oak"));
    oak.wait_online(1);
    elm.wait_online(1);
}

#[test]
fn a_recovery_waits_on_the_page_for_a_friends_call() {
    let world = World::new();
    let Some(browser) = Browser::start(&world) else { return };
    let (mut oak, friends) = world.circle(1);
    let photos = files::photos(world.path("photos"), 1000);
    let snapshot = world.device(&oak, "laptop").backup_safely(&photos);
    oak.destroy();
    let mut new = world.vacant("oak");
    follow_link(&browser, &mut new);
    browser.click("Recover a lost home");
    let wait = || {
        browser.fill("phrase", &oak.phrase);
        choose_password(&browser);
        browser.click("No address works?");
        browser.sees("#code", "/p2p/")
    };
    browser.fill("phrase", "not the words");
    choose_password(&browser);
    browser.click("Recover");
    assert_eq!([browser.value("phrase"), browser.value("again")], ["not the words", PASSWORD]);
    browser.review("recover");
    wait();
    browser.click("Stop waiting");
    let addresses = wait();
    browser.review("call");
    friends[0].json(&["join", &addresses]);
    browser.sees("#verdict", "laptop has not come back");
    browser.review("recovered");
    new.phrase = oak.phrase.clone();
    world.device(&new, "new laptop").assert_restores(&snapshot, &photos);
}
