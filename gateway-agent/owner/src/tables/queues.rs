//! The stripes that wait for each kind of work.

use anyhow::Result;
use porch_core::limits;
use porch_host::catalogue::sql::Sql;
use porch_policy::code::Code;
use rusqlite::Connection;

use super::stripes::{BATCH, IS_WANTED, Stripe, StripeRow};

/// SQL for a stripe that is due, and whose blocks can be made from its file.
const CAN_BE_SENT: &str = "local > 0 AND placed < goal AND NOT contested
    AND NOT (misfit AND replaced_by IS NOT NULL)
    AND placed + (SELECT count(*) FROM carried WHERE stripe = stripes.id) < goal";

/// A batch of stripes that are due and can be sent from their files. Urgent repairs go first, the most
/// endangered leading. Then come the stripes that would not survive a fire: what describes snapshots,
/// and the rest in their turns. Redundancy comes last.
pub fn to_send(db: &Connection, skip: usize) -> Result<Vec<Stripe>> {
    db.rows(
        &format!(
            "SELECT * FROM stripes INDEXED BY stripes_due WHERE {CAN_BE_SENT} AND {IS_WANTED}
         ORDER BY reason IS NULL OR placed - k > (n - k) / 2, reason IS NOT NULL,
             CASE WHEN reason IS NOT NULL THEN placed - k END, placed >= k,
             replacing, NOT pinned, first_turn, id LIMIT ? OFFSET ?"
        ),
        (BATCH, skip),
        Stripe::read,
    )
}

/// A batch of the new stripes up to a turn, and of those that carry only notes.
pub fn up_to_turn(db: &Connection, turn: u16) -> Result<Vec<Stripe>> {
    db.rows(
        &format!(
            "SELECT * FROM stripes INDEXED BY stripes_due WHERE {CAN_BE_SENT} AND {IS_WANTED} AND reason IS NULL
             AND NOT replacing AND (first_turn <= ? OR live_bytes = 0) ORDER BY first_turn, id LIMIT ?"
        ),
        (turn, BATCH),
        Stripe::read,
    )
}

/// The next stripe that can be sent, after the row `after`.
pub fn to_carry(db: &Connection, after: StripeRow) -> Result<Option<Stripe>> {
    let sql = format!(
        "SELECT * FROM stripes NOT INDEXED WHERE id > ? AND {CAN_BE_SENT} AND {IS_WANTED} ORDER BY id LIMIT 1"
    );
    db.first(&sql, [after], Stripe::read)
}

/// A batch of the stripes in the buffer, after the row `after`: the safe ones, or `all`.
pub fn outgoing(db: &Connection, all: bool, after: StripeRow) -> Result<Vec<Stripe>> {
    let sql = "SELECT * FROM stripes WHERE local > 0 AND local = 1 AND (? OR placed >= n) AND id > ? ORDER BY id LIMIT ?";
    db.rows(sql, (all, after, BATCH), Stripe::read)
}

