//! Who gets in. A ticket is a file in the state folder, so only this user can issue one. It is
//! exchanged, once, for a cookie. Browsers send a cookie to every port of a host, so this one is tied
//! to a path that nobody else knows.

use std::{fs, net::SocketAddr, time::Duration};

use anyhow::Result;
use axum::http::HeaderMap;
use porch_browse::loopback::{is_secret, secret};
use porch_core::ids::Hash;
use porch_files::platform::desktop;
use porch_page::guard;
use porch_state::folder::State;
use serde::{Deserialize, Serialize};

const FOLDER: &str = "tickets";
const COOKIE: &str = "porch";
/// Enough to copy a link, or for a slow browser to start.
const TICKET_LASTS: Duration = Duration::from_secs(15 * 60);

/// The right to enter once.
#[derive(Serialize, Deserialize)]
pub struct Ticket {
    /// It is on a command line, which other users can read.
    pub is_in_view: bool,
}

impl Ticket {
    /// Gives its token.
    pub fn issue(&self, state: &State) -> Result<String> {
        let token = secret();
        state.write(file_of(&token), self).map(|()| token)
    }
}

/// No ticket of an earlier run is accepted.
pub fn void_tickets(state: &State) {
    let _ = fs::remove_dir_all(state.path(FOLDER));
}

fn file_of(token: &str) -> String {
    format!("{FOLDER}/{}", Hash::of(token.as_bytes()))
}

/// The secrets of one run of the page.
pub struct Access {
    pub address: SocketAddr,
    path: String,
    cookie: String,
}

impl Access {
    pub fn new(address: SocketAddr) -> Self {
        Self { address, path: secret(), cookie: secret() }
    }

    /// Spends a ticket, and gives the cookie and the first page's address.
    pub fn enter(&self, state: &State, token: &str, peer: SocketAddr) -> Option<(String, String)> {
        let (ticket, file): (Ticket, _) =
            (state.read(file_of(token)).ok()??, state.path(file_of(token)));
        let age = file.metadata().ok()?.modified().ok()?.elapsed().unwrap_or_default();
        if age > TICKET_LASTS || ticket.is_in_view && desktop::is_another_users(peer, self.address)
        {
            return None;
        }
        fs::remove_file(file).ok()?;
        Some(self.grant())
    }

    /// The same for a browser that has shown its right in another way.
    pub fn grant(&self) -> (String, String) {
        let home = format!("/{}/", self.path);
        (format!("{COOKIE}={}; Path={home}; HttpOnly; SameSite=Strict", self.cookie), home)
    }

    /// Whether a request under `path` is from a browser that has entered.
    pub fn admits(&self, path: &str, headers: &HeaderMap) -> bool {
        is_secret(path, &self.path)
            && guard::cookies(headers, COOKIE).iter().any(|it| is_secret(it, &self.cookie))
    }
}
