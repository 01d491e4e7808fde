//! Running commands beside a gateway that is installed as a system service.

use std::{
    io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use porch_host::home::folder::StateFolder;
use rustix::process::geteuid;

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
