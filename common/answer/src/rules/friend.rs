//! What is found at a friend's.

use porch_core::units::size;
use porch_wire::facts::{Friend, Newcomer};

use super::draft::Findings;
use crate::{
    cure::Deed,
    finding::{Cause, Severity},
};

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
    if let Some(newcomer) = &friend.newcomer {
        // One's own invitation is no reason for the page to look worried.
        let (severity, inviter) = match newcomer {
            Newcomer::InvitedHere => (Severity::Note, "you"),
            Newcomer::InvitedBy(inviter) => (Severity::Warning, inviter.as_str()),
        };
        found
            .add(Cause::NewMember, format!("{name} has joined the circle"))
            .about(id, name)
            .severity(severity)
            .detail(&format!(
                "It was invited by {inviter}, and will hold some of your encrypted blocks."
            ))
            .offer_for(Deed::Avoid, format!("{:.8}", friend.id));
    }
}
