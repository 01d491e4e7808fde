//! What happens to lending laptops, their folders, and gateways' disks.

use std::{fs, path::PathBuf, time::Duration};

use anyhow::Result;
use porch_core::ids::{Hash, PublicKey};
use porch_host::clock::Clock;
use porch_link::lending;

use super::World;
use crate::{
    home::{AMPLE_BYTES, copy, remove},
    lender::Lender,
    story::{Act, Step},
};

/// Lets a gateway and its laptops finish what they are in the middle of.
const MOMENT: Duration = Duration::from_secs(1);

impl World {
    pub(super) async fn use_lender(
        &mut self,
        Step { act, home: at, device, amount }: Step,
    ) -> Result<()> {
        self.wait(MOMENT).await?;
        let (now, dice) = (self.stage.clock.wall().as_secs(), &self.stage.dice);
        let (key, site) = (PublicKey(dice.roll()), Hash(dice.roll()));
        let home = &mut self.homes[at];
        let Some(folder) = home.lenders.get(device).and_then(|it| it.folder.clone()) else {
            if act == Act::Lend && !home.is_burnt() {
                let folder = self.new_folder(at);
                lending::mark(&folder, site)?;
                self.homes[at].lenders.push(Lender::new(key, folder, site, amount));
                // It is taken for the successor of any that is away.
                self.judge.excuse_repairs();
            }
            return self.homes[at].connect_lenders();
        };
        let (saved, is_only) = (folder.with_added_extension("saved"), home.lenders.len() == 1);
        let users = |lenders: &[Lender]| {
            lenders.iter().filter(|it| it.folder.as_ref() == Some(&folder)).count()
        };
        let (is_shared, is_all_there) = (users(&home.lenders) > 1, home.is_all_there());
        let lender = &mut home.lenders[device];
        let (offer, own_key) = (lender.offer, lender.key);
        match act {
            Act::Lend => {
                lender.fall_silent();
                lender.offer = amount;
            }
            Act::LenderOff => {
                lender.fall_silent();
                lender.is_awake = false;
            }
            Act::LenderOn => lender.is_awake = true,
            Act::MoveFolder => {
                lender.fall_silent();
                *lender = Lender::new(key, folder, site, offer);
                let is_spare = home.lenders.iter().all(|it| it.key != own_key);
                if let Some(gateway) =
                    home.gateway.as_ref().filter(|_| amount == 1 && is_spare && is_all_there)
                {
                    gateway.host.devices().revoke(own_key, "lender".into())?;
                    self.wait(Duration::from_secs(3600)).await?;
                }
            }
            Act::CopyFolder => {
                let to = self.new_folder(at);
                copy(&folder, &to)?;
                let key = if amount == 1 { own_key } else { key };
                self.homes[at].lenders.push(Lender::new(key, to, site, offer));
            }
            Act::ShareFolder => home.lenders.push(Lender::new(key, folder, site, offer)),
            Act::SaveFolder => remove(&saved).and_then(|()| copy(&folder, &saved))?,
            Act::RevertFolder if saved.exists() && !is_shared => {
                lender.fall_silent();
                lender.site = site;
                remove(&folder).and_then(|()| Ok(fs::rename(&saved, &folder)?))?;
                self.judge.note_destroyed(at, now);
                // Otherwise it may pass for a copy of one that is only away.
                if !(is_only && is_all_there) {
                    self.judge.note_silent(at, false);
                }
            }
            Act::PlugFolderIn if !is_shared && is_all_there => {
                lender.fall_silent();
                lender.folder = None;
                home.switch_off(&self.stage).await;
                copy(&folder, &home.block_stores()[0]).and_then(|()| remove(&folder))?;
                home.settings.keep = 2 * AMPLE_BYTES;
                home.switch_on(&self.stage)?;
            }
            Act::LenderDies if !is_shared => {
                lender.fall_silent();
                lender.folder = None;
                remove(&folder)?;
                self.judge.note_destroyed(at, now);
                self.judge.note_silent(at, false);
            }
            _ => {}
        }
        self.homes[at].connect_lenders()
    }

    fn new_folder(&mut self, at: usize) -> PathBuf {
        let home = &mut self.homes[at];
        home.lent_folders += 1;
        home.lent_folder(home.lent_folders - 1)
    }

    /// Only at a home that has no backups of its own on that disk.
    pub(super) async fn use_storage(
        &mut self,
        Step { act, home: at, amount, .. }: Step,
    ) -> Result<()> {
        self.wait(MOMENT).await?;
        let (home, now) = (&mut self.homes[at], self.stage.clock.wall().as_secs());
        let (storage, aside) = (home.storage(), home.beside("unmounted"));
        if act == Act::Unmount
            && home.gateway.is_some()
            && !home.lacks_storage()
            && home.devices.is_empty()
        {
            fs::rename(&storage, &aside)?;
            if amount == 1 {
                remove(&aside).and_then(|()| Ok(fs::create_dir(&aside)?))?;
                self.judge.note_destroyed(at, now);
                self.judge.note_silent(at, true);
            }
        } else if act == Act::Mount && home.lacks_storage() {
            if !aside.join("blocks").exists() {
                home.switch_off(&self.stage).await;
            }
            fs::rename(&aside, &storage)?;
            home.switch_on(&self.stage)?;
        }
        Ok(())
    }

    /// Every disk is back or replaced, and every home that lends has a laptop that is on and has room.
    pub(super) async fn mend_holders(&mut self) -> Result<()> {
        for at in 0..self.homes.len() {
            let step = |act, device| Step { device, ..Step::new(act, at, AMPLE_BYTES) };
            if self.homes[at].lacks_storage() {
                self.use_storage(step(Act::Mount, 0)).await?;
            }
            for device in 0..self.homes[at].lenders.len() {
                let lender = &mut self.homes[at].lenders[device];
                lender.is_awake = true;
                if lender.folder.is_some() && lender.offer < AMPLE_BYTES {
                    self.use_lender(step(Act::Lend, device)).await?;
                }
            }
            let home = &self.homes[at];
            if home.settings.keep < AMPLE_BYTES && home.lenders.iter().all(|it| it.folder.is_none())
            {
                self.use_lender(step(Act::Lend, 0)).await?;
            }
            self.homes[at].connect_lenders()?;
        }
        Ok(())
    }
}
