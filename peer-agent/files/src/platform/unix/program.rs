//! This process: its limits, its priority and the desktop.

use std::process::{Child, Command, Stdio};

use rustix::process::{self, Resource};

/// The user and group of this process.
pub fn own_ids() -> (u32, u32) {
    (process::geteuid().as_raw(), process::getegid().as_raw())
}

/// Lifts the limit on open files, as a walk holds one for each level.
pub fn prepare_process() {
    let mut limit = process::getrlimit(Resource::Nofile);
    // macOS refuses more than this, whatever its hard limit says.
    let wanted = limit.maximum.unwrap_or(u64::MAX).min(10_240);
    limit.current = limit.current.map(|current| current.max(wanted));
    let _ = process::setrlimit(Resource::Nofile, limit);
}

/// Lets other programs go first, from now on. On Linux it holds for this thread and those it
/// starts, and for their use of the disk too.
pub fn lower_priority() {
    let _ = process::setpriority_process(None, 19);
}

/// Whether [`notify`] has anywhere to show a message.
pub fn has_desktop() -> bool {
    cfg!(target_os = "macos") || std::env::var_os("DBUS_SESSION_BUS_ADDRESS").is_some()
}

/// Shows `message` on the desktop, if there is one.
pub fn notify(message: &str) {
    let mut command;
    if cfg!(target_os = "macos") {
        command = Command::new("/usr/bin/osascript");
        let script = "display notification (item 1 of argv) with title \"Porch\"";
        command.args(["-e", "on run argv", "-e", script, "-e", "end run", "--"]);
    } else if has_desktop() {
        command = Command::new("notify-send");
        command.args(["--", "Porch"]);
    } else {
        return;
    }
    // The log has the message too.
    let _ = command.arg(message).stdout(Stdio::null()).stderr(Stdio::null()).status();
}

/// While it lasts, the computer does not go to sleep by idleness.
pub struct Awake(Vec<Child>);

impl Awake {
    /// The system's own programs hold it off for as long as `cat` waits on a pipe, which also ends if
    /// this process is killed. GNOME goes by its own.
    pub fn begin(why: &str) -> Self {
        let commands: &[&[&str]] = match cfg!(target_os = "macos") {
            true => &[&["/usr/bin/caffeinate", "-i"]],
            false => &[
                &["systemd-inhibit", "--what=idle", "--who=Porch", "--why", why],
                &[
                    "gnome-session-inhibit",
                    "--inhibit",
                    "suspend",
                    "--app-id",
                    "porch",
                    "--reason",
                    why,
                ],
            ],
        };
        let start = |words: &&[&str]| {
            let mut command = Command::new(words[0]);
            command.args(&words[1..]).arg("cat").stdin(Stdio::piped());
            command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().ok()
        };
        Self(commands.iter().filter(|_| has_desktop()).filter_map(start).collect())
    }
}

impl Drop for Awake {
    fn drop(&mut self) {
        for child in &mut self.0 {
            // It may be stuck in asking the system.
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}

/// The kernel's files and `pmset` tell of the power here; see `agent::power`.
pub fn power_status() -> Option<(u8, u8)> {
    None
}
