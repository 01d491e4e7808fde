//! How safe snapshots and stripes are.
//!
//! The gateway cannot read a snapshot, so it assumes that one needs every live object stored before
//! it, or before the last prune whose packs are safe. Until they are, it needs what that prune removed
//! instead. That can only understate its safety. Only its device can say that it needs less.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use porch_control::{activity::ShortBytes, status::StripeCounts};
use porch_core::{
    ids::{HomeId, ObjectId, ObjectName},
    limits,
};
use porch_host::catalogue::sql::Sql;
use porch_policy::code::Code;
use porch_wire::lan::{Safety, SnapshotState};
use rusqlite::Connection;

use super::{
    gaps,
    needs::{self, Needed},
    notes,
    objects::{self, Object},
    stripes::{IS_ON_FIRST_WAY, IS_WANTED, StripeRow},
};

/// SQL that joins each object `o` which awaits its replacement to its stripes `s`.
const AWAITING: &str = "objects o INDEXED BY objects_awaiting LEFT JOIN pieces p ON p.object = o.id
    LEFT JOIN stripes s ON s.id = p.stripe WHERE awaiting IS NOT NULL AND o.vault = ?1 AND s.replacing IS NOT 1";
/// A horizon that takes in every object.
const ALL: u64 = i64::MAX as u64;

/// The first stamps of objects that a fire would take, and of those that lack any block.
#[derive(Clone, Copy)]
struct Short {
    on_gateway_from: u64,
    degraded_from: u64,
}

impl Short {
    /// From rows that each say whether they are of pinned objects, and give both stamps.
    fn of(rows: &[(bool, Option<u64>, Option<u64>)], only_pinned: bool) -> Self {
        let rows = || rows.iter().filter(|(is_pinned, ..)| *is_pinned || !only_pinned);
        Self {
            on_gateway_from: rows().filter_map(|row| row.1).min().unwrap_or(u64::MAX),
            degraded_from: rows().filter_map(|row| row.2).min().unwrap_or(u64::MAX),
        }
    }

    /// The state of all objects up to a stamp.
    fn up_to(self, horizon: u64) -> Safety {
        if self.on_gateway_from <= horizon {
            Safety::OnGateway
        } else if self.degraded_from <= horizon {
            Safety::Degraded
        } else {
            Safety::Safe
        }
    }
}

/// What stands between a vault's snapshots and safety, as stamps.
pub struct Shortfall {
    rewritten: u64,
    all: Short,
    /// The same for what describes snapshots.
    pinned: Short,
    /// For each loss, the oldest object lost and when it was noticed.
    losses: Vec<(u64, Option<u64>)>,
    /// The same for what a prune removed, and whose replacement is not yet safe.
    awaiting_losses: Vec<(u64, Option<u64>)>,
}

impl Shortfall {
    /// Reads the shortfall of one vault.
    pub fn of(db: &Connection, vault: &str) -> Result<Self> {
        let short = "FROM stripes INDEXED BY stripes_short WHERE placed < n AND NOT replacing
                     AND oldest IS NOT NULL AND coalesce(vault, ?1) = ?1";
        let rows = db.rows(
            &format!(
                "SELECT pinned, min(stamp), NULL FROM objects INDEXED BY objects_unsealed
                 WHERE NOT sealed AND vault = ?1 AND trashed IS NULL GROUP BY pinned
                 UNION ALL SELECT pinned, min(CASE WHEN placed < k AND local > 0 THEN oldest END),
                     min(CASE WHEN placed >= k THEN oldest END) {short} GROUP BY pinned
                 UNION ALL SELECT o.pinned, min(CASE WHEN NOT sealed OR placed < k THEN stamp END),
                     min(CASE WHEN placed < n THEN stamp END) FROM {AWAITING} AND lost_stamp IS NULL GROUP BY o.pinned"
            ),
            [vault],
            |row| row.try_into(),
        )?;
        let rewritten = db.number("SELECT rewritten FROM vaults WHERE name = ?", [vault])?;
        let made = objects::find(db, vault, ObjectId::CONFIG)?.map_or(0, |config| config.stamp.0);
        // Porch's devices stop relying on a loss once it is noticed. restic does not: it goes on
        // using a lost pack while that is listed, and an unlisted one until its index is rewritten.
        let heeded = |noticed: &u64, is_listed: bool| {
            vault == objects::OWN_VAULT || (!is_listed && rewritten.max(made) > *noticed)
        };
        Ok(Self {
            rewritten,
            all: Short::of(&rows, false),
            pinned: Short::of(&rows, true),
            awaiting_losses: db.rows(
                &format!("SELECT min(stamp), lost_stamp FROM {AWAITING} AND lost_stamp IS NOT NULL GROUP BY lost_stamp"),
                [vault],
                |row| Ok((row.get(0)?, Some(row.get(1)?).filter(|noticed| heeded(noticed, false)))),
            )?,
            losses: db.rows(
                &format!("SELECT min(oldest), lost_stamp, count(vault) > 0 {short} AND placed < k AND local = 0 GROUP BY lost_stamp"),
                [vault],
                |row| {
                    let (oldest, noticed, is_listed): (u64, Option<u64>, bool) = row.try_into()?;
                    Ok((oldest, noticed.filter(|noticed| heeded(noticed, is_listed))))
                },
            )?,
        })
    }

