//! Turning manifests into rows. A new stripe and a recovered one take the same way in, and the
//! outcome does not depend on the order in which manifests arrive.

use anyhow::Result;
use porch_core::{
    ids::StripeId,
    limits,
    manifest::{self, CheckedManifest, Contents, Fact, Fate, Note},
};
use rusqlite::Connection;

use super::{
    facts, notes,
    objects::{self, Object},
    sql::Sql,
    stripes::{self, Local, StripeRow},
    trash,
};
use crate::base::clock::Now;

/// Adds a stripe that was just sealed, queued for all its blocks.
pub fn sealed(
    db: &Connection,
    manifest: &CheckedManifest,
    contents: &Contents,
    local: Local,
    now: Now,
) -> Result<()> {
    facts::set(db, facts::LAST_STRIPE, &manifest.stripe)?;
    if let Some(row) = found(db, manifest, contents, now)? {
        db.run("UPDATE stripes SET goal = n, local = ? WHERE id = ?", (local as u8, row))?;
    }
    Ok(())
}

/// Adds a stripe from its manifest. `None` if it is retired.
pub fn found(
    db: &Connection,
    manifest: &CheckedManifest,
    contents: &Contents,
    now: Now,
) -> Result<Option<StripeRow>> {
    if let Some(known) = stripes::find(db, manifest.stripe)? {
        return Ok(Some(known.row));
    }
    // A gateway put back from an old image learns here which numbers it has used since.
    let last: Option<StripeId> = facts::get(db, facts::LAST_STRIPE)?;
    if last.is_some_and(|last| last.series() == manifest.stripe.series() && last < manifest.stripe)
    {
        facts::set(db, facts::LAST_STRIPE, &manifest.stripe)?;
    }
    let row = match notes::is_retired(db, manifest.stripe)? {
        true => None,
        false => Some(insert(db, manifest, contents, now)?),
    };
    // A gateway cannot speak for its successors.
    for note in contents.notes.iter().filter(|note| note.stamp.epoch() <= manifest.signer().epoch) {
        if notes::learn(db, note, row)? {
            obey(db, note, now)?;
        }
    }
    Ok(row)
}

/// Adds a stand-in for each stripe whose number was skipped: it was made, but no holder has it.
pub fn gaps(db: &Connection) -> Result<()> {
    let ends: Vec<([u8; 16], Option<[u8; 16]>)> = db.rows(
        "SELECT stripe, before FROM (SELECT stripe, lag(stripe) OVER (ORDER BY stripe) AS before FROM (
             SELECT stripe FROM stripes UNION
             SELECT substr(subject, 2) FROM notes WHERE subject >= x'73' AND subject < x'74'))",
        [],
        |row| row.try_into(),
    )?;
    let missing = ends.into_iter().flat_map(|(stripe, before)| {
        let (stripe, before) = (StripeId(stripe), before.map(StripeId));
        let before = before.filter(|before| before.series() == stripe.series());
        let first = before.map_or(1, |before| before.number().saturating_add(1));
        (first..stripe.number()).map(move |number| StripeId::new(stripe.series(), number))
    });
    missing.take(limits::GAPS_MAX as usize).try_for_each(|id| stand_in(db, id))
}

/// Records that an object was lost before it was sealed. Skipping a stripe number for it lets
/// even a later recovery see that something is missing.
pub fn lost_unsealed(db: &Connection, object: &Object) -> Result<()> {
    let id = stripes::next_id(db)?;
    facts::set(db, facts::LAST_STRIPE, &id)?;
    db.run("UPDATE objects SET loose = 0, sealed = 1 WHERE id = ?", [object.row])?;
    stand_in(db, id)
}

fn stand_in(db: &Connection, id: StripeId) -> Result<()> {
    db.run(
        "INSERT OR IGNORE INTO stripes (stripe, k, n, block_len, weight, cluster, oldest)
         VALUES (?, 1, 1, 0, 0, 0, 0)",
        [id.0],
    )
    .map(drop)
}

fn insert(
    db: &Connection,
    manifest: &CheckedManifest,
    contents: &Contents,
    now: Now,
) -> Result<StripeRow> {
    db.run("DELETE FROM stripes WHERE stripe = ?", [manifest.stripe.0])?;
    let pinned = contents.pieces.iter().any(|piece| piece.pinned);
    db.run(
        "INSERT INTO stripes (stripe, vault, k, n, block_len, weight, cluster, pinned)
         VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
        (
            manifest.stripe.0,
            &contents.vault,
            manifest.k,
            manifest.n,
            manifest.block_len,
            manifest.weight(),
            contents.cluster as i64,
            pinned,
        ),
    )?;
    let row = db.last_insert_rowid();
    db.run("INSERT INTO manifests VALUES (?, ?)", (row, manifest.as_bytes()))?;
    for piece in &contents.pieces {
        let fate = notes::fate(db, &contents.vault, piece.object)?;
        if fate == Fate::Purged {
            continue;
        }
        let known = objects::find(db, &contents.vault, piece.object)?;
        // A config's name is no hash, so one from before a recovery may differ from ours.
        let is_other_config =
            |known: &Object| known.id.name == Default::default() && known.stamp != piece.stamp;
        if known.as_ref().is_some_and(is_other_config) {
            continue;
        }
        let object = objects::add(db, &contents.vault, piece, false)?;
        db.run(
            "INSERT OR IGNORE INTO pieces VALUES (?, ?, ?, ?, ?)",
            (object, piece.part, row, piece.at, piece.byte_len()),
        )?;
        if let (None, Some(added)) = (&known, objects::find(db, &contents.vault, piece.object)?) {
            // The trash period starts over: a stolen gateway may have lied about it.
            trash::apply(db, &added, fate, now)?;
        }
        if objects::sealed_parts(db, object)?.len()
            == usize::from(manifest::parts(piece.object_len))
        {
            db.run("UPDATE objects SET sealed = 1, loose = loose AND pinned WHERE id = ? AND NOT sealed", [object])?;
        }
    }
    stripes::recount(db, row)?;
    link_replaced(db, row, contents)?;
    Ok(row)
}

fn link_replaced(db: &Connection, row: StripeRow, contents: &Contents) -> Result<()> {
    let mut linked = 0;
    for old in &contents.replaces {
        linked += db.run(
            "UPDATE stripes SET replaced_by = ? WHERE stripe = ? AND vault IS NOT NULL",
            (row, old.0),
        )?;
    }
    // Unless all that it replaces are here, it holds something that nothing else does.
    let replacing = linked > 0 && linked == contents.replaces.len();
    db.run("UPDATE stripes SET replacing = ? WHERE id = ?", (replacing, row)).map(drop)
}

fn obey(db: &Connection, note: &Note, now: Now) -> Result<()> {
    match &note.fact {
        Fact::Object { vault, object, fate } => {
            trash::note_rewrite(db, vault, object.kind, *fate, note.stamp)?;
            match objects::find(db, vault, *object)? {
                Some(object) => trash::apply(db, &object, *fate, now),
                None => Ok(()),
            }
        }
        Fact::Retired { stripe } => {
            match db.value("SELECT id FROM stripes WHERE stripe = ?", [stripe.0])? {
                Some(row) => stripes::forget(db, row, now.stamp),
                None => Ok(()),
            }
        }
        Fact::Value { .. } => Ok(()),
    }
}
