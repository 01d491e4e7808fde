//! Rendering, failures and forms.

use std::collections::BTreeMap;

use askama::Template;
use axum::{
    http::StatusCode,
    response::{Html, IntoResponse, Response},
};
use serde::Deserialize;

/// A handler's outcome.
pub type Page = Result<Response, Failure>;

/// A template as an answer.
pub fn render(status: StatusCode, template: &impl Template) -> Response {
    match template.render() {
        Ok(html) => (status, Html(html)).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}

/// Why a request came to nothing; also the page that says so.
#[derive(Template)]
#[template(path = "failure.html")]
pub struct Failure {
    pub status: StatusCode,
    pub message: String,
}

impl Failure {
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, message: message.into() }
    }

    /// A failure that the person can put right.
    pub fn mistake(error: anyhow::Error) -> Self {
        Self::new(StatusCode::BAD_REQUEST, sentence(&format!("{error:#}")))
    }
}

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        Self { status: StatusCode::INTERNAL_SERVER_ERROR, ..Self::mistake(error) }
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        render(self.status, &self)
    }
}

/// What a form did.
#[derive(Default)]
pub struct Notice {
    pub is_error: bool,
    /// It tells what was found, which may be good or bad.
    pub is_report: bool,
    pub text: String,
    /// A code or command to copy.
    pub code: Option<String>,
}

/// The fields of a form or a query.
#[derive(Default, Deserialize)]
#[serde(transparent)]
pub struct Fields(pub BTreeMap<String, String>);

impl Fields {
    /// A field's value; empty if it is missing.
    pub fn get(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }

    /// The value of a field, unless it is as the page showed it. One that was not touched must not
    /// undo what came since the page was loaded.
    pub fn changed(&self, name: &str) -> Option<&str> {
        let (typed, shown) = (self.0.get(name)?, self.0.get(&format!("shown.{name}")));
        shown.is_none_or(|it| it.trim().lines().ne(typed.trim().lines())).then_some(typed)
    }
}

/// A message of the command line's kind, as a sentence.
pub fn sentence(text: &str) -> String {
    // It may start with a name, whose case is not ours to change.
    let starts_plainly =
        ["a ", "the ", "there ", "this ", "that ", "cannot ", "bad ", "it ", "word "];
    let mut sentence = text.trim().to_owned();
    if starts_plainly.iter().any(|start| sentence.starts_with(start)) {
        sentence[..1].make_ascii_uppercase();
    }
    if !sentence.ends_with(['.', '?', '!']) {
        sentence.push('.');
    }
    sentence
}
