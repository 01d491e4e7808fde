//! Every operation against the library's own encoder, on seeded random stripes.
#![cfg(test)]

use porch_coding::{CodingError, Combination, Decoder, INDICES_MAX, IndexHasher, block_len};
use rand::{Rng, RngExt, SeedableRng, rngs::StdRng, seq::SliceRandom};
use reed_solomon_simd::{
    engine::DefaultEngine,
    rate::{LowRateEncoder, RateEncoder},
};

fn every_k() -> impl Iterator<Item = u16> {
    (1..=20).chain([32, 33, 64])
}

fn encode(mut blocks: Vec<Vec<u8>>, indices: u16) -> Vec<Vec<u8>> {
    let (k, len) = (blocks.len(), blocks[0].len());
    let mut encoder =
        LowRateEncoder::new(k, usize::from(indices) - k, len, DefaultEngine::new(), None).unwrap();
    blocks.iter().for_each(|block| encoder.add_original_shard(block).unwrap());
    blocks.extend(encoder.encode().unwrap().recovery_iter().map(<[u8]>::to_vec));
    blocks
}

fn random_blocks(rng: &mut StdRng, k: u16, indices: u16, len: usize) -> Vec<Vec<u8>> {
    let mut data = vec![vec![0; len]; k.into()];
    data.iter_mut().for_each(|block| rng.fill_bytes(block));
    encode(data, indices)
}

fn pick(rng: &mut StdRng, count: usize, below: u16) -> Vec<u16> {
    let mut all: Vec<_> = (0..below).collect();
    all.shuffle(rng);
    all[..count].to_vec()
}

fn whole<'a>(blocks: &'a [Vec<u8>], indices: &[u16]) -> Vec<&'a [u8]> {
    indices.iter().map(|&index| &blocks[usize::from(index)][..]).collect()
}

fn cut<'a>(blocks: &[&'a [u8]], start: usize, len: usize) -> Vec<&'a [u8]> {
    blocks.iter().map(|block| &block[start..block.len().min(start + len)]).collect()
}

fn apply(combination: Result<Combination, CodingError>, inputs: &[&[u8]], len: usize) -> Vec<u8> {
    let mut out = vec![0xaa; len];
    combination.unwrap().apply(inputs, &mut out).unwrap();
    out
}

fn hashes(data: &[&[u8]], indices: u16, slice_len: usize) -> Vec<[u8; 32]> {
    let mut hasher = IndexHasher::new(data.len() as u16, indices).unwrap();
    for start in (0..data[0].len()).step_by(slice_len) {
        hasher.update(&cut(data, start, slice_len)).unwrap();
    }
    hasher.finish()
}

#[test]
fn block_lengths_are_the_least_that_fit() {
    let cases = [(0, 4, 64), (256, 4, 64), (257, 4, 128), (32 << 20, 3, 11_184_832), (65, 0, 128)];
    for (stripe_len, k, wanted) in cases {
        assert_eq!(block_len(stripe_len, k), wanted);
    }
    assert_eq!(block_len(u64::MAX, 1), u32::MAX - 63);
}

#[test]
fn hashes_are_those_of_the_encoders_blocks_however_sliced() {
    let rng = &mut StdRng::seed_from_u64(1);
    for k in every_k() {
        let (indices, len) = (rng.random_range(k + 1..=6 * k), 64 * rng.random_range(1..1200));
        let blocks = random_blocks(rng, k, indices, len);
        let wanted: Vec<_> = blocks.iter().map(|block| *blake3::hash(block).as_bytes()).collect();
        let data = whole(&blocks, &Vec::from_iter(0..k));
        assert_eq!(hashes(&data, indices, 64 << 10), wanted, "k = {k}");
        assert_eq!(hashes(&data, indices, 64 * rng.random_range(1..400)), wanted, "k = {k}");
        assert_eq!(hashes(&data, k, 64 << 10), wanted[..k.into()], "k = {k}");
    }
}

