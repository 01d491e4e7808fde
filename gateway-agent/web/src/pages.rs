//! The pages behind the login.

use std::collections::BTreeMap;

use anyhow::Result;
use askama::Template;
use axum::{
    extract::Query,
    http::{StatusCode, header},
    response::IntoResponse,
};
use porch_answer::{Cause, Finding, history::Entry};
use porch_control::status::{Outcome, Presence, Status, Verdict};
use porch_control::{activity::Work, logins::Grant};
use porch_host::{
    disk::blocking,
    home::{authority, giving},
};

use crate::{
    flow::{self, Flow},
    history::Sample,
    plot::{self, Plot},
    show::{self, Fields, Notice, Page, render},
    visitor::Visitor,
};

/// What every page shows around its content.
pub struct Frame {
    pub path: &'static str,
    pub form_token: String,
    pub notice: Option<Notice>,
}

impl Frame {
    pub fn is_at(&self, path: &str) -> bool {
        self.path == path
    }
}

/// The frame and the status for a page that a person is looking at.
pub fn frame(visitor: &Visitor, path: &'static str) -> Result<(Frame, Status)> {
    let status = visitor.gateway.status(true)?;
    let notice = if visitor.is_refresh { None } else { visitor.swap_notice(None) };
    Ok((Frame { path, form_token: visitor.form_token.clone(), notice }, status))
}

#[derive(Template)]
#[template(path = "overview.html")]
struct Overview {
    frame: Frame,
    status: Status,
    flows: Vec<Flow>,
    runs: Vec<Entry>,
    plots: [Plot; 2],
    is_day: bool,
    is_paused: bool,
    is_drilling: bool,
}

impl Overview {
    /// Links to where a finding is put right, beyond its own buttons.
    fn further(finding: &Finding) -> Vec<(&'static str, &'static str)> {
        use Cause::*;
        let (friends, room) =
            (("See your friends", "/friends"), ("Give more space", "/settings#storage.keep"));
        match finding.cause {
            MarginZero if finding.cure.actions.is_empty() => {
                vec![("Re-code now", "/friends#recode")]
            }
            FriendLacksRoom => vec![room, ("Set quotas", "/friends")],
            SpaceLow if finding.subject == "friends" => vec![room],
            SpaceLow => vec![("See the trash", "/snapshots#deleted"), friends],
            Unconfirmed | CutOff | CircleAtRisk => vec![("Test the connection", "/friends#doctor")],
            _ if !finding.cure.buttons().is_empty() => Vec::new(),
            OnGateway if finding.cure.text.contains("copy") => {
                vec![friends, ("See the copies", "/copies")]
            }
            WrittenOff | BlocksSilent | AuditFailed | ShutOut | Recovering | OnGateway
            | Degraded => vec![friends],
            Incomplete | DataLost | Copied => vec![("See the snapshots", "/snapshots")],
            JobFailing => vec![("See the settings", "/settings")],
            _ => vec![("See the devices", "/devices")],
        }
    }

    fn minute(unix: &u64) -> String {
        show::date(unix)
    }

    /// The margin, unless it would stand beside a loss.
    fn margin(&self) -> Option<u16> {
        self.status.homes_can_lose.filter(|_| self.status.stored != Verdict::Incomplete)
    }

    fn has_bucket(&self) -> bool {
        self.status.copies.iter().any(|it| it.counts)
    }

    fn drill_tone(&self) -> &'static str {
        match self.status.last_drill.as_ref().map(|drill| drill.outcome) {
            Some(Outcome::Passed) => "good",
            Some(Outcome::Failed) => "bad",
            _ => "warn",
        }
    }
}

pub async fn overview(visitor: Visitor, Query(query): Query<Fields>) -> Page {
    let ((frame, status), now) = (frame(&visitor, "/")?, Sample::take(&*visitor.gateway)?);
    let is_day = query.get("span") == "day";
    let (samples, speeds) = {
        let history = visitor.site.history.lock();
        let mut samples: Vec<_> =
            if is_day { &history.day } else { &history.hour }.iter().copied().collect();
        // The last stretch ends now, and is never too short to give a speed.
        samples.pop_if(|last| now.at.saturating_duration_since(last.at).as_secs() < 2);
        samples.push(now);
        (samples, history.speeds(now))
    };
    let work @ Work { is_paused, is_drilling, .. } = visitor.gateway.work()?;
    let flows = flow::flows(work, &status, now, speeds);
    Ok(render(
        StatusCode::OK,
        &Overview {
            frame,
            status,
            flows,
            runs: visitor.gateway.history()?,
            plots: plot::plots(&samples),
            is_day,
            is_paused,
            is_drilling,
        },
    ))
}

#[derive(Template)]
#[template(path = "friends.html")]
struct Friends {
    frame: Frame,
    status: Status,
    /// The space to give, unless that has been chosen.
    offer: Option<String>,
}

pub async fn friends(visitor: Visitor) -> Page {
    let (frame, status) = frame(&visitor, "/friends")?;
    let folder = visitor.gateway.host().folder();
    let offer =
        blocking(|| (!giving::is_chosen(folder)?).then(|| giving::offer(folder)).transpose())?;
    Ok(render(StatusCode::OK, &Friends { frame, status, offer }))
}

#[derive(Template)]
#[template(path = "devices.html")]
struct Devices {
    frame: Frame,
    status: Status,
    logins: BTreeMap<String, Grant>,
}

pub async fn devices(visitor: Visitor) -> Page {
    let ((frame, status), logins) = (frame(&visitor, "/devices")?, visitor.gateway.logins()?);
    Ok(render(StatusCode::OK, &Devices { frame, status, logins }))
}

/// The certificate that restic's `--cacert` takes.
pub async fn cacert(visitor: Visitor) -> Page {
    let pem = blocking(|| authority::certificate(visitor.gateway.host().folder()))?;
    let headers = [
        (header::CONTENT_TYPE, "application/octet-stream"),
        (header::CONTENT_DISPOSITION, "attachment"),
    ];
    Ok((headers, pem).into_response())
}

#[cfg(test)]
mod tests {
    use porch_answer::examples;

    use super::*;

    #[test]
    fn every_kind_of_finding_is_on_the_page_with_its_buttons() {
        for (answer, finding) in examples::answers(false) {
            let page = Overview {
                frame: Frame { path: "/", form_token: String::new(), notice: None },
                status: Status { answer: answer.clone(), ..Status::default() },
                flows: Vec::new(),
                runs: Vec::new(),
                plots: plot::plots(&[]),
                is_day: false,
                is_paused: false,
                is_drilling: false,
            };
            examples::assert_on_page(
                &page.render().unwrap(),
                &answer,
                &finding,
                porch_page::plain::words,
            );
            assert!(finding.cure.buttons().len() + Overview::further(&finding).len() > 0);
        }
    }
}
