//! From requests to handlers. All pages lie side by side under a secret path, and link to each
//! other by name alone.

use std::net::SocketAddr;

use askama::Template;
use axum::{
    Form, Router,
    extract::{ConnectInfo, DefaultBodyLimit, FromRequest, Query, Request, State},
    http::{Method, StatusCode, header},
    response::{IntoResponse, Redirect, Response},
    routing::get,
};
use porch_browse::loopback;
use porch_core::limits;
use porch_page::{
    once,
    show::{Failure, Fields, Page, render},
};

use super::{
    deleted, download, files, folders, location, lost, moving, overview, picker, settings,
    site::{Frame, Site, Visit, go},
    space, versions, welcome,
};

/// A failure, with the way to the other pages around it.
#[derive(Template)]
#[template(path = "error.html")]
struct ErrorPage {
    frame: Frame,
    message: String,
}

#[derive(Template)]
#[template(path = "closed.html")]
struct Closed;

pub fn router(site: &'static Site) -> Router {
    Router::new()
        .route("/enter", get(enter))
        .merge(porch_page::assets::routes())
        .fallback(inside)
        .layer(axum::middleware::from_fn_with_state(once::Forms::default(), once::forms))
        .layer(DefaultBodyLimit::max(limits::FORM_BYTES_MAX))
        .with_state(site)
}

async fn enter(
    State(site): State<&'static Site>,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    Query(query): Query<Fields>,
) -> Response {
    match site.access.enter(&site.device.state, query.get("ticket"), peer) {
        Some((cookie, home)) => {
            ([(header::SET_COOKIE, cookie)], Redirect::to(&home)).into_response()
        }
        None => render(StatusCode::FORBIDDEN, &Closed),
    }
}

async fn inside(State(site): State<&'static Site>, request: Request) -> Response {
    let (uri, is_form) = (request.uri().clone(), request.method() == Method::POST);
    let path = uri.path().strip_prefix('/').and_then(|path| path.split_once('/'));
    let mut sites = [site].into_iter().chain(site.rescues());
    let admitted = |(secret, name)| {
        Some((sites.find(|it| it.access.admits(secret, request.headers()))?, name))
    };
    let Some((site, name)) = path.and_then(admitted) else {
        return render(StatusCode::FORBIDDEN, &Closed);
    };
    let (name, is_refresh) = (name.to_owned(), request.headers().contains_key("porch-refresh"));
    let mut fields = Query::<Fields>::try_from_uri(&uri).unwrap_or_default().0;
    if is_form {
        match Form::<Fields>::from_request(request, &()).await {
            Ok(Form(form)) => fields.0.extend(form.0),
            Err(rejection) => return rejection.into_response(),
        }
    }
    let answer = move || {
        let (_hold, visit) = (site.hold(), Visit { site, fields, is_refresh });
        handle(&visit, &name, is_form).or_else(|Failure { status, message }| {
            Ok(render(status, &ErrorPage { frame: visit.frame("")?, message }))
        })
    };
    loopback::blocking(answer)
        .await
        .unwrap_or_else(|error| Err(Failure::from(error)))
        .into_response()
}

fn handle(visit: &Visit, name: &str, is_form: bool) -> Page {
    let is_paired = visit.site.device.state.pairing_if_any()?.is_some();
    let handler = match (name, is_form) {
        _ if !is_paired && !["welcome", "approval", "lost"].contains(&name) => {
            return go("welcome");
        }
        ("", false) => overview::page,
        ("files", false) => files::folder,
        ("search", false) => files::search,
        ("file", false) => versions::page,
        ("download", false) => download::file,
        ("picture", false) => download::picture,
        ("thumbnail", false) => download::thumbnail,
        ("deleted", false) => deleted::page,
        ("pick", false) => picker::page,
        ("move", false) => moving::page,
        ("move", true) => moving::restore,
        ("zip", false) => download::folder,
        ("restore", true) => versions::restore,
        ("close", true) => overview::close_restore,
        _ if visit.site.rescue.is_some() => return Err(location::missing("A rescue only reads.")),
        ("", true) => overview::act,
        ("take-over", true) => moving::take_over,
        ("gateway", false) => overview::to_gateway,
        ("lost", false) => lost::form,
        ("lost", true) => lost::begin,
        ("name", true) => settings::rename,
        ("welcome", false) => welcome::form,
        ("welcome", true) => welcome::pair,
        ("approval", false) => welcome::approval,
        ("folders", false) => folders::form,
        ("folders", true) => folders::tick,
        ("cost", false) => folders::cost,
        ("cost", true) => folders::start,
        ("space", false) => space::page,
        ("space", true) => space::act,
        ("remove", false) => space::foresee,
        ("settings", false) => settings::page,
        ("settings", true) => settings::save,
        ("keep", true) => settings::keep,
        ("lend", true) => settings::lend,
        ("approve", true) => settings::approve,
        _ => return Err(location::missing("There is no such page.")),
    };
    handler(visit)
}
