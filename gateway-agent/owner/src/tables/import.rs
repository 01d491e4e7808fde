//! Turning manifests into rows. A new stripe and a recovered one take the same way in, and the
//! outcome does not depend on the order in which manifests arrive.

use anyhow::Result;
use porch_core::{
    ids::{Hash, Kind, Stamp, StripeId},
    manifest::{CheckedManifest, Contents, Fact, Fate, Note, Piece},
};
use porch_host::{catalogue::sql::Sql, clock::Now};
use rusqlite::Connection;

use super::{
    doomed, notes,
    objects::{self, Object},
    retired,
    stripes::{self, Local, StripeRow},
    trash,
};

/// Adds a stripe that was just sealed, queued for the `wanted` blocks that make it safe.
pub fn sealed(
    db: &Connection,
    manifest: &CheckedManifest,
    contents: &Contents,
    (local, wanted): (Local, u16),
    now: Now,
) -> Result<()> {
    db.run(
        "UPDATE stripes SET waived = n - ?1, n = ?1, goal = ?1, local = ?2 WHERE id = ?3",
        (wanted, local as u8, found(db, manifest, contents, now)?),
    )
    .map(drop)
}

/// The stripe that has this very manifest.
pub fn known(db: &Connection, manifest: &CheckedManifest) -> Result<Option<StripeRow>> {
    db.value(
        "SELECT stripe FROM manifests WHERE manifest = ?2 AND stripe IN (
             SELECT id FROM stripes WHERE stripe = ?1 UNION ALL SELECT id FROM stripes WHERE twin_of = ?1)",
        (manifest.stripe.0, manifest.as_bytes()),
    )
}

/// Adds a stripe from its manifest, unless it is known. One that is said to be retired comes in as
/// doomed, since a thief may have said so.
pub fn found(
    db: &Connection,
    manifest: &CheckedManifest,
    contents: &Contents,
    now: Now,
) -> Result<StripeRow> {
    if let Some(row) = known(db, manifest)? {
        return Ok(row);
    }
    let row = insert(db, manifest, contents, now)?;
    let is_left_out = retired::has(db, manifest.stripe)?;
    for piece in &contents.pieces {
        add_piece(db, (row, is_left_out), &contents.vault, piece, now)?;
    }
    if is_left_out {
        trash_left_out(db, row, now)?;
    }
    if notes::is_retired(db, manifest.stripe)? {
        doomed::doom(db, row, now.hour)?;
    } else {
        stripes::recount(db, row)?;
        link_replaced(db, row, contents, now)?;
    }
    // A gateway cannot speak for its successors.
    for note in contents.notes.iter().filter(|note| note.stamp.epoch() <= manifest.signer().epoch) {
        learn(db, note, Some(row), now)?;
    }
    Ok(row)
}

fn insert(
    db: &Connection,
    manifest: &CheckedManifest,
    contents: &Contents,
    now: Now,
) -> Result<StripeRow> {
    let id = manifest.stripe;
    db.run("DELETE FROM stripes WHERE stripe = ? AND vault IS NULL", [id.0])?;
    let is_twin = db.run("UPDATE stripes SET contested = 1 WHERE stripe = ?", [id.0])? > 0;
    let key = match Hash::of(manifest.as_bytes()).0.first_chunk() {
        Some(hash) if is_twin => StripeId(*hash),
        _ => id,
    };
    db.run(
        "INSERT INTO stripes (stripe, vault, k, n, block_len, weight, cluster, pinned, origin, contested, twin_of)
         VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        (
            key.0,
            &contents.vault,
            manifest.k,
            manifest.n,
            manifest.block_len,
            manifest.weight(),
            contents.cluster as i64,
            contents.pieces.iter().any(|piece| piece.pinned),
            manifest.signer().epoch < now.stamp.epoch(),
            is_twin,
            is_twin.then_some(id.0),
        ),
    )?;
    let row = db.last_insert_rowid();
    db.run("INSERT INTO manifests VALUES (?, ?)", (row, manifest.as_bytes())).map(|_| row)
}

fn add_piece(
    db: &Connection,
    (row, is_left_out): (StripeRow, bool),
    vault: &str,
    piece: &Piece,
    now: Now,
) -> Result<()> {
    let (fate, said) = notes::fate(db, vault, piece.object)?;
    let known = objects::find(db, vault, piece.object)?;
    // A config's name is no hash, so one from before a recovery may differ from ours.
    let is_other_config =
        |known: &Object| known.id.name == Default::default() && known.stamp != piece.stamp;
    if (fate == Fate::Purged && is_own(said, now)) || known.as_ref().is_some_and(is_other_config) {
        return db.run("UPDATE stripes SET holed = 1 WHERE id = ?", [row]).map(drop);
    }
    let object = objects::add(db, vault, piece, false)?;
    db.run(
        "INSERT OR IGNORE INTO pieces VALUES (?, ?, ?, ?, ?)",
        (object, piece.part, row, piece.at, piece.byte_len()),
    )?;
    // It was taken for purged while its only stripe was one that a checkpoint leaves out.
    let has_moved =
        !is_left_out && fate == Fate::Live && known.as_ref().is_some_and(|it| it.is_purged);
    if let Some(object) = objects::get(db, object)?.filter(|_| known.is_none() || has_moved) {
        heed(db, &object, fate, said, now)?;
    }
    if objects::is_in_stripes(db, object, piece.object_len, Some(row))? {
        db.run(
            "UPDATE objects SET sealed = 1, taken = 0, loose = loose AND pinned WHERE id = ? AND (taken OR NOT sealed)",
            [object],
        )?;
    }
    Ok(())
}

