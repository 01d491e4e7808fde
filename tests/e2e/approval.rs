//! Pairing a device with no phrase at hand.

use std::fs;

use crate::support::{Device, World, files};

#[test]
fn a_paired_device_approves_a_new_one_and_the_gateway_learns_no_key() {
    let world = World::new();
    let oak = world.home("oak");
    let (old, new) = (world.device(&oak, "old"), Device::new(world.path("new"), "new"));
    let folder = files::photos(world.path("photos"), 1000);
    let (snapshot, code) = (old.backup(&folder), oak.code("pair"));
    let ask = || new.ask(&["pair", &code]);
    // Giving up leaves the code unused.
    let (earlier, _) = ask();
    let (letters, asking) = ask();
    assert_ne!(earlier, letters);
    old.run(&["approve", &letters[1..]]).fails_with("mistyped");
    let stranger = world.home("elm");
    world
        .device(&stranger, "theirs")
        .run(&["approve", &letters])
        .fails_with("no new device is waiting");
    old.run(&["approve", &letters.to_lowercase()]).ok();
    assert!(asking.finish().ok().stdout.contains("now new of the home oak"));
    new.assert_restores(&snapshot, &folder);
    Device::new(world.path("third"), "third")
        .run(&["pair", &code, "--ask"])
        .fails_with("already been used");

    let pairing: serde_json::Value =
        serde_json::from_slice(&fs::read(new.state.join("device.json")).unwrap()).unwrap();
    let written = pairing["vault_key"]["encrypt"].as_str().unwrap().as_bytes();
    for key in [written, &data_encoding::BASE64.decode(written).unwrap()] {
        for file in files::longest_first(&oak.state) {
            let bytes = fs::read(&file).unwrap_or_default();
            assert!(!bytes.windows(key.len()).any(|it| it == key), "{file:?}");
        }
    }
}
