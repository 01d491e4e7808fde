//! The worker that has friends keep the home's profile, and after a fire puts it in force again.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use anyhow::Result;
use porch_circle::regard;
use porch_core::{ids::HomeId, regard::Regard};
use porch_host::{
    home::{
        config_file,
        profile::{self, Inheritance, Profile, Profiles},
    },
    worker::{self, Worker},
};
use porch_owner::{copies, profile as at_friends, vault::logins};
use tokio::time::Instant;

use crate::{gateway::Gateway, serve::orders};

/// A home that only holds has no stripe yet. Its first is coded for the circle as it is then, so it
/// waits this long for the other invitations to be taken up.
const FIRST_STRIPE_AFTER: Duration = Duration::from_secs(600);

/// How often the file and the notes are read while nothing was changed on this gateway.
const LOOK_EVERY: Duration = Duration::from_millis(900);

/// Keeps the profile until the host stops.
pub fn start(gateway: &Arc<Gateway>) -> Result<()> {
    gateway.profiles.load(&gateway.host)?;
    let mut keeper = Keeper::default();
    // So a mere restart does not show as a recovery.
    gateway.host.note_outcome(Keeper::NAME, &keeper.look(gateway));
    worker::start(&gateway.host, gateway, keeper);
    Ok(())
}

#[derive(Default)]
struct Keeper {
    /// What this run last wrote. Two copies of a gateway would overwrite each other without end.
    published: Profile,
    met_a_friend: Option<Instant>,
    /// When it last looked, the edits that it saw, and whether a friend had been met.
    looked: Option<(Instant, (u64, bool))>,
    regards: BTreeMap<HomeId, Regard>,
}

impl Worker for Keeper {
    type Role = Gateway;
    const NAME: &'static str = "saving the settings for a recovery";
    /// Short, so that a change leaves before the backup that follows it.
    const PAUSE: Duration = Duration::from_millis(10);

    async fn step(&mut self, gateway: &Arc<Gateway>) -> Result<()> {
        let edits = (gateway.host.edits(), gateway.circle.has_read_an_inventory());
        let is_fresh = |(at, seen): (Instant, _)| seen == edits && at.elapsed() < LOOK_EVERY;
        let before = std::mem::replace(&mut self.regards, regard::decided(&gateway.circle));
        if self.looked.is_some_and(is_fresh)
            && before == self.regards
            && !gateway.profiles.is_arriving()
        {
            return Ok(());
        }
        self.looked = Some((Instant::now(), edits));
        self.look(gateway)
    }
}

impl Keeper {
    fn look(&mut self, gateway: &Gateway) -> Result<()> {
        let Gateway { host, circle, profiles, .. } = gateway;
        if !host.is_recovered() {
            return Ok(());
        }
        let updated = profiles.edit(host, |profiles| update(gateway, profiles));
        profiles.set_arrived(host);
        let Profiles { own, inheritance } = profiles.get();
        if own != self.published
            && (!circle.friends().is_empty() || own.copies.present().next().is_some())
            && (inheritance.is_some() || self.is_due(gateway, &own)?)
        {
            at_friends::publish(&gateway.owner, &own)?;
            self.published = own;
        }
        updated?
    }

    fn is_due(&mut self, Gateway { circle, owner, .. }: &Gateway, own: &Profile) -> Result<bool> {
        if circle.has_read_an_inventory() {
            self.met_a_friend.get_or_insert_with(Instant::now);
        }
        Ok(own.devices.present().next().is_some()
            || own.copies.present().next().is_some()
            || self.met_a_friend.is_some_and(|at| at.elapsed() > FIRST_STRIPE_AFTER)
            || !logins::all(owner)?.is_empty()
            || !at_friends::all(owner)?.is_empty())
    }
}

/// Records what is in force, and adds to it what former gateways had.
fn update(gateway: &Gateway, Profiles { own, inheritance }: &mut Profiles) -> Result<()> {
    let Gateway { host, circle, holder, owner, .. } = gateway;
    let stamp = host.now().stamp;
    own.quotas.record(host.devices().quotas(), stamp);
    own.vault_quotas.record(host.devices().vault_quotas(), stamp);
    own.devices.record(host.devices().listed(), stamp);
    own.homes.record(regard::decided(circle), stamp);
    own.copies.record(copies::listed(owner), stamp);
    // A file with a mistake may be in the middle of an edit. The next start or reload names it.
    let is_recovered = inheritance.is_some();
    let worth_keeping = |mut written: BTreeMap<String, String>| {
        written.retain(|key, value| profile::is_worth_keeping(key, value, is_recovered));
        written
    };
    if let Ok(written) = config_file::written(host.folder()) {
        own.settings.record(worth_keeping(written), stamp);
    }
    let Some(inheritance) = inheritance else { return Ok(()) };

    hear(gateway, inheritance)?;
    let former = &inheritance.former;
    let mut decided = Vec::new();
    own.homes.adopt(&former.homes, |homes| {
        decided.extend(homes.into_iter().filter_map(|(home, it)| Some((home, it?))));
        Ok(())
    })?;
    regard::inherit(circle, decided, former.homes.present().next().is_some())?;
    own.devices.adopt(&former.devices, |devices| {
        host.devices().restore(devices.into_iter().filter_map(|(key, it)| Some((key, it?))))
    })?;
    own.quotas.adopt(&former.quotas, |quotas| {
        quotas.into_iter().try_for_each(|(home, quota)| holder.set_quota(home, quota))
    })?;
    own.vault_quotas.adopt(&former.vault_quotas, |quotas| {
        quotas
            .into_iter()
            .try_for_each(|(vault, quota)| host.devices().set_vault_quota(vault, quota))
    })?;
    own.copies.adopt(&former.copies, |found| {
        found.into_iter().try_for_each(|(name, copy)| {
            copy.map_or(Ok(()), |copy| copies::inherit(owner, &name, copy))
        })
    })?;
    let mut in_force = None;
    own.settings.adopt(&former.settings, |mut settings| {
        settings.retain(|(key, value)| {
            !profile::is_bound_to_machine(key, value.as_deref().unwrap_or_default())
        });
        in_force = Some(config_file::restore(host.folder(), &settings)?);
        Ok(())
    })?;
    let Some(in_force) = in_force else { return Ok(()) };
    // What was left is not this gateway's.
    own.settings.record(worth_keeping(in_force), stamp);
    orders::reload(gateway).map(drop)
}

/// Takes in what friends have brought. News has to be reviewed again.
fn hear(Gateway { host, owner, .. }: &Gateway, inheritance: &mut Inheritance) -> Result<()> {
    let epoch = host.identity().certificate.epoch;
    for profile in at_friends::all(owner)? {
        inheritance.is_reviewed &= !inheritance.former.merge(profile, epoch);
    }
    for (name, _) in logins::all(owner)?.into_iter().filter(|(_, login)| login.epoch < epoch) {
        inheritance.is_reviewed &= !inheritance.logins.insert(name);
    }
    Ok(())
}
