//! Rebuilding the data blocks from any k blocks.
//!
//! Each missing data block is interpolated directly. The library's decoder transforms every index
//! up to the highest one held, and seats spread indices widely, so it is slower here and needs a
//! slice of memory for each of them.

use std::io;

use crate::{CodingError, Combination, check_k, common_len};

/// Rebuilds a stripe slice by slice.
#[derive(Debug, Clone)]
pub struct Decoder {
    data_blocks: Vec<Combination>,
    slice: Vec<u8>,
}

impl Decoder {
    /// Prepares to decode from the blocks at k distinct indices.
    pub fn new(k: u16, have: &[u16]) -> Result<Self, CodingError> {
        check_k(k)?;
        let data_blocks = (0..k).map(|index| Combination::block_from(k, have, index));
        Ok(Self { data_blocks: data_blocks.collect::<Result<_, _>>()?, slice: Vec::new() })
    }

    /// Takes one slice of each block, in the order of `have`, and emits that slice of each data
    /// block, in the order of their indices.
    pub fn decode(
        &mut self,
        slices: &[&[u8]],
        mut emit: impl FnMut(u16, &[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        self.slice.resize(common_len(slices, self.data_blocks.len())?, 0);
        for (index, block) in (0..).zip(&mut self.data_blocks) {
            match block.copied_input() {
                Some(input) => emit(index, slices[input])?,
                None => {
                    block.apply(slices, &mut self.slice)?;
                    emit(index, &self.slice)?;
                }
            }
        }
        Ok(())
    }
}