/// A batch of stripes that are due and must be rebuilt from holders, after a queue position.
pub fn to_rebuild(db: &Connection, after: (i32, StripeRow)) -> Result<Vec<Stripe>> {
    db.rows(
        &format!("SELECT * FROM stripes INDEXED BY stripes_due WHERE placed < goal AND local = 0 AND NOT contested AND {IS_WANTED}
         AND placed - k >= max(?1, 0) AND (placed - k, id) > (?1, ?2) ORDER BY placed - k, id LIMIT ?3"),
        (after.0, after.1, BATCH),
        Stripe::read,
    )
}

/// Each code and count of blocks among the stripes that lack blocks which are not yet due.
pub fn shortfalls(db: &Connection) -> Result<Vec<(Code, u16)>> {
    db.rows(
        "SELECT DISTINCT k, n, placed FROM stripes INDEXED BY stripes_unqueued
         WHERE placed < n AND goal < n AND (placed >= k OR local > 0)",
        [],
        |row| Ok((Code { k: row.get(0)?, n: row.get(1)? }, row.get(2)?)),
    )
}

/// Queues the stripes of one shortfall for repair up to `goal` blocks.
pub fn queue_repair(
    db: &Connection,
    code: Code,
    placed: u16,
    goal: u16,
    reason: &str,
) -> Result<usize> {
    db.run(
        "UPDATE stripes SET goal = ?4, reason = coalesce(reason, ?5)
         WHERE placed < n AND k = ?1 AND n = ?2 AND placed = ?3 AND goal < ?4 AND (placed >= k OR local > 0)",
        (code.k, code.n, placed, goal, reason),
    )
}

/// The lost stripes whose objects are all safe in others, or are purged. A copy on the gateway is not
/// enough, since the holders may come back.
pub fn lost_but_unneeded(db: &Connection) -> Result<Vec<Stripe>> {
    db.rows(
        "SELECT * FROM stripes lost WHERE lost_stamp IS NOT NULL AND vault IS NOT NULL AND NOT EXISTS (
             SELECT 1 FROM pieces p WHERE p.stripe = lost.id AND NOT EXISTS (
                 SELECT 1 FROM pieces q JOIN stripes t ON t.id = q.stripe
                 WHERE q.object = p.object AND q.part = p.part AND t.placed >= t.n AND NOT t.replacing)) LIMIT ?",
        [BATCH],
        Stripe::read,
    )
}

/// The stripes that wait to take over from others.
pub fn replacements(db: &Connection) -> Result<Vec<Stripe>> {
    db.rows("SELECT * FROM stripes WHERE replacing", [], Stripe::read)
}

/// A batch of stripes whose replacement is safe.
pub fn superseded(db: &Connection) -> Result<Vec<Stripe>> {
    db.rows(
        "SELECT s.* FROM stripes s JOIN stripes new ON new.id = s.replaced_by
         WHERE s.replaced_by IS NOT NULL AND new.placed >= new.n LIMIT ?",
        [BATCH],
        Stripe::read,
    )
}

/// A batch of the readable stripes that lack blocks of their code or are to lose some, after the
/// row `after`. Those that are being replaced, or are replacements, are left out.
pub fn to_refit(db: &Connection, after: StripeRow) -> Result<Vec<Stripe>> {
    db.rows(
        &format!(
            "SELECT * FROM stripes WHERE id IN (
                 SELECT * FROM (SELECT id FROM stripes INDEXED BY stripes_narrow WHERE placed < n + waived AND id > ?1)
                 UNION SELECT id FROM stripes WHERE misfit AND id > ?1
                 UNION SELECT stripe FROM blocks INDEXED BY blocks_evicting WHERE evicting AND stripe > ?1)
             AND (placed >= k OR local > 0) AND NOT replacing AND replaced_by IS NULL AND {IS_WANTED} ORDER BY id LIMIT ?2"
        ),
        (after, BATCH),
        Stripe::read,
    )
}

/// How many stripes have a twin, and how many holders want blocks moved.
pub fn twins_and_evictions(db: &Connection) -> Result<(u64, u64)> {
    Ok((
        db.number("SELECT count(*) FROM stripes INDEXED BY stripes_twin WHERE twin_of IS NOT NULL", [])?,
        db.number("SELECT count(*) FROM holders WHERE EXISTS (SELECT 1 FROM blocks INDEXED BY blocks_evicting WHERE evicting AND holder = id)", [])?,
    ))
}

/// A batch of the stripes that are queued for re-coding, after the row `after`.
pub fn misfits(db: &Connection, after: StripeRow) -> Result<Vec<Stripe>> {
    let sql =
        "SELECT * FROM stripes WHERE misfit AND id > ? AND replaced_by IS NULL ORDER BY id LIMIT ?";
    db.rows(sql, (after, BATCH), Stripe::read)
}

