//! The gateway's `config.toml`.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use porch_settings::{file, read, value_of};

use super::{
    folder::StateFolder,
    settings::{Setting, Settings, mail},
};

type File = file::File<Settings>;

/// The settings in the state folder.
pub fn load(folder: &StateFolder) -> Result<Settings> {
    let (settings, remarks) = remarked(&open(folder)?)?;
    remarks.iter().for_each(|remark| tracing::warn!("{remark}"));
    Ok(settings)
}

/// What should be written more clearly in the file.
pub fn remarks(folder: &StateFolder) -> Result<Vec<String>> {
    Ok(remarked(&open(folder)?)?.1)
}

/// Every key with its value as written, or its default. A password is hidden.
pub fn show(folder: &StateFolder) -> Result<Vec<(&'static str, String)>> {
    load(folder)?;
    let shown = |(key, value)| {
        let text = read::text(&value)?;
        let is_secret = key == mail::PASSWORD_KEY && !text.is_empty();
        Ok((key, if is_secret { mail::HIDDEN.to_owned() } else { text }))
    };
    open(folder)?.values()?.into_iter().map(shown).collect()
}

/// Changes one setting. Nothing is written unless the whole file is then valid.
pub fn set(folder: &StateFolder, key: &str, value: &str) -> Result<&'static Setting> {
    set_all(folder, &[(key, value)])?;
    Setting::named(key)
}

/// Changes several settings, or if one of them is bad or they do not suit each other, none.
pub fn set_all(folder: &StateFolder, changes: &[(&str, &str)]) -> Result<()> {
    let mut checked = Vec::new();
    for &(key, value) in changes {
        let (setting, mut alone) = (Setting::named(key)?, Settings::defaults()?);
        setting.apply(&mut alone, value)?;
        // The service's user has another home than the one who typed a `~`.
        let value = alone.storage_path.as_deref().and_then(|path| path.to_str()).unwrap_or(value);
        checked.push((setting, value_of(value.trim())));
    }
    // Whoever was let read the settings was not meant to read a password.
    let has_password = checked.iter().any(|(setting, _)| setting.key == mail::PASSWORD_KEY);
    let mut file = open(folder)?;
    checked.into_iter().try_for_each(|(setting, value)| file.set(setting, value))?;
    unchecked(&file)?.0.check()?;
    if has_password { file.save_privately() } else { file.save() }
}

/// Returns one setting to its default.
pub fn unset(folder: &StateFolder, key: &str) -> Result<&'static Setting> {
    let (setting, mut file) = (Setting::named(key)?, open(folder)?);
    file.unset(setting)?;
    remarked(&file)?;
    file.save()?;
    Ok(setting)
}

/// The values that are written in the file, if it has no mistake.
pub fn written(folder: &StateFolder) -> Result<BTreeMap<String, String>> {
    let file = open(folder)?;
    remarked(&file)?;
    file.written()
}

/// Sets or unsets several settings in one step. One that does not suit the rest is left out.
/// Gives the values that are then written.
pub fn restore(
    folder: &StateFolder,
    changes: &[(String, Option<String>)],
) -> Result<BTreeMap<String, String>> {
    let mut file = open(folder)?;
    remarked(&file)?;
    let before = file.text.clone();
    // Some, such as coding.k, are valid only after another has changed: each gets a second try.
    for (key, value) in changes.iter().chain(changes) {
        let sound = file.text.clone();
        let changed = Setting::named(key).and_then(|setting| match value {
            Some(value) => file.set(setting, value_of(value)),
            None => file.unset(setting),
        });
        if changed.and_then(|()| remarked(&file)).is_err() {
            file.text = sound;
        }
    }
    if file.text != before {
        let has_password = changes.iter().any(|(key, _)| key == mail::PASSWORD_KEY);
        if has_password { file.save_privately() } else { file.save() }?;
    }
    file.written()
}

/// Writes the commented file, unless there is one.
pub fn create(folder: &StateFolder) -> Result<()> {
    if folder.join(file::NAME).exists() { Ok(()) } else { open(folder)?.save() }
}

/// The settings in the text of a file.
pub fn settings_of(text: &str) -> Result<Settings> {
    Ok(remarked(&File::of(text)?)?.0)
}

