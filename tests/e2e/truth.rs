//! The one answer: each cause keeps green away on both programs, and its cure ends that.

mod checks;
mod gaps;
mod telling;
mod upheavals;

use serde_json::Value;

use crate::{
    agent::laptop::{Expect, Laptop},
    support::{Home, World, http::Listener, wait_for},
};

/// A home with a webhook, two friends and a laptop, whose folder `work` is scheduled and safe.
struct Scene {
    laptop: Laptop,
    oak: Home,
    friends: Vec<Home>,
    webhook: Listener,
    world: World,
}

impl Scene {
    fn new() -> Self {
        Self::of(World::new(), |laptop| laptop.write("work/letter.txt", "Dear Ann"))
    }

    fn of(world: World, fill: impl FnOnce(&Laptop)) -> Self {
        let webhook = Listener::new();
        let world = world.with(&[("timing.hour", "30s")]);
        let (oak, friends) = world.circle(2);
        oak.set("alerts.webhook", &webhook.url);
        let laptop = Laptop::unpaired().paired(&oak.code("pair"), &oak.phrase);
        fill(&laptop);
        laptop.json(&["backup", "--save", "work", "--wait"]);
        let scene = Self { laptop, oak, friends, webhook, world };
        scene.is_safe();
        scene
    }

    #[track_caller]
    fn is_safe(&self) {
        self.oak.wait("the answer to be safe", |status| status["verdict"] == "safe");
        let status = self.laptop.json(&["status"]);
        assert!(status["safe"] == true && status["verdict"] == "safe", "{status:#}");
    }

    /// The gateway's finding of that cause, once neither program says "safe".
    #[track_caller]
    fn is_unsafe_for(&self, cause: &str) -> Value {
        let found = finding(&self.oak, cause);
        let (home, device) = (self.oak.status(), self.laptop.json(&["status"]));
        assert!(home["verdict"] != "safe" && device["safe"] == false, "{home:#} {device:#}");
        assert!(find(&device, cause).is_some(), "{device:#}");
        for program in [&self.oak.program, &self.laptop.program] {
            let text = program.run(&["status"]).ok().stdout;
            assert!(text.starts_with("Not"), "{text}");
        }
        found
    }

    #[track_caller]
    fn hears(&self, cause: &str, state: &str) -> Value {
        let is_it = |event: &Value| event["alert"] == cause && event["state"] == state;
        self.webhook.wait(&format!("{cause} to be {state}"), |it| is_it(&it.json())).json()
    }

    /// Runs the command that a finding offers `at` that place, as it stands.
    #[track_caller]
    fn follow(&self, finding: &Value, at: usize) {
        let words: Vec<_> =
            finding["cure"]["actions"][at]["command"].as_str().unwrap().split(' ').collect();
        let program = if words[0] == "porch" { &self.laptop.program } else { &self.oak.program };
        program.run(&words[1..]).ok();
    }
}

fn find(status: &Value, cause: &str) -> Option<Value> {
    status["findings"].as_array().unwrap().iter().find(|it| it["cause"] == cause).cloned()
}

#[track_caller]
fn finding(home: &Home, cause: &str) -> Value {
    find(&home.wait(cause, |status| find(status, cause).is_some()), cause).unwrap()
}

#[test]
fn a_chosen_folder_counts_before_its_first_backup_and_only_it_is_unsafe() {
    let scene = Scene::new();
    let laptop = &scene.laptop;
    laptop.write("photos/a.jpg", "a");
    laptop.json(&["config", "set", "backup.folders", "work", "photos"]);
    let found = scene.is_unsafe_for("no_backup");
    let status = laptop.json(&["status"]);
    let is_safe = |name: &str| {
        let mut folders = status["backed_up"].as_array().unwrap().iter();
        folders.find(|it| it["path"].as_str().unwrap().ends_with(name)).unwrap()["safe"] == true
    };
    assert_eq!((is_safe("work"), is_safe("photos")), (true, false));
    assert!(!scene.oak.status().to_string().contains("photos"), "the gateway learns no names");
    scene.follow(&found, 0);
    scene.is_safe();
}

#[test]
fn a_device_that_never_backed_up_or_was_revoked_is_not_green() {
    let scene = Scene::new();
    let desk = scene.world.device(&scene.oak, "desk");
    assert_eq!(desk.json(&["status"])["safe"], false);
    let found = finding(&scene.oak, "no_backup");
    assert_eq!(
        (&found["subject"], &scene.oak.status()["verdict"]),
        (&"desk".into(), &"needs_attention".into())
    );
    assert_eq!(scene.laptop.json(&["status"])["safe"], true);
    scene.oak.json(&["revoke", "desk"]);
    scene.is_safe();
    scene.oak.json(&["revoke", "laptop"]);
    scene.laptop.run(&["status"]).exits(1);
    assert_ne!(scene.oak.status()["verdict"], "safe");
}

#[test]
fn a_device_of_before_the_fire_is_watched_until_it_is_retired() {
    let mut scene = Scene::new();
    scene.oak.wait_drained();
    scene.oak.destroy();
    scene.oak = scene.world.recover("oak2", &scene.oak.phrase, &scene.friends[0]);
    let found = finding(&scene.oak, "device_not_back");
    assert_eq!(found["subject"], "laptop");
    scene.hears("device_not_back", "firing");
    let new = scene.world.device(&scene.oak, "new");
    new.backup_safely(&scene.laptop.path("work"));
    assert_eq!(scene.oak.status()["verdict"], "needs_attention");
    scene.follow(&found, 1);
    scene.oak.wait("the answer to be safe", |status| status["verdict"] == "safe");
    scene.hears("device_not_back", "resolved");
}

#[test]
fn both_programs_keep_a_history_of_runs() {
    let scene = Scene::new();
    scene.laptop.sh("echo more > work/new.txt; rm work/letter.txt");
    scene.laptop.json(&["backup"]);
    let runs = scene.laptop.json(&["history"]);
    let told = wait_for("the gateway to hear of both", || {
        Some(scene.oak.json(&["history"])).filter(|it| it.as_array().unwrap().len() == 2)
    });
    for last in [&runs[0], &told[0]] {
        let seen = ["work", "outcome", "files_new", "files_gone"].map(|key| last[key].to_string());
        assert_eq!(seen, [r#""backup""#, r#""done""#, "1", "1"], "{last:#}");
    }
    assert!(scene.oak.run(&["history"]).ok().stdout.contains("backup of laptop"));
}