    /// The last stamp of the objects that a snapshot may need, and whether a lost one may be among
    /// them. If so, a later backup may have stored that again, so it may need anything.
    fn horizon(&self, snapshot: &Object) -> (u64, bool) {
        let horizon = snapshot.stamp.max(snapshot.vouched).0.max(self.rewritten);
        let is_in_doubt = snapshot.doubtful || may_need(snapshot, horizon, &self.losses);
        (if is_in_doubt { ALL } else { horizon }, is_in_doubt)
    }

    /// The stamp before which all that describes snapshots would survive a fire.
    pub fn described_before(&self) -> u64 {
        self.pinned.on_gateway_from.min(ALL)
    }

    /// Whether all that was stored before a snapshot is safe.
    pub fn is_safe_up_to(&self, snapshot: &Object) -> bool {
        self.all.up_to(snapshot.stamp.0) == Safety::Safe
    }

    /// How safe a snapshot is, and what it needs if it is so only by overtaking.
    fn safety(
        &self,
        db: &Connection,
        snapshot: &Object,
        horizon: u64,
    ) -> Result<(Safety, Option<Needed>)> {
        if may_need(snapshot, horizon, &self.awaiting_losses) {
            return Ok((Safety::OnGateway, None));
        }
        let assumed = self.all.up_to(horizon);
        // A device's word holds only for the packs that there were when it gave it.
        if assumed < Safety::Safe
            && horizon == snapshot.stamp.0
            && let Some(needed) = needs::of(db, snapshot.row)?
        {
            let named = match needed.margin {
                Some(..0) => Safety::OnGateway,
                _ if needed.lacks_blocks => Safety::Degraded,
                _ => Safety::Safe,
            };
            let earlier = self.all.up_to(needed.since.saturating_sub(1));
            let known = named.min(earlier).min(self.pinned.up_to(horizon));
            if known > assumed {
                return Ok((known, Some(needed)));
            }
        }
        Ok((assumed, None))
    }

    /// The state of one snapshot.
    pub fn state(&self, db: &Connection, snapshot: &Object) -> Result<SnapshotState> {
        let (horizon, is_in_doubt) = self.horizon(snapshot);
        let lost = objects::is_lost(db, snapshot)?;
        let safety = if lost { Safety::OnGateway } else { self.safety(db, snapshot, horizon)?.0 };
        let may_be_incomplete = lost || is_in_doubt;
        Ok(SnapshotState {
            name: snapshot.id.name,
            stored: snapshot.stored,
            safety,
            may_be_incomplete,
            lost,
        })
    }
}

/// Whether a snapshot may need something lost. One that was whole after a loss was noticed does not.
fn may_need(snapshot: &Object, horizon: u64, losses: &[(u64, Option<u64>)]) -> bool {
    let whole_at = snapshot.stamp.max(snapshot.vouched).0;
    losses.iter().any(|(oldest, noticed)| {
        *oldest <= horizon && noticed.is_none_or(|noticed| whole_at < noticed)
    })
}

/// A page of a vault's live snapshots with their states, by name.
pub fn snapshots(
    db: &Connection,
    vault: &str,
    shortfall: &Shortfall,
    after: Option<ObjectName>,
) -> Result<Vec<(Object, SnapshotState)>> {
    let page = db.rows(
        "SELECT * FROM objects WHERE vault = ? AND kind = 'snapshots' AND name > ? AND trashed IS NULL
         ORDER BY name LIMIT ?",
        (vault, after.as_ref().map_or(&[][..], |name| &name.0), limits::PAGE_ENTRIES_MAX),
        Object::read,
    )?;
    page.into_iter()
        .map(|snapshot| shortfall.state(db, &snapshot).map(|state| (snapshot, state)))
        .collect()
}

