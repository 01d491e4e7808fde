//! The keys that a gateway keeps. The phrase, the root key and the vault's key are not among them.

use anyhow::{Context, Result};
use porch_core::{
    ids::HomeId,
    keys::{SecretKey, StripeKey},
    phrase::Phrase,
    signed::{Attested, Certificate, Document, Signed},
};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteArray;

use super::{folder::StateFolder, ledger};

const FILE: &str = "identity";

/// Who this gateway is.
pub struct Identity {
    pub key: SecretKey,
    pub stripe_key: StripeKey,
    pub certificate: Certificate,
    signed: Signed<Certificate>,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    key: ByteArray<32>,
    stripe_key: ByteArray<32>,
    certificate: Signed<Certificate>,
}

impl Identity {
    /// Certifies `key` as the gateway of the phrase's home.
    pub fn certify(phrase: &Phrase, key: SecretKey, epoch: u16, issued: u64) -> Self {
        let certificate = Certificate { home: phrase.home(), gateway: key.public(), epoch, issued };
        let signed = Signed::new(&certificate, &phrase.root_key());
        Self { key, stripe_key: phrase.stripe_key(), certificate, signed }
    }

    /// The identity in the state folder, if a home was made there.
    pub fn find(folder: &StateFolder) -> Result<Option<Self>> {
        let Some(stored) = ledger::load::<Stored>(folder, FILE)? else { return Ok(None) };
        Ok(Some(Self {
            key: SecretKey::from_seed(&stored.key),
            stripe_key: StripeKey::from_bytes(*stored.stripe_key),
            certificate: stored.certificate.verify()?,
            signed: stored.certificate,
        }))
    }

    /// The identity in the state folder.
    pub fn load(folder: &StateFolder) -> Result<Self> {
        Self::find(folder)?.with_context(|| {
            format!(
                "there is no home in {folder}; if that is on a disk, mount it, otherwise run \
                 `porch-gateway init --name NAME` or `porch-gateway recover`"
            )
        })
    }

    /// Saves the identity, which makes the folder a home.
    pub fn save(&self, folder: &StateFolder) -> Result<()> {
        let (key, stripe_key) = (self.key.seed().into(), self.stripe_key.to_bytes().into());
        ledger::save(folder, FILE, &Stored { key, stripe_key, certificate: self.signed.clone() })
    }

    /// Takes the identity off the disk, so that the folder can never be run again.
    pub fn erase(folder: &StateFolder) -> Result<()> {
        ledger::remove(folder, FILE)
    }

    /// The home that this gateway speaks for.
    pub fn home(&self) -> HomeId {
        self.certificate.home
    }

    /// The certificate, as others can check it.
    pub fn signed_certificate(&self) -> Signed<Certificate> {
        self.signed.clone()
    }

    /// Signs a document in the home's name.
    pub fn attest<T: Document>(&self, document: &T) -> Attested<T> {
        Attested::new(document, &self.signed, &self.key)
    }
}
