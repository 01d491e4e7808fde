//! An index object in the form that the cache has. It loads several times as fast as its JSON, and a few
//! blobs can be looked up without reading the rest.
//!
//! It is a length (4 bytes), a sealed head of that length, and sealed pages. The head has the index's
//! name, three counts (4 bytes each), the packs' names, where each page ends (4 bytes), and the trees.
//! The pages have the data blobs, divided by the first bytes of their ids. A blob is an id, and then
//! its pack's number, its offset and two lengths (4 bytes each). Numbers are big-endian.

use std::{
    collections::BTreeSet,
    io::{Read, Seek, SeekFrom},
};

use porch_core::ids::ObjectName;

use super::{
    BlobId,
    pack::{Blob, BlobKind, PackContents},
};
use crate::cipher::Cipher;

const BLOB_BYTES: usize = 32 + 4 * 4;
/// A page then takes about as long to open as to read.
const BLOBS_A_PAGE: usize = 256;

/// Which blobs are wanted.
#[derive(Clone, Copy)]
pub enum Wanted<'a> {
    All,
    Trees,
    AllData,
    Data(&'a BTreeSet<BlobId>),
}

/// Some of an index object.
#[derive(Debug, PartialEq)]
pub struct Excerpt {
    pub packs: Vec<ObjectName>,
    /// Each with its position in those.
    pub blobs: Vec<(Blob, u32)>,
}

pub fn encode(cipher: &Cipher, index: ObjectName, packs: &[PackContents]) -> Vec<u8> {
    let count: usize = packs.iter().map(|pack| pack.blobs.len()).sum();
    let (mut trees, mut pages) = (Vec::new(), vec![Vec::new(); count / BLOBS_A_PAGE + 1]);
    let page_count = pages.len();
    for (pack, number) in packs.iter().zip(0..) {
        for blob in &pack.blobs {
            let list = match blob.kind {
                BlobKind::Tree => &mut trees,
                BlobKind::Data => &mut pages[page_of(blob.id, page_count)],
            };
            list.extend(blob.id.0);
            let numbers = [number, blob.offset, blob.length, blob.uncompressed_length];
            list.extend(numbers.map(u32::to_be_bytes).as_flattened());
        }
    }
    let (mut head, mut body) = (index.0.to_vec(), Vec::new());
    let counts = [packs.len(), pages.len(), trees.len() / BLOB_BYTES];
    head.extend(counts.map(|count| (count as u32).to_be_bytes()).as_flattened());
    head.extend(packs.iter().flat_map(|pack| pack.id.0));
    for page in &pages {
        cipher.seal(page, &mut body);
        head.extend((body.len() as u32).to_be_bytes());
    }
    let head = cipher.sealed(&[head, trees].concat());
    [&(head.len() as u32).to_be_bytes(), &head[..], &body].concat()
}

/// `None` unless what it reads is part of a digest of that index.
pub fn read(
    cipher: &Cipher,
    index: ObjectName,
    mut digest: impl Read + Seek,
    wanted: Wanted<'_>,
) -> Option<Excerpt> {
    let mut bytes_at = |start: u64, len: u32| {
        let mut bytes = Vec::with_capacity((len as usize).min(BLOBS_A_PAGE * BLOB_BYTES * 2));
        digest.seek(SeekFrom::Start(start)).ok()?;
        digest.by_ref().take(len.into()).read_to_end(&mut bytes).ok().map(|_| bytes)
    };
    let head_len = u32::from_be_bytes(bytes_at(0, 4)?.try_into().ok()?);
    let mut head = bytes_at(4, head_len)?;
    let (counts, rest) =
        cipher.open(&mut head).ok()?.strip_prefix(&index.0)?.split_at_checked(12)?;
    let [packs, pages, trees] = numbers(counts).map(|count| count as usize);
    let (packs, rest) = rest.split_at_checked(packs.checked_mul(32)?)?;
    let (ends, rest) = rest.split_at_checked(pages.checked_mul(4)?)?;
    let packs = packs.as_chunks().0.iter().copied().map(ObjectName).collect();
    let mut excerpt = Excerpt { packs, blobs: Vec::new() };
    if matches!(wanted, Wanted::All | Wanted::Trees) {
        excerpt.blobs.extend(blobs(rest.get(..trees.checked_mul(BLOB_BYTES)?)?, BlobKind::Tree));
    }
    let chosen: BTreeSet<usize> = match wanted {
        Wanted::All | Wanted::AllData => (0..pages).collect(),
        Wanted::Trees => BTreeSet::new(),
        Wanted::Data(ids) => ids.iter().map(|id| page_of(*id, pages)).collect(),
    };
    let end = |page: usize| ends.as_chunks().0.get(page).copied().map(u32::from_be_bytes);
    for page in chosen {
        let start = page.checked_sub(1).map_or(Some(0), end)?;
        let position = 4 + u64::from(head_len) + u64::from(start);
        let mut sealed = bytes_at(position, end(page)?.checked_sub(start)?)?;
        let is_wanted = |(blob, _): &(Blob, u32)| !matches!(wanted, Wanted::Data(ids) if !ids.contains(&blob.id));
        excerpt
            .blobs
            .extend(blobs(cipher.open(&mut sealed).ok()?, BlobKind::Data).filter(is_wanted));
    }
    Some(excerpt)
}

