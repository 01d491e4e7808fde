//! Running the two programs.

use std::{
    ffi::OsStr,
    fs::{self, File},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use super::wait_for;

/// One of the programs, with its state folder.
#[derive(Clone)]
pub struct Program {
    pub binary: PathBuf,
    pub state: PathBuf,
    /// Words that go before the program, such as `ip netns exec NAME`.
    pub wrapper: Vec<String>,
    pub env: Vec<(String, String)>,
}

impl Program {
    pub fn new(binary: &str, state: PathBuf) -> Self {
        Self { binary: binary.into(), state, wrapper: Vec::new(), env: Vec::new() }
    }

    /// The program that cargo built, or the one of its name in the folder `PORCH_PROGRAMS`.
    pub fn built(binary: &str, state: PathBuf) -> Self {
        let mut program = Self::new(binary, state);
        std::env::var_os("PORCH_PROGRAMS").inspect(|folder| program.take_from(folder.as_ref()));
        program
    }

    /// Becomes the program of its name in `folder`.
    pub fn take_from(&mut self, folder: &Path) {
        self.binary = folder.join(self.binary.file_name().unwrap());
    }

    /// The same with one more variable in its environment.
    pub fn with_env(&self, name: &str, value: &str) -> Self {
        let mut program = self.clone();
        program.env.push((name.into(), value.into()));
        program
    }

    pub fn command<S: AsRef<OsStr>>(&self, args: &[S]) -> Command {
        let mut words = self.wrapper.iter().map(OsStr::new).chain([self.binary.as_os_str()]);
        let mut command = Command::new(words.next().unwrap());
        command.args(words).args(args).stdin(Stdio::null()).env_remove("PORCH_PHRASE");
        // Nobody's own keys come near a test.
        for (name, _) in std::env::vars_os().filter(|it| it.0.to_string_lossy().starts_with("AWS_"))
        {
            command.env_remove(name);
        }
        command.env("PORCH_STATE", &self.state).envs(self.env.iter().cloned());
        command
    }

    /// Runs a command to its end.
    #[track_caller]
    pub fn run<S: AsRef<OsStr>>(&self, args: &[S]) -> Outcome {
        self.spawn(args).finish()
    }

    /// The JSON of a command that must succeed.
    #[track_caller]
    pub fn json(&self, args: &[&str]) -> Value {
        self.run(&[args, &["--json"]].concat()).ok().json()
    }

    /// Runs a command in a terminal in which this is `typed`. It takes `script`.
    pub fn in_a_terminal(&self, words: &str, typed: &str) -> Outcome {
        let mut input = tempfile::NamedTempFile::new().unwrap();
        std::io::Write::write_all(&mut input, typed.as_bytes()).unwrap();
        let mut terminal = Command::new("script");
        terminal.args(["-qec", &format!("{} {words}", self.binary.display()), "/dev/null"]);
        terminal
            .env("PORCH_STATE", &self.state)
            .envs(self.env.iter().cloned())
            .stdin(input.reopen().unwrap());
        Daemon::start(terminal).finish()
    }

    /// Starts a command. It is killed when dropped.
    pub fn spawn<S: AsRef<OsStr>>(&self, args: &[S]) -> Daemon {
        Daemon::start(self.command(args))
    }
}

/// A running process, with its output in files so that it never blocks on a pipe.
pub struct Daemon {
    child: Child,
    command: String,
    output: tempfile::TempDir,
}

impl Daemon {
    pub fn start(mut command: Command) -> Self {
        let output = tempfile::tempdir().unwrap();
        let file = |name: &str| File::create(output.path().join(name)).unwrap();
        let child = command.stdout(file("stdout")).stderr(file("stderr")).spawn().unwrap();
        Self { child, command: format!("{command:?}"), output }
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// What it has written to standard error so far.
    pub fn log(&self) -> String {
        read(&self.output.path().join("stderr"))
    }

    /// Waits for the first line of its standard output, which is JSON.
    #[track_caller]
    pub fn first_value(&mut self) -> Value {
        let printed = wait_for(&self.command.clone(), || {
            let (is_running, printed) =
                (self.is_running(), read(&self.output.path().join("stdout")));
            (!is_running || printed.ends_with('\n')).then_some(printed)
        });
        serde_json::from_str(&printed).unwrap_or_else(|_| panic!("{printed} {}", self.log()))
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// A line of `/proc/PID/status` such as `VmHWM`, in bytes.
    pub fn memory(&self, field: &str) -> u64 {
        let status = read(Path::new(&format!("/proc/{}/status", self.pid())));
        let line = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
        line.trim_matches(|c: char| !c.is_ascii_digit()).parse::<u64>().unwrap() * 1024
    }

    /// Waits for it to end by itself.
    #[track_caller]
    pub fn finish(mut self) -> Outcome {
        let status = wait_for(&self.command.clone(), || self.child.try_wait().unwrap());
        let (stdout, stderr) = (read(&self.output.path().join("stdout")), self.log());
        Outcome { command: self.command.clone(), code: status.code(), stdout, stderr }
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        let log = self.log();
        if std::thread::panicking() {
            let lines: Vec<&str> = log.lines().collect();
            eprintln!(
                "--- {}\n{}",
                self.command,
                lines[lines.len().saturating_sub(20)..].join("\n")
            );
        } else {
            assert!(!log.contains("panicked at"), "{} panicked:\n{log}", self.command);
        }
    }
}

/// How a command ended.
#[derive(Debug)]
pub struct Outcome {
    pub command: String,
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.code, Some(0), "{self:#?}");
        self
    }

    /// Asserts exit code 1, and a message with these words.
    #[track_caller]
    pub fn fails_with(self, words: &str) -> Self {
        assert!(
            self.code == Some(1) && self.stderr.contains(words),
            "wanted {words:?} from {self:#?}"
        );
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error} in {self:#?}"))
    }
}

fn read(path: &Path) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap()).into_owned()
}
