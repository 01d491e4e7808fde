//! The lists of the folders that the walk is in, and partial snapshots of them.

use anyhow::Result;

use super::Walker;
use crate::{
    backup::listing::Listing,
    vault::{BlobId, snapshot::Summary, tree::Node},
};

/// A folder with the entries that have been saved so far.
pub struct Open {
    node: Node,
    listing: Listing,
}

impl Walker<'_, '_, '_> {
    pub(super) fn enter(&mut self, folder: &Node) {
        self.open.push(Open { node: folder.clone(), listing: Listing::default() });
    }

    pub(super) fn leave(&mut self) -> Listing {
        self.open.pop().map(|open| open.listing).unwrap_or_default()
    }

    /// Adds an entry to the innermost folder, and saves a partial snapshot if one is due.
    pub(super) fn list(&mut self, node: &Node) -> Result<()> {
        self.open.last_mut().map_or(Ok(()), |open| open.listing.push(node))?;
        let (blobs, Some(partials)) = (&mut *self.content.blobs, &mut self.partials) else {
            return Ok(());
        };
        if !partials.is_due(blobs.added_bytes)? {
            return Ok(());
        }
        let (mut inner, mut tree) = (None, BlobId::default());
        for Open { node, listing } in self.open.iter().rev() {
            let (mut node, mut listing) = (node.clone(), listing.clone());
            inner.map_or(Ok(()), |inner| listing.push(&inner))?;
            tree = listing.store(blobs)?;
            node.subtree = Some(tree);
            inner = Some(node);
        }
        blobs.settle()?;
        let (data_added, left_out) = (blobs.added_bytes, self.found.left_out.count);
        partials.save(tree, Summary { data_added, left_out, ..self.found.summary })
    }
}
