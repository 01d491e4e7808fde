//! Whether this device's data is safe, and what stands in the way.

use std::sync::Arc;

use anyhow::Result;
use jiff::tz::TimeZone;
use porch_answer::{Answer, Here, Silence};
use porch_core::{ids::RestoreId, text::printable};
use porch_files::restore::Restore;
use porch_link::gateway::{
    away::{ConnectionKind, routes},
    permission,
};
use porch_state::{
    clock,
    folder::{Pairing, State},
    settings::Settings,
};
use porch_wire::{facts::Facts, lan};

use crate::{
    changing_vaults, detached, device::Device, lent::LentSpace, naming, power, record::Record,
    reporting,
};
use porch_link::gateway::Gateway;

/// What `porch status` and the page's overview show.
pub struct Status {
    pub pairing: Pairing,
    pub settings: Settings,
    pub answer: Answer,
    /// What the gateway says.
    pub home: lan::Status,
    pub kind: ConnectionKind,
    /// That in words, where there is more than one.
    pub connection: Option<String>,
    pub is_agent_running: bool,
    /// Space is offered, or still holds friends' blocks.
    pub lends: bool,
    /// A remark for each folder that has files only in the cloud.
    pub in_cloud: Vec<String>,
    pub restores: Vec<(RestoreId, Restore)>,
}

impl Status {
    /// Looks at the scheduled folders, tells the gateway of them, and asks it.
    pub fn of(device: &Device) -> Result<Self> {
        Self::through(device, || device.connect())
    }

    /// The same, with the caller's way to `connect`.
    pub fn through(device: &Device, connect: impl FnOnce() -> Result<Gateway>) -> Result<Self> {
        let state = &device.state;
        let (mut pairing, settings) = (state.pairing()?, Settings::load(state)?);
        let gateway = Arc::new(connect()?);
        let mut troubles = settings.remarks.clone();
        let mut record = reporting::look_at_folders(device, &settings).unwrap_or_else(|error| {
            troubles.push(format!("no backup can be made: {error:#}"));
            Record::load(state)
        });
        record.omissions.keep_among(&settings.folders);
        let published = reporting::publish_briefly(device, &gateway, &settings, &record);
        let home = gateway.status()?;
        let mut facts = home.facts.clone();
        naming::follow(state, &mut pairing, &facts);
        if published.is_err() {
            reporting::overlay(&mut facts, state, &settings, &record)?;
        }

        troubles.extend(detached::damaged(state).iter().map(|it| it.1.to_string()));
        troubles.extend(record.warnings(&settings));
        troubles.extend(changing_vaults::unfinished(state).map(|vault| {
            format!(
                "this device's history is still in {vault}; run `porch move-to` to finish the move"
            )
        }));
        let kind = gateway.connection_kind();
        if kind != ConnectionKind::Lan
            && let Err(refusal) = permission::check(&pairing.addresses)
            && !troubles.contains(&refusal.to_string())
        {
            troubles.push(refusal.to_string());
        }
        if !settings.folders.is_empty()
            && let Some(why) = power::hindrance(&settings)
        {
            troubles.push(format!("scheduled backups wait: {why}"));
        }
        let (is_agent_running, restores) = (state.is_locked("run"), detached::all(state)?);
        let lends = settings.lend_size > 0 || home.lent_bytes > 0;
        if lends && let Err(error) = LentSpace::new(state, settings.lend_folder.as_deref()).check()
        {
            troubles.push(format!("{error:#}"));
        }
        let lacks_agent =
            !is_agent_running && (lends || !settings.folders.is_empty() || !restores.is_empty());
        let here = Here { lacks_agent, troubles, ..here(state, &settings, &record)? };
        let answer = porch_answer::answer(&facts, Some(&here), &TimeZone::system());
        remember(state, &answer);
        Ok(Self {
            answer,
            connection: kind.words(&settings, routes::load(state, pairing.gateway).as_ref()),
            in_cloud: record.omissions.cloud_remarks(),
            pairing,
            settings,
            home,
            kind,
            is_agent_running,
            lends,
            restores,
        })
    }
}

/// Keeps the gist of an answer, for when the gateway is out of reach.
pub fn remember(state: &State, answer: &Answer) {
    /// Spares the disk a write at each look.
    const SAME_FOR_SECONDS: u64 = 600;
    let (now, words) =
        (clock::now().0, format!("{}. {}", answer.summary.title, answer.summary.as_of));
    let is_known =
        |(time, known): &(i64, String)| *known == words && time.abs_diff(now) < SAME_FOR_SECONDS;
    if !Record::load(state).last_known.as_ref().is_some_and(is_known) {
        let _ = Record::change(state, |record| record.last_known = Some((now, words)));
    }
}

/// The answer from the gateway's `facts`, or from the reason why there are none, without a look at any disk.
pub fn answer(
    state: &State,
    settings: &Settings,
    facts: Result<&Facts, &anyhow::Error>,
) -> Result<Answer> {
    let record = Record::load(state);
    let mut here = here(state, settings, &record)?;
    here.lacks_agent = !settings.folders.is_empty() && !state.is_locked("run");
    here.silence = facts.err().map(|error| Silence {
        why: printable(&format!("{error:#}")),
        too_long: record.watch.silence(clock::now().0, settings),
    });
    Ok(porch_answer::answer(facts.unwrap_or(&Facts::default()), Some(&here), &TimeZone::system()))
}

fn here(state: &State, settings: &Settings, record: &Record) -> Result<Here> {
    let watched = reporting::watched(state, settings, record)?.into_iter();
    Ok(Here {
        device: state.pairing()?.key().public(),
        folders: watched.map(|(id, path)| (id, record.omissions.named(&path))).collect(),
        has_chosen_folders: !settings.folders.is_empty(),
        pause: record.paused().map(|pause| pause.span()),
        command_failure: record.failed_command(settings).map(|failed| failed.why),
        backup_failure: record
            .backup_failure
            .as_deref()
            .filter(|_| !settings.folders.is_empty())
            .map(printable),
        rehearsal_failure: record.rehearsing.failure.as_deref().map(printable),
        ..Here::default()
    })
}
