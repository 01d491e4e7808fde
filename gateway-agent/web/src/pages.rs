//! The pages behind the login.

use std::collections::BTreeMap;

use anyhow::Result;
use askama::Template;
use axum::{
    extract::Query,
    http::{StatusCode, header},
    response::IntoResponse,
};
use porch_control::status::{DeviceStatus, Outcome, Presence, Status, Verdict};
use porch_control::{activity::Work, logins::Grant};
use porch_host::{disk::blocking, home::authority};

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
    plots: [Plot; 2],
    is_day: bool,
    is_paused: bool,
    is_drilling: bool,
}

impl Overview {
    /// The headline's first sentence, and the rest.
    fn headline(&self) -> (&str, &str) {
        let headline = &self.status.headline;
        headline.split_once(". ").unwrap_or((headline.trim_end_matches('.'), ""))
    }

    /// Green only when there is nothing at all to look into.
    fn tone(&self) -> &'static str {
        let Status { verdict, alerts, problems, homes, homes_can_lose, .. } = &self.status;
        let silent = homes.iter().filter(|home| home.bytes > 0 && home.state == Presence::Offline);
        let is_cut_off = homes_can_lose.is_some_and(|margin| silent.count() > margin.into());
        match verdict {
            Verdict::Safe if is_cut_off || alerts.len() + problems.len() > 0 => "warn",
            verdict => show::verdict(verdict).1,
        }
    }

    /// The margin, unless it would stand beside a loss.
    fn margin(&self) -> Option<u16> {
        self.status.homes_can_lose.filter(|_| self.status.verdict != Verdict::Incomplete)
    }

    /// The paired devices that have no snapshot.
    fn without_backups(&self) -> Vec<&DeviceStatus> {
        let has_none = |device: &&DeviceStatus| {
            ![Presence::Revoked, Presence::Unconfirmed].contains(&device.state)
                && self.status.backups.iter().all(|backups| backups.device != Some(device.id))
        };
        self.status.devices.iter().filter(has_none).collect()
    }

    fn is_arriving(&self, device: &DeviceStatus) -> bool {
        let mut arriving = self.status.upload.iter().flat_map(|upload| &upload.arriving);
        arriving.any(|backup| backup.device == Some(device.id))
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
}

pub async fn friends(visitor: Visitor) -> Page {
    let (frame, status) = frame(&visitor, "/friends")?;
    Ok(render(StatusCode::OK, &Friends { frame, status }))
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
