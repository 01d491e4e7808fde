//! The latest runs of the home's devices, of restic and of the gateway's drills.

use anyhow::Result;
use porch_answer::history::{self, Entry};
use porch_core::{limits, vaults::is_restics};
use porch_host::catalogue::facts;
use porch_wire::facts::Run;

use crate::{state::Owner, tables::objects};

const FACT: &str = "history";

/// Records a run that has just ended.
pub(crate) fn add(owner: &Owner, by: String, run: Run, why: String) -> Result<()> {
    owner.host.write_unsynced(|db| {
        let mut all = facts::get(db, FACT)?.unwrap_or_default();
        history::add(&mut all, Entry { run: Run { time: owner.host.unix(), ..run }, by, why });
        facts::set(db, FACT, &all)
    })
}

/// The latest first. restic tells of no run, so its snapshots stand for them.
pub fn all(owner: &Owner) -> Result<Vec<Entry>> {
    owner.host.read(|db| {
        let mut all: Vec<Entry> = facts::get(db, FACT)?.unwrap_or_default();
        for snapshot in objects::snapshots(db)?.into_iter().filter(|it| is_restics(&it.vault)) {
            let run = Run { time: snapshot.stored, ..Run::default() };
            let at = all.iter().position(|it| it.run.time <= run.time).unwrap_or(all.len());
            all.insert(
                at,
                Entry {
                    run,
                    by: snapshot.vault,
                    why: "by restic, which does not say what changed".into(),
                },
            );
            all.truncate(limits::RUNS_MAX);
        }
        Ok(all)
    })
}
