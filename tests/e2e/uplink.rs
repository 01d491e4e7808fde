//! Pauses and caps, and the commands that packages rely on.

use std::time::{Duration, Instant};

use crate::support::{
    World,
    files::{self, MIB},
};

#[test]
fn a_pause_holds_blocks_both_ways_and_outlasts_a_restart() {
    let world = World::new();
    let (mut oak, friends) = world.circle(1);
    let elm = &friends[0];
    assert_eq!(oak.json(&["pause"])["paused"], true);
    oak.kill();
    oak.start();
    for home in [&oak, elm] {
        home.wait_online(1);
        world.device(home, "laptop").backup(&files::photos(world.path("photos"), MIB));
    }
    oak.wait("the reason", |status| status["waiting"].to_string().contains("gateway resume"));
    elm.wait("the refusal", |status| status["waiting"].to_string().contains("oak (busy)"));
    assert!(oak.block_files().is_empty() && elm.block_files().is_empty());

    assert_eq!(oak.json(&["resume"])["paused"], false);
    oak.wait_whole();
    elm.wait_whole();
    oak.run(&["pause", "1s"]).ok();
    world.device(&oak, "desktop").backup_safely(&files::photos(world.path("photos"), MIB));
}

#[test]
fn the_cap_of_the_hour_is_kept() {
    let world = World::new();
    let (oak, _friends) = world.circle(1);
    for (key, value) in [("network.upload", "mon-fry 1MB/s"), ("network.announce", "oak:seven")] {
        oak.run(&["config", "set", key, value]).fails_with(key);
    }
    oak.set("network.download", "00:00-24:00 paused");
    assert!(oak.json(&["doctor"])["paused"].as_str().unwrap().contains("at this hour"));
    oak.set("network.download", "unlimited");
    oak.set("network.upload", "50MB/s, weekdays 1MB/s, sat,sun 8Mbit/s");
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("p"), 3 * MIB));
    let started = Instant::now();
    laptop.backup_safely(&photos);
    assert!(started.elapsed() > Duration::from_secs(3));
}

#[test]
fn setup_makes_a_home_for_the_waiting_service() {
    let world = World::new();
    let [oak, elm, ash] = ["oak", "elm", "ash"].map(|name| world.vacant(name));
    let _services = [&oak, &elm, &ash].map(|home| home.spawn(&["run"]));
    let first = oak.json(&["setup", "--name", "oak", "--invite", "1"]);
    let code = first["invitations"][0].as_str().unwrap();
    elm.run(&["setup", "--name", "elm", "--join", &code[..40]]).fails_with("mistyped");
    let second = elm.json(&["setup", "--name", "elm", "--join", code, "--keep", "1GB"]);
    assert_eq!(second["joined"], "oak");

    let late = ash.run(&["setup", "--name", "ash", "--join", code]).fails_with("home is made");
    assert!(late.stdout.contains("recovery phrase") && late.stdout.contains(" 12. "), "{late:?}");

    let laptop = crate::support::Device::new(world.path("laptop"), "laptop");
    let with_phrase = laptop.with_env("PORCH_PHRASE", second["phrase"].as_str().unwrap());
    with_phrase.run(&["pair", second["pairing_code"].as_str().unwrap()]).ok();
    laptop.backup_safely(&files::photos(world.path("photos"), MIB));
}

#[test]
fn the_manual_and_completions_name_commands_and_settings() {
    let oak = World::new().vacant("oak");
    let page = oak.run(&["manual"]).ok().stdout;
    for words in [".SS config set", ".SS doctor", "relay\\-only", "network.upload"] {
        assert!(page.contains(words), "{words} is not in {page}");
    }
    assert!(oak.run(&["completions", "bash"]).ok().stdout.contains("--relay-only"));
}
