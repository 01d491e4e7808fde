//! `porchw LOG PROGRAM ARGUMENT…`: keeps a program running with no console window, as a service
//! manager would. It is a program of its own, since Windows decides on the window by the file.
#![windows_subsystem = "windows"]
#![allow(unsafe_code, reason = "the standard library has no job objects")]

#[cfg(not(windows))]
compile_error!("only Windows needs porchw; leave out the feature `windowless`");

use std::{
    ffi::{OsStr, OsString},
    fs::{self, File},
    io::{self, Write},
    os::windows::process::CommandExt,
    path::Path,
    process::{Command, ExitCode, Stdio},
    ptr::null,
    time::Duration,
};

use windows_sys::Win32::System::{
    JobObjects::{
        AssignProcessToJobObject, CreateJobObjectW, JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE,
        JOBOBJECT_EXTENDED_LIMIT_INFORMATION, JobObjectExtendedLimitInformation,
        SetInformationJobObject,
    },
    Threading::{CREATE_NO_WINDOW, GetCurrentProcess},
};

const RESTART_AFTER: Duration = Duration::from_secs(30);
/// At a start, a longer log is set aside in place of the one before.
const LOG_BYTES_MAX: u64 = 4 << 20;
const WRONG_USAGE: u8 = 2;

fn main() -> ExitCode {
    let words: Vec<OsString> = std::env::args_os().skip(1).collect();
    let [log, program, arguments @ ..] = &words[..] else { return WRONG_USAGE.into() };
    take_children_along();
    loop {
        match run(log.as_ref(), program, arguments) {
            Ok(Some(0)) => return ExitCode::SUCCESS,
            Ok(Some(code)) if code == i32::from(WRONG_USAGE) => return WRONG_USAGE.into(),
            _ => std::thread::sleep(RESTART_AFTER),
        }
    }
}

fn run(log: &Path, program: &OsStr, arguments: &[OsString]) -> io::Result<Option<i32>> {
    if log.metadata().is_ok_and(|log| log.len() > LOG_BYTES_MAX) {
        let _ = fs::rename(log, log.with_extension("old.log"));
    }
    // A full disk is no reason not to run.
    let open = || File::options().create(true).append(true).open(log);
    let mut command = Command::new(program);
    command.args(arguments).creation_flags(CREATE_NO_WINDOW).stdin(Stdio::null());
    let status = command.stdout(Stdio::null()).stderr(open().map_or(Stdio::null(), Stdio::from));
    status.status().map(|status| status.code()).inspect_err(|error| {
        let name = program.display();
        let _ = open().and_then(|mut log| writeln!(log, "cannot start {name}: {error}"));
    })
}

/// Has the programs that this one starts end with it, as when its task is ended.
fn take_children_along() {
    let mut limits = JOBOBJECT_EXTENDED_LIMIT_INFORMATION::default();
    limits.BasicLimitInformation.LimitFlags = JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE;
    let (from, len) = ((&raw const limits).cast(), size_of_val(&limits) as u32);
    // SAFETY: the structure is the one of this class. The job stays open until the process ends.
    unsafe {
        let job = CreateJobObjectW(null(), null());
        SetInformationJobObject(job, JobObjectExtendedLimitInformation, from, len);
        AssignProcessToJobObject(job, GetCurrentProcess());
    }
}
