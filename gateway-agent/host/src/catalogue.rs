//! The gateway's memory, in one SQLite file. Each role has its own tables and the queries on them.
//!
//! Everything here can be rebuilt from the storage folder and from friends.

pub mod codes;
pub mod facts;
pub mod sql;

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use parking_lot::Mutex;
use porch_core::limits::{KIB, MIB};
use rusqlite::{Connection, ErrorCode, OpenFlags, TransactionBehavior, config::DbConfig};

use crate::{
    disk::{self, blocking},
    reserve::Reserve,
};

/// Step `i` takes a catalogue from format version `i` to `i + 1`, with a script from each crate
/// whose tables change.
pub type Migrations<'a> = &'a [&'a [&'a str]];

/// The tables that all roles share.
pub const VERSION_1: &str = include_str!("catalogue/version1.sql");
/// What version 3 adds to them.
pub const VERSION_3: &str = include_str!("catalogue/version3.sql");

/// The system's temporary folder may be missing or read-only, as in a container.
const NO_TEMPORARY_FILES: &str = "PRAGMA temp_store = MEMORY";

/// Space set aside for changes on a full disk: a log of the usual length, and as much again.
const RESERVE_BYTES: u64 = 8 * MIB;
/// Of that, a change is given this much at a time, since whatever filled the disk may go on.
const CHANGE_BYTES: u64 = 256 * KIB;

/// The open catalogue. Calls block, so they step out of the async runtime.
pub(crate) struct Catalogue {
    db: Mutex<Connection>,
    path: PathBuf,
    migrations: Migrations<'static>,
}

/// Damage that SQLite itself does not report as an error.
#[derive(Debug, thiserror::Error)]
#[error("the catalogue is damaged: {0}")]
pub struct Damage(pub String);

impl Catalogue {
    /// Opens or creates the catalogue. A damaged one is set aside, and an empty one takes its place.
    pub(crate) fn open(path: &Path, migrations: Migrations<'static>) -> Result<Self> {
        reserve(path).yield_for(CHANGE_BYTES);
        let opened = match connect(path, migrations) {
            Err(error) if is_damage(&error) => {
                tracing::error!("the catalogue is damaged ({error:#}); setting it aside");
                set_aside(path)?;
                connect(path, migrations)
            }
            opened => opened,
        };
        let db = opened.with_context(|| format!("cannot open {}", path.display()))?;
        Ok(Self { db: Mutex::new(db), path: path.to_owned(), migrations })
    }

    /// Reads every page, and compares each index with its table. It uses a connection of its own,
    /// so that other work goes on.
    pub(crate) fn check(&self) -> Result<()> {
        let db = blocking(|| connect_read_only(&self.path, self.migrations))?;
        let finding: String =
            blocking(|| db.query_row("PRAGMA integrity_check(1)", [], |row| row.get(0)))?;
        if finding == "ok" { Ok(()) } else { bail!(Damage(finding)) }
    }

    /// Sets space aside, so that changes can be made after something else has filled the disk.
    pub(crate) fn set_space_aside(&self) {
        reserve(&self.path).grow(RESERVE_BYTES, RESERVE_BYTES);
    }

    /// Runs queries that change nothing. Most take microseconds, far less than stepping out of the
    /// runtime does, so that is left to callers that scan a table.
    pub(crate) fn read<T>(&self, query: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        match self.db.try_lock() {
            Some(db) => query(&db),
            None => blocking(|| query(&self.db.lock())),
        }
    }

    /// Makes a change that is on the disk when this returns.
    pub(crate) fn write<T>(&self, change: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        self.transact("FULL", change)
    }

    /// Makes a change that a power cut may undo, as a whole. The next `write` syncs it too.
    pub(crate) fn write_unsynced<T>(
        &self,
        change: impl FnOnce(&Connection) -> Result<T>,
    ) -> Result<T> {
        self.transact("NORMAL", change)
    }

    fn transact<T>(&self, sync: &str, change: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        let outcome = blocking(|| {
            let mut db = self.db.lock();
            db.pragma_update(None, "synchronous", sync)?;
            let transaction = db.transaction_with_behavior(TransactionBehavior::Immediate)?;
            let before = transaction.total_changes();
            let outcome = change(&transaction)?;
            if transaction.total_changes() != before {
                reserve(&self.path).yield_for(CHANGE_BYTES);
            }
            transaction.commit()?;
            Ok(outcome)
        });
        if outcome.as_ref().is_err_and(disk::is_full) {
            // A large change then fits when it is tried again.
            reserve(&self.path).yield_for(RESERVE_BYTES);
        }
        outcome
    }
}

fn reserve(catalogue: &Path) -> Reserve {
    Reserve::new(catalogue.parent().unwrap_or(catalogue), "catalogue")
}

/// Whether `error` says that the catalogue's file is no longer a sound database.
pub fn is_damage(error: &anyhow::Error) -> bool {
    let code = error.downcast_ref::<rusqlite::Error>().and_then(rusqlite::Error::sqlite_error_code);
    error.is::<Damage>()
        || matches!(code, Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase))
}

/// Decodes a value that was stored in the catalogue.
pub fn decode<T: serde::de::DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    Ok(porch_core::cbor::decode(bytes).map_err(|error| Damage(error.to_string()))?)
}

/// Renames the catalogue, so that the next start rebuilds it. It takes the place of the last one
/// that was set aside, so that a failing disk is not filled with them.
pub fn set_aside(path: &Path) -> Result<()> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    // The log goes last: a catalogue without it would pass for a sound one.
    for suffix in ["", "-shm", "-wal"] {
        let file = path.with_file_name(format!("{name}{suffix}"));
        if file.exists() {
            fs::rename(&file, path.with_file_name(format!("damaged-{name}{suffix}")))?;
        }
    }
    Ok(())
}

/// Opens a catalogue's file for reading, beside a daemon or without one. An older one is migrated.
pub fn connect_read_only(path: &Path, migrations: Migrations) -> Result<Connection> {
    let db = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    if version(&db, migrations)? < migrations.len() {
        return connect(path, migrations);
    }
    db.execute_batch(NO_TEMPORARY_FILES)?;
    Ok(db)
}

/// Opens a catalogue's file, and takes it through all the steps that it lacks, or through none.
pub fn connect(path: &Path, migrations: Migrations) -> Result<Connection> {
    let mut db = Connection::open(path)?;
    // Read before any pragma, so that a newer catalogue stays untouched.
    let version = version(&db, migrations)?;
    db.execute_batch("PRAGMA journal_mode = WAL; PRAGMA foreign_keys = ON;")?;
    // On macOS a plain sync stops at the disk's own cache.
    db.execute_batch("PRAGMA fullfsync = ON")?;
    db.execute_batch(NO_TEMPORARY_FILES)?;
    // Or SQLite plans a statement anew whenever its LIMIT is bound.
    db.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
    db.set_prepared_statement_cache_capacity(192);
    let transaction = db.transaction()?;
    for (step, scripts) in migrations.iter().enumerate().skip(version) {
        scripts.iter().try_for_each(|script| transaction.execute_batch(script))?;
        transaction.pragma_update(None, "user_version", step + 1)?;
    }
    transaction.commit()?;
    Ok(db)
}

fn version(db: &Connection, migrations: Migrations) -> Result<usize> {
    let version: usize = db.pragma_query_value(None, "user_version", |row| row.get(0))?;
    if version > migrations.len() {
        bail!("the catalogue has format version {version}, made by a newer Porch; upgrade Porch");
    }
    Ok(version)
}
