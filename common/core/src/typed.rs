//! Paths and settings files as people type them.

use std::path::{Path, PathBuf};

/// `path` with a leading `~` as the user's home. A shell leaves it alone in quotes and after `=`.
pub fn with_home(path: &Path) -> PathBuf {
    match (path.strip_prefix("~"), std::env::home_dir()) {
        (Ok(rest), Some(home)) => home.components().chain(rest.components()).collect(),
        _ => path.to_owned(),
    }
}

/// TOML with plain spaces for the non-breaking and invisible ones that come with text copied from a
/// page. Strings and comments stay as they are.
pub fn with_plain_spaces(toml: &str) -> String {
    let mut plain = String::with_capacity(toml.len());
    let (mut rest, mut closing) = (toml, None);
    while let Some(next) = rest.chars().next() {
        let mut len = next.len_utf8();
        match closing {
            Some(end) if rest.starts_with(end) => (len, closing) = (str::len(end), None),
            Some("\"" | "\"\"\"") if next == '\\' => {
                len += rest[1..].chars().next().map_or(0, char::len_utf8);
            }
            Some(_) => {}
            None if next == '#' => closing = Some("\n"),
            None if !next.is_ascii() && (next.is_whitespace() || next == '\u{200b}') => {
                plain.push(' ');
                rest = &rest[len..];
                continue;
            }
            None => {
                closing = ["\"\"\"", "'''", "\"", "'"].into_iter().find(|it| rest.starts_with(it));
                len = closing.map_or(len, str::len);
            }
        }
        plain.push_str(&rest[..len]);
        rest = &rest[len..];
    }
    plain
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_spaces_between_the_words_of_toml_become_plain() {
        let typed =
            "# it's\u{a0}mine\n\u{a0}a\u{a0}=\u{202f}[\"x\\\"\u{a0}\",\u{a0}'y\u{a0}\\']\u{a0}\n";
        let plain = "# it's\u{a0}mine\n a = [\"x\\\"\u{a0}\", 'y\u{a0}\\'] \n";
        assert_eq!(with_plain_spaces(typed), plain);
    }

    #[test]
    fn a_tilde_is_the_home_only_as_a_whole_first_name() {
        let home = std::env::home_dir().unwrap();
        assert_eq!(with_home("~/a".as_ref()), home.join("a"));
        for path in ["~a", "./~", "a/~"] {
            assert_eq!(with_home(path.as_ref()), Path::new(path));
        }
    }
}
