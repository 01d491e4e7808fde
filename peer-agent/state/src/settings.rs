//! The device's `config.toml`. People may edit it; commands keep their comments.

pub mod address;
pub mod keep;
pub mod options;
pub mod portable;
pub mod times;

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};
use porch_core::{limits, text, typed, units};
use porch_repo::{report::shown, spelling::is_same_path, vault::reader::in_snapshot};
use porch_settings::{
    Table,
    read::{self, interval, switch},
    settings,
};
use toml_edit::{Array, DocumentMut, Value};

use self::{keep::Keep, options::Options};
use crate::folder::State;

type File = porch_settings::file::File<Settings>;
type Setting = porch_settings::Setting<Settings>;

settings! {
    /// The settings, checked.
    #[derive(Debug, Clone, Default, PartialEq, Eq)]
    pub struct Settings {
        pub keep: Keep,
        /// What should be written more clearly in the file.
        pub remarks: Vec<String>,
    }

    "backup.folders" (toml) => folders: Vec<PathBuf> = "[]", paths,
        "What `porch run` backs up, and `porch backup` when it is given no path.";
    "backup.exclude" (toml) => exclude: Vec<String> = "[]", list,
        "Patterns to leave out, written as in .gitignore.";
    "backup.exclude_files" (toml) => exclude_files: Vec<PathBuf> = "[]", paths,
        "Files that hold more such patterns.";
    "backup.every" => every: Duration = "1h", interval,
        "The time between scheduled backups.";
    "backup.warn_after" => warn_after: Duration = "7d", interval,
        "A folder is overdue after this, if that is sooner than its gateway's alerts.stale_after.";
    "backup.rehearse_every" => rehearse_every: Option<Duration> = "30d", read::interval_or_off,
        "How often a few files are restored from friends, as a trial; or off.";
    "backup.cloud_accepted" (toml) => cloud_accepted: Vec<PathBuf> = "[]", paths,
        "Folders in which files that are only in the cloud are no finding.";
    "backup.at" => at: Vec<jiff::civil::Time> = "[]", |typed: &str| times::parse(&[typed.into()]),
        "Local times of day, such as \"02:00\", at which to back up instead.";
    "backup.battery_min" => battery_min: u8 = "20%", percent,
        "Scheduled backups wait while the battery has less than this; 0% for never.";
    "backup.wait_on_metered" => wait_on_metered: bool = "false", switch,
        "Whether they also wait while the connection is metered.";
    "backup.before" (toml) => before: String = "", command,
        "A command to run before each of them.";
    "backup.after" (toml) => after: String = "", command,
        "One to run after each.";
    "backup.command_timeout" => command_timeout: Duration = "1h", interval,
        "How long such a command may take.";

    "keep.last" => keep.0[0] = "0", keep::count,
        "How many of the last snapshots `porch run` keeps. Each of these rules is a number or \"all\".\n\
         While all are 0, it forgets nothing.";
    "keep.hourly" => keep.0[1] = "0", keep::count, "For how many hours it keeps one each.";
    "keep.daily" => keep.0[2] = "0", keep::count, "For how many days it keeps one each.";
    "keep.weekly" => keep.0[3] = "0", keep::count, "For how many weeks it keeps one each.";
    "keep.monthly" => keep.0[4] = "0", keep::count, "For how many months it keeps one each.";
    "keep.yearly" => keep.0[5] = "0", keep::count, "For how many years it keeps one each.";

    "lend.size" => lend_size: u64 = "0", units::parse_size,
        "Disk space offered for friends' blocks.";
    "lend.folder" (toml) => lend_folder: Option<PathBuf> = "", optional_path,
        "Where they are stored; empty for a folder beside this file. Change it with `porch lend --folder`.";

    "network.mdns" => mdns: bool = "true", switch,
        "Look for the gateway by mDNS when it is not at its known addresses.";
    "network.away" => away: bool = "true", switch,
        "Reach the gateway from outside the home, if its owner allows that.";
    "network.away_upload" => away_upload: Option<u64> = "unlimited", rate,
        "The most that is sent from there, such as \"500kB/s\" or \"4Mbit/s\".";
    "network.away_address" => away_addresses: Vec<String> = "", address::parse,
        "One more place to try from there: the Address that `porch-gateway status` shows, or HOST:PORT.";

    "backup.options" (toml) => options: BTreeMap<PathBuf, Options> = "{}", options::read,
        "What `porch backup --save` was given for each folder.";
}

impl Table for Settings {
    const PROGRAM: &str = "porch";
    const ALL: &[Setting] = SETTINGS;
    const HEADING: &str = "# Settings of this device. `porch run` notices changes by itself.";
    const HAS_SECTIONS: bool = true;
    const AFRESH: &str = "set your folders and settings again";
}

