//! Reading and changing single settings.

use std::path::Path;

use anyhow::{Result, ensure};
use porch_files::{platform::full_path, walk::excludes};
use porch_state::{folder::State, settings};
use serde_json::json;
use toml_edit::Value;

/// Every setting, with its value.
pub fn all(state: &State) -> Result<Vec<(String, serde_json::Value)>> {
    Ok(settings::show(state)?.into_iter().map(|(key, value)| (key, as_json(&value))).collect())
}

/// The value of one.
pub fn get(state: &State, key: &str) -> Result<serde_json::Value> {
    let found = settings::show(state)?.into_iter().find(|(known, _)| known == key);
    Ok(as_json(&found.map_or_else(|| settings::default_of(key), |(_, value)| Ok(value))?))
}

/// The entries of a list, or any other value as one.
pub fn entries(value: &serde_json::Value) -> Vec<String> {
    let entries = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    entries.iter().map(|entry| entry.as_str().map_or(entry.to_string(), str::to_owned)).collect()
}

/// Changes one to what a person typed, or with `None` returns it to its default.
pub fn set(state: &State, key: &str, values: Option<Vec<String>>) -> Result<()> {
    set_all(state, vec![(key, values)])
}

/// The same for several, of which all are changed or none.
pub fn set_all(state: &State, mut changes: Vec<(&str, Option<Vec<String>>)>) -> Result<()> {
    for (key, values) in &mut changes {
        ensure!(!key.starts_with("lend."), "change this with `porch lend SIZE --folder DIR`");
        *values = values.take().map(|values| checked(key, values)).transpose()?;
    }
    settings::set_all(state, &changes)
}

fn checked(key: &str, mut values: Vec<String>) -> Result<Vec<String>> {
    match key {
        "backup.folders" | "backup.exclude_files" | "backup.cloud_accepted" => {
            for value in values.iter_mut().filter(|value| !Path::new(value).starts_with("~")) {
                *value = settings::path_word(&full_path(value.as_ref())?)?;
            }
        }
        "backup.exclude" => excludes::check(&values)?,
        _ => {}
    }
    Ok(values)
}

fn as_json(value: &Value) -> serde_json::Value {
    match value {
        Value::Array(values) => values.iter().map(as_json).collect(),
        Value::InlineTable(table) => {
            table.iter().map(|(key, value)| (key, as_json(value))).collect()
        }
        Value::Boolean(flag) => json!(flag.value()),
        Value::String(text) => json!(text.value()),
        other => json!(other.to_string().trim()),
    }
}
