//! The fuzzer's targets on its seeds, on seeded damage to them, and on what it has found.

#[path = "../fuzz/parsers.rs"]
mod parsers;
#[path = "../fuzz/seeds.rs"]
mod seeds;

use std::{collections::BTreeSet, fs, path::Path};

use parsers::PARSERS;

use crate::support::files;

#[test]
fn every_parser_takes_sound_input_and_survives_damaged_input() {
    let tests = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests");
    let mut dice = blake3::Hasher::new().finalize_xof();
    let mut refusing = BTreeSet::new();
    for (name, seed) in seeds::all(&tests.join("fixtures")) {
        let parse = parsers::named(name).unwrap();
        assert!(parse(&seed), "{name}: {}", String::from_utf8_lossy(&seed));
        for _ in 0..40 {
            let mut throw = [0; 4];
            dice.fill(&mut throw);
            let at = usize::from(u16::from_le_bytes([throw[0], throw[1]])) % seed.len();
            let mut damaged = seed.clone();
            if throw[2] < 64 {
                damaged.truncate(at)
            } else {
                damaged[at] = throw[3]
            }
            refusing.extend((!parse(&damaged)).then_some(name));
        }
    }
    let all = BTreeSet::from(PARSERS.map(|(name, _)| name));
    assert_eq!(refusing, all, "the damage must reach every parser");
    for (name, parse) in PARSERS {
        for finding in files::longest_first(&tests.join("fuzz/findings").join(name)) {
            parse(&fs::read(finding).unwrap());
        }
    }
}
