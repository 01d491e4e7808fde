//! A device's files, which exist only as numbers, and the walk that backs them up.

use std::{collections::BTreeMap, io::Read, sync::Arc, time::Duration};

use anyhow::{Result, anyhow};
use porch_host::dice::Dice;
use porch_repo::{
    backup::{Job, Walk, blobs::BlobSink, content::Failure, listing::Listing, turnover::Turnover},
    entry::{NodeKind, Stat},
    vault::{BlobId, index::Index, name_of, snapshot::Summary, tree::Node},
};
use porch_wire::lan::Cost;

use crate::{home::STRIPE_BYTES, line::MemoryLine, records::Contents};

/// Four fill a pack.
const FILE_BYTES_MAX: u64 = STRIPE_BYTES / 13;
/// So that a change rewrites a short list.
const FILES_AN_ALBUM: u64 = 16;

/// One version of a file.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct File {
    seed: u64,
    len: u64,
    /// It is short enough to be one blob.
    pub blob: BlobId,
}

impl File {
    fn new(len: u64, dice: &Dice) -> Self {
        let file = Self { seed: dice.roll(), len, blob: BlobId::default() };
        Self { blob: name_of(&file.bytes()), ..file }
    }

    fn node(&self, number: u64) -> Node {
        let stat = Stat { kind: NodeKind::File, size: self.len, ..Stat::default() };
        let mut node = Node::new(name_for(number).as_ref(), &stat);
        node.content = Some(vec![self.blob]);
        node
    }

    fn bytes(&self) -> Vec<u8> {
        let mut bytes = vec![0; self.len as usize];
        blake3::Hasher::new().update(&self.seed.to_le_bytes()).finalize_xof().fill(&mut bytes);
        bytes
    }
}

/// Files by number. A copy is cheap, and does not change with it.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Folder(pub Arc<BTreeMap<u64, File>>);

impl Folder {
    /// Gets so many bytes of new files.
    pub fn add(&mut self, bytes: u64, dice: &Dice) {
        for start in (0..bytes).step_by(FILE_BYTES_MAX as usize) {
            let number = self.0.last_key_value().map_or(0, |(last, _)| last + 1);
            self.write(number, (bytes - start).clamp(100, FILE_BYTES_MAX), dice);
        }
    }

    /// Gets a new version of one file.
    pub fn write(&mut self, number: u64, len: u64, dice: &Dice) {
        Arc::make_mut(&mut self.0).insert(number, File::new(len, dice));
    }

    pub fn delete(&mut self, percent: u64, dice: &Dice) {
        Arc::make_mut(&mut self.0).retain(|_, _| dice.roll::<u64>() % 100 >= percent);
    }

    /// Loses the albums whose numbers are multiples of `every`.
    pub fn take_out_albums(&mut self, every: u64) {
        Arc::make_mut(&mut self.0)
            .retain(|number, _| !(number / FILES_AN_ALBUM).is_multiple_of(every));
    }

    /// Tells `turnover` what has come and gone since it was as `before`.
    fn compare(&self, before: &Self, name: &str, turnover: &mut Turnover, index: &Index) {
        let mark = turnover.mark();
        for (number, file) in before.0.iter() {
            match self.0.get(number) == Some(file) {
                true => turnover.stays(&file.node(*number)),
                false => turnover.goes("".as_ref(), &file.node(*number), index),
            }
        }
        for (number, file) in
            self.0.iter().filter(|(number, file)| before.0.get(number) != Some(file))
        {
            turnover.comes(&file.node(*number), false, index);
        }
        turnover.leave(mark, format!("/{name}").as_ref(), true, |_| false);
    }

    /// Each file by the path that it has in a snapshot, if the folder is called `name`.
    pub fn paths(&self, name: &str) -> impl Iterator<Item = (String, BlobId)> {
        self.0.iter().map(move |(number, file)| {
            (
                format!("/{name}/{}/{}", name_for(number / FILES_AN_ALBUM), name_for(*number)),
                file.blob,
            )
        })
    }
}

