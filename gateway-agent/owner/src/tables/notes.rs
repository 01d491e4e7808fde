//! Facts that travel in manifests. Of two notes on a subject, the later stamp wins.

use std::collections::BTreeSet;

use anyhow::Result;
use porch_core::{
    cbor,
    ids::{ObjectId, ObjectName, Stamp, StripeId},
    limits,
    manifest::{Fact, Fate, Note},
};
use porch_host::catalogue::sql::Sql;
use rusqlite::Connection;

use super::{StripeRow, retired};

/// SQL for the notes that a fire might take. One that rides with a snapshot matters only with that.
const EXPOSED: &str = "(SELECT subject, queued FROM notes WHERE stripe IS NULL UNION ALL
    SELECT subject, queued FROM stripes s INDEXED BY stripes_short CROSS JOIN notes ON notes.stripe = s.id
    WHERE placed < n AND placed < k + (n - k) / 2 AND live_bytes = 0)";

/// Records a fact of our own, to go out with the next stripe of notes.
pub fn write(db: &Connection, stamp: Stamp, fact: Fact) -> Result<()> {
    // One change may come back to a subject.
    db.run("DELETE FROM notes WHERE subject = ? AND stamp = ?", (subject(&fact), stamp.0))?;
    learn(db, &Note { stamp, fact }, None).map(drop)
}

/// Drops the note on a subject that no longer exists. Its copies at friends' homes do no harm.
pub fn forget(db: &Connection, about: &Fact) -> Result<()> {
    db.run("DELETE FROM notes WHERE subject = ?", [subject(about)]).map(drop)
}

/// Every note.
pub fn all(db: &Connection) -> Result<Vec<Note>> {
    let rows = db.rows("SELECT stamp, fact FROM notes", [], |row| row.try_into())?;
    rows.into_iter().map(decode).collect()
}

fn decode((stamp, fact): (u64, Vec<u8>)) -> Result<Note> {
    Ok(Note { stamp: Stamp(stamp), fact: porch_host::catalogue::decode(&fact)? })
}

/// Takes in a note that `carrier` carries, and tells whether it was news.
pub fn learn(db: &Connection, note: &Note, carrier: Option<StripeRow>) -> Result<bool> {
    let subject = subject(&note.fact);
    let news = db.run(
        "INSERT INTO notes VALUES (?1, ?2, ?3, ?2, ?4) ON CONFLICT DO UPDATE
         SET stamp = ?2, fact = ?3, queued = ?2, stripe = ?4 WHERE stamp < ?2",
        (&subject, note.stamp.0, cbor::encode(&note.fact), carrier),
    )?;
    db.run(
        "UPDATE notes SET stripe = ? WHERE subject = ? AND stamp = ? AND stripe IS NULL",
        (carrier, &subject, note.stamp.0),
    )?;
    Ok(news > 0)
}

/// As many notes without a stripe as one manifest carries.
pub fn unpublished(db: &Connection) -> Result<Vec<Note>> {
    let rows: Vec<(u64, Vec<u8>)> = db.rows(
        // A snapshot that is brought back comes after the packs that are brought back with it.
        "SELECT stamp, fact FROM notes WHERE stripe IS NULL
         ORDER BY stamp, substr(subject, 34, 10) = CAST('snapshots/' AS BLOB) LIMIT ?",
        [limits::STRIPE_NOTES_MAX],
        |row| row.try_into(),
    )?;
    let mut room = limits::MANIFEST_BYTES_MAX * 3 / 4;
    let fits = |(_, fact): &(u64, Vec<u8>)| {
        room = room.saturating_sub(fact.len() + 32);
        room > 0
    };
    rows.into_iter().take_while(fits).map(decode).collect()
}

/// Whether any note waits for a stripe.
pub fn any_unpublished(db: &Connection) -> Result<bool> {
    db.any("SELECT 1 FROM notes WHERE stripe IS NULL", [])
}

/// Every note queued before this stamp is at enough homes to survive a fire.
pub fn fire_proof_before(db: &Connection) -> Result<Stamp> {
    let exposed = db.value(&format!("SELECT min(queued) FROM {EXPOSED}"), [])?;
    Ok(Stamp(exposed.unwrap_or(i64::MAX as u64)))
}

