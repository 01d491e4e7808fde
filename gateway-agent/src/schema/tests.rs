//! Migrations, from the catalogues that released versions stored.

use std::path::{Path, PathBuf};

use porch_host::catalogue::{connect, sql::Sql};
use rusqlite::Connection;

use super::MIGRATIONS;

/// A copy of the catalogue that a version stored.
fn stored(version: usize, folder: &Path) -> PathBuf {
    let fixture = format!("../tests/fixtures/v{version}/circle/oak/catalogue.sqlite");
    let path = folder.join("catalogue.sqlite");
    std::fs::copy(Path::new(env!("CARGO_MANIFEST_DIR")).join(fixture), &path).unwrap();
    path
}

fn schema(db: &Connection) -> Vec<String> {
    db.column("SELECT sql FROM sqlite_schema WHERE sql IS NOT NULL ORDER BY name", []).unwrap()
}

/// This fails when a released step is edited, in place of adding one.
#[test]
fn a_stored_catalogue_migrates_to_the_schema_of_a_new_one() {
    for version in [1, 2, 3] {
        let folder = tempfile::tempdir().unwrap();
        let migrated = connect(&stored(version, folder.path()), MIGRATIONS).unwrap();
        assert_eq!(schema(&migrated), schema(&connect(":memory:".as_ref(), MIGRATIONS).unwrap()));
    }
}

#[test]
fn migrations_run_once_and_all_or_not_at_all() {
    let folder = tempfile::tempdir().unwrap();
    let path = stored(1, folder.path());
    let db = connect(&path, MIGRATIONS).unwrap();
    let version = |db: &Connection| db.number("PRAGMA user_version", []).unwrap() as usize;
    let bytes = |db: &Connection| db.number("SELECT sum(len) FROM objects", []).unwrap();
    let (current, before, schema_before) = (version(&db), bytes(&db), schema(&db));
    assert!(before > 0);
    let later =
        [&["ALTER TABLE objects ADD later INTEGER"][..], &["UPDATE objects SET len = 2 * len"]];

    let broken = [MIGRATIONS, &later, &[&["SELECT nothing FROM nowhere"]]].concat();
    assert!(connect(&path, &broken).is_err());
    assert_eq!((version(&db), bytes(&db), schema(&db)), (current, before, schema_before));

    for _ in 0..2 {
        connect(&path, &[MIGRATIONS, &later].concat()).unwrap();
        assert_eq!((version(&db), bytes(&db)), (current + 2, 2 * before));
    }
}