fn open(folder: &StateFolder) -> Result<File> {
    File::open(&folder.join(""))
}

fn remarked(file: &File) -> Result<(Settings, Vec<String>)> {
    let (settings, remarks) = unchecked(file)?;
    settings.check().with_context(|| file.mend())?;
    Ok((settings.fitted_to_role(), remarks))
}

fn unchecked(file: &File) -> Result<(Settings, Vec<String>)> {
    let mut settings = Settings::defaults()?;
    let remarks = file.apply(&mut settings)?;
    Ok((settings, remarks))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn edited(text: &str, key: &str, value: &str) -> String {
        let mut file = File::of(text).unwrap();
        file.set(Setting::named(key).unwrap(), value_of(value)).unwrap();
        file.text
    }

    fn template() -> String {
        File::template().text
    }

    #[test]
    fn a_change_lands_under_its_comment() {
        let text = edited(&edited(&template(), "storage.keep", "1GiB"), "coding.k", "4");
        let text = edited(&text, "storage.keep", "2GiB");
        assert!(text.contains("friends' blocks itself.\nstorage.keep = \"2GiB\"\n"), "{text}");
        let settings = settings_of(&text).unwrap();
        assert_eq!((settings.keep, settings.k, settings.n), (2 << 30, Some(4), None));
    }

    #[test]
    fn hand_written_tables_are_read_and_kept() {
        let text = edited("[storage]\nkeep = \"1GiB\" # the USB disk\n", "storage.keep", "3GiB");
        let text = edited(&text, "network.upnp", "false");
        assert!(text.contains("keep = \"3GiB\" # the USB disk"), "{text}");
        assert!(!settings_of(&text).unwrap().upnp);
    }

    #[test]
    fn restoring_leaves_out_only_what_does_not_suit() {
        let temp = tempfile::tempdir().unwrap();
        let folder = StateFolder::locate(Some(temp.path().into())).unwrap();
        set(&folder, "coding.n", "3").unwrap();
        let changes =
            [("coding.k", "4"), ("coding.n", "8"), ("of.tomorrow", "1"), ("storage.buffer", "1")];
        restore(&folder, &changes.map(|(key, value)| (key.into(), Some(value.into())))).unwrap();
        let expected = [("coding.k".into(), "4".into()), ("coding.n".into(), "8".into())];
        assert_eq!(written(&folder).unwrap(), expected.into());
    }

    #[test]
    fn mistakes_are_named() {
        let error = |text: &str| format!("{:#}", settings_of(text).unwrap_err());
        assert!(error("storage.bufer = \"1GiB\"").contains("did you mean storage.buffer?"));
        assert!(error("storage.buffer = \"1MiB\"").contains("at least 256"));
        assert!(error("coding = { k = 5, n = 4 }").contains("cannot be above"));
        assert!(error("version = 2").contains("newer Porch"));
    }

    #[test]
    fn unsetting_keeps_everything_else() {
        let unset = |text: &str, key| {
            let mut file = File::of(text).unwrap();
            file.unset(Setting::named(key).unwrap()).unwrap();
            file.text
        };
        assert_eq!(unset(&edited(&template(), "storage.keep", "1GiB"), "storage.keep"), template());
        assert_eq!(
            unset("[coding]\n# why\nk = 2\nn = 3\n", "coding.k"),
            "[coding]\n# why\n# k = 2\nn = 3\n"
        );
        let inline = settings_of(&unset("coding = { k = 2, n = 3 }", "coding.k")).unwrap();
        assert_eq!((inline.k, inline.n), (None, Some(3)));
    }

    #[test]
    fn a_saved_value_with_two_meanings_keeps_its_own_and_is_remarked_on() {
        let text =
            "storage.keep = \"1.000GB\"\ndrills.every = \"30M\"\nnetwork.upload = \"1.500MB/s\"";
        let (settings, remarks) = remarked(&File::of(text).unwrap()).unwrap();
        assert_eq!((settings.keep, settings.drill_every.unwrap().as_secs()), (1_000_000_000, 1800));
        assert_eq!(remarks.len(), 3, "{remarks:?}");
    }
}
