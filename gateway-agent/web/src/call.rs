//! A recovery in which a friend calls, because no friend can be called.

use std::sync::Arc;

use anyhow::Result;
use askama::Template;
use axum::{
    Extension, Form,
    extract::{Query, State},
    http::StatusCode,
    response::{IntoResponse, Redirect, Response},
};
use porch_core::phrase::Phrase;
use porch_host::dice::secret;
use subtle::ConstantTimeEq;
use tokio_util::sync::CancellationToken;

use crate::{
    controls::{CallNews, Waiting},
    entry::home,
    password::Hashed,
    show::{Fields, render, sentence},
    site::{Awaited, Client, Site},
    visitor,
};

#[derive(Template)]
#[template(path = "call.html")]
struct CallPage<'a> {
    awaited: &'a Awaited,
}

/// Starts waiting, in place of any earlier wait, and sends the browser to the page that shows it.
pub fn begin(site: &Arc<Site>, phrase: Phrase, password: Hashed) -> Result<Response> {
    let (id, called_off) = (secret(), CancellationToken::new());
    let link = format!("/setup/call?id={id}");
    *site.awaited.lock() = Some(Awaited {
        id: id.clone(),
        password: password.clone(),
        addresses: None,
        remarks: Vec::new(),
        failure: None,
        _calls_off: called_off.clone().drop_guard(),
    });
    let site = site.clone();
    std::thread::Builder::new().spawn(move || {
        // The earlier wait has the port until it has ended.
        let _alone = site.listening.lock();
        let note = |change: &dyn Fn(&mut Awaited)| {
            site.awaited.lock().iter_mut().filter(|it| it.id == id).for_each(change);
        };
        let tell = |news: CallNews| {
            note(&|awaited| match news.clone() {
                CallNews::Listening { addresses, caveat } => {
                    (awaited.addresses, awaited.remarks) =
                        (Some(addresses), Vec::from_iter(caveat));
                }
                CallNews::Declined(words) => {
                    awaited.remarks.truncate(1);
                    awaited.remarks.push(words);
                }
            });
        };
        let made = || password.save(&site.folder);
        let waiting = Waiting { phrase: &phrase, tell: &tell, called_off, made: &made };
        if let Err(error) = (site.recover.by_call)(&site.folder, waiting) {
            note(&|awaited| awaited.failure = Some(sentence(&format!("{error:#}"))));
        }
    })?;
    Ok(Redirect::to(&link).into_response())
}

fn is_meant(awaited: &Awaited, fields: &Fields) -> bool {
    awaited.id.as_bytes().ct_eq(fields.get("id").as_bytes()).into()
}

/// Shows what the friend needs, and logs its person in once the gateway runs.
pub async fn page(
    State(site): State<Arc<Site>>,
    Extension(client): Extension<Client>,
    Query(query): Query<Fields>,
) -> Response {
    let mut slot = site.awaited.lock();
    let Some(awaited) = slot.as_ref().filter(|it| is_meant(it, &query)) else { return home() };
    if site.gateway().is_none() {
        return render(StatusCode::OK, &CallPage { awaited });
    }
    let entered = visitor::log_in(&site, client, &awaited.password);
    *slot = None;
    entered
}

/// Stops waiting.
pub async fn give_up(State(site): State<Arc<Site>>, Form(form): Form<Fields>) -> Response {
    match site.awaited.lock().take_if(|it| is_meant(it, &form)) {
        Some(_) => Redirect::to(&format!("/setup/recover?token={}", site.authenticator.token()))
            .into_response(),
        None => home(),
    }
}
