//! Changing the roster, and all that follows from a change.

use anyhow::Result;
use porch_core::{
    ids::HomeId,
    roster::{Entry, Home, Record, Roster, Standing},
};

use crate::{
    base::disk::blocking,
    catalogue::{blocks, codes, facts, held},
    gateway::{Gateway, peer::Watch, unrecorded::Loss},
};

/// Changes the roster. If `change` says that it did, the roster is saved and acted on.
pub fn edit(gateway: &Gateway, change: impl FnOnce(&mut Roster) -> Result<bool>) -> Result<()> {
    let watch = Watch { unheard: !gateway.is_recovered(), ..Watch::default() };
    blocking(|| gateway.circle.edit(&gateway.folder, &watch, change, || act_on(gateway)))
}

/// Takes up the roster of another circle.
pub fn replace(gateway: &Gateway, roster: Roster) -> Result<()> {
    edit(gateway, |ours| {
        *ours = roster;
        Ok(true)
    })?;
    gateway.circle.forget_meetings();
    Ok(())
}

/// Brings the network and the catalogue into line with the roster.
pub fn act_on(gateway: &Gateway) -> Result<()> {
    let friends = gateway.circle.friends();
    let addresses = |home: HomeId| {
        gateway.circle.roster(|roster| Some(roster.get(home)?.record.addresses.clone()))
    };
    gateway.network.set_members(
        friends.iter().filter_map(|friend| Some((friend.key, addresses(friend.home)?))).collect(),
    );
    let past = |home: &Home| (!home.standing.member).then_some(home.certificate.gateway);
    let past: Vec<_> = gateway.circle.roster(|roster| roster.homes().filter_map(past).collect());
    let voided = gateway.write(|db, _| {
        for friend in friends.iter().filter(|friend| friend.epoch > 1) {
            if held::void_orders(db, friend.home, friend.epoch)? > 0 {
                gateway.circle.holdings_changed(friend.home);
            }
        }
        past.into_iter().try_for_each(|key| codes::forget_user(db, key))
    });
    gateway.unrecorded.note(Loss::Holder, recount(gateway).and(voided))
}

/// Makes the blocks of members that are not timed out count, and no others.
pub fn recount(gateway: &Gateway) -> Result<()> {
    let counted = gateway.write(|db, _| {
        for home in blocks::bytes_by_holder(db)?.into_keys() {
            let (name, friend) = (gateway.circle.name(home), gateway.circle.friend(home));
            let reason = if friend.is_some() {
                format!("{name} timed out")
            } else {
                format!("{name} left the circle")
            };
            if blocks::set_counted(
                db,
                home,
                friend.is_some_and(|friend| !friend.timed_out),
                &reason,
            )? {
                gateway
                    .circle
                    .peer(home, |peer| facts::set_watch(db, &home.0, &peer.watch))
                    .transpose()?;
            }
        }
        Ok(())
    });
    gateway.unrecorded.note(Loss::Holder, counted)
}

/// Changes what this home says about itself, and tells the circle.
pub fn announce(gateway: &Gateway, change: impl FnOnce(&mut Record)) -> Result<()> {
    edit(gateway, |roster| {
        let Some(own) = roster
            .get(gateway.identity.home())
            .filter(|own| own.certificate == gateway.identity.certificate)
        else {
            return Ok(false);
        };
        let mut record = own.record.clone();
        change(&mut record);
        if record == own.record {
            return Ok(false);
        }
        gateway.observe(record.stamp);
        record.stamp = gateway.now().stamp;
        let entry = Entry {
            record: gateway.identity.attest(&record),
            standing: own.entry.standing.clone(),
        };
        Ok(roster.merge(vec![Home::open(entry)?]))
    })?;
    gateway.circle.greet_all();
    Ok(())
}

/// Tells the circle of this gateway's addresses, if they have changed or a signature is due.
pub fn announce_addresses(gateway: &Gateway) -> Result<()> {
    let (addresses, hour) = (gateway.network.addresses().borrow().clone(), gateway.hour());
    let must_sign = gateway.copies.must_sign(hour);
    if !must_sign.unwrap_or(gateway.circle.own()?.record.addresses != addresses)
        || gateway.circle.shut_out().is_some()
    {
        return Ok(());
    }
    announce(gateway, |record| {
        gateway.observe(record.stamp);
        (record.addresses, record.stamp) = (addresses, gateway.now().stamp);
    })?;
    if must_sign.is_some() {
        gateway.copies.note_signed(hour);
    }
    Ok(())
}

/// Ends a home's membership, and tells the circle.
pub fn remove(gateway: &Gateway, home: &Home) -> Result<()> {
    let removed = Home::open(without_standing(gateway, home))?;
    let saved = edit(gateway, |roster| Ok(roster.merge(vec![removed])));
    gateway.circle.greet_all();
    saved
}

/// A home's entry, with our word that it is no longer a member.
pub fn without_standing(gateway: &Gateway, home: &Home) -> Entry {
    let standing = gateway.identity.attest(&Standing { member: false, ..home.standing });
    Entry { record: home.entry.record.clone(), standing }
}