/// Which of so many equal ranges of ids has `id`.
pub fn page_of(id: BlobId, pages: usize) -> usize {
    let [start] = numbers(&id.0);
    ((u64::from(start) * pages as u64) >> 32) as usize
}

fn blobs(bytes: &[u8], kind: BlobKind) -> impl Iterator<Item = (Blob, u32)> {
    bytes.as_chunks::<BLOB_BYTES>().0.iter().map(move |bytes| {
        let [pack, offset, length, uncompressed_length] = numbers(&bytes[32..]);
        let id = ObjectName(std::array::from_fn(|at| bytes[at]));
        (Blob { id, kind, offset, length, uncompressed_length }, pack)
    })
}

fn numbers<const N: usize>(bytes: &[u8]) -> [u32; N] {
    std::array::from_fn(|at| u32::from_be_bytes(bytes.as_chunks().0[at]))
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use super::*;
    use crate::{cipher::MasterKey, vault::name_of};

    #[test]
    fn a_digest_gives_what_is_wanted_of_its_own_index_or_nothing() {
        let cipher = Cipher::new(&MasterKey::from_bytes(&[7; 64]));
        let [index, pack, other] = [1, 2, 3].map(|byte| ObjectName([byte; 32]));
        let blob = |offset: u32| Blob {
            id: name_of(&offset.to_be_bytes()),
            kind: if offset == 0 { BlobKind::Tree } else { BlobKind::Data },
            offset,
            length: 2,
            uncompressed_length: u32::MAX,
        };
        let all: Vec<Blob> = (0..2000).map(blob).collect();
        let packs = [(other, Vec::new()), (pack, all.clone())];
        let bytes = encode(&cipher, index, &packs.map(|(id, blobs)| PackContents { id, blobs }));
        let look = |bytes: &[u8], wanted| read(&cipher, index, Cursor::new(bytes), wanted);

        let mut whole = look(&bytes, Wanted::All).unwrap();
        whole.blobs.sort_by_key(|(blob, _)| blob.offset);
        assert_eq!(whole.blobs, all.iter().map(|blob| (*blob, 1)).collect::<Vec<_>>());
        assert_eq!(whole.packs, [other, pack]);
        assert_eq!(look(&bytes, Wanted::Trees).unwrap().blobs, [(all[0], 1)]);
        let first = all[1..].iter().min_by_key(|blob| blob.id).unwrap();
        let ids = [first.id, BlobId::default()].into();
        // It reads only the page that they would be in.
        let found = look(&bytes[..bytes.len() / 4], Wanted::Data(&ids)).unwrap();
        assert_eq!(found.blobs, [(*first, 1)]);

        assert_eq!(read(&cipher, other, Cursor::new(&bytes), Wanted::Trees), None);
        assert!(
            (0..bytes.len()).step_by(997).all(|len| look(&bytes[..len], Wanted::All).is_none())
        );
    }
}
