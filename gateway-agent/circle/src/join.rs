//! Coming into a circle and going out of it: invitations, recovery, and leaving.

use std::{sync::Arc, time::Duration};

use anyhow::{Context, Result, bail, ensure};
use futures::future::join_all;
use porch_core::{
    code::{Code, Purpose},
    ids::{CodeSecret, HomeId, PublicKey, Stamp},
    keys::SecretKey,
    phrase::Phrase,
    roster::{Entry, Home, Record, Roster, Standing},
    signed::{Attested, RecoveryClaim, Signed},
};
use porch_host::{
    catalogue::codes,
    home::{identity::Identity, roster},
    transfer::{STALL, refuse, within},
};
use porch_wire::{
    circle::{Greeting, Request},
    refusal::Reason,
};

use crate::{ask::Exchange, links::Links, meet, members::Circle, membership, reconnect::reconnect};

/// Makes an invitation that is good for one home.
pub fn invite(circle: &Circle, valid: Duration) -> Result<Code> {
    if let Some(why) = circle.shut_out() {
        let own = circle.own()?;
        ensure!(own.certificate == circle.host.identity().certificate, why);
        // It starts a new circle. The blocks it holds count again when their owners join that.
        let alone = roster::found(circle.host.identity(), own.record.name.clone())?;
        membership::replace(circle, alone, own.id())?;
    }
    let secret = CodeSecret(circle.host.dice().roll());
    let addresses = circle.links.invite_addresses();
    ensure!(
        !addresses.is_empty(),
        "this gateway has no address yet; connect it to a network first"
    );
    circle.host.write(|db, now| codes::add(db, Purpose::Join, secret, now.unix, valid))?;
    Ok(Code {
        purpose: Purpose::Join,
        gateway: circle.host.identity().certificate.gateway,
        secret,
        addresses,
    })
}

/// Spends an invitation of ours on the gateway that presents it.
pub fn admit(
    circle: &Circle,
    asker: PublicKey,
    secret: CodeSecret,
    record: Attested<Record>,
) -> Result<()> {
    let (certificate, _) = record.open()?;
    let known = circle.roster(|roster| roster.get(certificate.home).cloned());
    let is_superseded =
        known.as_ref().is_some_and(|known| known.certificate.supersedes(&certificate));
    if certificate.gateway != asker
        || certificate.home == circle.host.identity().home()
        || is_superseded
    {
        bail!(refuse(
            Reason::Denied,
            "this gateway does not speak for its home; recover the home again"
        ));
    }
    if circle.shut_out().is_some() {
        bail!(refuse(
            Reason::Denied,
            "that home is no longer in a circle; ask another member for an invitation"
        ));
    }
    let round = known.map_or(1, |known| known.standing.round + 1);
    let standing =
        circle.host.identity().attest(&Standing { home: certificate.home, round, member: true });
    let home = Home::open(Entry { record, standing })?;
    // The code stays unused unless the home gets in.
    circle.host.read(|db| codes::check(db, Purpose::Join, secret, asker, circle.host.unix()))?;
    let take_in = |roster: &mut Roster| {
        roster.merge(vec![home.clone()]);
        ensure!(
            roster.member_with_key(asker).is_some(),
            refuse(Reason::Full, "that circle is full")
        );
        Ok(())
    };
    take_in(&mut circle.roster(Roster::clone))?;
    circle.host.write(|db, now| codes::spend(db, Purpose::Join, secret, asker, now.unix))?;
    membership::decide(circle, |roster, regards| {
        regards.accept(certificate.home);
        take_in(roster).map(|()| true)
    })
}

/// Joins the circle of the home that made `code`, and gives that home's name. A member uses the code
/// only to find that home again, and does not spend it.
pub async fn join(circle: &Circle, code: &Code) -> Result<String> {
    ensure!(
        code.gateway != circle.host.identity().certificate.gateway,
        "this is this home's own invitation; give it to a friend"
    );
    let _alone = circle.joining.lock().await;
    let is_in_a_circle = is_in_a_circle(circle);
    let is_removed = circle.own()?.remover().is_some();
    let returns =
        circle.friend_with_key(code.gateway).is_some_and(|it| it.refuses_us || is_removed);
    if !is_in_a_circle {
        membership::announce(circle, |record| record.leaving = false)?;
    }
    let reached = circle.links.call(code.gateway, circle.links.unpack(&code.addresses)).await;
    reached.context(
        "cannot reach the inviting gateway; check that it is running, and ask for a new code, as its address may have changed",
    )?;
    if is_in_a_circle && !returns {
        return reconnect(circle, code.gateway).await;
    }
    let request = Request::Join { secret: code.secret, record: circle.own()?.entry.record };
    let mut roster = if returns { circle.roster(Roster::clone) } else { Roster::default() };
    roster.merge(Exchange::open(&*circle.links, code.gateway, &request).await?.homes().await?);
    let admitted = roster.member_with_key(circle.host.identity().certificate.gateway).is_some();
    let inviter = roster.with_key(code.gateway).filter(|_| admitted).cloned();
    let inviter = inviter.context("the inviting gateway sent a roster without this home")?;
    membership::replace(circle, roster, inviter.id())?;
    // Each says again whether it serves this home.
    for friend in circle.friends() {
        circle.peer(friend.home, |peer| peer.watch.refuses_us = false);
    }
    Ok(inviter.record.name)
}

