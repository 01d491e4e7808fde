//! Folders that are mostly deleted or scrambled, and snapshots that are forgotten beyond the rules.

use super::{Scene, find, finding};
use crate::{
    agent::laptop::{Expect, Laptop, noise},
    support::{World, files},
};

const LETTERS: u8 = 40;

fn with_letters() -> Scene {
    Scene::of(World::new(), |laptop| {
        for at in 0..LETTERS {
            laptop.write(
                format!("work/{}/{at}.txt", at % 4),
                format!("Dear reader {at},\n").repeat(300),
            );
        }
        laptop.sh("cp -a work sound");
    })
}

fn scramble(laptop: &Laptop) {
    (2..LETTERS).for_each(|at| laptop.write(format!("work/{}/{at}.txt", at % 4), noise(at, 4600)));
}

#[test]
fn scrambled_files_are_told_held_through_rules_and_a_fire_and_put_back() {
    let mut scene = with_letters();
    let sound = scene.laptop.json(&["snapshots"])[0]["id"].clone();
    scramble(&scene.laptop);
    scene.laptop.run(&["backup", "--wait"]).exits(0).says("look scrambled");
    scene.is_unsafe_for("mass_change");
    scene.hears("mass_change", "firing");
    scene.laptop.write("work/ransom.txt", "pay");
    scene.laptop.json(&["backup", "--wait"]);
    scene.laptop.json(&["forget", "--keep-last", "1"]);
    scene.laptop.json(&["prune"]);
    assert_eq!(scene.laptop.json(&["snapshots"])[0]["id"], sound);

    scene.oak.wait_drained();
    scene.oak.destroy();
    scene.oak = scene.world.recover("oak2", &scene.oak.phrase, &scene.friends[0]);
    finding(&scene.oak, "mass_change");
    scene.laptop.run(&["reconnect", scene.oak.status()["lan_address"].as_str().unwrap()]);
    scene.oak.json(&["confirm", "laptop"]);

    let found = scene.is_unsafe_for("mass_change");
    scene.follow(&found, 0);
    scene.laptop.sh("find work -name '*.scrambled' -delete; rm work/ransom.txt");
    files::assert_same(&scene.laptop.path("sound"), &scene.laptop.path("work"));
    scene.laptop.run(&["backup", "--wait"]).exits(0);
    scene.is_safe();
}

#[test]
fn a_deletion_that_was_meant_is_accepted_and_its_snapshot_goes_by_the_rules() {
    let scene = with_letters();
    scene.laptop.sh("rm -r work/[012]");
    scene.laptop.run(&["backup", "--wait"]).exits(0).says("30 of 40 files");
    let found = scene.is_unsafe_for("mass_change");
    scene.hears("mass_change", "firing");
    scene.follow(&found, 1);
    scene.is_safe();
    scene.hears("mass_change", "resolved");
    scene.laptop.json(&["forget", "--keep-last", "1"]);
    assert_eq!(scene.laptop.json(&["snapshots"]).as_array().unwrap().len(), 1);
}

#[test]
fn an_import_a_move_a_rename_and_a_checkout_raise_nothing() {
    let scene = with_letters();
    let laptop = &scene.laptop;
    let is_calm = || {
        assert_eq!(laptop.run(&["backup"]).quietly().json()["mass_change"], serde_json::json!([]));
        assert_eq!(find(&scene.oak.status(), "mass_change"), None);
    };
    laptop.sh("mkdir work/old; mv work/[0-3] work/old");
    is_calm();
    laptop.sh("for it in work/old/*/*; do mv $it ${it%.txt}.md; done");
    is_calm();
    laptop.sh("cd work; git init -q; git config user.name a; git config user.email a@example.org; git add -A; git commit -qm a; git gc -q");
    is_calm();
    laptop.sh(
        "cd work; git checkout -q --orphan empty; git rm -qrf .; git commit -q --allow-empty -m b",
    );
    is_calm();
    for at in 0..200 {
        laptop.write(
            format!("work/import/{at}.jpg"),
            [b"\xff\xd8\xff\xe0".into(), noise(at, 9000)].concat(),
        );
    }
    is_calm();
}

#[test]
fn a_wiped_vault_names_the_device_and_the_day_and_is_undone() {
    let scene = with_letters();
    let id = scene.laptop.json(&["snapshots"])[0]["id"].as_str().unwrap().to_owned();
    scene.laptop.json(&["forget", &id]);
    let found = scene.is_unsafe_for("snapshots_forgotten");
    let message = scene.hears("snapshots_forgotten", "firing")["text"].to_string();
    assert!(message.contains("laptop") && message.contains("until 20"), "{message}");
    scene.follow(&found, 0);
    scene.is_safe();
    scene.laptop.assert_restores("work", "back");
}

#[test]
fn only_forgetting_beyond_the_keep_rules_is_told() {
    let scene = with_letters();
    let laptop = &scene.laptop;
    for turn in ["a", "b", "c"] {
        laptop.write("work/note.txt", turn);
        laptop.json(&["backup", "--wait"]);
    }
    laptop.json(&["config", "set", "keep", "all"]);
    laptop.json(&["config", "set", "keep.last", "3"]);
    laptop.json(&["forget", "--keep-last", "3"]);
    assert_eq!(find(&scene.oak.status(), "snapshots_forgotten"), None);
    laptop.json(&["forget", "--keep-last", "1"]);
    let found = finding(&scene.oak, "snapshots_forgotten");
    assert_eq!(found["title"], "laptop forgot 2 snapshots beyond its keep rules");
    scene.follow(&found, 1);
    assert_eq!(find(&scene.oak.status(), "snapshots_forgotten"), None);
}
