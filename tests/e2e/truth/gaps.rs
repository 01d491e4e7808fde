//! Dumps that fail, files that do not hold still, and originals in the cloud.

use std::{
    fs::{File, OpenOptions},
    io::Write,
    os::unix::fs::FileExt,
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use rusqlite::Connection;

use super::Scene;
use crate::{
    agent::laptop::{Expect, MIB, noise},
    support::{World, wait_until},
};

/// Runs `work` while `turn` is called again and again.
fn while_writing<T>(mut turn: impl FnMut() + Send, work: impl FnOnce() -> T) -> T {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Ordering::Relaxed);
        }
    }
    let (has_begun, is_over) = (AtomicBool::new(false), AtomicBool::new(false));
    std::thread::scope(|scope| {
        let _stop = Stop(&is_over);
        scope.spawn(|| {
            while !is_over.load(Ordering::Relaxed) {
                turn();
                has_begun.store(true, Ordering::Relaxed);
            }
        });
        wait_until("the writer", || has_begun.load(Ordering::Relaxed));
        work()
    })
}

#[test]
fn a_dump_that_fails_is_not_safe_and_the_last_good_one_is_restored() {
    let scene = Scene::new();
    let laptop = &scene.laptop;
    let dump = |command: &str| {
        let command = format!("{command} > {}", laptop.path("work/dump.sql").display());
        laptop.json(&["config", "set", "backup.before", &command]);
        laptop.run(&["backup", "--wait"])
    };
    dump("echo rows").exits(0);
    dump("false").exits(3);
    scene.is_unsafe_for("command_failed");
    scene.hears("command_failed", "firing");
    laptop.run(&["restore", "latest", "work", "--to", "back"]);
    assert_eq!(laptop.sh("cat back/work/dump.sql"), "rows\n");
    laptop.json(&["forget", "--keep-last", "1"]);
    assert_eq!(laptop.program.run(&["cat", "latest", "work/dump.sql"]).stdout, "rows\n");
    dump("echo more rows").exits(0);
    scene.is_safe();
    scene.hears("command_failed", "resolved");
}

#[test]
fn a_file_that_never_holds_still_is_a_gap_and_its_sound_state_is_kept() {
    let sound = noise(1, 24 * MIB);
    let scene = Scene::of(World::new(), |laptop| laptop.write("work/disk.img", &sound));
    let (laptop, mut turn) = (&scene.laptop, 0_u64);
    let file = File::options().write(true).open(laptop.path("work/disk.img")).unwrap();
    let rewrite = || {
        turn += 1;
        (0..24).for_each(|at| file.write_all_at(&turn.to_le_bytes(), at * MIB as u64).unwrap());
    };
    while_writing(rewrite, || laptop.run(&["backup", "--wait"])).exits(3).says("disk.img");
    let found = scene.is_unsafe_for("torn_files");
    laptop.json(&["forget", "--keep-last", "1"]);
    laptop.run(&["restore", "latest", "work", "--to", "back"]);
    assert!(std::fs::read(laptop.path("back/work/disk.img")).unwrap() == sound);
    scene.follow(&found, 0);
    scene.is_safe();
}

#[test]
fn a_log_that_only_grows_is_no_finding() {
    let scene = Scene::of(World::new(), |laptop| laptop.write("work/app.log", noise(1, 8 * MIB)));
    let path = scene.laptop.path("work/app.log");
    let mut log = OpenOptions::new().append(true).open(&path).unwrap();
    let append = || {
        log.write_all(b"a line\n").unwrap();
        std::thread::sleep(Duration::from_micros(200));
    };
    while_writing(append, || scene.laptop.run(&["backup", "--wait"])).exits(0);
    scene.is_safe();
    scene.laptop.json(&["restore", "latest", "work", "--to", "back"]);
    let back = std::fs::read(scene.laptop.path("back/work/app.log")).unwrap();
    assert!(back.len() > 8 * MIB && std::fs::read(path).unwrap().starts_with(&back));
}

#[test]
fn a_busy_sqlite_file_is_saved_in_one_state_and_its_writer_goes_on() {
    let scene = Scene::new();
    for mode in ["wal", "delete"] {
        let db = Connection::open(scene.laptop.path(format!("work/{mode}.db"))).unwrap();
        db.execute_batch(&format!(
            "PRAGMA journal_mode = {mode}; PRAGMA synchronous = OFF;
            CREATE TABLE accounts(id INTEGER PRIMARY KEY, cents, filler);
            WITH RECURSIVE n(id) AS (SELECT 1 UNION SELECT id + 1 FROM n WHERE id < 2000)
            INSERT INTO accounts SELECT id, 0, randomblob(2000) FROM n"
        ))
        .unwrap();
        let mut turn = 0;
        let transfer = move || {
            turn += 1;
            let (from, to) = (1 + turn % 1000, 2000 - turn % 997);
            db.execute_batch(&format!(
                "BEGIN; UPDATE accounts SET cents = cents - 1 WHERE id = {from};
                UPDATE accounts SET cents = cents + 1 WHERE id = {to}; COMMIT"
            ))
            .unwrap();
            // SQLite lets no reader past a writer that never rests.
            std::thread::sleep(Duration::from_millis(2));
        };
        while_writing(transfer, || scene.laptop.run(&["backup", "--wait"])).exits(0);
        scene.is_safe();
        scene.laptop.json(&["restore", "latest", "work", "--to", mode]);
        let back = Connection::open(scene.laptop.path(format!("{mode}/work/{mode}.db"))).unwrap();
        let ask = |query: &str| back.query_row(query, [], |row| row.get::<_, String>(0)).unwrap();
        assert_eq!(ask("PRAGMA integrity_check"), "ok");
        assert_eq!(ask("SELECT sum(cents) || ' ' || (max(cents) > 0) FROM accounts"), "0 1");
    }
}

#[test]
fn originals_that_photos_moved_to_the_cloud_are_a_finding_until_that_is_accepted() {
    let scene = Scene::new();
    let (laptop, library) = (&scene.laptop, "work/Photos Library.photoslibrary");
    laptop.write(format!("{library}/originals/A/here.heic"), "a photo");
    laptop.write(format!("{library}/database/Photos.sqlite"), "");
    let db = Connection::open(laptop.path(format!("{library}/database/Photos.sqlite"))).unwrap();
    db.execute_batch(
        "CREATE TABLE ZASSET(ZDIRECTORY, ZFILENAME, ZTRASHEDSTATE);
        INSERT INTO ZASSET VALUES ('A', 'here.heic', 0), ('A', 'far.heic', 0), ('B', 'far.mov', 0), ('C', 'bin.heic', 1)",
    )
    .unwrap();
    drop(db);
    assert_eq!(laptop.run(&["backup", "--wait"]).exits(3).json()["only_in_cloud"], 2);
    let found = scene.is_unsafe_for("only_in_cloud");
    scene.follow(&found, 0);
    scene.is_safe();
    assert_eq!(laptop.json(&["backup", "--wait"])["only_in_cloud"], 2);
    scene.is_safe();
}
