//! The secret that a person carries from a new device's screen to a paired device. The gateway sees
//! only a name made from it, and what was sealed with it.

use std::fmt;

use anyhow::{Context, Result};
use data_encoding::BASE32_NOPAD_VISUAL as BASE32;
use porch_core::{
    ids::{Hash, HomeId},
    limits,
};
use porch_repo::cipher::{Cipher, MasterKey};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

/// 104 bits, which a gateway that keeps what it carried cannot guess. With the checksum, 24 letters.
const SECRET_BYTES: usize = 13;
const CHECKSUM_BYTES: usize = 2;
const LETTERS: usize = (SECRET_BYTES + CHECKSUM_BYTES) * 8 / 5;
const GROUP: usize = 4;

/// What a device otherwise gets from the phrase. The root key is not among them.
#[derive(Serialize, Deserialize)]
pub struct Keys {
    pub home: HomeId,
    pub vault_key: MasterKey,
    /// From an approver with the phrase, since the vault may be new.
    #[serde(default)]
    pub key_object: Option<String>,
}

/// One request for approval.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct ApprovalCode([u8; SECRET_BYTES]);

impl ApprovalCode {
    /// A new one.
    pub fn random() -> Self {
        Self(rand::random())
    }

    /// Reads it in any case and spacing, also at the end of the command that was suggested.
    pub fn parse(typed: &str) -> Result<Self> {
        let parse = || {
            let typed = typed.get(..typed.len().min(limits::TYPED_BYTES_MAX))?;
            let letters: Vec<u8> = typed.bytes().filter(u8::is_ascii_alphanumeric).collect();
            let bytes =
                BASE32.decode(&letters.last_chunk::<LETTERS>()?.to_ascii_uppercase()).ok()?;
            let (secret, sum) = bytes.split_first_chunk()?;
            Some(Self(*secret)).filter(|letters| letters.checksum() == sum)
        };
        parse().context("these letters are mistyped; compare them with the new device's screen")
    }

    /// The name under which the gateway passes the approval on.
    pub fn mailbox(&self) -> Hash {
        Hash(blake3::derive_key("porch 2026 approval mailbox v1", &self.0))
    }

    /// `keys`, for the device that shows this code.
    pub fn seal(&self, keys: &Keys) -> Result<Vec<u8>> {
        Ok(self.cipher().sealed(&Zeroizing::new(serde_json::to_vec(keys)?)))
    }

    /// The keys in an approval.
    pub fn open(&self, sealed: Vec<u8>) -> Result<Keys> {
        let mut sealed = Zeroizing::new(sealed);
        let plain =
            self.cipher().open(&mut sealed).context("the approval was changed on its way")?;
        serde_json::from_slice(plain)
            .context("the approval is from a newer Porch; upgrade Porch here")
    }

    fn cipher(&self) -> Cipher {
        let mut key = Zeroizing::new([0; 64]);
        let mut hasher = blake3::Hasher::new_derive_key("porch 2026 approval key v1");
        hasher.update(&self.0).finalize_xof().fill(&mut *key);
        Cipher::new(&MasterKey::from_bytes(&key))
    }

    fn checksum(&self) -> [u8; CHECKSUM_BYTES] {
        let [first, second, ..] = blake3::derive_key("porch 2026 approval checksum v1", &self.0);
        [first, second]
    }
}

impl fmt::Display for ApprovalCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let letters = BASE32.encode(&[&self.0[..], &self.checksum()].concat());
        let groups: Vec<_> =
            letters.as_bytes().chunks(GROUP).map(String::from_utf8_lossy).collect();
        f.write_str(&groups.join("-"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SAMPLE: ApprovalCode = ApprovalCode(*b"thirteen byte");

    #[test]
    fn letters_survive_typing_and_a_slip_is_caught() {
        let shown = SAMPLE.to_string();
        let typed = format!(
            "porch approve {}\r\n",
            shown.to_lowercase().replace('-', " ").replace('o', "0")
        );
        assert!(ApprovalCode::parse(&typed).is_ok_and(|read| read == SAMPLE));
        for slip in [shown.replacen('O', "P", 1), shown[1..].to_owned(), String::new()] {
            assert!(ApprovalCode::parse(&slip).is_err(), "{slip}");
        }
    }

    #[test]
    fn only_the_same_letters_open_an_approval() {
        let keys = Keys {
            home: HomeId([1; 32]),
            vault_key: MasterKey::from_bytes(&[2; 64]),
            key_object: None,
        };
        let sealed = SAMPLE.seal(&keys).unwrap();
        assert_eq!(SAMPLE.open(sealed.clone()).unwrap().home, keys.home);
        assert!(ApprovalCode(*b"thirteen bytf").open(sealed).is_err());
    }
}