/// That stamp, and how many notes are not.
pub fn exposure(db: &Connection) -> Result<(Stamp, u64)> {
    Ok((fire_proof_before(db)?, db.number(&format!("SELECT count(*) FROM {EXPOSED}"), [])?))
}

/// The snapshots whose last change of fate no friend has heard of.
pub fn exposed_fates(db: &Connection) -> Result<BTreeSet<ObjectName>> {
    let names: Vec<[u8; 32]> = db.column(
        "SELECT substr(subject, 2, 32) FROM (SELECT subject FROM notes WHERE stripe IS NULL AND queued = stamp UNION ALL
             SELECT subject FROM stripes s INDEXED BY stripes_short CROSS JOIN notes ON notes.stripe = s.id
             WHERE placed < n AND placed = 0 AND safe_unix IS NULL AND queued = stamp)
         WHERE substr(subject, 1, 1) = x'6f' AND substr(subject, 34, 10) = CAST('snapshots/' AS BLOB)",
        [],
    )?;
    Ok(names.into_iter().map(ObjectName).collect())
}

/// The last word on an object, and its stamp; `Live` if there is none.
pub fn fate(db: &Connection, vault: &str, object: ObjectId) -> Result<(Fate, Stamp)> {
    match find(db, &Fact::Object { vault: vault.to_owned(), object, fate: Fate::Live })? {
        Some(Note { fact: Fact::Object { fate, .. }, stamp }) => Ok((fate, stamp)),
        _ => Ok((Fate::Live, Stamp::default())),
    }
}

/// Sets a named value, unless it is so already. An empty one removes it.
pub fn set_value(db: &Connection, stamp: Stamp, key: String, value: Vec<u8>) -> Result<()> {
    let is_removal = value.is_empty();
    let fact = Fact::Value { key, value };
    match find(db, &fact)? {
        None if is_removal => Ok(()),
        Some(known) if known.fact == fact => Ok(()),
        _ => write(db, stamp, fact),
    }
}

/// Whether a stripe is said to be no longer needed.
pub fn is_retired(db: &Connection, stripe: StripeId) -> Result<bool> {
    Ok(find(db, &Fact::Retired { stripe })?.is_some() || retired::has(db, stripe)?)
}

/// A named value; empty if there is none.
pub fn value(db: &Connection, key: &str) -> Result<Vec<u8>> {
    Ok(match find(db, &Fact::Value { key: key.to_owned(), value: Vec::new() })? {
        Some(Note { fact: Fact::Value { value, .. }, .. }) => value,
        _ => Vec::new(),
    })
}

/// Every named value whose key starts with `prefix`.
pub fn values(db: &Connection, prefix: &str) -> Result<Vec<(String, Vec<u8>)>> {
    let from = subject(&Fact::Value { key: prefix.to_owned(), value: Vec::new() });
    let until = [&from[..], &[0xff]].concat();
    let facts: Vec<Vec<u8>> =
        db.column("SELECT fact FROM notes WHERE subject >= ? AND subject < ?", [from, until])?;
    let mut values = Vec::new();
    for fact in facts {
        match porch_host::catalogue::decode(&fact)? {
            Fact::Value { key, value } if !value.is_empty() => values.push((key, value)),
            _ => {}
        }
    }
    Ok(values)
}

fn find(db: &Connection, about: &Fact) -> Result<Option<Note>> {
    let sql = "SELECT stamp, fact FROM notes WHERE subject = ?";
    let note: Option<(u64, Vec<u8>)> = db.first(sql, [subject(about)], |row| row.try_into())?;
    note.map(decode).transpose()
}

fn subject(fact: &Fact) -> Vec<u8> {
    match fact {
        Fact::Object { vault, object, .. } => {
            [b"o", &object.name.0[..], object.kind.folder().as_bytes(), b"/", vault.as_bytes()]
                .concat()
        }
        Fact::Retired { stripe } => [b"s", &stripe.0[..]].concat(),
        Fact::Value { key, .. } => [b"v", key.as_bytes()].concat(),
    }
}
