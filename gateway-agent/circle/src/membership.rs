//! Changing the roster, and all that follows from a change.

use anyhow::Result;
use porch_core::{
    ids::{HomeId, Stamp},
    regard::{Regard, Regards},
    roster::{Entry, Home, Record, Roster, Standing},
};
use porch_host::{catalogue::codes, disk::blocking};

use crate::{members::Circle, peer::Watch};

/// Changes the roster. If `change` says that it did, the roster is saved and acted on.
pub fn edit(circle: &Circle, change: impl FnOnce(&mut Roster) -> Result<bool>) -> Result<()> {
    decide(circle, |roster, _| change(roster))
}

/// The same, with this home's regards.
pub fn decide(
    circle: &Circle,
    change: impl FnOnce(&mut Roster, &mut Regards) -> Result<bool>,
) -> Result<()> {
    let watch = Watch { unheard: !circle.host.is_recovered(), ..Watch::default() };
    blocking(|| circle.edit(&watch, change, || act_on(circle)))
}

/// Takes up the roster of another circle. Who follows an invitation accepts its `inviter`, and the
/// homes that this has invited so far.
pub fn replace(circle: &Circle, roster: Roster, inviter: HomeId) -> Result<()> {
    decide(circle, |ours, regards| {
        regards.accept(inviter);
        regards.accept_members(&roster, |it| it.sponsor.home == inviter);
        *ours = roster;
        Ok(true)
    })?;
    circle.forget_meetings();
    Ok(())
}

/// Brings the network and the roles into line with the roster.
pub fn act_on(circle: &Circle) -> Result<()> {
    let friends = circle.friends();
    let addresses =
        |home: HomeId| circle.roster(|roster| Some(roster.get(home)?.record.addresses.clone()));
    circle.links.set_members(
        friends.iter().filter_map(|friend| Some((friend.key, addresses(friend.home)?))).collect(),
    );
    let past: Vec<_> = circle.regards(|regards, roster| {
        let past = roster.homes().filter(|it| !it.standing.member || !regards.is_friend(it));
        past.map(|it| it.certificate.gateway).collect()
    });
    if circle.own()?.remover().is_some() {
        // Only each friend can say whether it follows that.
        circle.greet_all();
    }
    // Each is tried, whatever becomes of the others.
    let (counted, voided) = (circle.owner()?.roster_changed(), circle.holder()?.roster_changed());
    let barred =
        circle.host.write(|db, _| past.into_iter().try_for_each(|key| codes::forget_user(db, key)));
    counted.and(voided).and(barred)
}

/// Changes what this home says about itself, and tells the circle.
pub fn announce(circle: &Circle, change: impl FnOnce(&mut Record)) -> Result<()> {
    edit(circle, |roster| {
        let Some(own) = roster
            .get(circle.host.identity().home())
            .filter(|own| own.certificate == circle.host.identity().certificate)
        else {
            return Ok(false);
        };
        let mut record = own.record.clone();
        change(&mut record);
        if record == own.record {
            return Ok(false);
        }
        // Two copies of this gateway must not sign with one stamp, or neither record would win.
        let latest = record.stamp.max(circle.host.now().stamp);
        circle.host.observe(Stamp(latest.0 + u64::from(circle.host.dice().roll::<u16>() % 4096)));
        record.stamp = circle.host.now().stamp;
        let entry = Entry {
            record: circle.host.identity().attest(&record),
            standing: own.entry.standing.clone(),
        };
        Ok(roster.merge(vec![Home::open(entry)?]))
    })?;
    circle.greet_all();
    Ok(())
}

/// Tells the circle of this gateway's addresses, if they have changed or a signature is due.
pub fn announce_addresses(circle: &Circle) -> Result<()> {
    let (addresses, hour) = (circle.links.addresses(), circle.host.hour());
    let must_sign = circle.copies.must_sign(hour);
    let has_moved = circle.own()?.record.addresses != addresses;
    if !must_sign.unwrap_or(has_moved) || circle.shut_out().is_some() {
        return Ok(());
    }
    announce(circle, |record| {
        circle.host.observe(record.stamp);
        (record.addresses, record.stamp) = (addresses, circle.host.now().stamp);
    })?;
    if has_moved {
        circle.try_all_again();
    }
    if must_sign.is_some() {
        circle.copies.note_signed(hour);
    }
    if circle.copies.noticed(hour).is_some() {
        // Friends may have given their blocks to the copy, and must not count them as here.
        circle.friends().iter().for_each(|friend| circle.holdings_changed(friend.home));
    }
    Ok(())
}

/// Ends this home's dealings with another or with all, and tells the circle.
pub fn remove(circle: &Circle, home: &Home) -> Result<()> {
    let removed = Home::open(without_standing(circle, home))?;
    let saved = decide(circle, |roster, regards| {
        if home.id() != circle.host.identity().home() {
            regards.by_home.insert(home.id(), Regard::Removed);
        }
        roster.merge(vec![removed]);
        Ok(true)
    });
    circle.greet_all();
    saved
}

/// A home's entry, with our word that it is no longer a member.
pub fn without_standing(circle: &Circle, home: &Home) -> Entry {
    let round = home.standing.round + u64::from(!home.standing.member);
    let standing =
        circle.host.identity().attest(&Standing { home: home.id(), round, member: false });
    Entry { record: home.entry.record.clone(), standing }
}

/// Tells the friends that this home is leaving, so that they move their blocks, or that it stays.
pub fn set_leaving(circle: &Circle, leaving: bool) -> Result<()> {
    announce(circle, |record| record.leaving = leaving)?;
    circle.friends().iter().for_each(|friend| circle.holdings_changed(friend.home));
    Ok(())
}
