//! A rewrite from start to end: the new snapshots, the wait until they are out, the prune and the erasure.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use porch_core::{
    ids::ObjectName,
    text::{self, count},
    units::size,
};
use porch_files::{
    platform,
    walk::{
        excludes::{self, Pattern},
        sieve,
        sources::Sources,
    },
};
use porch_link::gateway::{fetch::Fetch, store::Line};
use porch_repo::{
    prune::Prune,
    report::{Progress, shown},
    rewrite::{self, Rewrite, Sieve},
    store::Tracker,
    time::Time,
    vault::{
        reader::{TreeReader, in_snapshot},
        snapshot::{self, Listed},
    },
};
use porch_state::settings::{self, Settings};
use serde::Serialize;

use crate::{
    device::{Device, HomeVault},
    reporting, retiring,
    space::{self, Freed, Spread},
};

/// It is there from before the old snapshots go until the prune has ended.
const UNFINISHED: &str = "rewrite.json";

/// What is taken out.
#[derive(Clone)]
pub enum Target {
    /// As a backup's excludes: files of patterns, and patterns.
    Patterns(Vec<PathBuf>, Vec<String>),
    /// Exactly this path of the snapshots.
    Path(PathBuf),
}

/// One rewrite.
pub struct Order {
    pub target: Target,
    /// Only the snapshots of these devices; with none, all.
    pub hosts: Vec<String>,
    /// As for a prune. With any but 0, nothing is erased.
    pub unused_percent: u8,
    /// Also leave it out of this device's backups from now on.
    pub save: bool,
    pub dry_run: bool,
    pub timeout: Option<Duration>,
}

/// What came of it, or would. Its JSON is a released format.
#[derive(Default, Serialize)]
pub struct Rewritten {
    pub dry_run: bool,
    pub paths: Vec<Taken>,
    pub more_paths: bool,
    pub snapshots: Vec<Replaced>,
    pub frees: Freed,
    /// What the prune stores anew, because it shares packs with that.
    pub sent_bytes: u64,
    /// What stays, since other files have the same content.
    pub shared_bytes: u64,
    /// What the next backup would store again.
    pub still_here: Vec<String>,
    /// Why it has to be run again.
    pub unfinished: Option<&'static str>,
    pub erased_by: Option<Time>,
    #[serde(skip)]
    last_words: Vec<String>,
}

/// A path that is taken out, and the most that it held.
#[derive(Serialize)]
pub struct Taken {
    pub path: String,
    pub bytes: u64,
}

/// A snapshot, and the one in its place if anything is left of it.
#[derive(Serialize)]
pub struct Replaced {
    pub former: ObjectName,
    pub snapshot: Option<ObjectName>,
}

impl Order {
    /// It can be interrupted, and run again.
    pub fn run(mut self, device: &Device, progress: &dyn Progress) -> Result<Rewritten> {
        let (state, vault) = (&device.state, device.vault_within(self.timeout)?);
        let (all, pairing) = (snapshot::list(&vault)?, state.pairing()?);
        snapshot::check_hosts(&all, &self.hosts, pairing.key().public())?;
        let patterns = self.target.patterns(&all)?;
        let sieve_for = |listed: &Listed, trees: &mut TreeReader<'_>| match self.target.clone() {
            _ if !self.hosts.is_empty() && !self.hosts.iter().any(|it| listed.is_from(it)) => {
                Ok(Box::new(|_: &Path, _| false) as Sieve)
            }
            Target::Path(taken) => Ok(Box::new(move |path: &Path, _| path == taken) as Sieve),
            Target::Patterns(..) => sieve::of(&patterns, listed.readable()?, trees),
        };
        let prune =
            Prune { unused_percent: self.unused_percent, dry_run: self.dry_run, ..Prune::USUAL };
        let outcome = Rewrite { sieve_for: &sieve_for, prune: &prune }.run(&vault)?;
        ensure!(
            !outcome.successions.is_empty() || state.path(UNFINISHED).exists(),
            "no snapshot has anything that matches; `porch find NAME` searches them all"
        );
        let spread = Spread::of(&vault)?;
        let mut rewritten = Rewritten::of(&outcome, spread, self.dry_run);
        if !self.dry_run {
            if self.save {
                self.target.save(device)?;
            }
            state.write(UNFINISHED, &serde_json::json!({}))?;
            finish(&vault, &outcome)?;
            reporting::publish_if_near(device, None);
            let pruned = Fetch::during(state, &vault.gateway, |id| prune.run(&vault, id, progress));
            let pruned = pruned
                .context("the snapshots are rewritten, but not their packs; run this again")?;
            rewritten.frees = spread.freed(pruned.freed_bytes);
            rewritten.unfinished = [
                (
                    pruned.deferred_bytes > 0,
                    "Friends have no room yet to rewrite all packs that have some of it",
                ),
                (pruned.out_of_reach_bytes > 0, "Some packs that have part of it are out of reach"),
                (outcome.has_missed_any(&vault)?, "A backup ended meanwhile, and may have it"),
            ]
            .into_iter()
            .find_map(|(is_so, why)| is_so.then_some(why));
            if rewritten.unfinished.is_none() {
                self.erase(&vault, &mut rewritten)?;
                porch_store::durable::remove(&state.path(UNFINISHED))?;
            }
            let name = &pairing.name;
            rewritten.last_words.extend((!outcome.successions.is_empty()).then(|| format!(
                "The old snapshots are in the trash, of which the gateway warns until `porch-gateway accept forgetting {name}`. To undo this, run `porch-gateway undelete --by {name}`."
            )));
        }
        if !(self.dry_run && self.save) {
            rewritten.still_here = still_backed_up(device, outcome.paths.keys())?;
        }
        Ok(rewritten)
    }

    fn erase(&self, vault: &HomeVault, rewritten: &mut Rewritten) -> Result<()> {
        if self.unused_percent > 0 {
            rewritten.last_words.push("Pieces of it stay at friends' homes, encrypted, in packs that are not worth rewriting.".into());
            return Ok(());
        }
        let erasure = vault.remote.erasure(true)?;
        rewritten.erased_by = erasure.map(space::erased_by);
        rewritten.last_words.extend(erasure.map(space::erasure_words));
        Ok(())
    }
}

