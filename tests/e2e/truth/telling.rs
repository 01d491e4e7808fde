//! Who hears of findings.

use super::{Scene, find};
use crate::support::{World, http::Listener, wait_until};

#[test]
fn the_desktop_shows_findings_of_other_devices_and_a_silent_gateway() {
    let mut scene = Scene::new();
    let laptop = &scene.laptop;
    laptop.write(
        "bin/notify-send",
        format!("#!/bin/sh\necho \"$@\" >> {}\n", laptop.path("shown").display()),
    );
    laptop.sh("chmod +x bin/notify-send; touch shown");
    // It asks as often as it backs up.
    laptop.json(&["config", "set", "backup.every", "2s"]);
    let path = format!("PATH={}:/usr/bin:/bin", laptop.path("bin").display());
    let _agent =
        laptop.through(&["env", &path, "DBUS_SESSION_BUS_ADDRESS=unix:path=/none"]).spawn(&["run"]);
    scene
        .oak
        .wait("the desktop", |status| status["told"].to_string().contains("the desktop of laptop"));
    let shows = |words: &str| {
        wait_until(words, || {
            std::fs::read_to_string(laptop.path("shown")).unwrap().contains(words)
        });
    };

    let desk = scene.world.device(&scene.oak, "desk");
    let snapshot = desk.backup_safely(&laptop.path("work"));
    desk.json(&["forget", &snapshot]);
    shows("desk has wiped");

    scene.oak.stop();
    laptop.json(&["config", "set", "backup.warn_after", "3s"]);
    shows("The gateway has been silent");
}

#[test]
fn status_says_that_nobody_is_told_until_setup_has_tested_a_channel() {
    let world = World::new();
    let (oak, elm, webhook) = (world.home("oak"), world.vacant("elm"), Listener::new());
    assert!(find(&oak.status(), "no_alert_channel").is_some());
    assert_eq!(oak.status()["told"], serde_json::json!([]));
    let _service = elm.spawn(&["run"]);
    assert_eq!(
        elm.json(&["setup", "--name", "elm", "--alerts", &webhook.url])["alerts_tested"],
        true
    );
    webhook.wait("the test", |it| it.json()["state"] == "test");
    assert_eq!(find(&elm.status(), "no_alert_channel"), None);
    assert!(elm.run(&["status"]).ok().stdout.contains("Alerts go to"));
}
