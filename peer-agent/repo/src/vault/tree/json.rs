//! JSON as Go writes it. `restic rewrite` refuses a tree that it would not encode to the same bytes.

use std::io;

use serde_json::{ser::Formatter, value::RawValue};

/// JSON that also escapes what means something in HTML or ends a line in JavaScript.
pub struct Json;

impl Json {
    /// Writes a value.
    pub fn write(to: &mut Vec<u8>, value: &impl serde::Serialize) -> serde_json::Result<()> {
        value.serialize(&mut serde_json::Serializer::with_formatter(to, Self))
    }

    /// A string in which each byte that is not UTF-8 has become an escaped replacement character.
    pub fn lossy(bytes: &[u8]) -> serde_json::Result<Box<RawValue>> {
        let mut json = String::from('"');
        for chunk in bytes.utf8_chunks() {
            let mut valid = Vec::new();
            Self::write(&mut valid, &chunk.valid())?;
            json += &String::from_utf8_lossy(&valid[1..valid.len() - 1]);
            json += &"\\ufffd".repeat(chunk.invalid().len());
        }
        RawValue::from_string(json + "\"")
    }
}

impl Formatter for Json {
    fn write_string_fragment<W: io::Write + ?Sized>(
        &mut self,
        to: &mut W,
        fragment: &str,
    ) -> io::Result<()> {
        const ESCAPED: [char; 5] = ['<', '>', '&', '\u{2028}', '\u{2029}'];
        // With no early end, the compiler looks at many bytes at once.
        let is_odd = |byte: u8| matches!(byte, b'<' | b'>' | b'&' | 0x80..);
        if !fragment.bytes().fold(false, |any, byte| any | is_odd(byte)) {
            return to.write_all(fragment.as_bytes());
        }
        for part in fragment.split_inclusive(ESCAPED) {
            match part.strip_suffix(ESCAPED).zip(part.chars().next_back()) {
                Some((plain, last)) => write!(to, "{plain}\\u{:04x}", u32::from(last))?,
                None => to.write_all(part.as_bytes())?,
            }
        }
        Ok(())
    }
}
