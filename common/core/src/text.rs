//! Text from people and from other machines: decoding it, checking it and showing it safely.

use std::{borrow::Cow, fmt};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use serde::{Deserialize, Deserializer, de};

use crate::limits;

/// A file that is in no encoding we can be sure of.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("line {line} is not UTF-8 or UTF-16 text; save the file again as UTF-8")]
pub struct NotText {
    pub line: usize,
}

/// Why a name cannot be used.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("a name has 1 to {} characters, none of them a control character", limits::NAME_CHARS_MAX)]
pub struct BadName;

/// Decodes a file saved by any editor: UTF-8 or UTF-16, with or without a byte-order mark.
/// Every kind of line ending becomes `\n`.
pub fn decode(bytes: &[u8]) -> Result<String, NotText> {
    let (encoding, mark_len) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark_len..]);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let bad_at = text.find(|c| c == '\0' || (damaged && c == char::REPLACEMENT_CHARACTER));
    match bad_at {
        Some(at) => Err(NotText { line: text[..at].matches('\n').count() + 1 }),
        // Files joined with `cat` carry marks in the middle; DOS editors end with Ctrl-Z.
        None => Ok(text.replace('\u{feff}', "").trim_end_matches('\u{1a}').to_owned()),
    }
}

/// `text` with everything that could steer a terminal or forge a log line written as an escape.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if is_steering(c) { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    shown
}

/// Reads a string with `parse`. It is not copied, as a list of files has millions.
pub fn parsed<'de, D: Deserializer<'de>, T, E: fmt::Display>(
    from: D,
    parse: impl FnOnce(&str) -> Result<T, E>,
) -> Result<T, D::Error> {
    #[derive(Deserialize)]
    struct Text<'a>(#[serde(borrow)] Cow<'a, str>);
    parse(&Text::deserialize(from)?.0).map_err(de::Error::custom)
}

/// Trims and checks the name of a home, device or vault.
pub fn name(typed: &str) -> Result<String, BadName> {
    let name = typed.trim();
    let fits = (1..=limits::NAME_CHARS_MAX).contains(&name.chars().count());
    if fits && !name.chars().any(is_steering) { Ok(name.to_owned()) } else { Err(BadName) }
}

/// The choice that `typed` most resembles.
pub fn nearest<'a>(typed: &str, choices: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    choices.into_iter().min_by_key(|choice| strsim::damerau_levenshtein(typed, choice))
}

/// "a", "a and b", "a, b and c".
pub fn list<S: AsRef<str>>(names: &[S]) -> String {
    let names: Vec<&str> = names.iter().map(AsRef::as_ref).collect();
    match names.split_last() {
        Some((last, rest)) if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => names.concat(),
    }
}

/// "1 home", "2 homes".
pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// What it means that backups can lose so many friends' homes along with their own.
pub fn margin(homes: u16) -> String {
    let unless = match homes {
        0 => "as long as none of them loses their part".to_owned(),
        1 => "even if one of them lost their part".to_owned(),
        _ => format!("even if any {homes} of them lost their part"),
    };
    format!("What your friends store would survive a fire here, {unless}.")
}

/// `text` without the soft hyphens and zero-width marks that word processors leave in it.
pub(crate) fn without_invisibles(text: &str) -> String {
    text.replace(['\u{ad}', '\u{200c}', '\u{200d}', '\u{2060}', '\u{feff}'], "")
}

fn is_steering(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_from_windows_read_like_clean_ones() {
        let dos = "a = \"é\"\r\nb\r\n";
        let little: Vec<u8> = dos.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = dos.encode_utf16().flat_map(u16::to_be_bytes).collect();
        let files = [
            [b"\xef\xbb\xbf", dos.as_bytes()].concat(),
            [&b"\xff\xfe"[..], &little].concat(),
            [&b"\xfe\xff"[..], &big].concat(),
            little,
            big,
        ];
        for file in files {
            assert_eq!(decode(&file).unwrap(), "a = \"é\"\nb\n");
        }
        assert_eq!(decode(b"ok\ncaf\xe9\n"), Err(NotText { line: 2 }));
    }

    #[test]
    fn names_cannot_steer_a_terminal() {
        assert_eq!(printable("a\x1b[2J\n\u{202e}é"), "a\\u{1b}[2J\\n\\u{202e}é");
        assert_eq!(name(" <script> "), Ok("<script>".to_owned()));
        assert_eq!(name("a\x1b[2J"), Err(BadName));
        assert_eq!(name("  "), Err(BadName));
    }
}
