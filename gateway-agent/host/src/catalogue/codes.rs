//! Invitations and pairing codes: each works once, and expires.

use std::time::Duration;

use anyhow::{Result, bail, ensure};
use porch_core::{
    code::Purpose,
    ids::{CodeSecret, Hash, PublicKey},
    limits,
    vaults::DeviceVault,
};
use porch_wire::refusal::{Reason, Refusal};
use rusqlite::Connection;

use super::sql::Sql;

/// A clock set back by more than this would stretch a code's life, so it ends the code instead.
const CLOCK_SLACK_SECONDS: u64 = 3600;
/// Spent and expired codes are kept this long, to tell their users what happened.
const REMEMBER_SECONDS: u64 = 30 * 86_400;

/// Makes a code valid for `span` from `now`.
pub fn add(
    db: &Connection,
    purpose: Purpose,
    secret: CodeSecret,
    now: u64,
    span: Duration,
) -> Result<()> {
    db.run("DELETE FROM codes WHERE expires + ? < ?", (REMEMBER_SECONDS, now))?;
    let open =
        db.number("SELECT count(*) FROM codes WHERE used_by IS NULL AND expires > ?", [now])?;
    ensure!(open < limits::CODES_MAX, "{open} codes are unused; wait for some to expire");
    let expires = now + span.as_secs().min(u32::MAX.into());
    db.run(
        "INSERT INTO codes (secret, made, expires) VALUES (?, ?, ?)",
        (key(purpose, secret), now, expires),
    )
    .map(drop)
}

/// Makes a pairing code one for this vault.
pub fn set_vault(db: &Connection, secret: CodeSecret, vault: &DeviceVault) -> Result<()> {
    let sql = "UPDATE codes SET vault = ? WHERE secret = ?";
    db.run(sql, (vault.as_str(), key(Purpose::Pair, secret))).map(drop)
}

/// The vault of a pairing code that `user` could spend.
pub fn vault(
    db: &Connection,
    secret: CodeSecret,
    user: PublicKey,
    now: u64,
) -> Result<DeviceVault> {
    check(db, Purpose::Pair, secret, user, now)?;
    let sql = "SELECT vault FROM codes WHERE secret = ?";
    Ok(db.value::<String>(sql, [key(Purpose::Pair, secret)])?.unwrap_or_default().try_into()?)
}

/// Spends a code for `user`, who alone may present it again until it expires.
pub fn spend(
    db: &Connection,
    purpose: Purpose,
    secret: CodeSecret,
    user: PublicKey,
    now: u64,
) -> Result<()> {
    check(db, purpose, secret, user, now)?;
    db.run("UPDATE codes SET used_by = ? WHERE secret = ?", (user.0, key(purpose, secret)))
        .map(drop)
}

/// Fails unless `user` could spend a code.
pub fn check(
    db: &Connection,
    purpose: Purpose,
    secret: CodeSecret,
    user: PublicKey,
    now: u64,
) -> Result<()> {
    let key = key(purpose, secret);
    let found: Option<(u64, u64, Option<[u8; 32]>)> =
        db.first("SELECT made, expires, used_by FROM codes WHERE secret = ?", [key], |row| {
            row.try_into()
        })?;
    let problem = match found {
        None => "is not known to that gateway",
        Some((_, _, Some(other))) if other != user.0 => "has already been used",
        Some((made, expires, _)) if now >= expires || now + CLOCK_SLACK_SECONDS < made => {
            "has expired"
        }
        Some(_) => return Ok(()),
    };
    let command = if purpose == Purpose::Join { "invite" } else { "pair" };
    let message = format!("this code {problem}; get a new one from `porch-gateway {command}`");
    bail!(Refusal::new(Reason::Denied, message))
}

/// Keeps a revoked device or removed home from coming back with the code it came with.
pub fn forget_user(db: &Connection, user: PublicKey) -> Result<()> {
    db.run("UPDATE codes SET used_by = zeroblob(32) WHERE used_by = ?", [user.0]).map(drop)
}

fn key(purpose: Purpose, secret: CodeSecret) -> [u8; 32] {
    Hash::of(&[&[u8::from(purpose == Purpose::Join)][..], &secret.0].concat()).0
}
