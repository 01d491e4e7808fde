//! Coming into a circle and going out of it: invitations, recovery, and leaving.

use std::{sync::Arc, time::Duration};

use anyhow::{Context, Result, bail, ensure};
use futures::future::join_all;
use porch_core::{
    code::{Code, Purpose},
    ids::{CodeSecret, PublicKey, Stamp},
    keys::SecretKey,
    phrase::Phrase,
    roster::{Entry, Home, Record, Roster, Standing},
    signed::{Attested, RecoveryClaim, Signed},
    text::printable,
};
use porch_network::Network;
use porch_wire::{
    circle::{Greeting, Request},
    refusal::Reason,
};

use super::{ask::Exchange, meet, membership};
use crate::{
    base::{
        clock,
        transfer::{STALL, refuse, within},
    },
    catalogue::codes,
    gateway::Gateway,
    home::{identity::Identity, roster, settings::Settings},
};

/// Makes an invitation that is good for one home.
pub fn invite(gateway: &Gateway, valid: Duration) -> Result<Code> {
    if let Some(why) = gateway.circle.shut_out() {
        let own = gateway.circle.own()?;
        ensure!(own.certificate == gateway.identity.certificate, why);
        // It starts a new circle. The blocks it holds count again when their owners join that.
        membership::replace(gateway, roster::found(&gateway.identity, own.record.name)?)?;
    }
    let (secret, addresses) = (CodeSecret(rand::random()), gateway.network.invite_addresses());
    ensure!(
        !addresses.is_empty(),
        "this gateway has no address yet; connect it to a network first"
    );
    gateway.write(|db, now| codes::add(db, Purpose::Join, secret, now.unix, valid))?;
    Ok(Code {
        purpose: Purpose::Join,
        gateway: gateway.identity.certificate.gateway,
        secret,
        addresses,
    })
}

/// Spends an invitation of ours on the gateway that presents it.
pub fn admit(
    gateway: &Gateway,
    asker: PublicKey,
    secret: CodeSecret,
    record: Attested<Record>,
) -> Result<()> {
    let (certificate, _) = record.open()?;
    let known = gateway.circle.roster(|roster| roster.get(certificate.home).cloned());
    let is_superseded =
        known.as_ref().is_some_and(|known| known.certificate.supersedes(&certificate));
    if certificate.gateway != asker || certificate.home == gateway.identity.home() || is_superseded
    {
        bail!(refuse(
            Reason::Denied,
            "this gateway does not speak for its home; recover the home again"
        ));
    }
    if gateway.circle.shut_out().is_some() {
        bail!(refuse(
            Reason::Denied,
            "that home is no longer in a circle; ask another member for an invitation"
        ));
    }
    let round = known.map_or(1, |known| known.standing.round + 1);
    let standing =
        gateway.identity.attest(&Standing { home: certificate.home, round, member: true });
    let home = Home::open(Entry { record, standing })?;
    gateway.write(|db, now| codes::spend(db, Purpose::Join, secret, asker, now.unix))?;
    membership::edit(gateway, |roster| match roster.merge(vec![home]) {
        true => Ok(true),
        false => Err(refuse(Reason::Full, "that circle is full")),
    })
}

/// Joins the circle of the home that made `code`, and gives that home's name.
pub async fn join(gateway: &Gateway, code: &Code) -> Result<String> {
    ensure!(
        code.gateway != gateway.identity.certificate.gateway,
        "this is this home's own invitation; give it to a friend"
    );
    if let Some(friend) = gateway.circle.friend_with_key(code.gateway) {
        bail!("this home is already in a circle with {}; the code was not needed", friend.name);
    }
    ensure!(
        gateway.circle.friends().is_empty(),
        "this home is already in a circle; invite the other home instead, or run `porch-gateway leave` first"
    );
    membership::announce(gateway, |record| record.leaving = false)?;
    let addresses = porch_network::unpack_addresses(&code.addresses);
    let reached = gateway.network.connect(&addresses, Some(code.gateway)).await;
    reached.context("cannot reach the inviting gateway; check that it is running and reachable")?;
    let request = Request::Join { secret: code.secret, record: gateway.circle.own()?.entry.record };
    let mut roster = Roster::default();
    roster.merge(Exchange::open(&gateway.network, code.gateway, &request).await?.homes().await?);
    let admitted = roster.member_with_key(gateway.identity.certificate.gateway).is_some();
    let inviter = roster.member_with_key(code.gateway).filter(|_| admitted);
    let inviter = inviter
        .context("the inviting gateway sent a roster without this home")?
        .record
        .name
        .clone();
    membership::replace(gateway, roster)?;
    Ok(inviter)
}