#[test]
fn every_single_block_is_the_encoders() {
    let rng = &mut StdRng::seed_from_u64(2);
    for k in every_k() {
        let blocks = random_blocks(rng, k, INDICES_MAX, 128);
        let (data, have) = (Vec::from_iter(0..k), pick(rng, k.into(), INDICES_MAX));
        for (index, wanted) in (0..).zip(&blocks) {
            assert_eq!(&apply(Combination::block(k, index), &whole(&blocks, &data), 128), wanted);
            let repair = Combination::block_from(k, &have, index);
            assert_eq!(&apply(repair, &whole(&blocks, &have), 128), wanted);
        }
    }
}

#[test]
fn short_inputs_count_as_padded() {
    let (rng, len) = (&mut StdRng::seed_from_u64(3), 20_032);
    let mut data = random_blocks(rng, 4, 5, len)[..4].to_vec();
    for (block, short) in data.iter_mut().zip([len, 8_229, 0, 1]) {
        block.truncate(short);
    }
    let padded = data.iter().map(|block| [block, &vec![0; len - block.len()][..]].concat());
    for (index, wanted) in (0..).zip(encode(padded.collect(), 12)) {
        assert_eq!(apply(Combination::block(4, index), &whole(&data, &[0, 1, 2, 3]), len), wanted);
    }
}

#[test]
fn any_k_blocks_decode() {
    let rng = &mut StdRng::seed_from_u64(4);
    for k in every_k() {
        let blocks = random_blocks(rng, k, INDICES_MAX, 320);
        for below in [k, k + 1, 2 * k, 6 * k, INDICES_MAX] {
            let have = pick(rng, k.into(), below);
            let mut decoder = Decoder::new(k, &have).unwrap();
            let mut data = vec![Vec::<u8>::new(); k.into()];
            for start in [0, 192] {
                let emit = |index: u16, slice: &[u8]| {
                    data[usize::from(index)].extend(slice);
                    Ok(())
                };
                decoder.decode(&cut(&whole(&blocks, &have), start, 192), emit).unwrap();
            }
            assert_eq!(data, blocks[..k.into()], "k = {k}, from {have:?}");
        }
    }
}

#[test]
fn joint_repair_is_exact_for_stripes_of_unequal_length() {
    let rng = &mut StdRng::seed_from_u64(5);
    for (k, group) in every_k().flat_map(|k| (1..=8).map(move |group| (k, group))) {
        let needed = k + 2 * group - 1;
        let indices = [needed, 2 * needed, INDICES_MAX][rng.random_range(0..3)];
        let chosen = pick(rng, needed.into(), indices);
        let (targets, helpers) = chosen.split_at(group.into());
        let lens: Vec<_> = targets.iter().map(|_| 64 * rng.random_range(1..6)).collect();
        let stripes: Vec<_> = lens.iter().map(|&len| random_blocks(rng, k, indices, len)).collect();
        let longest = *lens.iter().max().unwrap();
        let mix = |&helper: &u16| {
            let held: Vec<_> = stripes.iter().map(|all| &all[usize::from(helper)][..]).collect();
            apply(Combination::mix(k, helper, targets), &held, longest)
        };
        let mixes: Vec<_> = helpers.iter().map(mix).collect();
        let mixes: Vec<_> = mixes.iter().map(Vec::as_slice).collect();
        for (which, blocks) in stripes.iter().enumerate() {
            let mut wanted = blocks[usize::from(targets[which])].clone();
            wanted.resize(longest, 0);
            let got = apply(Combination::unmix(k, helpers, targets, which), &mixes, longest);
            assert_eq!(got, wanted, "k = {k}, helpers {helpers:?}, targets {targets:?}");
        }
    }
}

