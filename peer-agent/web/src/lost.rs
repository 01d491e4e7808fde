//! "I have lost everything": a rescue from the phrase and a friend's address or a copy.

use anyhow::Result;
use askama::Template;
use axum::{
    http::{StatusCode, header},
    response::{IntoResponse, Redirect},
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
        Ok(rescue) => {
            let (cookie, home) = rescue.access.grant();
            Ok(([(header::SET_COOKIE, cookie)], Redirect::to(&home)).into_response())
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

fn start(site: &Site, form: &Fields) -> Result<&'static Site> {
    let (phrase, with_deleted) =
        (Phrase::parse(form.get("phrase"))?, form.0.contains_key("deleted"));
    let earlier = site.begun.lock().take_if(|(_, it)| !it.jobs.is_any_running());
    drop(earlier);
    let keys = Keys::typed(|name| form.get(name));
    let mut rescue = Rescue::new(&site.device, form.get("address").trim().to_owned(), keys)?;
    let (device, found) = rescue.start(&phrase, with_deleted)?;
    let mut warnings = found.warnings();
    warnings.extend((found.deleted > 0 && !with_deleted).then(|| {
        format!(
            "the trash holds {}; to see those too, begin again and tick “Also deleted backups”",
            count(found.deleted, "backup")
        )
    }));
    let shown = Site::new(&device, site.access.address, Some(warnings));
    *site.begun.lock() = Some((rescue, shown));
    Ok(shown)
}