/// These sort as their numbers do.
fn name_for(number: u64) -> String {
    format!("{number:06}")
}

/// Some folders, as they are when a backup begins.
pub struct Files {
    pub folders: BTreeMap<String, Folder>,
    pub line: Arc<MemoryLine>,
    /// They come as a stream, which stalls for so long and cannot be read again.
    pub stall: Option<Duration>,
    pub has_partials: bool,
}

impl Walk for Files {
    fn paths(&self) -> Vec<String> {
        self.folders.keys().map(|name| format!("/{name}")).collect()
    }

    fn can_repeat(&self) -> bool {
        self.stall.is_none()
    }

    fn walk(&self, job: Job<'_, '_, '_>) -> Result<(BlobId, Option<Cost>)> {
        let Job { trees, mut content, found, mut partials, earlier, .. } = job;
        let before = earlier.and_then(|it| self.line.records().contents.get(&it.tree).cloned());
        for (name, folder) in &self.folders {
            if let Some(before) =
                before.as_ref().and_then(|it| it.folders.get(name)).filter(|it| *it != folder)
            {
                folder.compare(before, name, &mut found.turnover, trees.index);
            }
        }
        let mut read = BTreeMap::<String, Folder>::new();
        for (name, folder) in &self.folders {
            for (number, file) in folder.0.iter() {
                found.summary.total_files_processed += 1;
                found.summary.total_bytes_processed += file.len;
                Arc::make_mut(&mut read.entry(name.clone()).or_default().0).insert(*number, *file);
                if trees.index.reuses_all(&[file.blob]) {
                    continue;
                }
                match content.read(&mut file.bytes().take(u64::MAX), None, &mut Node::default()) {
                    Err(Failure::Fatal(error)) => return Err(error),
                    Err(Failure::Unreadable(error)) => return Err(anyhow!(error)),
                    Ok(()) => {}
                }
                if let Some(partials) = partials.as_mut().filter(|_| self.has_partials)
                    && partials.is_due(content.blobs.added_bytes)?
                {
                    let tree = self.save_trees(&read, content.blobs)?;
                    content.blobs.settle()?;
                    partials.save(tree, Summary::default())?;
                }
            }
        }
        self.stall.map_or(Ok(()), |span| self.line.sleep(span))?;
        Ok((self.save_trees(&self.folders, content.blobs)?, None))
    }
}

impl Files {
    /// Gives the root, and puts on record what that stands for.
    fn save_trees(
        &self,
        folders: &BTreeMap<String, Folder>,
        blobs: &mut BlobSink<'_>,
    ) -> Result<BlobId> {
        let (root, contents) = Contents::save(folders, blobs)?;
        self.line.records().contents.insert(root, Arc::new(contents));
        Ok(root)
    }
}

impl Contents {
    /// Puts the trees of some folders into `blobs`, and gives the root.
    pub fn save(
        folders: &BTreeMap<String, Folder>,
        blobs: &mut BlobSink<'_>,
    ) -> Result<(BlobId, Self)> {
        let mut trees = Vec::new();
        let mut save = |name: &str, nodes: Vec<Node>| {
            let mut listing = Listing::default();
            nodes.iter().try_for_each(|node| listing.push(node))?;
            let tree = listing.store(blobs)?;
            trees.push(tree);
            anyhow::Ok(Node::folder(name.as_ref(), tree))
        };
        let mut tops = Vec::new();
        for (name, folder) in folders {
            let mut albums = BTreeMap::<u64, Vec<Node>>::new();
            for (number, file) in folder.0.iter() {
                albums.entry(number / FILES_AN_ALBUM).or_default().push(file.node(*number));
            }
            let albums = albums.into_iter().map(|(number, nodes)| save(&name_for(number), nodes));
            let albums = albums.collect::<Result<_>>()?;
            tops.push(save(name, albums)?);
        }
        let root = save("", tops)?.subtree.unwrap();
        Ok((root, Self { folders: folders.clone(), trees }))
    }
}
