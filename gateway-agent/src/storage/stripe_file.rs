//! A stripe on the gateway's disk: a block file's header, then the k data blocks.
//!
//! Every other block is computed from it as it is sent, so the buffer holds each stripe once.

use std::{
    fs::File,
    io::{self, Read},
    os::unix::fs::FileExt,
    sync::Arc,
};

use anyhow::Result;
use porch_coding::Combination;
use porch_core::manifest::CheckedManifest;
use porch_store::{blocks, durable};

use crate::{
    catalogue::stripes::{self, Local, Stripe},
    disk::{Columns, Combined, blocking},
    gateway::Gateway,
};

/// Stands in the header where a block file has its index.
const WHOLE_STRIPE: u16 = u16::MAX;

/// What precedes the data blocks.
pub fn header(manifest: &CheckedManifest) -> Vec<u8> {
    blocks::header(manifest, WHOLE_STRIPE)
}

/// An open stripe file. It stays readable if the stripe leaves the buffer meanwhile.
pub struct StripeFile {
    pub manifest: CheckedManifest,
    file: File,
    start: u64,
}

impl StripeFile {
    /// The stripe in an open file.
    pub fn new(manifest: CheckedManifest, file: File) -> Self {
        Self { start: header(&manifest).len() as u64, manifest, file }
    }

    /// Opens a stripe's file and checks it. One that is missing or damaged is written off, so that
    /// the stripe is fetched from its holders instead.
    pub fn open(gateway: &Gateway, stripe: &Stripe) -> Result<Option<Self>> {
        let current = |db: &_| {
            stripes::get(db, stripe.row)?.map(|_| stripes::manifest(db, stripe.row)).transpose()
        };
        // If it was retired since it was looked up, its objects are in another stripe now.
        let Some(manifest) = gateway.read(current)? else { return Ok(None) };
        let path = gateway.storage.stripe_path(stripe.id);
        let is_sound = |file: &File| Self::new(manifest.clone(), file.try_clone()?).is_sound();
        if let Some(file) = blocking(|| gateway.storage.open_sound(&path, is_sound))? {
            return Ok(Some(Self::new(manifest, file)));
        }
        gateway.write(|db, _| {
            // Files come and go under the catalogue's lock, so only here is the finding certain.
            let Some(stripe) = stripes::get(db, stripe.row)?.filter(Stripe::is_local) else {
                return Ok(());
            };
            if gateway.storage.open_sound(&path, is_sound)?.is_none() {
                tracing::error!("the gateway's copy of stripe {} is damaged or missing", stripe.id);
                match stripe.placed < stripe.code.k {
                    true => gateway.storage.set_aside(&path)?,
                    false => durable::remove(&path)?,
                }
                stripes::set_local(db, stripe.row, Local::Absent)?;
            }
            Ok(())
        })?;
        Ok(None)
    }

    /// The k data blocks, side by side.
    pub fn columns(&self) -> io::Result<Columns> {
        data_columns(&self.file, self.start, self.manifest.k, self.manifest.block_len)
    }

    /// The block at `index`.
    pub fn block(&self, index: u16) -> Result<Box<dyn Read + Send>> {
        let len = u64::from(self.manifest.block_len);
        if index < self.manifest.k {
            let position = self.start + u64::from(index) * len;
            return Ok(Box::new(At { file: self.file.try_clone()?, position }.take(len)));
        }
        Ok(Box::new(Combined::new(self.columns()?, Combination::block(self.manifest.k, index)?)))
    }

    /// Reads the stripe's encrypted bytes at `offset`.
    pub fn read_at(&self, offset: u32, into: &mut [u8]) -> io::Result<()> {
        self.file.read_exact_at(into, self.start + u64::from(offset))
    }

    /// Whether every data block matches the manifest.
    pub fn is_sound(&self) -> io::Result<bool> {
        let mut hashers = vec![blake3::Hasher::new(); self.manifest.k.into()];
        let mut columns = self.columns()?;
        while let Some(slices) = columns.read()? {
            for (hasher, slice) in hashers.iter_mut().zip(slices) {
                hasher.update(slice);
            }
        }
        Ok(hashers
            .iter()
            .zip(&self.manifest.hashes)
            .all(|(hasher, hash)| *hash == hasher.finalize().into()))
    }
}

/// The k data blocks that begin at `start` in a file.
pub fn data_columns(file: &File, start: u64, k: u16, block_len: u32) -> io::Result<Columns> {
    let (file, len) = (Arc::new(file.try_clone()?), u64::from(block_len));
    Ok(Columns::new(
        (0..k).map(|index| (file.clone(), start + u64::from(index) * len, len)).collect(),
    ))
}

/// Reads a file without moving the position that its clones share.
struct At {
    file: File,
    position: u64,
}

impl Read for At {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = self.file.read_at(into, self.position)?;
        self.position += len as u64;
        Ok(len)
    }
}
