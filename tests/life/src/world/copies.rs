//! What people do with copies, and what happens to those.

use anyhow::Result;
use porch_circle::join;
use porch_core::{ids::Hash, keys::SecretKey};
use porch_host::{
    clock::Clock,
    home::{
        copies::{Copy, Listed},
        create::Recovered,
    },
};
use porch_owner::copies::{self, checkpoint};
use porch_places::{Keys, Marker};

use super::World;
use crate::{
    shelf::DISK,
    story::{Act, Step},
};

impl World {
    pub(super) async fn use_copies(
        &mut self,
        Step { act, home: at, amount, .. }: Step,
    ) -> Result<()> {
        let shelves = &self.homes[at].shelves;
        match act {
            Act::Copy => drop(shelves.get(amount)),
            Act::CopiesOff => {
                shelves.all().iter().for_each(|it| it.state.lock().leaves_after = Some(amount));
                self.judge.note_upheaval(at);
            }
            Act::CopiesOn => {
                for shelf in shelves.all() {
                    let mut state = shelf.state.lock();
                    (state.is_away, state.leaves_after) = (false, None);
                }
            }
            _ => self.recover_from_copy(at).await?,
        }
        self.add_copies(at).await;
        Ok(())
    }

    /// As a recovered gateway does from its profile.
    pub(super) async fn add_copies(&self, at: usize) {
        let home = &self.homes[at];
        let Some(owner) = home.gateway.as_ref().map(|it| &it.owner) else { return };
        for shelf in home.shelves.all() {
            if copies::listed(owner).values().all(|it| it.address != shelf.address()) {
                let (name, is_outside) = (format!("copy{}", shelf.number), shelf.number != DISK);
                // It may be away, or the gateway shut out.
                let _ =
                    copies::add(owner, &name, shelf.address(), Keys::default(), is_outside).await;
            }
        }
    }

    async fn recover_from_copy(&mut self, at: usize) -> Result<()> {
        let (home, now) = (&mut self.homes[at], self.stage.clock.wall().as_secs());
        for shelf in home.shelves.all().into_iter().filter(|it| !it.state.lock().is_away) {
            let found = checkpoint::read(&*shelf, &home.phrase.stripe_key()).await?;
            let Some(found) = found.filter(|_| home.is_burnt()) else { continue };
            let key = SecretKey::from_seed(&self.stage.dice.roll());
            let (identity, roster) =
                join::succeed(&home.phrase, (key, Vec::new()), found.homes(), now)?;
            // Friends would shut out a gateway that follows an older one than they know.
            if identity.certificate.epoch > home.epoch {
                let id: Hash = Marker::find(&*shelf).await?.unwrap().copy;
                let copy = Copy {
                    id,
                    address: shelf.address(),
                    keys: Keys::default(),
                    is_outside: found.is_outside,
                };
                let copies = Listed { by_name: [(found.name, copy)].into(), source: Some(id) };
                home.start_as(&self.stage, Recovered { identity, roster, copies })?;
                self.judge.note_new_catalogue(at, now);
            }
        }
        Ok(())
    }
}
