//! What may be shown of restic's logins.

use serde::{Deserialize, Serialize};

/// What a login may do. Every one may take and release locks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Access {
    Full,
    AppendOnly,
    ReadOnly,
}

impl Access {
    /// In words for people.
    pub fn describe(self) -> &'static str {
        match self {
            Self::Full => "full access",
            Self::AppendOnly => "append-only",
            Self::ReadOnly => "read-only",
        }
    }
}

/// A login, less its password.
#[derive(Debug, Clone)]
pub struct Grant {
    pub access: Access,
    /// It is refused without TLS.
    pub tls: bool,
}
