//! Fuzzes every parser. `run` beside this file starts it.
#![no_main]

#[path = "../../tests/fuzz/parsers.rs"]
mod parsers;

use std::{fs, path::Path};

libfuzzer_sys::fuzz_target!(init: sow(), |input: &[u8]| {
    parsers::parse(input);
});

fn sow() {
    let here = Path::new(env!("CARGO_MANIFEST_DIR"));
    for (at, seed) in parsers::seeds(&here.join("../../tests/fixtures")).iter().enumerate() {
        fs::write(here.join(format!("corpus/parsers/seed-{at}")), seed).unwrap();
    }
}
