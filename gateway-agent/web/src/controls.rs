//! All that the page can see and do.

use std::{collections::BTreeMap, sync::Arc};

use anyhow::Result;
use axum::{extract::Request, response::Response};
use futures::future::BoxFuture;
use porch_answer::history::Entry;
use porch_control::{
    activity::{Gauges, Work},
    contents::{Contact, Contents},
    logins::Grant,
    orders::{AddLogin, Order},
    status::Status,
};
use porch_core::phrase::Phrase;
use porch_host::{
    Host,
    home::{create::Recovered, folder::StateFolder},
    report::Report,
};
use porch_places::Keys;
use tokio_util::sync::CancellationToken;

/// Where the paths of restic's protocol start. They share the page's port.
pub const RESTIC_PREFIX: &str = "/restic/";

/// The two ways to recover a home.
#[derive(Clone, Copy)]
pub struct Recover {
    /// Fetches the circle of a phrase's home from a friend or a copy, and certifies a new gateway.
    pub from: for<'a> fn(&'a Phrase, &'a str, Keys) -> BoxFuture<'a, Result<Recovered>>,
    /// Blocks until a friend has called, and makes the home in the folder.
    pub by_call: fn(&StateFolder, Waiting<'_>) -> Result<()>,
}

/// A recovery that waits for a friend's call.
pub struct Waiting<'a> {
    pub phrase: &'a Phrase,
    pub tell: &'a dyn Fn(CallNews),
    pub called_off: CancellationToken,
    /// Runs when the home is saved, before the daemon starts.
    pub made: &'a dyn Fn() -> Result<()>,
}

/// What its person should know meanwhile.
#[derive(Clone)]
pub enum CallNews {
    Listening { addresses: String, caveat: Option<String> },
    Declined(String),
}

/// A running gateway.
pub trait Controls: Send + Sync {
    /// Its folder, settings and identity.
    fn host(&self) -> &Host;

    /// Its status. For a person, it also has fresher news of friends fetched for the next look.
    fn status(&self, is_for_a_person: bool) -> Result<Status>;

    /// The bytes that the plots show.
    fn gauges(&self) -> Result<Gauges>;

    /// How the work on its stripes stands.
    fn work(&self) -> Result<Work>;

    /// Its snapshots, and those in its trash.
    fn contents(&self) -> Result<Contents>;

    /// The latest runs.
    fn history(&self) -> Result<Vec<Entry>>;

    /// The friends to ask after a fire, noted as those of the last recovery sheet.
    fn make_sheet(&self) -> Vec<Contact>;

    /// restic's logins, by name.
    fn logins(&self) -> Result<BTreeMap<String, Grant>>;

    /// Fails if it cannot do its work.
    fn check_health(&self) -> Result<()>;

    /// Carries out an order.
    fn order(self: Arc<Self>, order: Order) -> BoxFuture<'static, Result<Report>>;

    /// Makes a login for a client that reaches the gateway at this host and port.
    fn add_login(&self, login: AddLogin, authority: &str) -> Result<Report>;

    /// Reads the settings again.
    fn reload(&self) -> Result<()>;

    /// Answers a request under [`RESTIC_PREFIX`].
    fn restic(self: Arc<Self>, is_tls: bool, request: Request) -> BoxFuture<'static, Response>;
}
