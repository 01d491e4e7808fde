//! Reed-Solomon coding of stripes, and joint repair of their blocks.
//!
//! Data block `i` of a stripe is bytes `i * block_len..` of the zero-padded stripe. Indices from
//! `k` up are those of `reed-solomon-simd`'s low-rate code, in which a block does not depend on how
//! many others are made.
//!
//! Everything works on one slice at a time: the same byte range of each block, a multiple of 64
//! bytes long. [`IndexHasher`] hashes every block for the manifest, [`Combination`] makes or repairs
//! one block, and [`Decoder`] rebuilds the data blocks.
//!
//! The library's tables take 8.5 MiB. They are built when a slice is first multiplied, and stay.

#![warn(missing_docs)]

mod combination;
mod decoder;
mod field;
mod hasher;

pub use combination::Combination;
pub use decoder::Decoder;
pub use hasher::IndexHasher;

/// The largest k.
pub const K_MAX: u16 = 64;
/// Block indices of one stripe: three for each of 128 seats.
pub const INDICES_MAX: u16 = 384;

/// The library interleaves the halves of 32 field elements in this many bytes.
const COLUMN_BYTES: usize = 64;

/// An argument that no valid stripe leads to.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[allow(missing_docs)]
pub enum CodingError {
    #[error("k is {0}; it must be from 1 to {K_MAX}")]
    K(u16),
    #[error("a stripe with k = {k} has from {k} to {INDICES_MAX} block indices, not {indices}")]
    Indices { k: u16, indices: u16 },
    #[error("block index {0} is too large; indices are below {INDICES_MAX}")]
    Index(u16),
    #[error("block index {0} is given twice")]
    Repeated(u16),
    #[error("{wanted} blocks are needed here, and {got} were given")]
    Count { wanted: usize, got: usize },
    #[error("there is no target number {which} among {targets}")]
    NoSuchTarget { which: usize, targets: usize },
    #[error("a slice of {0} bytes is not a multiple of {COLUMN_BYTES}")]
    Unaligned(usize),
    #[error("a slice of {got} bytes does not fit with one of {wanted}")]
    Length { wanted: usize, got: usize },
    #[error("the coder refused")]
    Library(#[from] reed_solomon_simd::Error),
}

/// The length of each block of a stripe: at least 64, and a multiple of 64.
///
/// A `k` of 0 counts as 1, and a length past `u32` gives the largest multiple that fits.
pub fn block_len(stripe_len: u64, k: u16) -> u32 {
    let column = COLUMN_BYTES as u32;
    let columns = stripe_len.div_ceil(u64::from(k.max(1)) * u64::from(column));
    u32::try_from(columns).unwrap_or(u32::MAX).clamp(1, u32::MAX / column) * column
}

fn check_k(k: u16) -> Result<(), CodingError> {
    if (1..=K_MAX).contains(&k) { Ok(()) } else { Err(CodingError::K(k)) }
}

fn check_count(wanted: usize, got: usize) -> Result<(), CodingError> {
    if wanted == got { Ok(()) } else { Err(CodingError::Count { wanted, got }) }
}

fn check_distinct<'a>(indices: impl IntoIterator<Item = &'a u16>) -> Result<(), CodingError> {
    let mut seen = [false; INDICES_MAX as usize];
    for &index in indices {
        let seen = seen.get_mut(usize::from(index)).ok_or(CodingError::Index(index))?;
        if std::mem::replace(seen, true) {
            return Err(CodingError::Repeated(index));
        }
    }
    Ok(())
}

/// The length shared by exactly `count` aligned slices.
fn common_len(slices: &[&[u8]], count: usize) -> Result<usize, CodingError> {
    check_count(count, slices.len())?;
    let wanted = slices.first().map_or(0, |slice| slice.len());
    if !wanted.is_multiple_of(COLUMN_BYTES) {
        return Err(CodingError::Unaligned(wanted));
    }
    match slices.iter().find(|slice| slice.len() != wanted) {
        Some(odd) => Err(CodingError::Length { wanted, got: odd.len() }),
        None => Ok(wanted),
    }
}

impl From<CodingError> for std::io::Error {
    fn from(error: CodingError) -> Self {
        Self::new(std::io::ErrorKind::InvalidInput, error)
    }
}
