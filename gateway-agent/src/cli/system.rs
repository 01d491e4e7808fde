//! The process on Unix: beside a gateway that is installed as a system service, and as the daemon.

use std::{
    io,
    os::unix::{fs::MetadataExt, process::CommandExt},
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, bail};
use porch_host::{
    catalogue,
    home::folder::{Lock, StateFolder},
    report::Report,
};
use rustix::process::{Resource, Rlimit, geteuid, getrlimit, setrlimit};

/// The service's state folder: from a package, or from the OpenWrt script.
const SERVICE_FOLDERS: [&str; 2] = ["/var/lib/porch-gateway", "/etc/porch-gateway"];

/// The chosen state folder; else this user's own, if it exists; else the service's, if that does.
pub fn locate(chosen: Option<PathBuf>) -> Result<StateFolder> {
    let service = SERVICE_FOLDERS.iter().map(Path::new).find(|folder| folder.is_dir());
    let Some(service) = service.filter(|_| chosen.is_none()) else {
        return StateFolder::locate(chosen);
    };
    if let Ok(own) = StateFolder::locate(None)
        && own.path().exists()
    {
        return Ok(own);
    }
    if service.read_dir().is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied) {
        bail!(
            "the gateway on this machine is a system service; run this command with sudo, or pass --state for a gateway of your own"
        );
    }
    StateFolder::locate(Some(service.to_owned()))
}

/// Makes root into the owner of the state folder, so that it leaves no file there that the service
/// cannot use, and follows no link that the service planted.
#[allow(unsafe_code, reason = "the standard library can change the user only of a child process")]
pub fn become_owner(folder: &StateFolder) -> Result<()> {
    let Ok(owner) = folder.path().metadata() else { return Ok(()) };
    if !geteuid().is_root() || owner.uid() == 0 {
        return Ok(());
    }
    // SAFETY: no call reads memory of ours, as the list of groups is empty.
    let changed = unsafe {
        libc::setgroups(0, std::ptr::null()) == 0
            && libc::setgid(owner.gid()) == 0
            && libc::setuid(owner.uid()) == 0
    };
    let outcome = if changed { Ok(()) } else { Err(io::Error::last_os_error()) };
    outcome.with_context(|| format!("cannot act as the owner of {folder}; run this as that user"))
}

/// Readies the process to be the daemon.
pub fn prepare(_folder: &StateFolder) -> Result<()> {
    /// macOS refuses more than this, whatever its hard limit says.
    const MACOS_FILES_MAX: u64 = 10_240;
    // Wide codes keep many files open. If this is refused, narrow ones still work.
    let maximum = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).or_else(|_| {
        setrlimit(Resource::Nofile, Rlimit { current: Some(MACOS_FILES_MAX), maximum })
    });
    Ok(())
}

/// Sets a damaged catalogue aside, and becomes a new run of the same command.
pub fn start_afresh(folder: &StateFolder, lock: Option<Lock>) -> Result<Report> {
    tracing::error!("the catalogue is damaged; setting it aside, and starting again to rebuild it");
    catalogue::set_aside(&folder.catalogue())?;
    drop(lock);
    Err(Command::new(std::env::current_exe()?).args(std::env::args_os().skip(1)).exec())
        .context("cannot start again")
}
