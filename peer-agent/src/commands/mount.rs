//! `porch mount`.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::Result;
use porch_browse::mount::{shelves::Shelves, webdav};
use porch_repo::os::Os;
use porch_state::interrupt;
use serde_json::json;

use crate::context::Context;

#[derive(clap::Args)]
pub struct Mount {
    /// On Linux, an empty folder to mount at [default: serve WebDAV, for Finder or Explorer]
    #[arg(value_name = "DIR", value_parser = porch_terminal::path::parser())]
    folder: Option<PathBuf>,
    /// WebDAV's port on 127.0.0.1 [default: any free one]
    #[arg(long, conflicts_with = "folder")]
    port: Option<u16>,
}

impl Mount {
    pub fn run(self, context: &Context) -> Result<()> {
        if let Some(folder) = &self.folder {
            return mount_at(context, folder);
        }
        let archive = context.archive()?;
        let _lease = archive.hold()?;
        let shelves = Shelves::new(archive, Box::new(context.counter()));
        let (url, password) = webdav::serve(shelves, &context.runtime, self.port.unwrap_or(0))?;
        context
            .output
            .line(format!("The snapshots are at this address until Ctrl-C.\n\n    {url}\n"));
        context.output.line(match Os::HERE {
            Os::Windows => format!("Explorer: This PC, Map network drive. {}", webdav::EXPLORER_CURE),
            _ => format!("Finder: Go, Connect to Server. If you are asked, give any name and the password {password}"),
        });
        context.output.value(&json!({"url": url, "password": password}));
        while interrupt::sleep(Duration::MAX).is_ok() {}
        Ok(())
    }
}

#[cfg(target_os = "linux")]
fn mount_at(context: &Context, folder: &Path) -> Result<()> {
    use std::fs;

    use anyhow::{Context as _, ensure};

    let name = porch_repo::report::shown(folder);
    let archive = context.archive()?;
    let _lease = archive.hold()?;
    let shelves = Shelves::new(archive, Box::new(context.counter()));
    let entries = fs::read_dir(folder)
        .or_else(|_| fs::create_dir_all(folder).and_then(|()| fs::read_dir(folder)));
    let cannot =
        || format!("cannot use {name}; if a mount was killed there, run `fusermount3 -u {name}`");
    let is_empty = entries.with_context(cannot)?.next().is_none();
    ensure!(
        is_empty,
        "{name} is not empty, and a mount would hide what is in it; name an empty folder"
    );
    porch_browse::mount::fuse::serve(shelves, folder, || {
        context.output.line(format!("The snapshots are in {name} until Ctrl-C."));
        context.output.value(&json!({"folder": name}));
    })
}

#[cfg(not(target_os = "linux"))]
fn mount_at(_: &Context, _: &Path) -> Result<()> {
    anyhow::bail!(
        "only Linux mounts at a folder; run `porch mount` alone, and open the address that it prints"
    )
}
