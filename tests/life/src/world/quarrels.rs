//! Whom each home accepts, and a member that turns hostile.

use anyhow::{Result, bail};
use porch_circle::{join, membership};
use porch_core::{regard::Regard, roster::Home as Entry};
use porch_host::clock::Clock;
use tokio::time::timeout;

use super::{DAY, PATIENCE, World};
use crate::{
    home::{Gateway, Home},
    judge::Promise,
    story::{Act, Step},
};

/// Puppets are numbered from here.
const FIRST_PUPPET: usize = 100;

impl World {
    pub(super) async fn quarrel(&mut self, Step { act, home: at, amount, .. }: Step) -> Result<()> {
        self.look()?;
        if act == Act::Remove {
            if self.member_besides(at).is_some() && self.removed.insert(at) {
                self.judge.note_destroyed(at, self.stage.clock.wall().as_secs());
            }
            return Ok(());
        }
        let Some(Gateway { circle, .. }) = &self.homes[at].gateway else { return Ok(()) };
        if act == Act::Denounce {
            let friends = circle.friends().into_iter();
            let entries =
                friends.filter_map(|it| circle.roster(|roster| roster.get(it.home).cloned()));
            let removals = entries.map(|it| Entry::open(membership::without_standing(circle, &it)));
            let removals = removals.collect::<Result<_, _>>()?;
            membership::edit(circle, |roster| Ok(roster.merge(removals)))?;
            circle.greet_all();
        }
        for _ in 0..amount {
            let number = FIRST_PUPPET + self.puppets.len();
            let mut puppet = Home::found(&self.stage, self.folder.path(), number)?;
            puppet.switch_on(&self.stage)?;
            if circle.shut_out().is_none() {
                let (code, own) =
                    (join::invite(circle, DAY)?, &puppet.gateway.as_ref().unwrap().circle);
                timeout(PATIENCE, join::join(own, &code)).await??;
            }
            // It would take anybody's blocks.
            let own = &puppet.gateway.as_ref().unwrap().circle;
            membership::decide(own, |_, regards| {
                self.homes.iter().for_each(|it| regards.accept(it.id));
                Ok(true)
            })?;
            self.puppets.push((puppet, at));
        }
        Ok(())
    }

    /// Each operator accepts the real homes at once, and removes those that all agree on. After a
    /// fire the profile does that.
    pub(super) fn choose_friends(&self) -> Result<()> {
        for (own, home) in self.homes.iter().enumerate() {
            let Some(Gateway { circle, .. }) = &home.gateway else { continue };
            let others = || self.homes.iter().enumerate().filter(|(at, _)| *at != own);
            for (_, other) in others().filter(|(at, _)| self.removed.contains(at)) {
                if circle.friend(other.id).is_some() {
                    join::expel(circle, circle.roster(|it| it.get(other.id).cloned()).unwrap())?;
                }
            }
            membership::decide(circle, |_, regards| {
                let before = regards.clone();
                regards.are_awaited = false;
                for (at, other) in others() {
                    let is_removed = self.removed.contains(&at);
                    regards.by_home.insert(
                        other.id,
                        if is_removed { Regard::Removed } else { Regard::Accepted },
                    );
                }
                Ok(*regards != before)
            })?;
        }
        Ok(())
    }

    pub(super) fn check_puppets(&self) -> Result<()> {
        for (puppet, master) in &self.puppets {
            let holder = &puppet.gateway.as_ref().unwrap().holder;
            for (at, home) in self.homes.iter().enumerate().filter(|(at, _)| at != master) {
                if holder.bytes_of(home.id)? > 0 {
                    let details = format!("a home that {master} made up has blocks of {at}");
                    bail!(Promise::Kept.broken("only accepted homes get blocks", details));
                }
            }
        }
        Ok(())
    }
}
