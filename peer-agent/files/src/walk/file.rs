//! Reading one file, which may change meanwhile.

use std::{
    ffi::OsStr,
    fs::File,
    io::{self, Read, Seek, SeekFrom},
};

use porch_repo::{
    backup::content::{ContentReader, Failure, HOLE_BYTES, Holes},
    entry::NodeKind,
    vault::tree::Node,
};

use crate::platform;

/// A file that changes while it is read is read again, if it is small enough for that to help.
pub const READS_MAX: usize = 3;
const REREAD_BYTES_MAX: u64 = 64 << 20;

struct Sparse<'a>(&'a File);

impl Holes for Sparse<'_> {
    fn next_data(&self, offset: u64) -> u64 {
        platform::seek_data(self.0, offset)
    }

    fn go_to(&self, offset: u64) -> io::Result<()> {
        let mut file = self.0;
        file.seek(SeekFrom::Start(offset)).map(drop)
    }
}

/// The entry for an open file, and whether that is sound: the file held still, or only grew.
pub fn read(
    content: &mut ContentReader<'_, '_>,
    name: &OsStr,
    mut file: &File,
    reads_max: usize,
) -> Result<(Node, bool), Failure> {
    let mut before = platform::stat(file)?;
    if before.kind != NodeKind::File {
        return Err(io::Error::other("it stopped being a file while it was opened").into());
    }
    let (mut reads, mut slack) = (1, HOLE_BYTES);
    loop {
        let mut node = Node::new(name, &before);
        // The bound ends the reading of a file that grows as fast as we read.
        let mut stream = file.take(before.size.saturating_add(slack));
        let holes: &dyn Holes = &Sparse(file);
        content.read(&mut stream, before.sparse.then_some(holes), &mut node)?;
        let after = platform::stat(file)?;
        let is_steady = (after.size, after.modified) == (before.size, before.modified);
        if stream.limit() == 0 && after.size == before.size && slack == HOLE_BYTES {
            // Its file system does not know its size.
            slack = u64::MAX;
        } else if is_steady
            || after.size > before.size && reads_max > 1 && still_starts_so(content, file, &node)?
        {
            return Ok((node, true));
        } else if reads >= reads_max || after.size > REREAD_BYTES_MAX {
            return Ok((node, false));
        }
        file.rewind()?;
        (before, reads) = (after, reads + 1);
    }
}

/// Whether the file still begins with what was read into `node`.
fn still_starts_so(
    content: &mut ContentReader<'_, '_>,
    mut file: &File,
    node: &Node,
) -> Result<bool, Failure> {
    file.rewind()?;
    let mut again = Node::default();
    let holes: &dyn Holes = &Sparse(file);
    content.read(&mut file.take(node.size), node.sparse.then_some(holes), &mut again)?;
    Ok(again.content == node.content)
}