/// Waits until the new snapshots are out, and forgets the old.
fn finish(vault: &HomeVault, outcome: &rewrite::Outcome) -> Result<()> {
    let wait = || {
        while !outcome.try_to_finish(vault)? {
            let waiting = vault.gateway.status()?.waiting;
            vault.gateway.set_waiting((!waiting.is_empty()).then(|| waiting.join(" ")));
            vault.gateway.pause()?;
        }
        vault.gateway.set_waiting(None);
        anyhow::Ok(())
    };
    wait().context(
        "the old snapshots stay until the new ones would survive a fire; run this again to go on",
    )
}

/// Those of `paths` that this device has, and that its next backup would take.
fn still_backed_up<'p>(
    device: &Device,
    paths: impl Iterator<Item = &'p PathBuf> + Clone,
) -> Result<Vec<String>> {
    let (rules, mut found) = (device.rules(&Settings::load(&device.state)?)?, Vec::new());
    for folder in retiring::watched(device)? {
        let Ok(sources) = Sources::new(std::slice::from_ref(&folder), &rules) else { continue };
        let (source, scope) = (in_snapshot(&folder), sources.scope_of(&folder));
        let is_taken = |path: &&PathBuf| {
            let Ok(there) = platform::local_path(path).symlink_metadata() else { return false };
            let is_out = |step: &Path| {
                scope.is_some_and(|it| it.would_exclude(step, step != *path || there.is_dir()))
            };
            source.starts_with(path)
                || path.starts_with(&source)
                    && !path.ancestors().take_while(|it| *it != source).any(is_out)
        };
        found.extend(paths.clone().filter(is_taken).map(shown));
    }
    found.sort();
    found.dedup();
    Ok(found)
}

impl Target {
    /// Its patterns, which from now on mean the same in any folder.
    fn patterns(&mut self, all: &[Listed]) -> Result<Vec<Pattern>> {
        let Self::Patterns(files, typed) = self else { return Ok(Vec::new()) };
        let sources =
            all.iter().flat_map(|it| &it.snapshot).flat_map(|it| &it.paths).map(PathBuf::from);
        let (sources, here) =
            (sources.collect::<Vec<_>>(), std::env::current_dir().unwrap_or_default());
        typed.iter_mut().for_each(|it| *it = excludes::from_here(it, &here, &sources));
        excludes::check(typed)?;
        excludes::gather(files, typed)
    }

    fn save(&self, device: &Device) -> Result<()> {
        let saved = Settings::load(&device.state)?;
        let (files, patterns) = match self.clone() {
            Self::Patterns(files, patterns) => (files, patterns),
            Self::Path(path) => (Vec::new(), vec![globset::escape(&path.to_string_lossy())]),
        };
        let words = |files: &[PathBuf]| -> Result<Vec<_>> {
            files.iter().map(|it| settings::path_word(&platform::full_path(it)?)).collect()
        };
        let joined = |mut old: Vec<String>, new: Vec<String>| {
            old.retain(|it| !new.contains(it));
            Some([old, new].concat())
        };
        let files = joined(words(&saved.exclude_files)?, words(&files)?);
        settings::set_all(
            &device.state,
            &[("backup.exclude", joined(saved.exclude, patterns)), ("backup.exclude_files", files)],
        )
    }
}

impl Rewritten {
    fn of(outcome: &rewrite::Outcome, spread: Spread, dry_run: bool) -> Self {
        let replaced =
            |it: &rewrite::Succession| Replaced { former: it.former, snapshot: it.successor };
        Self {
            dry_run,
            paths: outcome
                .paths
                .iter()
                .map(|(path, &bytes)| Taken { path: shown(path), bytes })
                .collect(),
            more_paths: outcome.has_more_paths,
            snapshots: outcome.successions.iter().map(replaced).collect(),
            frees: spread.freed(outcome.gain.freed_bytes),
            sent_bytes: outcome.gain.rewritten_bytes,
            shared_bytes: outcome.shared_bytes,
            ..Self::default()
        }
    }

    /// For people, without the list of paths.
    pub fn sentences(&self) -> Vec<String> {
        const NAMED_MAX: usize = 3;
        let (take, frees) =
            if self.dry_run { ("Would take", "would free") } else { ("Took", "frees") };
        let over = if self.more_paths { "over " } else { "" };
        let mut all = vec![format!(
            "{take} {over}{} out of {}. That {frees} {}, for {} stored anew.",
            count(self.paths.len() as u64, "path"),
            count(self.snapshots.len() as u64, "snapshot"),
            self.frees.words(),
            size(self.sent_bytes)
        )];
        all.extend((self.shared_bytes > 0).then(|| {
            format!(
                "{} of it stays, because other files have the same content.",
                size(self.shared_bytes)
            )
        }));
        if !self.still_here.is_empty() {
            let mut named: Vec<_> = self.still_here.iter().take(NAMED_MAX).cloned().collect();
            named.extend(self.still_here.get(NAMED_MAX).map(|_| "more".to_owned()));
            all.push(format!(
                "This computer still has {}, which its next backup would store again. Delete that, or take it out of the backup.",
                text::list(&named)
            ));
        }
        all.extend(self.unfinished.map(|why| format!("{why}, so run this again later.")));
        all.extend(self.last_words.iter().cloned());
        all
    }
}
