//! Reading the kinds of value that both programs have.

use std::time::Duration;

use anyhow::{Result, anyhow, bail, ensure};
use porch_core::{text::printable, units::parse_duration};
use toml_edit::Value;

/// A value as it would be typed after `config set`.
pub fn text(value: &Value) -> Result<String> {
    Ok(match value {
        Value::String(text) => text.value().clone(),
        Value::Integer(number) => number.value().to_string(),
        Value::Boolean(switch) => switch.value().to_string(),
        Value::Array(items) => items.iter().map(text).collect::<Result<Vec<_>>>()?.join(", "),
        _ => bail!("write one value in quotes"),
    })
}

pub fn switch(value: &str) -> Result<bool> {
    match value.to_lowercase().as_str() {
        "true" | "on" | "yes" => Ok(true),
        "false" | "off" | "no" => Ok(false),
        _ => Err(not(value, "true or false")),
    }
}

pub fn interval(value: &str) -> Result<Duration> {
    let span = parse_duration(value)?;
    ensure!(span >= Duration::from_secs(1), "it must be at least 1s");
    Ok(span)
}

/// An interval, or a word that switches the thing off.
pub fn interval_or_off(value: &str) -> Result<Option<Duration>> {
    if switch(value).is_ok_and(|on| !on) { Ok(None) } else { interval(value).map(Some) }
}

/// The error for a `value` that is not what is `wanted`.
pub fn not(value: &str, wanted: &str) -> anyhow::Error {
    anyhow!("\"{}\" is not {wanted}", printable(value))
}
