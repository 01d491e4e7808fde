//! Alerts, the heartbeat, metrics and restore drills.

use serde_json::Value;

use crate::support::{
    Home, World,
    files::{self, MIB},
    http::{self, Listener},
    wait_until,
};

/// What the webhook was told of one kind of alert, in order.
fn told(webhook: &Listener, alert: &str) -> Vec<String> {
    let events = webhook.taken().into_iter().map(|message| message.json());
    let of_kind = events.filter(|event| event["alert"] == alert && event["subject"] != "disk");
    of_kind.map(|event| event["state"].as_str().unwrap().into()).collect()
}

#[track_caller]
fn wait_told(webhook: &Listener, alert: &str, state: &str) {
    wait_until(&format!("{alert} to be {state}"), || {
        told(webhook, alert).last().is_some_and(|last| last == state)
    });
}

fn watched(world: &World, friends: usize) -> (Home, Vec<Home>, Listener) {
    let (oak, friends) = world.circle(friends);
    let webhook = watch(&oak);
    (oak, friends, webhook)
}

fn watch(home: &Home) -> Listener {
    let webhook = Listener::new();
    home.set("alerts.webhook", &format!("{}/secret-topic", webhook.url));
    home.set("timing.hour", "100ms");
    webhook
}

fn has_problem(status: &Value, words: &str) -> bool {
    status["problems"].to_string().contains(words)
}

#[test]
fn a_lost_friend_is_told_once_and_its_return_once() {
    let world = World::new().with(&[("coding.k", "1"), ("coding.n", "2")]);
    let (mut oak, mut friends) = world.circle(2);
    world.device(&oak, "laptop").backup_safely(&files::photos(world.path("photos"), 1000));
    oak.set("repair.timeout", "100h");
    // With short hours, a slow first backup would raise an alert of its own.
    oak.wait_whole();
    let webhook = watch(&oak);
    webhook.answer(500);
    friends[0].stop();
    oak.wait("the failing webhook", |status| has_problem(status, "answered 500"));
    assert!(
        !oak.log().contains("secret-topic") && !oak.status().to_string().contains("secret-topic")
    );
    webhook.answer(200);
    wait_told(&webhook, "margin_zero", "firing");
    let event = webhook
        .wait("the friend", |message| message.json()["alert"] == "friend_written_off")
        .json();
    assert_eq!(
        [&event["home"], &event["subject"], &event["title"]],
        ["oak", "elm1", "elm1 is written off"]
    );
    oak.wait("both to be recorded as told", |status| !has_problem(status, "alerts"));

    oak.stop();
    oak.start();
    oak.wait_hours(10);
    assert!(oak.run(&["status"]).stdout.contains("elm1 is written off"));
    friends[0].start();
    for alert in ["friend_written_off", "margin_zero"] {
        wait_told(&webhook, alert, "resolved");
        assert_eq!(told(&webhook, alert), ["firing", "resolved"]);
    }
}

#[test]
fn an_idle_device_a_failed_audit_and_a_full_friend_are_told() {
    let world = World::new();
    let (oak, friends, webhook) = watched(&world, 2);
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    laptop.backup_safely(&photos);
    oak.set("alerts.stale_after", "3s");
    wait_told(&webhook, "no_safe_backup", "firing");
    // On a loaded machine a backup may be overdue again by the time that it is safe.
    wait_until("a fresh backup to end the alert", || {
        laptop.backup_safely(&photos);
        told(&webhook, "no_safe_backup").len() > 1
    });
    assert_eq!(told(&webhook, "no_safe_backup")[..2], ["firing", "resolved"]);

    friends[0].run(&["quota", "oak", "1MiB"]).ok();
    wait_told(&webhook, "space_low", "firing");
    friends[0].run(&["quota", "oak", "auto"]).ok();
    wait_told(&webhook, "space_low", "resolved");

    friends[1].block_files().iter().for_each(|block| files::flip(block));
    wait_told(&webhook, "audit_failed", "firing");
    wait_told(&webhook, "audit_failed", "resolved");
    assert_eq!(told(&webhook, "space_low"), ["firing", "resolved"]);
}

