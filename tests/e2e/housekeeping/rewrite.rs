//! Taking files out of all history.

use std::{collections::BTreeSet, fs};

use porch_core::phrase::Phrase;
use porch_store::blocks::BlockStore;
use serde_json::{Value, json};

use super::{mib, word};
use crate::support::{
    Device, Home, World,
    files::{self, MIB},
    has_finding,
    restic::{Restic, installed},
    wait_until,
};

fn found(device: &Device, pattern: &str) -> usize {
    device.json(&["find", pattern]).as_array().unwrap().len()
}

/// The objects of which `holder` has a block, as the owner's phrase shows them.
fn objects_at(holder: &Home, owner: &Home) -> BTreeSet<porch_core::ids::ObjectId> {
    let (store, key) = (
        BlockStore::at(&holder.state.join("storage/blocks")),
        Phrase::parse(&owner.phrase).unwrap().stripe_key(),
    );
    let mut objects = BTreeSet::new();
    let look = |id, _| {
        // It may be dropped meanwhile.
        let pieces =
            store.read(id).into_iter().flat_map(|it| it.manifest.contents(&key).unwrap().pieces);
        objects.extend(pieces.map(|piece| piece.object));
        Ok(())
    };
    let _ = store.for_each(look);
    objects
}

#[test]
fn a_secret_leaves_every_snapshot_of_every_device_and_in_the_end_the_friends_homes() {
    let world = World::new();
    let (oak, friends) = world.circle(1);
    let (laptop, desk) = (world.device(&oak, "laptop"), world.device(&oak, "desk"));
    let (photos, work) = (world.path("photos"), files::photos(world.path("work"), 1000));
    // The secret is in the small last pack of a stripe, which no rule of thrift would make anew.
    files::noise(&photos.join("a.raw"), 12 * MIB);
    files::noise(&photos.join("z/keys.txt"), 500);
    files::noise(&work.join("summer/keys.txt"), 600);
    laptop.json(&["backup", "--save", "--wait", "--pin", "--tag", "first", word(&photos)]);
    desk.json(&["backup", "--save", "--wait", word(&work)]);
    files::noise(&photos.join("z/keys.txt"), 700);
    laptop.backup_safely(&photos);
    let (before, held) = (laptop.snapshots(), objects_at(&friends[0], &oak));

    laptop.run(&["rewrite", "--exclude", "key.txt"]).fails_with("anything that matches");
    let foreseen = laptop.json(&["rewrite", "--exclude", "keys.txt", "--dry-run"]);
    assert_eq!(foreseen["paths"][0], json!({"path": photos.join("z/keys.txt"), "bytes": 700}));
    assert_eq!(
        (foreseen["snapshots"].as_array().unwrap().len(), &foreseen["still_here"]),
        (3, &json!([photos.join("z/keys.txt")]))
    );
    assert_eq!((laptop.snapshots(), found(&laptop, "keys.txt")), (before.clone(), 3));

    let done = laptop.json(&["rewrite", "--exclude", "keys.txt", "--save"]);
    assert!(done["erased_by"].is_string() && done["still_here"] == json!([]), "{done:#}");
    let after = desk.snapshots();
    assert_eq!((found(&desk, "keys.txt"), after.len()), (0, 3));
    let same = |it: &Value| {
        json!([it["time"], it["host"], it["device"], it["paths"], it["tags"], it["pinned"]])
    };
    for (old, new) in before.iter().zip(&after) {
        assert_eq!(
            (same(old), old["files"].as_u64().unwrap() - 1),
            (same(new), new["files"].as_u64().unwrap())
        );
    }
    laptop.json(&["backup", "--wait"]);
    assert_eq!(found(&laptop, "keys.txt"), 0);

    // The other device has said nothing since, and its folder is as safe as it was.
    oak.wait("the warning", |status| has_finding(status, "snapshots_forgotten"));
    oak.json(&["accept", "forgetting", "laptop"]);
    let status = oak.wait("all to be safe", |status| status["verdict"] == "safe");
    assert_eq!(status["backed_up"].as_array().unwrap().len(), 2);

    let export = world.path("export");
    oak.json(&["export", word(&export)]);
    let is_live = |it: &porch_core::ids::ObjectId| {
        files::longest_first(&export).iter().any(|file| file.ends_with(it.name.to_string()))
    };
    let gone: BTreeSet<_> = held
        .into_iter()
        .filter(|it| it.kind == porch_core::ids::Kind::Pack && !is_live(it))
        .collect();
    assert!(
        gone.len() > 3 && laptop.run(&["du"]).ok().stdout.contains("will have dropped the last")
    );
    oak.json(&["empty-trash", "--yes"]);
    oak.set("repair.timeout", "900d");
    [&oak, &friends[0]].iter().for_each(|home| home.set("timing.hour", "20ms"));
    wait_until("the friend to drop it all", || objects_at(&friends[0], &oak).is_disjoint(&gone));
    wait_until("the erasure to be over", || laptop.json(&["du"])["erased_by"].is_null());
    [&oak, &friends[0]].iter().for_each(|home| home.set("timing.hour", "1h"));

    fs::remove_file(work.join("summer/keys.txt")).unwrap();
    desk.assert_restores("latest", &work);
    laptop.run(&["check", "--read-data"]).ok();
    if installed("restic") {
        Restic::in_folder(&export, &oak.phrase).run(&["check", "--read-data"]);
    }
}

