//! People do what the findings say, and that has to end them.

use anyhow::{Result, bail};
use porch_answer::{Action, Deed, Finding, Severity};
use porch_control::status::{Status, Verdict};
use porch_gateway::report::raised::Memory;
use porch_owner::vault::{OWN_VAULT, delete, news};

use super::World;
use crate::{
    device::{FOLDERS, tasks::Manner},
    judge::Promise,
    story::Act,
};

/// One cure may bring the next finding to light: a backup may meet a deletion.
const ROUNDS: usize = 4;

impl World {
    pub(super) async fn heed(&mut self, undoes: bool) -> Result<()> {
        self.all(Act::Quota).await?;
        self.calm().await?;
        for round in 0..=ROUNDS {
            let mut is_any_followed = false;
            for at in self.owners_with_a_friend() {
                let status = self.homes[at].gateway.as_ref().unwrap().status(&Memory::default())?;
                let cures = cures(&status, undoes);
                let is_well = cures.is_empty() && status.answer.verdict != Verdict::NeedsAttention;
                if !is_well && (round == ROUNDS || cures.is_empty()) {
                    let says = format!("{} says: {}", status.name, status.headline);
                    bail!(Promise::Moving.broken("a cure ends its finding", says));
                }
                for (finding, action) in cures {
                    self.follow(at, finding, action).await?;
                    is_any_followed = true;
                }
            }
            if !is_any_followed {
                break;
            }
            self.calm().await?;
        }
        Ok(())
    }

    async fn follow(&mut self, at: usize, finding: &Finding, action: &Action) -> Result<()> {
        let home = &self.homes[at];
        let (gateway, key) = (home.gateway.as_ref().unwrap(), finding.device);
        let by = (if key.is_some() { OWN_VAULT } else { &action.target }, key);
        match action.deed {
            Deed::AcceptChange => {
                news::end_hold(&gateway.owner, key.unwrap(), None, None)?;
                let records = &mut *home.records();
                records.held.retain(|held| Some(records.snapshots[held].device) != key);
            }
            Deed::AcceptForgetting => drop(delete::accept_forgetting(&gateway.owner, by)?),
            Deed::Retire => news::set_retired(&gateway.owner, key.unwrap(), true)?,
            Deed::Undelete => {
                if let Some(unix) = delete::forgetting_began(&gateway.owner, by)? {
                    delete::undelete(&gateway.owner, unix, false)?;
                    self.judge.note_upheaval(at);
                }
            }
            _ => {
                match home.devices.iter().find(|it| Some(it.port.key) == key).cloned() {
                    Some(device) => {
                        FOLDERS.iter().for_each(|name| device.edit(name, |_, _| {}));
                        let its = device.clone();
                        self.attend(at, &device, async move {
                            its.back_up(&FOLDERS, Manner::ByHand).await
                        })
                        .await?;
                    }
                    // It was replaced, or it only ever lent space.
                    None => gateway.host.devices().revoke(key.unwrap(), finding.subject.clone())?,
                }
            }
        }
        Ok(())
    }
}

/// For each finding about a device or vault, the action that its people choose.
fn cures(status: &Status, undoes: bool) -> Vec<(&Finding, &Action)> {
    let forgetting = if undoes { Deed::Undelete } else { Deed::AcceptForgetting };
    let known = [
        Deed::BackUp,
        Deed::ChooseFolders,
        Deed::AcceptChange,
        forgetting,
        Deed::Revoke,
        Deed::Retire,
    ];
    let findings = status.answer.findings.iter().filter(|it| it.severity > Severity::Note);
    findings
        .filter_map(|it| Some((it, it.cure.actions.iter().find(|it| known.contains(&it.deed))?)))
        .collect()
}
