//! Migrations, from the catalogues that released versions stored.

use std::path::{Path, PathBuf};

use rusqlite::Connection;

use super::sql::Sql;

/// A copy of the catalogue that version 1 stored.
fn stored_in_version_1(folder: &Path) -> PathBuf {
    let fixture = "../../tests/fixtures/v1/circle/oak/catalogue.sqlite";
    let path = folder.join("catalogue.sqlite");
    std::fs::copy(Path::new(env!("CARGO_MANIFEST_DIR")).join(fixture), &path).unwrap();
    path
}

fn schema(db: &Connection) -> Vec<String> {
    db.column("SELECT sql FROM sqlite_schema WHERE sql IS NOT NULL ORDER BY name", []).unwrap()
}

/// This fails when the first step is edited, in place of adding one.
#[test]
fn a_stored_catalogue_migrates_to_the_schema_of_a_new_one() {
    let folder = tempfile::tempdir().unwrap();
    let migrated = super::connect(&stored_in_version_1(folder.path())).unwrap();
    assert_eq!(schema(&migrated), schema(&super::connect(":memory:".as_ref()).unwrap()));
}

#[test]
fn migrations_run_once_and_all_or_not_at_all() {
    let folder = tempfile::tempdir().unwrap();
    let mut db = super::connect(&stored_in_version_1(folder.path())).unwrap();
    let version = |db: &Connection| db.number("PRAGMA user_version", []).unwrap() as usize;
    let bytes = |db: &Connection| db.number("SELECT sum(len) FROM objects", []).unwrap();
    let (current, before, schema_before) = (version(&db), bytes(&db), schema(&db));
    assert!(before > 0);
    let later = ["ALTER TABLE objects ADD later INTEGER", "UPDATE objects SET len = 2 * len"];

    let broken = [super::MIGRATIONS, &later, &["SELECT nothing FROM nowhere"]].concat();
    assert!(super::migrate(&mut db, current, &broken).is_err());
    assert_eq!((version(&db), bytes(&db), schema(&db)), (current, before, schema_before));

    for _ in 0..2 {
        let from = version(&db);
        super::migrate(&mut db, from, &[super::MIGRATIONS, &later].concat()).unwrap();
        assert_eq!((version(&db), bytes(&db)), (current + 2, 2 * before));
    }
}
