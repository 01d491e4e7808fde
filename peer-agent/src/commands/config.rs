//! `porch config`.

use anyhow::{Result, ensure};
use serde_json::json;
use toml_edit::Value;

use crate::{backup::excludes::Excludes, context::Context, platform::full_path, settings};

#[derive(clap::Subcommand)]
pub enum Config {
    /// List every setting
    Show,
    /// Change one setting; a list takes any number of values
    Set { key: String, values: Vec<String> },
}

impl Config {
    pub fn run(self, context: &Context) -> Result<()> {
        let mut only = None;
        if let Self::Set { key, mut values } = self {
            ensure!(!key.starts_with("lend."), "change this with `porch lend SIZE --folder DIR`");
            match key.as_str() {
                "backup.folders" | "backup.exclude_files" => {
                    for value in values.iter_mut().filter(|value| !value.starts_with('~')) {
                        *value = settings::path_word(&full_path(value.as_ref())?)?;
                    }
                }
                "backup.exclude" => drop(Excludes::new("/".as_ref(), &values)?),
                _ => {}
            }
            settings::set(&context.state, &key, &values)?;
            only = Some(key);
        }
        let mut all = serde_json::Map::new();
        for (key, value) in settings::show(&context.state)? {
            if only.as_ref().is_none_or(|only| *only == key) {
                let json = as_json(&value);
                context.output.line(porch_core::text::printable(&format!("{key} = {json}")));
                all.insert(key, json);
            }
        }
        context.output.value(&all);
        Ok(())
    }
}

fn as_json(value: &Value) -> serde_json::Value {
    match value {
        Value::Array(values) => values.iter().map(as_json).collect(),
        Value::Boolean(flag) => json!(flag.value()),
        Value::String(text) => json!(text.value()),
        other => json!(other.to_string().trim()),
    }
}
