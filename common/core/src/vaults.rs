//! The vaults that devices back up to: the home's shared one, and one for each person.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use crate::{limits, text};

/// Starts the name of a person's vault, as that of no restic vault does.
const PERSON: char = '@';
const SHARED: &str = "shared";

/// Why a person cannot be called so.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error(
    "a person's name has letters, digits, spaces, apostrophes and hyphens, and at most {} bytes; try a first name, such as anna",
    limits::NAME_CHARS_MAX
)]
pub struct BadPerson;

/// One of them; by default the shared one. A person's key comes from this name, so it never changes.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct DeviceVault(String);

impl DeviceVault {
    /// The one that has this name in the catalogue; `None` for one of restic's.
    pub fn of(vault: &str) -> Option<Self> {
        let parsed = vault.strip_prefix(PERSON).map_or(Ok(Self::default()), str::parse);
        parsed.ok().filter(|it| it.0 == vault)
    }

    /// Its name in the catalogue, in manifests and in JSON.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whose it is.
    pub fn person(&self) -> Option<&str> {
        self.0.strip_prefix(PERSON)
    }

    /// Whether it is nobody's alone.
    pub fn is_shared(&self) -> bool {
        self.0.is_empty()
    }

    /// As it is typed.
    pub fn name(&self) -> &str {
        self.person().unwrap_or(SHARED)
    }
}

/// Whether a vault is one that restic writes, and no device.
pub fn is_restics(vault: &str) -> bool {
    !vault.is_empty() && !vault.starts_with(PERSON)
}

/// Case, spacing and the form of accents do not matter: a file system may not keep them apart.
impl FromStr for DeviceVault {
    type Err = BadPerson;

    fn from_str(typed: &str) -> Result<Self, BadPerson> {
        let typed =
            Some(typed).filter(|it| it.len() <= limits::TYPED_BYTES_MAX).ok_or(BadPerson)?;
        let typed = text::without_invisibles(typed).to_lowercase().replace(['\'', '’'], "");
        let words = typed.trim().trim_start_matches(PERSON).split_whitespace();
        let name: String = words.collect::<Vec<_>>().join("-").nfc().collect();
        let is_part = |it: char| {
            it.is_alphanumeric() || it == '-' || unicode_normalization::char::is_combining_mark(it)
        };
        let is_sound = name.starts_with(char::is_alphanumeric) && name.chars().all(is_part);
        match &*name {
            SHARED => Ok(Self::default()),
            _ if is_sound && name.len() <= limits::NAME_CHARS_MAX => {
                Ok(Self(format!("{PERSON}{name}")))
            }
            _ => Err(BadPerson),
        }
    }
}

impl TryFrom<String> for DeviceVault {
    type Error = BadPerson;

    fn try_from(vault: String) -> Result<Self, BadPerson> {
        Self::of(&vault).ok_or(BadPerson)
    }
}

impl fmt::Display for DeviceVault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.person() {
            Some(person) => write!(f, "the vault of {person}"),
            None => f.write_str("the shared vault"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_person_is_the_same_however_the_name_is_typed() {
        for (typed, vault) in [
            (" Anna\r\n", "@anna"),
            ("\u{feff}@ANNA", "@anna"),
            ("Ju\u{308}rgen  O’Neil", "@jürgen-oneil"),
            ("प्रिया", "@प्रिया"),
            ("Shared", ""),
        ] {
            let parsed: DeviceVault = typed.parse().unwrap();
            assert_eq!((parsed.as_str(), DeviceVault::of(vault)), (vault, Some(parsed.clone())));
        }
        for bad in ["", "..", "a/b", "-x", "<i>", &"é".repeat(33)] {
            assert_eq!(bad.parse::<DeviceVault>(), Err(BadPerson), "{bad}");
        }
        assert!(
            ["attic", "@Anna", "@shared", "@"].into_iter().all(|it| DeviceVault::of(it).is_none())
        );
    }
}
