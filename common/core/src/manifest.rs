//! The owner's signed description of a stripe. Every block travels and rests with one.

use serde::{Deserialize, Serialize};

use crate::{
    cbor::{self, Malformed},
    ids::{BlockId, Hash, HomeId, ObjectId, PublicKey, Stamp, StripeId},
    keys::{Nonce, Sealed, StripeKey},
    limits,
    signed::{Attested, Certificate, Document, DocumentError},
};

/// What holders may know of a stripe.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Manifest {
    pub stripe: StripeId,
    /// Blocks needed to rebuild the stripe.
    pub k: u16,
    /// Blocks to be placed.
    pub n: u16,
    pub block_len: u32,
    /// The hash of every block index. Seat `s` of `S` owns the indices `s`, `s + S` and `s + 2S`.
    pub hashes: Vec<Hash>,
    #[serde(with = "serde_bytes")]
    pub nonce: Nonce,
    /// [`Contents`], encrypted with the stripe key.
    #[serde(with = "serde_bytes")]
    pub contents: Vec<u8>,
}

impl Document for Manifest {
    const KIND: &'static str = "manifest";
}

impl Manifest {
    /// Seats in the stripe's cluster, spare ones included.
    pub fn seats(&self) -> u16 {
        (self.hashes.len() / usize::from(limits::INDICES_PER_SEAT)) as u16
    }

    /// Decrypts the list of what is in the stripe.
    pub fn contents(&self, key: &StripeKey) -> Result<Contents, Malformed> {
        let plain = key
            .unseal(Sealed::Contents, &self.nonce, &self.contents)
            .ok_or_else(|| Malformed("the manifest is not for this stripe key".into()))?;
        let contents: Contents = cbor::decode(&plain)?;
        let room = u64::from(self.k) * u64::from(self.block_len);
        let fits = |piece: &Piece| {
            piece.object_len <= limits::OBJECT_BYTES_MAX
                && i64::try_from(piece.stamp.0.max(piece.stored)).is_ok()
                && u64::from(piece.part) < parts(piece.object_len).into()
                && u64::from(piece.at) + piece.byte_len() <= room
        };
        if contents.pieces.iter().all(fits) {
            Ok(contents)
        } else {
            Err(Malformed("a piece is out of range".into()))
        }
    }

    fn is_sound(&self) -> bool {
        let indices = usize::from(limits::INDICES_PER_SEAT);
        let stripe_len = u64::from(self.k) * u64::from(self.block_len);
        (1..=self.n).contains(&self.k)
            && self.n <= limits::BLOCKS_MAX
            && self.hashes.len().is_multiple_of(indices)
            && (usize::from(self.n) * indices..=usize::from(limits::BLOCKS_MAX) * 2 * indices)
                .contains(&self.hashes.len())
            && self.block_len > 0
            && self.block_len.is_multiple_of(64)
            && stripe_len < limits::STRIPE_BYTES_MAX + 64 * u64::from(self.k)
    }
}

/// A manifest whose signatures and shape have been checked.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CheckedManifest {
    bytes: Vec<u8>,
    signer: Certificate,
    manifest: Manifest,
}

impl CheckedManifest {
    /// Checks an encoded, signed manifest.
    pub fn open(bytes: Vec<u8>) -> Result<Self, DocumentError> {
        if bytes.len() > limits::MANIFEST_BYTES_MAX {
            return Err(Malformed("the manifest is too long".into()).into());
        }
        let (signer, manifest) = cbor::decode::<Attested<Manifest>>(&bytes)?.open()?;
        if !manifest.is_sound() {
            return Err(Malformed("the manifest describes an impossible stripe".into()).into());
        }
        Ok(Self { bytes, signer, manifest })
    }

    /// The bytes that are stored and sent.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// What one block takes of its holder's space and of its owner's quota.
    pub fn weight(&self) -> u64 {
        u64::from(self.block_len) + self.bytes.len() as u64
    }

    /// The gateway that made the stripe.
    pub fn signer(&self) -> &Certificate {
        &self.signer
    }

    /// The home whose stripe it is.
    pub fn owner(&self) -> HomeId {
        self.signer.home
    }

    /// The id of the stripe's block at `index`.
    pub fn block(&self, index: u16) -> BlockId {
        BlockId { owner: self.owner(), stripe: self.stripe, index }
    }

    /// The hash of the block at `index`, if the stripe has such a block.
    pub fn hash(&self, index: u16) -> Option<Hash> {
        self.hashes.get(usize::from(index)).copied()
    }
}

impl std::ops::Deref for CheckedManifest {
    type Target = Manifest;

    fn deref(&self) -> &Manifest {
        &self.manifest
    }
}

/// What only the owner may know of a stripe. Together, these rebuild the catalogue.
#[derive(Debug, Clone, PartialEq, Eq, Default, Serialize, Deserialize)]
pub struct Contents {
    /// When the stripe was made.
    pub stamp: Stamp,
    /// Names the cluster that the stripe was given to.
    pub cluster: u64,
    /// The vault of every piece; empty for the home's own.
    pub vault: String,
    pub pieces: Vec<Piece>,
    pub notes: Vec<Note>,
    /// Stripes that this one takes over from, once it is safe.
    pub replaces: Vec<StripeId>,
}

impl Contents {
    /// Encrypts the contents for a manifest.
    pub fn seal(&self, key: &StripeKey, nonce: &Nonce) -> Vec<u8> {
        key.seal(Sealed::Contents, nonce, &cbor::encode(self))
    }
}

/// An object, or one part of an object that is longer than a stripe.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Piece {
    pub object: ObjectId,
    pub object_len: u64,
    /// Part `p` starts at `p` times the longest stripe.
    pub part: u16,
    /// Where the piece starts in the stripe.
    pub at: u32,
    /// When the object was stored.
    pub stamp: Stamp,
    /// The same, in Unix seconds by the gateway's clock.
    pub stored: u64,
    /// Whether the gateway keeps a copy, so that listing and incremental backups need no WAN.
    pub pinned: bool,
    /// The device that stored a snapshot.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub device: Option<PublicKey>,
}

impl Piece {
    /// Bytes in the piece.
    pub fn byte_len(&self) -> u64 {
        part_len(self.object_len, self.part)
    }
}

/// How many parts an object of this length has.
pub fn parts(object_len: u64) -> u16 {
    object_len.div_ceil(limits::STRIPE_BYTES_MAX).clamp(1, u16::MAX.into()) as u16
}

/// Where this part starts in its object.
pub fn part_start(part: u16) -> u64 {
    u64::from(part) * limits::STRIPE_BYTES_MAX
}

/// Bytes in this part of an object of this length.
pub fn part_len(object_len: u64, part: u16) -> u64 {
    object_len.saturating_sub(part_start(part)).min(limits::STRIPE_BYTES_MAX)
}

/// A fact about the home that must outlive its gateway. Of two notes on one subject the later
/// stamp wins, so that a holder's stale data can undo nothing.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Note {
    pub stamp: Stamp,
    pub fact: Fact,
}

/// What a [`Note`] says.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Fact {
    /// An object was deleted, brought back or purged.
    Object { vault: String, object: ObjectId, fate: Fate },
    /// A stripe is no longer needed.
    Retired { stripe: StripeId },
    /// A small named value, such as a vault's login. An empty value removes it.
    Value {
        key: String,
        #[serde(with = "serde_bytes")]
        value: Vec<u8>,
    },
}

/// Where an object stands on the way to deletion.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Fate {
    Live,
    Trashed,
    Purged,
}
