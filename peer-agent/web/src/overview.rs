//! Whether this computer is safe, what is running, and what was left out.

use std::time::Duration;

use anyhow::{Context, Result};
use askama::Template;
use axum::http::StatusCode;
use porch_core::{ids::RestoreId, units};
use porch_link::gateway::fetch::Fetch;
use porch_page::show::{Page, render};
use porch_repo::{
    report::shown,
    threads,
    time::Time,
    vault::snapshot::{Listed, Standing},
};
use porch_state::{clock, interrupt::Interrupted, settings::Settings};
use porch_tasks::{
    activity::{self, Running},
    detached,
    record::Record,
    scheduled, service,
    status::{Status, Warning},
};
use porch_upkeep::schedule::{Cause, Run};

use super::{
    jobs::Shown,
    site::{Frame, Site, Visit},
    words,
};

/// The answer to "is this computer safe?".
#[derive(Debug, PartialEq)]
struct Verdict {
    tone: &'static str,
    title: &'static str,
    detail: String,
}

#[derive(Template)]
#[template(path = "overview.html")]
struct Overview {
    frame: Frame,
    verdict: Verdict,
    /// The gateway's own words on the whole home, and what it waits for.
    home: Option<String>,
    waiting: Vec<String>,
    /// How the gateway is reached, where there is more than one way.
    connection: Option<String>,
    warnings: Vec<String>,
    folders: Vec<String>,
    /// What scheduled backups are doing.
    doing: String,
    is_backing_up: bool,
    is_paused: bool,
    lacks_service: bool,
    restores: Vec<Shown>,
}

#[derive(Template)]
#[template(path = "rescue.html")]
struct Rescue {
    frame: Frame,
    warnings: Vec<String>,
    restores: Vec<Shown>,
}

pub fn page(visit: &Visit) -> Page {
    let site = visit.site;
    let frame = visit.frame("./")?;
    if let Some(warnings) = &site.rescue {
        let warnings = warnings.iter().map(|it| words::remark(it)).collect();
        return Ok(render(
            StatusCode::OK,
            &Rescue { frame, warnings, restores: site.jobs.shown() },
        ));
    }
    let state = &site.device.state;
    let settings = Settings::load(state)?;
    let status = Status::of(&site.device);
    let backup = activity::running(state);
    let record = Record::load(state);
    let pause = record.paused();
    let is_running = state.is_locked("run");
    let known = status.as_ref().ok();
    let mut warnings = Vec::new();
    // The others have their buttons.
    for warning in known.iter().flat_map(|it| &it.warnings) {
        if let Warning::Other(text) = warning {
            warnings.push(text.clone());
        }
    }
    warnings.extend(record.backup_failure.map(|why| format!("the last backup failed: {why}")));
    let verdict = match &status {
        Ok(status) => verdict(
            status.home.last_safe_backup.and_then(|it| Some(Time(it.try_into().ok()?, 0))),
            newest(site)?,
            settings.folders.is_empty(),
            !warnings.is_empty() || !status.warnings.is_empty(),
        ),
        Err(error) => Verdict {
            tone: "warn",
            title: "Porch cannot tell right now",
            detail: words::remark(&format!("{error:#}")),
        },
    };
    let doing = match (pause, &backup) {
        (Some(pause), _) => words::remark(&pause.words()),
        (_, Some(Running { waiting: Some(why), .. })) => format!("Backing up, and waiting: {why}."),
        (_, Some(Running { bytes, .. })) => format!("Backing up: {} so far.", units::size(*bytes)),
        _ if is_running && record.is_backup_requested => "A backup is about to begin.".to_owned(),
        _ if is_running => format!("Backed up {}.", settings.rhythm()),
        _ => "Backups are made only when you ask.".to_owned(),
    };
    let overview = Overview {
        frame,
        verdict,
        home: known.map(|it| it.home.headline.clone()),
        waiting: known.map(|it| it.home.waiting.clone()).unwrap_or_default(),
        connection: known.and_then(|it| it.connection.clone()),
        warnings: warnings.iter().map(|it| words::remark(it)).collect(),
        folders: settings.folders.iter().map(shown).collect(),
        doing,
        is_backing_up: backup.is_some(),
        is_paused: pause.is_some(),
        lacks_service: !is_running && (!settings.folders.is_empty() || settings.lend_size > 0),
        restores: restores(site)?,
    };
    Ok(render(StatusCode::OK, &overview))
}

/// How well this device's newest snapshot is kept.
fn newest(site: &Site) -> Result<Option<Standing>> {
    let archive = site.archive()?;
    let pairing = site.device.state.pairing()?;
    let all = archive.snapshots(Duration::ZERO)?;
    let maker = (&*pairing.name, Some(pairing.key().public()));
    let standing = |listed: &Listed| match listed.may_lack_data() || listed.snapshot.is_none() {
        true => archive.with_trees(|trees| listed.standing(trees)),
        false => Ok(listed.state.safety.into()),
    };
    all.iter()
        .filter(|it| it.is_by(maker) && !it.is_partial())
        .max_by_key(|it| it.rank)
        .map(standing)
        .transpose()
}

