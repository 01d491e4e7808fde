//! What the handlers share.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use parking_lot::{Mutex, RwLock};
use porch_core::phrase::Phrase;
use porch_host::home::{folder::StateFolder, ports::authority, settings::Settings};

use crate::{
    controls::{Controls, Recover},
    history::History,
    password::{Authenticator, Hashed},
    sessions::Sessions,
};

/// How often set-up looks whether a command has made the home.
pub const HOME_POLL: Duration = Duration::from_millis(200);

/// The other end of a request.
#[derive(Debug, Clone, Copy)]
pub struct Client {
    pub ip: IpAddr,
    pub is_tls: bool,
    /// It comes through a paired device's own connection.
    pub is_carried: bool,
}

/// A recovery that waits for a friend's call, and ends when this is dropped.
pub struct Awaited {
    pub id: String,
    pub password: Hashed,
    pub addresses: Option<String>,
    pub remarks: Vec<String>,
    pub failure: Option<String>,
    pub _calls_off: tokio_util::sync::DropGuard,
}

/// A home that is made only once its owner has the phrase, so that a lost page loses nothing.
pub struct Draft {
    pub id: String,
    pub name: String,
    pub phrase: Phrase,
    pub password: Hashed,
}

/// The port, at whatever stage the gateway is.
pub struct Site {
    pub folder: StateFolder,
    pub address: SocketAddr,
    pub phase: RwLock<Phase>,
    pub authenticator: Authenticator,
    pub sessions: Sessions,
    /// A home whose phrase is on show, and which is made once that is confirmed.
    pub draft: Mutex<Option<Draft>>,
    pub awaited: Mutex<Option<Awaited>>,
    /// Held while such a recovery has the gateway's port.
    pub listening: Mutex<()>,
    pub history: Mutex<History>,
    pub recover: Recover,
}

#[derive(Clone)]
pub enum Phase {
    Vacant(Arc<Settings>),
    Starting(Arc<Settings>),
    Running(Arc<dyn Controls>),
}

impl Site {
    pub fn gateway(&self) -> Option<Arc<dyn Controls>> {
        match &*self.phase.read() {
            Phase::Running(gateway) => Some(gateway.clone()),
            _ => None,
        }
    }

    pub fn is_vacant(&self) -> bool {
        matches!(*self.phase.read(), Phase::Vacant(_))
    }

    pub fn settings(&self) -> Arc<Settings> {
        match &*self.phase.read() {
            Phase::Vacant(settings) | Phase::Starting(settings) => settings.clone(),
            Phase::Running(gateway) => gateway.host().settings(),
        }
    }

    /// The page's address, for the log. Across a network it is encrypted.
    pub fn link(&self) -> String {
        let is_plain = self.address.ip().is_loopback() || self.settings().allows_plain_http;
        format!("{}://{}/", if is_plain { "http" } else { "https" }, authority(self.address))
    }

    pub fn setup_link(&self) -> String {
        let link = self.link();
        let warning = match link.starts_with("https") {
            true => "(a browser warns of the gateway's own certificate; go on all the same) ",
            false => "",
        };
        format!("{warning}{link}setup?token={}", self.authenticator.token())
    }
}