/// The names of all vaults.
pub fn vaults(db: &Connection) -> Result<Vec<String>> {
    db.column("SELECT name FROM vaults", [])
}

/// Counts the stripes.
pub fn count(db: &Connection) -> Result<StripeCounts> {
    let unsealed_bytes = objects::unsealed_bytes(db)?;
    let any_unsealed = db.any("SELECT 1 FROM objects WHERE NOT sealed AND trashed IS NULL", [])?;
    let any_notes = notes::any_unpublished(db)?
        || db.any("SELECT 1 FROM objects WHERE awaiting IS NOT NULL", [])?;
    let unsealed = unsealed_bytes.div_ceil(limits::STRIPE_BYTES_MAX).max(any_unsealed.into())
        + u64::from(any_notes);
    // A loss that every snapshot is known to do without is none. Only devices can tell that.
    let matters = "(lost_stamp IS NULL OR CASE WHEN vault IS NULL THEN ?1 < lost_stamp
        WHEN vault = '' THEN coalesce(?2 < lost_stamp, 1) OR EXISTS (SELECT 1 FROM pieces JOIN objects o ON o.id = object
            WHERE stripe = s.id AND trashed IS NULL AND kind IN ('config', 'keys'))
        ELSE 1 END)";
    let short: Option<(u64, u64, u64, u64, u64)> = db.first(
        &format!("SELECT count(*) FILTER (WHERE first), count(*) FILTER (WHERE readable AND NOT first),
             count(*) FILTER (WHERE NOT readable AND oldest IS NOT NULL AND {matters}),
             coalesce(sum(live_bytes) FILTER (WHERE first), 0),
             count(*) FILTER (WHERE readable AND NOT first AND placed < goal)
         FROM (SELECT *, {IS_ON_FIRST_WAY} AS first, placed >= k OR local > 0 AS readable
               FROM stripes INDEXED BY stripes_short WHERE placed < n AND NOT replacing AND {IS_WANTED}) AS s"),
        gaps::least_whole_until(db)?,
        |row| row.try_into(),
    )?;
    let (unscattered, degraded, lost, outgoing_bytes, repairing) = short.unwrap_or_default();
    let sql = "SELECT count(*), coalesce(sum(live_bytes), 0) FROM stripes WHERE NOT replacing";
    let (sealed, bytes): (u64, u64) = db.first(sql, [], |row| row.try_into())?.unwrap_or_default();
    let purged = "SELECT sum(max(p.len, 1)) FROM objects o JOIN pieces p ON object = o.id
                  WHERE trashed IS NOT NULL AND purged IS NOT NULL";
    let bytes = bytes.saturating_sub(db.number(purged, [])?);
    Ok(StripeCounts {
        total: sealed + unsealed,
        unscattered: unscattered + unsealed,
        degraded,
        lost,
        out_of_reach: 0,
        bytes: bytes + unsealed_bytes,
        unscattered_bytes: outgoing_bytes + unsealed_bytes,
        repairing,
        recoding: db.number("SELECT count(*) FROM stripes WHERE replacing", [])?,
        misfits: db
            .number("SELECT count(*) FROM stripes WHERE misfit AND replaced_by IS NULL", [])?,
    })
}

