//! Apple's Photos, which moves originals to iCloud and leaves no placeholder for them.

use std::{
    collections::BTreeMap,
    ffi::OsString,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use rusqlite::{Connection, OpenFlags};

use super::sqlite;
use crate::platform;

const ENDING: &str = "photoslibrary";
const DATABASE: &str = "database/Photos.sqlite";
/// The list of photos since macOS 11, and in 10.15.
const TABLES: [&str; 2] = ["ZASSET", "ZGENERICASSET"];

/// Whether the folder at `path` is a library.
pub fn is_library(path: &Path) -> bool {
    path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case(ENDING))
}

/// The originals that the library at `path` lists and does not hold, by their folders and in order.
pub fn absent_originals(path: &Path) -> Result<BTreeMap<PathBuf, Vec<OsString>>> {
    let (local, mut absent) = (platform::local_path(path), BTreeMap::<_, Vec<_>>::new());
    let database = local.join(DATABASE);
    if !database.exists() {
        return Ok(absent);
    }
    let db = match local.join(format!("{DATABASE}-wal")).exists() {
        true => sqlite::open(&database)?,
        // Opened in the usual way, it would get a log.
        false => {
            let escaped = database
                .to_string_lossy()
                .replace('%', "%25")
                .replace('?', "%3f")
                .replace('#', "%23");
            let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
            Connection::open_with_flags(format!("file:{escaped}?immutable=1"), flags)?
        }
    };
    let has = |table: &str, column: &str| db.column_exists(None, table, column).unwrap_or(false);
    let table = TABLES
        .into_iter()
        .find(|table| has(table, "ZFILENAME"))
        .context("it has no list of photos")?;
    let is_kept = if has(table, "ZTRASHEDSTATE") { "ZTRASHEDSTATE IS NOT 1" } else { "1" };
    // Photos that it only refers to, and those of shared albums, have longer paths.
    let mut query = db.prepare(&format!(
        "SELECT DISTINCT ZDIRECTORY, ZFILENAME FROM {table} WHERE ZDIRECTORY GLOB '[0-9A-Fa-f]' AND ZFILENAME NOTNULL AND {is_kept}"
    ))?;
    let listed = query
        .query_map([], |row| <(String, String)>::try_from(row))?
        .collect::<Result<Vec<_>, _>>()?;
    for (folder, name) in
        listed.into_iter().filter(|(_, name)| platform::is_plain_name(name.as_ref()))
    {
        if !local.join("originals").join(&folder).join(&name).exists() {
            absent.entry(path.join("originals").join(folder)).or_default().push(name.into());
        }
    }
    absent.values_mut().for_each(|names| names.sort_unstable());
    Ok(absent)
}
