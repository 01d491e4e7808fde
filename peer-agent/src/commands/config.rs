//! `porch config`.

use anyhow::{Result, bail};
use porch_core::text::printable;
use porch_state::settings::{Settings, keep::Keep};
use porch_tasks::{config, reporting};
use serde_json::json;

use crate::{context::Context, output};

#[derive(clap::Subcommand)]
pub enum Config {
    /// List every setting
    Show,
    /// Show the value of one setting; a list has one entry a line
    Get { key: String },
    /// Change one setting; a list takes any number of values. `keep offered` and `keep all` set every keep rule
    Set { key: String, values: Vec<String> },
    /// Return one setting to its default
    Unset { key: String },
}

impl Config {
    pub fn run(self, context: &Context) -> Result<()> {
        let plain = |key: &str| key.trim().to_lowercase();
        match self {
            Self::Show => show(context, None),
            Self::Get { key } => get(context, &plain(&key)),
            Self::Set { key, values } if plain(&key) == "keep" => {
                match plain(&values.join(" ")).as_str() {
                    "offered" => keep(context, Keep::OFFERED),
                    "all" => keep(context, Keep::default()),
                    _ => {
                        bail!("keep is `offered` or `all`; or set one rule, such as keep.daily 30")
                    }
                }
            }
            Self::Unset { key } if plain(&key) == "keep" => keep(context, Keep::default()),
            Self::Set { key, values } => set(context, &plain(&key), Some(values)),
            Self::Unset { key } => set(context, &plain(&key), None),
        }
    }
}

fn set(context: &Context, key: &str, values: Option<Vec<String>>) -> Result<()> {
    config::set(&context.state, key, values)?;
    if ["backup.folders", "backup.cloud_accepted", "backup.before", "backup.warn_after"]
        .contains(&key)
    {
        reporting::publish_if_near(context, None);
    }
    show(context, Some(key))
}

fn keep(context: &Context, keep: Keep) -> Result<()> {
    keep.save(&context.state)?;
    context.output.line(format!("From now on {}.", keep.words()));
    context.output.value(&json!({"keep": keep.words()}));
    Ok(())
}

fn show(context: &Context, only: Option<&str>) -> Result<()> {
    let settings = Settings::load(&context.state)?;
    let mut all = serde_json::Map::new();
    for (key, json) in config::all(&context.state)? {
        if only.is_none_or(|only| only == key) {
            let meaning = only.and_then(|key| settings.understood(key));
            let meaning = meaning.map(|meaning| format!(" ({meaning})")).unwrap_or_default();
            context.output.line(printable(&format!("{key} = {json}{meaning}")));
            all.insert(key, json);
        }
    }
    settings.remarks.iter().for_each(|remark| output::note(format!("warning: {remark}")));
    context.output.value(&all);
    Ok(())
}

fn get(context: &Context, key: &str) -> Result<()> {
    let json = config::get(&context.state, key)?;
    config::entries(&json).iter().for_each(|entry| context.output.line(printable(entry)));
    context.output.value(&json!({key: json}));
    Ok(())
}
