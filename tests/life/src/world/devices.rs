//! What people do with their laptops.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use porch_state::settings::keep::Keep;
use tokio::time::timeout;

use super::{PATIENCE, World};
use crate::{
    device::{Device, FOLDERS, tasks::Manner},
    story::{Act, Step},
};

const HOUR: u64 = 3600;
/// Rules under which a prune is soon worth it.
const FEW: Keep = Keep([3, 0, 0, 0, 0, 0]);

impl World {
    pub(super) async fn use_device(
        &mut self,
        Step { act, home, device, amount }: Step,
    ) -> Result<()> {
        let device = self.homes[home].device(&self.stage, device)?;
        let (its, hours) = (device.clone(), Duration::from_secs(amount * HOUR));
        match act {
            Act::Backup => {
                device.edit(FOLDERS[0], |folder, dice| folder.add(amount, dice));
                self.attend(home, &device, async move {
                    its.back_up(&FOLDERS[..1], Manner::ByHand).await
                })
                .await?;
            }
            Act::Aside | Act::Mistake => {
                let name = new_folder(&device, amount);
                let manner = if act == Act::Aside { Manner::ByHand } else { Manner::Mistake };
                self.attend(home, &device, async move { its.back_up(&[&name], manner).await })
                    .await?;
            }
            Act::Forget => {
                self.attend(home, &device, async move { its.forget(amount as usize).await }).await?
            }
            Act::Prune | Act::BluntPrune => {
                self.attend(home, &device, async move { its.prune(act == Act::BluntPrune).await })
                    .await?;
            }
            Act::Rewrite => {
                let every = amount.max(1);
                device.edit(FOLDERS[0], |folder, _| folder.take_out_albums(every));
                self.attend(home, &device, async move { its.rewrite(every).await }).await?;
            }
            Act::Look => self.attend(home, &device, async move { its.look().await }).await?,
            Act::Stream => {
                let name = new_folder(&device, 1000);
                tokio::spawn(async move { its.back_up(&[&name], Manner::Stream(hours)).await });
            }
            Act::Restore => drop(tokio::spawn(async move { its.restore_latest().await })),
            Act::Delete => device.edit(FOLDERS[0], |folder, dice| folder.delete(amount, dice)),
            Act::Import => device.edit(FOLDERS[0], |folder, dice| folder.add(amount, dice)),
            Act::Edit => {
                for name in &FOLDERS[1..] {
                    device.edit(name, |folder, dice| {
                        folder.write(dice.roll::<u64>() % 4, amount.max(1), dice)
                    });
                }
            }
            Act::Agent | Act::ThriftyAgent => {
                FOLDERS.iter().for_each(|name| device.edit(name, |_, _| {}));
                let keep = if act == Act::Agent { Keep::OFFERED } else { FEW };
                device.start_agent(Device::settings(hours.max(Duration::from_secs(HOUR)), keep));
            }
            Act::Replace | Act::TakeOver => {
                self.homes[home].replace(&self.stage, &device, act == Act::TakeOver)?
            }
            _ => {
                device.diary.lock().free_since = None;
                device.port.change(|state| match act {
                    Act::Sleep => state.is_asleep = true,
                    Act::Travel => state.is_travelling = true,
                    Act::Cut => state.cut_after = Some(amount),
                    Act::Doze => state.doze_after = Some(amount),
                    _ => {
                        (state.is_asleep, state.is_travelling, state.doze_after) =
                            (false, false, None)
                    }
                });
            }
        }
        Ok(())
    }

    /// Has a person wait for a task, and give up after a while. A long wait is no fault as such: the
    /// calm will show whether it lasts.
    pub(super) async fn attend<T: Send + 'static>(
        &mut self,
        home: usize,
        device: &Arc<Device>,
        task: impl Future<Output = T> + Send + 'static,
    ) -> Result<()> {
        if self.homes[home].gateway.is_none() || !device.port.is_present() {
            return Ok(());
        }
        let mut task = tokio::spawn(task);
        if timeout(PATIENCE, &mut task).await.is_err() {
            self.judge.check_tasks(home, &self.homes[home])?;
            device.port.change(|state| state.ended = state.tasks);
            device.diary.lock().free_since = None;
            task.await?;
        }
        self.judge.check_tasks(home, &self.homes[home])
    }
}

fn new_folder(device: &Device, bytes: u64) -> String {
    let name = format!("aside{}", device.folders.lock().len());
    device.edit(&name, |folder, dice| folder.add(bytes, dice));
    name
}
