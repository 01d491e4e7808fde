//! Who is logged in. Sessions live in memory, so a restart ends them.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use porch_core::ids::Hash;

use crate::show::Notice;

/// Long enough for a page that is glanced at now and then.
pub const LIFETIME: Duration = Duration::from_secs(30 * 86_400);

/// The sessions, by the hash of their cookie.
#[derive(Default)]
pub struct Sessions(pub Mutex<BTreeMap<Hash, Session>>);

/// One browser that is logged in.
pub struct Session {
    pub began: Instant,
    /// The salt of the password that it began under.
    pub password: Hash,
    pub form_token: String,
    /// What the last form did, until a page has shown it.
    pub notice: Option<Notice>,
}
