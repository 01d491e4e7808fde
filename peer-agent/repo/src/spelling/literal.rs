//! Names as a tree holds them: like the inside of a Go string literal, which can hold any bytes.

use std::{cmp::Ordering, sync::LazyLock};

use regex_syntax::hir::{Class, ClassUnicode, HirKind};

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

/// Whether Go leaves a character as it is in a literal. Go 1.21 to 1.26 know Unicode 15.0.
fn is_printable(c: char) -> bool {
    static PRINTABLE: LazyLock<ClassUnicode> = LazyLock::new(|| {
        let parsed = regex_syntax::parse(r"[\pL\pM\pN\pP\pS&&\p{Age=15.0}]");
        match parsed.map(|hir| hir.into_kind()) {
            Ok(HirKind::Class(Class::Unicode(class))) => class,
            // An escape too many still gives the same name back.
            _ => ClassUnicode::empty(),
        }
    });
    if c.is_ascii() {
        return !c.is_ascii_control();
    }
    let place = PRINTABLE.ranges().binary_search_by(|range| match range.start() > c {
        true => Ordering::Greater,
        false => range.end().min(c).cmp(&c),
    });
    place.is_ok()
}

/// The literal for `bytes`, exactly as Go writes it.
pub fn write(bytes: &[u8]) -> String {
    if bytes.iter().all(|byte| matches!(byte, b' '..=b'~') && !b"\\\"".contains(byte)) {
        return String::from_utf8_lossy(bytes).into_owned();
    }
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for plain in chunk.valid().chars() {
            match LETTERS.iter().find(|(_, meant)| *meant == plain) {
                Some(&(letter, _)) => text.extend(['\\', letter]),
                None if is_printable(plain) => text.push(plain),
                None => match u32::from(plain) {
                    code @ ..0x80 => text += &format!("\\x{code:02x}"),
                    code @ ..0x1_0000 => text += &format!("\\u{code:04x}"),
                    code => text += &format!("\\U{code:08x}"),
                },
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

    #[test]
    fn only_what_go_cannot_print_is_escaped() {
        let name = "é 猫😀\u{202f}\u{a0}\u{ad}\u{7f}\u{1}\t\"\\\u{e0001}\u{1fae9}";
        let quoted = r#"é 猫😀\u202f\u00a0\u00ad\x7f\x01\t\"\\\U000e0001\U0001fae9\xff"#;
        let bytes = [name.as_bytes(), &[255]].concat();
        assert_eq!(super::write(&bytes), quoted);
        assert_eq!(super::read(quoted).unwrap(), bytes);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        /// The first release left this to rustic_core, which does it only on Unix.
        #[test]
        fn this_and_the_first_release_read_each_others_names(
            bytes: Vec<u8>,
            name in r#"(\\[\\"'abfnqrtvxuUü]|[0-9a-f]{1,4}|\\u202f|\\U0001f600|ü){0,6}"#,
        ) {
            let node = Node::new_node(OsStr::from_bytes(&bytes), Default::default(), Default::default());
            prop_assert_eq!(&super::read(&node.name).unwrap(), &bytes);
            let ours = Node { name: super::write(&bytes), ..Default::default() };
            prop_assert_eq!(&*ours.name(), OsStr::from_bytes(&bytes));
            let read = super::read(&name).unwrap_or(name.clone().into());
            let node = Node { name, ..Default::default() };
            let expected = node.name();
            prop_assert_eq!(read, expected.as_bytes());
        }
    }
}