/// Removes another home from the circle, and tells it so if it can be reached.
pub fn expel(gateway: &Arc<Gateway>, home: Home) -> Result<()> {
    let removed = membership::remove(gateway, &home);
    if gateway.circle.friend(home.id()).is_none() {
        tell_shut_out(gateway, home);
    }
    removed
}

/// Tells a gateway that it is no longer served, so that it stops calling its backups safe.
pub fn tell_shut_out(gateway: &Arc<Gateway>, home: Home) {
    let gateway = gateway.clone();
    // Our roster differs from its own now, so it asks for ours and is shown why it gets nothing.
    tokio::spawn(within(STALL, async move {
        let key =
            gateway.network.connect(&home.record.addresses, Some(home.certificate.gateway)).await?;
        let greeting = Request::Hello(Box::new(meet::greeting(&gateway, home.id())?));
        Exchange::open(&gateway.network, key, &greeting).await?.reply().await
    }));
}

/// Leaves the circle. Those who are not reached now hear of it from the others.
pub async fn depart(gateway: &Gateway) -> Result<()> {
    let own = gateway.circle.own()?;
    let entry = membership::without_standing(gateway, &own);
    let farewell = async |home| {
        let greeting = Greeting { entry: entry.clone(), ..meet::greeting(gateway, home)? };
        Exchange::with(gateway, home, &Request::Hello(Box::new(greeting))).await?.reply().await
    };
    let friends = gateway.circle.friends();
    let online = friends.iter().filter(|friend| friend.online);
    let told = join_all(online.map(|friend| within(STALL, farewell(friend.home)))).await;
    ensure!(
        friends.is_empty() || told.iter().any(Result::is_ok),
        "no other member can be reached to hear that this home leaves; try again when one is online"
    );
    membership::remove(gateway, &own)
}

/// Connects, as a stranger with `key`, to the gateway whose address a person pasted.
async fn call(key: &SecretKey, pasted: &str) -> Result<(Network, PublicKey)> {
    let address = porch_network::find_address(pasted, Settings::defaults()?.listen_wan.port())?;
    let (network, _) = Network::start(key, porch_network::Settings::default()).await?;
    let friend = network.connect(std::slice::from_ref(&address), None).await.with_context(|| {
        format!(
            "cannot reach {}; ask your friend for the address that `porch-gateway status` shows",
            printable(&address)
        )
    })?;
    Ok((network, friend))
}

/// Checks that a gateway answers at `address`.
pub async fn try_address(address: &str) -> Result<()> {
    let (network, _) = call(&SecretKey::from_seed(&rand::random()), address).await?;
    network.shut_down().await;
    Ok(())
}

/// Asks the friend at `address` for the circle of the phrase's home, and certifies a new gateway.
pub async fn recover(phrase: &Phrase, address: &str) -> Result<(Identity, Roster)> {
    let key = SecretKey::from_seed(&rand::random());
    let (network, friend) = call(&key, address).await?;
    let claim = Signed::new(
        &RecoveryClaim { home: phrase.home(), asker: key.public() },
        &phrase.root_key(),
    );
    let homes =
        Exchange::open(&network, friend, &Request::Recover { claim }).await?.homes().await?;
    let former = homes.iter().find(|home| home.id() == phrase.home());
    let former = former.context("that gateway sent a roster without this home")?.clone();
    ensure!(former.certificate.epoch < Stamp::EPOCH_MAX, "this home was recovered too many times");
    let identity = Identity::certify(phrase, key, former.certificate.epoch + 1, clock::unix());
    let record = identity.attest(&Record { name: former.record.name, ..Record::default() });
    // A past member is told of nobody else, so it vouches for its own absence from the circle.
    let standing = if former.standing.member {
        former.entry.standing
    } else {
        identity.attest(&former.standing)
    };
    let mut roster = Roster::default();
    roster.merge([vec![Home::open(Entry { record, standing })?], homes].concat());
    Ok((identity, roster))
}

/// What a gateway that recovers a home may see: the circle of a member, or a past member's own entry,
/// with which it can be invited again. A thief may have made the home leave.
pub fn entries_for(
    gateway: &Gateway,
    asker: PublicKey,
    claim: &Signed<RecoveryClaim>,
) -> Result<Vec<Entry>> {
    let claim = claim.open(|claim| PublicKey(claim.home.0))?;
    let is_other = claim.asker == asker && claim.home != gateway.identity.home();
    gateway.circle.roster(|roster| match roster.get(claim.home).filter(|_| is_other) {
        Some(home) if home.standing.member => Ok(roster.homes().map(|home| home.entry.clone()).collect()),
        Some(home) => Ok(vec![home.entry.clone()]),
        None => Err(refuse(
            Reason::Denied,
            "no other member of that gateway's circle has this phrase; check the phrase, and that the address is a friend's",
        )),
    })
}
