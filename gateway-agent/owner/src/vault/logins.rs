//! Who may use which vault. Logins are notes, so they come back with `recover`.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use porch_control::logins::Access;
use porch_core::{cbor, ids::Hash, limits, manifest::Fact, text::printable};
use porch_host::dice::secret;
use rusqlite::Connection;
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

use crate::{state::Owner, tables::notes};

/// Starts the key of each login's note. A later format takes another prefix.
const PREFIX: &str = "rest login 1/";

/// One restic client's way in.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Login {
    pub vault: String,
    pub access: Access,
    /// It is refused without TLS.
    pub tls: bool,
    /// That of the gateway which made it.
    #[serde(default)]
    pub epoch: u16,
    /// The password is 160 random bits, so a quick hash is enough, and guessing is hopeless.
    password: Hash,
}

impl Login {
    /// A login with a fresh password, which is known only now.
    pub fn new(vault: String, access: Access, tls: bool) -> (Self, String) {
        let password = secret();
        (Self { vault, access, tls, epoch: 0, password: Hash::of(password.as_bytes()) }, password)
    }

    /// Whether this is its password.
    pub fn accepts(&self, password: &str) -> bool {
        Hash::of(password.as_bytes()).0.ct_eq(&self.password.0).into()
    }
}

/// Every login, by name.
pub fn all(owner: &Owner) -> Result<BTreeMap<String, Login>> {
    owner.host.read(stored)
}

pub(crate) fn stored(db: &Connection) -> Result<BTreeMap<String, Login>> {
    let login = |(key, value): (String, Vec<u8>)| {
        Ok((key.strip_prefix(PREFIX).unwrap_or(&key).to_owned(), cbor::decode(&value)?))
    };
    notes::values(db, PREFIX)?.into_iter().map(login).collect()
}

/// Stores a login under a name that is not taken.
pub fn add(owner: &Owner, name: &str, login: &Login) -> Result<()> {
    owner.host.write(|db, now| {
        let (logins, most) = (stored(db)?, limits::REST_LOGINS_MAX);
        ensure!(
            !logins.contains_key(name),
            "the login {name} exists; for a new password, remove it and add it again; its vault stays"
        );
        ensure!(logins.len() < most, "a gateway has at most {most} logins; remove one first");
        let login = Login { epoch: now.stamp.epoch(), ..login.clone() };
        let (key, value) = (format!("{PREFIX}{name}"), cbor::encode(&login));
        notes::write(db, now.stamp, Fact::Value { key, value })
    })
}

/// Ends a login. Its vault stays.
pub fn remove(owner: &Owner, name: &str) -> Result<()> {
    owner.host.write(|db, now| {
        ensure!(
            stored(db)?.contains_key(name),
            "there is no login \"{}\"; `porch-gateway rest list` shows them",
            printable(name)
        );
        let key = format!("{PREFIX}{name}");
        notes::write(db, now.stamp, Fact::Value { key, value: Vec::new() })
    })
}

/// Checks the name of a login or vault, which must stand in a URL as it is.
pub fn check_name(name: &str) -> Result<()> {
    ensure!(
        name.starts_with(|c: char| c.is_ascii_alphanumeric())
            && name.len() <= limits::NAME_CHARS_MAX
            && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c)),
        "\"{}\" cannot be part of a URL; use up to {} letters, digits and -_. such as old-laptop",
        printable(name),
        limits::NAME_CHARS_MAX
    );
    Ok(())
}
