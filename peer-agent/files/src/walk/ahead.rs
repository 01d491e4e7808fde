//! Having the disk fetch the next small files while the walk reads one. A first backup finds them in no
//! cache, and would otherwise wait for each in turn.

use std::{
    ffi::OsString,
    sync::mpsc::{self, SyncSender},
    thread,
};

use porch_repo::entry::NodeKind;

use super::sqlite;
use crate::platform::Folder;

/// Names are handed over in batches of this many, and two batches are under way.
pub const BATCH: usize = 64;
/// The system reads ahead within a larger file by itself.
const FILE_BYTES_MAX: u64 = 256 << 10;

/// The thread that does it, from the first batch on. Nobody waits for it.
#[derive(Default)]
pub struct ReadAhead(Option<SyncSender<(Folder, Vec<OsString>)>>);

impl ReadAhead {
    /// Asks for these entries of `folder`, unless the thread is behind.
    pub fn ask(&mut self, folder: &Folder, names: Vec<OsString>) {
        let Some(folder) = (names.len() > 1).then(|| folder.for_reading_ahead()).flatten() else {
            return;
        };
        let batches = self.0.get_or_insert_with(|| {
            let (batches, asked) = mpsc::sync_channel(2);
            let _ = thread::Builder::new().spawn(|| asked.into_iter().for_each(fetch));
            batches
        });
        let _ = batches.try_send((folder, names));
    }
}

fn fetch((folder, names): (Folder, Vec<OsString>)) {
    let Ok(own) = folder.own_stat() else { return };
    for name in names {
        // Closing a database would end the lock with which this process may be copying it.
        let is_small = folder.glance(&name).is_ok_and(|it| {
            (it.kind, it.identity.0) == (NodeKind::File, own.identity.0)
                && (1..=FILE_BYTES_MAX).contains(&it.size)
                && !sqlite::is_in_pages(it.size)
        });
        if is_small {
            folder.read_ahead(&name);
        }
    }
}
