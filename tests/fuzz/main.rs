//! Fuzzes the parser that `PORCH_PARSER` names. `.ci/fuzz/run` builds and starts it.
//!
//! Without that variable, it gives each parser a folder of seeds in the current folder.
#![no_main]
#![allow(clippy::unwrap_used, reason = "a fuzzer fails by panicking")]

mod parsers;
mod seeds;

use std::{fs, path::Path, sync::LazyLock};

static PARSER: LazyLock<parsers::Parser> = LazyLock::new(|| match std::env::var("PORCH_PARSER") {
    Ok(name) => parsers::named(&name).unwrap(),
    Err(_) => {
        sow();
        std::process::exit(0)
    }
});

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&PARSER), |input: &[u8]| {
    PARSER(input);
});

fn sow() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    for (at, (parser, seed)) in seeds::all(&fixtures).iter().enumerate() {
        fs::create_dir_all(parser).unwrap();
        fs::write(format!("{parser}/seed-{at}"), seed).unwrap();
    }
}
