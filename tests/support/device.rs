//! A device, driven through its command line.

use std::{
    ops::Deref,
    path::{Path, PathBuf},
};

use serde_json::Value;

use super::{Daemon, Home, Program, files, wait_for};

pub struct Device {
    pub name: String,
    pub program: Program,
}

impl Deref for Device {
    type Target = Program;

    fn deref(&self) -> &Program {
        &self.program
    }
}

impl Device {
    /// A device that is not paired yet.
    pub fn new(state: PathBuf, name: &str) -> Self {
        Self { name: name.into(), program: Program::built(env!("CARGO_BIN_EXE_porch"), state) }
    }

    #[track_caller]
    pub fn pair(&self, home: &Home) {
        self.with_env("PORCH_PHRASE", &home.phrase)
            .run(&["pair", &home.code("pair"), "--name", &self.name])
            .ok();
    }

    /// Runs a command that asks for an approval, and gives the letters that it shows.
    #[track_caller]
    pub fn ask(&self, args: &[&str]) -> (String, Daemon) {
        let asking = self.spawn(&[args, &["--ask", "--name", &self.name]].concat());
        let line =
            |log: String| Some(log.split_once("porch approve ")?.1.split_once('\n')?.0.to_owned());
        (wait_for("the letters", || line(asking.log())), asking)
    }

    /// Backs a folder up to the gateway, and gives the snapshot's id.
    #[track_caller]
    pub fn backup(&self, folder: &Path) -> String {
        self.json(&["backup", folder.to_str().unwrap()])["snapshot"].as_str().unwrap().into()
    }

    /// The same, but waits until the snapshot is safe.
    #[track_caller]
    pub fn backup_safely(&self, folder: &Path) -> String {
        self.json(&["backup", "--wait", folder.to_str().unwrap()])["snapshot"]
            .as_str()
            .unwrap()
            .into()
    }

    /// Starts restoring a folder of a snapshot, and gives the path at which it will land.
    pub fn start_restore(
        &self,
        snapshot: &str,
        folder: &Path,
        options: &[&str],
    ) -> (Daemon, PathBuf) {
        let to = tempfile::tempdir_in(self.state.parent().unwrap()).unwrap().keep();
        let args = ["restore", snapshot, folder.to_str().unwrap(), "--to", to.to_str().unwrap()];
        (self.spawn(&[&args, options].concat()), to.join(folder.file_name().unwrap()))
    }

    /// Restores a folder of a snapshot, and asserts that it is the same as the folder is now.
    #[track_caller]
    pub fn assert_restores(&self, snapshot: &str, folder: &Path) {
        let (restore, landed) = self.start_restore(snapshot, folder, &[]);
        restore.finish().ok();
        files::assert_same(folder, &landed);
        std::fs::remove_dir_all(landed).unwrap();
    }

    /// Every snapshot, oldest first.
    #[track_caller]
    pub fn snapshots(&self) -> Vec<Value> {
        self.json(&["snapshots"]).as_array().unwrap().clone()
    }

    /// The state of each snapshot, oldest first.
    #[track_caller]
    pub fn states(&self) -> Vec<String> {
        self.snapshots().iter().map(|snapshot| snapshot["state"].as_str().unwrap().into()).collect()
    }
}
