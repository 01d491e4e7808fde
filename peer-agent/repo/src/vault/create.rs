//! The config and key objects, which make the vault a repository that restic opens.

use anyhow::{Context, Result, ensure};
use data_encoding::BASE64;
use porch_core::{
    ids::{Hash, Kind, ObjectId},
    phrase::Phrase,
};
use porch_wire::{lan::Terms, refusal::Reason};
use serde_json::{Value, json};
use zeroize::Zeroizing;

use super::{Vault, name_of};
use crate::{
    cipher::{Cipher, MasterKey},
    store,
};

const VERSION: u64 = 2;
/// Only restic's own chunker uses it, but a config must name an irreducible polynomial.
const CHUNKER_POLYNOMIAL: &str = "3da3358b4dc173";
/// scrypt's log N, r and p. The phrase has 128 random bits, so stretching it more gains nothing.
const SCRYPT: (u8, u32, u32) = (14, 8, 1);

/// The object with which restic gets from the phrase to a vault's key.
pub fn key_object(phrase: &Phrase, key: &MasterKey) -> Result<String> {
    let (log_n, r, p) = SCRYPT;
    let salt: [u8; 64] = rand::random();
    let mut stretched = Zeroizing::new([0; 64]);
    let params = scrypt::Params::new(log_n, r, p).ok().context("bad scrypt parameters")?;
    scrypt::scrypt(phrase.as_str().as_bytes(), &salt, &params, &mut *stretched)
        .ok()
        .context("bad scrypt length")?;
    let master = Zeroizing::new(serde_json::to_vec(key)?);
    let data = Cipher::new(&MasterKey::from_bytes(&stretched)).sealed(&master);
    let object = json!({
        "kdf": "scrypt",
        "N": 1u32 << log_n,
        "r": r,
        "p": p,
        "data": BASE64.encode(&data),
        "salt": BASE64.encode(&salt),
    });
    Ok(object.to_string())
}

impl Vault {
    /// Checks the config, and writes one if there is none.
    pub(super) fn ensure_config(&self) -> Result<()> {
        let mut sealed = Vec::new();
        match self.store.get(ObjectId::CONFIG, 0, None, &mut sealed) {
            Err(error) if store::is_gone(&error) => {}
            fetched => return fetched.and_then(|()| self.check_config(sealed)),
        }
        let id = Hash(self.cipher.derive("porch 2026 vault id v1"));
        let config =
            json!({"version": VERSION, "id": id, "chunker_polynomial": CHUNKER_POLYNOMIAL});
        let ours = self.cipher.sealed(config.to_string().as_bytes());
        match self.store.put(ObjectId::CONFIG, &ours, Terms::default()) {
            // Another device was quicker, with the same content under another nonce.
            Err(error) if store::reason(&error) == Some(Reason::Stale) => Ok(()),
            outcome => outcome.map(drop),
        }
    }

    /// Stores a [`key_object`], if the vault has none.
    pub fn ensure_key(&self, make: impl FnOnce() -> Result<String>) -> Result<()> {
        if self.list(Kind::Key)?.iter().any(|key| !key.lost) {
            return Ok(());
        }
        let bytes = make()?.into_bytes();
        self.store
            .put(ObjectId { kind: Kind::Key, name: name_of(&bytes) }, &bytes, Terms::default())
            .map(drop)
    }

    fn check_config(&self, mut sealed: Vec<u8>) -> Result<()> {
        let plain = self
            .cipher
            .open(&mut sealed)
            .context("this device's key does not open the vault's config")?;
        let config: Value =
            serde_json::from_slice(plain).context("the vault's config is damaged")?;
        let version = config["version"].as_u64().unwrap_or_default();
        ensure!(
            version == VERSION,
            "the vault has format version {version}, which this Porch cannot use; upgrade Porch here"
        );
        Ok(())
    }
}
