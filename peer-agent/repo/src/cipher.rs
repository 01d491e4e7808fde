//! restic's encryption: a random nonce, AES-256 in counter mode, and a Poly1305-AES tag.

use aes::{
    Aes128,
    cipher::{BlockCipherEncrypt, KeyInit},
};
use aws_lc_rs::cipher::{AES_256, EncryptingKey, EncryptionContext, UnboundCipherKey};
use poly1305::Poly1305;
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use zeroize::Zeroize;

const NONCE_BYTES: usize = 16;
const TAG_BYTES: usize = 16;
/// What sealing adds to a length.
pub const OVERHEAD: usize = NONCE_BYTES + TAG_BYTES;

/// The vault's key, written as restic writes it.
#[derive(Clone, Serialize, Deserialize)]
pub struct MasterKey {
    mac: MacKey,
    #[serde(with = "base64")]
    encrypt: [u8; 32],
}

#[derive(Clone, Serialize, Deserialize)]
struct MacKey {
    #[serde(with = "base64")]
    k: [u8; 16],
    #[serde(with = "base64")]
    r: [u8; 16],
}

impl MasterKey {
    /// The key made of these bytes: 32 for AES, then 16 each for the tag's k and r.
    pub fn from_bytes(bytes: &[u8; 64]) -> Self {
        /// The bits that Poly1305 allows in r.
        const CLAMP: u128 = 0x0fff_fffc_0fff_fffc_0fff_fffc_0fff_ffff;
        let r = u128::from_le_bytes(std::array::from_fn(|at| bytes[48 + at])) & CLAMP;
        let mac = MacKey { k: std::array::from_fn(|at| bytes[32 + at]), r: r.to_le_bytes() };
        Self { mac, encrypt: std::array::from_fn(|at| bytes[at]) }
    }
}

impl Drop for MasterKey {
    fn drop(&mut self) {
        self.encrypt.zeroize();
        self.mac.k.zeroize();
        self.mac.r.zeroize();
    }
}

/// Bytes that were changed, or sealed with another key.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("it fails its integrity check")]
pub struct Forged;

/// Seals and opens with one key.
pub struct Cipher {
    key: MasterKey,
    stream_cipher: EncryptingKey,
    nonce_cipher: Aes128,
    nonces: Nonces,
}

/// Gives a new nonce each time.
pub type Nonces = Box<dyn Fn() -> [u8; NONCE_BYTES] + Send + Sync>;

impl Cipher {
    /// The cipher of `key`.
    pub fn new(key: &MasterKey) -> Self {
        Self::with_nonces(key, Box::new(rand::random))
    }

    /// The same, with nonces from elsewhere.
    #[allow(clippy::expect_used, reason = "it refuses only lengths that the types rule out")]
    pub fn with_nonces(key: &MasterKey, nonces: Nonces) -> Self {
        let stream_cipher =
            UnboundCipherKey::new(&AES_256, &key.encrypt).and_then(EncryptingKey::ctr);
        let stream_cipher = stream_cipher.expect("a key of 32 bytes");
        Self {
            key: key.clone(),
            stream_cipher,
            nonce_cipher: Aes128::new(&key.mac.k.into()),
            nonces,
        }
    }

    /// Appends `plain` to `out`, sealed.
    pub fn seal(&self, plain: &[u8], out: &mut Vec<u8>) {
        let nonce = (self.nonces)();
        out.reserve(plain.len() + OVERHEAD);
        out.extend(nonce);
        let start = out.len();
        out.extend_from_slice(plain);
        self.apply_keystream(&nonce, &mut out[start..]);
        let tag = self.tag(&nonce, &out[start..]);
        out.extend(tag);
    }

    /// `plain`, sealed.
    pub fn sealed(&self, plain: &[u8]) -> Vec<u8> {
        let mut sealed = Vec::new();
        self.seal(plain, &mut sealed);
        sealed
    }

    /// Checks and decrypts `sealed` in place.
    pub fn open<'a>(&self, sealed: &'a mut [u8]) -> Result<&'a [u8], Forged> {
        let (nonce, rest) = sealed.split_first_chunk_mut().ok_or(Forged)?;
        let (body, tag) = rest.split_last_chunk_mut::<TAG_BYTES>().ok_or(Forged)?;
        if !bool::from(self.tag(nonce, body).ct_eq(tag)) {
            return Err(Forged);
        }
        self.apply_keystream(nonce, body);
        Ok(body)
    }

    /// A number that is the same on every device of the home and unknown to everybody else.
    pub fn derive(&self, purpose: &str) -> [u8; 32] {
        blake3::derive_key(purpose, &self.key.encrypt)
    }

    /// This library's assembly is four times as fast as the `ctr` crate.
    #[allow(clippy::expect_used, reason = "it refuses only lengths that the types rule out")]
    fn apply_keystream(&self, nonce: &[u8; NONCE_BYTES], bytes: &mut [u8]) {
        let context = EncryptionContext::Iv128(nonce.into());
        self.stream_cipher.less_safe_encrypt(bytes, context).expect("a nonce of 16 bytes");
    }

    fn tag(&self, nonce: &[u8; NONCE_BYTES], body: &[u8]) -> [u8; TAG_BYTES] {
        let mut pad = (*nonce).into();
        self.nonce_cipher.encrypt_block(&mut pad);
        let mut key = [0; 32];
        key[..16].copy_from_slice(&self.key.mac.r);
        key[16..].copy_from_slice(&pad);
        Poly1305::new(&key.into()).compute_unpadded(body).into()
    }
}

/// Bytes in JSON as Go writes them.
pub mod base64 {
    use data_encoding::BASE64;
    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    pub fn serialize<S: Serializer>(bytes: &impl AsRef<[u8]>, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&BASE64.encode(bytes.as_ref()))
    }

    pub fn deserialize<'de, D: Deserializer<'de>, T: TryFrom<Vec<u8>>>(
        from: D,
    ) -> Result<T, D::Error> {
        let text = Option::<String>::deserialize(from)?.unwrap_or_default();
        let bytes = BASE64.decode(text.as_bytes()).map_err(D::Error::custom)?;
        bytes.try_into().map_err(|_| D::Error::custom("wrong length"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_counter_carries_through_all_its_128_bits_as_in_the_first_release() {
        use aes::cipher::{KeyIvInit, StreamCipher};
        let cipher = Cipher::new(&MasterKey::from_bytes(&[7; 64]));
        for bits in [8, 32, 64, 96, 128] {
            let nonce = ((u128::MAX >> (128 - bits)) - 9).to_be_bytes();
            for len in [0, 1, 160, 161, 5000] {
                let (mut ours, mut theirs) = (vec![1; len], vec![1; len]);
                cipher.apply_keystream(&nonce, &mut ours);
                ctr::Ctr128BE::<aes::Aes256>::new(&[7; 32].into(), &nonce.into())
                    .apply_keystream(&mut theirs);
                assert!(ours == theirs, "{bits} bits, {len} bytes");
            }
        }
    }

    #[test]
    fn every_changed_or_missing_byte_is_noticed() {
        let cipher = Cipher::new(&MasterKey::from_bytes(&[7; 64]));
        let sealed = cipher.sealed(b"a photo of the garden");
        assert_eq!(cipher.open(&mut sealed.clone()), Ok(&b"a photo of the garden"[..]));
        for at in 0..sealed.len() {
            let mut flipped = sealed.clone();
            flipped[at] ^= 1;
            assert_eq!(cipher.open(&mut flipped), Err(Forged));
            assert_eq!(cipher.open(&mut sealed.clone()[..at]), Err(Forged));
        }
    }
}
