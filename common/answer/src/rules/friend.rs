//! What is found at a friend's.

use porch_core::units::size;
use porch_wire::facts::{Friend, Newcomer};

use super::draft::Findings;
use crate::{
    cure::Deed,
    finding::{Cause, Severity},
};

/// One member can invite any number, which must not drown the rest.
const NEWCOMERS_TOLD: usize = 8;

pub fn look(found: &mut Findings<'_>, friend: &Friend) {
    let (id, name) = (&friend.id.to_string(), &friend.name);
    if friend.is_written_off {
        found
            .add(Cause::WrittenOff, format!("{name} is written off"))
            .about(id, name)
            .detail("It has been silent beyond its timeout, so its blocks no longer count.")
            .advise("Ask your friend to look at their gateway.");
    }
    if let Some((bytes, why)) = &friend.silent {
        found
            .add(Cause::BlocksSilent, format!("{name} cannot give {} of your blocks", size(*bytes)))
            .about(id, name)
            .detail(&format!("They are silent, as {why}."))
            .advise("Ask your friend to look at that.");
    }
    if friend.has_failed_audit {
        found
            .add(Cause::AuditFailed, format!("{name} failed an audit"))
            .about(id, name)
            .detail("It has lost or damaged one of your blocks, which now counts as missing.")
            .advise("Tell your friend that their disk may be failing.");
    }
    if let lacking @ 1.. = friend.lacking_here_bytes {
        let title = format!("{name}'s backups need {} more in this home", size(lacking));
        found.add(Cause::FriendLacksRoom, title).about(id, name).advise(match friend.has_quota {
            true => "Raise its quota by that much with `porch-gateway quota`, and storage.keep if there is too little.",
            false if friend.is_unaccepted => "It gets more once you accept it with `porch-gateway accept home`.",
            false => "Raise storage.keep by at least that much, or lend space from a computer with `porch lend`.",
        });
    }
    if let Some((free, _)) = friend.space.filter(|space| found.is_nearly_full(id, *space)) {
        found
            .add(Cause::SpaceLow, format!("{name} is running out of room for your backups"))
            .about(id, name)
            .detail(&format!("{} is left there.", size(free)))
            .advise("Ask for more, or prune old snapshots.");
    }
    membership(found, friend);
}

fn membership(found: &mut Findings<'_>, friend: &Friend) {
    let (id, name, target) = (&friend.id.to_string(), &friend.name, || format!("{:.8}", friend.id));
    if friend.refuses_us && found.scene.facts.home.shut_out.is_none() {
        found
            .add(Cause::Refused, format!("{name} has removed this home"))
            .about(id, name)
            .detail("Your blocks there no longer count. Each other friend decides for itself.")
            .advise("If that is a mistake, ask it for a new invitation.")
            .offer_for(Deed::RemoveHome, target());
    } else if let Some(remover) = &friend.remover {
        found
            .add(Cause::Removal, format!("{name} was removed by {remover}"))
            .about(id, name)
            .detail("This home goes on with it until you decide, or it falls silent for good.")
            .offer_for(Deed::KeepHome, target())
            .offer_for(Deed::RemoveHome, target());
    }
    let told = found.all.iter().filter(|it| it.cause == Cause::NewMember);
    let is_crowded = told.filter(|it| it.severity > Severity::Note).count() >= NEWCOMERS_TOLD;
    let Some(newcomer) = friend.newcomer.as_ref().filter(|_| !is_crowded) else { return };
    let draft =
        found.add(Cause::NewMember, format!("{name} has joined the circle")).about(id, name);
    let holds =
        |by: &str| format!("It was invited by {by}, and will hold some of your encrypted blocks.");
    let draft = match newcomer {
        // What one has chosen oneself is no reason for the page to look worried.
        Newcomer::InvitedHere => draft.severity(Severity::Note).detail(&holds("you")),
        Newcomer::InvitedBy(inviter) => draft.severity(Severity::Note).detail(&holds(inviter)),
        Newcomer::Waits(inviter) => {
            let by = inviter.as_ref().map(|(_, name)| format!("It was invited by {name}."));
            let draft = draft
                .detail(&by.unwrap_or_default())
                .detail("Until you accept it, it gets none of your blocks and little room here.")
                .offer_for(Deed::AcceptHome, target());
            match inviter {
                Some((id, _)) => draft.offer_for(Deed::AcceptInvitations, format!("{id:.8}")),
                None => draft,
            }
        }
    };
    draft.offer_for(Deed::Avoid, target());
}
