//! Small pictures of pictures, turned as the camera says.

use std::{ffi::OsStr, io::Cursor, path::Path};

use anyhow::Result;
use bytes::Bytes;
use exif::{In, Tag};
use image::{
    DynamicImage, ImageDecoder, ImageFormat, ImageReader, Limits, Rgba, RgbaImage,
    codecs::jpeg::JpegEncoder, imageops, metadata::Orientation,
};
use parking_lot::{Condvar, Mutex};
use porch_core::{ids::Hash, limits};
use porch_repo::{entry::NodeKind, vault::tree::Node};

use super::Archive;

/// The longer side, and the least that a camera's own thumbnail must have.
const PIXELS: u32 = 320;
const OWN_PIXELS_MIN: u32 = 160;
/// A camera's own thumbnail, and the picture's size, lie within this much of the start.
const HEAD_BYTES: usize = 256 << 10;
const DECODING_MAX: usize = 2;
const QUALITY: u8 = 80;

static DECODING: (Mutex<usize>, Condvar) = (Mutex::new(0), Condvar::new());

/// Whether a file is, by its name, a picture of which a thumbnail can be made.
pub fn is_offered(node: &Node) -> bool {
    let format = ImageFormat::from_path(Path::new(OsStr::new(&node.name)));
    node.kind == NodeKind::File && node.size > 0 && format.is_ok_and(|it| it.reading_enabled())
}

impl Archive {
    /// A JPEG; nothing if the file is no picture, or is past the limits.
    pub fn thumbnail(&self, node: &Node) -> Result<Option<Bytes>> {
        let key = Hash::of(&node.content().iter().flat_map(|id| id.0).collect::<Vec<_>>());
        let make = || {
            let file = self.open(node)?;
            if let Some(own) = cameras_own(&self.read(&file, 0, HEAD_BYTES)?) {
                return Ok(finished(own));
            }
            if file.size() > limits::PICTURE_BYTES_MAX {
                return Ok(None);
            }
            let _turn = Turn::take();
            Ok(decoded(&self.read(&file, 0, file.size() as usize)?).and_then(finished))
        };
        self.thumbnails.get_or(key, |made| made.as_ref().map_or(0, Bytes::len) + 64, make)
    }
}

/// The right to have a whole picture in memory.
struct Turn;

impl Turn {
    fn take() -> Self {
        let mut decoding = DECODING.0.lock();
        DECODING.1.wait_while(&mut decoding, |it| *it >= DECODING_MAX);
        *decoding += 1;
        Self
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        *DECODING.0.lock() -= 1;
        DECODING.1.notify_one();
    }
}

fn decoder(bytes: &[u8]) -> Option<impl ImageDecoder> {
    let mut reader = ImageReader::new(Cursor::new(bytes)).with_guessed_format().ok()?;
    let mut most = Limits::default();
    most.max_alloc = Some(limits::PIXEL_BYTES_MAX);
    reader.limits(most);
    reader.into_decoder().ok()
}

fn decoded(bytes: &[u8]) -> Option<(DynamicImage, Orientation)> {
    let mut decoder = decoder(bytes).filter(|it| it.total_bytes() <= limits::PIXEL_BYTES_MAX)?;
    let turn = decoder.orientation().unwrap_or(Orientation::NoTransforms);
    Some((DynamicImage::from_decoder(decoder).ok()?, turn))
}

/// The one in a photo's Exif data, unless it has another shape than the photo: an editor may have
/// cropped that and left it.
fn cameras_own(head: &[u8]) -> Option<(DynamicImage, Orientation)> {
    let mut photo = decoder(head)?;
    let exif = exif::Reader::new().read_raw(photo.exif_metadata().ok()??).ok()?;
    let number = |tag| Some(exif.get_field(tag, In::THUMBNAIL)?.value.get_uint(0)? as usize);
    let (start, len) =
        (number(Tag::JPEGInterchangeFormat)?, number(Tag::JPEGInterchangeFormatLength)?);
    let bytes = exif.buf().get(start..start.checked_add(len)?)?;
    let ((width, height), (own_width, own_height)) =
        (photo.dimensions(), decoder(bytes)?.dimensions());
    let shapes =
        f64::from(width) * f64::from(own_height) / (f64::from(height) * f64::from(own_width));
    let is_fit = (0.98..1.02).contains(&shapes)
        && (OWN_PIXELS_MIN..4 * PIXELS).contains(&own_width.max(own_height));
    Some((is_fit.then(|| decoded(bytes))??.0, photo.orientation().ok()?))
}

fn finished((picture, turn): (DynamicImage, Orientation)) -> Option<Bytes> {
    let is_large = picture.width().max(picture.height()) > PIXELS;
    let mut small = if is_large { picture.thumbnail(PIXELS, PIXELS) } else { picture };
    small.apply_orientation(turn);
    let mut on_white = RgbaImage::from_pixel(small.width(), small.height(), Rgba([255; 4]));
    imageops::overlay(&mut on_white, &small.into_rgba8(), 0, 0);
    let mut jpeg = Vec::new();
    let flat = DynamicImage::from(on_white).into_rgb8();
    JpegEncoder::new_with_quality(&mut jpeg, QUALITY).encode_image(&flat).ok()?;
    Some(jpeg.into())
}
