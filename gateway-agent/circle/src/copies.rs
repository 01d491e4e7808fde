//! What is known of other copies of this gateway's state folder.

use anyhow::Result;
use parking_lot::Mutex;
use porch_host::{catalogue::facts, clock::Now};
use rusqlite::Connection;
use serde::{Deserialize, Serialize};

const LAST_SIGN: &str = "last sign of a copy";
/// Two copies that run show themselves hourly, so after this long without a sign there is only one.
const REMEMBER_HOURS: u64 = 48;

/// Signs that another gateway with this one's key has run.
pub struct Copies {
    last_sign: Mutex<Option<Sign>>,
    record: Mutex<Record>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Sign {
    hour: u64,
    unix: u64,
}

/// Who signed this home's record last. Each run signs it, which is how two copies find each other.
#[derive(Clone, Copy)]
enum Record {
    /// Not yet compared with a friend's.
    Unseen,
    /// It is to be signed from this hour on.
    Due(u64),
    /// This run did, in this hour if that was in answer to a copy.
    Signed(Option<u64>),
}

impl Copies {
    /// Takes up the last sign.
    pub fn load(db: &Connection) -> Result<Self> {
        let last_sign = Mutex::new(facts::get(db, LAST_SIGN)?);
        Ok(Self { last_sign, record: Mutex::new(Record::Unseen) })
    }

    /// Records a sign of a copy.
    pub fn notice(&self, db: &Connection, now: Now) -> Result<()> {
        let sign = Sign { hour: now.hour, unix: now.unix };
        *self.last_sign.lock() = Some(sign);
        facts::set(db, LAST_SIGN, &sign)
    }

    /// When a copy last showed itself, in Unix seconds, if that was lately.
    pub fn noticed(&self, hour: u64) -> Option<u64> {
        self.last_sign.lock().filter(|sign| hour < sign.hour + REMEMBER_HOURS).map(|sign| sign.unix)
    }

    /// Notes that a friend's roster was compared with ours, and whether a copy had signed in it.
    pub fn note_compared(&self, is_by_a_copy: bool) {
        let record = &mut *self.record.lock();
        *record = match *record {
            Record::Unseen => Record::Due(0),
            // At most hourly, or two copies would keep the circle busy.
            Record::Signed(answered) if is_by_a_copy => {
                Record::Due(answered.map_or(1, |hour| hour + 1))
            }
            record => record,
        };
    }

    /// Whether the record must (`true`) or must not be signed now; `None` if that is free.
    pub fn must_sign(&self, hour: u64) -> Option<bool> {
        match *self.record.lock() {
            Record::Due(from) => Some(from <= hour.max(1)),
            _ => None,
        }
    }

    /// Notes that the record was signed because it had to be.
    pub fn note_signed(&self, hour: u64) {
        let record = &mut *self.record.lock();
        *record = Record::Signed(matches!(record, Record::Due(1..)).then_some(hour.max(1)));
    }
}