impl Settings {
    /// Reads the device's settings.
    pub fn load(state: &State) -> Result<Self> {
        Self::in_file(&File::open(state.folder())?)
    }

    /// Those that a file says, with the defaults for the rest.
    pub fn of(document: &DocumentMut) -> Result<Self> {
        Self::in_file(&File::of(&document.to_string())?)
    }

    fn in_file(file: &File) -> Result<Self> {
        let mut settings = Self::defaults()?;
        settings.remarks = file.apply(&mut settings)?;
        Ok(settings)
    }

    /// Whether there is a command to run before or after a backup.
    pub fn has_commands(&self) -> bool {
        !self.before.is_empty() || !self.after.is_empty()
    }

    /// Whether files under `path` may be only in the cloud.
    pub fn accepts_cloud(&self, path: &Path) -> bool {
        let is_accepted = |around: &Path| {
            self.cloud_accepted.iter().any(|it| is_same_path(&in_snapshot(it), around))
        };
        in_snapshot(path).ancestors().any(is_accepted)
    }

    /// What the setting `key` was taken to mean; `None` where it can mean only what it says.
    pub fn understood(&self, key: &str) -> Option<String> {
        match key {
            "backup.every" => Some(units::exact_duration(self.every)),
            "backup.warn_after" => Some(units::exact_duration(self.warn_after)),
            "backup.rehearse_every" => self.rehearse_every.map(units::exact_duration),
            "backup.command_timeout" => Some(units::exact_duration(self.command_timeout)),
            "backup.at" => Some(self.rhythm()),
            key if key.starts_with(keep::PREFIX) => Some(self.keep.words()),
            "lend.size" => Some(units::size_both_ways(self.lend_size)),
            "network.away_upload" => {
                self.away_upload.map(|it| format!("{} a second", units::size(it)))
            }
            "network.away_address" => {
                Some(text::list(&self.away_addresses)).filter(|_| !self.away_addresses.is_empty())
            }
            _ => None,
        }
    }

    /// When scheduled backups are made, such as "every 60 minutes".
    pub fn rhythm(&self) -> String {
        let times: Vec<String> =
            self.at.iter().map(|at| at.strftime("%H:%M").to_string()).collect();
        match times.is_empty() {
            true => format!("every {}", units::duration(self.every)),
            false => format!("at {}", text::list(&times)),
        }
    }
}

/// Every setting with the value that holds for it.
pub fn show(state: &State) -> Result<Vec<(String, Value)>> {
    let file = File::open(state.folder())?;
    Settings::in_file(&file)?;
    Ok(file.values()?.into_iter().map(|(key, value)| (key.to_owned(), value)).collect())
}

/// Changes one setting, if the new value is good. Lists take any number of words, others one.
pub fn set(state: &State, key: &str, words: &[String]) -> Result<()> {
    set_all(state, &[(key, Some(words.to_vec()))])
}

/// Changes several, or if a value is bad none. One without words returns to its default.
pub fn set_all(state: &State, changes: &[(&str, Option<Vec<String>>)]) -> Result<()> {
    change(state, |file| {
        changes.iter().try_for_each(|(key, words)| match words {
            Some(words) => file.set(Setting::named(key)?, value_of(key, words)?),
            None => file.unset(Setting::named(key)?),
        })
    })
}

fn value_of(key: &str, words: &[String]) -> Result<Value> {
    let (setting, typed) = (Setting::named(key)?, words.join(" "));
    let value: Value = match setting.default_value() {
        Value::Array(_) => words.iter().collect::<Array>().into(),
        Value::InlineTable(_) => {
            bail!("change {key} with `porch backup --save FOLDER` and options")
        }
        _ if words.is_empty() => bail!("{key} takes one value"),
        Value::Boolean(_) => switch(typed.trim()).map_or(typed.as_str().into(), Value::from),
        _ => typed.into(),
    };
    setting.apply(&mut Settings::default(), value.clone())?;
    Ok(value)
}

/// Returns one setting to its default.
pub fn unset(state: &State, key: &str) -> Result<()> {
    change(state, |file| file.unset(Setting::named(key)?))
}

/// The default of a setting, or an error that suggests a key that exists.
pub fn default_of(key: &str) -> Result<Value> {
    Ok(Setting::named(key)?.default_value())
}

fn change(state: &State, edit: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
    let mut file = File::open(state.folder())?;
    edit(&mut file)?;
    file.save()
}

