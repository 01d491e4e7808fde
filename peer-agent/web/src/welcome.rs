//! Pairing, with the phrase or by approval.

use anyhow::{Result, ensure};
use askama::Template;
use axum::http::StatusCode;
use porch_core::phrase::Phrase;
use porch_page::show::{Page, render};
use porch_repo::threads;
use porch_state::{folder::Pairing, settings::Settings};
use porch_tasks::joining::{self, Joining, approval_code::ApprovalCode};

use super::site::{Frame, Site, Visit, go};

#[derive(Template)]
#[template(path = "welcome.html")]
struct Welcome<'a> {
    frame: Frame,
    code: &'a str,
    phrase: &'a str,
    name: &'a str,
    /// It is to take a lost computer's files.
    is_moving: bool,
}

#[derive(Template)]
#[template(path = "approval.html")]
struct Approval {
    frame: Frame,
    approval_code: ApprovalCode,
}

pub fn form(visit: &Visit) -> Page {
    visit.site.asking.lock().take();
    let name = joining::usual_name(visit.site.device.state.pairing_if_any()?.as_ref());
    Ok(render(
        StatusCode::OK,
        &Welcome {
            frame: visit.frame("")?,
            code: "",
            phrase: "",
            name: &name,
            is_moving: is_moving(visit),
        },
    ))
}

/// After a mistake the form comes back filled in: nobody should type twelve words twice.
pub fn pair(visit: &Visit) -> Page {
    let site = visit.site;
    let [code, phrase, name] = ["code", "phrase", "name"].map(|it| visit.fields.get(it));
    let next = Joining::new(&site.device, code, Some(name)).and_then(|joining| {
        if visit.fields.get("by") == "approval" {
            return ask(site, joining)
                .map(|()| if is_moving(visit) { "approval?lost=computer" } else { "approval" });
        }
        ensure!(
            !phrase.trim().is_empty(),
            "the recovery phrase is needed, unless another device approves this one"
        );
        site.tell(Ok(welcomed(site, &joining.with_phrase(&Phrase::parse(phrase)?)?)));
        Ok(after_pairing(visit))
    });
    match next {
        Ok(page) => go(page),
        Err(error) => {
            site.tell(Err(error));
            Ok(render(
                StatusCode::BAD_REQUEST,
                &Welcome {
                    frame: visit.frame("")?,
                    code,
                    phrase,
                    name,
                    is_moving: is_moving(visit),
                },
            ))
        }
    }
}

pub fn approval(visit: &Visit) -> Page {
    let asking = *visit.site.asking.lock();
    match asking {
        Some(approval_code) => {
            Ok(render(StatusCode::OK, &Approval { frame: visit.frame("")?, approval_code }))
        }
        None => go(after_pairing(visit)),
    }
}

fn ask(site: &'static Site, joining: Joining) -> Result<()> {
    let approval_code = ApprovalCode::random();
    let asking = joining.ask(approval_code)?;
    *site.asking.lock() = Some(approval_code);
    threads::deep_thread().spawn(move || {
        let is_wanted = || *site.asking.lock() == Some(approval_code);
        let outcome = asking.wait(is_wanted).map(|pairing| welcomed(site, &pairing));
        if is_wanted() {
            site.tell(outcome);
            site.asking.lock().take();
        }
    })?;
    Ok(())
}

fn welcomed(site: &Site, pairing: &Pairing) -> String {
    site.close_archive();
    format!("This computer is now {}.", pairing.title())
}

fn is_moving(visit: &Visit) -> bool {
    visit.fields.get("lost") == "computer"
}

fn after_pairing(visit: &Visit) -> &'static str {
    if is_moving(visit) && visit.site.device.state.pairing().is_ok() {
        "move"
    } else if Settings::load(&visit.site.device.state).is_ok_and(|it| it.folders.is_empty()) {
        "folders"
    } else {
        "./"
    }
}
