//! `/metrics` in Prometheus's text format, and `/healthz`.

use std::{collections::BTreeMap, sync::Arc};

use axum::{
    Extension,
    extract::State,
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use porch_answer::{Answer, Finding, FolderAnswer};
use porch_control::status::{Backups, DeviceStatus, HomeStatus, Presence, Status, Verdict};
use porch_host::home::settings::http::Audience;

use crate::{site::Client, site::Site};

/// Whether the daemon can do its work. It says nothing of the backups, nor anything private.
pub async fn health(State(site): State<Arc<Site>>) -> (StatusCode, &'static str) {
    match site.gateway().map(|gateway| gateway.check_health()) {
        Some(Ok(())) => (StatusCode::OK, "ok\n"),
        Some(Err(_)) => (StatusCode::SERVICE_UNAVAILABLE, "failing; see `porch-gateway status`\n"),
        // A supervisor must not restart it, which would change the token.
        None if site.is_vacant() => (StatusCode::OK, "waiting for set-up\n"),
        None => (StatusCode::SERVICE_UNAVAILABLE, "starting\n"),
    }
}

pub async fn metrics(
    State(site): State<Arc<Site>>,
    Extension(client): Extension<Client>,
) -> Response {
    let is_allowed = match site.settings().metrics {
        Audience::Nobody => false,
        Audience::Loopback => client.ip.is_loopback(),
        Audience::Lan => true,
    };
    if !is_allowed {
        return (StatusCode::FORBIDDEN, "The setting web.metrics does not allow this.\n")
            .into_response();
    }
    match site.gateway().map(|gateway| gateway.status(false)) {
        Some(Ok(status)) => {
            let kind = [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")];
            (kind, exposition(&status)).into_response()
        }
        Some(Err(error)) => {
            (StatusCode::INTERNAL_SERVER_ERROR, format!("{error:#}\n")).into_response()
        }
        None => {
            (StatusCode::SERVICE_UNAVAILABLE, "There is no running home yet.\n").into_response()
        }
    }
}

/// The names are a released format: add to them, and change none.
fn exposition(status: &Status) -> String {
    let (mut out, stripes, buffer) = (Exposition::default(), &status.stripes, &status.buffer);
    let by = |label, values: &[(&str, u64)]| -> Vec<(String, f64)> {
        values.iter().map(|(name, value)| (labels(&[(label, name)]), *value as f64)).collect()
    };
    out.family(
        "info",
        "The gateway's version and home.",
        [(labels(&[("version", env!("CARGO_PKG_VERSION")), ("home", &status.name)]), 1.0)],
    );
    out.one(
        "safe",
        "Whether every folder of every device is safe.",
        Some((status.answer.verdict == Verdict::Safe).into()),
    );
    out.one(
        "recovering",
        "Whether the catalogue is being rebuilt.",
        Some(status.recovering.into()),
    );
    out.one(
        "homes_can_lose",
        "Friends' homes that can be lost along with this one.",
        status.homes_can_lose.map(u64::from),
    );
    out.one("alerts", "Alerts that hold.", Some(status.alerts.len() as u64));
    out.one("problems", "Jobs that are failing.", Some(status.problems.len() as u64));
    let unsafe_stripes = stripes.unscattered + stripes.degraded + stripes.lost;
    let states = [
        ("safe", stripes.total.saturating_sub(unsafe_stripes)),
        ("unscattered", stripes.unscattered),
        ("degraded", stripes.degraded),
        ("lost", stripes.lost),
    ];
    out.family("stripes", "This home's stripes.", by("state", &states));
    out.one("stored_bytes", "Objects in this home's vaults.", Some(stripes.bytes));
    out.one(
        "unscattered_bytes",
        "Of those, on their first way out.",
        Some(stripes.unscattered_bytes),
    );
    out.one("trash_bytes", "Of those, in the trash.", Some(status.trash.bytes));
    let places =
        [("gateway", status.held.on_gateway_bytes), ("devices", status.held.on_devices_bytes)];
    out.family("held_bytes", "Friends' blocks in this home.", by("place", &places));
    out.one("held_free_bytes", "Room left for friends' blocks.", Some(status.held.free_bytes));
    for (name, help, shares) in [
        ("buffer_used_bytes", "Use of each share of the buffer.", buffer.used),
        ("buffer_size_bytes", "Size of each share of the buffer.", buffer.shares),
    ] {
        let shares = [
            ("backups", shares.backups),
            ("restores", shares.restores),
            ("friends", shares.friends),
            ("recalls", shares.recalls),
        ];
        out.family(name, help, by("share", &shares));
    }
    out.one(
        "disk_room_bytes",
        "What the disk has left for new data.",
        Some(buffer.disk_room_bytes),
    );
    out.one("sent_bytes_total", "Sent to other homes.", Some(status.traffic.sent_bytes));
    out.one(
        "received_bytes_total",
        "Received from other homes.",
        Some(status.traffic.received_bytes),
    );
    out.one("restores", "Unfinished restores.", Some(status.restores.len() as u64));
    let drill = status.last_drill.as_ref();
    out.one(
        "drill_passed_timestamp_seconds",
        "When a restore drill last passed.",
        drill.and_then(|drill| drill.last_passed),
    );
    out.one(
        "drill_failing",
        "Whether a drill failed and none passed since.",
        drill.map(|drill| drill.failing.into()),
    );
    out.answer(&status.answer);
    out.backups(&status.backups);
    out.homes(&status.homes);
    out.devices(&status.devices);
    out.0
}

#[derive(Default)]
struct Exposition(String);

impl Exposition {
    fn family(&mut self, name: &str, help: &str, samples: impl IntoIterator<Item = (String, f64)>) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        self.0 += &format!("# HELP porch_{name} {help}\n# TYPE porch_{name} {kind}\n");
        for (labels, value) in samples {
            self.0 += &format!("porch_{name}{labels} {value}\n");
        }
    }

    fn one(&mut self, name: &str, help: &str, value: Option<u64>) {
        self.family(name, help, value.map(|value| (String::new(), value as f64)));
    }

    fn answer(&mut self, answer: &Answer) {
        let mut counts = BTreeMap::<String, f64>::new();
        for Finding { cause, severity, subject, .. } in &answer.findings {
            let kind =
                [("cause", cause.name()), ("severity", severity.name()), ("subject", subject)];
            *counts.entry(labels(&kind)).or_default() += 1.0;
        }
        self.family("findings", "Findings that hold.", counts);
        let mut each = |name, help, value: fn(&FolderAnswer) -> Option<u64>| {
            let sample = |folder: &FolderAnswer| {
                let device = folder.device.map(|id| format!("{id:.8}")).unwrap_or_default();
                let id = folder.id.map(|id| id.to_string()).unwrap_or_default();
                let names = [
                    ("name", &*folder.of),
                    ("id", &device),
                    ("vault", &folder.vault),
                    ("folder", &id),
                ];
                Some((labels(&names), value(folder)? as f64))
            };
            self.family(name, help, answer.folders.iter().filter_map(sample));
        };
        each("folder_safe", "Whether it is safe.", |folder| Some(folder.safe.into()));
        each("folder_age_seconds", "The age of what a fire would leave of it.", |folder| {
            folder.age_seconds
        });
    }

    fn backups(&mut self, all: &[Backups]) {
        let mut each = |name, help, value: fn(&Backups) -> Option<u64>| {
            let sample = |backups: &Backups| {
                let id = backups.device.map(|id| format!("{id:.8}")).unwrap_or_default();
                Some((
                    labels(&[("name", &backups.name), ("id", &id), ("vault", &backups.vault)]),
                    value(backups)? as f64,
                ))
            };
            self.family(name, help, all.iter().filter_map(sample));
        };
        each(
            "backup_timestamp_seconds",
            "When the files of the newest snapshot were read.",
            |backups| Some(backups.last),
        );
        each(
            "safe_backup_timestamp_seconds",
            "The same for the newest safe one; 0 for none.",
            |backups| Some(backups.last_safe.unwrap_or(0)),
        );
        each("snapshots", "Snapshots that are not forgotten.", |backups| Some(backups.snapshots));
    }

    fn homes(&mut self, all: &[HomeStatus]) {
        let mut each = |name, help, value: fn(&HomeStatus) -> Option<f64>| {
            let sample = |home: &HomeStatus| {
                Some((
                    labels(&[("name", &home.name), ("id", &format!("{:.8}", home.id))]),
                    value(home)?,
                ))
            };
            self.family(
                name,
                help,
                all.iter().filter(|home| home.state != Presence::Left).filter_map(sample),
            );
        };
        each("friend_online", "Whether it answers.", |home| {
            Some((home.state == Presence::Online).into())
        });
        each("friend_timed_out", "Whether it is written off.", |home| {
            Some((home.state == Presence::TimedOut).into())
        });
        each("friend_availability_ratio", "The share of time it was online.", |home| {
            home.availability
        });
        each("friend_holds_bytes", "What it holds for this home.", |home| Some(home.bytes as f64));
        each("friend_held_bytes", "What this home holds for it.", |home| {
            Some(home.bytes_here as f64)
        });
        each("friend_room_bytes", "What it still takes from this home.", |home| {
            Some(home.room_bytes? as f64)
        });
        each("friend_audit_passed", "Whether it passed its last audit.", |home| {
            Some(home.last_audit?.passed.into())
        });
        each("friend_bad_blocks_total", "Blocks that it lost or damaged.", |home| {
            Some(home.bad_blocks as f64)
        });
    }

    fn devices(&mut self, all: &[DeviceStatus]) {
        let mut each = |name, help, value: fn(&DeviceStatus) -> u64| {
            let sample = |device: &DeviceStatus| {
                (
                    labels(&[("name", &device.name), ("id", &format!("{:.8}", device.id))]),
                    value(device) as f64,
                )
            };
            self.family(
                name,
                help,
                all.iter().filter(|device| device.state != Presence::Revoked).map(sample),
            );
        };
        each("device_online", "Whether it is connected.", |device| {
            (device.state == Presence::Online).into()
        });
        each("device_lent_bytes", "Friends' blocks that it stores.", |device| device.lent_bytes);
    }
}

fn labels(pairs: &[(&str, &str)]) -> String {
    let pair = |(name, value): &(&str, &str)| {
        format!(
            "{name}=\"{}\"",
            value.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n")
        )
    };
    format!("{{{}}}", pairs.iter().map(pair).collect::<Vec<_>>().join(","))
}

#[cfg(test)]
mod tests {
    use porch_answer::{Severity, examples};

    use super::*;

    #[test]
    fn every_kind_of_finding_is_a_metric() {
        for (answer, finding) in examples::answers(false) {
            let text = exposition(&Status { answer, ..Status::default() });
            let (cause, severity) = (finding.cause.name(), finding.severity.name());
            assert!(
                text.contains(&format!(
                    "\nporch_findings{{cause=\"{cause}\",severity=\"{severity}\""
                )),
                "{text}"
            );
            assert_eq!(text.contains("\nporch_safe 1\n"), finding.severity < Severity::Pending);
        }
    }
}
