//! What a command prints. A pipe would end the same way whether that had finished or failed.

use std::{
    ffi::{OsStr, OsString},
    io::{self, Read},
    process::{Child, Command, Stdio},
};

use anyhow::{Context, Result};
use porch_repo::report::shown;

/// Its end is an error unless the command has succeeded.
pub struct Output(Child);

impl Output {
    pub fn of(program: &OsStr, arguments: &[OsString]) -> Result<Self> {
        let started = Command::new(program).args(arguments).stdout(Stdio::piped()).spawn();
        started.map(Self).with_context(|| format!("cannot run {}; check its name", shown(program)))
    }
}

impl Read for Output {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let read = self.0.stdout.as_mut().map_or(Ok(0), |printed| printed.read(into))?;
        if read == 0 && !into.is_empty() && !self.0.wait()?.success() {
            let status = self.0.wait()?;
            return Err(io::Error::other(format!(
                "its command failed ({status}), so no snapshot was made"
            )));
        }
        Ok(read)
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        // Both fail only for one that has ended.
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}
