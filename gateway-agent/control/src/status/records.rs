//! The parts of `status` that the roles keep or count. Their JSON and CBOR are released formats.

use serde::{Deserialize, Serialize};

/// This home's stripes, counted by state. The last three do not overlap.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct StripeCounts {
    /// Objects and notes that are not yet sealed count as the stripes they will make.
    pub total: u64,
    /// On the gateway, on their first way out.
    pub unscattered: u64,
    /// Readable, with blocks missing.
    pub degraded: u64,
    /// Needed, and with too few blocks known.
    pub lost: u64,
    /// Of those, the ones that homes or devices which are only silent may make whole.
    pub out_of_reach: u64,
    /// Bytes of objects in all stripes, and of those on their first way out.
    pub bytes: u64,
    pub unscattered_bytes: u64,
    /// Stripes that are queued for repair.
    pub repairing: u64,
    /// New stripes that will take over from older ones. They are in none of the other counts.
    pub recoding: u64,
    /// Stripes that are queued to be re-coded, because their code does not fit the circle.
    pub misfits: u64,
}

/// What is in the trash.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct Trash {
    pub objects: u64,
    pub snapshots: u64,
    pub bytes: u64,
    /// Of those bytes, the ones that stay until what replaces them is safe.
    pub awaiting_bytes: u64,
    /// What a former gateway purged and friends still hold. It is in none of the other counts.
    pub purged_snapshots: u64,
    pub purged_bytes: u64,
}

impl Trash {
    /// Bytes that emptying the trash would purge.
    pub fn purgeable_bytes(&self) -> u64 {
        self.bytes - self.awaiting_bytes + self.purged_bytes
    }
}

/// Repairs for one reason, made one way.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Repair {
    pub reason: String,
    /// `local_copy`, `central`, `joint` or `handover`.
    pub way: String,
    /// Unix seconds.
    pub started: u64,
    pub latest: u64,
    pub blocks: u64,
    pub bytes_repaired: u64,
    pub bytes_moved: u64,
}

/// The odds, as `status` gives them.
#[derive(Debug, Clone, Serialize)]
pub struct Estimate {
    pub enough_history: bool,
    pub observed_hours: u32,
    pub needed_hours: u32,
    /// Of the stripes at friends' homes. `None` with too little history, or with no such stripe.
    pub yearly_loss: Option<f64>,
    /// That enough holders are online at a random moment. `None` in the same cases.
    pub restore_chance: Option<f64>,
    /// All this in words for people.
    pub summary: String,
}

/// The outcome of an audit.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Audit {
    /// Unix seconds.
    pub time: u64,
    pub passed: bool,
}

/// Our blocks that a friend's gateway cannot give for now.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Silence {
    pub cause: SilenceCause,
    pub bytes: u64,
    /// Policy hours for which the first of them has been silent.
    pub hours: u64,
    /// Some of them no longer count.
    pub timed_out: bool,
    /// The cause in words for people.
    pub why: String,
}

/// Why blocks are silent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SilenceCause {
    /// The device that has them is away.
    Device,
    /// The gateway says that it cannot reach its disk.
    Storage,
    /// It does not answer an audit.
    Audit,
}

/// Something that a person should look at.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Alert {
    /// Its kind, for programs.
    pub alert: String,
    /// The device or home that it is about; may be empty.
    pub subject: String,
    pub title: String,
    pub message: String,
    /// Unix seconds.
    pub since: u64,
}

/// How a drill ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Passed,
    /// Too few holders could be reached, which proves nothing either way.
    Postponed,
    Failed,
}

/// The last drill.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Drill {
    pub outcome: Outcome,
    /// Unix seconds.
    pub time: u64,
    pub last_passed: Option<u64>,
    /// A drill failed, and none has passed since.
    pub failing: bool,
    /// What happened, in words for people.
    pub summary: String,
    /// The row of its stripe in the catalogue.
    pub stripe: i64,
}

impl Outcome {
    /// In a word.
    pub fn word(self) -> &'static str {
        match self {
            Self::Passed => "passed",
            Self::Postponed => "postponed",
            Self::Failed => "failed",
        }
    }
}
