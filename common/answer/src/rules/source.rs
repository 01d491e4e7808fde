//! What is found in the backups of one device or restic vault.

use porch_core::{
    ids::FolderId,
    text::{count, list},
    vaults::is_restics,
};
use porch_wire::facts::{Flaws, Folder, Held, Role, Source, Verdict};

use super::draft::Findings;
use crate::{
    cure::Deed,
    finding::{Cause, Severity},
    here::NamedFolder,
    words::{closed, day, span, verb},
};

pub fn look(found: &mut Findings<'_>, at: usize) {
    let facts = found.scene.facts;
    let source = &facts.sources[at];
    forgetting(found, at, source);
    source.held.iter().for_each(|held| upheaval(found, at, source, held));
    // Half a catalogue, or that of a gateway which is shut out, says nothing of how snapshots stand.
    if facts.home.stored <= Verdict::Recovering {
        return;
    }
    snapshots(found, at, source);
    if matches!(source.role, Role::OnlyLends | Role::Retired) {
        return;
    }
    presence(found, at, source);
    ages(found, at, source);
    gaps(found, at, source);
    if source.rehearsal.is_failing {
        let why = found.scene.at(source).and_then(|here| here.rehearsal_failure.as_deref());
        found
            .of(
                at,
                &[],
                Cause::RehearsalFailed,
                format!("A trial restore of {} failed", source.name),
            )
            .detail(&format!("Some of its files did not come back from friends{}", because(why)))
            .advise("The gateway mends what it can, and a new backup sends the rest again.")
            .offer(back_up(source))
            .offer(Deed::Rehearse);
    }
}

fn forgetting(found: &mut Findings<'_>, at: usize, source: &Source) {
    let Some(forgotten) = source.forgotten else { return };
    let (name, snapshots) = (&source.name, count(forgotten.snapshots, "snapshot"));
    let (title, severity) = match forgotten.were_all {
        true => (format!("{name} has wiped a whole backup, of {snapshots}"), Severity::Unsafe),
        false => (format!("{name} forgot {snapshots} beyond its keep rules"), Severity::Warning),
    };
    let end = day(found.scene.facts.now.saturating_add(forgotten.seconds_left), found.scene.zone);
    found
        .of(at, &[], Cause::Forgotten, title)
        .apart(&format!("/{}/{}", forgotten.time, forgotten.were_all))
        .severity(severity)
        .detail(&format!("The trash has what was deleted until {end}."))
        .offer_for(Deed::Undelete, target(source))
        .offer_for(Deed::AcceptForgetting, target(source));
}

fn upheaval(found: &mut Findings<'_>, at: usize, source: &Source, held: &Held) {
    let (scene, Held { snapshot, age, upheaval }) = (found.scene, *held);
    let folder = scene.folders(source, &[upheaval.folder]);
    let (title, fate) = match upheaval.is_scrambled {
        true => {
            (format!("Files in {folder} were scrambled, as ransomware does"), "no longer compress")
        }
        false => (format!("Most of {folder} was deleted"), "are gone"),
    };
    let draft = found
        .of(at, &[upheaval.folder], Cause::MassChange, title)
        .apart(&format!("/{snapshot}/{}", upheaval.folder))
        .detail(&format!(
            "{} of {} {fate}. Snapshot {snapshot:.8} of {} has them, and is held until you decide.",
            upheaval.files,
            count(upheaval.of, "file"),
            scene.minute_before(age)
        ));
    let draft = match source.role {
        Role::BacksUp => draft.offer(Deed::PutBack),
        _ => draft.advise(&format!(
            "Any paired device gets them with `porch restore {snapshot:.8} --to FOLDER`."
        )),
    };
    match scene.at(source) {
        Some(_) => draft.offer(Deed::AcceptOwnChange),
        None => draft.offer_for(Deed::AcceptChange, target(source)),
    };
}

