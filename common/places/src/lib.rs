//! The places where a restic repository can lie, behind one trait: a folder, an S3 bucket, or a REST
//! server. Each module uses only those that are declared above it.

/// A place as people write it.
mod address;

/// What lets Porch into a bucket.
mod keys;

/// What every place can do, and how it fails.
mod place;

/// The file by which a copy is known.
mod marker;

/// Requests to a server.
mod http;

mod bucket;
mod folder;
mod rest;

use std::sync::Arc;

use anyhow::Result;

pub use self::{
    address::Address,
    http::{Duplex, Throttle},
    keys::Keys,
    marker::Marker,
    place::{Chunks, Fault, Place, Trouble, Visit, read, write},
};

/// Opens a place. With a `marker`, a folder is found by that, wherever its disk is mounted.
pub fn open(
    address: &Address,
    keys: &Keys,
    marker: Option<Marker>,
    throttle: Option<Throttle>,
) -> Result<Arc<dyn Place>> {
    let client = || http::Client::new(keys.authority.as_deref(), throttle);
    Ok(match address {
        Address::Folder(path) => Arc::new(folder::Folder::new(path.clone(), marker)),
        Address::Bucket(name) => Arc::new(bucket::Bucket::new(name, keys, client()?)?),
        Address::Rest(url) => Arc::new(rest::Rest::new(url, client()?)?),
    })
}
