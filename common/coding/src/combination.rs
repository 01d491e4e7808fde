//! Linear combinations of slices: making one block, and both halves of joint repair.
//!
//! In joint repair, k + G − 1 helpers each hold one index of G stripes. Each sends the single mix
//! D = Σ P_j/Z · B_j, where P_j vanishes at every target but stripe j's. The mixes lie on a
//! polynomial of degree below k + G − 1, and at target j only stripe j's term of it is left.

use reed_solomon_simd::engine::{DefaultEngine, Engine};

use crate::{
    COLUMN_BYTES, CodingError, check_count, check_distinct, check_k,
    field::{Factor, Points},
};

/// Bytes of output finished at a time, so that they stay in the first-level cache.
const TILE_BYTES: usize = 8 << 10;

/// A weighted sum of slices in the coder's field.
#[derive(Debug, Clone)]
pub struct Combination {
    inputs: usize,
    /// Horner's rule, which needs no scratch space: add this input, then scale the sum.
    steps: Vec<(usize, Factor)>,
}

impl Combination {
    /// The one that gives its only input back.
    pub fn unchanged() -> Result<Self, CodingError> {
        Self::block(1, 0)
    }

    /// What the helper with the blocks at `index` sends for a joint repair, or for a plain copy.
    pub fn of_helper(
        is_copy: bool,
        k: u16,
        index: u16,
        targets: &[u16],
    ) -> Result<Self, CodingError> {
        if is_copy { Self::unchanged() } else { Self::mix(k, index, targets) }
    }

    /// Gives block `index` from the k data blocks.
    pub fn block(k: u16, index: u16) -> Result<Self, CodingError> {
        check_k(k)?;
        Self::block_from(k, &(0..k).collect::<Vec<_>>(), index)
    }

    /// Gives block `index` from the blocks at any k distinct indices, in the order of `have`.
    pub fn block_from(k: u16, have: &[u16], index: u16) -> Result<Self, CodingError> {
        check_k(k)?;
        check_count(k.into(), have.len())?;
        check_distinct(have)?;
        check_distinct([&index])?;
        if let Some(input) = have.iter().position(|&held| held == index) {
            return Ok(Self { inputs: have.len(), steps: vec![(input, Factor::ONE)] });
        }
        let points = Points { k };
        let scale = points.padding(index);
        Ok(Self::weighted(
            have.iter().map(|&at| scale * points.lagrange(have, at, index) / points.padding(at)),
        ))
    }

    /// Gives a helper's mix from its block of each stripe, in the order of `targets`.
    pub fn mix(k: u16, helper_index: u16, targets: &[u16]) -> Result<Self, CodingError> {
        check_k(k)?;
        if targets.is_empty() {
            return Err(CodingError::NoSuchTarget { which: 0, targets: 0 });
        }
        check_distinct(targets.iter().chain([&helper_index]))?;
        let points = Points { k };
        let padding = points.padding(helper_index);
        Ok(Self::weighted(
            targets.iter().map(|&target| points.vanishing(targets, target, helper_index) / padding),
        ))
    }

    /// Gives the block at `targets[which]` of stripe `which` from the k + G − 1 helpers' mixes.
    pub fn unmix(
        k: u16,
        helper_indices: &[u16],
        targets: &[u16],
        which: usize,
    ) -> Result<Self, CodingError> {
        check_k(k)?;
        let &target = targets
            .get(which)
            .ok_or(CodingError::NoSuchTarget { which, targets: targets.len() })?;
        check_count(usize::from(k) + targets.len() - 1, helper_indices.len())?;
        check_distinct(helper_indices.iter().chain(targets))?;
        let points = Points { k };
        let scale = points.padding(target) / points.vanishing(targets, target, target);
        Ok(Self::weighted(
            helper_indices.iter().map(|&at| scale * points.lagrange(helper_indices, at, target)),
        ))
    }

    /// The input that it gives back as it is, if that is all that it does.
    pub(crate) fn copied_input(&self) -> Option<usize> {
        match self.steps[..] {
            [(input, Factor::ONE)] => Some(input),
            _ => None,
        }
    }

    /// Overwrites `out`, a multiple of 64 bytes. A shorter input counts as padded with zeros.
    pub fn apply(&mut self, inputs: &[&[u8]], out: &mut [u8]) -> Result<(), CodingError> {
        check_count(self.inputs, inputs.len())?;
        if !out.len().is_multiple_of(COLUMN_BYTES) {
            return Err(CodingError::Unaligned(out.len()));
        }
        if let Some(long) = inputs.iter().find(|input| input.len() > out.len()) {
            return Err(CodingError::Length { wanted: out.len(), got: long.len() });
        }
        // Made on demand: a mere copy should not cost a small gateway the tables.
        let mut engine = None;
        for (number, tile) in out.chunks_mut(TILE_BYTES).enumerate() {
            tile.fill(0);
            for &(input, factor) in &self.steps {
                let rest = inputs[input].get(number * TILE_BYTES..).unwrap_or_default();
                tile.iter_mut().zip(rest).for_each(|(sum, byte)| *sum ^= byte);
                if factor != Factor::ONE {
                    let engine = engine.get_or_insert_with(DefaultEngine::new);
                    engine.mul(tile.as_chunks_mut().0, factor.log());
                }
            }
        }
        Ok(())
    }

    fn weighted(weights: impl Iterator<Item = Factor>) -> Self {
        let weights: Vec<_> = weights.collect();
        let next = weights.iter().skip(1).chain([&Factor::ONE]);
        let steps = weights.iter().zip(next).map(|(&weight, &next)| weight / next);
        Self { inputs: weights.len(), steps: steps.enumerate().collect() }
    }
}
