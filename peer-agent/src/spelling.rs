//! Names that are spelled differently and mean the same.

use unicode_normalization::UnicodeNormalization;

/// `text` with each accent joined to its letter. macOS stores them apart.
pub fn composed(text: &str) -> String {
    if text.is_ascii() { text.to_owned() } else { text.nfc().collect() }
}

/// `text` with each accent after its letter.
pub fn decomposed(text: &str) -> String {
    text.nfd().collect()
}

/// `text` with no difference of case or of how accents are encoded.
pub fn folded(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    // By way of upper case, so that letters with two small forms, like sigma, meet.
    let single = |c: char| {
        Some(c.to_uppercase()).filter(|it| it.len() == 1).and_then(|mut it| it.next()).unwrap_or(c)
    };
    text.nfd().map(single).flat_map(char::to_lowercase).nfc().collect()
}

/// A glob in which brackets and braces stand for themselves.
pub fn with_plain_brackets(glob: &str) -> String {
    let (mut plain, mut is_escaped) = (String::new(), false);
    for c in glob.chars() {
        if !is_escaped && "[]{}".contains(c) {
            plain.push('\\');
        }
        plain.push(c);
        is_escaped = !is_escaped && c == '\\';
    }
    plain
}
