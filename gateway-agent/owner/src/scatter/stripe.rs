//! Making one stripe: gather and encrypt its pieces, hash every index, sign the manifest.

use std::{fs::File, thread};

use anyhow::{Result, anyhow, ensure};
use porch_coding::IndexHasher;
use porch_core::{
    cbor,
    ids::{Hash, StripeId},
    keys::Nonce,
    limits,
    manifest::{self, CheckedManifest, Contents, Fact, Manifest, Note},
};
use porch_host::disk::blocking;
use porch_policy::{code::Code, room::Fit};
use porch_store::{durable, system::FileExt};

use super::{
    local_copy::Limit,
    room::{ENTRY_BYTES, FriendsRoom, Size},
};
use crate::{
    state::Owner,
    stripe_file,
    tables::{
        import,
        objects::{self, Object},
        series,
        stripes::Local,
    },
    vault::read::Reader,
};

/// What a new stripe is to hold. All its objects are of one vault.
#[derive(Debug, Default)]
pub struct Plan {
    pub parts: Vec<(Object, u16)>,
    pub notes: Vec<Note>,
    pub replaces: Vec<StripeId>,
}

impl Plan {
    /// Bytes of objects.
    pub fn byte_len(&self) -> u64 {
        self.parts.iter().map(|(object, part)| manifest::part_len(object.len, *part)).sum()
    }

    /// How large its stripe will be.
    pub fn size(&self) -> Size {
        let entries = |note: &Note| match &note.fact {
            Fact::Value { value, .. } => 1 + value.len() / ENTRY_BYTES as usize,
            _ => 1,
        };
        let notes: usize = self.notes.iter().map(entries).sum();
        Size { bytes: self.byte_len(), entries: self.parts.len() + notes + self.replaces.len() }
    }

    /// Whether `pieces` more pieces, of `len` bytes together, would fit a stripe of `most`.
    pub fn has_room(&self, pieces: usize, len: u64, most: u64) -> bool {
        self.parts.len() + pieces <= limits::STRIPE_PIECES_MAX && self.byte_len() + len <= most
    }

    /// Makes the stripe and queues it for its holders.
    pub async fn seal(
        self,
        owner: &Owner,
        Fit { code, wanted }: Fit,
        room: &FriendsRoom<'_>,
    ) -> Result<()> {
        let block_len = porch_coding::block_len(self.byte_len(), code.k);
        let mut contents = Contents {
            stamp: owner.host.now().stamp,
            cluster: room.present.cluster(owner, code, block_len, self.size().weight(code))?,
            vault: self.parts.first().map(|(object, _)| object.vault.clone()).unwrap_or_default(),
            pieces: Vec::new(),
            notes: self.notes,
            replaces: self.replaces,
        };
        let mut end = 0;
        for (object, part) in &self.parts {
            contents.pieces.push(object.piece(*part, end));
            end += manifest::part_len(object.len, *part) as u32;
        }
        let (key, nonce): (_, Nonce) =
            (&owner.host.identity().stripe_key, owner.host.dice().roll());
        let mut manifest = Manifest {
            stripe: StripeId::default(),
            k: code.k,
            n: code.n,
            block_len,
            hashes: vec![Hash::default(); code.indices().into()],
            nonce,
            contents: contents.seal(key, &nonce),
        };
        let sign = |manifest: &Manifest| {
            CheckedManifest::open(cbor::encode(&owner.host.identity().attest(manifest)))
        };
        // The id and the hashes have fixed lengths, so the header's length is known already.
        let start = stripe_file::header(&sign(&manifest)?).len() as u64;

        let draft = blocking(|| owner.host.storage().draft())?;
        let mut position = 0;
        let mut append = |mut bytes: Vec<u8>| {
            key.apply(&nonce, position, &mut bytes);
            draft.file().write_all_at(&bytes, start + u64::from(position))?;
            position += bytes.len() as u32;
            std::io::Result::Ok(())
        };
        for (object, part) in &self.parts {
            let len = manifest::part_len(object.len, *part);
            let mut reader = Reader::new(object.clone(), manifest::part_start(*part), Some(len))?
                .in_background();
            while let Some(bytes) = reader.next(owner).await? {
                blocking(|| append(bytes))?;
            }
        }
        manifest.hashes = blocking(|| -> Result<_> {
            append(vec![0; (u32::from(code.k) * block_len - end) as usize])?;
            // The disk writes while the processor hashes.
            thread::scope(|scope| {
                let syncing = thread::Builder::new().spawn_scoped(scope, || draft.sync())?;
                let hashes = hash_indices(draft.file(), start, code, block_len);
                syncing.join().map_err(|_| anyhow!("syncing a stripe crashed"))??;
                hashes
            })
        })?;

        let limit = Limit::now(owner)?;
        owner.host.write_with_file(|db, now| {
            manifest.stripe = series::take_id(db, now)?;
            let manifest = sign(&manifest)?;
            let header = stripe_file::header(&manifest);
            ensure!(header.len() as u64 == start, "a manifest changed its length");
            draft.file().write_all_at(&header, 0)?;
            let path = owner.files.stripe_path(manifest.stripe);
            draft.commit(&path)?;
            owner.files.trust(&path)?;
            let is_kept = limit.takes(db, u64::from(code.k) * u64::from(block_len), false)?;
            let local = if is_kept { Local::Kept } else { Local::Outgoing };
            import::sealed(db, &manifest, &contents, (local, wanted), now)
        })?;
        // Only now that the stripe is recorded for good may the objects' own files go.
        owner.host.read(|db| {
            for (object, _) in &self.parts {
                if !objects::find(db, &object.vault, object.id)?.is_some_and(|object| object.loose)
                {
                    durable::remove(&owner.files.object_path(&object.vault, object.id))?;
                }
            }
            Ok(())
        })
    }
}

/// The hash of every block of the stripe whose data blocks begin at `start` in `file`.
fn hash_indices(file: &File, start: u64, code: Code, block_len: u32) -> Result<Vec<Hash>> {
    let mut hasher = IndexHasher::new(code.k, code.indices())?;
    let mut columns = stripe_file::data_columns(file, start, code.k, block_len)?;
    while let Some(slices) = columns.read()? {
        hasher.update(&slices)?;
    }
    Ok(hasher.finish().into_iter().map(Hash).collect())
}
