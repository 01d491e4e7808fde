//! Who may read the WebDAV tree. Its address is no secret from the computer's other users, who can
//! see it in the list of mounts.

use std::net::SocketAddr;

use axum::http::HeaderMap;
use data_encoding::BASE64;
use porch_files::platform::desktop;
use porch_page::guard;
use porch_repo::os::Os;

use crate::loopback::{is_secret, secret};

pub struct Door {
    address: SocketAddr,
    pub path: String,
    pub password: String,
}

impl Door {
    pub fn new(address: SocketAddr) -> Self {
        Self { address, path: secret(), password: secret() }
    }

    /// Explorer sends no password over plain HTTP, but Windows shows a user only their own drives.
    pub fn admits(&self, peer: SocketAddr, headers: &HeaderMap) -> bool {
        let login = guard::text(headers, "authorization").and_then(|it| it.split_once(' '));
        let login =
            login.and_then(|(_, it)| String::from_utf8(BASE64.decode(it.as_bytes()).ok()?).ok());
        let password = login.as_ref().and_then(|it| it.split_once(':')).map(|it| it.1);
        Os::HERE == Os::Windows
            || password.is_some_and(|it| is_secret(it, &self.password))
            || desktop::is_this_users(peer, self.address)
    }
}
