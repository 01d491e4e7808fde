//! Names for homes, keys, objects, stripes and blocks.

use std::{fmt, str::FromStr};

use data_encoding::{HEXLOWER, HEXLOWER_PERMISSIVE};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Text that is not the expected id.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("not a valid id")]
pub struct BadId;

/// Declares a fixed-length id: hexadecimal in text and JSON, bytes in CBOR.
macro_rules! id {
    ($(#[$doc:meta])* $name:ident, $len:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
        pub struct $name(pub [u8; $len]);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(HEXLOWER.encode_mut_str(&self.0, &mut [0; 2 * $len]))
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }

        impl FromStr for $name {
            type Err = BadId;

            fn from_str(text: &str) -> Result<Self, BadId> {
                let mut bytes = [0; $len];
                let is_read = text.len() == 2 * $len
                    && HEXLOWER_PERMISSIVE.decode_mut(text.as_bytes(), &mut bytes).is_ok();
                is_read.then_some(Self(bytes)).ok_or(BadId)
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                if to.is_human_readable() { to.collect_str(self) } else { to.serialize_bytes(&self.0) }
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                if from.is_human_readable() {
                    crate::text::parsed(from, str::parse)
                } else {
                    serde_bytes::deserialize(from).map(Self)
                }
            }
        }
    };
}

id!(
    /// A home's identity: the public half of its root key.
    HomeId, 32
);
id!(
    /// The Ed25519 public key of a gateway or a device.
    PublicKey, 32
);
id!(
    /// The SHA-256 of an object, as restic names it. All zeros for a vault's config.
    ObjectName, 32
);
id!(
    /// A BLAKE3 hash.
    Hash, 32
);
id!(
    /// One restore, as named at random by the device that asked for it.
    RestoreId, 16
);
id!(
    /// A folder of a device, as its gateway knows it. Only the vault's key ties it to a name.
    FolderId, 8
);
id!(
    /// The one-time part of an invitation or pairing code.
    CodeSecret, 10
);
id!(
    /// A stripe of one home: a series (one for each catalogue) and a number within it.
    ///
    /// Numbers count up from 1 without gaps, so that a recovery notices a stripe that never got out.
    StripeId, 16
);

impl Hash {
    /// Hashes `bytes`.
    pub fn of(bytes: &[u8]) -> Self {
        blake3::hash(bytes).into()
    }
}

impl From<blake3::Hash> for Hash {
    fn from(hash: blake3::Hash) -> Self {
        Self(hash.into())
    }
}

impl StripeId {
    /// The stripe with this number in this series.
    pub fn new(series: u64, number: u64) -> Self {
        Self((u128::from(series) << 64 | u128::from(number)).to_be_bytes())
    }

    /// Its series.
    pub fn series(self) -> u64 {
        (u128::from_be_bytes(self.0) >> 64) as u64
    }

    /// Its number within the series.
    pub fn number(self) -> u64 {
        u128::from_be_bytes(self.0) as u64
    }
}

/// The kinds of object in a restic repository. Locks are never stored in stripes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Config,
    Key,
    Pack,
    Index,
    Snapshot,
}

impl Kind {
    /// Every kind, in the order in which restic writes them.
    pub const ALL: [Self; 5] = [Self::Config, Self::Key, Self::Pack, Self::Index, Self::Snapshot];

    /// restic's name for the folder of this kind.
    pub fn folder(self) -> &'static str {
        match self {
            Self::Config => "config",
            Self::Key => "keys",
            Self::Pack => "data",
            Self::Index => "index",
            Self::Snapshot => "snapshots",
        }
    }

    /// The kind kept in restic's folder of this name.
    pub fn from_folder(folder: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| kind.folder() == folder)
    }
}

/// One object of a vault.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ObjectId {
    pub kind: Kind,
    pub name: ObjectName,
}

impl ObjectId {
    /// A vault's only config.
    pub const CONFIG: Self = Self { kind: Kind::Config, name: ObjectName([0; 32]) };

    /// Where it lies in a restic repository.
    pub fn path(self) -> String {
        let Self { kind, name } = self;
        match kind {
            Kind::Config => kind.folder().to_owned(),
            Kind::Pack => format!("{}/{name:.2}/{name}", kind.folder()),
            _ => format!("{}/{name}", kind.folder()),
        }
    }

    /// The object that lies at such a path. A REST server lists packs without their folders.
    pub fn at_path(path: &str) -> Option<Self> {
        let Some(((folder, _), (_, name))) = path.split_once('/').zip(path.rsplit_once('/')) else {
            return (path == Kind::Config.folder()).then_some(Self::CONFIG);
        };
        let object = Self { kind: Kind::from_folder(folder)?, name: name.parse().ok()? };
        let is_flat = path.len() == folder.len() + 1 + name.len() && object.kind != Kind::Config;
        (is_flat || object.path() == path).then_some(object)
    }
}

impl fmt::Display for ObjectId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{:.8}", self.kind.folder(), self.name)
    }
}

/// One block, anywhere in the circle.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct BlockId {
    pub owner: HomeId,
    pub stripe: StripeId,
    pub index: u16,
}

/// Orders the changes that a home makes: by its gateway's epoch first, then by a counter.
///
/// The counter follows the clock in milliseconds where it can, but never steps back.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default, Serialize, Deserialize,
)]
#[serde(transparent)]
pub struct Stamp(pub u64);

impl Stamp {
    const COUNTER_BITS: u32 = 48;
    /// The highest epoch with which a stamp still fits a signed 64-bit column.
    pub const EPOCH_MAX: u16 = i16::MAX as u16;

    /// The stamp that follows this one, at a gateway of `epoch` whose clock shows `unix_millis`.
    pub fn next(self, epoch: u16, unix_millis: u64) -> Self {
        // Half the counter stays free, so that an absurd clock cannot spill into the epoch.
        let counter = unix_millis.min(1 << (Self::COUNTER_BITS - 1));
        Self((u64::from(epoch) << Self::COUNTER_BITS | counter).max(self.0.saturating_add(1)))
    }

    /// The epoch of the gateway that made it.
    pub fn epoch(self) -> u16 {
        (self.0 >> Self::COUNTER_BITS) as u16
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stamps_rise_whatever_the_clock_does() {
        let now = Stamp::default().next(1, 1_800_000_000_000);
        let in_1970 = now.next(1, 0);
        let far_ahead = in_1970.next(1, u64::MAX);
        let recovered = Stamp::default().next(2, 0);
        assert!(now < in_1970 && in_1970 < far_ahead && far_ahead < recovered);
        assert_eq!(far_ahead.next(1, u64::MAX).epoch(), 1);
    }

    #[test]
    fn ids_are_hex_in_json_and_bytes_in_cbor() {
        let stripe = StripeId::new(1, 258);
        assert_eq!((stripe.series(), stripe.number()), (1, 258));
        let json = serde_json::to_string(&stripe).unwrap();
        assert_eq!(json, "\"00000000000000010000000000000102\"");
        assert_eq!(serde_json::from_str::<StripeId>(&json).unwrap(), stripe);
        let bytes = crate::cbor::encode(&stripe);
        assert_eq!(bytes.len(), 17);
        assert_eq!(crate::cbor::decode::<StripeId>(&bytes).unwrap(), stripe);
    }
}