/// Stored blocks depend on these. If they change, old backups can no longer be decoded.
#[test]
fn the_code_never_changes() {
    let golden = |k: u16, index: u16| {
        let mut stripe = vec![0; usize::from(k) * 192];
        blake3::Hasher::new().update(b"porch").finalize_xof().fill(&mut stripe);
        let data: Vec<_> = stripe.chunks(192).collect();
        let hash = hashes(&data, INDICES_MAX, 128)[usize::from(index)];
        assert_eq!(blake3::hash(&apply(Combination::block(k, index), &data, 192)), hash);
        blake3::Hash::from(hash).to_hex()[..16].to_owned()
    };
    let got = [(1, 5), (2, 2), (3, 17), (4, 29), (11, 60), (16, 119), (64, 383)];
    assert_eq!(
        got.map(|(k, index)| golden(k, index)),
        [
            "6bd914597a8d4fb5",
            "8adf97e6f2a2e1ec",
            "be14cfbce90e4fa0",
            "ac951f9b53f85bad",
            "4e49438e7d26d9fc",
            "8b791ca1ca4ee9eb",
            "b98e4b3cb760115b"
        ]
    );
}

#[test]
fn bad_arguments_are_named() {
    use CodingError::*;
    assert_eq!(IndexHasher::new(0, 4).err(), Some(K(0)));
    assert_eq!(IndexHasher::new(4, 3).err(), Some(Indices { k: 4, indices: 3 }));
    assert_eq!(IndexHasher::new(4, 385).err(), Some(Indices { k: 4, indices: 385 }));
    assert_eq!(Decoder::new(2, &[7, 7]).err(), Some(Repeated(7)));
    assert_eq!(Decoder::new(2, &[7]).err(), Some(Count { wanted: 2, got: 1 }));
    assert_eq!(Decoder::new(1, &[384]).err(), Some(Index(384)));
    assert_eq!(Combination::block(65, 0).err(), Some(K(65)));
    assert_eq!(Combination::block(3, u16::MAX).err(), Some(Index(u16::MAX)));
    assert_eq!(Combination::mix(2, 5, &[4, 5]).err(), Some(Repeated(5)));
    assert_eq!(Combination::mix(2, 5, &[]).err(), Some(NoSuchTarget { which: 0, targets: 0 }));
    let unmix = |helpers: &[u16], which| Combination::unmix(2, helpers, &[8, 9], which).err();
    assert_eq!(unmix(&[0, 1], 0), Some(Count { wanted: 3, got: 2 }));
    assert_eq!(unmix(&[0, 1, 9], 0), Some(Repeated(9)));
    assert_eq!(unmix(&[0, 1, 2], 2), Some(NoSuchTarget { which: 2, targets: 2 }));

    let (short, long, odd) = (&[0; 64][..], &[0; 128][..], &[0; 66][..]);
    let mut hasher = IndexHasher::new(2, 6).unwrap();
    assert_eq!(hasher.update(&[short]), Err(Count { wanted: 2, got: 1 }));
    assert_eq!(hasher.update(&[short, long]), Err(Length { wanted: 64, got: 128 }));
    assert_eq!(hasher.update(&[odd, odd]), Err(Unaligned(66)));
    let mut block = Combination::block(2, 3).unwrap();
    assert_eq!(block.apply(&[short], &mut [0; 64]), Err(Count { wanted: 2, got: 1 }));
    assert_eq!(block.apply(&[short, long], &mut [0; 64]), Err(Length { wanted: 64, got: 128 }));
    assert_eq!(block.apply(&[short, short], &mut [0; 66]), Err(Unaligned(66)));
    let mut decoder = Decoder::new(2, &[3, 4]).unwrap();
    let refused = decoder.decode(&[short, long], |_, _| Ok(())).unwrap_err();
    assert_eq!(refused.kind(), std::io::ErrorKind::InvalidInput);
    let full = decoder.decode(&[short, short], |_, _| Err(std::io::ErrorKind::StorageFull.into()));
    assert_eq!(full.unwrap_err().kind(), std::io::ErrorKind::StorageFull);
}

const _: fn() = || {
    fn crosses_threads<T: Send>() {}
    crosses_threads::<(IndexHasher, Decoder, Combination, CodingError)>();
};
