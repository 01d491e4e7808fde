//! A user's account on a computer.

use std::{fs, os::unix::fs::PermissionsExt, path::PathBuf};

use crate::support::{Daemon, Device, World, browser::Browser, wait_for};

/// A service starts slowly, so that the page which asked for it refreshes meanwhile.
const STAND_IN: &str = r#"#!/bin/sh
echo "$*" >>"$0.log"
case "$*" in *restart*) /bin/sleep 3 ;; esac
"#;

/// A user's account, whose browser launcher and service manager only write down what they are asked.
pub struct Account {
    pub home: PathBuf,
    pub device: Device,
}

impl Account {
    pub fn new(world: &World, name: &str) -> Self {
        let home = world.path(name);
        fs::create_dir_all(home.join("bin")).unwrap();
        for program in ["xdg-open", "systemctl"].map(|it| home.join("bin").join(it)) {
            fs::write(&program, STAND_IN).unwrap();
            fs::set_permissions(program, fs::Permissions::from_mode(0o755)).unwrap();
        }
        let mut device = Device::new(home.join("state"), name);
        for (name, folder) in [
            ("HOME", ""),
            ("XDG_CONFIG_HOME", ".config"),
            ("XDG_DATA_HOME", ".data"),
            ("PATH", "bin"),
        ] {
            device.program = device.with_env(name, home.join(folder).to_str().unwrap());
        }
        Self { home, device }
    }

    /// Writes a file under the home folder.
    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.home.join(name).parent().unwrap()).unwrap();
        fs::write(self.home.join(name), bytes).unwrap();
    }

    #[track_caller]
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.home.join(name)).unwrap()
    }

    #[track_caller]
    fn asked(&self, program: &str, words: &str) -> String {
        let log = self.home.join(format!("bin/{program}.log"));
        wait_for(words, || {
            fs::read_to_string(&log).ok().filter(|it| it.contains(words) && it.ends_with('\n'))
        })
    }

    /// Does what the menu entry does.
    pub fn open(&self, browser: &Browser) -> Daemon {
        let _ = fs::remove_file(self.home.join("bin/xdg-open.log"));
        let page = self.device.spawn(&["open"]);
        browser.open(self.asked("xdg-open", "ticket").trim());
        page
    }

    /// Does what systemd would, once it is asked to.
    pub fn run_service(&self) -> Daemon {
        self.asked("systemctl", "restart");
        let unit =
            fs::read_to_string(self.home.join(".config/systemd/user/porch.service")).unwrap();
        assert!(unit.contains(self.device.state.to_str().unwrap()));
        self.device.spawn(&["run"])
    }
}
