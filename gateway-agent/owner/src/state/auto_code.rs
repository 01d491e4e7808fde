//! The planner's standing choice of code, and its last estimate.

use anyhow::Result;
use parking_lot::Mutex;
use porch_control::status::Estimate;
use porch_host::{catalogue::facts, home::settings::Settings};
use porch_models::planner::AutoCode;
use porch_policy::code::{self, Code};
use rusqlite::Connection;
use tokio::time::Instant;

/// The fact that holds the planner's standing choice.
pub const AUTO_CODE: &str = "auto code";

/// What the daemon remembers of the planner.
pub struct Odds {
    pub auto: Mutex<AutoCode>,
    /// The last estimate, and until when it serves.
    pub recent: Mutex<Option<(Option<Estimate>, Instant)>>,
}

impl Odds {
    /// Takes up the planner's standing choice.
    pub fn load(db: &Connection) -> Result<Self> {
        Ok(Self { auto: Mutex::new(stored(db)?), recent: Mutex::new(None) })
    }

    /// The code for new stripes among this many homes with room.
    pub fn code(&self, settings: &Settings, homes: usize) -> Option<Code> {
        choose(&self.auto.lock(), settings, homes)
    }
}

/// The planner's standing choice, as the catalogue has it.
pub fn stored(db: &Connection) -> Result<AutoCode> {
    Ok(facts::get(db, AUTO_CODE)?.unwrap_or_default())
}

/// Whether the settings leave the code to the planner.
pub fn is_auto(settings: &Settings) -> bool {
    settings.k.is_none() && settings.n.is_none()
}

/// The code for new stripes under a standing choice.
pub fn choose(auto: &AutoCode, settings: &Settings, homes: usize) -> Option<Code> {
    let code = code::choose(settings.k, settings.n, homes)?;
    Some(if is_auto(settings) { auto.code(code) } else { code })
}
