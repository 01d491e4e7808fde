//! The recovery phrase, and the keys that come from it.

use bip39::{Language, Mnemonic};
use zeroize::Zeroizing;

use crate::{
    ids::HomeId,
    keys::{SecretKey, StripeKey},
    limits, text,
    vaults::DeviceVault,
};

/// Words in a phrase: 128 bits and a checksum.
pub const WORDS: usize = 12;

/// Why typed text is not a phrase.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum PhraseError {
    #[error(
        "word {position} of the phrase, \"{word}\", is not a phrase word; did you mean \"{nearest}\"?"
    )]
    UnknownWord { position: usize, word: String, nearest: &'static str },
    #[error(
        "a recovery phrase has {WORDS} words, but this has {0}; check for a missing or extra word"
    )]
    WordCount(usize),
    #[error(
        "these words do not form a recovery phrase: one is wrong or out of order; compare them with your copy"
    )]
    Checksum,
    #[error("this is far too long for a recovery phrase of {WORDS} words")]
    TooLong,
}

/// A home's recovery phrase.
pub struct Phrase(Zeroizing<String>);

impl Phrase {
    /// The phrase that encodes these random bytes.
    pub fn from_entropy(entropy: [u8; 16]) -> Self {
        // BIP-39 takes any 16 bytes.
        let words = Mnemonic::from_entropy(&entropy).map(|words| words.to_string());
        Self(Zeroizing::new(words.unwrap_or_default()))
    }

    /// Reads a phrase as people write it: in any case, with any separators, numbered (also in
    /// columns), or with words cut to their first four letters.
    pub fn parse(typed: &str) -> Result<Self, PhraseError> {
        if typed.len() > limits::TYPED_BYTES_MAX {
            return Err(PhraseError::TooLong);
        }
        let typed = Zeroizing::new(text::without_invisibles(typed).to_lowercase());
        let words = in_order(&typed)
            .into_iter()
            .enumerate()
            .map(|(at, word)| known_word(at + 1, word))
            .collect::<Result<Vec<_>, _>>()?;
        if words.len() != WORDS {
            return Err(PhraseError::WordCount(words.len()));
        }
        let phrase = Zeroizing::new(words.join(" "));
        Mnemonic::parse_in_normalized(Language::English, &phrase)
            .map_err(|_| PhraseError::Checksum)?;
        Ok(Self(phrase))
    }

    /// How many words [`Phrase::parse`] would find in `typed`.
    pub fn words_in(typed: &str) -> usize {
        in_order(&Zeroizing::new(text::without_invisibles(typed))).len()
    }

    /// The words in lower case with single spaces. This is the vault's restic password.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The key that certifies the home's gateways.
    pub fn root_key(&self) -> SecretKey {
        SecretKey::from_seed(&self.derive("porch 2026 root key v1"))
    }

    /// The home's identity.
    pub fn home(&self) -> HomeId {
        HomeId(self.root_key().public().0)
    }

    /// The key that hides stripes from holders.
    pub fn stripe_key(&self) -> StripeKey {
        StripeKey::from_bytes(self.derive("porch 2026 stripe key v1"))
    }

    /// Material for the vault's master key. Deriving it means that two devices which pair at the
    /// same moment agree, and that a vault whose key object is lost can still be read.
    pub fn vault_key(&self) -> Zeroizing<[u8; 64]> {
        let mut key = Zeroizing::new([0; 64]);
        blake3::Hasher::new_derive_key("porch 2026 vault key v1")
            .update(self.0.as_bytes())
            .finalize_xof()
            .fill(&mut *key);
        key
    }

    /// The same for any vault of devices. No key tells anything of another.
    pub fn key_of(&self, vault: &DeviceVault) -> Zeroizing<[u8; 64]> {
        let Some(person) = vault.person() else { return self.vault_key() };
        let mut key = Zeroizing::new([0; 64]);
        blake3::Hasher::new_derive_key("porch 2026 person's vault key v1")
            .update(self.0.as_bytes())
            .update(&[0])
            .update(person.as_bytes())
            .finalize_xof()
            .fill(&mut *key);
        key
    }

