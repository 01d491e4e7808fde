//! Secret keys: for signing, and for hiding stripes from their holders.

use chacha20::{
    XChaCha20,
    cipher::{KeyIvInit, StreamCipher, StreamCipherSeek},
};
use chacha20poly1305::{KeyInit, XChaCha20Poly1305, aead::Aead};
use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use zeroize::Zeroizing;

use crate::ids::PublicKey;

/// An Ed25519 key: a home's root key, or that of a gateway or device.
#[derive(Clone)]
pub struct SecretKey(SigningKey);

impl SecretKey {
    /// The key with this seed, which must be random or derived from a phrase.
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        Self(SigningKey::from_bytes(seed))
    }

    /// The seed, for saving the key or handing it to a TLS library.
    pub fn seed(&self) -> [u8; 32] {
        self.0.to_bytes()
    }

    /// The public half.
    pub fn public(&self) -> PublicKey {
        PublicKey(self.0.verifying_key().to_bytes())
    }

    /// A secret for another purpose that lasts as long as this key.
    pub fn derive(&self, purpose: &str) -> [u8; 32] {
        blake3::derive_key(purpose, self.0.as_bytes())
    }

    pub(crate) fn sign(&self, message: &[u8]) -> [u8; 64] {
        self.0.sign(message).to_bytes()
    }
}

pub(crate) fn verify(key: PublicKey, message: &[u8], signature: &[u8; 64]) -> bool {
    VerifyingKey::from_bytes(&key.0)
        .is_ok_and(|key| key.verify_strict(message, &Signature::from_bytes(signature)).is_ok())
}

/// Drawn at random for each stripe.
pub type Nonce = [u8; 24];

/// Encrypts a home's stripes and the lists of what is in them.
#[derive(Clone)]
pub struct StripeKey(Zeroizing<[u8; 32]>);

impl StripeKey {
    /// The key with these bytes.
    pub fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(Zeroizing::new(bytes))
    }

    /// Its bytes, for saving it.
    pub fn to_bytes(&self) -> [u8; 32] {
        *self.0
    }

    /// Encrypts or decrypts `bytes`, which lie at `offset` in a stripe.
    ///
    /// There is no tag: the signed manifest holds the hash of every block of the ciphertext.
    pub fn apply(&self, nonce: &Nonce, offset: u32, bytes: &mut [u8]) {
        let key = blake3::derive_key("porch 2026 stripe bytes v1", &*self.0);
        let mut cipher = XChaCha20::new(&key.into(), nonce.into());
        cipher.seek(offset);
        cipher.apply_keystream(bytes);
    }

    /// Encrypts a document, with a key that serves only documents of its kind.
    pub fn seal(&self, kind: Sealed, nonce: &Nonce, plain: &[u8]) -> Vec<u8> {
        // Encryption fails only past 256 GiB.
        self.cipher(kind).encrypt(nonce.into(), plain).unwrap_or_default()
    }

    /// `None` if it was changed, or is another home's.
    pub fn unseal(&self, kind: Sealed, nonce: &Nonce, sealed: &[u8]) -> Option<Vec<u8>> {
        self.cipher(kind).decrypt(nonce.into(), sealed).ok()
    }

    fn cipher(&self, kind: Sealed) -> XChaCha20Poly1305 {
        let purpose = match kind {
            Sealed::Contents => "porch 2026 stripe contents v1",
            Sealed::Checkpoint => "porch 2027 checkpoint of a copy v1",
        };
        XChaCha20Poly1305::new(&blake3::derive_key(purpose, &*self.0).into())
    }
}

/// The documents that a stripe key encrypts.
#[derive(Debug, Clone, Copy)]
pub enum Sealed {
    /// The list of what is in a stripe.
    Contents,
    /// What a copy knows of its home.
    Checkpoint,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_range_of_a_stripe_decrypts_alone() {
        let key = StripeKey::from_bytes([1; 32]);
        let plain: Vec<u8> = (0..1000u32).map(|i| i as u8).collect();
        let mut stripe = plain.clone();
        key.apply(&[2; 24], 0, &mut stripe);
        assert_ne!(stripe, plain);
        key.apply(&[2; 24], 333, &mut stripe[333..700]);
        assert_eq!(stripe[333..700], plain[333..700]);
    }
}
