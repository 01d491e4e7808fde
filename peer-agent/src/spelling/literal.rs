//! Names as a tree holds them: like the inside of a Go string literal, which can hold any bytes.

const LETTERS: [(char, char); 9] = [
    ('\\', '\\'),
    ('"', '"'),
    ('a', '\u{7}'),
    ('b', '\u{8}'),
    ('f', '\u{c}'),
    ('n', '\n'),
    ('r', '\r'),
    ('t', '\t'),
    ('v', '\u{b}'),
];

/// The literal for `bytes`.
pub fn write(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for plain in chunk.valid().chars() {
            match LETTERS.iter().find(|(_, meant)| *meant == plain) {
                Some(&(letter, _)) => text.extend(['\\', letter]),
                None => text.push(plain),
            }
        }
        text.extend(chunk.invalid().iter().map(|byte| format!("\\x{byte:02x}")));
    }
    text
}

/// The bytes that `text` stands for; nothing if it is no literal.
pub fn read(mut text: &str) -> Option<Vec<u8>> {
    let mut bytes = Vec::with_capacity(text.len());
    while let Some((plain, escape)) = text.split_once('\\') {
        bytes.extend(plain.as_bytes());
        let letter = escape.chars().next()?;
        let digits = [('x', 2), ('u', 4), ('U', 8)].iter().find(|it| it.0 == letter);
        let number;
        (number, text) = escape.get(1..)?.split_at_checked(digits.map_or(0, |it| it.1))?;
        let meant = match letter {
            'x' => {
                bytes.push(u8::from_str_radix(number, 16).ok()?);
                continue;
            }
            'u' | 'U' => char::from_u32(u32::from_str_radix(number, 16).ok()?)?,
            '\'' | '`' => letter,
            _ => LETTERS.iter().find(|it| it.0 == letter)?.1,
        };
        bytes.extend(meant.encode_utf8(&mut [0; 4]).as_bytes());
    }
    bytes.extend(text.as_bytes());
    Some(bytes)
}

#[cfg(test)]
#[cfg(unix)]
mod tests {
    use std::{ffi::OsStr, os::unix::ffi::OsStrExt};

    use proptest::{prelude::*, test_runner::RngSeed};
    use rustic_core::repofile::Node;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        /// The first release left this to rustic_core, which does it only on Unix.
        #[test]
        fn names_are_written_and_read_as_they_always_were(
            bytes: Vec<u8>,
            name in r#"(\\[\\"'abfnqrtvxuUü]|[0-9a-f]{1,4}|\\u202f|\\U0001f600|ü){0,6}"#,
        ) {
            let node = Node::new_node(OsStr::from_bytes(&bytes), Default::default(), Default::default());
            prop_assert_eq!(super::write(&bytes), node.name);
            let read = super::read(&name).unwrap_or(name.clone().into());
            let node = Node { name, ..Default::default() };
            let expected = node.name();
            prop_assert_eq!(read, expected.as_bytes());
        }
    }
}
