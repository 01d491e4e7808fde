//! Whether this computer is safe, what is running, and what was left out.

use std::time::Duration;

use anyhow::{Context, Result};
use askama::Template;
use axum::http::StatusCode;
use porch_answer::{Answer, Finding, history::Entry};
use porch_core::vaults::DeviceVault;
use porch_core::{ids::RestoreId, units};
use porch_link::gateway::{fetch::Fetch, link::Unreachable};
use porch_page::show::{Page, render};
use porch_repo::{report::shown, threads, time::Time};
use porch_state::{
    clock,
    interrupt::{self, Interrupted},
    settings::Settings,
};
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
    site::{Frame, Site, Visit, go},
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
    /// What the gateway last said, if it does not answer.
    last_known: Option<String>,
    lending: Option<String>,
    /// It backs nothing up, and another device has.
    may_be_new: bool,
}

impl Overview {
    /// Links to where a finding is put right, beyond its own buttons.
    fn further(finding: &Finding) -> Vec<(&'static str, &'static str)> {
        let is_gateways = finding.cure.actions.iter().any(|it| !it.deed.is_on_device());
        let own = match finding.cause {
            porch_answer::Cause::LeftOut | porch_answer::Cause::Torn => {
                Some(("Leave it out", "settings"))
            }
            _ => None,
        };
        own.into_iter()
            .chain(is_gateways.then_some(("Go to the gateway’s page", "gateway")))
            .collect()
    }

    fn minute(unix: &u64) -> String {
        words::minute(Time((*unix).try_into().unwrap_or(i64::MAX), 0))
    }
}

#[derive(Template)]
#[template(path = "rescue.html")]
struct Rescue {
    frame: Frame,
    vault: DeviceVault,
    others: Vec<(DeviceVault, String)>,
    warnings: Vec<String>,
    restores: Vec<Shown>,
}

pub fn page(visit: &Visit) -> Page {
    let site = visit.site;
    let frame = visit.frame("./")?;
    if let Some(warnings) = &site.rescue {
        let warnings = warnings.iter().map(|it| words::remark(it)).collect();
        let (vault, others) =
            (site.device.state.pairing()?.vault, site.other_vaults.lock().clone());
        return Ok(render(
            StatusCode::OK,
            &Rescue { frame, vault, others, warnings, restores: restores(site)? },
        ));
    }
    let state = &site.device.state;
    let settings = Settings::load(state)?;
    let status = site.lookout.status(&site.device);
    make_requested_backup(site)?;
    let backup = activity::running(state);
    let record = Record::load(state);
    let pause = record.paused();
    let is_running = state.is_locked("run");
    let (answer, home, connection) = match status.as_deref() {
        Ok(Status { answer, home, connection, .. }) => {
            let margin = porch_answer::text::margin(&home.facts);
            (
                answer.clone(),
                Some(margin.into_iter().chain(home.waiting.clone()).collect()),
                connection.clone(),
            )
        }
        Err(error) => (status::answer(state, &settings, Err(error))?, None, None),
    };
    let last_known = record.last_known.as_ref().filter(|_| status.is_err());
    let last_known = last_known.map(|(time, said)| {
        format!("When it last answered, on {}: {said}", words::minute(Time(*time, 0)))
    });
    let has_backups = |is_own| {
        answer.folders.iter().any(|it| it.as_of.is_some() && (it.device == answer.device) == is_own)
    };
    let may_be_new = settings.folders.is_empty() && has_backups(false) && !has_backups(true);
    let doing = match (pause, &backup) {
        (Some(pause), _) => words::remark(&pause.words()),
        (_, Some(Running { waiting: Some(why), .. })) => format!("Backing up, and waiting: {why}."),
        (_, Some(Running { bytes, .. })) => format!("Backing up: {} so far.", units::size(*bytes)),
        _ if record.is_backup_requested && status.is_err() => {
            "A backup will be made as soon as the gateway answers.".to_owned()
        }
        _ if record.is_backup_requested => "A backup is about to begin.".to_owned(),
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
        last_known,
        lending: words::lending(state, &settings, status.ok().map(|it| it.home.lent_bytes)),
        may_be_new,
        restores: restores(site)?,
    };
    Ok(render(StatusCode::OK, &overview))
}