fn snapshots(found: &mut Findings<'_>, at: usize, source: &Source) {
    let (facts, name) = (found.scene.facts, &source.name);
    let obstacle =
        facts.home.obstacle.as_ref().map(|why| format!("It is held up: {}", closed(why)));
    let obstacle = obstacle.unwrap_or_default();
    match source.state {
        // An old loss of a former device must not hide the state of today's backups.
        Verdict::Incomplete if facts.home.stored != Verdict::Incomplete => {}
        Verdict::Incomplete => {
            let fate = match facts.home.are_only_out_of_reach {
                true => "is out of reach until silent friends or their devices are back",
                false => "cannot be found at your friends' homes",
            };
            let title = format!("Part of the newest backup of {name} {fate}");
            let draft = found.of(at, &[], Cause::Incomplete, title);
            match Some(&*source.vault).filter(|it| is_restics(it)) {
                None if source.role == Role::BacksUp => draft
                    .detail("`porch snapshots` tells which backups are incomplete.")
                    .offer(back_up(source)),
                None => draft.advise("`porch snapshots` tells which backups are incomplete."),
                Some(vault) if facts.home.vaults_with_losses.contains(&source.vault) => draft
                    .detail("`restic check` tells which backups are incomplete.")
                    .offer_for(Deed::DropLost, vault.to_owned()),
                // Its loss was given up, and the rest of the repair is still to come.
                _ => draft
                    .advise("Run `restic repair index`, back up again, and run `restic check`."),
            };
        }
        Verdict::OnGateway => {
            let which = if source.is_newest_out { "An earlier" } else { "The newest" };
            let title = format!("{which} backup of {name} is only on the gateway");
            found.of(at, &[], Cause::OnGateway, title).advise(&obstacle);
        }
        Verdict::Degraded if facts.home.stored != Verdict::Unconfirmed => {
            let title =
                format!("Some spare pieces of the backup of {name} are not at your friends' homes");
            found.of(at, &[], Cause::Degraded, title).advise(&obstacle);
        }
        _ => {}
    }
}

fn presence(found: &mut Findings<'_>, at: usize, source: &Source) {
    let name = &source.name;
    if source.needs_upgrade {
        found
            .of(at, &[], Cause::UpgradeNeeded, format!("{name} cannot back up"))
            .detail("It runs another version of Porch than its gateway.")
            .advise("Upgrade Porch on both.");
    }
    if source.role != Role::BacksUp {
        let draft = found
            .of(at, &[], Cause::NotBack, format!("{name} has not come back since the recovery"))
            .detail("It makes no backups until it is let in.");
        let draft = match source.role {
            Role::Unconfirmed => draft.offer_for(Deed::Confirm, target(source)),
            _ => draft.offer(Deed::Pair),
        };
        draft.offer_for(Deed::Revoke, target(source));
    }
}

fn ages(found: &mut Findings<'_>, at: usize, source: &Source) {
    let scene = found.scene;
    let is_overdue = |folder: &Folder| {
        source.overdue_after.is_some_and(|limit| folder.age.unwrap_or(folder.known_for) >= limit)
    };
    // Why a folder was skipped, or is not sound, has a finding of its own.
    let is_unsaved = |folder: &Folder| {
        !(folder.is_in_a_snapshot
            || is_overdue(folder)
            || folder.flaws.is_skipped
            || source.has_failed_command)
    };
    let deed = back_up(source);
    if let Some((limit, mut folders)) = source.overdue_after.zip(those(source, is_overdue)) {
        if folders.len() == source.folders.len() {
            folders.clear();
        }
        let (what, has) =
            (scene.folders(source, &folders), verb(folders.len() as u64, "has", "have"));
        let title = format!("{what} {has} had no safe backup for over {}", span(limit));
        let ages = source.folders.iter().filter(|it| is_overdue(it)).map(|it| it.age);
        let detail = match ages.collect::<Option<Vec<_>>>().and_then(|ages| ages.into_iter().max())
        {
            Some(age) => format!(
                "A fire would take all that has changed since {}.",
                scene.minute_before(age)
            ),
            None => "A fire would take it.".to_owned(),
        };
        let draft = found.of(at, &folders, Cause::Overdue, title).detail(&detail);
        draft.finding.is_alert = scene.facts.home.tells_of_overdue;
        match &scene.facts.home.obstacle {
            Some(why) if source.state == Verdict::OnGateway || source.is_arriving => {
                draft.advise(&format!("Its backup is held up: {}", closed(why)));
            }
            _ if source.state == Verdict::OnGateway || source.role != Role::BacksUp => {}
            _ if source.device.is_none() => {
                draft.advise("Run `restic backup`, or remove the vault's login.");
            }
            _ if folders.is_empty() => {
                draft.offer(deed).offer_for(Deed::Retire, target(source));
            }
            _ => {
                draft.offer(deed).advise("A folder that is no longer to be backed up can be retired with `porch retire FOLDER`.");
            }
        }
    }
    let Some(mut folders) = those(source, is_unsaved).filter(|_| source.role == Role::BacksUp)
    else {
        return;
    };
    if source.state == Verdict::Empty && scene.at(source).is_none() {
        folders.clear();
    }
    let (what, is) = (scene.folders(source, &folders), verb(folders.len() as u64, "is", "are"));
    if source.is_arriving {
        let title = format!("The first backup of {what} is still arriving");
        found.of(at, &folders, Cause::Arriving, title);
        return;
    }
    let title = match source.is_unfinished {
        true => format!("The first backup of {what} has not finished"),
        false => format!("{what} {is} in no backup"),
    };
    let draft = found.of(at, &folders, Cause::NoBackup, title);
    match source.device {
        Some(_) => draft.offer(deed),
        None => draft.advise("Run `restic backup`, or remove the vault's login."),
    };
}

