//! A circle in which arm64 gateways, under qemu-user, store, repair and restore with native ones.
//!
//! `cargo bench --bench arm64 -- PATH`, where PATH is an arm64 `porch-gateway`.
#![allow(clippy::unwrap_used, clippy::panic, reason = "a benchmark fails by panicking")]

#[path = "../support/mod.rs"]
mod support;

use support::{Home, World, files};

fn main() {
    let Some(binary) = std::env::args().skip(1).find(|word| !word.starts_with("--")) else {
        return println!("SKIPPED the arm64 circle: pass the path of an arm64 porch-gateway");
    };
    let world = World::new().with(&[("coding.k", "2"), ("coding.n", "4")]);
    let emulated = |name: &str| {
        let mut home = world.vacant(name);
        home.program.binary = binary.clone().into();
        home.program.wrapper =
            ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu"].map(Into::into).into();
        home
    };
    let joined = |mut home: Home, inviter: &Home| {
        home.init();
        home.start();
        home.join(inviter);
        home
    };
    let oak = world.home("oak");
    let ash = joined(emulated("ash"), &oak);
    let [mut elm, mut fir, mut yew] = ["elm", "fir", "yew"].map(|name| world.friend_of(&oak, name));
    let backups = [&oak, &ash].map(|owner| {
        owner.wait_online(4);
        let (device, photos) = (world.device(owner, "laptop"), world.path("photos"));
        let backup = |at: u64| {
            files::noise(&photos.join(at.to_string()), 2 * files::MIB + at);
            device.backup_safely(&photos)
        };
        let snapshots: Vec<String> = (0..3).map(backup).collect();
        (snapshots[2].clone(), device, photos)
    });

    let _newcomer = joined(emulated("box"), &oak);
    elm.destroy();
    for owner in [&oak, &ash] {
        owner.wait_friend("box", "online");
        owner.run(&["remove", "elm"]);
        owner.wait_friend("elm", "left");
    }
    for owner in [&oak, &ash] {
        owner.wait("blocks at the newcomer", |status| {
            Home::named(&status["homes"], "box")["bytes"].as_u64() > Some(0)
        });
        println!("{} repaired: {}", owner.name, owner.wait_whole()["repairs"]);
    }

    // Each owner is left with two holders: the other owner, and the newcomer's repaired blocks.
    fir.destroy();
    yew.destroy();
    for (snapshot, device, photos) in &backups {
        device.assert_restores(snapshot, photos);
    }
    println!(
        "a native and an arm64 home each restored from blocks that an arm64 gateway was given by repair"
    );
}
