//! A catalogue that is missing, damaged or older than the files beside it.

use std::{fs, path::Path, process::Command};

use crate::support::{
    Home, World,
    files::{self, MIB},
};

const FILE: &str = "catalogue.sqlite";
const LOG: &str = "catalogue.sqlite-wal";
const PAGE: usize = 4096;

/// Changes the catalogue's bytes, both in its file and in its log.
fn rewrite(state: &Path, change: impl Fn(&mut Vec<u8>)) {
    for name in [FILE, LOG] {
        let mut bytes = fs::read(state.join(name)).unwrap();
        change(&mut bytes);
        fs::write(state.join(name), bytes).unwrap();
    }
}

/// Moves all that the log holds into the catalogue's file, and changes that.
fn rewrite_pages(state: &Path, change: impl Fn(&rusqlite::Connection, &mut Vec<u8>)) {
    let db = rusqlite::Connection::open(state.join(FILE)).unwrap();
    db.execute_batch("PRAGMA journal_mode = DELETE").unwrap();
    let mut bytes = fs::read(state.join(FILE)).unwrap();
    change(&db, &mut bytes);
    drop(db);
    fs::write(state.join(FILE), bytes).unwrap();
}

fn root_page<'a>(db: &rusqlite::Connection, bytes: &'a mut [u8], name: &str) -> &'a mut [u8] {
    let sql = "SELECT rootpage FROM sqlite_schema WHERE name = ?";
    let page: usize = db.query_row(sql, [name], |row| row.get(0)).unwrap();
    &mut bytes[(page - 1) * PAGE..][..PAGE]
}

/// Harms the catalogue of a home that has safe backups, one that is not out yet, and a friend's
/// blocks both on its gateway and on a device.
fn survives(harm: fn(&Path)) {
    let world = World::new().with(&[("storage.keep", "2MiB"), ("timing.hour", "1s")]);
    let (mut oak, mut friends) = world.circle(1);
    let (laptop, theirs) = (world.device(&oak, "laptop"), world.device(&friends[0], "theirs"));
    laptop.run(&["lend", "1GiB"]).ok();
    let _agent = laptop.spawn(&["run"]);
    let [photos, letters, drafts, album] = ["photos", "letters", "drafts", "album"]
        .map(|name| files::photos(world.path(name), MIB + MIB / 4));
    let held = [&album, &letters].map(|folder| (theirs.backup_safely(folder), folder));
    oak.wait("the offload", |status| status["held"]["on_devices_bytes"] != 0);
    friends[0].wait_drained();
    let (safe, deleted) = (laptop.backup_safely(&photos), laptop.backup_safely(&letters));
    laptop.run(&["forget", &deleted]).ok();
    oak.wait_whole();
    friends[0].stop();
    let unscattered = laptop.backup(&drafts);

    oak.kill();
    harm(&oak.state);
    oak.daemon = Some(oak.spawn(&["run"]));
    oak.wait("the rebuilding", |status| status["verdict"] == "recovering");
    friends[0].start();
    let status = oak.wait_whole();
    assert_eq!((&status["verdict"], &status["trash"]["snapshots"]), (&"safe".into(), &1.into()));
    assert_eq!(laptop.states(), ["safe", "safe"]);
    laptop.assert_restores(&safe, &photos);
    laptop.assert_restores(&unscattered, &drafts);
    laptop.assert_restores(&laptop.backup_safely(&letters), &letters);
    friends[0].wait_whole();
    held.iter().for_each(|(snapshot, folder)| theirs.assert_restores(snapshot, folder));
}

#[test]
fn a_missing_catalogue_is_rebuilt() {
    survives(|state| fs::remove_file(state.join(FILE)).unwrap());
}

#[test]
fn a_catalogue_of_rubbish_is_rebuilt() {
    survives(|state| rewrite(state, |bytes| bytes.fill(0x55)));
}

/// SQLite takes a damaged log for one that ends there, and silently goes back in time.
#[test]
fn a_catalogue_that_lost_the_end_of_its_log_is_rebuilt() {
    survives(|state| {
        let mut log = fs::read(state.join(LOG)).unwrap();
        // After its header, the log has frames that each carry the header's salt while they count.
        let frames = log[32..].chunks(24 + PAGE).take_while(|frame| frame[8..16] == log[16..24]);
        let middle = 32 + frames.count() / 2 * (24 + PAGE);
        log[middle + 100] ^= 1;
        fs::write(state.join(LOG), log).unwrap();
    });
}

/// No query trips on this: the stripe is simply not found by its id.
#[test]
fn a_catalogue_with_one_flipped_bit_in_an_index_is_rebuilt() {
    survives(|state| {
        rewrite_pages(state, |db, bytes| {
            root_page(db, bytes, "sqlite_autoindex_stripes_1")[PAGE - 6] ^= 1
        });
    });
}

#[test]
fn a_catalogue_with_a_garbled_value_is_rebuilt() {
    survives(|state| {
        let db = rusqlite::Connection::open(state.join(FILE)).unwrap();
        db.execute_batch("UPDATE watches SET watch = x'ff'").unwrap();
    });
}

#[test]
fn a_backup_that_a_rebuilt_catalogue_finds_is_not_called_safe_early() {
    let world = World::new().with(&[("timing.hour", "1s")]);
    let (mut oak, friends) = world.circle(1);
    let laptop = world.device(&oak, "laptop");
    laptop.backup_safely(&files::photos(world.path("letters"), 1000));
    // With no room at any friend, nothing is sealed.
    friends[0].run(&["quota", "oak", "0"]).ok();
    oak.wait("the news", |status| status["homes"][0]["room_bytes"] == 0);
    laptop.backup(&files::photos(world.path("photos"), MIB));
    oak.kill();
    fs::remove_file(oak.state.join(FILE)).unwrap();
    oak.start();
    let status = oak.wait("the rebuilding", |status| status["recovering"] == false);
    assert_eq!(status["verdict"], "on_gateway");
}

#[test]
fn a_gateway_put_back_from_an_old_image_catches_up() {
    let world = World::new().with(&[("timing.hour", "1s")]);
    let (mut oak, mut friends) = world.circle(1);
    let (laptop, image) = (world.device(&oak, "laptop"), world.path("image"));
    let [photos, letters] = ["photos", "letters"].map(|name| files::photos(world.path(name), MIB));
    oak.wait_whole();
    oak.stop();
    assert!(Command::new("cp").arg("-a").args([&oak.state, &image]).status().unwrap().success());
    oak.start();
    let before = laptop.backup_safely(&photos);

    oak.destroy();
    fs::rename(&image, &oak.state).unwrap();
    friends[0].stop();
    oak.start();
    // These stripes must not take the numbers of those that the image has never heard of.
    let after = laptop.backup(&letters);
    friends.iter_mut().for_each(Home::start);
    oak.wait_online(1);
    oak.wait_whole();
    oak.wait_drained();
    laptop.assert_restores(&before, &photos);
    laptop.assert_restores(&after, &letters);
}
