//! What a device finds in itself.

use porch_wire::facts::Role;

use super::draft::{Draft, Findings};
use crate::{
    cure::Deed,
    finding::Cause,
    here::{Here, Silence},
    words::{closed, span},
};

pub fn look(found: &mut Findings<'_>, here: &Here) {
    match &here.silence {
        Some(Silence { why, too_long: Some(seconds) }) => {
            let title = format!("The gateway has been silent for {}", span(*seconds));
            own(found, here, Cause::GatewaySilent, &title)
                .detail(&format!(
                    "Nothing is backed up meanwhile, and nobody is watching: {}",
                    closed(why)
                ))
                .advise("Check that it is switched on, and that this device is on its network.");
        }
        Some(Silence { why, .. }) => {
            own(found, here, Cause::OutOfReach, "The gateway does not answer")
                .detail(&format!("So Porch cannot tell: {}", closed(why)));
        }
        None => {}
    }
    if let Some(why) = &here.backup_failure {
        own(found, here, Cause::BackupFailed, "The last backup failed")
            .detail(&format!("The reason: {}", closed(why)))
            .offer(Deed::BackUp);
    }
    if here.lacks_agent {
        own(found, here, Cause::AgentNotRunning, "The background agent is not running")
            .detail("Nothing is backed up by itself.")
            .offer(Deed::StartAgent);
    }
    if let Some(pause) = &here.pause {
        own(found, here, Cause::Paused, &format!("Backups are paused {pause}")).offer(Deed::Resume);
    }
    let mut sources = found.scene.facts.sources.iter();
    let has_backups = sources.any(|it| {
        it.device == Some(here.device)
            && it.role != Role::Retired
            && it.folders.iter().any(|it| it.is_in_a_snapshot)
    });
    if !here.has_chosen_folders && has_backups {
        own(found, here, Cause::NotScheduled, "No folder is backed up on a schedule")
            .offer(Deed::ChooseFolders);
    }
    for trouble in &here.troubles {
        own(found, here, Cause::Trouble, "This device needs a look")
            .apart(trouble)
            .advise(&closed(trouble));
    }
}

fn own<'a>(found: &'a mut Findings<'_>, here: &Here, cause: Cause, title: &str) -> Draft<'a> {
    let draft = found.add(cause, title);
    draft.finding.device = Some(here.device);
    draft
}
