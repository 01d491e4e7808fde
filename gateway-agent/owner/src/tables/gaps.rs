//! Which losses matter, and to which vaults. A stripe that is known only to be missing may be any vault's.

use std::collections::BTreeSet;

use anyhow::Result;
use porch_core::{
    ids::{Kind, Stamp},
    vaults::is_restics,
};
use porch_host::catalogue::{facts, sql::Sql};
use rusqlite::Connection;

use super::{StripeRow, objects, sets::GONE, standing::Standings};

/// Whether a stripe is known only to be missing.
pub fn are_any(db: &Connection) -> Result<bool> {
    db.any("SELECT 1 FROM stripes INDEXED BY stripes_short WHERE placed < n AND vault IS NULL", [])
}

/// Records the operator's word that a restic vault will do without what is missing now.
pub fn give_up(db: &Connection, vault: &str, now: Stamp) -> Result<()> {
    facts::set(db, &given_up_key(vault), &now)
}

fn given_up_key(vault: &str) -> String {
    format!("losses given up/{vault}")
}

/// How many lost stripes matter, and the vaults that may need them.
pub fn that_matter(db: &Connection) -> Result<(u64, Vec<String>)> {
    let lost: Vec<(StripeRow, Option<String>, Option<u64>)> = db.rows(
        "SELECT id, vault, lost_stamp FROM stripes INDEXED BY stripes_short
         WHERE placed < n AND placed < k AND local = 0 AND NOT replacing AND oldest IS NOT NULL",
        [],
        |row| row.try_into(),
    )?;
    if lost.is_empty() {
        return Ok((0, Vec::new()));
    }
    let standings = Standings::of_all(db)?;
    let mut in_want = Vec::new();
    for vault in objects::vaults(db)? {
        let needs = standings.needs(|it| it.state.may_be_incomplete && it.snapshot.vault == vault);
        let needs: Vec<Stamp> = needs.into_iter().filter(|stamp| *stamp != GONE).collect();
        if standings.survey.tally(&needs).absent > 0 {
            let given_up: Stamp = facts::get(db, &given_up_key(&vault))?.unwrap_or_default();
            in_want.push((vault, given_up.0));
        }
    }
    let needs = standings.needs(|it| it.state.may_be_incomplete);
    let has_none = |vault: &str| standings.all.iter().all(|it| it.snapshot.vault != vault);
    let (mut stripes, mut vaults) = (0, BTreeSet::new());
    for (row, vault, noticed) in lost {
        let concerned: Vec<String> = match vault {
            None => {
                let may_need =
                    in_want.iter().filter(|(_, given_up)| noticed.is_none_or(|it| *given_up < it));
                may_need.map(|(vault, _)| vault.clone()).collect()
            }
            // restic goes on relying on a lost pack for as long as it is listed.
            Some(vault) if is_restics(&vault) || has_none(&vault) => vec![vault],
            Some(vault) => {
                let mut objects =
                    objects::within(db, row)?.into_iter().filter(|(it, _)| !it.trashed);
                let is_needed =
                    objects.any(|(it, _)| it.id.kind == Kind::Key || needs.contains(&it.stamp));
                Vec::from_iter(is_needed.then_some(vault))
            }
        };
        stripes += u64::from(!concerned.is_empty());
        vaults.extend(concerned);
    }
    Ok((stripes, vaults.into_iter().collect()))
}
