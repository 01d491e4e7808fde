//! The home itself comes back: settings, quotas, logins and devices.

use std::fs;

use serde_json::{Value, json};

use crate::{
    support::{Home, World, files, http, spare_port},
    web::{field, link, post},
};

fn setting(home: &Home, key: &str) -> Value {
    home.json(&["config", "get", key])["value"].clone()
}

fn device(home: &Home, name: &str) -> Value {
    Home::named(&home.status()["devices"], name)
}

fn lan_address(home: &Home) -> String {
    home.status()["lan_address"].as_str().unwrap().into()
}

fn recover(world: &World, old: &Home, friend: &Home, settings: &[(&str, &str)]) -> Home {
    let mut new = world.vacant("oak");
    new.recover(&old.phrase, friend).ok();
    settings.iter().for_each(|(key, value)| new.set(key, value));
    new.start();
    new.wait("the recovery", |status| status["recovering"] == false);
    new
}

#[test]
fn settings_and_devices_outlast_two_fires() {
    let world = World::new();
    let (mut oak, friends) = world.circle(1);
    let (config, disk) = (oak.state.join("config.toml"), world.path("disk"));
    oak.stop();
    let edits = format!("drills.every = '9d'\nsmtp.certificate = {disk:?}\n");
    fs::write(&config, fs::read_to_string(&config).unwrap() + &edits).unwrap();
    oak.start();
    oak.set("alerts.stale_after", "8d");
    oak.set("network.upload", "80MB/s");
    oak.set("smtp.password", "0123 secret");
    oak.run(&["quota", "elm1", "1GiB"]).ok();
    oak.run(&["rest", "add", "burglar"]).ok();
    let (sold, laptop) = (world.device(&oak, "sold"), world.device(&oak, "laptop"));
    oak.run(&["revoke", "sold"]).ok();
    let letters = files::photos(world.path("letters"), 1000);
    let (snapshot, address) = (laptop.backup_safely(&letters), lan_address(&oak));
    oak.wait_whole();
    oak.destroy();

    let here = [("listen.lan", &*address), ("alerts.stale_after", "5d")];
    let mut second = recover(&world, &oak, &friends[0], &here);
    let shown = second.run(&["status"]).ok().stdout;
    let (restored, rest) = shown.split_once("Not as on the old gateway").unwrap();
    for words in ["drills.every", "smtp.password", "quota of elm1", "login burglar", "device sold"]
    {
        assert!(restored.contains(words), "no {words} in {shown}");
    }
    assert!(
        rest.contains("was 8d") && rest.contains("80MB/s") && rest.contains(disk.to_str().unwrap()),
        "{shown}"
    );
    assert!(!shown.contains("secret"), "{shown}");
    assert_eq!(
        ["smtp.certificate", "network.upload"].map(|key| setting(&second, key)),
        ["", "unlimited"]
    );
    laptop.run(&["snapshots"]).fails_with("porch-gateway confirm");
    second.run(&["confirm", "sold"]).fails_with("is revoked");
    second.run(&["confirm", "laptop"]).ok();
    sold.run(&["snapshots"]).fails_with("was revoked");
    second.run(&["review", "--done"]).ok();
    assert_eq!(second.status()["recovery"], Value::Null);
    laptop.backup_safely(&files::photos(world.path("more"), 1000));
    second.wait_whole();
    second.kill();

    let third = recover(&world, &second, &friends[0], &[]);
    assert_eq!(
        ["drills.every", "alerts.stale_after"].map(|key| setting(&third, key)),
        ["9d", "5d"]
    );
    assert!(fs::read_to_string(third.state.join("config.toml")).unwrap().contains("0123 secret"));
    assert_eq!(third.friend("elm1")["quota_bytes"], 1 << 30);
    assert_eq!(device(&third, "sold")["state"], "revoked");
    laptop.run(&["reconnect", &lan_address(&friends[0])]).fails_with("does not answer");
    laptop.run(&["reconnect", &lan_address(&third)]).fails_with("porch-gateway confirm");
    third.run(&["confirm", "laptop"]).ok();
    laptop.assert_restores(&snapshot, &letters);

    // The second may be a thief's by now.
    second.start();
    laptop.run(&["reconnect", &address]).fails_with("does not answer");
}

