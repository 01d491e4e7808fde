//! `porch import`.

use std::{
    fs,
    io::{self, IsTerminal},
    path::PathBuf,
};

use anyhow::{Context as _, Result, bail, ensure};
use porch_core::{
    ids::ObjectName,
    limits,
    text::{count, printable},
    units::size,
};
use porch_link::remote::RemoteStore;
use porch_places::Address;
use porch_repo::{
    backup::import::{Import, Original, password, source::Source},
    report::{Problems, shown},
    store::{Store, folder::FolderStore},
    vault::{Damaged, short, snapshot},
};
use porch_store::durable;
use porch_terminal::keys::KeysFile;
use serde_json::json;
use zeroize::Zeroizing;

use super::Done;
use crate::{
    context::Context,
    output::progress::{self, Meter},
};

#[derive(clap::Args)]
pub struct Arguments {
    /// The restic repository, which is only read: a folder, s3:ENDPOINT/BUCKET or rest:URL
    #[arg(value_parser = porch_terminal::path::parser())]
    repository: PathBuf,
    #[command(flatten)]
    keys: KeysFile,
    /// Only the snapshots with these ids, as restic shows them [default: all]
    #[arg(value_name = "SNAPSHOT")]
    snapshots: Vec<String>,
    /// Only the snapshots of this computer
    #[arg(long, value_name = "NAME")]
    host: Option<String>,
    /// Read restic's password from this file [default: RESTIC_PASSWORD, or ask]
    #[arg(long, value_name = "FILE", env = "RESTIC_PASSWORD_FILE", value_parser = porch_terminal::path::parser())]
    password_file: Option<PathBuf>,
    /// List what would be imported, and store nothing
    #[arg(long)]
    dry_run: bool,
}

impl Arguments {
    pub fn run(self, context: &Context) -> Result<Done> {
        let store = self.store(context)?;
        let output = context.output;
        let vault = context.vault()?;
        let source = Source::open(store, &porch_terminal::prompt::guarded(|| self.password())?)?;
        let mut damaged = Vec::new();
        let originals = Original::all(&source, &mut damaged)?;
        self.check_choice(&source, &originals)?;
        damaged.retain(|(id, _)| self.is_named(*id));

        let there = snapshot::list(&vault)?;
        let meter = Meter::new("Importing");
        let mut import = Import::new(&source, &vault);
        let (mut imported, mut left_out) = (Vec::new(), Problems::default());
        let (mut present, mut sent) = (0, 0);
        for (at, original) in originals.iter().enumerate().filter(|(_, it)| self.wants(it)) {
            if original.copy_in(&there).is_some() {
                present += 1;
                continue;
            }
            let (from, theirs) = (original.id, &original.snapshot);
            let about = printable(&format!("{}: {}", theirs.hostname, theirs.paths.join(", ")));
            let (mut line, mut id) = (format!("{}  {}  {about}", short(from), theirs.time), None);
            if !self.dry_run {
                let copy = match import.one(original, &originals[..at], &meter) {
                    Ok(copy) => copy,
                    Err(error) => {
                        damaged.push((
                            from,
                            error
                                .downcast::<Damaged>()
                                .context("the import stopped; run it again to go on from there")?,
                        ));
                        continue;
                    }
                };
                line += &format!(" is now {}", short(copy.id));
                (id, sent) = (Some(copy.id), sent + copy.summary.data_added_packed);
                left_out.count += copy.left_out.count;
                left_out.files.extend(copy.left_out.files);
                left_out.files.truncate(limits::PROBLEMS_LISTED_MAX);
            }
            progress::suspend(|| output.line(line));
            imported.push(json!({ "from": from, "snapshot": id, "time": theirs.time }));
        }
        let mut unreadable = Problems::default();
        damaged
            .iter()
            .for_each(|(id, why)| unreadable.add(&meter, "not imported", short(*id), why));
        drop(meter);

        let snapshots = count(imported.len() as u64, "snapshot");
        output.line(match self.dry_run {
            true => format!("Would import {snapshots}; {present} here already. Nothing was stored."),
            false => format!(
                "Imported {snapshots} and sent {}; {present} here already. Do not delete the restic repository until `porch snapshots` calls them all safe.",
                size(sent)
            ),
        });
        let is_whole = left_out.count + unreadable.count == 0;
        if !is_whole {
            output.line("The repository is damaged, so something was left out; `restic check --read-data` tells more.");
        }
        output.value(&json!({
            "imported": imported, "already_here": present, "sent_bytes": sent,
            "left_out": left_out, "not_imported": unreadable,
        }));
        Ok(if is_whole { Done::Wholly } else { Done::LeavingOut })
    }

    /// Fails unless the place looks like a repository, so that nobody types a password in vain.
    fn store(&self, context: &Context) -> Result<Box<dyn Store>> {
        let address = Address::parse(&self.repository)?;
        let place = porch_places::open(&address, &self.keys.for_place(&address)?, None, None)?;
        let top = context
            .runtime
            .block_on(place.top())
            .with_context(|| format!("cannot read {address}"))?;
        if let Address::Folder(folder) = &address {
            fs::read_dir(folder).with_context(|| format!("cannot read {address}"))?;
        }
        ensure!(
            ["config", "keys"].iter().all(|name| top.iter().any(|it| it == name)),
            "{address} is no restic repository; name the place that has `config` and `keys` in it"
        );
        Ok(match address {
            Address::Folder(folder) => Box::new(FolderStore(folder)),
            _ => Box::new(RemoteStore::new(place, context.runtime.clone())),
        })
    }

    fn password(&self) -> Result<Zeroizing<Vec<u8>>> {
        Ok(Zeroizing::new(match (&self.password_file, std::env::var_os("RESTIC_PASSWORD")) {
            (Some(file), _) => {
                let cannot = || format!("cannot read the password from {}", shown(file));
                let bytes =
                    durable::read(file, limits::TEXT_FILE_BYTES_MAX).with_context(cannot)?;
                password::in_file(&Zeroizing::new(bytes))
            }
            (None, Some(password)) => password.into_encoded_bytes(),
            (None, None) if io::stdin().is_terminal() => {
                rpassword::prompt_password("restic's password for the repository (not shown): ")
                    .context(
                        "the password was not read; put it in a file, and pass --password-file",
                    )?
                    .into_bytes()
            }
            (None, None) => {
                bail!("restic's password is needed; pass --password-file or set RESTIC_PASSWORD")
            }
        }))
    }

    fn check_choice(&self, source: &Source, originals: &[Original]) -> Result<()> {
        for typed in &self.snapshots {
            let named = source.snapshots.iter().filter(|id| starts(**id, typed)).count();
            let typed = printable(typed);
            ensure!(named > 0, "the repository has no snapshot \"{typed}\"; --dry-run lists them");
            ensure!(named == 1, "several snapshots start with \"{typed}\"; type more of the id");
        }
        if let Some(host) = &self.host {
            ensure!(
                originals.iter().any(|it| self.wants(it)),
                "the repository has no such snapshot of \"{}\"; --dry-run lists them all",
                printable(host)
            );
        }
        Ok(())
    }

    fn wants(&self, original: &Original) -> bool {
        self.is_named(original.id)
            && self.host.as_ref().is_none_or(|host| *host == original.snapshot.hostname)
    }

    fn is_named(&self, id: ObjectName) -> bool {
        self.snapshots.is_empty() || self.snapshots.iter().any(|typed| starts(id, typed))
    }
}

fn starts(id: ObjectName, typed: &str) -> bool {
    let digits = typed.trim().to_ascii_lowercase();
    !digits.is_empty() && id.to_string().starts_with(&digits)
}
