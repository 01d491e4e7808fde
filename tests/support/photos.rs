//! JPEG files as a camera makes them.

use image::{Rgb, RgbImage, codecs::jpeg::JpegEncoder};

/// Exif's word for a camera that was held upright, so that the picture must be turned to the right.
pub const UPRIGHT: u16 = 6;

fn encoded(width: u32, height: u32, seed: u32) -> Vec<u8> {
    let pixel = |x: u32, y: u32| {
        let grain = (x * 7919 + y * 104_729 + seed)
            .wrapping_mul(2_654_435_761)
            .rotate_left(13)
            .wrapping_mul(40_503)
            >> 28;
        Rgb([x * 200 / width, y * 200 / height, seed * 37 % 200].map(|it| (it + grain) as u8))
    };
    let mut jpeg = Vec::new();
    JpegEncoder::new_with_quality(&mut jpeg, 92)
        .encode_image(&RgbImage::from_fn(width, height, pixel))
        .unwrap();
    jpeg
}

/// A photo of this size, with its `orientation` and perhaps a thumbnail of that size in its Exif data.
pub fn jpeg(
    (width, height): (u32, u32),
    seed: u32,
    orientation: u16,
    own: Option<(u32, u32)>,
) -> Vec<u8> {
    let entry = |tag: u16, kind: u16, value: u32| {
        [&tag.to_le_bytes()[..], &kind.to_le_bytes(), &1_u32.to_le_bytes(), &value.to_le_bytes()]
            .concat()
    };
    let mut exif =
        [&b"Exif\0\0II*\0\x08\0\0\0\x01\0"[..], &entry(0x112, 3, orientation.into())].concat();
    match own.map(|(width, height)| encoded(width, height, seed)) {
        Some(own) => exif.extend(
            [
                &[26, 0, 0, 0, 2, 0][..],
                &entry(0x201, 4, 56),
                &entry(0x202, 4, own.len() as u32),
                &[0; 4],
                &own,
            ]
            .concat(),
        ),
        None => exif.extend([0; 4]),
    }
    let (photo, len) = (encoded(width, height, seed), exif.len() as u16 + 2);
    [&photo[..2], &[0xff, 0xe1], &len.to_be_bytes(), &exif, &photo[2..]].concat()
}