/// A path as a word for [`set`].
pub fn path_word(path: &Path) -> Result<String> {
    let word = path.to_str().map(str::to_owned);
    word.with_context(|| format!("{} is not UTF-8; name the folder above it", shown(path)))
}

fn word(value: &Value) -> Result<String> {
    ensure!(value.is_str() || value.is_integer(), "write one value in quotes");
    read::text(value)
}

fn command(value: &Value) -> Result<String> {
    Ok(word(value)?.trim().to_owned())
}

fn percent(typed: &str) -> Result<u8> {
    let number = typed.trim().trim_end_matches('%').trim_end().parse().ok();
    number.filter(|percent| *percent <= 100).context("write a share from 0% to 100%")
}

fn rate(typed: &str) -> Result<Option<u64>> {
    let (rate, least) = (units::parse_rate(typed)?, limits::RATE_BYTES_PER_SECOND_MIN);
    ensure!(rate.is_none_or(|rate| rate >= least), "the lowest rate is {}kB/s", least / 1000);
    Ok(rate)
}

fn list(value: &Value) -> Result<Vec<String>> {
    value.as_array().context("write a list such as [\"a\", \"b\"]")?.iter().map(word).collect()
}

fn paths(value: &Value) -> Result<Vec<PathBuf>> {
    list(value)?.iter().map(|path| full_path(path)).collect()
}

fn optional_path(value: &Value) -> Result<Option<PathBuf>> {
    Some(word(value)?).filter(|path| !path.is_empty()).as_deref().map(full_path).transpose()
}

/// A path that means the same wherever `porch` is started.
fn full_path(typed: &str) -> Result<PathBuf> {
    let path = typed::with_home(typed.as_ref());
    ensure!(path.is_absolute(), "\"{}\" is not a full path; start it with / or ~/", shown(typed));
    Ok(path.components().collect())
}

#[cfg(test)]
mod tests {
    use porch_settings::file::NAME as FILE;

    use super::*;

    fn state_with(bytes: &[u8]) -> (tempfile::TempDir, State) {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join(FILE), bytes).unwrap();
        let state = State::locate(Some(folder.path().into())).unwrap();
        (folder, state)
    }

    #[test]
    fn a_file_from_a_windows_editor_reads_like_a_clean_one() {
        let clean = "[backup]\nexclude = [\"*.iso\", \"Entwürfe\"]\nevery = \"2h\"\n";
        let expected = Settings::load(&state_with(clean.as_bytes()).1).unwrap();
        assert_eq!(expected.every, Duration::from_secs(7200));
        let windows = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
        let wide: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [windows.as_bytes(), &wide] {
            assert_eq!(Settings::load(&state_with(bytes).1).unwrap(), expected);
        }
    }

    #[test]
    fn setting_keeps_comments_and_a_bad_value_changes_nothing() {
        let (_folder, state) = state_with(b"[backup]\n# mine\nevery = \"2h\" # often\n");
        set(&state, "backup.every", &["3h".into()]).unwrap();
        let error =
            |key, word: &str| format!("{:#}", set(&state, key, &[word.into()]).unwrap_err());
        assert!(error("backup.evry", "1h").contains("did you mean backup.every?"));
        assert!(error("backup.every", "soon").contains("not a duration"));
        assert!(error("backup.folders", "Pictures").contains("not a full path"));
        let text = std::fs::read_to_string(state.path(FILE)).unwrap();
        assert_eq!(text, "[backup]\n# mine\nevery = \"3h\" # often\n");
    }

    #[test]
    fn a_new_file_says_the_defaults_and_each_keep_rule_has_its_place() {
        let (_folder, state) = state_with(File::template().text.as_bytes());
        assert_eq!(Settings::load(&state).unwrap(), Settings::defaults().unwrap());
        Keep([1, 2, 3, 4, 5, 6]).save(&state).unwrap();
        unset(&state, "keep.daily").unwrap();
        assert_eq!(Settings::load(&state).unwrap().keep, Keep([1, 2, 0, 4, 5, 6]));
    }

    #[test]
    fn a_newer_file_is_refused_by_name() {
        let (_folder, state) = state_with(b"version = 2\n");
        let error = set(&state, "lend.size", &["1GB".into()]).unwrap_err();
        assert!(error.to_string().contains("newer Porch"));
    }

    #[test]
    fn odd_spaces_are_read_and_a_saved_value_with_two_meanings_keeps_its_own() {
        let (_folder, state) = state_with("[backup]\n\u{a0}every\u{a0}=\u{a0}\"30M\"\n".as_bytes());
        let settings = Settings::load(&state).unwrap();
        assert_eq!((settings.every.as_secs(), settings.remarks.len()), (1800, 1));
    }
}