fn link_replaced(db: &Connection, row: StripeRow, contents: &Contents, now: Now) -> Result<()> {
    let mut linked = 0;
    for old in &contents.replaces {
        // Of two stripes with one id, it replaces that whose objects it has.
        let links = db.run(
            "UPDATE stripes AS s SET replaced_by = ?1 WHERE id != ?1 AND id IN (
                 SELECT id FROM stripes WHERE stripe = ?2 AND vault IS NOT NULL UNION ALL SELECT id FROM stripes WHERE twin_of = ?2)
             AND EXISTS (SELECT 1 FROM pieces p JOIN pieces q USING (object, part) WHERE p.stripe = s.id AND q.stripe = ?1)",
            (row, old.0),
        )?;
        linked += links.min(1);
        if links == 0 && stripes::find(db, *old)?.is_none() {
            let fact = Fact::Retired { stripe: *old };
            learn(db, &Note { stamp: contents.stamp.min(now.stamp), fact }, Some(row), now)?;
        }
    }
    // Unless all that it replaces are here, it holds something that nothing else does.
    let replacing = linked > 0 && linked == contents.replaces.len();
    db.run("UPDATE stripes SET replacing = ? WHERE id = ?", (replacing, row)).map(drop)
}

/// Adds an object that only a copy is known to have. One that the copy's checkpoint has left out was
/// purged, or so a thief says.
pub fn from_copy(
    db: &Connection,
    vault: &str,
    piece: &Piece,
    is_left_out: bool,
    now: Now,
) -> Result<Option<Object>> {
    let (fate, said) = notes::fate(db, vault, piece.object)?;
    let row = objects::add(db, vault, piece, false)?;
    objects::set_taken(db, row)?;
    match objects::get(db, row)? {
        Some(object) if is_left_out && said == Stamp::default() => {
            trash::salvage(db, &object, now.stamp, now)?
        }
        Some(object) => heed(db, &object, fate, said, now)?,
        None => {}
    }
    objects::get(db, row)
}

/// Takes in a note, from the stripe that carries it or from a copy.
pub fn learn(db: &Connection, note: &Note, carrier: Option<StripeRow>, now: Now) -> Result<()> {
    if !notes::learn(db, note, carrier)? {
        return Ok(());
    }
    match &note.fact {
        Fact::Object { vault, object, fate } => {
            let Some(object) = objects::find(db, vault, *object)? else { return Ok(()) };
            heed(db, &object, *fate, note.stamp, now)
        }
        Fact::Retired { stripe } => {
            db.run("DELETE FROM stripes WHERE stripe = ? AND vault IS NULL", [stripe.0])?;
            let retired = stripes::with_id(db, *stripe)?;
            retired.iter().try_for_each(|stripe| doomed::doom(db, stripe.row, now.hour))
        }
        Fact::Value { key, value } if key.starts_with(retired::KEY) => {
            for (first, last) in retired::learn(db, value)? {
                let run = (first.0, last.0);
                db.run("DELETE FROM stripes WHERE stripe BETWEEN ? AND ? AND vault IS NULL", run)?;
                let sql =
                    "SELECT id FROM stripes WHERE stripe BETWEEN ?1 AND ?2 AND twin_of IS NULL
                           UNION ALL SELECT id FROM stripes WHERE twin_of BETWEEN ?1 AND ?2";
                for row in db.column(sql, run)? {
                    trash_left_out(db, row, now)?;
                    doomed::doom(db, row, now.hour)?;
                }
            }
            Ok(())
        }
        Fact::Value { .. } => Ok(()),
    }
}

/// A checkpoint has no notes on the objects of the stripes that it leaves out. They were purged, or so
/// a thief says, unless they are elsewhere too.
fn trash_left_out(db: &Connection, row: StripeRow, now: Now) -> Result<()> {
    for (object, _) in objects::within(db, row)? {
        let mut is_elsewhere = matches!(object.id.kind, Kind::Config | Kind::Key) || object.loose;
        for other in stripes::holding(db, object.row)? {
            let other = stripes::get(db, other)?.map(|it| retired::has(db, it.id)).transpose()?;
            is_elsewhere |= other == Some(false);
        }
        if !is_elsewhere
            && !object.trashed
            && notes::fate(db, &object.vault, object.id)?.1 == Stamp::default()
        {
            trash::salvage(db, &object, now.stamp, now)?;
        }
    }
    Ok(())
}

/// Applies a fate that was decided at `said`. A former gateway may have been stolen, so its trash
/// period starts over, even for what it purged. A copy of this one did not know what is needed here.
fn heed(db: &Connection, object: &Object, fate: Fate, said: Stamp, now: Now) -> Result<()> {
    if fate != Fate::Purged {
        return trash::apply(db, object, fate, now);
    }
    trash::salvage(db, object, said, now)?;
    if is_own(said, now) { trash::hurry(db, object) } else { Ok(()) }
}

/// Whether this gateway said it, and not a former one.
pub fn is_own(said: Stamp, now: Now) -> bool {
    said.epoch() >= now.stamp.epoch()
}
