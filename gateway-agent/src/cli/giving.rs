//! Asking how much space a home gives its friends, or else saying it.

use std::io::{self, IsTerminal, Write};

use anyhow::Result;
use porch_control::orders::Order;
use porch_host::{
    home::{config_file, folder::StateFolder, giving},
    report::Report,
};
use serde_json::json;

use super::block_on;
use crate::serve::control;

/// Joins a circle, and settles the space.
pub fn join(folder: &StateFolder, order: &Order, as_json: bool) -> Result<Report> {
    if let Order::Join { keep: Some(keep), .. } = order {
        giving::set(folder, keep)?;
        block_on(control::send(folder, &Order::Reload))?;
    }
    let mut report = block_on(control::send(folder, order))?;
    if report.json["reconnected"] != true {
        settle(folder, !as_json && io::stdin().is_terminal(), &mut report)?;
    }
    Ok(report)
}

/// Has the operator choose, if that has not happened and somebody `asks`, and tells what is given.
pub fn settle(folder: &StateFolder, asks: bool, report: &mut Report) -> Result<()> {
    while asks && !giving::is_chosen(folder)? {
        let offer = giving::offer(folder)?;
        let question = format!(
            "How much of this disk may your friends' backups take? Enter alone gives {offer}: "
        );
        let Some(typed) = ask(report, &question)? else { break };
        match giving::set(folder, if typed.is_empty() { &offer } else { &typed }) {
            Ok(()) => drop(block_on(control::send(folder, &Order::Reload))?),
            Err(error) => report.text = format!("{error:#}"),
        }
    }
    report.text = format!("{}\n{}", report.text, giving::words(folder)?).trim_start().to_owned();
    report.json["giving_bytes"] = json!(giving::bytes(&config_file::load(folder)?));
    Ok(())
}

/// Prints the report so far and a question, and gives the answer; `None` at the end of the input.
pub fn ask(report: &mut Report, question: &str) -> Result<Option<String>> {
    write!(io::stdout(), "{}\n\n{question}", std::mem::take(&mut report.text))?;
    io::stdout().flush()?;
    Ok(io::stdin().lines().next().transpose()?.map(|line| line.trim().to_owned()))
}
