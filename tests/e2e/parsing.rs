//! The fuzzer's targets on its seeds, on seeded damage to them, and on what it has found.

#[path = "../fuzz/parsers.rs"]
mod parsers;

use std::{collections::BTreeSet, fs, path::Path};

use parsers::{PARSERS, parse};

use crate::support::files;

#[test]
fn every_parser_takes_sound_input_and_survives_damaged_input() {
    let tests = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests");
    let seeds = parsers::seeds(&tests.join("fixtures"));
    assert_eq!(seeds.iter().map(|seed| seed[0]).collect::<BTreeSet<_>>().len(), PARSERS.len());
    let mut dice = blake3::Hasher::new().finalize_xof();
    let mut refused = BTreeSet::new();
    for seed in &seeds {
        assert!(
            parse(seed),
            "{}: {}",
            PARSERS[usize::from(seed[0])].0,
            String::from_utf8_lossy(seed)
        );
        for _ in 0..40 {
            let mut throw = [0; 4];
            dice.fill(&mut throw);
            let at = 1 + usize::from(u16::from_le_bytes([throw[0], throw[1]])) % (seed.len() - 1);
            let mut damaged = seed.clone();
            if throw[2] < 64 {
                damaged.truncate(at)
            } else {
                damaged[at] = throw[3]
            }
            refused.extend((!parse(&damaged)).then_some(seed[0]));
        }
    }
    assert_eq!(refused.len(), PARSERS.len(), "the damage must reach every parser");
    for finding in files::longest_first(&tests.join("fuzz/findings")) {
        parse(&fs::read(finding).unwrap());
    }
}
