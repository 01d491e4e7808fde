//! SQLite's files, of which a consistent copy can be had while a program is writing.

use std::{
    ffi::{OsStr, OsString},
    fs::{self, File},
    io::{Read, Seek},
    path::Path,
    time::{Duration, Instant},
};

use anyhow::{Result, bail, ensure};
use porch_repo::entry::Stat;
use porch_state::{clock, interrupt};
use porch_store::durable;
use rusqlite::{
    Connection, OpenFlags,
    backup::{Backup, StepResult},
};
use tempfile::TempDir;

use super::changes::{CLOCK_GRAIN_SECONDS, SETTLE};
use crate::platform::Folder;

const SIGNATURE: &[u8] = b"SQLite format 3\0";
const PAGE_BYTES_MIN: u64 = 512;
/// What SQLite keeps beside a database, as endings of its name. The first two are logs.
const COMPANIONS: [&str; 3] = ["-wal", "-journal", "-shm"];
/// A log that has been still for this long is read as it lies.
const IN_USE_SECONDS: i64 = 600;
const LOCK_PATIENCE: Duration = Duration::from_secs(2);
/// Without a write-ahead log, a writer waits while the copy is made. Most wait five seconds.
const WRITER_WAITS_MAX: Duration = Duration::from_secs(1);
const PAGES_A_STEP: i32 = 256;
/// A copy this old was left by a backup that was killed.
const ABANDONED: Duration = Duration::from_secs(86_400);
const COPY: &str = "copy";

/// The start of a database, which has its count of changes.
pub type Header = [u8; 100];

/// Whether a file of this size could be one.
pub fn is_in_pages(size: u64) -> bool {
    size > 0 && size.is_multiple_of(PAGE_BYTES_MIN)
}

/// Nothing if it is no database. The file is left at its start.
pub fn header(mut file: &File) -> Option<Header> {
    let mut header = [0; 100];
    let read = file.rewind().and_then(|()| file.read_exact(&mut header));
    file.rewind().and(read).ok()?;
    header.starts_with(SIGNATURE).then_some(header)
}

/// Whether `name` is one of the files that belong to the `database`.
pub fn is_companion(name: &OsStr, database: &OsStr) -> bool {
    COMPANIONS.iter().any(|ending| name == with(database, ending))
}

/// Whether the file `name` has a log beside it, and either was written lately.
pub fn has_live_log(folder: &Folder, name: &OsStr, stat: &Stat) -> bool {
    let since = clock::now().plus(-IN_USE_SECONDS);
    let mut logs =
        COMPANIONS[..2].iter().filter_map(|ending| folder.stat(&with(name, ending), false).ok());
    logs.any(|log| log.size > 0 && log.modified.max(stat.modified) > since)
}

/// Whether a database that has just been written is written again within a moment.
pub fn is_changing(file: &File, stat: &Stat, before: Header) -> bool {
    stat.modified > clock::now().plus(-CLOCK_GRAIN_SECONDS) && {
        std::thread::sleep(SETTLE);
        header(file) != Some(before)
    }
}

/// Opens a database so that nothing in it or beside it is changed.
pub fn open(path: &Path) -> Result<Connection> {
    let db = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    db.busy_timeout(LOCK_PATIENCE)?;
    Ok(db)
}

/// One state of a database, in a file that goes when this is dropped.
pub struct Copy {
    pub file: File,
    _folder: TempDir,
}

/// Has SQLite copy the database at `path` into a folder under `scratch`.
pub fn copy(path: &Path, scratch: &Path) -> Result<Copy> {
    durable::create_folder(scratch)?;
    for entry in fs::read_dir(scratch)?.flatten() {
        let age = entry.metadata().and_then(|it| it.modified()).map(|time| time.elapsed());
        if age.is_ok_and(|age| age.is_ok_and(|age| age > ABANDONED)) {
            fs::remove_dir_all(entry.path())?;
        }
    }
    let folder = tempfile::tempdir_in(scratch)?;
    let mut to = Connection::open(folder.path().join(COPY))?;
    to.execute_batch("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")?;
    let from = open(path)?;
    // One transaction, or each write would make the copy start over.
    from.execute_batch("BEGIN")?;
    from.query_row("PRAGMA schema_version", [], |_| Ok(()))?;
    let mode: String = from.query_row("PRAGMA journal_mode", [], |row| row.get(0))?;
    let (backup, began) = (Backup::new(&from, &mut to)?, Instant::now());
    loop {
        match backup.step(PAGES_A_STEP)? {
            StepResult::Done => break,
            StepResult::More => interrupt::check()?,
            _ => bail!("it is locked"),
        }
        ensure!(
            mode == "wal" || began.elapsed() < WRITER_WAITS_MAX,
            "a copy would hold its writer up"
        );
    }
    drop(backup);
    drop((from, to));
    Ok(Copy { file: File::open(folder.path().join(COPY))?, _folder: folder })
}

fn with(name: &OsStr, ending: &str) -> OsString {
    [name, ending.as_ref()].join(OsStr::new(""))
}
