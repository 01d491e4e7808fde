//! A circle in which programs of another release, processor or C library, under qemu-user where
//! needed, back up, store, repair and restore with the usual ones.
//!
//! `cargo bench --bench mixed -- FOLDER…`, where each FOLDER has both programs.
#![allow(clippy::unwrap_used, clippy::panic, reason = "a benchmark fails by panicking")]

#[path = "../support/mod.rs"]
mod support;

use std::{
    fs::File,
    os::unix::fs::FileExt,
    path::Path,
    time::{Duration, UNIX_EPOCH},
};

use support::{
    Device, Home, Program, World, files,
    lab::{Lab, Nat, Site},
    wait_until,
};

fn main() {
    let folders: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with("--")).collect();
    if folders.is_empty() {
        println!("SKIPPED the mixed circle: pass a folder with the other programs");
    }
    for folder in folders {
        let folder = Path::new(&folder).canonicalize().unwrap();
        circle(&folder);
        beyond_32_bits(&folder);
        // Emulated gateways take minutes for this, and the routers are the same to every processor.
        if emulator(&folder.join("porch")).is_empty() {
            behind_routers(&folder);
        }
        println!("{} works with the usual build", folder.display());
    }
}

/// Has `program` be the one of its name in `folder`.
fn take_from(folder: &Path, program: &mut Program) {
    program.take_from(folder);
    program.wrapper.extend(emulator(&program.binary));
}

/// The words that must go before a program for it to run here.
fn emulator(binary: &Path) -> Vec<String> {
    let mut elf_machine = [0];
    File::open(binary).unwrap().read_exact_at(&mut elf_machine, 18).unwrap();
    let processor = match elf_machine {
        [40] => "arm",
        [62] => "x86_64",
        [183] => "aarch64",
        _ => panic!("{} is for no known processor", binary.display()),
    };
    match processor == std::env::consts::ARCH {
        true => Vec::new(),
        false => {
            vec![format!("qemu-{processor}"), "-L".into(), format!("/usr/{processor}-linux-gnu")]
        }
    }
}

fn foreign_device(folder: &Path, world: &World, home: &Home) -> Device {
    let mut device = Device::new(world.path("foreign"), "foreign");
    take_from(folder, &mut device.program);
    device.pair(home);
    device
}

/// A file of over 4 GiB that is dated after 2038 goes from each kind of device to the other.
fn beyond_32_bits(folder: &Path) {
    let world = World::new();
    let home = world.home("oak");
    let (usual, foreign) = (world.device(&home, "usual"), foreign_device(folder, &world, &home));
    for (saver, restorer) in [(&usual, &foreign), (&foreign, &usual)] {
        let (disks, date) = (world.path("disks"), UNIX_EPOCH + Duration::from_secs(5_000_000_000));
        std::fs::create_dir(&disks).unwrap();
        let image = File::create(disks.join("image")).unwrap();
        image.write_all_at(b"far", 4200 * files::MIB).unwrap();
        image.set_modified(date).unwrap();
        let (restore, landed) = restorer.start_restore(&saver.backup(&disks), &disks, &[]);
        restore.finish().ok();
        let (back, mut end) = (File::open(landed.join("image")).unwrap(), [0; 4]);
        assert_eq!((back.read_at(&mut end, 4200 * files::MIB).unwrap(), &end), (3, b"far\0"));
        assert_eq!(back.metadata().unwrap().modified().unwrap(), date, "from {}", saver.name);
    }
}

fn circle(folder: &Path) {
    let world = World::new().with(&[("coding.k", "2"), ("coding.n", "4")]);
    let foreign = |name: &str| {
        let mut home = world.vacant(name);
        take_from(folder, &mut home.program);
        home
    };
    let joined = |mut home: Home, inviter: &Home| {
        home.init();
        home.start();
        home.join(inviter);
        home
    };
    let oak = world.home("oak");
    let ash = joined(foreign("ash"), &oak);
    let [mut elm, mut fir, mut yew] = ["elm", "fir", "yew"].map(|name| world.friend_of(&oak, name));
    // Each gateway serves a device of the other kind.
    let devices =
        [(&oak, foreign_device(folder, &world, &oak)), (&ash, world.device(&ash, "usual"))];
    let backups = devices.map(|(owner, device)| {
        owner.wait_online(4);
        let photos = world.path("photos");
        let backup = |at: u64| {
            files::noise(&photos.join(at.to_string()), 2 * files::MIB + at);
            device.backup_safely(&photos)
        };
        let snapshots: Vec<String> = (0..3).map(backup).collect();
        (snapshots[2].clone(), device, photos)
    });

    let _newcomer = joined(foreign("box"), &oak);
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
}

/// Each kind in turn is the only reachable home, with one home of each kind behind NAT.
fn behind_routers(folder: &Path) {
    for is_relay_foreign in [true, false] {
        let Some(lab) = Lab::new("the mixed circle behind routers", &[]) else { return };
        let world = World::new();
        let vacant = |site: &Site, name: &str, is_foreign: bool| {
            let mut home = world.vacant_on(&site.host, name);
            is_foreign.then(|| take_from(folder, &mut home.program));
            // A busy processor would pass for a full line.
            ["network.upnp", "network.back_off"].iter().for_each(|key| home.set(key, "false"));
            home
        };
        let sites = [lab.public(), lab.behind(Nat::Plain), lab.behind(Nat::Plain)];
        let kinds = [(0, "ash", is_relay_foreign), (1, "oak", false), (2, "elm", true)];
        let [ash, mut oak, elm] = kinds.map(|(site, name, is_foreign)| {
            let mut home = vacant(&sites[site], name, is_foreign);
            home.init();
            home.start();
            home
        });
        for home in [&oak, &elm] {
            home.join(&ash);
            wait_until("a relay", || home.address().contains("p2p-circuit"));
        }
        [&ash, &oak, &elm].iter().for_each(|home| home.wait_online(2));
        let reach = [&ash, &oak, &elm].map(|home| home.json(&["doctor"])["reachable"].take());
        assert_eq!(reach, ["direct", "relayed", "relayed"]);

        let photos = files::photos(world.path("photos"), 2 * files::MIB);
        world.device_on(&sites[2].host, &elm).backup_safely(&photos);
        let snapshot = world.device_on(&sites[1].host, &oak).backup_safely(&photos);
        oak.destroy();
        let site = lab.behind(Nat::Plain);
        let mut new = vacant(&site, "oak", false);
        new.recover(&oak.phrase, &elm).ok();
        new.start();
        new.wait("the recovery", |status| status["recovering"] == false);
        world.device_on(&site.host, &new).assert_restores(&snapshot, &photos);
    }
}
