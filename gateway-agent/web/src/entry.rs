//! Logging in, and choosing the page's password.

use std::sync::Arc;

use anyhow::{Result, ensure};
use askama::Template;
use axum::{
    Extension, Form,
    extract::{Query, State},
    http::StatusCode,
    response::{IntoResponse, Redirect, Response},
};
use porch_core::phrase::Phrase;
use porch_host::disk::blocking;

use crate::{
    password::{self, Hashed},
    show::{Fields, Page, render},
    site::Client,
    site::Site,
    visitor,
};

#[derive(Template)]
#[template(path = "login.html")]
struct Login {
    error: Option<String>,
}

#[derive(Template)]
#[template(path = "password.html")]
struct NewPassword<'a> {
    is_first: bool,
    proof: &'a str,
    form: &'a Fields,
    error: Option<String>,
}

pub async fn login_form(State(site): State<Arc<Site>>) -> Page {
    Ok(match blocking(|| password::stored(&site.folder))? {
        Some(_) => render(StatusCode::OK, &Login { error: None }),
        None => home(),
    })
}

pub async fn login(
    State(site): State<Arc<Site>>,
    Extension(client): Extension<Client>,
    Form(form): Form<Fields>,
) -> Page {
    let Some(stored) = blocking(|| password::stored(&site.folder))? else { return Ok(home()) };
    let check = || Ok(stored.accepts(form.get("password"))?.then_some(()));
    Ok(match site.authenticator.admit(client.ip, "That is not the password.", check).await {
        Ok(()) => visitor::log_in(&site, client, &stored),
        Err(failure) => render(failure.status, &Login { error: Some(failure.message) }),
    })
}

pub async fn password_form(State(site): State<Arc<Site>>, Query(query): Query<Fields>) -> Page {
    if site.gateway().is_none() {
        return Ok(home());
    }
    let is_first = blocking(|| password::stored(&site.folder))?.is_none();
    let proof = if is_first { query.get("token") } else { "" };
    Ok(render(
        StatusCode::OK,
        &NewPassword { is_first, proof, form: &Fields::default(), error: None },
    ))
}

/// Sets the password for whoever has the present one or the phrase, or the token if there is none.
pub async fn set_password(
    State(site): State<Arc<Site>>,
    Extension(client): Extension<Client>,
    Form(form): Form<Fields>,
) -> Page {
    let Some(gateway) = site.gateway() else { return Ok(home()) };
    let proof = form.get("proof");
    let is_first = blocking(|| password::stored(&site.folder))?.is_none();
    let check = || {
        let is_proven = Phrase::parse(proof)
            .is_ok_and(|phrase| phrase.home() == gateway.host().identity().home())
            || match password::stored(&site.folder)? {
                Some(stored) => stored.accepts(proof)?,
                None => site.authenticator.is_token(proof),
            };
        if !is_proven {
            return Ok(None);
        }
        let hashed = chosen(&form)?;
        hashed.save(&site.folder).map(|()| Some(hashed))
    };
    let if_wrong = match is_first {
        true => "That is neither the token from the log nor this home's recovery phrase.",
        false => "That is neither the present password nor this home's recovery phrase.",
    };
    Ok(match site.authenticator.admit(client.ip, if_wrong, check).await {
        Ok(hashed) => visitor::log_in(&site, client, &hashed),
        Err(failure) => render(
            failure.status,
            &NewPassword { is_first, proof, form: &form, error: Some(failure.message) },
        ),
    })
}

/// The new password in a form.
pub fn chosen(form: &Fields) -> Result<Hashed> {
    ensure!(form.get("password") == form.get("again"), "the two passwords differ");
    Hashed::new(form.get("password"))
}

/// Sends the browser to the first page, which knows where it belongs.
pub fn home() -> Response {
    Redirect::to("/").into_response()
}
