//! Reading and editing `config.toml`, keeping its comments.

use std::{
    collections::BTreeMap,
    io,
    marker::PhantomData,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use porch_core::{text::printable, units::BadQuantity};
use porch_store::durable;
use toml_edit::{DocumentMut, Item, TableLike, Value};

use crate::{Setting, Table, read, syntax};

pub const NAME: &str = "config.toml";

/// The text of a file with the settings `S`. It is TOML, but its values may be wrong.
pub struct File<S> {
    path: PathBuf,
    pub text: String,
    settings: PhantomData<S>,
}

impl<S: Table> File<S> {
    /// The file in a state folder, or a new one.
    pub fn open(folder: &Path) -> Result<Self> {
        let path = folder.join(NAME);
        let cannot = format!("cannot read {}", shown(&path));
        let damaged = |why: String| {
            anyhow!("{cannot}: {why}; if it is beyond mending, remove it and {}", S::AFRESH)
        };
        match durable::read_text(&path) {
            Ok(text) => Self::of(&text).map_err(|error| damaged(error.to_string())),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Self::template()),
            Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                Err(damaged(error.to_string()))
            }
            Err(error) => Err(error).context(cannot),
        }
        .map(|file| Self { path, ..file })
    }

    /// One with this text.
    pub fn of(text: &str) -> Result<Self> {
        let text = syntax::with_plain_spaces(text);
        syntax::parse(&text)?;
        Ok(Self { path: NAME.into(), text, settings: PhantomData })
    }

    /// A new one, which explains each setting.
    pub fn template() -> Self {
        let (mut text, mut last) = (format!("{}\nversion = {}\n", S::HEADING, syntax::VERSION), "");
        for setting in S::ALL.iter().filter(|it| !it.default_value().is_inline_table()) {
            let (section, name) = parts(setting.key);
            if !S::HAS_SECTIONS {
                text += &format!("\n# {}\n{}\n", setting.meaning, default_line(setting));
                continue;
            }
            if section != last {
                text += &format!("\n[{section}]\n");
                last = section;
            }
            text.extend(setting.meaning.lines().map(|line| format!("# {line}\n")));
            text += &format!("{name} = {}\n", setting.default_value());
        }
        Self { path: NAME.into(), text, settings: PhantomData }
    }

    /// Reads its values into `settings`, and gives remarks on what should be written more clearly.
    pub fn apply(&self, settings: &mut S) -> Result<Vec<String>> {
        let mut remarks = Vec::new();
        let applied = entries::<S>(&self.text).and_then(|entries| {
            entries.into_iter().try_for_each(|(key, mut value)| {
                let setting = Setting::named(&key)?;
                // In a saved value, an ambiguous quantity keeps the meaning that it has had.
                while let Err(error) = setting.apply(settings, value.clone()) {
                    let bad = error.downcast_ref::<BadQuantity>();
                    let settled = bad.and_then(|bad| bad.settle(&read::text(&value).ok()?));
                    let (settled, remark) = settled.ok_or(error)?;
                    remarks.push(format!("{key}: {remark}"));
                    value = settled.into();
                }
                Ok(())
            })
        });
        applied.map(|()| remarks).with_context(|| self.mend())
    }

    /// Every key with its value as written, or its default. An empty table is left out.
    pub fn values(&self) -> Result<Vec<(&'static str, Value)>> {
        let mut written = entries::<S>(&self.text).with_context(|| self.mend())?;
        let entry = |setting: &Setting<S>| {
            let default = Some(setting.default_value()).filter(|it| !it.is_inline_table());
            Some((setting.key, written.remove(setting.key).or(default)?.decorated("", "")))
        };
        Ok(S::ALL.iter().filter_map(entry).collect())
    }

    /// Only the values that are written in it, as they would be typed.
    pub fn written(&self) -> Result<BTreeMap<String, String>> {
        let entries = entries::<S>(&self.text).with_context(|| self.mend())?;
        entries.into_iter().map(|(key, value)| Ok((key, read::text(&value)?))).collect()
    }

    /// Gives a setting this value, unchecked.
    pub fn set(&mut self, setting: &Setting<S>, mut value: Value) -> Result<()> {
        let (comment, line) = (default_line(setting), format!("{} = {value}", setting.key));
        let in_place = self.text.replacen(&format!("\n{comment}\n"), &format!("\n{line}\n"), 1);
        let has_key = |entries: BTreeMap<String, Value>| entries.contains_key(setting.key);
        if !entries::<S>(&self.text).is_ok_and(has_key)
            && entries::<S>(&in_place).is_ok_and(has_key)
        {
            self.text = in_place;
            return Ok(());
        }
        let (section, name) = parts(setting.key);
        self.edit(section, |section| {
            let slot = section.entry(name).or_insert(Item::None);
            if let Some(old) = slot.as_value() {
                *value.decor_mut() = old.decor().clone();
            }
            *slot = value.into();
        })
    }

    /// Returns a setting to its default.
    pub fn unset(&mut self, setting: &Setting<S>) -> Result<()> {
        let (section, name) = parts(setting.key);
        if setting.default_value().is_inline_table() {
            return self.edit(section, |section| drop(section.remove(name)));
        } else if S::HAS_SECTIONS {
            return self.set(setting, setting.default_value());
        }
        let mut wanted = entries::<S>(&self.text).with_context(|| self.mend())?;
        if wanted.remove(setting.key).is_none() {
            return Ok(());
        }
        // The editor would take the comments above a key away with it.
        let commented = |line: &str| {
            let is_dotted = line.starts_with(setting.key);
            let comment = if is_dotted { default_line(setting) } else { format!("# {line}") };
            let lines = self.text.lines().map(|other| if other == line { &comment } else { other });
            lines.flat_map(|line| [line, "\n"]).collect::<String>()
        };
        let is_right = |text: &str| entries::<S>(text).is_ok_and(|it| it.keys().eq(wanted.keys()));
        let lines = self.text.lines().filter(|line| line.to_lowercase().contains(name));
        match lines.map(commented).find(|text| is_right(text)) {
            Some(text) => self.text = text,
            None => self.edit(section, |section| drop(section.remove(name)))?,
        }
        ensure!(is_right(&self.text), "take {} out of {} by hand", setting.key, shown(&self.path));
        Ok(())
    }

    /// Changes one section, which is made if need be.
    pub fn edit(&mut self, name: &str, change: impl FnOnce(&mut dyn TableLike)) -> Result<()> {
        let mut document: DocumentMut = self.text.parse()?;
        let section = document.entry(name).or_insert(toml_edit::table()).as_table_like_mut();
        change(section.with_context(|| format!("{}: {name} is no section", self.mend()))?);
        self.text = document.to_string();
        Ok(())
    }

    /// Writes it in one step, through any link, and keeps its permissions.
    pub fn save(&self) -> Result<()> {
        durable::rewrite(&self.path, self.text.as_bytes()).with_context(|| self.cannot_write())
    }

    /// The same, but for its owner's eyes only.
    pub fn save_privately(&self) -> Result<()> {
        durable::behind_links(&self.path)
            .and_then(|path| durable::replace(&path, self.text.as_bytes()))
            .with_context(|| self.cannot_write())
    }

    /// The advice for a mistake in it.
    pub fn mend(&self) -> String {
        format!("correct {}", shown(&self.path))
    }

    fn cannot_write(&self) -> String {
        format!("cannot write {}", shown(&self.path))
    }
}

fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy())
}

fn parts(key: &str) -> (&str, &str) {
    key.split_once('.').unwrap_or(("", key))
}

fn default_line<S: Table>(setting: &Setting<S>) -> String {
    format!("# {} = {}", setting.key, setting.default_value())
}

/// The values in a text, under their dotted keys.
fn entries<S: Table>(text: &str) -> Result<BTreeMap<String, Value>> {
    let (mut document, mut entries) = (text.parse::<DocumentMut>()?, BTreeMap::new());
    document.remove("version");
    let mut tables = vec![(String::new(), document.as_table() as &dyn TableLike)];
    while let Some((prefix, table)) = tables.pop() {
        for (name, item) in table.iter() {
            let key = format!("{prefix}{}", name.to_lowercase());
            let is_setting = S::ALL.iter().any(|setting| setting.key == key);
            if let Some(table) = item.as_table_like().filter(|_| !is_setting) {
                tables.push((format!("{key}."), table));
            } else if let Ok(value) = item.clone().into_value()
                && entries.insert(key.clone(), value).is_some()
            {
                bail!("{} is set twice", printable(&key));
            }
        }
    }
    Ok(entries)
}
