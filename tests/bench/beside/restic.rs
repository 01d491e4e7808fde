//! The newest restic against `rclone serve restic`, which syncs nothing.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use super::{Cost, measure};
use crate::support::{Daemon, World, restic::NEWEST, wait_for};

/// A repository over REST. Dropping it frees its space.
pub struct Rest {
    server: Daemon,
    url: String,
    folder: PathBuf,
}

impl Rest {
    /// Starts the server, and makes an empty repository.
    pub fn start(world: &World) -> Self {
        let folder = world.path("restic");
        let mut rclone = Command::new("rclone");
        rclone.args(["serve", "restic", "--config", "", "--addr", "127.0.0.1:0"]);
        rclone.arg(folder.join("repository"));
        let server = Daemon::start(rclone);
        let url = wait_for("rclone", || {
            let log = server.log();
            let (port, _) = log.split_once("http://127.0.0.1:")?.1.split_once('/')?;
            Some(format!("rest:http://127.0.0.1:{port}/"))
        });
        let rest = Self { server, url, folder };
        rest.run(&["init"]);
        rest
    }

    /// Backs a folder up.
    pub fn backup(&self, source: &Path) -> Cost {
        self.run(&["backup", source.to_str().unwrap()])
    }

    /// Runs one command.
    pub fn run(&self, arguments: &[&str]) -> Cost {
        let mut restic = Command::new(NEWEST);
        restic.args(["-r", &self.url, "--cache-dir"]).arg(self.folder.join("cache"));
        restic.args(arguments).env("RESTIC_PASSWORD", "benchmark");
        measure(restic, &self.server)
    }
}

impl Drop for Rest {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.folder);
    }
}