/// Whether some other home serves this one.
pub fn is_in_a_circle(circle: &Circle) -> bool {
    circle.friends().iter().any(|it| !it.refuses_us)
}

/// Stops serving another home, tells the circle, and tells that home if it can be reached.
pub fn expel(circle: &Arc<Circle>, home: Home) -> Result<()> {
    let removed = membership::remove(circle, &home);
    if circle.friend(home.id()).is_none() {
        tell_shut_out(circle, home);
    }
    removed
}

/// Tells a gateway that it is no longer served, so that it stops calling its backups safe.
pub fn tell_shut_out(circle: &Arc<Circle>, home: Home) {
    let its = circle.clone();
    // Our roster differs from its own now, so it asks for ours and is shown why it gets nothing.
    let tell = async move {
        let key = home.certificate.gateway;
        its.links.call(key, home.record.addresses.clone()).await?;
        let greeting = Request::Hello(Box::new(meet::greeting(&its, home.id())?));
        Exchange::open(&*its.links, key, &greeting).await?.reply().await
    };
    circle.host.spawn(async move { drop(within(STALL, tell).await) });
}

/// Leaves the circle. Those who are not reached now hear of it from the others.
pub async fn depart(circle: &Circle) -> Result<()> {
    let own = circle.own()?;
    let entry = membership::without_standing(circle, &own);
    let farewell = async |home| {
        let greeting = Greeting { entry: entry.clone(), ..meet::greeting(circle, home)? };
        Exchange::with(circle, home, &Request::Hello(Box::new(greeting))).await?.reply().await
    };
    let friends: Vec<_> = circle.friends().into_iter().filter(|it| !it.refuses_us).collect();
    // Just after a start or a join, nobody has been greeted yet.
    let may_answer =
        |home: &HomeId| circle.peer(*home, |peer| peer.online != Some(false)) == Some(true);
    let asked = friends.iter().map(|friend| friend.home).filter(may_answer);
    let told = join_all(asked.map(|home| within(STALL, farewell(home)))).await;
    // A home that holds nothing departs by itself, and may have been quicker than its operator.
    if circle.own()?.has_left() || circle.superseded().is_some() {
        return Ok(());
    }
    ensure!(
        friends.is_empty() || told.iter().any(Result::is_ok),
        "no other member can be reached to hear that this home leaves; try again when one is online"
    );
    membership::remove(circle, &own)
}

/// Asks a friend, whom `links` has called as a stranger with `key`, for the circle of the phrase's
/// home, and certifies that key as its gateway.
pub async fn recover(
    links: &dyn Links,
    (key, friend): (SecretKey, PublicKey),
    phrase: &Phrase,
    unix: u64,
) -> Result<(Identity, Roster)> {
    let claim = Signed::new(
        &RecoveryClaim { home: phrase.home(), asker: key.public() },
        &phrase.root_key(),
    );
    let homes = Exchange::open(links, friend, &Request::Recover { claim }).await?.homes().await?;
    // It has addresses only if it listens, and so may be called again.
    succeed(phrase, (key, links.addresses()), homes, unix)
}

/// Certifies `key` as the next gateway of the phrase's home, which is among `homes`.
pub fn succeed(
    phrase: &Phrase,
    (key, addresses): (SecretKey, Vec<String>),
    homes: Vec<Home>,
    unix: u64,
) -> Result<(Identity, Roster)> {
    let former = homes.iter().find(|home| home.id() == phrase.home());
    let former = former.context("the roster that was found lacks this home")?.clone();
    ensure!(former.certificate.epoch < Stamp::EPOCH_MAX, "this home was recovered too many times");
    let identity = Identity::certify(phrase, key, former.certificate.epoch + 1, unix);
    let name = former.record.name;
    let record = identity.attest(&Record { name, addresses, ..Record::default() });
    let Standing { home, round, member } = former.standing;
    let standing = match member {
        // One that was removed there is told of nobody else, so it vouches for its own absence.
        false if homes.len() == 1 => identity.attest(&former.standing),
        // It may have been a thief who made it leave.
        false if former.sponsor.home == home => {
            identity.attest(&Standing { home, round: round + 1, member: true })
        }
        _ => former.entry.standing,
    };
    let mut roster = Roster::default();
    roster.merge([vec![Home::open(Entry { record, standing })?], homes].concat());
    Ok((identity, roster))
}

/// What a gateway that recovers a home may see: the circle or, if this home has removed it, its own
/// entry, with which it can be invited again.
pub fn entries_for(
    circle: &Circle,
    asker: PublicKey,
    claim: &Signed<RecoveryClaim>,
) -> Result<Vec<Entry>> {
    let claim = claim.open(|claim| PublicKey(claim.home.0))?;
    let is_other = claim.asker == asker && claim.home != circle.host.identity().home();
    circle.regards(|regards, roster| match roster.get(claim.home).filter(|_| is_other) {
        Some(home) if regards.lets_recover(home) => Ok(roster.homes().map(|home| home.entry.clone()).collect()),
        Some(home) => Ok(vec![home.entry.clone()]),
        None => Err(refuse(
            Reason::Denied,
            "no other member of that gateway's circle has this phrase; check the phrase, and that the address is a friend's",
        )),
    })
}
