//! First-run set-up: making a home, or recovering one.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use crate::site::{Draft, HOME_POLL};
use anyhow::Result;
use askama::Template;
use axum::{
    Extension, Form,
    extract::{Query, State},
    http::StatusCode,
    response::{IntoResponse, Redirect, Response},
};
use porch_core::{phrase::Phrase, text};
use porch_host::{
    dice::secret,
    disk::blocking,
    home::{create, giving},
};
use porch_places::Keys;
use subtle::ConstantTimeEq;

use crate::{
    call,
    entry::{self, home},
    password::Hashed,
    sheet::{OnScreen, Sheet},
    show::{Failure, Fields, Page, render},
    site::Client,
    site::Site,
    visitor,
};

const WRONG_TOKEN: &str =
    "That is not the token. Each start of the gateway writes a new one to its log.";
/// The browser is kept waiting this long for the new daemon, so that it lands on the overview.
const START_PATIENCE: Duration = Duration::from_secs(20);

#[derive(Template)]
#[template(path = "setup.html")]
struct Setup<'a> {
    is_recovery: bool,
    form: &'a Fields,
    offer: String,
    error: Option<String>,
}

impl<'a> Setup<'a> {
    fn new(site: &Site, is_recovery: bool, form: &'a Fields) -> Self {
        let offer = form.0.get("keep").cloned();
        let offer =
            offer.unwrap_or_else(|| blocking(|| giving::offer(&site.folder)).unwrap_or_default());
        Self { is_recovery, form, offer, error: None }
    }
}

pub async fn form(State(site): State<Arc<Site>>, Query(form): Query<Fields>) -> Response {
    match form.get("token") {
        _ if site.is_vacant() => render(StatusCode::OK, &Setup::new(&site, false, &form)),
        // The same link serves a home that a command made.
        token if !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_alphanumeric()) => {
            Redirect::to(&format!("/password?token={token}")).into_response()
        }
        _ => home(),
    }
}

pub async fn recover_form(State(site): State<Arc<Site>>, Query(form): Query<Fields>) -> Response {
    match site.is_vacant() {
        true => render(StatusCode::OK, &Setup::new(&site, true, &form)),
        false => home(),
    }
}

/// Makes a phrase, and shows the recovery sheet.
pub async fn draft(
    State(site): State<Arc<Site>>,
    Extension(client): Extension<Client>,
    Form(form): Form<Fields>,
) -> Response {
    let drafted = async {
        let password = admit(&site, client, &form).await?;
        let name = text::name(form.get("name")).map_err(|error| Failure::mistake(error.into()))?;
        if let Some(keep) = form.0.get("keep") {
            blocking(|| giving::set(&site.folder, keep)).map_err(Failure::mistake)?;
        }
        // A reload must not change the phrase behind a sheet that may be printed already.
        let (id, phrase) = match site.draft.lock().take() {
            Some(earlier) => (earlier.id, earlier.phrase),
            None => (secret(), Phrase::from_entropy(rand::random())),
        };
        Ok(Draft { id, name, phrase, password })
    };
    match drafted.await {
        Ok(draft) => {
            let (name, phrase) = (&draft.name, &draft.phrase);
            let sheet = Sheet {
                name,
                home: phrase.home(),
                phrase: Some(phrase),
                friends: &[],
                copies: &[],
            };
            let sheet = render(StatusCode::OK, &OnScreen { sheet, draft: Some(&draft.id) });
            *site.draft.lock() = Some(draft);
            sheet
        }
        Err(failure) => again(Setup::new(&site, false, &form), failure),
    }
}

/// Makes the home whose sheet was shown.
pub async fn confirm(
    State(site): State<Arc<Site>>,
    Extension(client): Extension<Client>,
    Form(form): Form<Fields>,
) -> Page {
    let is_meant =
        |draft: &mut Draft| draft.id.as_bytes().ct_eq(form.get("draft").as_bytes()).into();
    let Some(draft) = site.draft.lock().take_if(is_meant) else {
        let message = match site.is_vacant() {
            true => {
                "This sheet is out of date, and no home was made from it. Destroy it and start again."
            }
            false => {
                "This gateway has a home already. To check that this sheet is its own, choose a new password with the phrase on it."
            }
        };
        return Err(Failure::new(StatusCode::CONFLICT, message));
    };
    create_home(&site, &draft.password, || {
        create::found_with(&site.folder, &draft.name, &draft.phrase)
    })?;
    Ok(enter(&site, client, &draft.password).await)
}

/// Brings a home back from its phrase and a friend's address or a copy.
pub async fn recover(
    State(site): State<Arc<Site>>,
    Extension(client): Extension<Client>,
    Form(form): Form<Fields>,
) -> Response {
    let recovered = async {
        let password = admit(&site, client, &form).await?;
        let phrase =
            Phrase::parse(form.get("phrase")).map_err(|error| Failure::mistake(error.into()))?;
        if form.get("by") == "call" {
            return Ok(call::begin(&site, phrase, password)?);
        }
        let found =
            (site.recover.from)(&phrase, form.get("address"), Keys::typed(|name| form.get(name)));
        let found = found.await.map_err(Failure::mistake)?;
        create_home(&site, &password, || found.save(&site.folder))?;
        Ok(enter(&site, client, &password).await)
    };
    recovered.await.unwrap_or_else(|failure| again(Setup::new(&site, true, &form), failure))
}

async fn admit(site: &Site, client: Client, form: &Fields) -> Result<Hashed, Failure> {
    let check = || {
        anyhow::ensure!(site.is_vacant(), "this gateway has a home already");
        site.authenticator.is_token(form.get("token")).then(|| entry::chosen(form)).transpose()
    };
    site.authenticator.admit(client.ip, WRONG_TOKEN, check).await
}

fn create_home(site: &Site, password: &Hashed, make: impl FnOnce() -> Result<()>) -> Result<()> {
    blocking(|| {
        create::check_vacant(&site.folder)?;
        let _lock = site.folder.lock()?;
        make()?;
        password.save(&site.folder)
    })
}

async fn enter(site: &Site, client: Client, password: &Hashed) -> Response {
    let started = Instant::now();
    while site.gateway().is_none() && started.elapsed() < START_PATIENCE {
        tokio::time::sleep(HOME_POLL / 4).await;
    }
    visitor::log_in(site, client, password)
}

fn again(setup: Setup, failure: Failure) -> Response {
    render(failure.status, &Setup { error: Some(failure.message), ..setup })
}
