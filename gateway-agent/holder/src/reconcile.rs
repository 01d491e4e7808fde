//! Making the records agree with what a lent folder lists, wherever that has been.
//!
//! Nothing is deleted here. A block that two connected folders list is a spare in one of them.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use anyhow::Result;
use porch_core::ids::BlockId;
use porch_host::transfer::within;

use crate::{
    files,
    held::{
        self, FolderId,
        folders::{self, Folder},
    },
    lender::Lender,
    state::Holder,
};

/// A folder that stays connected is listed again after this many policy hours.
const LISTING_HOURS: u64 = 24;
/// A device that is there answers well within this. One that was switched off may still seem connected.
const ANSWER_PATIENCE: Duration = Duration::from_secs(5);

/// Records a folder that is met for the first time, and what it must answer for.
pub async fn introduce(holder: &Holder, lender: &Lender, new: &Folder) -> Result<()> {
    let known = holder.host.read(folders::all)?;
    if known.iter().any(|folder| folder.id == new.id) {
        return Ok(());
    }
    for folder in known.iter().filter(|it| is_copy(it, new) || it.device == new.device) {
        if let Some(other) = holder.lender(folder.id)
            && within(ANSWER_PATIENCE, other.identify()).await.is_err()
        {
            other.channel.end();
        }
    }
    let is_empty = lender.list().await?.next().await?.is_none();
    let (there, away): (Vec<_>, Vec<_>) =
        known.iter().partition(|it| holder.lender(it.id).is_some());
    holder.host.write(|db, _| {
        folders::add(db, new)?;
        let Some(former) = predecessor(new, is_empty, &there, &away) else {
            return away.iter().try_for_each(|folder| folders::set_replaced(db, folder.id));
        };
        // A copy may have been cut short, so one that has moved is read back.
        let checked = former.marker.map_or(i64::MAX, |_| files::scrub_due(holder));
        held::pass_on(db, former.id, new.id, checked)
    })
}

fn is_copy(one: &Folder, other: &Folder) -> bool {
    one.marker.is_some() && one.marker == other.marker
}

/// The folder whose place a new one takes, so that what it lacks of that one's blocks is lost.
fn predecessor(
    new: &Folder,
    is_empty: bool,
    there: &[&Folder],
    away: &[&Folder],
) -> Option<Folder> {
    let last = |is_it: &dyn Fn(&Folder) -> bool| {
        let found = away.iter().filter(|it| is_it(it));
        found.max_by_key(|it| (it.device == new.device, it.seen)).map(|it| **it)
    };
    if there.iter().any(|it| is_copy(it, new)) {
        return None;
    }
    // Lending an empty folder instead is how a person says that a disk is gone.
    last(&|it| is_copy(it, new))
        .or_else(|| last(&|it| it.device == new.device && (is_empty || it.marker.is_none())))
}

/// Makes the catalogue agree with what the folder really has.
pub async fn agree(holder: &Holder, lender: &Lender) -> Result<()> {
    let (mut listing, mut listed, mut spares) =
        (lender.list().await?, BTreeSet::new(), BTreeMap::new());
    while let Some(page) = listing.next().await? {
        for id in page {
            if !lender.seen.lock().unsound.contains(&id) {
                spares.extend(take_in(holder, lender, id).await?.map(|weight| (id, weight)));
                listed.insert(id);
            }
        }
    }
    lender.seen.lock().spares = spares;
    write_off(holder, lender.folder, Some((lender, &listed))).await?;
    holder.host.write_unsynced(|db| folders::set_seen(db, lender.folder, holder.host.hour()))?;
    let mut seen = lender.seen.lock();
    (seen.is_listed, seen.list_at) = (true, holder.host.hour() + LISTING_HOURS);
    Ok(())
}

/// Takes in one block of a listing, and gives its weight if it is a spare.
async fn take_in(holder: &Holder, lender: &Lender, id: BlockId) -> Result<Option<u64>> {
    let _claim = holder.blocks.alone(id).await;
    let Some(known) = holder.host.read(|db| held::find(db, id))? else {
        if let Some(manifest) = lender.describe(id).await? {
            holder
                .host
                .write_unsynced(|db| held::add(db, &manifest, id.index, Some(lender.folder), 0))?;
            holder.circle.holdings_changed(id.owner);
        }
        return Ok(None);
    };
    match known.folder {
        Some(folder) if folder == lender.folder => Ok(None),
        Some(folder) if holder.lender(folder).is_none() => {
            holder.host.write_unsynced(|db| held::set_folder(db, known.row, lender.folder))?;
            Ok(None)
        }
        _ => Ok(Some(known.weight)),
    }
}

/// Gives up all that a folder keeps, or with its `listing` all that it lacks, and tells the owners.
pub async fn write_off(
    holder: &Holder,
    folder: FolderId,
    listing: Option<(&Lender, &BTreeSet<BlockId>)>,
) -> Result<()> {
    let mut after = 0;
    while let page @ [.., last] =
        &holder.host.read(|db| held::kept_by(db, Some(folder), after))?[..]
    {
        after = last.row;
        for block in
            page.iter().filter(|it| listing.is_none_or(|(_, listed)| !listed.contains(&it.id)))
        {
            let _claim = holder.blocks.alone(block.id).await;
            let current = holder.host.read(|db| held::find(db, block.id))?;
            let Some(block) = current.filter(|block| block.folder == Some(folder)) else {
                continue;
            };
            // It may have come since the listing.
            if let Some((lender, _)) = listing
                && !lender.seen.lock().unsound.contains(&block.id)
                && lender.describe(block.id).await?.is_some()
            {
                continue;
            }
            files::lose_on_device(holder, &block)?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use porch_core::ids::{Hash, PublicKey};
    use porch_wire::lan::LentFolder;

    use super::*;

    fn folder(device: u8, marker: u8, site: u8) -> Folder {
        let said =
            LentFolder { marker: Hash([marker; 32]), site: Hash([site; 32]), is_apart: true };
        Folder::brought(PublicKey([device; 32]), Some(said), 0)
    }

    #[test]
    fn a_folder_answers_for_the_one_that_it_was_and_for_no_other() {
        let (old, other) = (folder(1, 1, 1), folder(2, 2, 2));
        let after = |new: Folder, is_empty| predecessor(&new, is_empty, &[], &[&old, &other]);
        assert_eq!(after(folder(3, 1, 3), false), Some(old), "moved");
        assert_eq!(after(folder(1, 1, 3), false), Some(old), "copied, or put back");
        assert_eq!(after(folder(1, 2, 1), false), Some(other), "swapped");
        assert_eq!(after(folder(1, 3, 1), true), Some(old), "replaced");
        assert_eq!(after(folder(1, 3, 1), false), None, "a second disk");
        assert_eq!(after(folder(3, 3, 3), true), None, "a new laptop");
        assert_eq!(
            predecessor(&folder(1, 1, 3), true, &[&old], &[&folder(1, 1, 2)]),
            None,
            "twice"
        );
        let unnamed = Folder::brought(old.device, None, 0);
        assert_eq!(predecessor(&old, false, &[], &[&unnamed]), Some(unnamed), "upgraded");
    }
}
