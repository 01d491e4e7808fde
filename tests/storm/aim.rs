//! Work that is too brief for a fault to meet by chance. It is set going, and watched for.

use std::time::{Duration, Instant};

use rusqlite::{Connection, OpenFlags};

use super::{Tally, circle::Circle, work::Work};

/// Work that has not shown itself by then was missed, and is set going again.
const WATCH: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Target {
    /// From the start of `porch prune`, with packs to remove, to its end.
    Prune,
    /// While a stripe's replacement is on its way.
    Recoding,
    /// From the writing of its notes until all their blocks are placed.
    Checkpoint,
}

impl Target {
    pub fn is_under_way(self, circle: &Circle, work: &mut Work) -> bool {
        match self {
            Self::Prune => work.phase() == Some("pruning"),
            Self::Recoding => owner_has(circle, "SELECT 1 FROM stripes WHERE replacing"),
            Self::Checkpoint => owner_has(
                circle,
                "SELECT 1 FROM notes LEFT JOIN stripes ON stripes.id = notes.stripe
                 WHERE substr(subject, 1, 11) = CAST('vcheckpoint' AS BLOB) AND queued = stamp
                 AND safe_unix IS NULL",
            ),
        }
    }

    /// Returns once it is under way. Starting it afresh ends all faults.
    pub fn await_start(self, circle: &mut Circle, work: &mut Work, tally: &mut Tally) {
        work.go_on(tally);
        for _ in 0..10 {
            if self.is_under_way(circle, work) {
                return;
            }
            circle.mend();
            circle.owner().wait("the vault to open", |status| status["recovering"] == false);
            self.start(circle, work, tally);
            let started = Instant::now();
            while started.elapsed() < WATCH && !self.is_under_way(circle, work) {
                std::thread::sleep(Duration::from_millis(5));
            }
        }
        panic!("no {self:?} begins");
    }

    fn start(self, circle: &Circle, work: &mut Work, tally: &mut Tally) {
        match self {
            Self::Prune => {
                work.back_up_once(tally);
                work.forget_older();
                work.go_on(tally);
            }
            Self::Recoding => {
                circle.owner().set("coding.n", "2");
                work.back_up_once(tally);
                circle.wait_converged();
                circle.owner().set("coding.n", "auto");
                circle.owner().run(&["recode"]).ok();
            }
            Self::Checkpoint => circle.members[0].site.host.within(|| circle.owner().churn()),
        }
    }
}

/// It reads the catalogue, since a gateway that is down or frozen gives no status.
fn owner_has(circle: &Circle, sql: &str) -> bool {
    let path = circle.owner().state.join("catalogue.sqlite");
    let db = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY);
    db.and_then(|db| db.prepare(sql)?.exists([])).unwrap_or(false)
}
