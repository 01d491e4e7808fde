//! `porch pause` and `porch resume`.

use std::time::Duration;

use anyhow::Result;
use porch_tasks::activity;
use serde_json::json;

use crate::context::Context;

pub fn pause(context: &Context, span: Option<Duration>) -> Result<()> {
    context.state.pairing()?;
    let pause = activity::pause(&context.state, span)?;
    context.output.line(format!("Done: {}. `porch resume` ends that.", pause.words()));
    context.output.value(&json!({"paused": pause}));
    Ok(())
}

pub fn resume(context: &Context) -> Result<()> {
    context.state.pairing()?;
    activity::resume(&context.state)?;
    activity::request_backup(&context.state)?;
    context
        .output
        .line("Scheduled backups go on, starting with one now if `porch run` is running.");
    context.output.value(&json!({"paused": null}));
    Ok(())
}
