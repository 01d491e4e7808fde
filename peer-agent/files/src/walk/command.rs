//! What a command prints. A pipe would end the same way whether that had finished or failed.

use std::{
    ffi::{OsStr, OsString},
    io::{self, Read},
    process::{Child, Command, Stdio},
};

use anyhow::{Context, Result};
use porch_repo::report::shown;

/// Its end is an error unless the command has printed something, and succeeded.
pub struct Output {
    child: Child,
    is_empty: bool,
}

impl Output {
    pub fn of(program: &OsStr, arguments: &[OsString]) -> Result<Self> {
        let started = Command::new(program).args(arguments).stdout(Stdio::piped()).spawn();
        let child =
            started.with_context(|| format!("cannot run {}; check its name", shown(program)))?;
        Ok(Self { child, is_empty: true })
    }
}

impl Read for Output {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let read = self.child.stdout.as_mut().map_or(Ok(0), |printed| printed.read(into))?;
        self.is_empty &= read == 0;
        if read > 0 || into.is_empty() {
            return Ok(read);
        }
        let why = match self.child.wait()? {
            status if !status.success() => format!("its command failed ({status})"),
            _ if self.is_empty => "its command's output is empty".to_owned(),
            _ => return Ok(0),
        };
        Err(io::Error::other(format!("{why}, so no snapshot was made")))
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        // Both fail only for one that has ended.
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
