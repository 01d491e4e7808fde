//! Unmodified restic, and other programs that only some tests need.

use std::{
    io::Write,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use serde_json::Value;

use super::{Daemon, Outcome, World, files, minio};

/// The newest restic that `tests/install-tools` finds. `restic` is the system's own.
pub const NEWEST: &str = "restic-newest";

/// Whether a program is on the PATH. Without it a test is skipped, but never in CI.
pub fn installed(program: &str) -> bool {
    if find_program(program).is_some() {
        return true;
    }
    let must_run = std::env::var("CI").is_ok_and(|ci| ci == "true")
        || std::env::var_os("PORCH_TEST_NO_SKIP").is_some();
    assert!(!must_run, "this test needs the program `{program}`, which is not on the PATH");
    // Written directly, since the test runner hides what a passing test prints.
    let _ = writeln!(std::io::stderr(), "SKIPPED a test: `{program}` is not on the PATH");
    false
}

/// The full path of a program on the PATH.
pub fn find_program(program: &str) -> Option<PathBuf> {
    let folders = std::env::var_os("PATH")?;
    std::env::split_paths(&folders).map(|folder| folder.join(program)).find(|path| path.is_file())
}

/// restic with one repository, and no cache.
#[derive(Clone)]
pub struct Restic {
    pub program: &'static str,
    pub repository: String,
    pub password: String,
    pub cacert: Option<String>,
}

impl Restic {
    pub fn in_folder(folder: &Path, password: &str) -> Self {
        Self {
            program: "restic",
            repository: folder.to_str().unwrap().into(),
            password: password.into(),
            cacert: None,
        }
    }

    /// With the JSON of `rest add`.
    pub fn at_gateway(login: &Value, password: &str) -> Self {
        let cacert = login["cacert"].as_str().map(str::to_owned);
        Self {
            program: "restic",
            repository: login["url"].as_str().unwrap().into(),
            password: password.into(),
            cacert,
        }
    }

    /// The same repository, with the newest restic.
    pub fn newest(&self) -> Self {
        Self { program: NEWEST, ..self.clone() }
    }

    pub fn spawn(&self, args: &[&str]) -> Daemon {
        let mut command = Command::new(self.program);
        command.arg("--no-cache").args(self.cacert.iter().flat_map(|path| ["--cacert", path]));
        command.env("RESTIC_REPOSITORY", &self.repository).env("RESTIC_PASSWORD", &self.password);
        command.envs([("AWS_ACCESS_KEY_ID", minio::ID), ("AWS_SECRET_ACCESS_KEY", minio::SECRET)]);
        command.args(args).stdin(Stdio::null());
        Daemon::start(command)
    }

    /// Runs a command that must succeed.
    #[track_caller]
    pub fn run(&self, args: &[&str]) -> Outcome {
        self.spawn(args).finish().ok()
    }

    /// The ids of the snapshots, oldest first.
    #[track_caller]
    pub fn snapshots(&self) -> Vec<String> {
        let list = self.run(&["snapshots", "--json"]).json();
        list.as_array().unwrap().iter().map(|one| one["id"].as_str().unwrap().into()).collect()
    }

    /// Restores a snapshot, and asserts that a folder in it is the same as the folder is now.
    #[track_caller]
    pub fn assert_restores(&self, world: &World, snapshot: &str, folder: &Path) {
        let target = world.path("restored");
        self.run(&["restore", snapshot, "--target", target.to_str().unwrap()]);
        files::assert_same(folder, &target.join(folder.strip_prefix("/").unwrap()));
    }
}
