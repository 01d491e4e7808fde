//! The operator's word on which homes get this one's blocks, and bringing it back after a fire.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use porch_core::{
    ids::HomeId,
    regard::{Regard, Regards},
    roster::{Entry, Home, Roster, Standing},
};

use crate::{members::Circle, membership};

/// Accepts these homes. Of one that was removed, it also tells the circle that it is to stay.
pub fn accept(circle: &Circle, homes: &[Home]) -> Result<()> {
    let mut vouched = Vec::new();
    for home in homes {
        let name = &home.record.name;
        ensure!(!home.has_left(), "{name} has left by itself; make it a new invitation");
        if !home.standing.member {
            let round = home.standing.round + 1;
            let standing =
                circle.host.identity().attest(&Standing { home: home.id(), round, member: true });
            vouched.push(Home::open(Entry { record: home.entry.record.clone(), standing })?);
        }
    }
    change(circle, |roster, regards| {
        homes.iter().for_each(|home| regards.accept(home.id()));
        roster.merge(vouched);
    })
}

/// Accepts a home with all that it has invited or will; without `is_trusted`, no further ones.
pub fn trust(circle: &Circle, inviter: HomeId, is_trusted: bool) -> Result<()> {
    change(circle, |roster, regards| {
        if is_trusted {
            let gateway = roster.get(inviter).map(|it| it.certificate);
            regards.by_home.insert(inviter, Regard::Trusted);
            regards.accept_members(roster, |it| Some(it.sponsor) == gateway);
        } else {
            regards.by_home.entry(inviter).and_modify(|it| *it = Regard::Accepted.min(*it));
        }
    })
}

/// What has been decided, as it outlasts a fire.
pub fn decided(circle: &Circle) -> BTreeMap<HomeId, Regard> {
    let mut all = circle.regards(|regards, _| regards.by_home.clone());
    all.retain(|_, regard| *regard != Regard::Waiting);
    all
}

/// Takes up what former gateways had `decided`. If they `knew` of no such choice, every member is
/// accepted, as it was then.
pub fn inherit(circle: &Circle, decided: Vec<(HomeId, Regard)>, knew: bool) -> Result<()> {
    if decided.is_empty() && !circle.regards(|regards, _| regards.are_awaited) {
        return Ok(());
    }
    let holders = circle.owner()?.holders()?;
    change(circle, |roster, regards| {
        // A thief must not be able to remove the homes that have the backups.
        let holds = |home: &HomeId| holders.get(home).is_some_and(|bytes| *bytes > 0);
        regards
            .by_home
            .extend(decided.into_iter().filter(|it| it.1 != Regard::Removed || !holds(&it.0)));
        for home in holders.keys().copied().filter(holds) {
            regards.by_home.entry(home).or_insert(Regard::Waiting);
        }
        if std::mem::take(&mut regards.are_awaited) && !knew {
            regards.accept_members(roster, |_| true);
        }
    })
}

/// The homes that it concerns have more room here now, or less.
fn change(circle: &Circle, edit: impl FnOnce(&mut Roster, &mut Regards)) -> Result<()> {
    membership::decide(circle, |roster, regards| {
        edit(roster, regards);
        Ok(true)
    })?;
    circle.greet_all();
    Ok(())
}
