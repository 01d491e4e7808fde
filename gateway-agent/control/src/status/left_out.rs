//! How much a device says that its backups leave out.

use porch_wire::facts::Report;
use serde::Serialize;

/// Over all its folders. The gateway learns no names.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct LeftOut {
    /// Those that are skipped whole.
    pub folders: u64,
    /// Files and folders inside the others that cannot be read.
    pub items: u64,
}

impl LeftOut {
    /// Sums up a report.
    pub fn of(report: &Report) -> Self {
        let flaws = || report.folders.iter().map(|folder| folder.flaws);
        Self {
            folders: flaws().filter(|it| it.is_skipped).count() as u64,
            items: flaws().map(|it| it.unreadable).fold(0, u64::saturating_add),
        }
    }
}
