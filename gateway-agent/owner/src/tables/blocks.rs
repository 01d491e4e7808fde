//! Which home holds which of our blocks, and the orders to drop them.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use porch_core::{
    ids::{HomeId, Stamp, StripeId},
    limits,
};
use porch_host::{catalogue::sql::Sql, clock::Now};
use porch_policy::placement::{Cluster, Held};
use porch_wire::circle::{Block, Holding, HoldingState};
use rand::{
    Rng,
    seq::{IteratorRandom, SliceRandom},
};
use rusqlite::Connection;

use super::{
    carried, notes,
    stripes::{self, BATCH, Stripe, StripeRow},
};

/// SQL for the row of the home given as the first parameter.
pub(super) const HOLDER: &str = "(SELECT id FROM holders WHERE home = ?1)";

/// Records whether a home's blocks count, and gives `reason` to the stripes that lose one.
/// Tells whether that is a change.
pub fn set_counted(db: &Connection, home: HomeId, counted: bool, reason: &str) -> Result<bool> {
    let holder = holder(db, home)?;
    if db
        .run("UPDATE holders SET counted = ?1 WHERE id = ?2 AND counted != ?1", (counted, holder))?
        == 0
    {
        return Ok(false);
    }
    let of_holder = "id IN (SELECT stripe FROM blocks WHERE holder = ?1)";
    match counted {
        true => db.run(
            &format!("UPDATE stripes SET reason = NULL WHERE placed >= n AND {of_holder}"),
            [holder],
        ),
        false => db.run(
            &format!("UPDATE stripes SET reason = ?2 WHERE placed < n AND {of_holder}"),
            (holder, reason),
        ),
    }
    .map(|_| true)
}

/// Bytes that each home holds for us.
pub fn bytes_by_holder(db: &Connection) -> Result<BTreeMap<HomeId, u64>> {
    let rows = db.rows("SELECT home, bytes FROM holders", [], |row| {
        Ok((HomeId(row.get(0)?), row.get(1)?))
    })?;
    Ok(rows.into_iter().collect())
}

/// Every known block of a stripe.
pub fn of_stripe(db: &Connection, stripe: StripeRow) -> Result<Vec<Held<HomeId>>> {
    db.rows(
        "SELECT home, idx, counted AND NOT lapsed FROM blocks JOIN holders ON holders.id = holder WHERE stripe = ?",
        [stripe],
        |row| Ok(Held { home: HomeId(row.get(0)?), index: row.get(1)?, counted: row.get(2)? }),
    )
}

/// Records that `home` acknowledged a block. It takes the place of any other at that index.
pub fn record(db: &Connection, stripe: &Stripe, home: HomeId, index: u16, now: Now) -> Result<()> {
    let holder = holder(db, home)?;
    if stripes::get(db, stripe.row)?.is_none() {
        return order_drop(db, home, Block { stripe: stripe.id, index }, now.stamp);
    }
    for rival in
        of_stripe(db, stripe.row)?.iter().filter(|held| held.index == index || held.home == home)
    {
        give_up(db, stripe, rival.home, now.stamp)?;
    }
    let block = (holder, stripe.id.0, index);
    db.run("DELETE FROM drops WHERE holder = ? AND stripe = ? AND idx = ?", block)?;
    db.run(
        "DELETE FROM bad_blocks WHERE stripe = ? AND holder = ? AND idx = ?",
        (stripe.row, holder, index),
    )?;
    db.run(
        "INSERT INTO blocks (stripe, holder, idx, noted) VALUES (?, ?, ?, ?)",
        (stripe.row, holder, index, now.stamp.0),
    )?;
    carried::arrived(db, stripe.row, home, now.hour)?;
    let seat = index % stripe.code.seats();
    db.run(
        "INSERT OR REPLACE INTO seats VALUES (?, ?, ?, ?)",
        (stripe.cluster, holder, seat, stripe.code.n),
    )?;
    stripes::note_if_safe(db, stripe.row, now.unix)
}