/// The fewest blocks beyond k of any stripe that a snapshot may need, among the snapshots that would
/// survive a fire.
pub fn least_margin(db: &Connection) -> Result<Option<u16>> {
    let mut margins = Vec::new();
    for vault in vaults(db)? {
        let shortfall = Shortfall::of(db, &vault)?;
        let sql =
            "SELECT * FROM objects WHERE vault = ? AND kind = 'snapshots' AND trashed IS NULL";
        // The last stamp of any object, and of a pinned one, that some of them may need.
        let mut horizons = None;
        for snapshot in db.rows(sql, [&vault], Object::read)? {
            let (horizon, _) = shortfall.horizon(&snapshot);
            let (safety, needed) = shortfall.safety(db, &snapshot, horizon)?;
            if safety > Safety::OnGateway {
                let any = needed.map_or(horizon, |needed| needed.since.saturating_sub(1));
                let (all, pinned): (u64, u64) = horizons.unwrap_or_default();
                horizons = Some((all.max(any), pinned.max(horizon)));
                margins.extend(needed.and_then(|needed| u16::try_from(needed.margin?).ok()));
            }
        }
        let Some((all, pinned)) = horizons else { continue };
        let live = "SELECT placed - k FROM stripes INDEXED BY stripes_margin WHERE placed - k >= 0
                    AND NOT replacing AND vault = ?1 AND oldest <= iif(pinned, ?3, ?2) ORDER BY placed - k LIMIT 1";
        let awaiting = format!(
            "SELECT min(placed - k) FROM {AWAITING} AND placed >= k AND stamp <= iif(o.pinned, ?3, ?2)"
        );
        for sql in [live, &awaiting] {
            margins.extend(db.value::<u16>(sql, (&vault, all, pinned))?);
        }
    }
    Ok(margins.into_iter().min())
}

/// The reasons for which stripes lack blocks, each with a count of stripes.
pub fn reasons(db: &Connection) -> Result<Vec<(String, u64)>> {
    db.rows(
        &format!("SELECT reason, count(*) FROM stripes WHERE placed < n AND reason IS NOT NULL AND NOT replacing
         AND (placed >= k OR local > 0) AND {IS_WANTED} GROUP BY reason ORDER BY 2 DESC LIMIT 5"),
        [],
        |row| row.try_into(),
    )
}

/// Sums them up. Blocks of the stripes `sending` are leaving now.
pub fn short_bytes(db: &Connection, sending: &BTreeSet<StripeRow>) -> Result<ShortBytes> {
    let sql = format!(
        "SELECT id, live_bytes, {IS_ON_FIRST_WAY}, placed >= k OR local > 0,
                max(goal - placed, 0) * block_len
         FROM stripes INDEXED BY stripes_short WHERE placed < n AND NOT replacing AND {IS_WANTED}"
    );
    let mut short = ShortBytes::default();
    db.rows(&sql, [], |row| {
        let (id, bytes, is_first, is_readable, due): (i64, u64, bool, bool, u64) =
            row.try_into()?;
        if is_first {
            short.sealed += bytes;
            short.blocks_due += due;
            short.scattering += if sending.contains(&id) { bytes } else { 0 };
        } else if is_readable {
            short.degraded += bytes;
            short.repairing += if due > 0 { bytes } else { 0 };
        } else {
            short.lost += bytes;
        }
        Ok(())
    })?;
    Ok(short)
}

/// The distinct sets of counted holders, those with the least margin first, and how many more there
/// are. Stripes that are not yet out are left out, and so are those known only to be missing,
/// unless `with_gaps`.
pub fn holder_sets(db: &Connection, with_gaps: bool) -> Result<(Vec<HolderSet>, u64)> {
    let homes = db.rows("SELECT id, home FROM holders WHERE counted", [], |row| {
        Ok((row.get(0)?, HomeId(row.get(1)?)))
    })?;
    let homes: BTreeMap<i64, HomeId> = homes.into_iter().collect();
    let sql = format!(
        "SELECT k, n, coalesce(holders, ''), count(*) OVER () FROM (
             SELECT DISTINCT k, n, placed,
                    (SELECT group_concat(holder) FROM blocks WHERE stripe = stripes.id AND NOT lapsed) AS holders
             FROM stripes WHERE NOT replacing AND oldest IS NOT NULL AND (vault IS NOT NULL OR ?2)
                            AND NOT (placed < k AND {IS_ON_FIRST_WAY})
         ) ORDER BY placed - k LIMIT ?1"
    );
    let mut all = 0;
    let sets = db.rows(&sql, (limits::PLAN_HOLDINGS_MAX, with_gaps), |row| {
        all = row.get::<_, u64>(3)?;
        let holders = row.get_ref(2)?.as_str()?.split(',');
        let holders = holders.filter_map(|holder| homes.get(&holder.parse().ok()?).copied());
        Ok((Code { k: row.get(0)?, n: row.get(1)? }, holders.collect()))
    })?;
    let left_out = all.saturating_sub(sets.len() as u64);
    Ok((sets, left_out))
}

/// The code of some stripes, and the homes that hold them.
pub type HolderSet = (Code, Vec<HomeId>);
