//! "I have lost everything": a rescue from the phrase and a friend's address or a copy.

use anyhow::Result;
use askama::Template;
use axum::{
    http::{StatusCode, header},
    response::{AppendHeaders, IntoResponse, Redirect},
};
use porch_core::{phrase::Phrase, text::count};
use porch_page::show::{Fields, Page, render};
use porch_places::Keys;
use porch_tasks::rescue::Rescue;

use super::site::{Frame, Site, Visit};

#[derive(Template)]
#[template(path = "lost.html")]
struct Lost<'a> {
    frame: Frame,
    form: &'a Fields,
}

pub fn form(visit: &Visit) -> Page {
    Ok(render(StatusCode::OK, &Lost { frame: visit.frame("")?, form: &visit.fields }))
}

/// Goes on into the rescue's own pages, or comes back filled in.
pub fn begin(visit: &Visit) -> Page {
    match start(visit.site, &visit.fields) {
        Ok(sites) => {
            let (cookies, homes): (Vec<_>, Vec<_>) =
                sites.iter().map(|it| it.access.grant()).unzip();
            let cookies = AppendHeaders(cookies.into_iter().map(|it| (header::SET_COOKIE, it)));
            Ok((cookies, Redirect::to(homes.first().map_or("lost", |it| it))).into_response())
        }
        Err(error) => {
            visit.site.tell(Err(error));
            Ok(render(
                StatusCode::BAD_REQUEST,
                &Lost { frame: visit.frame("")?, form: &visit.fields },
            ))
        }
    }
}

fn start(site: &Site, form: &Fields) -> Result<Vec<&'static Site>> {
    let (phrase, with_deleted) =
        (Phrase::parse(form.get("phrase"))?, form.0.contains_key("deleted"));
    let earlier =
        site.begun.lock().take_if(|(_, sites)| !sites.iter().any(|it| it.jobs.is_any_running()));
    drop(earlier);
    let keys = Keys::typed(|name| form.get(name));
    let mut rescue = Rescue::new(&site.device, form.get("address").trim().to_owned(), keys)?;
    let (devices, found) = rescue.start(&phrase, with_deleted)?;
    let mut warnings = found.warnings();
    warnings.extend((found.deleted > 0 && !with_deleted).then(|| {
        format!(
            "the trash holds {}; to see those too, begin again and tick “Also deleted backups”",
            count(found.deleted, "backup")
        )
    }));
    let show =
        |(vault, device)| (vault, Site::new(&device, site.access.address, Some(warnings.clone())));
    let (vaults, sites): (Vec<_>, Vec<_>) = devices.into_iter().map(show).unzip();
    for (own, shown) in vaults.iter().zip(&sites) {
        let others = vaults.iter().zip(&sites).filter(|(vault, _)| *vault != own);
        *shown.other_vaults.lock() =
            others.map(|(vault, it)| (vault.clone(), it.access.grant().1)).collect();
    }
    *site.begun.lock() = Some((rescue, sites.clone()));
    Ok(sites)
}
