//! What is found in the home as a whole.

use jiff::tz::TimeZone;
use porch_core::{limits::GIB, text::count, units::size, vaults::is_restics};
use porch_wire::facts::{Facts, Home, Newcomer, Role, Verdict};

use super::draft::Findings;
use crate::{
    cure::Deed,
    finding::{Cause, Severity},
    words::{closed, minute},
};

/// The disk is running out below this.
const DISK_BYTES_LOW: u64 = GIB / 2;

pub fn look(found: &mut Findings<'_>) {
    let facts = found.scene.facts;
    standing(found, facts);
    losses(found, facts);
    margin(found, facts);
    upkeep(found, &facts.home);
    if facts.home.channels.is_empty() {
        let title = match facts.sources.iter().any(|it| it.has_desktop && it.role != Role::Retired)
        {
            true => "Alerts reach only the desktops in this home",
            false if facts.only_gives_space() => "Nobody would be told if this gateway failed",
            false => "Nobody would be told if backups failed",
        };
        found.add(Cause::NoChannel, title).offer(Deed::SetChannel);
    }
}

fn standing(found: &mut Findings<'_>, facts: &Facts) {
    let Facts { home, sources, .. } = facts;
    if let Some(why) = &home.shut_out {
        found
            .add(Cause::ShutOut, "This gateway is shut out")
            .detail(&format!("Friends no longer serve it: {}", closed(why)));
    } else if home.stored == Verdict::Recovering {
        found
            .add(Cause::Recovering, "The gateway is recovering")
            .detail("It is asking your friends for your backups.");
    } else if home.stored == Verdict::Unconfirmed && home.has_unrecorded_loss {
        found
            .add(
                Cause::Unconfirmed,
                "Some data was lost, and the gateway cannot write that to its catalogue",
            )
            .advise("Check that its state folder has room and can be written.");
    } else if home.stored == Verdict::Unconfirmed {
        found
            .add(
                Cause::Unconfirmed,
                "None of the friends who store your backups has answered for days",
            )
            .advise("Check the gateway's connection with `porch-gateway doctor`.");
    } else if sources.iter().all(|it| matches!(it.role, Role::OnlyLends | Role::Retired))
        && !facts.only_gives_space()
    {
        // A vault that is only read, or what a revoked device left, is nobody's backup of today.
        let title = match home.stored {
            Verdict::Empty => "No backup has been made",
            _ => "No device is being backed up",
        };
        found.add(Cause::NoBackup, title).offer(Deed::Pair);
    }
}

fn losses(found: &mut Findings<'_>, Facts { home, .. }: &Facts) {
    if home.lost_stripes == 0 {
        return;
    }
    let title = match home.are_only_out_of_reach {
        true => "Some data is out of reach until silent friends or their devices are back",
        false => "Some data cannot be found at your friends' homes",
    };
    let severity = match home.stored {
        Verdict::Incomplete => Severity::Unsafe,
        _ => Severity::Warning,
    };
    for vault in home.vaults_with_losses.iter().filter(|it| is_restics(it)) {
        found
            .add(Cause::DataLost, title)
            .about(vault, vault)
            .severity(severity)
            .detail(&format!("Some snapshots of the restic vault {vault} may be incomplete; `restic check` tells which."))
            .offer_for(Deed::DropLost, vault.clone());
    }
    if home.vaults_with_losses.is_empty()
        || home.vaults_with_losses.iter().any(|it| !is_restics(it))
    {
        found
            .add(Cause::DataLost, title)
            .severity(severity)
            .detail("Some snapshots may be incomplete; `porch snapshots` tells which.")
            .advise("Back up every device again.");
    }
}

