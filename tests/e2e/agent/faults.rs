//! What the device's commands say and do when the gateway has lost something, or has to wait.

use std::{fs, path::PathBuf, sync::Arc};

use porch_link::gateway::{Gateway, link::Link, store::GatewayStore};
use porch_repo::store::conformance;
use porch_state::folder::State;
use serde_json::json;

use super::{
    laptop::{Expect, Laptop, MIB, column, interrupt, noise},
    listing::{assert_same, names},
};
use crate::support::{Home, World, files, wait_until};

/// The files of the objects that a gateway has not sent on, longest first.
fn objects(home: &Home) -> Vec<PathBuf> {
    files::longest_first(&home.state.join("storage/objects"))
}

#[test]
fn a_gateway_is_a_store() {
    let (laptop, _gateway) = Laptop::with_gateway();
    let pairing = State::locate(Some(laptop.path("state"))).unwrap().pairing().unwrap();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let link = runtime.block_on(async { Link::new(&pairing) }).unwrap();
    let gateway = Gateway::connect(runtime.handle(), link, Box::new(())).unwrap();
    conformance::check(&GatewayStore(Arc::new(gateway))).unwrap();
}

#[test]
fn a_lost_pack_is_named_restored_around_and_sent_again() {
    let (laptop, gateway) = Laptop::with_gateway();
    laptop.write("in/old", noise(1, MIB));
    let first = laptop.back_up("in");
    laptop.write("in/new", noise(2, 2 * MIB));
    laptop.sh("ln in/new in/new-too");
    let second = laptop.back_up("in");
    fs::remove_file(&objects(&gateway.home)[0]).unwrap();

    let restore = ["restore", "latest", "in", "--to", "out"];
    laptop.run(&restore).fails_with("too few blocks");
    assert_eq!(gateway.home.status()["restores"], json!([]));
    assert_eq!(column(&laptop.json(&["snapshots"]), "state"), ["on_gateway", "incomplete"]);
    assert_eq!(laptop.run(&["check"]).exits(1).json()["incomplete"], json!([second]));
    let restore = laptop.run(&restore).exits(1);
    let restore =
        restore.says(&format!("the newest whole one is {}", &first[..8])).says("out/in/new:");
    assert_eq!(restore.json()["lost"]["count"], 2);
    assert_eq!(names(&laptop.path("out/in")), ["old"]);
    assert_same(&laptop.path("in/old"), &laptop.path("out/in/old"));
    laptop.run(&["prune"]).fails_with("nothing was pruned");

    laptop.back_up("in");
    assert_eq!(column(&laptop.json(&["snapshots"]), "state"), ["on_gateway"; 3]);
    laptop.assert_restores("in", "out");
    laptop.json(&["prune"]);
    laptop.json(&["check", "--read-data"]);
}

#[test]
fn a_file_whose_newest_version_is_lost_comes_back_as_it_was_before() {
    let (laptop, gateway) = Laptop::with_gateway();
    laptop.write("in/letter", "before");
    let first = laptop.back_up("in");
    laptop.write("in/letter", noise(1, MIB));
    laptop.back_up("in");
    // The loss shows only when the pack is fetched.
    fs::remove_file(&objects(&gateway.home)[0]).unwrap();
    for to in ["during", "after"] {
        let restore = laptop.run(&["restore", "latest", "in", "--to", to]).exits(1);
        let told = restore.says("in/letter (its data is missing)").json();
        assert_eq!(
            (&told["gaps"][0]["last"], &told["lost"]["count"]),
            (&first.as_str().into(), &0.into())
        );
        assert_eq!(laptop.sh(&format!("cat {to}/in/letter")), "before");
    }
    assert_eq!(laptop.program.run(&["cat", "in/letter"]).exits(3).stdout, "before");
}

#[test]
fn a_backup_that_is_held_up_holds_back_no_warning_and_resumes_after_a_kill() {
    let (laptop, gateway) = Laptop::with_gateway();
    laptop.write("in/film", noise(1, 150 * MIB));
    // With no friend, nothing leaves the buffer.
    gateway.home.set("storage.buffer", "256MiB");
    let backup = laptop.start(&["backup", "in"]);
    wait_until("the backup to be held up", || backup.log().contains("buffer is full"));
    drop(backup);

    laptop.json(&["config", "set", "backup.warn_after", "1s"]);
    laptop.json(&["config", "set", "backup.folders", "in"]);
    let agent = laptop.start(&["run"]);
    wait_until("both", || {
        ["buffer is full", "had no safe backup"].iter().all(|it| agent.log().contains(it))
    });
    assert!(!agent.log().contains("Lost the gateway"));
    drop(agent);

    let arrived = files::bytes(&gateway.home.state.join("storage/objects"));
    gateway.home.set("storage.buffer", "1GiB");
    let resumed = laptop.json(&["backup", "in"])["sent_bytes"].as_u64().unwrap();
    assert!(
        arrived > 50 * MIB as u64 && arrived + resumed <= 151 * MIB as u64,
        "{arrived} {resumed}"
    );
    assert!(objects(&gateway.home)[0].metadata().unwrap().len() < 16 * MIB as u64);
    laptop.assert_restores("in", "out");
}

#[test]
fn waiting_says_for_whom_and_ends_tidily() {
    let world = World::new();
    let (oak, mut friends) = world.circle(1);
    let laptop = Laptop::unpaired().paired(&oak.code("pair"), &oak.phrase);
    laptop.write("in/photo", noise(1, 2 * MIB));
    laptop.json(&["backup", "in", "--wait"]);
    oak.wait_drained();
    friends[0].stop();
    oak.wait_friend("elm1", "offline");

    let restore = ["restore", "latest", "in", "--to", "out"];
    laptop.run(&["backup", "in", "--wait", "--timeout", "1s"]).fails_with("gave up after 1 second");
    laptop.run(&[&restore[..], &["--timeout", "1s"]].concat()).fails_with("gave up");
    let start_waiting = |arguments: &[&str]| {
        let running = laptop.start(arguments);
        wait_until("the reason", || running.log().contains("elm1"));
        running
    };
    let backup = start_waiting(&["backup", "in", "--wait"]);
    interrupt(start_waiting(&restore)).fails_with("interrupted");
    assert!(names(&laptop.path("out/in")).is_empty());

    // A killed restore leaves a draft here and its claim at the gateway; the next clears both.
    laptop.sh("rm -r out");
    drop(start_waiting(&restore));
    assert!(names(&laptop.path("out/in")).iter().any(|name| name.starts_with(".porch-part-")));
    assert_eq!(oak.status()["restores"].as_array().unwrap().len(), 1);
    friends[0].start();
    laptop.assert_restores("in", "out");
    assert_eq!(oak.status()["restores"], json!([]));
    backup.finish().ok();
}
