//! Paths as arguments.

use std::path::PathBuf;

use clap::builder::{PathBufValueParser, TypedValueParser};

/// Reads a path that may start with `~`.
pub fn parser() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().map(|path| {
        // Windows turns the end of `"C:\My Files\"` into a quote, which no name there can hold.
        let meant = path.to_str().filter(|_| cfg!(windows)).and_then(|it| it.strip_suffix('"'));
        porch_core::typed::with_home(&meant.map(|it| format!("{it}\\").into()).unwrap_or(path))
    })
}
