//! Telling files that people can open from those that look encrypted.

use std::ffi::OsStr;

use crate::vault::{index::Index, pack::BlobKind, tree::Node};

/// The start of a file that is looked at. Of fewer bytes than the least, nothing can be told.
pub const HEAD_BYTES: usize = 1024;
const HEAD_BYTES_MIN: usize = 32;
/// Text this short does not compress either.
const SHORT_BYTES: u64 = 256;
/// Formats that do not compress, and yet start with a signature.
const DENSE_FORMATS: [&str; 27] = [
    "arw", "avi", "avif", "cr2", "cr3", "dng", "docx", "epub", "flac", "gif", "heic", "jpeg",
    "jpg", "m4a", "mkv", "mov", "mp3", "mp4", "nef", "ods", "odt", "pdf", "png", "pptx", "tif",
    "webp", "xlsx",
];

/// Whether a file that begins with `start` is noise, with no sign of a format.
pub fn is_opaque(start: &[u8]) -> bool {
    let head = &start[..start.len().min(HEAD_BYTES)];
    let is_text = || str::from_utf8(head).err().is_none_or(|it| it.error_len().is_none());
    if head.len() < HEAD_BYTES_MIN || is_text() {
        return false;
    }
    let mut is_seen = [false; 256];
    head.iter().for_each(|byte| is_seen[usize::from(*byte)] = true);
    let in_noise = 256.0 * (1.0 - (255.0f64 / 256.0).powi(head.len() as i32));
    is_seen.iter().filter(|it| **it).count() as f64 >= 0.85 * in_noise && infer::get(head).is_none()
}

/// Whether a file of an earlier snapshot was not so, as far as its name and the index tell.
pub fn was_clear(node: &Node, index: &Index) -> bool {
    let first = node.content().first().and_then(|id| index.find(BlobKind::Data, *id));
    node.size < SHORT_BYTES
        || first.is_some_and(|it| u64::from(it.blob.length) * 10 < it.blob.plain_len() * 9)
        || DENSE_FORMATS.contains(&&*ending(&node.name))
}

/// What follows the last dot of a name, unless that is only a number.
pub fn ending(name: &OsStr) -> String {
    let name = name.to_string_lossy();
    let ending = name.rsplit_once('.').map_or("", |(_, ending)| ending);
    if ending.bytes().all(|it| it.is_ascii_digit()) {
        String::new()
    } else {
        ending.to_ascii_lowercase()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn noise_is_opaque_and_text_tables_and_photos_are_not() {
        let noise = |seed: u8, len: usize| {
            let mut bytes = vec![0; len];
            blake3::Hasher::new().update(&[seed]).finalize_xof().fill(&mut bytes);
            bytes
        };
        for len in [64, 300, 9000] {
            assert!((0..=255).filter(|seed| is_opaque(&noise(*seed, len))).count() >= 250, "{len}");
        }
        let photo = [&b"\xff\xd8\xff\xe0"[..], &noise(1, 9000)].concat();
        let table: Vec<u8> =
            (0..999u32).flat_map(|it| (it % 200).to_be_bytes().map(|byte| !byte)).collect();
        for clear in
            [&photo, &table, "Съешь же ещё этих мягких французских булок".as_bytes(), &noise(1, 9)]
        {
            assert!(!is_opaque(clear));
        }
    }
}
