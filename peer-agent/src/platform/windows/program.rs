//! This process: its priority, its signals and the desktop.

use std::{
    io,
    os::windows::process::CommandExt,
    path::PathBuf,
    process::{Command, Stdio},
};

use tokio::signal::windows::{CtrlBreak, CtrlC, CtrlClose, ctrl_break, ctrl_c, ctrl_close};
use windows_sys::Win32::System::Threading::{
    BELOW_NORMAL_PRIORITY_CLASS, CREATE_NO_WINDOW, GetCurrentProcess, SetPriorityClass,
};

/// Windows has no such numbers.
pub fn own_ids() -> (u32, u32) {
    (0, 0)
}

/// Nothing needs preparing.
pub fn prepare_process() {}

/// Lets other programs go first, from now on.
pub fn lower_priority() {
    // SAFETY: it takes only numbers.
    unsafe { SetPriorityClass(GetCurrentProcess(), BELOW_NORMAL_PRIORITY_CLASS) };
}

/// Shows `message` on the desktop.
pub fn notify(message: &str) {
    let mut script = powershell(include_str!("notify.ps1"));
    // The log has the message too.
    let _ = script.env("PORCH_MESSAGE", message).stdout(Stdio::null()).status();
}

/// One of Windows' own programs, whatever is on the PATH, and with no window.
pub fn system_program(name: &str) -> Command {
    let windows = std::env::var_os("SystemRoot").unwrap_or(r"C:\Windows".into());
    let mut command = Command::new(PathBuf::from(windows).join("System32").join(name));
    command.creation_flags(CREATE_NO_WINDOW).stdin(Stdio::null());
    command
}

/// Runs a script that has no double quotes, and takes all its values from the environment.
pub fn powershell(script: &str) -> Command {
    let mut command = system_program(r"WindowsPowerShell\v1.0\powershell.exe");
    command.args(["-NoProfile", "-NonInteractive", "-InputFormat", "None", "-Command", script]);
    // PowerShell 7 hands on a path to modules that this one cannot load.
    command.env_remove("PSModulePath").stderr(Stdio::null());
    command
}

/// Ctrl-C, Ctrl-Break and the closing of the window.
pub struct StopSignals(CtrlC, CtrlBreak, CtrlClose);

impl StopSignals {
    /// Starts catching them.
    pub fn new() -> io::Result<Self> {
        Ok(Self(ctrl_c()?, ctrl_break()?, ctrl_close()?))
    }

    /// Waits for the next.
    pub async fn next(&mut self) {
        tokio::select! { _ = self.0.recv() => {}, _ = self.1.recv() => {}, _ = self.2.recv() => {} }
    }
}