#[test]
fn old_snapshots_stay_until_the_new_ones_are_out_and_the_trash_undoes_it() {
    let world = World::new();
    let (oak, mut friends) = world.circle(1);
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    let other = files::photos(world.path("other"), 1000);
    fs::copy(photos.join("film.raw"), photos.join("twin.raw")).unwrap();
    let old = laptop.json(&["backup", "--wait", word(&photos), word(&other)])["snapshot"].clone();
    laptop.backup_safely(&other);
    friends[0].stop();
    let (film, whole) = (photos.join("film.raw"), format!("{}/", word(&other)));
    let rewrite = ["rewrite", "--exclude", word(&film), "--exclude", &whole];
    let waiting = laptop.spawn(&rewrite);
    wait_until("the new snapshot", || laptop.snapshots().len() == 3);
    wait_until("the wait", || waiting.log().contains("aiting"));
    drop(waiting);
    assert_eq!(laptop.states().iter().filter(|it| *it == "on_gateway").count(), 1);

    friends[0].start();
    let done = laptop.json(&rewrite);
    let left = laptop.snapshots();
    assert_eq!(
        (left.len(), &left[0]["paths"], mib(&done["shared_bytes"])),
        (1, &json!([photos]), 1)
    );
    assert_eq!([found(&laptop, "film.raw"), found(&laptop, "twin.raw")], [0, 1]);

    oak.json(&["undelete", "--by", "laptop"]);
    laptop.assert_restores(old.as_str().unwrap(), &photos);
    laptop.assert_restores(old.as_str().unwrap(), &other);
}

#[test]
fn a_film_that_friends_have_no_room_for_is_taken_out_and_the_rest_becomes_safe() {
    let world = World::new();
    let (mut oak, friends) = world.circle(1);
    friends[0].json(&["quota", "oak", "8MiB"]);
    let (laptop, photos) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 25 * MIB));
    laptop.backup(&photos);
    fs::remove_file(photos.join("film.raw")).unwrap();
    let done = laptop.json(&["rewrite", "--exclude", "*.raw"]);
    assert_eq!(mib(&done["frees"]["bytes"]), 25);
    wait_until("the rest to be safe", || laptop.states() == ["safe"]);

    oak.destroy();
    let new = world.recover("new", &oak.phrase, &friends[0]);
    world.device(&new, "desk").assert_restores("latest", &photos);
}
