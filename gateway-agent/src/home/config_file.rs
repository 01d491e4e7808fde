//! Reading and editing `config.toml`, keeping its comments.

use std::{collections::BTreeMap, io};

use anyhow::{Context, Result, bail};
use porch_core::text::printable;
use porch_store::durable;
use toml_edit::{DocumentMut, Item, TableLike, Value};

use super::{
    folder::StateFolder,
    settings::{SETTINGS, Setting, Settings},
};

const FILE: &str = "config.toml";
const VERSION: i64 = 1;

/// The settings in the state folder.
pub fn load(folder: &StateFolder) -> Result<Settings> {
    settings_of(&read(folder)?).with_context(|| mend(folder))
}

/// Every key with its value as written, or its default.
pub fn show(folder: &StateFolder) -> Result<Vec<(&'static str, String)>> {
    load(folder)?;
    let mut written = values_of(&read(folder)?)?;
    let value = |setting: &Setting| {
        (setting.key, written.remove(setting.key).unwrap_or_else(|| setting.default.to_owned()))
    };
    Ok(SETTINGS.iter().map(value).collect())
}

/// Changes one setting. Nothing is written unless the whole file is then valid.
pub fn set(folder: &StateFolder, key: &str, value: &str) -> Result<&'static Setting> {
    let setting = Setting::named(key)?;
    setting.apply(&mut Settings::defaults()?, value)?;
    let text = with_value(&read(folder)?, setting, value.trim()).with_context(|| mend(folder))?;
    settings_of(&text)?;
    write(folder, &text)?;
    Ok(setting)
}

/// Writes the commented file, unless there is one.
pub fn create(folder: &StateFolder) -> Result<()> {
    if folder.join(FILE).exists() { Ok(()) } else { write(folder, &template()) }
}

fn mend(folder: &StateFolder) -> String {
    format!("correct {FILE} in {folder}")
}

fn read(folder: &StateFolder) -> Result<String> {
    match durable::read_text(&folder.join(FILE)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(template()),
        read => read.with_context(|| format!("cannot read {FILE} in {folder}")),
    }
}

fn write(folder: &StateFolder, text: &str) -> Result<()> {
    durable::replace(&folder.join(FILE), text.as_bytes())
        .with_context(|| format!("cannot write {FILE} in {folder}"))
}

fn template() -> String {
    let mut text = format!(
        "# Settings of porch-gateway. A line that starts with # shows the default.\n\
         # Edit here and restart, or use `porch-gateway config set KEY VALUE`.\nversion = {VERSION}\n"
    );
    for setting in SETTINGS {
        text += &format!("\n# {}\n{}\n", setting.meaning, default_line(setting));
    }
    text
}

fn default_line(setting: &Setting) -> String {
    format!("# {} = {}", setting.key, typed(setting.default))
}

fn typed(value: &str) -> Value {
    let switch = value.parse::<bool>().map(Value::from);
    switch.or_else(|_| value.parse::<i64>().map(Value::from)).unwrap_or_else(|_| value.into())
}

fn with_value(text: &str, setting: &Setting, value: &str) -> Result<String> {
    let in_place = text.replacen(
        &format!("\n{}\n", default_line(setting)),
        &format!("\n{} = {}\n", setting.key, typed(value)),
        1,
    );
    if in_place != text && values_of(&in_place).is_ok_and(|values| values.contains_key(setting.key))
    {
        return Ok(in_place);
    }
    let mut document: DocumentMut = text.parse()?;
    let (section, name) = setting.key.split_once('.').unwrap_or(("", setting.key));
    let table = document.entry(section).or_insert(toml_edit::table()).as_table_like_mut();
    let slot =
        table.context(format!("{section} is not a table"))?.entry(name).or_insert(Item::None);
    let mut value = typed(value);
    if let Some(old) = slot.as_value() {
        *value.decor_mut() = old.decor().clone();
    }
    *slot = value.into();
    Ok(document.to_string())
}

/// The settings in the text of a file.
pub fn settings_of(text: &str) -> Result<Settings> {
    let mut settings = Settings::defaults()?;
    for (key, value) in values_of(text)? {
        Setting::named(&key)?.apply(&mut settings, &value)?;
    }
    settings.check()?;
    Ok(settings.fitted_to_role())
}

fn values_of(text: &str) -> Result<BTreeMap<String, String>> {
    let mut document: DocumentMut = text.parse()?;
    match document.remove("version").map(|version| version.as_integer()) {
        None | Some(Some(..=VERSION)) => {}
        Some(Some(version)) => bail!("it has format version {version}, made by a newer Porch"),
        Some(None) => bail!("version must be a number"),
    }
    let mut values = BTreeMap::new();
    collect("", document.as_table(), &mut values)?;
    Ok(values)
}

fn collect(prefix: &str, table: &dyn TableLike, into: &mut BTreeMap<String, String>) -> Result<()> {
    for (name, item) in table.iter() {
        let key = format!("{prefix}{}", name.to_lowercase());
        if let Some(table) = item.as_table_like() {
            collect(&format!("{key}."), table, into)?;
            continue;
        }
        let value = item.as_value().and_then(plain);
        let value = value.with_context(|| format!("{} needs a plain value", printable(&key)))?;
        if into.insert(key.clone(), value).is_some() {
            bail!("{} is set twice", printable(&key));
        }
    }
    Ok(())
}

fn plain(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.value().clone()),
        Value::Integer(number) => Some(number.value().to_string()),
        Value::Boolean(switch) => Some(switch.value().to_string()),
        Value::Array(items) => {
            Some(items.iter().map(plain).collect::<Option<Vec<_>>>()?.join(", "))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn edited(text: &str, key: &str, value: &str) -> String {
        with_value(text, Setting::named(key).unwrap(), value).unwrap()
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
    fn mistakes_are_named() {
        let error = |text: &str| format!("{:#}", settings_of(text).unwrap_err());
        assert!(error("storage.bufer = \"1GiB\"").contains("did you mean storage.buffer?"));
        assert!(error("storage.buffer = \"1MiB\"").contains("at least 256"));
        assert!(error("coding = { k = 5, n = 4 }").contains("cannot be above"));
        assert!(error("version = 2").contains("newer Porch"));
    }
}
