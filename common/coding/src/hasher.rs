//! The hash of every block index of a stripe, in one pass that keeps no block.

use reed_solomon_simd::{
    engine::DefaultEngine,
    rate::{LowRateEncoder, RateEncoder},
};

use crate::{COLUMN_BYTES, CodingError, INDICES_MAX, check_k, common_len};

/// Bytes of each block encoded at a time: the least that fills BLAKE3's widest vectors, so that
/// the blocks are still in the cache when they are hashed.
const TILE_BYTES: usize = 16 << 10;

/// Encodes a stripe slice by slice and hashes every block.
pub struct IndexHasher {
    k: usize,
    indices: usize,
    /// One per index, or a single one for k = 1, where all blocks are equal.
    hashers: Vec<blake3::Hasher>,
    encoder: Option<LowRateEncoder<DefaultEngine>>,
}

impl IndexHasher {
    /// Prepares to hash the blocks `0..indices`.
    pub fn new(k: u16, indices: u16) -> Result<Self, CodingError> {
        check_k(k)?;
        if !(k..=INDICES_MAX).contains(&indices) {
            return Err(CodingError::Indices { k, indices });
        }
        let (k, indices) = (usize::from(k), usize::from(indices));
        let distinct = if k == 1 { 1 } else { indices };
        let encoder = (distinct > k)
            .then(|| LowRateEncoder::new(k, indices - k, COLUMN_BYTES, DefaultEngine::new(), None))
            .transpose()?;
        Ok(Self { k, indices, hashers: vec![blake3::Hasher::new(); distinct], encoder })
    }

    /// Takes the next slice of each data block, all of one length.
    pub fn update(&mut self, data: &[&[u8]]) -> Result<(), CodingError> {
        let len = common_len(data, self.k)?;
        let (data_hashers, coded_hashers) = self.hashers.split_at_mut(self.k);
        for (hasher, slice) in data_hashers.iter_mut().zip(data) {
            hasher.update(slice);
        }
        let Some(encoder) = &mut self.encoder else { return Ok(()) };
        for start in (0..len).step_by(TILE_BYTES) {
            let tile = start..len.min(start + TILE_BYTES);
            encoder.reset(self.k, coded_hashers.len(), tile.len())?;
            for slice in data {
                encoder.add_original_shard(&slice[tile.clone()])?;
            }
            let coded = encoder.encode()?;
            for (hasher, slice) in coded_hashers.iter_mut().zip(coded.recovery_iter()) {
                hasher.update(slice);
            }
        }
        Ok(())
    }

    /// The plain BLAKE3 hash of each block, by index.
    pub fn finish(self) -> Vec<[u8; 32]> {
        let hashes = self.hashers.iter().map(|hasher| *hasher.finalize().as_bytes());
        hashes.cycle().take(self.indices).collect()
    }
}