/// Stops counting on `home` for a stripe, and queues the order to drop its block.
pub fn give_up(db: &Connection, stripe: &Stripe, home: HomeId, now: Stamp) -> Result<()> {
    let sql = format!("DELETE FROM blocks WHERE holder = {HOLDER} AND stripe = ?2 RETURNING idx");
    let indices: Vec<u16> = db.column(&sql, (home.0, stripe.row))?;
    indices
        .into_iter()
        .try_for_each(|index| order_drop(db, home, Block { stripe: stripe.id, index }, now))
}

/// Counts a block as missing because it failed a check. `false` if it was not counted on anyway.
pub fn condemn(db: &Connection, stripe: StripeRow, home: HomeId, reason: &str) -> Result<bool> {
    let block = format!("FROM blocks WHERE holder = {HOLDER} AND stripe = ?2");
    db.run(
        &format!("INSERT OR IGNORE INTO bad_blocks SELECT stripe, holder, idx {block}"),
        (home.0, stripe),
    )?;
    let was_known = db.run(&format!("DELETE {block}"), (home.0, stripe))? > 0;
    stripes::set_reason(db, stripe, reason).map(|()| was_known)
}

/// Takes in one entry of an inventory. `false` if it counts only once [`adopt`] has seen the
/// holder's manifest, since an id alone does not say which stripe a block is of.
pub fn confirm(db: &Connection, home: HomeId, holding: Holding, now: Now) -> Result<bool> {
    let (holder, Holding { block, state, .. }) = (holder(db, home)?, holding);
    if state == HoldingState::Dropping {
        return Ok(
            stripes::find(db, block.stripe)?.is_some() || notes::is_retired(db, block.stripe)?
        );
    }
    let is_compared = db.any("SELECT 1 FROM holders WHERE id = ? AND compared", [holder])?;
    if is_compared && refresh(db, holder, holding, now)? {
        return Ok(true);
    }
    let ours = (holder, block.stripe.0, block.index);
    Ok(db.any("SELECT 1 FROM drops WHERE holder = ? AND stripe = ? AND idx = ?", ours)?
        || db.any(
            "SELECT 1 FROM bad_blocks b JOIN stripes s ON s.id = b.stripe WHERE holder = ? AND s.stripe = ? AND idx = ?",
            ours,
        )?)
}

/// Takes in an entry of an inventory whose manifest is that of the stripe in `row`.
pub fn adopt(
    db: &Connection,
    home: HomeId,
    row: StripeRow,
    holding: Holding,
    now: Now,
) -> Result<()> {
    let (holder, Holding { block, state, .. }) = (holder(db, home)?, holding);
    for twin in stripes::with_id(db, block.stripe)?.iter().filter(|twin| twin.row != row) {
        db.run("DELETE FROM blocks WHERE stripe = ? AND holder = ?", (twin.row, holder))?;
    }
    let Some(stripe) = stripes::get(db, row)? else { return Ok(()) };
    let bad = "SELECT 1 FROM bad_blocks WHERE stripe = ? AND holder = ? AND idx = ?";
    if state == HoldingState::Dropping
        || block.index >= stripe.code.indices()
        || db.any(bad, (row, holder, block.index))?
        || refresh(db, holder, holding, now)?
    {
        return Ok(());
    }
    // A second block in one home, or a twin of one that counts, adds nothing.
    let rival =
        |held: &Held<HomeId>| held.home == home || (held.index == block.index && held.counted);
    if of_stripe(db, row)?.iter().any(rival) {
        return order_drop(db, home, block, now.stamp);
    }
    record(db, &stripe, home, block.index, now)?;
    refresh(db, holder, holding, now).map(drop)
}

/// Notes that a known block was listed. `false` if it is not known.
fn refresh(
    db: &Connection,
    holder: i64,
    Holding { block, state, silence }: Holding,
    now: Now,
) -> Result<bool> {
    let sql = "UPDATE blocks SET evicting = ?1, noted = ?2, silent = min(?6, coalesce(silent, ?6))
               WHERE holder = ?4 AND idx = ?5 AND stripe IN (
                   SELECT id FROM stripes WHERE stripe = ?3 UNION ALL SELECT id FROM stripes WHERE twin_of = ?3)";
    let is_evicting = state == HoldingState::Evicting;
    let silent = silence.map(|it| now.hour as i64 - i64::from(it.hours));
    Ok(db.run(sql, (is_evicting, now.stamp.0, block.stripe.0, holder, block.index, silent))? > 0)
}

