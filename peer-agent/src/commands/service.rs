//! `porch service`: has the system start `porch run` at login.

use std::{
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use anyhow::{Context as _, Result, bail, ensure};
use porch_store::durable;
use serde_json::json;

use crate::{
    context::Context,
    output::{self, shown},
    platform,
};

const UNIT: &str = "porch.service";
const LABEL: &str = "porch.agent";

#[derive(clap::Subcommand)]
pub enum Service {
    /// Install and start a systemd user unit, or on macOS a launchd agent
    Install {
        /// Only write the file
        #[arg(long)]
        no_start: bool,
    },
    /// Stop the agent and remove that file; keys, settings and lent blocks stay
    Uninstall,
}

#[derive(Clone, Copy)]
enum Manager {
    Systemd,
    Launchd,
}

impl Service {
    pub fn run(self, context: &Context) -> Result<()> {
        let manager = Manager::here()?;
        let file = manager.file()?;
        let mut started = false;
        match self {
            Self::Install { no_start } => {
                context.state.pairing()?;
                let program = std::env::current_exe().context("cannot tell where porch is")?;
                let text =
                    manager.definition(&as_text(&program)?, &as_text(context.state.folder())?);
                durable::replace(&file, text.as_bytes())
                    .with_context(|| format!("cannot write {}", shown(&file)))?;
                context.output.line(format!("Wrote {}", shown(&file)));
                if !no_start {
                    manager
                        .start(&file)
                        .with_context(|| format!("{} is written, but not started", shown(&file)))?;
                    context.output.line("The agent is running, and starts whenever you log in.");
                    started = true;
                }
            }
            Self::Uninstall => {
                ensure!(
                    file.exists(),
                    "the service is not installed; there is no {}",
                    shown(&file)
                );
                if let Err(error) = manager.stop() {
                    output::note(format!("warning: the agent may still be running: {error:#}"));
                }
                durable::remove(&file)
                    .with_context(|| format!("cannot remove {}", shown(&file)))?;
                context.output.line(format!("Removed {}", shown(&file)));
            }
        }
        context.output.value(&json!({"file": shown(&file), "started": started}));
        Ok(())
    }
}

impl Manager {
    fn here() -> Result<Self> {
        match std::env::consts::OS {
            "linux" => Ok(Self::Systemd),
            "macos" => Ok(Self::Launchd),
            _ => bail!("there is no installer for this system; have it start `porch run` at login"),
        }
    }

    fn file(self) -> Result<PathBuf> {
        let folders = directories::BaseDirs::new().context("this user has no home folder")?;
        Ok(match self {
            Self::Systemd => folders.config_dir().join("systemd/user").join(UNIT),
            Self::Launchd => folders.home_dir().join(format!("Library/LaunchAgents/{LABEL}.plist")),
        })
    }

    fn definition(self, program: &str, state: &str) -> String {
        match self {
            Self::Systemd => {
                let quoted =
                    |word: &str| word.replace('\\', r"\\").replace('"', "\\\"").replace('%', "%%");
                // systemd expands variables in arguments, but not in the program's own path.
                let (program, state) = (quoted(program), quoted(state).replace('$', "$$"));
                format!(include_str!("service/porch.service"), program = program, state = state)
            }
            Self::Launchd => {
                let escaped = |word: &str| {
                    word.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
                };
                let (program, state) = (escaped(program), escaped(state));
                format!(
                    include_str!("service/porch.plist"),
                    label = LABEL,
                    program = program,
                    state = state
                )
            }
        }
    }

    fn start(self, file: &Path) -> Result<()> {
        match self {
            Self::Systemd => {
                call("systemctl", &["--user", "daemon-reload"])?;
                call("systemctl", &["--user", "enable", UNIT])?;
                call("systemctl", &["--user", "restart", UNIT])
            }
            Self::Launchd => {
                // It may be loaded from an earlier installation.
                let _ = self.stop();
                call("launchctl", &["bootstrap", &login_session(), &as_text(file)?])
            }
        }
    }

    fn stop(self) -> Result<()> {
        match self {
            Self::Systemd => call("systemctl", &["--user", "disable", "--now", UNIT]),
            Self::Launchd => {
                call("launchctl", &["bootout", &format!("{}/{LABEL}", login_session())])
            }
        }
    }
}

fn login_session() -> String {
    format!("gui/{}", platform::own_ids().0)
}

fn as_text(path: &Path) -> Result<String> {
    let text = path.to_str().filter(|text| !text.contains(char::is_control));
    text.map(str::to_owned)
        .with_context(|| format!("a service file cannot name {}; move it", shown(path)))
}

fn call(program: &str, arguments: &[&str]) -> Result<()> {
    let line = format!("`{program} {}`", arguments.join(" "));
    let ran = Command::new(program).args(arguments).stdin(Stdio::null()).output();
    let ran = ran.with_context(|| format!("cannot run {line}"))?;
    ensure!(ran.status.success(), "{line} failed: {}", String::from_utf8_lossy(&ran.stderr).trim());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn odd_paths_stay_text() {
        let (program, state) = ("/my bin/porch", r#"/a "b" 100% $HOME\<&>"#);
        let unit = Manager::Systemd.definition(program, state);
        assert!(
            unit.contains(r#"ExecStart="/my bin/porch" --state "/a \"b\" 100%% $$HOME\\<&>" run"#)
        );
        let plist = Manager::Launchd.definition(program, state);
        assert!(plist.contains(r#"<string>/a "b" 100% $HOME\&lt;&amp;&gt;</string>"#));
    }
}