fn margin(found: &mut Findings<'_>, Facts { home, friends, .. }: &Facts) {
    let out_of_reach = friends.iter().filter(|it| it.is_out_of_reach).count();
    let buckets: Vec<_> = home.copies.iter().filter(|it| it.counts).map(|it| &it.name).collect();
    if home.margin.is_some_and(|margin| out_of_reach > margin.into()) {
        let title = format!("{} cannot be reached now", count(out_of_reach as u64, "friend"));
        found.add(Cause::CutOff, title).detail("So a restore may have to wait.");
    }
    // A margin that has gone from zero to loss has not recovered.
    if home.margin != Some(0) && !(home.lost_stripes > 0 && found.was_raised(Cause::MarginZero, ""))
    {
        return;
    }
    if let ([bucket], []) = (&buckets[..], &friends[..]) {
        // It is how most homes start, and nothing has gone wrong.
        let draft = found.add(
            Cause::MarginZero,
            format!("Outside the house, your backups are only in {bucket}"),
        );
        draft.severity(Severity::Note).offer(Deed::Invite).finding.is_alert = false;
        return;
    }
    let draft = found.add(Cause::MarginZero, "No margin is left").detail(match buckets.is_empty() {
        true => "If one more friend's home fails, part of your backups cannot be restored from friends.",
        false => "If one more bucket or friend's home fails, a fire would take part of your backups.",
    });
    if let Some(widening) = &home.widening {
        draft.advise(widening);
    } else if friends.iter().any(|it| matches!(it.newcomer, Some(Newcomer::Waits(_)))) {
        draft.advise("Accept the homes that have joined, with `porch-gateway accept home`.");
    } else if friends.iter().any(|it| !it.is_online || it.is_out_of_reach || it.silent.is_some()) {
        draft.advise("Bring a friend back online, or invite another.").offer(Deed::Invite);
    } else if friends.len() > 1 {
        draft.advise("Ask a friend for more room, or invite another.").offer(Deed::Invite);
    } else {
        draft.offer(Deed::Invite);
    }
}

fn upkeep(found: &mut Findings<'_>, home: &Home) {
    let zone = found.scene.zone;
    if let Some(unix) = home.copy_noticed {
        found
            .add(Cause::Copied, "This gateway was copied")
            .advise(&format!("It seems that {}.", copy_noticed(unix, zone)));
    }
    if home.is_drill_failing {
        found
            .add(Cause::DrillFailed, "A restore drill failed")
            .detail("Some data could not be rebuilt from friends' blocks. The gateway's log has the cause.")
            .offer(Deed::Drill);
    }
    for rescue in &home.rescues {
        let (friend, time) = (&rescue.friend, minute(rescue.time, zone));
        found
            .add(Cause::Rescued, "Your recovery phrase was used for a rescue")
            .about(&rescue.asker.to_string(), friend)
            .detail(&format!(
                "{friend} reported it at {time}. Nothing was changed. If it was not your own `porch rescue`, somebody else has the phrase and can read your backups."
            ));
    }
    if let Some(room) =
        home.disk_room_bytes.filter(|it| found.is_under("disk", *it, DISK_BYTES_LOW))
    {
        found
            .add(Cause::SpaceLow, "The gateway's disk is nearly full")
            .about("disk", "disk")
            .detail(&format!("{} is left for new data. Backups stop when it is full.", size(room)))
            .advise("Free some space there.");
    }
    if let Some((free, _)) =
        home.space_for_friends.filter(|it| found.is_nearly_full("friends", *it))
    {
        found
            .add(Cause::SpaceLow, "The space for friends' backups is nearly used up")
            .about("friends", "friends")
            .detail(&format!("{} is left.", size(free)))
            .advise("Raise storage.keep, or lend more from a device.");
    }
    if !home.sheet_lacks.is_empty() {
        let friends = match &home.sheet_lacks[..] {
            few @ ([_] | [_, _] | [_, _, _]) => porch_core::text::list(few),
            many => count(many.len() as u64, "friend"),
        };
        found
            .add(Cause::Sheet, "Your recovery sheet is out of date")
            .severity(if home.is_sheet_outworn { Severity::Warning } else { Severity::Note })
            .detail(&format!("Its phrase still works, but it has no current address of {friends}."))
            .offer(Deed::PrintSheet);
    }
    for (name, why) in home.copies.iter().filter_map(|it| Some((&it.name, it.failure.as_ref()?))) {
        found
            .add(Cause::CopyFailing, format!("The copy {name} is not being updated"))
            .about(name, name)
            .detail(&format!("It is held up: {}", closed(why)))
            .offer(Deed::SeeCopies);
    }
    for problem in &home.problems {
        found
            .add(Cause::JobFailing, "The gateway has a problem")
            .apart(problem)
            .advise(&closed(problem));
    }
    for risk in &home.risks {
        found.add(Cause::CircleAtRisk, "The circle may lose touch").apart(risk).advise(risk);
    }
}

/// That another copy of this gateway showed itself at `unix`, and what to do.
pub fn copy_noticed(unix: u64, zone: &TimeZone) -> String {
    format!(
        "another copy of this gateway's state folder has run, as was noticed at {}. Snapshots of both stay. If \
         this one was put back from an image or moved, do nothing; if the other still runs, stop one of \
         them for good",
        minute(unix, zone)
    )
}
