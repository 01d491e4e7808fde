//! Files that belong together, like a database and its log, and are read at different moments.

use std::ffi::{OsStr, OsString};

use porch_repo::{time::Time, vault::tree::Node};

use crate::platform::Folder;

/// Words in the name of a database's log, and in that of any log.
const JOURNAL_WORDS: [&str; 5] = ["wal", "journal", "redo", "logfile", "ldf"];
const LOG_WORDS: [&str; 3] = ["log", "logs", "aof"];
const DATABASE_WORDS: [&str; 9] =
    ["db", "sqlite", "dat", "data", "mdb", "edb", "mdf", "ldb", "store"];
/// The log folders of PostgreSQL, MySQL and MongoDB, each with a file that lies beside it.
const LOG_FOLDERS: [(&str, &str); 3] =
    [("pg_wal", "PG_VERSION"), ("#innodb_redo", "ibdata1"), ("journal", "WiredTiger")];

struct Read<'n> {
    name: &'n OsString,
    size: u64,
    modified: Time,
    at: Time,
}

/// The files of one folder in the order of their reading. Two no longer fit if the first changed after
/// its turn, and the second between the two turns.
#[derive(Default)]
pub struct Siblings<'n> {
    read: Vec<Read<'n>>,
    /// Those that had lately changed or gone: when, and how many were read before each.
    stirred: Vec<(&'n OsString, Time, usize)>,
}

impl<'n> Siblings<'n> {
    /// Notes a file whose reading ended `at` that time.
    pub fn saved(&mut self, name: &'n OsString, node: &Node, at: Time) {
        self.read.push(Read { name, size: node.size, modified: node.modified(), at });
    }

    /// Notes that the entry which is read now changed or went lately, at that time.
    pub fn stirred(&mut self, name: &'n OsString, time: Time) {
        self.stirred.push((name, time, self.read.len()));
    }

    /// Each file that has changed since its turn, with a later one that it may not fit.
    pub fn misfits(&self, folder: &Folder) -> Vec<[&'n OsString; 2]> {
        let count = self.stirred.last().map_or(0, |(.., count)| *count);
        let misfit = |(place, first): (usize, &Read<'n>)| {
            let now =
                folder.stat(first.name, false).ok().filter(|now| now.modified != first.modified)?;
            let mut later = self
                .stirred
                .iter()
                .filter(|(_, time, count)| *count > place && time.may_be_from(first.at));
            let (second, ..) = later
                .find(|(second, ..)| belong_together(first.name, second, now.size > first.size))?;
            Some([first.name, *second])
        };
        self.read[..count].iter().enumerate().filter_map(misfit).collect()
    }
}

/// Whether two files that changed together may need each other. A log beside anything but its
/// database does not, nor does a `first` that has merely grown.
fn belong_together(first: &OsStr, second: &OsStr, has_first_grown: bool) -> bool {
    let [first, second] = [first, second].map(|name| name.to_string_lossy().to_lowercase());
    let has = |name: &str, words: &[&str]| {
        name.split(|it: char| !it.is_alphabetic()).any(|it| words.contains(&it))
    };
    let is_log_of = |log: &str, other: &str| {
        let stem = other.split('.').next().filter(|stem| !stem.is_empty()).unwrap_or(other);
        has(log, &JOURNAL_WORDS) || log.starts_with(stem) || has(other, &DATABASE_WORDS)
    };
    match [&first, &second].map(|name| has(name, &LOG_WORDS) || has(name, &JOURNAL_WORDS)) {
        [true, true] => false,
        [true, false] => is_log_of(&first, &second),
        [false, true] => is_log_of(&second, &first),
        [false, false] => !has_first_grown,
    }
}

/// If `folder`, which has these `names`, is that of a database server: how its log stands.
pub fn server_log(folder: &Folder, names: &[OsString]) -> Option<Vec<(OsString, u64, Time)>> {
    let has = |name: &str| names.binary_search_by(|it| it.as_os_str().cmp(name.as_ref())).is_ok();
    let (log, _) = LOG_FOLDERS.iter().find(|(log, beside)| has(log) && has(beside))?;
    let log = folder.folder(log.as_ref(), true).ok()?;
    let look =
        |name: OsString| log.stat(&name, false).ok().map(|stat| (name, stat.size, stat.modified));
    let mut files: Vec<_> = log.names().ok()?.into_iter().filter_map(look).collect();
    files.sort();
    Some(files)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_log_belongs_only_to_its_database() {
        let together = |(a, b): (&str, &str)| belong_together(a.as_ref(), b.as_ref(), true);
        let pairs = [
            ("mail.db", "mail.db-wal"),
            ("ib_logfile0", "ibdata1"),
            ("changes.log", "shop.dat"),
            ("shop", "shop.log"),
        ];
        assert!(pairs.into_iter().all(together));
        let apart = [
            ("app.log", "web.log"),
            ("app.log", "notes.txt"),
            ("err.txt", "out.txt"),
            ("a.jpg", "wallpaper.jpg"),
        ];
        assert!(!apart.into_iter().any(together));
        assert!(belong_together("pages".as_ref(), "table".as_ref(), false));
    }
}
