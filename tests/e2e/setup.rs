//! Making homes, circles and devices, and the bad input that people give while doing so.

use std::{fs, net::UdpSocket};

use crate::support::{Device, World, files, wait_until};

#[test]
fn membership_spreads_to_homes_that_never_met_the_newcomer() {
    let world = World::new();
    let (oak, mut friends) = world.circle(2);
    friends[1].kill();
    let ash = world.home("ash");
    let code = friends[0].code("invite");
    assert!(code.len() < 120, "{code}");
    let (head, tail) = code.split_at(30);
    ash.run(&["join", &format!(" {}\r\n", head.to_uppercase()), tail]).ok();
    oak.wait_friend("ash", "online");

    // The one that was off hears of it from others, even with the newcomer gone.
    drop(ash);
    friends[1].start();
    friends[1].wait_friend("ash", "offline");
}

#[test]
fn codes_work_once_and_expire() {
    let world = World::new();
    let (oak, elm, ash) = (world.home("oak"), world.home("elm"), world.home("ash"));
    let code = oak.code("invite");
    oak.run(&["join", &code]).fails_with("own invitation");
    elm.run(&["join", &code[..code.len() - 2]]).fails_with("mistyped");
    elm.run(&["join", &oak.code("pair")]).fails_with("pairing code");
    elm.run(&["join", &code]).ok();
    ash.run(&["join", &code]).fails_with("already been used");
    let expired = oak.json(&["invite", "--valid", "0s"]);
    ash.run(&["join", expired["code"].as_str().unwrap()]).fails_with("expired");
    assert_eq!(oak.status()["homes"].as_array().unwrap().len(), 1);
    assert_eq!(ash.status()["homes"].as_array().unwrap().len(), 0);
}

#[test]
fn a_wrong_phrase_leaves_the_pairing_code_unused() {
    let world = World::new();
    let (oak, elm) = (world.home("oak"), world.home("elm"));
    let (laptop, code) = (Device::new(world.path("laptop"), "laptop"), oak.code("pair"));
    let pair = |device: &Device, phrase: &str| {
        device.with_env("PORCH_PHRASE", phrase).run(&["pair", &code])
    };
    pair(&laptop, &elm.phrase).fails_with("not the phrase");
    let mut words: Vec<&str> = oak.phrase.split(' ').collect();
    let numbered: String = words
        .iter()
        .zip(1..)
        .map(|(word, at)| format!("{at}. {}\r\n", word.to_uppercase()))
        .collect();
    words[4] = "sausgae";
    pair(&laptop, &words.join(" ")).fails_with("word 5");
    assert_eq!(oak.status()["devices"].as_array().unwrap().len(), 0);

    let file = world.path("phrase.txt");
    fs::write(&file, format!("\u{feff}{numbered}")).unwrap();
    laptop.run(&["pair", &code, "--phrase-file", file.to_str().unwrap()]).ok();
    pair(&Device::new(world.path("tablet"), "tablet"), &oak.phrase).fails_with("already been used");

    for state in [&oak.state, &laptop.state] {
        let has_phrase = |path: &_| {
            String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).contains(&oak.phrase)
        };
        assert!(!files::longest_first(state).iter().any(has_phrase));
    }
}

#[test]
fn a_revoked_device_gets_nothing() {
    let world = World::new();
    let oak = world.home("oak");
    let (laptop, photos) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 1000));
    laptop.backup(&photos);
    oak.run(&["revoke", "laptop"]).ok();
    laptop.run(&["snapshots"]).fails_with("revoked");
    laptop.run(&["backup", photos.to_str().unwrap()]).fails_with("revoked");
    assert_eq!(world.device(&oak, "desktop").snapshots().len(), 1);
}

#[test]
fn mistakes_get_one_clear_message_and_change_nothing() {
    let world = World::new();
    let mut oak = world.vacant("oak");
    oak.run(&["status"]).fails_with("there is no home");
    oak.init();
    oak.run(&["status"]).fails_with("not running");
    let before = files::hashes(&oak.state);
    oak.run(&["init", "--name", "again"]).fails_with("already a home");
    oak.run(&["config", "set", "storage.bufer", "1GiB"]).fails_with("did you mean storage.buffer?");
    oak.run(&["config", "set", "storage.buffer", "lots"]).fails_with("a size such as");
    oak.run(&["config", "set", "storage.buffer", "1MiB"]).fails_with("at least");
    assert_eq!(oak.run(&["config", "set"]).code, Some(2));
    let failure =
        oak.run(&["--json", "config", "set", "coding.k", "0"]).fails_with("coding.k").json();
    assert!(failure["error"].as_str().unwrap().contains("a number from 1"));
    assert_eq!(files::hashes(&oak.state), before);

    let taken = UdpSocket::bind("127.0.0.1:0").unwrap();
    for key in ["listen.lan", "listen.wan"] {
        oak.set(key, &taken.local_addr().unwrap().to_string());
        oak.run(&["run"]).fails_with(&format!("config set {key}"));
        oak.set(key, "127.0.0.1:0");
    }
    oak.start();
    oak.run(&["run"]).fails_with("already running");
    assert_eq!(oak.json(&["config", "show"])["storage.keep"], "8GiB");

    let laptop = world.device(&oak, "laptop");
    laptop.run(&["backup", "/no/such/folder"]).fails_with("/no/such/folder");
    assert!(laptop.snapshots().is_empty());
}

#[test]
fn a_gateway_that_starts_as_its_home_is_being_made_waits_for_the_folder() {
    let world = World::new();
    let oak = world.vacant("oak");
    oak.run(&["init", "--name", "oak"]).ok();
    let makers = fs::File::open(oak.state.join("lock")).unwrap();
    makers.lock().unwrap();
    let service = oak.spawn(&["run"]);
    wait_until("the gateway to wait", || service.log().contains("to let go of"));
    makers.unlock().unwrap();
    wait_until("the gateway to start", || oak.try_status().is_some());
}

#[test]
fn a_stranger_learns_nothing_of_a_circle() {
    let world = World::new();
    let ((_oak, friends), stranger) = (world.circle(1), world.home("stranger"));
    let mut new = world.vacant("new");
    let before = files::hashes(&new.state);
    new.recover(&stranger.phrase, &friends[0]).fails_with("check the phrase");
    assert_eq!(files::hashes(&new.state), before);
    assert_eq!(friends[0].status()["homes"].as_array().unwrap().len(), 1);
}

#[test]
fn a_gateway_stops_cleanly_in_a_deep_folder_and_keeps_its_address() {
    let world = World::new();
    let mut oak = world.vacant(&"deep".repeat(15));
    let deeper = oak.state.with_extension("x".repeat(100));
    fs::rename(&oak.state, &deeper).unwrap();
    oak.program.state = deeper;
    oak.init();
    oak.start();
    let address = oak.address();
    oak.stop();
    wait_until("the socket to close", || oak.try_status().is_none());
    oak.start();
    assert_eq!(oak.address(), address);
}
