//! The command's half of an export: writing what the daemon sends, in restic's layout.

use std::{
    fs::File,
    io::{self, IsTerminal, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use futures::{StreamExt, stream};
use porch_control::orders::Order;
use porch_core::{
    ids::{Hash, Kind, ObjectId},
    limits,
    text::{count, printable},
    units::size,
    vaults::DeviceVault,
};
use porch_host::{disk, home::folder::StateFolder, report::Report};
use porch_owner::copies::export::Totals;
use porch_places::{Address, Keys, Place};
use porch_store::{durable, place};
use porch_wire::frame;
use serde_json::json;

use crate::serve::{control, export::Step};

#[derive(clap::Args)]
pub struct Args {
    /// A new or empty folder, or an earlier export to bring up to date
    #[arg(value_name = "DIR", value_parser = porch_terminal::path::parser())]
    folder: PathBuf,
    /// A vault made by `rest add`, in place of the shared one
    #[arg(long, value_name = "NAME")]
    vault: Option<String>,
    /// The vault of this person
    #[arg(long = "for", value_name = "NAME", conflicts_with = "vault")]
    person: Option<DeviceVault>,
}

/// Writes the repository.
pub async fn run(state: &StateFolder, args: &Args) -> Result<Report> {
    let (root, shown) = (&args.folder, args.folder.display());
    place::check_for_files(root, state.path())
        .with_context(|| format!("cannot export to {shown}"))?;
    let own = args.person.clone().unwrap_or_default();
    let order = Order::Export { vault: args.vault.as_deref().unwrap_or(own.as_str()).to_owned() };
    let export = Export { stream: control::open(state, &order).await?, why: String::new() };
    let Totals { objects, snapshots, bytes, lost, .. } =
        export.run(root).await.with_context(|| format!("cannot export to {shown}"))?;
    ensure!(
        lost == 0,
        "{} could not be found at friends' homes; all the rest is in {shown}. Export again when \
         the missing homes are back, or let `restic repair` save what is there",
        count(lost, "object")
    );
    let password = if args.vault.is_some() { "that vault's" } else { "the recovery phrase as the" };
    let text = format!(
        "Exported {} ({}). Open it with {password} password:\n\n  restic -r {shown} snapshots",
        count(snapshots, "snapshot"),
        size(bytes)
    );
    let path = root.to_string_lossy();
    Ok(Report::new(
        text,
        json!({ "path": path, "objects": objects, "snapshots": snapshots, "bytes": bytes }),
    ))
}

struct Export {
    stream: control::Stream,
    /// The last reason for waiting that was shown.
    why: String,
}

impl Export {
    async fn next(&mut self) -> Result<Step> {
        loop {
            let step = frame::read(&mut self.stream).await;
            match step.context("the gateway stopped; run the same export again to go on")? {
                Step::Failed(error) => bail!(error),
                Step::Waiting(why) if why == self.why => {}
                Step::Waiting(why) => {
                    let _ = writeln!(io::stderr(), "waiting: {}", printable(&why));
                    self.why = why;
                }
                step => return Ok(step),
            }
        }
    }

    async fn run(mut self, root: &Path) -> Result<Totals> {
        let place =
            porch_places::open(&Address::Folder(root.to_owned()), &Keys::default(), None, None)?;
        let config = hash_of(root, ObjectId::CONFIG);
        frame::write(&mut self.stream, &config).await?;
        loop {
            match self.next().await? {
                Step::List => self.list(&*place, root, config.is_some()).await?,
                Step::Object(object, len) => self.take(&*place, object, len).await?,
                Step::Reached(it) if io::stderr().is_terminal() => {
                    let _ = write!(
                        io::stderr(),
                        "{} of {}\x1b[K\r",
                        size(it.bytes),
                        size(it.bytes + it.lacking_bytes)
                    );
                }
                Step::Done(totals) => return Ok(totals),
                _ => {}
            }
        }
    }

    /// Names the files that match their names, so that the others are written again.
    async fn list(&mut self, place: &dyn Place, root: &Path, is_repository: bool) -> Result<()> {
        // An export that was cut off may have a key, and no config yet.
        let is_harmless = |name: &String| place::is_litter(name) || name == Kind::Key.folder();
        ensure!(
            is_repository || place.top().await?.iter().all(is_harmless),
            "it has other files in it; choose an empty folder"
        );
        root.exists().then(|| durable::sweep_drafts(root)).transpose()?;
        let mut objects = Vec::new();
        for kind in Kind::ALL.into_iter().filter(|kind| *kind != Kind::Config) {
            place
                .list(kind.folder(), &mut |path, _| objects.extend(ObjectId::at_path(path)))
                .await?;
        }
        objects.retain(|it| hash_of(root, *it) == Some(Hash(it.name.0)));
        for page in objects.chunks(limits::PAGE_ENTRIES_MAX).chain([&[][..]]) {
            frame::write(&mut self.stream, &page).await?;
        }
        Ok(())
    }

    async fn take(&mut self, place: &dyn Place, object: ObjectId, len: u64) -> Result<()> {
        let chunks = stream::try_unfold(self, |export| async {
            match export.next().await? {
                Step::Bytes(bytes) => Ok(Some((bytes.into_vec().into(), export))),
                Step::Keep(true) => Ok(None),
                _ => bail!(Withdrawn),
            }
        });
        match place.put(&object.path(), len, chunks.boxed()).await {
            Err(error) if error.is::<Withdrawn>() => Ok(()),
            outcome => outcome,
        }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("the gateway could not read all of an object")]
struct Withdrawn;

fn hash_of(root: &Path, object: ObjectId) -> Option<Hash> {
    File::open(root.join(object.path())).and_then(disk::sha256).ok().map(Hash)
}
