//! The one encoding of documents and messages. Fields are named, so later versions can add some.

use serde::{Serialize, de::DeserializeOwned};

use crate::limits;

/// Bytes that are not the expected document.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("malformed data: {0}")]
pub struct Malformed(pub String);

/// Encodes `value`.
pub fn encode<T: Serialize>(value: &T) -> Vec<u8> {
    let mut bytes = Vec::new();
    // Writing to memory cannot fail, and no type of ours refuses to serialise.
    let _ = ciborium::into_writer(value, &mut bytes);
    bytes
}

/// Decodes bytes from a disk or the network.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Malformed> {
    ciborium::de::from_reader_with_recursion_limit(bytes, limits::NESTING_MAX)
        .map_err(|error| Malformed(crate::text::printable(&error.to_string())))
}
