//! The settings that travel with each snapshot, for a computer that takes this one's place.

use anyhow::Result;
use porch_settings::Table;
use toml_edit::{DocumentMut, InlineTable, Item, Value};

use super::{Settings, change, show};
use crate::folder::State;

/// Any device can write a snapshot, so no setting that runs a program is taken from one. Lent space
/// and the way to the gateway belong to the computer.
fn travels(key: &str) -> bool {
    !["backup.before", "backup.after", "lend.", "network.mdns"].iter().any(|it| key.starts_with(it))
}

/// Those that differ from their defaults, in TOML; with `folders`, if those are about to be saved.
pub fn export(state: &State, folders: Option<&[String]>) -> Result<String> {
    let mut document = DocumentMut::new();
    for (key, value) in show(state)?.into_iter().filter(|(key, _)| travels(key)) {
        let value = remade(&value, &str::to_owned);
        if value.to_string() != remade(&super::default_of(&key)?, &str::to_owned).to_string() {
            document.insert(&key, Item::Value(value));
        }
    }
    if let Some(folders) = folders {
        document.insert("backup.folders", Item::Value(folders.iter().collect()));
    }
    Ok(document.to_string())
}

/// Puts `exported` settings in the place of this device's, with each path as `moved` gives it.
/// One that is not understood here stays as it is.
pub fn import(state: &State, exported: &str, moved: &dyn Fn(&str) -> String) -> Result<()> {
    let document: DocumentMut = exported.parse()?;
    change(state, |file| {
        for setting in Settings::ALL.iter().filter(|it| travels(it.key)) {
            match document.get(setting.key).and_then(Item::as_value).map(|it| remade(it, moved)) {
                Some(value) if setting.apply(&mut Settings::default(), value.clone()).is_err() => {}
                Some(value) => file.set(setting, value)?,
                None => file.unset(setting)?,
            }
        }
        Ok(())
    })
}

/// Without comments, and with every text and key as `change` gives it.
fn remade(value: &Value, change: &dyn Fn(&str) -> String) -> Value {
    match value {
        Value::String(text) => change(text.value()).into(),
        Value::Array(all) => all.iter().map(|it| remade(it, change)).collect(),
        Value::InlineTable(table) => table
            .iter()
            .map(|(key, it)| (change(key), remade(it, change)))
            .collect::<InlineTable>()
            .into(),
        other => other.clone().decorated("", ""),
    }
}
