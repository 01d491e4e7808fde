//! The programs for Windows under Wine, beside those for Linux. `tests/wine/prepare` sets them up.

mod files;
mod gateway;
mod system;

use std::{
    fs,
    io::Write,
    path::{Path, PathBuf},
};

use serde_json::Value;

use crate::support::{Device, Home, Program, World};

/// A folder of one test on the drive `C:`.
struct Wine {
    prefix: PathBuf,
    folder: tempfile::TempDir,
}

impl Wine {
    /// `None`, after saying that the test is skipped, if nothing has been set up.
    fn new() -> Option<Self> {
        let Some(prefix) = std::env::var_os("PORCH_WINE").map(PathBuf::from) else {
            let why = "PORCH_WINE does not name what tests/wine/prepare prints";
            assert!(std::env::var_os("PORCH_TEST_NO_SKIP").is_none(), "{why}");
            let _ = writeln!(std::io::stderr(), "SKIPPED a test of Windows: {why}");
            return None;
        };
        let folder = tempfile::Builder::new().prefix("Test").tempdir_in(prefix.join("drive_c"));
        Some(Self { prefix, folder: folder.unwrap() })
    }

    /// Where Linux has the test's `name`, which may have backslashes.
    fn real(&self, name: &str) -> PathBuf {
        self.folder.path().join(name.replace('\\', "/"))
    }

    /// Where Windows has it.
    fn path(&self, name: &str) -> String {
        format!(r"C:\{}\{name}", self.folder.path().file_name().unwrap().display())
    }

    fn write(&self, name: &str, text: &str) {
        write(&self.real(name), text);
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.real(name)).unwrap_or_default()
    }

    /// A program on the drive, with the state folder `state`.
    fn program(&self, file: &str, state: &str) -> Program {
        let overrides = "mscoree,mshtml,winemenubuilder.exe=d;powershell.exe,schtasks.exe=n";
        let env = [
            ("WINEPREFIX", self.prefix.to_str().unwrap()),
            ("WINEDEBUG", "-all"),
            ("WINEDLLOVERRIDES", overrides),
            ("DISPLAY", ""),
            ("LC_ALL", "C.UTF-8"),
            ("PORCH_STATE", &self.path(state)),
            ("STAND_IN_LOG", &self.path("asked.log")),
        ];
        Program {
            binary: self.prefix.join("drive_c").join(file),
            state: self.real(state),
            wrapper: vec!["wine".into()],
            env: env.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect(),
        }
    }

    fn device(&self, home: &Home) -> Device {
        let device =
            Device { name: "pc".into(), program: self.program("Porch/porch.exe", "state") };
        device.pair(home);
        device
    }

    /// Restores into the test's `to`, which must end with `code`.
    #[track_caller]
    fn restore(&self, device: &Program, words: &[&str], to: &str, code: i32) -> Value {
        let to = self.path(to);
        let outcome = device.run(&[&["restore", "--json", "--to", &to], words].concat());
        assert_eq!(outcome.code, Some(code), "{outcome:#?}");
        outcome.json()
    }
}

/// A home on Linux with a device on Windows.
fn household() -> Option<(Wine, World, Home, Device)> {
    let (wine, world) = (Wine::new()?, World::new());
    let home = world.home("oak");
    let device = wine.device(&home);
    Some((wine, world, home, device))
}

fn write(path: &Path, text: &str) {
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, text).unwrap();
}

/// The paths of the files that `porch ls` shows.
fn listed(device: &Program, words: &[&str]) -> Vec<String> {
    let entries = device.json(&[&["ls"], words].concat());
    let files = entries.as_array().unwrap().iter().filter(|entry| entry["type"] == "file");
    files.map(|entry| entry["path"].as_str().unwrap().to_owned()).collect()
}