    fn derive(&self, purpose: &str) -> [u8; 32] {
        blake3::derive_key(purpose, self.0.as_bytes())
    }
}

/// The words of `typed`, sorted by their numbers where each has a different one. Twelve numbered
/// words are the phrase, whatever was copied along with them.
fn in_order(typed: &str) -> Vec<&str> {
    let mut words: Vec<(Option<usize>, &str)> = Vec::new();
    let mut number = None;
    for token in typed.split(|c: char| !c.is_alphanumeric()).filter(|token| !token.is_empty()) {
        let word = token.trim_start_matches(|c: char| c.is_ascii_digit());
        number = token[..token.len() - word.len()].parse().ok().or(number);
        if !word.is_empty() {
            words.push((number.take(), word));
        }
    }
    let mut sorted = words.clone();
    if words.iter().filter(|(number, _)| number.is_some()).count() == WORDS {
        sorted.retain(|(number, _)| number.is_some());
    }
    sorted.sort_unstable();
    let numbered = sorted.iter().enumerate().all(|(at, (number, _))| *number == Some(at + 1));
    if numbered { sorted } else { words }.into_iter().map(|(_, word)| word).collect()
}

fn known_word(position: usize, word: &str) -> Result<&'static str, PhraseError> {
    let list = Language::English.word_list();
    // BIP-39 words differ within their first four letters.
    let stands_for =
        |known: &&&str| **known == word || (word.len() == 4 && known.starts_with(word));
    list.iter().find(stands_for).copied().ok_or_else(|| PhraseError::UnknownWord {
        position,
        word: word.chars().take(24).collect(),
        nearest: text::nearest(word, list.iter().copied()).unwrap_or_default(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLEAN: &str =
        "legal winner thank year wave sausage worth useful legal winner thank yellow";

    #[test]
    fn follows_the_bip39_test_vector() {
        assert_eq!(Phrase::from_entropy([0x7f; 16]).as_str(), CLEAN);
    }

    #[test]
    fn survives_the_ways_people_write_it() {
        let words: Vec<&str> = CLEAN.split(' ').collect();
        let numbered = |i: usize| format!("{}. {}", i + 1, words[i]);
        let ways = [
            format!("\u{feff}  {}\r\n", CLEAN.to_uppercase()),
            words.join(",\u{a0}"),
            words.join("-"),
            format!(
                "Its phrase:\n{}\nWrite it down.",
                (0..12).map(|i| numbered(i) + " ").collect::<String>()
            ),
            (0..12).map(numbered).collect::<Vec<_>>().join("\r\n"),
            (0..12).map(|i| format!("{}{} ", i + 1, words[i])).collect(),
            (0..6).map(|i| format!("{}\t{}\n", numbered(i), numbered(i + 6))).collect(),
            words.iter().map(|word| format!("{word:.4} ")).collect(),
            format!("\u{201c}{}\u{201d}", CLEAN.replace("sausage", "sau\u{ad}sage")),
        ];
        for typed in ways {
            assert_eq!(Phrase::parse(&typed).unwrap().as_str(), CLEAN, "{typed:?}");
        }
    }

    #[test]
    fn names_what_is_wrong() {
        let error = |typed: &str| Phrase::parse(typed).err().unwrap();
        assert_eq!(
            error(&CLEAN.replace("sausage", "sausgae")),
            PhraseError::UnknownWord { position: 6, word: "sausgae".into(), nearest: "sausage" }
        );
        assert_eq!(error(&CLEAN.replace(" yellow", "")), PhraseError::WordCount(11));
        assert_eq!(error(&CLEAN.replace("yellow", "year")), PhraseError::Checksum);
        assert_eq!(error(""), PhraseError::WordCount(0));
    }
}
