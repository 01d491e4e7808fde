//! Running the user's commands before and after a backup. One that fails is a warning, since the other
//! files still need their backup.

use std::{
    fs::File,
    io::{Read, Seek, SeekFrom},
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Result, bail};
use porch_core::{text, units};

use crate::{
    device::State,
    interrupt::{self, Interrupted},
    output,
    settings::Settings,
    troubles::{self, Job},
};

const LOOK_EVERY: Duration = Duration::from_millis(20);
/// How much of the end of a command's complaints is searched for its last line.
const TAIL_BYTES: u64 = 400;

/// Does `backup` between the two commands. The second runs however that ends.
pub fn around<T>(
    state: &State,
    settings: &Settings,
    backup: impl FnOnce() -> Result<T>,
) -> Result<T> {
    let hook = |job: Job, key: &str, line: &str, outcome: Option<&str>| {
        let ran = (!line.is_empty()).then(|| run(line, outcome, settings.command_timeout));
        let failure = match ran {
            Some(Err(error)) if error.is::<Interrupted>() => return,
            Some(Err(error)) => Some(format!("the command in {key} failed: {error:#}")),
            _ => None,
        };
        failure.iter().for_each(|why| output::note(format!("warning: {}", text::printable(why))));
        if let Err(error) = troubles::note(state, job, failure) {
            output::note(format!("warning: the status may be out of date: {error:#}"));
        }
    };
    hook(Job::Before, "backup.before", &settings.before, None);
    let outcome = backup();
    let word = if outcome.is_ok() { "done" } else { "failed" };
    hook(Job::After, "backup.after", &settings.after, Some(word));
    outcome
}

fn run(line: &str, outcome: Option<&str>, timeout: Duration) -> Result<()> {
    // A pipe would stay open for as long as anything that the command started.
    let complaints = tempfile::tempfile()?;
    let mut command = shell(line);
    command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(complaints.try_clone()?);
    let mut child = command.envs(outcome.map(|word| ("PORCH_OUTCOME", word))).spawn()?;
    // What follows a backup may have to start a database again, even while the agent stops.
    let (started, may_be_interrupted) = (Instant::now(), outcome.is_none());
    let status = loop {
        if let Some(status) = child.try_wait()? {
            break status;
        }
        if may_be_interrupted {
            interrupt::check().inspect_err(|_| stop(&mut child))?;
        }
        if started.elapsed() > timeout {
            stop(&mut child);
            bail!(
                "it was stopped after {}; backup.command_timeout allows more",
                units::duration(timeout)
            );
        }
        std::thread::sleep(LOOK_EVERY);
    };
    match (status.code(), last_line(complaints)) {
        (Some(0), _) => Ok(()),
        (Some(code), said) => bail!("it ended with code {code}{said}"),
        (None, said) => bail!("it was killed{said}"),
    }
}

fn last_line(mut file: File) -> String {
    let mut tail = Vec::new();
    let _ = file.seek(SeekFrom::End(0)).and_then(|len| {
        file.seek(SeekFrom::Start(len.saturating_sub(TAIL_BYTES)))?;
        file.take(TAIL_BYTES).read_to_end(&mut tail)
    });
    let tail = String::from_utf8_lossy(&tail);
    tail.trim().lines().last().map(|line| format!(", saying: {line}")).unwrap_or_default()
}

/// The system's shell, about to run `line` in a group of its own.
#[cfg(unix)]
pub fn shell(line: &str) -> Command {
    let mut command = Command::new("/bin/sh");
    std::os::unix::process::CommandExt::process_group(command.arg("-c").arg(line), 0);
    command
}

/// The system's shell, about to run `line` with no window.
#[cfg(windows)]
pub fn shell(line: &str) -> Command {
    use std::os::windows::process::CommandExt;
    const CREATE_NO_WINDOW: u32 = 0x0800_0000;
    let mut command = Command::new("cmd");
    // cmd has rules of its own for quotes, and with /S removes only the outer pair.
    command.raw_arg(format!("/D /S /C \"{line}\"")).creation_flags(CREATE_NO_WINDOW);
    command
}

/// Ends a command, and what it has started.
fn stop(child: &mut Child) {
    let id = child.id();
    let line = if cfg!(windows) {
        format!("taskkill /T /F /PID {id}")
    } else {
        format!("kill -s KILL -- -{id}")
    };
    let _ = shell(&line).stdout(Stdio::null()).stderr(Stdio::null()).status();
    let _ = (child.kill(), child.wait());
}
