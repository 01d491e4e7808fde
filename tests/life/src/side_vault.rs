//! A restic client's vault beside the home's own. It is filled once, and later deleted as a whole.

use anyhow::{Result, ensure};
use porch_core::ids::{Kind, ObjectId, ObjectName};
use porch_owner::{
    Owner,
    vault::{delete, list, read::Reader, restic, store::Upload},
};
use sha2::{Digest, Sha256};

use crate::home::STRIPE_BYTES;

pub const NAME: &str = "attic";

/// Its objects, in the order in which restic stores them.
fn objects() -> Vec<(ObjectId, Vec<u8>)> {
    let packs = [(Kind::Pack, STRIPE_BYTES / 3); 6];
    let all = [
        &[(Kind::Config, 155), (Kind::Key, 450)],
        &packs[..],
        &[(Kind::Index, 900), (Kind::Snapshot, 300)],
    ];
    let object = |(number, (kind, len)): (usize, (Kind, u64))| {
        let mut bytes = vec![number as u8; len as usize];
        if kind == Kind::Pack && number % 2 == 0 {
            // The end of a pack that is kept at hand.
            bytes.extend(73u32.to_le_bytes());
        }
        let named = ObjectId { kind, name: ObjectName(Sha256::digest(&bytes).into()) };
        (if kind == Kind::Config { ObjectId::CONFIG } else { named }, bytes)
    };
    all.concat().into_iter().enumerate().map(object).collect()
}

/// Stores them as the REST server does.
pub async fn fill(owner: &Owner) -> Result<()> {
    for (object, bytes) in objects() {
        store(owner, object, &bytes).await?;
    }
    Ok(())
}

/// Gives up what may be missing, repairs the index and backs up again, as status says to.
pub async fn get_over_a_loss(owner: &Owner, unix: u64) -> Result<()> {
    restic::drop_lost(owner, NAME)?;
    let bytes = unix.to_be_bytes().repeat(40);
    let name = ObjectName(Sha256::digest(&bytes).into());
    let index = |name| ObjectId { kind: Kind::Index, name };
    let old = list::page(owner, NAME, Kind::Index, None)?;
    let old: Vec<_> = old.iter().map(|it| index(it.name)).collect();
    store(owner, index(name), &bytes).await?;
    delete::remove(owner, NAME, &old, delete::Remover::Restic)?;
    store(owner, ObjectId { kind: Kind::Snapshot, name }, &bytes).await
}

async fn store(owner: &Owner, object: ObjectId, mut bytes: &[u8]) -> Result<()> {
    let (vault, len) = (NAME.into(), bytes.len() as u64);
    let upload = Upload { vault, object, len, terms: Default::default(), device: None };
    let received = upload.take(owner, upload.disk_room(owner).await?, &mut bytes).await?;
    upload.keep_ahead(owner, received).await?.turn(owner).await;
    Ok(())
}

/// Deletes it, unless the gateway knows too little for that.
pub fn delete(owner: &Owner) -> Result<()> {
    if restic::delete(owner, NAME).is_ok() {
        ensure!(restic::vaults(owner)?.is_empty(), "a deleted vault is still listed");
    }
    Ok(())
}

/// Whether the gateway lists anything of it.
pub fn is_listed(owner: &Owner) -> Result<bool> {
    Ok(restic::contents(owner, NAME)?.objects > 0)
}

/// If its snapshot is listed, reads all of it back.
pub async fn check_whole(owner: &Owner) -> Result<()> {
    if list::page(owner, NAME, Kind::Snapshot, None)?.is_empty() {
        return Ok(());
    }
    let indexes = list::page(owner, NAME, Kind::Index, None)?;
    let is_replaced = |object: &ObjectId| {
        object.kind == Kind::Index && indexes.iter().any(|other| other.name != object.name)
    };
    for (object, bytes) in objects().into_iter().filter(|(object, _)| !is_replaced(object)) {
        let (mut reader, mut read) = (Reader::open(owner, NAME, object, 0, None)?, Vec::new());
        while let Some(part) = reader.next(owner).await? {
            read.extend(part);
        }
        ensure!(read == bytes, "{object} came back damaged");
    }
    Ok(())
}