/// Green only when the newest backup is safe, more will follow, and there is nothing to look into.
fn verdict(
    last_safe: Option<Time>,
    newest: Option<Standing>,
    has_no_folders: bool,
    has_warnings: bool,
) -> Verdict {
    let last = last_safe.map_or("No backup of it is safe yet.".to_owned(), |time| {
        format!("The last safe backup was made {}.", words::ago(time))
    });
    let (tone, title, why) = match newest {
        None => ("idle", "This computer has no finished backup yet", ""),
        Some(Standing::Incomplete) => {
            ("bad", "Part of the newest backup is missing", "Back up again. ")
        }
        Some(Standing::OnGateway) => (
            "warn",
            "The newest backup is not safe yet",
            "It is on your gateway, but not yet at your friends’ homes. ",
        ),
        Some(Standing::Degraded) => (
            "warn",
            "The newest backup is not fully safe",
            "Some of your friends do not have their part of it. ",
        ),
        Some(Standing::Safe) if has_no_folders => {
            ("warn", "This computer is not backed up regularly", "")
        }
        Some(Standing::Safe) if has_warnings => ("warn", "This computer needs a look", ""),
        Some(Standing::Safe) => ("good", "This computer is safe", ""),
    };
    Verdict {
        tone,
        title,
        detail: if newest.is_some() { format!("{why}{last}") } else { String::new() },
    }
}

/// The page's own restores, and then those that are left to the background agent.
fn restores(site: &Site) -> Result<Vec<Shown>> {
    let mut all = site.jobs.shown();
    for (id, restore) in detached::all(&site.device.state)? {
        if all.iter().all(|own| own.id != id) {
            let title = format!("Files into {}", shown(&restore.to));
            let lines = vec!["The background service finishes this restore.".to_owned()];
            all.push(Shown { id, title, state: ("not finished", "warn"), percent: Some(0), lines });
        }
    }
    Ok(all)
}

/// Carries out one of the overview's buttons.
pub fn act(visit: &Visit) -> Page {
    let (site, state) = (visit.site, &visit.site.device.state);
    let outcome = match visit.fields.get("do") {
        "back-up" => back_up_now(site),
        "pause" => {
            let span = Some(visit.fields.get("for"))
                .filter(|it| !it.is_empty())
                .map(units::parse_duration);
            span.transpose()
                .map_err(Into::into)
                .and_then(|span| activity::pause(state, span))
                .map(drop)
        }
        "service" => install_service(site),
        _ => Err(anyhow::anyhow!("the page has no such button")),
    };
    visit.finish(outcome.map(|()| String::new()), "./", "./")
}

/// Stops a restore, or takes one that has ended off the page.
pub fn close_restore(visit: &Visit) -> Page {
    let (site, state) = (visit.site, &visit.site.device.state);
    let close = || {
        let id: RestoreId = visit.fields.get("id").parse()?;
        if !site.jobs.close(id) {
            let fetch = Fetch::claim(state, id)?
                .context("the background service is at work on that restore")?;
            fetch.end(state, &site.device.connect()?);
        }
        Ok(String::new())
    };
    visit.finish(close(), "./", "./")
}

/// Has the system run the agent, unless one runs already.
pub fn install_service(site: &Site) -> Result<()> {
    if site.device.state.is_locked("run") {
        Ok(())
    } else {
        service::install(&site.device.state, true).map(drop)
    }
}

/// Asks the agent for a backup. With no agent, makes it here.
pub fn back_up_now(site: &'static Site) -> Result<()> {
    let state = &site.device.state;
    activity::request_backup(state)?;
    if !state.is_locked("run")
        && activity::take_request(state)?
        && activity::running(state).is_none()
    {
        let settings = Settings::load(state)?;
        let hold = site.hold();
        threads::deep_thread().spawn(move || {
            let (cause, began) = (Cause::Requested, clock::now().0);
            let run = Run { cause, began, settings: settings.into(), is_first: true };
            let outcome = scheduled::run(&site.device, &run, |_| ());
            if let Some(error) = outcome.err().filter(|it| !it.is::<Interrupted>()) {
                site.tell(Err(error));
            }
            drop(hold);
        })?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_safe_scheduled_backup_with_no_warning_is_green() {
        use Standing::{Degraded, Incomplete, OnGateway, Safe};
        for newest in [None, Some(Incomplete), Some(OnGateway), Some(Degraded), Some(Safe)] {
            for flaws in [(false, false), (true, false), (false, true)] {
                let Verdict { tone, title, .. } =
                    verdict(Some(clock::now()), newest, flaws.0, flaws.1);
                let is_safe = newest == Some(Safe) && flaws == (false, false);
                assert_eq!(
                    (tone == "good", title.ends_with("is safe")),
                    (is_safe, is_safe),
                    "{title}"
                );
            }
        }
    }
}
