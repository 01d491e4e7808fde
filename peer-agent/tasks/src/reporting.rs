//! Telling the gateway how this device's folders stand, so that its answer is about them.

use std::{
    path::PathBuf,
    sync::{Arc, mpsc},
    time::Duration,
};

use anyhow::Result;
use porch_core::{ids::FolderId, limits};
use porch_link::gateway::{
    Gateway,
    link::Link,
    store::{GatewayStore, Line},
};
use porch_repo::{
    cipher::Cipher,
    threads,
    vault::{
        folders,
        snapshot::{self, Listed},
    },
};
use porch_state::{folder::State, settings::Settings};
use porch_wire::{
    facts::{Facts, Folder, Report, ReportedFolder, Run},
    lan::Request,
};

use crate::{device::Device, omissions, record::Record};

/// A gateway that is recovering lists nothing, and a report must hold up no command.
const PATIENCE: Duration = Duration::from_secs(5);

/// The folders that are answered for, each with its id.
pub fn watched(
    state: &State,
    settings: &Settings,
    record: &Record,
) -> Result<Vec<(FolderId, PathBuf)>> {
    let cipher = Cipher::new(&state.pairing()?.vault_key);
    let mut watched: Vec<(FolderId, PathBuf)> = Vec::new();
    for path in record.omissions.watched(&settings.folders) {
        let id = folders::id(&cipher, &path);
        if watched.iter().all(|(other, _)| *other != id) {
            watched.push((id, path));
        }
    }
    Ok(watched)
}

/// Looks whether the scheduled folders are there, and gives the record with that in it.
pub fn look_at_folders(device: &Device, settings: &Settings) -> Result<Record> {
    let mut record = Record::load(&device.state);
    // Commands may make the folders and remove them again, so only a backup can tell.
    let looked_for = if settings.has_commands() { &[] } else { &settings.folders[..] };
    let (present, skipped) = omissions::sort_out(looked_for, &device.rules(settings)?);
    let note = |record: &mut Record| {
        record.omissions.keep_among(&settings.folders);
        record.omissions.note(omissions::absent(looked_for, &present), &skipped);
    };
    note(&mut record);
    // What holds now is said whether or not it can be written down.
    let _ = Record::change(&device.state, note);
    Ok(record)
}

/// Sends a report, and with it a `run` that has just ended.
pub fn publish(
    device: &Device,
    gateway: &Arc<Gateway>,
    settings: &Settings,
    record: &Record,
    run: Option<Run>,
) -> Result<()> {
    // Opening a vault that has no snapshot yet would make it.
    let all = match GatewayStore(gateway.clone()).states(None)?.is_empty() {
        true => Vec::new(),
        false => snapshot::list(&*device.open(gateway.clone())?)?,
    };
    let report = Box::new(report(&device.state, settings, record, &all)?);
    gateway.order(&Request::Report { report, run })
}

/// The same for a caller that has something better to do than to wait.
pub fn publish_briefly(
    device: &Device,
    gateway: &Arc<Gateway>,
    settings: &Settings,
    record: &Record,
) -> Result<()> {
    gateway.set_timeout(Some(PATIENCE));
    let published = publish(device, gateway, settings, record, None);
    gateway.set_timeout(None);
    published
}

/// The same for one that has no connection. If the gateway is not at hand, the agent tells it later.
pub fn publish_if_near(device: &Device, run: Option<Run>) {
    let (device, (done, ended)) = (device.clone(), mpsc::channel());
    let tell = move || {
        let link = Link::new(&device.state.pairing()?)?;
        let gateway = Arc::new(Gateway::connect(&device.runtime, link, Box::new(()))?);
        let _ = done.send(());
        let settings = Settings::load(&device.state)?;
        publish(&device, &gateway, &settings, &look_at_folders(&device, &settings)?, run)
    };
    if threads::deep_thread().spawn(tell).is_ok() && ended.recv_timeout(PATIENCE / 5).is_ok() {
        // The channel closes with the thread.
        let _ = ended.recv_timeout(PATIENCE);
    }
}

/// Puts into `facts` what a report would have told the gateway, had it got through.
pub fn overlay(
    facts: &mut Facts,
    state: &State,
    settings: &Settings,
    record: &Record,
) -> Result<()> {
    let (device, report) = (state.pairing()?.key().public(), report(state, settings, record, &[])?);
    for source in
        facts.sources.iter_mut().filter(|it| it.device == Some(device) && report.is_scheduled)
    {
        let folder = |new: &ReportedFolder| {
            let known = source.folders.iter().find(|it| it.id == Some(new.id));
            Folder { id: Some(new.id), flaws: new.flaws, ..known.cloned().unwrap_or_default() }
        };
        source.folders = report.folders.iter().map(folder).collect();
        (source.is_scheduled, source.has_failed_command) = (true, report.has_failed_command);
    }
    Ok(())
}

fn report(state: &State, settings: &Settings, record: &Record, all: &[Listed]) -> Result<Report> {
    let (device, is_scheduled) = (state.pairing()?.key().public(), !settings.folders.is_empty());
    let folder = |(id, path): (FolderId, PathBuf)| ReportedFolder {
        id,
        snapshots: folders::snapshots_of(all, device, &path),
        flaws: record.omissions.flaws(&path, settings),
    };
    let mut folders: Vec<_> = watched(state, settings, record)?.into_iter().map(folder).collect();
    folders.retain(|it| is_scheduled || !it.snapshots.is_empty());
    let rest = folders.split_off(folders.len().min(limits::FOLDERS_MAX));
    if let Some(last) = folders.last_mut() {
        rest.iter().for_each(|other| last.take_in(other));
    }
    Ok(Report {
        folders,
        is_scheduled,
        has_failed_command: record.failed_command(settings).is_some(),
        overdue_after: Some(settings.warn_after.as_secs()).filter(|_| is_scheduled),
        rehearsal: record.rehearsing.report(),
    })
}
