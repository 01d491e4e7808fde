//! A tree as those read it who want only names and sizes.

use std::ffi::OsString;

use serde::Deserialize;

use super::fields::{null_as_empty, quoted};
use crate::vault::BlobId;

/// A folder's entries, with no more than their names and where their data is. They may be in any order.
#[derive(Deserialize)]
pub struct Outline {
    #[serde(default, deserialize_with = "null_as_empty")]
    pub nodes: Vec<Brief>,
}

/// One of those.
#[derive(Deserialize)]
pub struct Brief {
    #[serde(with = "quoted")]
    pub name: OsString,
    #[serde(default, deserialize_with = "null_as_empty")]
    pub content: Vec<BlobId>,
    pub subtree: Option<BlobId>,
}
