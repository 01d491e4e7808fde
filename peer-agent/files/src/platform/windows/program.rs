//! This process: its priority, the power and the desktop.

use std::{
    os::windows::process::CommandExt,
    path::PathBuf,
    process::{Command, Stdio},
};

use windows_sys::Win32::System::{
    Power::{
        ES_CONTINUOUS, ES_SYSTEM_REQUIRED, EXECUTION_STATE, GetSystemPowerStatus,
        SYSTEM_POWER_STATUS, SetThreadExecutionState,
    },
    Threading::{
        BELOW_NORMAL_PRIORITY_CLASS, CREATE_NO_WINDOW, GetCurrentProcess, SetPriorityClass,
    },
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

/// Whether [`notify`] has anywhere to show a message.
pub fn has_desktop() -> bool {
    true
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

/// While it lasts, the computer does not go to sleep by idleness. It must end on the thread that began it.
pub struct Awake(EXECUTION_STATE);

impl Awake {
    /// Windows shows no reason.
    pub fn begin(_why: &str) -> Self {
        // SAFETY: it takes only a number.
        Self(unsafe { SetThreadExecutionState(ES_CONTINUOUS | ES_SYSTEM_REQUIRED) })
    }
}

impl Drop for Awake {
    fn drop(&mut self) {
        // SAFETY: it takes only a number.
        unsafe { SetThreadExecutionState(ES_CONTINUOUS | self.0) };
    }
}

/// Windows' `ACLineStatus` and `BatteryLifePercent`.
pub fn power_status() -> Option<(u8, u8)> {
    let mut status = SYSTEM_POWER_STATUS::default();
    // SAFETY: the structure outlives the call.
    let is_told = unsafe { GetSystemPowerStatus(&mut status) } != 0;
    is_told.then_some((status.ACLineStatus, status.BatteryLifePercent))
}