/// The page's own restores, and then those that were interrupted or are left to the background agent.
pub fn restores(site: &Site) -> Result<Vec<Shown>> {
    let (mut all, has_agent) = (site.jobs.shown(), site.device.state.is_locked("run"));
    for (id, restore) in detached::all(&site.device.state)? {
        if let Some(own) = all.iter_mut().find(|own| own.id == id) {
            own.can_go_on = own.percent.is_none() && !has_agent;
            continue;
        }
        let title = format!("Files into {}", shown(&restore.to));
        let line = match has_agent {
            true => "The background service finishes this restore.",
            false => "This restore was interrupted. The files that were done stay.",
        };
        let (state, lines) = (("not finished", "warn"), vec![line.to_owned()]);
        all.push(Shown { id, title, state, percent: Some(0), lines, can_go_on: !has_agent });
    }
    Ok(all)
}

/// Sends the browser to the gateway's page.
pub fn to_gateway(visit: &Visit) -> Page {
    let site = visit.site;
    site.lookout.check(&site.device)?;
    go(&format!("http://127.0.0.1:{}/", site.doorway.open(&site.device, || site.hold())?))
}

/// Carries out one of the overview's buttons.
pub fn act(visit: &Visit) -> Page {
    let (site, state) = (visit.site, &visit.site.device.state);
    let outcome = match visit.fields.get("do") {
        "accept-change" => return visit.finish(accept::change(&site.device, None), "./", "./"),
        "accept-cloud" => return visit.finish(accept::cloud(&site.device, None), "./", "./"),
        "put-back" => {
            let work = || Ok(put_back::run(&site.device, || Box::new(()))?.words());
            return visit.finish(site.meanwhile("The files are being put back.", work), "./", "./");
        }
        "rehearse" => {
            let work = || rehearsal::words(&rehearsal::run(&site.device)?);
            return visit.finish(site.meanwhile("The trial restore has begun.", work), "./", "./");
        }
        "back-up" => activity::resume(state).and_then(|()| back_up_now(site)),
        "resume" => activity::resume(state).and_then(|()| make_requested_backup(site)),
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

/// Stops a restore, takes one that has ended off the page, or goes on with one.
pub fn close_restore(visit: &Visit) -> Page {
    let (site, state) = (visit.site, &visit.site.device.state);
    let close = || {
        let id: RestoreId = visit.fields.get("id").parse()?;
        if visit.fields.get("do") == "go-on" {
            let restore = detached::load(state, id)?.context("that restore has ended")?;
            // Making it again could fill the bare mount point of a disk that is unplugged.
            anyhow::ensure!(
                restore.to.is_dir(),
                "{} is not there; plug its disk in",
                shown(&restore.to)
            );
            site.jobs.start(&site.device, "Files", restore)?;
        } else if !site.jobs.close(id) {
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

/// Asks for a backup, which waits for the gateway and for the end of a pause.
pub fn back_up_now(site: &'static Site) -> Result<()> {
    activity::request_backup(&site.device.state)?;
    make_requested_backup(site)
}

/// With no agent, the page makes it.
fn make_requested_backup(site: &'static Site) -> Result<()> {
    const RETRY: Duration = Duration::from_secs(2);
    let state = &site.device.state;
    let wanted = move || {
        let record = Record::load(state);
        (record.is_backup_requested && record.paused().is_none() && !state.is_locked("run"))
            .then_some(record.requests)
    };
    let Some(lock) =
        wanted().and_then(|_| state.try_lock("page-backup").transpose()).transpose()?
    else {
        return Ok(());
    };
    let make = move |requests| {
        let (cause, began) = (Cause::Requested, clock::now().0);
        let run = Run { cause, began, settings: Settings::load(state)?.into(), is_first: true };
        site.device.connect().map(drop)?;
        let _hold = site.hold();
        let outcome = scheduled::run(&site.device, &run, |_| ());
        activity::answer_requests(state, requests, outcome.as_ref().err()).and(outcome)
    };
    threads::deep_thread().spawn(move || {
        while let Some(requests) = wanted() {
            match make(requests) {
                Err(error) if error.is::<Interrupted>() || error.is::<Unreachable>() => {}
                Err(error) => {
                    let _ = activity::answer_requests(state, requests, None);
                    return site.tell(Err(error));
                }
                Ok(()) => continue,
            }
            if interrupt::sleep(RETRY).is_err() {
                break;
            }
        }
        drop(lock);
    })?;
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
                last_known: None,
                lending: None,
                may_be_new: false,
            };
            examples::assert_on_page(
                &page.render().unwrap(),
                &answer,
                &finding,
                porch_page::plain::words,
            );
        }
    }
}
