//! Each person of a home has a vault that no other device can use.

mod guards;
mod pages;

use std::{fs, path::Path};

use crate::support::{
    Device, Home, World,
    files::{self, MIB},
    has_finding,
    restic::{Restic, installed},
};

fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

fn device_for(world: &World, home: &Home, name: &str, person: &str) -> Device {
    let device = Device::new(world.path(name), name);
    let args = ["pair", &home.code_for(person), "--name", name];
    device.with_env("PORCH_PHRASE", &home.phrase).run(&args).ok();
    device
}

#[test]
fn persons_are_apart_and_the_one_phrase_brings_them_all_back() {
    let world = World::new();
    let (mut oak, friends) = world.circle(1);
    let desk = world.device(&oak, "desk");
    let (annas, bobs) =
        (device_for(&world, &oak, "annas", "Anna"), device_for(&world, &oak, "bobs", "bob"));
    let [accounts, diary, games] =
        ["accounts", "diary", "games"].map(|it| files::photos(world.path(it), MIB));
    let (shared, own) = (desk.backup_safely(&accounts), annas.backup_safely(&diary));
    let copy = world.path("usb");
    oak.run(&["copy", "add", "usb", text(&copy)]).ok();
    let person = |name| Home::named(&oak.status()["persons"], name);
    assert!(person("anna")["safe"] == true && person("bob")["state"] == "no_backup");
    let mistake = bobs.backup_safely(&games);
    for (device, id) in [(&desk, &shared), (&annas, &own), (&bobs, &mistake)] {
        assert_eq!(device.snapshots().iter().map(|it| &it["id"]).collect::<Vec<_>>(), [id]);
    }
    bobs.run(&["forget", &own]).fails_with("no snapshot");
    assert!(!bobs.json(&["status"]).to_string().contains("annas"));

    // A wipe and a prune stay in their vault, are told of, and can be undone.
    bobs.run(&["forget", &mistake, "--prune"]).ok();
    assert!(person("bob")["state"] == "snapshots_forgotten" && person("anna")["safe"] == true);
    assert_eq!(oak.json(&["undelete", "--by", "bobs"])["undeleted"], 1);
    bobs.assert_restores(&mistake, &games);
    annas.run(&["check", "--read-data"]).ok();

    oak.run(&["quota", "bbo", "2MiB", "--person"]).fails_with("check the name");
    oak.run(&["quota", "bob", "2MiB", "--person"]).ok();
    let film = files::photos(world.path("film"), 3 * MIB);
    bobs.run(&["backup", text(&film)]).fails_with("quota of 2.0 MiB");
    annas.backup_safely(&film);

    let export = world.path("export");
    oak.run(&["export", text(&export), "--for", "anna"]).ok();
    oak.wait_copy("usb", "in_step");
    for place in [export, copy.join("vaults/@anna")].iter().filter(|_| installed("restic")) {
        Restic::in_folder(place, &oak.phrase).assert_restores(&world, &own, &diary);
    }

    oak.wait_whole();
    oak.destroy();
    let borrowed =
        Device::new(world.path("borrowed"), "borrowed").with_env("PORCH_PHRASE", &oak.phrase);
    for from in [&friends[0].address(), text(&copy)] {
        let to = world.path("rescued");
        let rescue = ["rescue", "--from", from, text(&diary), "--to", text(&to)];
        borrowed.run(&rescue).fails_with("shared, anna and bob");
        borrowed.run(&[&rescue[..], &["--for", "ANNA"]].concat()).ok();
        files::assert_same(&diary, &to.join(diary.file_name().unwrap()));
    }
    let new = world.recover("oak", &oak.phrase, &friends[0]);
    assert_eq!(Home::named(&new.status()["persons"], "bob")["quota_bytes"], 2 * MIB);
    new.run(&["confirm", "annas"]).ok();
    annas.run(&["reconnect", new.status()["lan_address"].as_str().unwrap()]).ok();
    annas.assert_restores(&own, &diary);
    device_for(&world, &new, "bought", "bob").assert_restores(&mistake, &games);
}

