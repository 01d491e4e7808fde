//! The table of limits in the manual must say what the code does.
#![allow(clippy::unwrap_used, reason = "tests fail by panicking")]

use std::collections::BTreeMap;

/// Works out a constant's expression, which has only `*`, `/` and `<<`, from left to right.
fn value(expression: &str, known: &BTreeMap<&str, u64>) -> u64 {
    let operand = |word: &str| {
        known.get(word).copied().unwrap_or_else(|| word.replace('_', "").parse().unwrap())
    };
    let words: Vec<&str> = expression.split_whitespace().collect();
    words[1..].chunks(2).fold(operand(words[0]), |left, step| match step[0] {
        "*" => left * operand(step[1]),
        "/" => left / operand(step[1]),
        "<<" => left << operand(step[1]),
        other => unreachable!("{other} in {expression}"),
    })
}

#[test]
fn the_manual_lists_every_limit_with_its_value() {
    let mut in_code = BTreeMap::new();
    for line in
        include_str!("../src/limits.rs").lines().filter_map(|line| line.strip_prefix("pub const "))
    {
        let ((name, _), (_, expression)) =
            (line.split_once(':').unwrap(), line.split_once('=').unwrap());
        in_code.insert(name, value(expression.trim_end_matches(';'), &in_code));
    }
    in_code.retain(|name, _| !["KIB", "MIB", "GIB"].contains(name));

    let row = |line: &'static str| {
        let [_, _, limit, name, _] = line.split('|').map(str::trim).collect::<Vec<_>>()[..] else {
            return None;
        };
        let limit = limit.replace(',', "");
        Some((
            name.strip_prefix('`')?.strip_suffix('`')?,
            porch_core::units::parse_size(limit.trim_end_matches("/s")).unwrap(),
        ))
    };
    let in_manual: BTreeMap<&str, u64> =
        include_str!("../../../docs/limits.md").lines().filter_map(row).collect();
    assert_eq!(in_manual, in_code);
}
