//! Running the user's commands before and after a backup. If one fails the backup goes on, since the
//! other files still need it.

use std::{
    fs::File,
    io::{Read, Seek, SeekFrom},
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Result, bail};
use parking_lot::Mutex;
use porch_core::{text, units};
use porch_repo::backup::FailedCommand;
use porch_state::{
    clock,
    interrupt::{self, Interrupted},
    settings::Settings,
};

use crate::{
    device::Device,
    record::{Job, Record},
};

const LOOK_EVERY: Duration = Duration::from_millis(20);
/// How much of the end of a command's complaints is searched for its last line.
const TAIL_BYTES: u64 = 400;

const LOCK: &str = "commands";

/// The turn that this process has. It is locked while either command runs.
static TURN: Mutex<Option<Turn>> = Mutex::new(None);

/// One backup's right to run the commands, and its duty to run the second.
struct Turn {
    device: Device,
    settings: Settings,
    _lock: Option<File>,
}

/// Does `backup` between the two commands, once no other backup is between them, and tells it if the
/// first has failed. The second runs however that ends.
pub fn around<T>(
    device: &Device,
    settings: &Settings,
    backup: impl FnOnce(Option<FailedCommand>) -> Result<T>,
) -> Result<T> {
    struct EvenAfterAPanic;
    impl Drop for EvenAfterAPanic {
        fn drop(&mut self) {
            if std::thread::panicking() {
                finish();
            }
        }
    }

    if !settings.has_commands() {
        return backup(None);
    }
    let turn = Turn {
        _lock: wait_for_others(device)?,
        device: device.clone(),
        settings: settings.clone(),
    };
    let _guard = EvenAfterAPanic;
    let failed = {
        let mut current = TURN.lock();
        // `finish` may have been and gone.
        interrupt::check()?;
        current.insert(turn).begin()
    };
    let outcome = interrupt::check().map_err(Into::into).and_then(|()| backup(failed));
    end_turn(if outcome.is_ok() { "done" } else { "failed" });
    outcome
}

/// Returns once no `backup.after` is owed or running: for a process that must leave its backup behind.
pub fn finish() {
    end_turn("failed");
}

fn end_turn(outcome: &str) {
    let mut current = TURN.lock();
    if let Some(turn) = current.take() {
        turn.end(outcome);
    }
}

fn wait_for_others(device: &Device) -> Result<Option<File>, Interrupted> {
    let mut is_told = false;
    loop {
        match device.state.try_lock(LOCK) {
            Ok(None) if is_told => interrupt::sleep(interrupt::GLANCE)?,
            Ok(None) => {
                device
                    .listener
                    .note("Waiting for another backup of this device, and its commands, to end.");
                is_told = true;
            }
            Ok(lock) => return Ok(lock),
            Err(error) => {
                // A disk that is full or failing is no reason to go without a backup.
                device.listener.note(&format!("warning: {error:#}"));
                return Ok(None);
            }
        }
    }
}

impl Turn {
    fn begin(&self) -> Option<FailedCommand> {
        if Record::load(&self.device.state).is_after_owed {
            self.device
                .listener
                .note("The last backup was cut off before its backup.after; running that first.");
            self.end("failed");
        }
        if !self.settings.after.is_empty() {
            // Without it, only a kill goes unnoticed.
            let _ = Record::change(&self.device.state, |record| record.is_after_owed = true);
        }
        self.run(Job::Before, "backup.before", &self.settings.before, None)
    }

    fn end(&self, outcome: &str) {
        self.run(Job::After, "backup.after", &self.settings.after, Some(outcome));
        let _ = Record::change(&self.device.state, |record| record.is_after_owed = false);
    }

    fn run(&self, job: Job, key: &str, line: &str, outcome: Option<&str>) -> Option<FailedCommand> {
        let began = clock::now();
        let ran = (!line.is_empty()).then(|| run(line, outcome, self.settings.command_timeout));
        let failure = match ran {
            Some(Err(error)) if error.is::<Interrupted>() => return None,
            Some(Err(error)) => Some(format!("the command in {key} failed: {error:#}")),
            _ => None,
        };
        if let Some(why) = &failure {
            self.device.listener.note(&format!("warning: {}", text::printable(why)));
        }
        let between = failure.as_ref().map(|_| (began, clock::now()));
        let noted = Record::change(&self.device.state, |record| {
            record.failures.remove(&job);
            record.failures.extend(failure.clone().map(|why| (job, why)));
            if job == Job::Before {
                record.failed_between = between;
            }
        });
        if let Err(error) = noted {
            self.device
                .listener
                .note(&format!("warning: the status may be out of date: {error:#}"));
        }
        let (why, (began, ended)) = failure.zip(between)?;
        Some(FailedCommand {
            folders: self.settings.folders.clone(),
            began,
            ended,
            why: text::printable(&why),
        })
    }
}

fn run(line: &str, outcome: Option<&str>, timeout: Duration) -> Result<()> {
    // A pipe would stay open for as long as anything that the command started.
    // With the temporary folder full or gone the command still runs, only unheard.
    let complaints = tempfile::tempfile().ok();
    let heard = complaints.as_ref().and_then(|file| file.try_clone().ok());
    let mut command = shell(line);
    command
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(heard.map_or(Stdio::null(), Stdio::from));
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
    match (status.code(), complaints.map(last_line).unwrap_or_default()) {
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
