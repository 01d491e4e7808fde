//! Checks and rehearsals, which read what friends hold.

use super::{Scene, finding};
use crate::{
    agent::laptop::{Expect, MIB, noise},
    support::{World, wait_until},
};

fn with_local_copy() -> Scene {
    let world = World::new().with(&[("storage.local_copy", "1GiB")]);
    Scene::of(world, |laptop| laptop.write("work/film.mov", noise(1, 3 * MIB)))
}

fn rot(scene: &Scene) {
    for file in scene.friends.iter().flat_map(|friend| friend.block_files()) {
        let len = std::fs::metadata(&file).map_or(0, |it| it.len() as usize);
        if len > MIB {
            std::fs::write(file, noise(2, len)).unwrap();
        }
    }
}

#[test]
fn a_check_reads_what_friends_hold_unless_it_is_told_otherwise() {
    let scene = with_local_copy();
    let check =
        |more: &[&str]| scene.laptop.program.run(&[&["check", "--read-data"], more].concat());
    assert!(check(&[]).ok().stdout.contains("as your friends hold it"));
    rot(&scene);
    assert!(check(&["--gateway-copy"]).ok().stdout.contains("the gateway's own copy"));
    check(&[]).exits(1).says("at your friends' homes");
    wait_until("the gateway to mend the blocks", || check(&[]).code == Some(0));
}

#[test]
fn a_check_with_friends_away_does_not_pass() {
    let mut scene = with_local_copy();
    scene.friends.iter_mut().for_each(|friend| friend.stop());
    scene.oak.wait_online(0);
    let check = scene.laptop.run(&["check", "--read-data"]).exits(1);
    assert!(check.stdout.contains("was not checked"), "{check:#?}");
}

#[test]
fn the_agent_rehearses_by_itself_and_both_programs_show_it() {
    let scene = with_local_copy();
    assert!(scene.oak.status()["backed_up"][0]["rehearsed"].is_null());
    for key in ["backup.every", "backup.rehearse_every"] {
        scene.laptop.json(&["config", "set", key, "2s"]);
    }
    let agent = scene.laptop.start(&["run"]);
    scene.oak.wait("a rehearsal", |status| status["backed_up"][0]["rehearsed"].is_u64());
    drop(agent);
    for program in [&scene.oak.program, &scene.laptop.program] {
        assert!(program.run(&["status"]).ok().stdout.contains("trial restore passed"));
    }
}

#[test]
fn a_rehearsal_fails_on_friends_damage_whatever_the_gateway_keeps() {
    let scene = with_local_copy();
    rot(&scene);
    scene.laptop.run(&["check", "--sample"]).exits(1);
    finding(&scene.oak, "rehearsal_failed");
    wait_until("a rehearsal to pass", || scene.laptop.run(&["check", "--sample"]).code == Some(0));
    scene.is_safe();
}
