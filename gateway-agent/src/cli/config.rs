//! `config show` and `config set`.

use anyhow::Result;
use serde_json::json;

use super::block_on;
use crate::{
    base::report::Report,
    home::{config_file, folder::StateFolder},
    serve::{control, orders::Order},
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show every setting
    Show,
    /// Change one setting in config.toml
    Set {
        /// The setting, such as storage.keep
        key: String,
        /// Its new value, such as 500GB
        #[arg(required = true, allow_negative_numbers = true)]
        value: Vec<String>,
    },
}

pub fn run(folder: &StateFolder, command: Command) -> Result<Report> {
    let Command::Set { key, value } = command else { return show(folder) };
    let value = value.join(" ");
    let setting = config_file::set(folder, &key, &value)?;
    let is_running = block_on(control::send_if_running(folder, &Order::Reload))?.is_some();
    let needs_restart = is_running && !setting.live;
    let remark = if needs_restart { "; restart the gateway to apply it" } else { "" };
    let text = format!("{} = {value}{remark}", setting.key);
    Ok(Report::new(
        text,
        json!({ "key": setting.key, "value": value, "needs_restart": needs_restart }),
    ))
}

fn show(folder: &StateFolder) -> Result<Report> {
    let values = config_file::show(folder)?;
    let lines: Vec<String> = values.iter().map(|(key, value)| format!("{key} = {value}")).collect();
    Ok(Report::new(
        lines.join("\n"),
        values.into_iter().collect::<std::collections::BTreeMap<_, _>>(),
    ))
}
