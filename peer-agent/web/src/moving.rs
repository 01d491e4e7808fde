//! "Restore everything" onto a new computer, and taking the old one's place.

use std::time::Duration;

use askama::Template;
use axum::http::StatusCode;
use porch_core::limits::PAGE_ROWS_MAX;
use porch_page::show::{Failure, Page, render};
use porch_repo::report::shown;
use porch_tasks::moving::{self, Plan};

use super::{
    jobs::Shown,
    location, overview,
    site::{Frame, Visit},
    words,
};

/// A device's name, its link, and whether it is the one on show.
type Tab = (String, String, bool);

#[derive(Template)]
#[template(path = "moving.html")]
struct Moving {
    frame: Frame,
    devices: Vec<Tab>,
    plan: Plan,
    moves: Vec<(String, String)>,
    restores: Vec<Shown>,
    can_take_over: bool,
}

/// For the device that has the snapshot `at`, or else that of the newest backup.
fn plan(visit: &Visit) -> Result<(Plan, Vec<Tab>), Failure> {
    let archive = visit.site.archive()?;
    let all = archive.snapshots(Duration::ZERO)?;
    let (others, at) = (moving::candidates(&visit.site.device, &all)?, visit.fields.get("at"));
    let chosen = others
        .iter()
        .position(|it| at.is_empty() || it.snapshots.iter().any(|it| it.id().to_string() == at));
    let chosen = chosen
        .ok_or_else(|| location::missing("No other computer of this home has such a backup."))?;
    let tabs = others.iter().enumerate();
    let tabs = tabs.map(|(at, it)| {
        (it.device.clone(), format!("move?at={}", it.snapshots[0].id()), at == chosen)
    });
    Ok((Plan::of(&archive, &all, &others[chosen])?, tabs.collect()))
}

pub fn page(visit: &Visit) -> Page {
    let (site, (plan, devices)) = (visit.site, plan(visit)?);
    let restores = overview::restores(site)?;
    let has_restored = !restores.is_empty() || visit.fields.get("restored") == "1";
    let moving = Moving {
        frame: visit.frame("files")?,
        moves: plan
            .moves
            .iter()
            .take(PAGE_ROWS_MAX)
            .map(|(from, to)| (shown(from), shown(to)))
            .collect(),
        can_take_over: site.rescue.is_none()
            && has_restored
            && !site.jobs.is_any_unfinished()
            && plan.check_restored(&site.device).is_ok(),
        restores,
        devices,
        plan,
    };
    Ok(render(StatusCode::OK, &moving))
}

pub fn restore(visit: &Visit) -> Page {
    let (site, (plan, _)) = (visit.site, plan(visit)?);
    let name = format!("The files of {}", plan.device);
    let started =
        plan.restores.iter().try_for_each(|it| site.jobs.start(&site.device, &name, it.clone()));
    let page = format!("move?at={}", plan.snapshot);
    visit.finish(started.map(|()| String::new()), &format!("{page}&restored=1"), &page)
}

pub fn take_over(visit: &Visit) -> Page {
    let (site, (plan, _)) = (visit.site, plan(visit)?);
    let taken = plan.take_over(&site.device).inspect(|_| {
        // Without it, the overview makes this one backup and offers to start it.
        let _ = overview::install_service(site);
    });
    visit.finish(taken, "./", &format!("move?at={}&restored=1", plan.snapshot))
}

impl Moving {
    fn when(&self) -> String {
        words::minute(self.plan.time)
    }
}
