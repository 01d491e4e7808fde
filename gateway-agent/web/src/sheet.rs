//! The recovery sheet: at set-up, printed again later, or as a file.

use anyhow::Result;
use askama::Template;
use axum::http::StatusCode;
use porch_control::contents::Contact;
use porch_core::{ids::HomeId, phrase::Phrase};
use porch_host::{
    clock,
    disk::blocking,
    home::{copies::Listed, folder::StateFolder},
};

use crate::{
    show::{self, Page, render},
    visitor::Visitor,
};

/// What a sheet says.
#[derive(Template)]
#[template(path = "sheet_text.html")]
pub struct Sheet<'a> {
    pub name: &'a str,
    pub home: HomeId,
    /// Without it the sheet has blanks. A gateway knows it only while the home is made.
    pub phrase: Option<&'a Phrase>,
    pub friends: &'a [Contact],
    /// Each copy's name and place.
    pub copies: &'a [(String, String)],
}

#[derive(Template)]
#[template(path = "sheet_file.html")]
struct AsFile<'a> {
    sheet: &'a Sheet<'a>,
}

/// A sheet in the browser. That of a `draft` has the form that makes its home.
#[derive(Template)]
#[template(path = "sheet.html")]
pub(crate) struct OnScreen<'a> {
    pub sheet: Sheet<'a>,
    pub draft: Option<&'a str>,
}

impl Sheet<'_> {
    /// The copies of the home in a state folder.
    pub fn copies(folder: &StateFolder) -> Result<Vec<(String, String)>> {
        Ok(Listed::load(folder)?
            .by_name
            .into_iter()
            .map(|(name, copy)| (name, copy.address.to_string()))
            .collect())
    }

    /// A page that needs no other file.
    pub fn as_file(&self) -> Result<String> {
        Ok(AsFile { sheet: self }.render()?)
    }

    fn today(&self) -> String {
        show::date(&clock::unix())
    }
}

pub(crate) async fn page(visitor: Visitor) -> Page {
    let (status, friends) = (visitor.gateway.status(false)?, visitor.gateway.make_sheet());
    let copies = blocking(|| Sheet::copies(visitor.gateway.host().folder()))?;
    let sheet = Sheet {
        name: &status.name,
        home: status.home,
        phrase: None,
        friends: &friends,
        copies: &copies,
    };
    Ok(render(StatusCode::OK, &OnScreen { sheet, draft: None }))
}
