//! Finding what a person means by a name or the start of an id.

use anyhow::{Result, bail};
use porch_core::text;

/// Fewer digits would too often be the start of a name as well.
const ID_DIGITS_MIN: usize = 6;

/// A home or a device.
pub struct Named<T> {
    pub name: String,
    pub id: String,
    /// Neither gone nor revoked. Such a one wins over others of its name.
    pub is_current: bool,
    pub value: T,
}

/// The one that `typed` means. `noun` says in errors what they are.
pub fn find<T>(noun: &str, typed: &str, all: impl Iterator<Item = Named<T>>) -> Result<T> {
    let typed = typed.trim().to_lowercase();
    let is_meant = |named: &Named<T>| {
        named.name.to_lowercase() == typed
            || (typed.len() >= ID_DIGITS_MIN && named.id.starts_with(&typed))
    };
    let mut meant: Vec<Named<T>> = all.filter(is_meant).collect();
    if meant.iter().any(|named| named.is_current) {
        meant.retain(|named| named.is_current);
    }
    let ids: Vec<String> = meant.iter().map(|named| format!("{:.8}", named.id)).collect();
    let typed = text::printable(&typed);
    match meant.pop() {
        Some(named) if meant.is_empty() => Ok(named.value),
        Some(_) => bail!(
            "several {noun}s are called \"{typed}\"; name one by its id: {}",
            text::list(&ids)
        ),
        None => bail!("no {noun} is called \"{typed}\"; `porch-gateway status` lists them"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_current_one_wins_and_twins_need_their_ids() {
        let all = [
            ("Elm", "aaaaaaa1", false),
            ("elm", "aaaaaaa2", true),
            ("ash", "bbbbbbbb", true),
            ("ash", "cccccccc", true),
        ];
        let find = |typed| {
            let named = all.map(|(name, id, is_current)| Named {
                name: name.into(),
                id: id.into(),
                is_current,
                value: id,
            });
            find("home", typed, named.into_iter()).map_err(|error| error.to_string())
        };
        assert_eq!(find(" ELM "), Ok("aaaaaaa2"));
        assert_eq!(find("aaaaaaa1"), Ok("aaaaaaa1"));
        assert_eq!(find("cccccc"), Ok("cccccccc"));
        assert!(find("ccccc").unwrap_err().starts_with("no home"));
        assert!(find("ash").unwrap_err().ends_with("bbbbbbbb and cccccccc"));
    }
}
