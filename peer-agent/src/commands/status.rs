//! `porch status`.

use anyhow::Result;
use porch_answer::{Cause, Finding};
use porch_core::{text, units};
use porch_link::gateway::{away::ConnectionKind, link::Unreachable};
use porch_repo::{report::shown, vault::short};
use porch_state::settings::Settings;
use porch_tasks::status::{self, Status};
use serde_json::json;

use crate::context::Context;

pub fn run(context: &Context) -> Result<()> {
    let output = context.output;
    let Status {
        pairing,
        settings,
        answer,
        home,
        kind,
        connection,
        is_agent_running,
        lends,
        in_cloud,
        restores,
    } = Status::of(context).map_err(|error| with_silence(context, error))?;
    porch_answer::text::render(&answer).lines().for_each(|line| output.line(text::printable(line)));
    output.line(format!("\n{}", pairing.title()));
    connection.iter().for_each(|line| output.line(line));
    let folders: Vec<_> = settings.folders.iter().map(shown).collect();
    if !folders.is_empty() {
        output.line(format!("The schedule: {}, {}", settings.rhythm(), text::list(&folders)));
    }
    in_cloud.iter().for_each(|remark| output.line(format!("  {remark}")));
    let homes_can_lose = home.facts.home.margin;
    porch_answer::text::margin(&home.facts).into_iter().for_each(|words| output.line(words));
    for waiting in &home.waiting {
        output.line(format!("  {}", text::printable(waiting)));
    }
    if lends {
        let (used, size) = (units::size(home.lent_bytes), units::size(settings.lend_size));
        output.line(format!("Friends' blocks take {used} of the {size} that this device lends."));
        if kind != ConnectionKind::Lan {
            output.line("  Lending waits until this device is home.");
        }
    }
    for (_, restore) in &restores {
        output.line(format!(
            "Restoring {} into {}",
            short(restore.view.newest),
            shown(&restore.to)
        ));
    }

    let is_warning = |it: &&Finding| {
        let is_of_snapshots = matches!(
            it.cause,
            Cause::OnGateway
                | Cause::Degraded
                | Cause::Arriving
                | Cause::NoBackup
                | Cause::NotScheduled
        );
        it.device == answer.device && !is_of_snapshots
    };
    let warnings: Vec<_> = answer.findings.iter().filter(is_warning).map(Finding::words).collect();
    let mut value = serde_json::to_value(&answer)?;
    for (key, extra) in [
        ("safe", json!(answer.summary.is_safe)),
        ("headline", json!(answer.headline())),
        ("last_safe_backup", json!(home.last_safe_backup)),
        ("homes_can_lose", json!(homes_can_lose)),
        ("waiting", json!([&home.waiting[..], &home.facts.home.problems].concat())),
        ("recovering", json!(home.recovering)),
        ("lent_bytes", json!(home.lent_bytes)),
        ("home", json!(pairing.home_name)),
        ("device", json!(pairing.name)),
        ("connection", json!(kind.name())),
        ("through", json!(kind.through())),
        ("connection_summary", json!(connection)),
        ("agent_running", json!(is_agent_running)),
        ("folders", json!(folders)),
        ("only_in_cloud", json!(in_cloud)),
        ("lend_bytes", json!(settings.lend_size)),
        ("detached_restores", json!(restores.len())),
        ("warnings", json!(warnings)),
    ] {
        value[key] = extra;
    }
    output.value(&value);
    Ok(())
}

/// Adds to an error that the gateway has been silent for days, if it has.
fn with_silence(context: &Context, error: anyhow::Error) -> anyhow::Error {
    let state = &context.state;
    let answer =
        Settings::load(state).and_then(|settings| status::answer(state, &settings, Err(&error)));
    let silence = answer
        .ok()
        .and_then(|it| it.findings.into_iter().find(|it| it.cause == Cause::GatewaySilent));
    match silence.filter(|_| error.is::<Unreachable>()) {
        Some(finding) => error.context(finding.title),
        None => error,
    }
}