/// Ends a complete inventory begun at `begun`: what it did not list is gone. Tells how many.
pub fn forget_unlisted(db: &Connection, home: HomeId, begun: Stamp, reason: &str) -> Result<usize> {
    let unlisted = format!("FROM blocks WHERE holder = {HOLDER} AND noted < ?2");
    let sql = format!(
        "UPDATE stripes SET reason = ?3 WHERE placed <= n AND id IN (SELECT stripe {unlisted})"
    );
    db.run(&sql, (home.0, begun.0, reason))?;
    db.run("UPDATE holders SET compared = 1 WHERE home = ? AND NOT compared", [home.0])?;
    db.run(&format!("DELETE {unlisted}"), (home.0, begun.0))
}

/// A batch of the blocks that `home` says it can reach, drawn at random. It reads all of its rows.
pub fn sample(db: &Connection, home: HomeId, dice: &mut impl Rng) -> Result<Vec<(StripeRow, u16)>> {
    let sql = format!(
        "SELECT stripe, idx FROM blocks WHERE holder = {HOLDER} AND silent IS NULL ORDER BY stripe"
    );
    let mut query = db.prepare_cached(&sql)?;
    let mut failure = Ok(());
    let all = query.query_map([home.0], |row| row.try_into())?;
    let mut drawn =
        all.map_while(|row| row.map_err(|error| failure = Err(error)).ok()).sample(dice, BATCH);
    drawn.shuffle(dice);
    Ok(failure.map(|()| drawn)?)
}

/// The homes that want any of our blocks moved elsewhere.
pub fn evicting_homes(db: &Connection) -> Result<Vec<HomeId>> {
    db.rows(
        "SELECT home FROM holders WHERE EXISTS (
             SELECT 1 FROM blocks INDEXED BY blocks_evicting WHERE evicting AND holder = id)",
        [],
        |row| row.get(0).map(HomeId),
    )
}

/// Has all that a home holds moved elsewhere, or none of it until its inventory says otherwise.
pub fn set_evicting(db: &Connection, home: HomeId, is_evicting: bool) -> Result<()> {
    let sql = format!("UPDATE blocks SET evicting = ?2 WHERE holder = {HOLDER} AND evicting != ?2");
    db.run(&sql, (home.0, is_evicting)).map(drop)
}

/// A batch of the blocks that `home` wants moved elsewhere, after the stripe `after`.
pub fn evicting(db: &Connection, home: HomeId, after: StripeRow) -> Result<Vec<(StripeRow, u16)>> {
    let sql = format!(
        "SELECT stripe, idx FROM blocks INDEXED BY blocks_evicting
         WHERE evicting AND holder = {HOLDER} AND stripe > ?2 ORDER BY stripe LIMIT ?3"
    );
    db.rows(&sql, (home.0, after, BATCH), |row| row.try_into())
}

/// How many blocks of a stripe count and are not about to be moved.
pub fn staying(db: &Connection, stripe: StripeRow) -> Result<u16> {
    let sql = "SELECT count(*) FROM blocks JOIN holders ON holders.id = holder
               WHERE stripe = ? AND counted AND NOT lapsed AND NOT evicting";
    Ok(db.value(sql, [stripe])?.unwrap_or(0))
}

/// The homes for which orders may go out now; see [`drops_due`].
pub fn homes_with_drops(db: &Connection, refusing_notes: &[HomeId]) -> Result<Vec<HomeId>> {
    if !db.any("SELECT 1 FROM drops", [])? {
        return Ok(Vec::new());
    }
    let fire_proof = notes::fire_proof_before(db)?;
    let earliest: Vec<([u8; 32], u64)> = db.rows(
        "SELECT home, min(stamp) FROM drops JOIN holders ON holders.id = holder GROUP BY holder",
        [],
        |row| row.try_into(),
    )?;
    let earliest = earliest.into_iter().map(|(home, stamp)| (HomeId(home), Stamp(stamp)));
    let due = earliest.filter(|(home, stamp)| *stamp < fire_proof || refusing_notes.contains(home));
    Ok(due.map(|(home, _)| home).collect())
}