/// SQL for a stripe that is small or partly dead, and is neither replaced nor replacing.
const IS_SPARSE: &str = "(live_bytes + 64 * k < k * block_len OR live_bytes < 1048576)
    AND vault IS NOT NULL AND NOT replacing AND replaced_by IS NULL";

/// A page of the needed stripes whose live bytes are fewer than `small_bytes`, or than `live_eighths`
/// eighths of their size. Each comes with its count of pieces.
pub fn sparse(
    db: &Connection,
    (small_bytes, live_eighths): (u64, u64),
    after: StripeRow,
) -> Result<Vec<(Stripe, usize)>> {
    db.rows(
        &format!(
            "SELECT *, (SELECT count(*) FROM pieces p WHERE p.stripe = s.id) AS pieces
             FROM stripes s WHERE {IS_SPARSE} AND id > ? AND oldest IS NOT NULL
             AND (live_bytes < ? OR 8 * live_bytes <= ? * k * block_len) ORDER BY id LIMIT ?"
        ),
        (after, small_bytes, live_eighths, limits::PAGE_ENTRIES_MAX),
        |row| Ok((Stripe::read(row)?, row.get("pieces")?)),
    )
}

/// The stripes that have no piece left and fewer than `notes_end` notes, each with its count of notes.
pub fn emptied(db: &Connection, notes_end: usize) -> Result<Vec<(StripeRow, usize)>> {
    db.rows(
        &format!(
            "SELECT id, (SELECT count(*) FROM notes WHERE notes.stripe = s.id) AS notes
             FROM stripes s WHERE {IS_SPARSE} AND live_bytes = 0
             AND NOT EXISTS (SELECT 1 FROM pieces p WHERE p.stripe = s.id) AND notes < ?"
        ),
        [notes_end],
        |row| Ok((row.get(0)?, row.get(1)?)),
    )
}

/// A batch of the readable stripes of one code that are neither replaced nor replacing.
pub fn coded(db: &Connection, code: Code, after: StripeRow) -> Result<Vec<Stripe>> {
    db.rows(
        "SELECT * FROM stripes WHERE +k = ? AND n + waived = ? AND id > ? AND (placed >= k OR local > 0)
         AND (oldest IS NOT NULL OR live_bytes = 0) AND doomed IS NULL AND NOT replacing AND replaced_by IS NULL ORDER BY id LIMIT ?",
        (code.k, code.n, after, BATCH),
        Stripe::read,
    )
}

/// A number that changes when a stripe is sealed, becomes readable at friends' homes, or safe.
pub fn distance_to_safe(db: &Connection) -> Result<u64> {
    db.number(
        "SELECT (SELECT count(*) + count(*) FILTER (WHERE placed < k) FROM stripes INDEXED BY stripes_short WHERE placed < n)
             + (coalesce((SELECT max(id) FROM stripes), 0) << 24)",
        [],
    )
}

/// Bytes of the blocks that repair is due to place.
pub fn repair_bytes(db: &Connection) -> Result<u64> {
    db.number(
        "SELECT sum((goal - placed) * block_len) FROM stripes INDEXED BY stripes_due
         WHERE placed < goal AND reason IS NOT NULL AND (placed >= k OR local > 0)",
        [],
    )
}

/// A stripe that friends should be able to give back: `again` if it is one, otherwise as `roll` falls.
pub fn to_drill(db: &Connection, again: Option<StripeRow>, roll: u32) -> Result<Option<Stripe>> {
    let out = "FROM stripes WHERE placed >= k AND live_bytes > 0 AND vault IS NOT NULL";
    match db.first(&format!("SELECT * {out} AND id = ?"), [again], Stripe::read)? {
        Some(stripe) => Ok(Some(stripe)),
        None => {
            let skip = u64::from(roll) % db.number(&format!("SELECT count(*) {out}"), [])?.max(1);
            db.first(&format!("SELECT * {out} ORDER BY id LIMIT 1 OFFSET ?"), [skip], Stripe::read)
        }
    }
}
