//! Kills that are aimed at work too short for the fault run to hit often.

use std::{fs, thread, time::Instant};

use crate::support::{
    World,
    files::{self, MIB},
    wait_until,
};

#[test]
fn a_prune_that_is_killed_at_any_moment_harms_no_snapshot() {
    const MOMENTS: u32 = 12;
    let world = World::new();
    let (mut oak, _friends) = world.circle(1);
    let (laptop, photos) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 1000));
    let (mut whole, mut cut_short) = (None, 0);
    for moment in 0..=MOMENTS {
        // Half of a pack dies, so the prune has to fetch it and write the rest again.
        let [doomed, kept] = ["a", "b"].map(|name| photos.join(format!("{moment}{name}.raw")));
        [&doomed, &kept].into_iter().for_each(|path| files::noise(path, MIB));
        laptop.backup(&photos);
        fs::remove_file(doomed).unwrap();
        let snapshot = laptop.backup_safely(&photos);
        laptop.run(&["forget", "--keep-last", "1"]).ok();

        let (started, mut prune) = (Instant::now(), laptop.spawn(&["prune"]));
        // The first is left alone, to learn how long one takes.
        let Some(whole) = whole else {
            prune.finish().ok();
            whole = Some(started.elapsed());
            continue;
        };
        thread::sleep(whole * moment / (MOMENTS + 1));
        cut_short += u32::from(prune.is_running());
        if moment % 2 == 0 {
            oak.kill();
        }
        drop(prune);
        if moment % 2 == 0 {
            oak.start();
        }
        laptop.assert_restores(&snapshot, &photos);
    }
    assert!(cut_short > 0);
    laptop.run(&["prune"]).ok();
    oak.wait_whole();
    laptop.run(&["check", "--read-data"]).ok();
}

#[test]
fn an_offload_that_is_killed_again_and_again_loses_no_block() {
    let world = World::new().with(&[("storage.keep", "0")]);
    let (oak, mut friends) = world.circle(1);
    let (elm, laptop) = (&mut friends[0], world.device(&oak, "laptop"));
    let desktop = world.device(elm, "desktop");
    desktop.run(&["lend", "1GiB"]).ok();
    let photos = world.path("photos");
    let lent = || files::bytes(&desktop.state.join("lent"));
    let mut snapshot = String::new();
    for round in 0..8 {
        files::noise(&photos.join(format!("{round}.raw")), 6 * MIB);
        snapshot = laptop.backup_safely(&photos);
        // Each round lets the block get further: from its first bytes to past its last.
        let (until, agent) = (lent() + (round * MIB).min(6 * MIB), desktop.spawn(&["run"]));
        wait_until("the offload to move", || lent() > until || elm.block_files().is_empty());
        if round % 2 == 0 {
            elm.kill();
            drop(agent);
            elm.start();
        }
    }
    let _agent = desktop.spawn(&["run"]);
    elm.wait("the offload", |status| status["held"]["on_gateway_bytes"] == 0);
    oak.wait_drained();
    laptop.assert_restores(&snapshot, &photos);
    assert_eq!(oak.status()["repairs"].as_array().unwrap().len(), 0, "nothing went missing");
}