/// A page of the orders for `home` that may go out now. They wait for the notes that explain them,
/// unless that home is too full to take those.
pub fn drops_due(db: &Connection, home: HomeId, refuses_notes: bool) -> Result<Vec<Block>> {
    let before = if refuses_notes { i64::MAX as u64 } else { notes::fire_proof_before(db)?.0 };
    db.rows(
        &format!("SELECT stripe, idx FROM drops WHERE holder = {HOLDER} AND stamp < ?2 LIMIT ?3"),
        (home.0, before, limits::PAGE_ENTRIES_MAX),
        |row| Ok(Block { stripe: StripeId(row.get(0)?), index: row.get(1)? }),
    )
}

/// Takes delivered orders off the queue. Should one have crossed a new placement of the same
/// block, that block no longer counts.
pub fn drops_delivered(db: &Connection, home: HomeId, blocks: &[Block]) -> Result<()> {
    for block in blocks {
        let block = (home.0, block.stripe.0, block.index);
        db.run(
            &format!("DELETE FROM drops WHERE holder = {HOLDER} AND stripe = ?2 AND idx = ?3"),
            block,
        )?;
        let stripe = "(SELECT id FROM stripes WHERE stripe = ?2 AND NOT contested)";
        db.run(
            &format!(
                "DELETE FROM blocks WHERE holder = {HOLDER} AND stripe = {stripe} AND idx = ?3"
            ),
            block,
        )?;
    }
    Ok(())
}

/// The blocks that are queued for each home of a cluster, as a home, a weight and a count.
pub fn queued(db: &Connection) -> Result<Vec<(HomeId, u64, u64)>> {
    db.rows(
        &format!(
            "SELECT home, weight, count(*) FROM stripes s INDEXED BY stripes_due
             CROSS JOIN seats ON seats.cluster = s.cluster CROSS JOIN holders h ON h.id = seats.holder
             WHERE placed < goal AND (placed >= k OR local > 0) AND NOT misfit AND {}
             AND NOT EXISTS (SELECT 1 FROM blocks WHERE stripe = s.id AND holder = h.id) GROUP BY 1, 2",
            stripes::IS_WANTED
        ),
        [],
        |row| Ok((HomeId(row.get(0)?), row.get(1)?, row.get(2)?)),
    )
}

/// The homes in a cluster, with their seats.
pub fn seats(db: &Connection, cluster: i64) -> Result<Vec<(HomeId, u16)>> {
    db.rows(
        "SELECT home, seat FROM seats JOIN holders ON holders.id = holder WHERE cluster = ? ORDER BY seat",
        [cluster],
        |row| Ok((HomeId(row.get(0)?), row.get(1)?)),
    )
}

/// Gives homes their seats in a cluster of `n`, unless they have one.
pub fn seat(db: &Connection, cluster: i64, n: u16, seats: &[(HomeId, u16)]) -> Result<()> {
    for (home, seat) in seats {
        db.run(
            "INSERT OR IGNORE INTO seats VALUES (?, ?, ?, ?)",
            (cluster, holder(db, *home)?, seat, n),
        )?;
    }
    Ok(())
}

/// The newest clusters of `n` seats.
pub fn clusters(db: &Connection, n: u16) -> Result<Vec<Cluster<HomeId>>> {
    let sql = "SELECT DISTINCT cluster FROM seats WHERE n = ? ORDER BY cluster DESC LIMIT ?";
    let ids: Vec<i64> = db.column(sql, (n, limits::HOMES_MAX))?;
    let cluster = |id: i64| {
        Ok(Cluster { id: id as u64, seats: seats(db, id)?, stripes: db.total("cluster", id)? })
    };
    ids.into_iter().map(cluster).collect()
}

fn order_drop(db: &Connection, home: HomeId, block: Block, now: Stamp) -> Result<()> {
    db.run(
        "INSERT OR IGNORE INTO drops VALUES (?, ?, ?, ?)",
        (holder(db, home)?, block.stripe.0, block.index, now.0),
    )
    .map(drop)
}

fn holder(db: &Connection, home: HomeId) -> Result<i64> {
    db.run("INSERT OR IGNORE INTO holders (home) VALUES (?)", [home.0])?;
    db.value("SELECT id FROM holders WHERE home = ?", [home.0])?.context("a holder's row vanished")
}
