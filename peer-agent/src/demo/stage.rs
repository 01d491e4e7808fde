//! The demo's processes and their folders. Dropping the stage ends and removes them all.

use std::{
    ffi::OsStr,
    fs::{self, File},
    io,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};
use porch_files::platform::Folder;
use porch_repo::{entry::NodeKind, report::shown};
use porch_state::interrupt;
use serde_json::Value;
use tempfile::TempDir;

use crate::output;

const POLL_EVERY: Duration = Duration::from_millis(150);
const EXIT_POLL_EVERY: Duration = Duration::from_millis(5);
/// Nothing on loopback takes this long, short of scattering a terabyte.
const WAIT_MAX: Duration = Duration::from_secs(1800);

#[derive(Clone, Copy)]
pub enum Program {
    Gateway,
    Device,
}

pub struct Stage {
    folder: TempDir,
    /// By [`Program`].
    programs: [PathBuf; 2],
    running: Vec<(String, Child)>,
}

/// The text under `key` in a command's JSON.
pub fn text_of(value: &Value, key: &str) -> Result<String> {
    value[key].as_str().map(str::to_owned).with_context(|| format!("the gateway printed no {key}"))
}

impl Stage {
    pub fn new() -> Result<Self> {
        let device = std::env::current_exe().context("cannot tell where porch is")?;
        let gateway = porch_tasks::rescue::gateway_program("the demo")?;
        let folder = tempfile::Builder::new().prefix("porch-demo-").tempdir();
        let folder = folder.context("cannot make a temporary folder; set TMPDIR")?;
        Ok(Self { folder, programs: [gateway, device], running: Vec::new() })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Runs a command of the gateway `name`.
    pub fn gateway(&self, name: &str, arguments: &[&str]) -> Result<Value> {
        self.run(
            Program::Gateway,
            name,
            &arguments.iter().map(OsStr::new).collect::<Vec<_>>(),
            None,
        )
    }

    /// Runs a command to its end, and returns its JSON.
    pub fn run(
        &self,
        program: Program,
        name: &str,
        arguments: &[&OsStr],
        phrase: Option<&str>,
    ) -> Result<Value> {
        let mut command = self.command(program, name);
        command.envs(phrase.map(|phrase| ("PORCH_PHRASE", phrase))).stderr(Stdio::null());
        finish(command, name, arguments)
    }

    /// The same for a long command of a device, which shows its own progress.
    pub fn run_watched(&self, name: &str, arguments: &[&OsStr]) -> Result<Value> {
        finish(self.command(Program::Device, name), name, arguments)
    }

    /// Starts the daemon or the agent.
    pub fn start(&mut self, program: Program, name: &str) -> Result<()> {
        let log = File::create(self.path(&format!("{name}.log")))?;
        let child =
            spawn(self.command(program, name).arg("run").stdout(Stdio::null()).stderr(log))?;
        self.running.push((name.to_owned(), child));
        Ok(())
    }

    /// Waits until `done`, or until one of the started programs has died.
    pub fn wait(&mut self, what: &str, mut done: impl FnMut(&Self) -> Result<bool>) -> Result<()> {
        let started = Instant::now();
        while !done(self)? {
            interrupt::sleep(POLL_EVERY)?;
            ensure!(started.elapsed() < WAIT_MAX, "gave up waiting for {what}");
            for (name, child) in &mut self.running {
                if child.try_wait()?.is_some() {
                    let log = fs::read_to_string(self.folder.path().join(format!("{name}.log")))?;
                    bail!("{name} stopped: {}", log.lines().last().unwrap_or_default());
                }
            }
        }
        Ok(())
    }

    /// Kills a gateway or device and deletes all it had.
    pub fn destroy(&mut self, name: &str) -> Result<()> {
        self.running
            .extract_if(.., |(running, _)| running == name)
            .for_each(|(_, child)| end(child));
        Ok(fs::remove_dir_all(self.path(name))?)
    }

    fn command(&self, program: Program, name: &str) -> Command {
        let mut command = Command::new(&self.programs[program as usize]);
        command.arg("--state").arg(self.path(name)).env_remove("PORCH_PHRASE").stdin(Stdio::null());
        command
    }
}

impl Drop for Stage {
    fn drop(&mut self) {
        self.running.drain(..).for_each(|(_, child)| end(child));
        let path: &Path = self.folder.path();
        if let Err(error) = Folder::open(path).and_then(|folder| empty(&folder)) {
            output::note(format!("warning: cannot remove {}: {error}", shown(path)));
        }
    }
}

fn spawn(command: &mut Command) -> Result<Child> {
    command.spawn().with_context(|| {
        let program = porch_repo::report::shown(command.get_program());
        format!("cannot start {program}; check that it is installed whole, and try again")
    })
}

fn finish(mut command: Command, name: &str, arguments: &[&OsStr]) -> Result<Value> {
    let mut child = spawn(command.arg("--json").args(arguments).stdout(Stdio::piped()))?;
    let mut pipe = child.stdout.take().context("no pipe")?;
    let printed = thread::spawn(move || io::read_to_string(&mut pipe));
    while !printed.is_finished() {
        if let Err(interrupted) = interrupt::sleep(EXIT_POLL_EVERY) {
            end(child);
            return Err(interrupted.into());
        }
    }
    let status = child.wait()?;
    interrupt::check()?;
    let printed = printed.join().ok().and_then(Result::ok).unwrap_or_default();
    let value: Value = serde_json::from_str(&printed).unwrap_or_default();
    // Files that are left out have been named, and the comparison decides what that means.
    if !matches!(status.code(), Some(0 | 3)) {
        let why = value["error"].as_str().map_or(status.to_string(), str::to_owned);
        bail!("`{}` failed at {name}: {why}", arguments.first().map(shown).unwrap_or_default());
    }
    Ok(value)
}

fn end(mut child: Child) {
    let _ = child.kill();
    let _ = child.wait();
}

/// Removes all that is in `folder`, read-only folders too.
fn empty(folder: &Folder) -> io::Result<()> {
    for name in folder.names()? {
        let stat = folder.stat(&name, false)?;
        if stat.kind == NodeKind::Folder {
            folder.unlock(&name, &stat)?;
            empty(&folder.folder(&name, false)?)?;
            folder.remove_folder(&name)?;
        } else {
            folder.remove(&name)?;
        }
    }
    Ok(())
}