#[test]
fn an_approved_device_gets_only_the_vault_that_its_approver_chose() {
    let world = World::new();
    let oak = world.home("oak");
    let (desk, diary) = (world.device(&oak, "desk"), files::photos(world.path("diary"), 1000));
    desk.backup(&files::photos(world.path("accounts"), 1000));
    let [laptop, tablet, other] =
        ["laptop", "tablet", "other"].map(|it| Device::new(world.path(it), it));

    let (letters, asking) = laptop.ask(&["pair", &oak.code_for("anna")]);
    desk.run(&["approve", &letters]).fails_with("--for anna");
    desk.run(&["approve", &letters, "--for", "anna"]).fails_with("phrase is needed");
    desk.with_env("PORCH_PHRASE", &oak.phrase).run(&["approve", &letters, "--for", "anna"]).ok();
    assert!(asking.finish().ok().stdout.contains("the vault of anna"));
    assert!(laptop.snapshots().is_empty());
    let snapshot = laptop.backup(&diary);

    // A code for the shared vault does not outweigh her choice.
    let (letters, asking) = tablet.ask(&["pair", &oak.code("pair")]);
    laptop.run(&["approve", &letters]).ok();
    asking.finish().ok();
    tablet.assert_restores(&snapshot, &diary);
    assert_eq!(tablet.snapshots().len(), 1);

    let (letters, _asking) = other.ask(&["pair", &oak.code_for("bob")]);
    laptop.run(&["approve", &letters]).fails_with("is for bob");
    tablet
        .with_env("PORCH_PHRASE", &oak.phrase)
        .run(&["pair", &oak.code("pair")])
        .fails_with("porch move-to");
    if installed("restic") {
        let export = world.path("export");
        oak.run(&["export", text(&export), "--for", "anna"]).ok();
        Restic::in_folder(&export, &oak.phrase).assert_restores(&world, &snapshot, &diary);
    }
}

#[test]
fn a_device_takes_its_history_to_a_persons_vault() {
    let world = World::new().with(&[("storage.local_copy", "1GiB")]);
    let (oak, _friends) = world.circle(1);
    let (desk, laptop) = (world.device(&oak, "desk"), world.device(&oak, "laptop"));
    let (accounts, diary) =
        (files::photos(world.path("accounts"), MIB), files::photos(world.path("diary"), 3 * MIB));
    let stays = desk.backup(&accounts);
    fs::write(diary.join("today.txt"), "first").unwrap();
    laptop.backup(&diary);
    fs::write(diary.join("today.txt"), "second").unwrap();
    laptop.backup_safely(&diary);
    let times = |device: &Device| {
        let own = device.snapshots().into_iter().filter(|it| it["host"] == "laptop");
        own.map(|it| it["time"].clone()).collect::<Vec<_>>()
    };
    let before = times(&laptop);

    laptop
        .with_env("PORCH_PHRASE", &oak.phrase)
        .run(&["move-to", &oak.code("pair")])
        .fails_with("shared vault already");
    // Nothing leaves the shared vault until its copy is safe.
    oak.run(&["pause"]).ok();
    let moving =
        laptop.with_env("PORCH_PHRASE", &oak.phrase).spawn(&["move-to", &oak.code_for("anna")]);
    oak.wait("the copies", |status| {
        status["backups"]
            .as_array()
            .unwrap()
            .iter()
            .any(|it| it["vault"] == "@anna" && it["snapshots"] == 2)
    });
    drop(moving);
    assert_eq!((before.len(), times(&desk)), (2, before.clone()));
    assert!(laptop.run(&["status"]).stdout.contains("porch move-to"));
    oak.run(&["resume"]).ok();
    assert_eq!(laptop.json(&["move-to"])["moved"], 2);

    assert_eq!((times(&laptop), times(&desk)), (before, Vec::new()));
    assert_eq!(
        laptop.json(&["versions", text(&diary.join("today.txt"))]).as_array().unwrap().len(),
        2
    );
    assert!(laptop.json(&["backup", "--wait", text(&diary)])["sent_bytes"].as_u64() < Some(MIB));
    laptop.assert_restores("latest", &diary);
    desk.assert_restores(&stays, &accounts);
    let status = oak.wait("safety", |status| status["verdict"] == "safe");
    assert!(
        !has_finding(&status, "snapshots_forgotten")
            && status["trash"]["bytes"].as_u64() > Some(3 * MIB),
        "{status}"
    );
    let paired: Vec<_> = status["devices"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|it| it["state"] != "revoked")
        .collect();
    assert!(
        paired.len() == 2 && paired[1]["name"] == "laptop" && paired[1]["person"] == "anna",
        "{status}"
    );
    assert!(!laptop.state.join("moving").exists());
    laptop.run(&["forget", "--keep-last", "1"]).ok();
    assert_eq!(laptop.snapshots().len(), 1);
}