fn gaps(found: &mut Findings<'_>, at: usize, source: &Source) {
    let (scene, name) = (found.scene, &source.name);
    let sum = |part: fn(&Flaws) -> u64| {
        source.folders.iter().map(|it| part(&it.flaws)).fold(0, u64::saturating_add)
    };
    let examples =
        |folders: &[FolderId], part: fn(&NamedFolder) -> Option<&str>| match scene.at(source) {
            Some(_) => {
                let named = folders.iter().filter_map(|id| part(scene.named(source, *id)?));
                named.map(closed).collect::<Vec<_>>().join(" ")
            }
            None => format!("`porch status` on {name} says which, and why."),
        };
    if source.has_failed_command {
        let why = scene.at(source).and_then(|here| here.command_failure.as_deref());
        found
            .of(
                at,
                &[],
                Cause::CommandFailed,
                format!("The command before the backups of {name} failed"),
            )
            .detail(&format!(
                "What it writes may be empty or old, so the last good state stays{}",
                because(why)
            ))
            .advise("Mend backup.before.")
            .offer(back_up(source));
    }
    if let Some(folders) = those(source, |it| it.flaws.is_skipped || it.flaws.unreadable > 0) {
        let amounts = [
            (sum(|it| it.is_skipped.into()), "folder"),
            (sum(|it| it.unreadable), "unreadable item"),
        ];
        let lacks: Vec<_> =
            amounts.iter().filter(|it| it.0 > 0).map(|it| count(it.0, it.1)).collect();
        found
            .of(
                at,
                &folders,
                Cause::LeftOut,
                format!("The backups of {name} leave out {}", list(&lacks)),
            )
            .detail(&examples(&folders, |it| it.left_out.as_deref()))
            .advise("Put that right, or take it out of the backup.")
            .offer(back_up(source));
    }
    if let Some(folders) = those(source, |it| it.flaws.torn > 0) {
        let (torn, what) = (sum(|it| it.torn), scene.folders(source, &folders));
        let title = format!("{} in {what} changed while being backed up", count(torn, "file"));
        found
            .of(at, &folders, Cause::Torn, title)
            .detail("What was saved may not open, so the last sound state stays.")
            .detail(&examples(&folders, |it| it.torn.as_deref()))
            .advise("Close the program that writes there, or exclude the files and have backup.before make a copy.")
            .offer(back_up(source));
    }
    if let Some(folders) = those(source, |it| it.flaws.in_cloud > 0) {
        let (files, what) = (sum(|it| it.in_cloud), scene.folders(source, &folders));
        let title = format!(
            "{} in {what} {} only in the cloud",
            count(files, "file"),
            verb(files, "is", "are")
        );
        found
            .of(at, &folders, Cause::InCloud, title)
            .detail("Porch downloads nothing, so that is not backed up.")
            .advise("Have the files always stored on the device; in Apple's Photos, download the originals.")
            .offer(Deed::AcceptCloud);
    }
}

/// The folders for which `holds`, if there are any. One that stands for all has no id.
fn those(source: &Source, holds: impl Fn(&Folder) -> bool) -> Option<Vec<FolderId>> {
    let found: Vec<_> = source.folders.iter().filter(|it| holds(it)).collect();
    (!found.is_empty()).then(|| found.iter().filter_map(|it| it.id).collect())
}

/// `porch backup` alone needs folders that are chosen.
fn back_up(source: &Source) -> Deed {
    if source.is_scheduled { Deed::BackUp } else { Deed::ChooseFolders }
}

/// How the gateway's commands name it.
fn target(source: &Source) -> String {
    source.device.map_or(source.vault.clone(), |key| format!("{key:.8}"))
}

fn because(why: Option<&str>) -> String {
    why.map_or(".".to_owned(), |why| format!(": {}", closed(why)))
}
