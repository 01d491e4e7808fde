//! Proofs that a holder has a slice of a block, checked against the manifest's hash alone.
//!
//! Block hashes are BLAKE3 trees, so Bao's slices serve as the proofs.

use std::io::{self, Cursor, Read, Seek};

use porch_core::{ids::Hash, limits::AUDIT_SLICE_BYTES};

/// Proves the slice of `block` that starts at `offset`.
///
/// The tree is rebuilt each time: audits are rare, and storing it would cost 6% of every block.
pub fn prove(mut block: impl Read + Seek, offset: u32) -> io::Result<Vec<u8>> {
    let mut encoder = bao::encode::Encoder::new_outboard(Cursor::new(Vec::new()));
    io::copy(&mut block, &mut encoder)?;
    encoder.finalize()?;
    let mut tree = encoder.into_inner();
    tree.rewind()?;
    block.rewind()?;
    let mut proof = Vec::new();
    bao::encode::SliceExtractor::new_outboard(block, tree, offset.into(), AUDIT_SLICE_BYTES)
        .read_to_end(&mut proof)?;
    Ok(proof)
}

/// Whether `proof` shows the slice at `offset` of the block with this hash.
pub fn verify(proof: &[u8], hash: Hash, offset: u32) -> bool {
    let mut slice =
        bao::decode::SliceDecoder::new(proof, &hash.0.into(), offset.into(), AUDIT_SLICE_BYTES);
    io::copy(&mut slice, &mut io::sink()).is_ok_and(|len| len > 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_proof_holds_only_for_its_own_slice_and_block() {
        let mut block: Vec<u8> = (0..100_032u32).map(|i| (i % 251) as u8).collect();
        let hash = Hash::of(&block);
        let proof = prove(Cursor::new(&block), 70_000).unwrap();
        assert!(proof.len() < 3000);
        assert!(verify(&proof, hash, 70_000));
        assert!(!verify(&proof, hash, 10_000));
        assert!(!verify(&[], hash, 70_000));
        block[5] ^= 1;
        assert!(!verify(&prove(Cursor::new(&block), 70_000).unwrap(), hash, 70_000));
    }
}