#[test]
fn ntfy_the_heartbeat_and_prometheus_get_their_own_forms() {
    let world = World::new();
    let (oak, service) = (world.home("Žižkov"), Listener::new());
    let _friend = world.friend_of(&oak, r#"a "b" \c"#);
    oak.wait_online(1);
    oak.run(&["test-alert"]).fails_with("no webhook");
    oak.run(&["config", "set", "alerts.webhook", "ntfy.example/topic"]).fails_with("https://");
    let url = service.url.replace("//", "//ann%40home:p%40ss%3A%C3%A9+%25@");
    oak.set("alerts.webhook", &format!("{url}/topic"));
    oak.set("alerts.format", "ntfy");
    oak.run(&["test-alert"]).ok();
    let message = service.wait("the test", |message| message.text() == "Alerts will arrive here.");
    let title = data_encoding::BASE64.encode("Porch at Žižkov: This is a test".as_bytes());
    assert_eq!(
        (&*message.path, &message.headers["title"]),
        ("/topic", &format!("=?UTF-8?B?{title}?="))
    );

    oak.set("alerts.heartbeat_every", "1s");
    oak.set("alerts.heartbeat", &format!("{url}/beat"));
    wait_until("two beats", || {
        service.taken().iter().filter(|message| message.path == "/beat").count() >= 2
    });
    let login = format!("Basic {}", data_encoding::BASE64.encode("ann@home:p@ss:é+%".as_bytes()));
    assert!(service.taken().iter().all(|message| message.headers["authorization"] == login));

    world.device(&oak, "laptop").backup_safely(&files::photos(world.path("photos"), 1000));
    let page = oak.status()["http_address"].as_str().unwrap().to_owned();
    let metrics = http::get(&format!("{page}/metrics")).text();
    for line in [
        "\nporch_safe 1\n",
        "\nporch_homes_can_lose 0\n",
        r#"porch_friend_online{name="a \"b\" \\c",id=""#,
    ] {
        assert!(metrics.contains(line), "no {line} in {metrics}");
    }
    oak.set("web.metrics", "off");
    assert_eq!(http::get(&format!("{page}/metrics")).status, 403);
    assert_eq!(http::get(&format!("{page}/healthz")).status, 200);
    std::fs::rename(oak.state.join("storage"), world.path("unmounted")).unwrap();
    assert_eq!(http::get(&format!("{page}/healthz")).status, 503);
}

#[test]
fn a_drill_trusts_friends_alone() {
    let world = World::new().with(&[("storage.local_copy", "1GiB")]);
    let ((oak, mut friends), webhook) = (world.circle(1), Listener::new());
    oak.run(&["drill"]).fails_with("no backup");
    world.device(&oak, "laptop").backup_safely(&files::photos(world.path("photos"), MIB));
    oak.set("drills.every", "1s");
    oak.wait("a drill", |status| status["last_drill"]["outcome"] == "passed");
    oak.set("drills.every", "off");

    // A friend who runs out of room is audited, which must be over before there is damage to find.
    friends[0].stop();
    friends[0].run(&["config", "set", "storage.quota", "1"]).ok();
    friends[0].start();
    oak.wait("the audit", |status| status["homes"][0]["last_audit"]["passed"] == true);

    // The local copy has every stripe, and must not help.
    friends[0].stop();
    oak.run(&["drill"]).fails_with("postponed");
    friends[0].block_files().iter().for_each(|block| files::flip(block));
    friends[0].start();
    oak.wait_online(1);
    oak.run(&["drill"]).fails_with("failed: only 0 of the 1 blocks");
    oak.set("alerts.webhook", &webhook.url);
    oak.set("timing.hour", "100ms");
    wait_told(&webhook, "drill_failed", "firing");

    friends[0].set("storage.quota", "auto");
    wait_until("a drill to pass again", || oak.run(&["drill"]).code == Some(0));
    wait_told(&webhook, "drill_failed", "resolved");
}
