//! A restic vault as a whole: its keys, its config, copying into it, and its end.

use serde_json::json;

use super::Client;
use crate::support::{
    Home, World,
    files::{self, MIB},
    restic::{NEWEST, Restic, installed},
};

fn login(home: &Home, password: &str) -> Restic {
    Restic::at_gateway(&home.json(&["rest", "add", "attic"]), password).newest()
}

#[test]
fn undelete_leaves_a_retired_key_unless_asked_or_it_is_the_last() {
    if !installed(NEWEST) {
        return;
    }
    let world = World::new();
    let oak = world.home("oak");
    let (old, file) = (login(&oak, "old"), world.path("password"));
    old.run(&["init"]);
    std::fs::write(&file, "new").unwrap();
    old.run(&["key", "passwd", "--new-password-file", file.to_str().unwrap()]);
    let new = Restic { password: "new".into(), ..old.clone() };
    let opens = |restic: &Restic| restic.spawn(&["cat", "config"]).finish().code == Some(0);
    assert!(oak.run(&["undelete"]).ok().stdout.contains("Left 1 retired key of attic"));
    assert!(!opens(&old));

    let client = Client(old.repository["rest:".len()..].into());
    let key = client.ask("GET", "keys/", &[]).json()[0].as_str().unwrap().to_owned();
    assert_eq!(client.status("DELETE", &format!("keys/{key}")), 200);
    assert_eq!(oak.json(&["undelete"])["retired_keys"], 1);
    assert_eq!((opens(&old), opens(&new)), (false, true));
    assert!(oak.run(&["undelete", "--keys"]).ok().stdout.contains("old passwords work again"));
    assert!(opens(&old));
}

#[test]
fn a_copied_vault_is_upgraded_and_stays_so_after_a_fire() {
    if !installed(NEWEST) {
        return;
    }
    let world = World::new();
    let (mut oak, friends) = world.circle(1);
    let (restic, photos) = (login(&oak, "secret"), files::photos(world.path("photos"), MIB));
    let (former, file) =
        (Restic::in_folder(&world.path("former"), "other").newest(), world.path("password"));
    former.run(&["init"]);
    former.run(&["backup", photos.to_str().unwrap()]);
    std::fs::write(&file, "other").unwrap();
    let from = ["--from-repo", &former.repository, "--from-password-file", file.to_str().unwrap()];
    restic.run(
        &[&["init", "--repository-version", "1", "--copy-chunker-params"], &from[..]].concat(),
    );
    restic.run(&[&["copy"], &from[..]].concat());
    let version = |restic: &Restic| restic.run(&["cat", "config"]).json()["version"].clone();
    restic.run(&["migrate", "upgrade_repo_v2"]);
    oak.run(&["rest", "reset-config", "attic"]).ok();
    assert_eq!(version(&restic), 1);
    oak.run(&["rest", "reset-config", "attic"]).fails_with("only its first");
    oak.run(&["undelete", "--keys"]).ok();
    assert_eq!(version(&restic), 2);
    std::fs::write(photos.join("letter"), "Dear friend. ".repeat(9000)).unwrap();
    restic.run(&["backup", photos.to_str().unwrap()]);

    let gone = oak.wait_whole();
    oak.destroy();
    let new = super::recover_in_place(&world, (&oak, &gone), &friends[0]);
    assert_eq!((version(&restic), restic.snapshots().len()), (json!(2), 2));
    restic.assert_restores(&world, "latest", &photos);
    let exported = world.path("export");
    new.run(&["export", exported.to_str().unwrap(), "--vault", "attic"]).ok();
    Restic::in_folder(&exported, "secret").newest().run(&["check", "--read-data"]);
}

#[test]
fn a_deleted_vault_can_come_back_and_then_frees_its_space_and_its_name() {
    if !installed(NEWEST) {
        return;
    }
    let world = World::new();
    let (mut oak, friends) = world.circle(1);
    let (restic, photos) = (login(&oak, "forgotten"), files::photos(world.path("photos"), 3 * MIB));
    restic.run(&["init"]);
    restic.run(&["backup", photos.to_str().unwrap()]);
    oak.wait_whole();
    oak.run(&["rest", "delete", "attic"]).fails_with("1 snapshot");
    for name in ["", "atic"] {
        oak.run(&["rest", "delete", name, "--yes"]).fails_with("no vault");
    }
    assert_eq!(oak.json(&["rest", "delete", "attic", "--yes"])["logins"], json!(["attic"]));
    assert_eq!(oak.json(&["rest", "list"]), json!({"logins": [], "vaults": []}));
    assert!(oak.run(&["undelete"]).ok().stdout.contains("The vault attic is back"));
    login(&oak, "forgotten").assert_restores(&world, "latest", &photos);

    oak.run(&["rest", "delete", "attic", "--yes"]).ok();
    oak.run(&["empty-trash", "--yes"]).ok();
    oak.run(&["rest", "add", "shed", "--vault", "attic"]).fails_with("was deleted");
    let fresh = login(&oak, "remembered");
    fresh.run(&["init"]);
    fresh.run(&["backup", photos.join("summer").to_str().unwrap()]);
    let gone = oak.wait_whole();
    // The friend still has the old vault's blocks, which must not get into the new one.
    oak.destroy();
    assert!(files::bytes(&friends[0].state.join("storage/blocks")) > 3 * MIB);
    let new = super::recover_in_place(&world, (&oak, &gone), &friends[0]);
    assert_eq!(new.json(&["rest", "list"])["vaults"], json!(["attic-2"]));
    fresh.run(&["check", "--read-data"]);
    new.run(&["empty-trash", "--yes"]).ok();
    friends[0].set("timing.hour", "20ms");
    crate::support::wait_until("the space", || {
        files::bytes(&friends[0].state.join("storage/blocks")) < MIB
    });
}
