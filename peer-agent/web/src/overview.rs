//! Whether this computer is safe, what is running, and what was left out.

use anyhow::{Context, Result};
use askama::Template;
use axum::http::StatusCode;
use porch_answer::{Answer, history::Entry};
use porch_core::{ids::RestoreId, text, units};
use porch_link::gateway::fetch::Fetch;
use porch_page::show::{Page, render};
use porch_repo::{report::shown, threads, time::Time};
use porch_state::{clock, interrupt::Interrupted, settings::Settings};
use porch_tasks::{
    accept,
    activity::{self, Running},
    detached, history, put_back,
    record::Record,
    rehearsal, scheduled, service,
    status::{self, Status},
};
use porch_upkeep::schedule::{Cause, Run};

use super::{
    jobs::Shown,
    site::{Frame, Site, Visit},
    words,
};

#[derive(Template)]
#[template(path = "overview.html")]
struct Overview {
    frame: Frame,
    answer: Answer,
    /// What the home waits for, and its margin; nothing if the gateway has not answered.
    home: Option<Vec<String>>,
    /// How the gateway is reached, where there is more than one way.
    connection: Option<String>,
    folders: Vec<String>,
    /// What scheduled backups are doing.
    doing: String,
    is_backing_up: bool,
    is_paused: bool,
    restores: Vec<Shown>,
    runs: Vec<Entry>,
}

impl Overview {
    fn minute(unix: &u64) -> String {
        words::minute(Time((*unix).try_into().unwrap_or(i64::MAX), 0))
    }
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
    let (answer, home, connection) = match status {
        Ok(Status { answer, home, connection, .. }) => {
            let margin = home.facts.home.margin.map(text::margin);
            (answer, Some(margin.into_iter().chain(home.waiting).collect()), connection)
        }
        Err(error) => (status::answer(state, &settings, Err(&error))?, None, None),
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
        answer,
        home,
        connection,
        folders: settings.folders.iter().map(shown).collect(),
        doing,
        is_backing_up: backup.is_some(),
        is_paused: pause.is_some(),
        runs: history::all(state),
        restores: restores(site)?,
    };
    Ok(render(StatusCode::OK, &overview))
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
        "accept-change" => return visit.finish(accept::change(&site.device, None), "./", "./"),
        "accept-cloud" => return visit.finish(accept::cloud(&site.device, None), "./", "./"),
        "put-back" => {
            let work = || Ok(put_back::run(&site.device, || Box::new(()))?.words());
            return visit.finish(
                meanwhile(site, "The files are being put back.", work),
                "./",
                "./",
            );
        }
        "rehearse" => {
            let work = || rehearsal::words(&rehearsal::run(&site.device)?);
            return visit.finish(meanwhile(site, "The trial restore has begun.", work), "./", "./");
        }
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

/// Starts `work`, whose outcome the next page tells, and gives `words` for until then.
fn meanwhile(
    site: &'static Site,
    words: &str,
    work: impl FnOnce() -> Result<String> + Send + 'static,
) -> Result<String> {
    let lock =
        site.device.state.try_lock("page-work")?.context("the last button's work has not ended")?;
    let hold = site.hold();
    threads::deep_thread().spawn(move || {
        site.tell(work());
        drop((hold, lock));
    })?;
    Ok(words.to_owned())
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
    use porch_answer::examples;

    use super::*;

    #[test]
    fn every_kind_of_finding_is_on_the_page_with_its_buttons() {
        for (answer, finding) in examples::answers(true) {
            let page = Overview {
                frame: Frame { tab: "./", tabs: &[], name: String::new(), notice: None },
                answer: answer.clone(),
                home: None,
                connection: None,
                folders: Vec::new(),
                doing: String::new(),
                is_backing_up: false,
                is_paused: false,
                restores: Vec::new(),
                runs: Vec::new(),
            };
            examples::assert_on_page(&page.render().unwrap(), &answer, &finding);
        }
    }
}