#[test]
fn a_friend_who_was_off_brings_the_last_changes_and_undoes_none_made_since() {
    let world = World::new().with(&[("coding.k", "1"), ("coding.n", "2")]);
    let (mut oak, mut friends) = world.circle(2);
    oak.set("drills.every", "9d");
    let letters = files::photos(world.path("letters"), 1000);
    let laptop = world.device(&oak, "laptop");
    world.device(&oak, "stolen").backup_safely(&letters);
    oak.wait_whole();
    friends[0].kill();
    oak.run(&["config", "unset", "drills.every"]).ok();
    oak.set("alerts.stale_after", "5d");
    oak.set("repair.timeout", "80h");
    oak.run(&["revoke", "stolen"]).ok();
    laptop.backup(&letters);
    oak.wait("the second friend to have it all", |status| {
        status["verdict"] == "degraded"
            && status["stripes"]["total"] == friends[1].block_files().len()
    });
    oak.destroy();
    friends[1].kill();
    friends[0].start();

    let new = recover(&world, &oak, &friends[0], &[]);
    assert_eq!(setting(&new, "drills.every"), "9d");
    assert!(new.run(&["review", "--done"]).ok().stdout.contains("reviewed"));
    new.set("repair.timeout", "90h");
    new.run(&["confirm", "laptop"]).ok();
    friends[1].start();
    let status = new.wait("the news", |status| !status["recovery"].is_null());
    assert_eq!(Home::named(&status["recovery"]["restored"], "alerts.stale_after")["value"], "5d");
    let keys = ["drills.every", "alerts.stale_after", "repair.timeout"];
    assert_eq!(keys.map(|key| setting(&new, key)), ["14d", "5d", "90h"]);
    assert_eq!(
        ["laptop", "stolen"].map(|it| device(&new, it)["state"].clone()),
        ["offline", "revoked"]
    );
}

#[test]
fn a_lending_device_is_confirmed_on_the_page_and_its_blocks_count_again() {
    let world = World::new().with(&[("storage.keep", "0")]);
    let mut oak = world.vacant("oak");
    let address = format!("127.0.0.1:{}", spare_port());
    oak.set("listen.lan", &address);
    oak.set("drills.every", "9d");
    oak.init();
    oak.start();
    let elm = world.friend_of(&oak, "elm");
    let desktop = world.device(&oak, "desktop");
    desktop.run(&["lend", "1GiB"]).ok();
    let agent = desktop.spawn(&["run"]);
    let letters = files::photos(world.path("letters"), 1000);
    desktop.backup_safely(&letters);
    world.device(&elm, "laptop").backup_safely(&letters);
    let held = oak.wait("the offload", |status| status["held"]["on_gateway_bytes"] == 0);
    oak.destroy();

    let new = recover(&world, &oak, &elm, &[("listen.lan", &address)]);
    let (page, token) = link(new.daemon.as_ref().unwrap());
    let password = format!("proof={token}&password=12345678&again=12345678");
    let entered = post(&format!("{page}/password"), &[], &password);
    let cookie = [("Cookie", entered.headers["set-cookie"].split(';').next().unwrap())];
    let open = |path: &str| http::request("GET", &format!("{page}/{path}"), &cookie, b"").text();
    let overview = open("");
    assert!(overview.contains("drills.every") && overview.contains("Confirm or revoke"));
    let act = |action: &str, fields: &str| {
        let form = format!("form_token={}&{fields}", field(&overview, "form_token"));
        post(&format!("{page}/do/{action}"), &cookie, &form);
    };
    // A form that was loaded before the settings came back.
    act("settings", "drills.every=14d&shown.drills.every=14d&alerts.stale_after=4d");
    assert_eq!(["drills.every", "alerts.stale_after"].map(|key| setting(&new, key)), ["9d", "4d"]);

    let asked =
        new.wait("the device to ask", |status| !status["devices"][0]["last_seen"].is_null());
    assert_eq!(
        json!([asked["devices"][0]["state"], asked["held"]["on_devices_bytes"]]),
        json!(["unconfirmed", 0])
    );
    act("confirm", &format!("device={}", field(&open("devices"), "device")));
    new.wait("the lent blocks", |status| {
        status["held"]["on_devices_bytes"].as_u64() >= held["held"]["on_devices_bytes"].as_u64()
    });
    act("reviewed", "");
    assert!(!open("").contains("drills.every"));
    drop(agent);
}
