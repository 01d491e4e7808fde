//! Trees: the entries of one folder, as JSON in restic's layout.
//!
//! They are written byte for byte as restic would. Earlier releases put what restic has no place for
//! in fields that start with `porch_`, which are still read.

mod extras;
mod fields;
mod json;
mod outline;

use std::{
    collections::BTreeMap,
    ffi::{OsStr, OsString},
};

use serde::{Deserialize, Deserializer, Serialize, de};

use self::{
    extras::Extras,
    fields::{from_text_or_bytes, lossy, text_or_bytes},
    json::Json,
};
pub use self::{
    fields::{is_default, null_as_empty, quoted},
    outline::{Brief, Outline},
};
use super::{BlobId, Damaged, short};
use crate::{
    cipher::base64,
    entry::{self, Attributes, Metadata, NodeKind, Stat},
    spelling::{self, literal},
    time::Time,
};

/// Unix's set-uid, set-gid and sticky bits, and where Go keeps them.
const SPECIAL_BITS: [(u32, u32); 3] = [(0o4000, 1 << 23), (0o2000, 1 << 22), (0o1000, 1 << 20)];
/// restic's name for the attributes of a file on Windows.
const WINDOWS_FLAGS: &str = "windows.file_attributes";

/// A folder's entry records this many of the names that were passed over.
const PASSED_OVER_MAX: usize = 64;

impl NodeKind {
    /// Its bits in Go's `FileMode`.
    fn mode(self) -> u32 {
        match self {
            Self::File => 0,
            Self::Folder => 1 << 31,
            Self::Link => 1 << 27,
            Self::BlockDevice => 1 << 26,
            Self::CharacterDevice => 1 << 26 | 1 << 21,
            Self::Fifo => 1 << 25,
            Self::Socket => 1 << 24,
        }
    }
}

/// One entry of a folder.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Node {
    #[serde(with = "quoted")]
    pub name: OsString,
    #[serde(rename = "type")]
    pub kind: NodeKind,
    #[serde(skip_serializing_if = "is_default")]
    mode: u32,
    mtime: Time,
    /// Always the same as `mtime`, so that reading a file changes no tree.
    #[serde(skip_deserializing)]
    atime: Time,
    pub ctime: Time,
    pub uid: u32,
    pub gid: u32,
    #[serde(skip_serializing_if = "is_default")]
    pub inode: u64,
    #[serde(skip_serializing_if = "is_default")]
    pub device_id: u64,
    #[serde(skip_serializing_if = "is_default")]
    pub size: u64,
    #[serde(skip_serializing_if = "is_default")]
    pub links: u64,
    /// The target's bytes, though a reader gets only those that are UTF-8 from here.
    #[serde(skip_serializing_if = "is_default", with = "lossy")]
    linktarget: Vec<u8>,
    #[serde(skip_serializing_if = "is_default", with = "base64")]
    linktarget_raw: Vec<u8>,
    #[serde(skip_serializing_if = "is_default")]
    pub extended_attributes: Vec<Attribute>,
    #[serde(skip_serializing_if = "is_default")]
    generic_attributes: Option<BTreeMap<String, serde_json::Value>>,
    #[serde(skip_serializing_if = "is_default")]
    pub device: u64,
    pub content: Option<Vec<BlobId>>,
    #[serde(skip_serializing_if = "is_default")]
    pub subtree: Option<BlobId>,
    /// The [`Extras`], only between reading and unpacking them.
    #[serde(skip_serializing)]
    error: String,
    /// `mtime` as numbers, if it has no date.
    #[serde(skip_serializing)]
    porch_mtime: Option<(i64, u32)>,
    #[serde(rename = "porch_sparse", skip_serializing)]
    pub sparse: bool,
    /// A folder that another file system is mounted on.
    #[serde(rename = "porch_mount", skip_serializing)]
    pub is_mount: bool,
    /// The entries of this folder that the backup wanted and did not get.
    #[serde(rename = "porch_missing", skip_serializing)]
    pub missing: Vec<Missing>,
    /// Some folder under this one has such entries.
    #[serde(rename = "porch_missing_below", skip_serializing)]
    pub is_missing_below: bool,
    /// Digests of the names in this folder that the backup did not enter, as far as the limit goes.
    #[serde(skip)]
    pub passed_over: Vec<u32>,
}

/// Something that a snapshot lacks.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Missing {
    #[serde(with = "quoted")]
    pub name: OsString,
    pub cause: Cause,
    pub why: String,
}

/// How it came to be missing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    /// A scheduled folder was not there to be backed up.
    Skipped,
    /// The folder's disk was not mounted.
    Unmounted,
    /// The folder lost all its files at once, which may have been meant.
    Emptied,
    /// The patterns left nothing of a folder that was asked for, which may have been meant.
    Excluded,
    /// It moved to where the backup had already been.
    Moved,
    /// It is now only in the cloud, and not as an earlier snapshot has it.
    Cloud,
    /// It is in the snapshot as it was read, while something was writing to it or to its log.
    Torn,
    /// It is in the snapshot as a command left it that then failed.
    Spoilt,
    /// The folder is in the snapshot, and lacks whatever such a command should have written.
    Doubtful,
    #[serde(other)]
    Unreadable,
}

impl Cause {
    /// Whether the path may be just as it should, so that no earlier state takes its place.
    pub fn may_be_meant(self) -> bool {
        matches!(self, Self::Emptied | Self::Excluded | Self::Doubtful)
    }

    /// Whether the snapshot has the path, in a state that cannot be trusted.
    pub fn is_unsound(self) -> bool {
        matches!(self, Self::Torn | Self::Spoilt | Self::Doubtful)
    }
}

/// One extended attribute.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Attribute {
    name: String,
    #[serde(with = "base64")]
    value: Vec<u8>,
    #[serde(skip_serializing, deserialize_with = "base64::deserialize")]
    porch_name: Vec<u8>,
}

impl Node {
    /// The entry for a file that `stat` describes, as yet without content.
    pub fn new(name: &OsStr, stat: &Stat) -> Self {
        let special = SPECIAL_BITS.iter().filter(|(unix, _)| stat.permissions & unix != 0);
        let (is_file, is_folder) = (stat.kind == NodeKind::File, stat.kind == NodeKind::Folder);
        let Time(seconds, nanoseconds) = stat.modified;
        Self {
            name: name.to_owned(),
            kind: stat.kind,
            mode: special
                .fold(stat.permissions & 0o777 | stat.kind.mode(), |mode, bit| mode | bit.1),
            mtime: stat.modified,
            atime: stat.modified,
            ctime: stat.changed,
            uid: stat.uid,
            gid: stat.gid,
            inode: stat.identity.1,
            // Device numbers change between boots, so they are kept only where hard links need them.
            device_id: if !is_folder && stat.links > 1 { stat.identity.0 } else { 0 },
            size: if is_file { stat.size } else { 0 },
            links: if is_folder { 0 } else { stat.links },
            device: stat.device,
            porch_mtime: (!Time::WRITABLE.contains(&seconds)).then_some((seconds, nanoseconds)),
            sparse: is_file && stat.sparse,
            generic_attributes: (stat.flags != 0)
                .then(|| [(WINDOWS_FLAGS.into(), stat.flags.into())].into()),
            ..Self::default()
        }
    }

    /// A folder of which nothing is known but its entries.
    pub fn folder(name: &OsStr, tree: BlobId) -> Self {
        Self::stand_in(name, tree, 0o755)
    }

    /// The same, with the `permissions` that a program which knows no better gives it.
    pub fn stand_in(name: &OsStr, tree: BlobId, permissions: u32) -> Self {
        let stat = Stat { kind: NodeKind::Folder, permissions, ..Stat::default() };
        Self { subtree: Some(tree), ..Self::new(name, &stat) }
    }

    /// Whether it is such a folder, whose owner, permissions and times mean nothing.
    pub fn is_stand_in(&self) -> bool {
        let never = Time::default();
        self.kind == NodeKind::Folder
            && (self.mtime, self.ctime, self.inode, self.uid) == (never, never, 0, 0)
    }

    /// This folder's record that the backup failed to get `name`.
    pub fn missing_entry(&self, name: &OsStr) -> Option<&Missing> {
        let at = self.missing.binary_search_by(|it| it.name.as_os_str().cmp(name)).ok()?;
        self.missing.get(at)
    }

    /// Records that the backup did not enter `name` in this folder.
    pub fn pass_over(&mut self, name: &OsStr) {
        if !self.has_passed_over_many() {
            self.passed_over.push(digest(name));
        }
    }

    /// Whether it has that record.
    pub fn has_passed_over(&self, name: &OsStr) -> bool {
        !self.passed_over.is_empty() && self.passed_over.contains(&digest(name))
    }

    /// Whether the backup may have passed over more than is recorded.
    pub fn has_passed_over_many(&self) -> bool {
        self.passed_over.len() >= PASSED_OVER_MAX
    }

    /// The blobs of a file, in order.
    pub fn content(&self) -> &[BlobId] {
        self.content.as_deref().unwrap_or_default()
    }

    /// When the content last changed.
    pub fn modified(&self) -> Time {
        self.porch_mtime.map_or(self.mtime, |(seconds, nanoseconds)| Time(seconds, nanoseconds))
    }

    /// The low twelve bits of its Unix mode.
    pub fn permissions(&self) -> u32 {
        let special = SPECIAL_BITS.iter().filter(|(_, go)| self.mode & go != 0);
        special.fold(self.mode & 0o777, |mode, bit| mode | bit.0)
    }

    /// Where a link points.
    pub fn target(&self) -> OsString {
        entry::name_from_bytes(self.linktarget.clone())
    }

    /// Sets where a link points.
    pub fn set_target(&mut self, target: &OsStr) {
        self.linktarget = target.as_encoded_bytes().to_vec();
        self.linktarget_raw = text_or_bytes(target).1;
    }

    /// Makes an entry that was read fit to be written again, as reading drops its time of access.
    pub fn forget_access(&mut self) {
        self.atime = self.mtime;
    }

    fn extras(&self) -> Extras<&Missing> {
        let attributes = self.extended_attributes.iter().enumerate();
        let names = attributes.filter(|(_, it)| !it.porch_name.is_empty());
        Extras {
            mtime: self.porch_mtime,
            sparse: self.sparse,
            mount: self.is_mount,
            missing: self.missing.iter().collect(),
            missing_below: self.is_missing_below,
            passed_over: self.passed_over.clone(),
            names: names.map(|(at, it)| (at, literal::write(&it.porch_name))).collect(),
        }
    }

    /// Completes an entry that was just read.
    fn unpack(&mut self) -> serde_json::Result<()> {
        if !self.linktarget_raw.is_empty() {
            self.linktarget.clone_from(&self.linktarget_raw);
        }
        let Some(extras) = Extras::parse(&std::mem::take(&mut self.error))? else { return Ok(()) };
        (self.porch_mtime, self.sparse, self.is_mount) =
            (extras.mtime, extras.sparse, extras.mount);
        (self.missing, self.is_missing_below) = (extras.missing, extras.missing_below);
        self.passed_over = extras.passed_over;
        for (at, name) in extras.names {
            if let Some(attribute) = self.extended_attributes.get_mut(at) {
                attribute.porch_name = literal::read(&name).unwrap_or_default();
            }
        }
        Ok(())
    }

    /// Sets the extended attributes.
    pub fn set_attributes(&mut self, attributes: Attributes) {
        let attribute = |(name, value): (OsString, Vec<u8>)| {
            let (name, porch_name) = text_or_bytes(&name);
            Attribute { name, value, porch_name }
        };
        self.extended_attributes = attributes.into_iter().map(attribute).collect();
    }

    /// What a restore gives the file besides its content.
    pub fn metadata(&self) -> Metadata {
        let attributes = self.extended_attributes.iter();
        let flags = self.generic_attributes.as_ref().and_then(|it| it.get(WINDOWS_FLAGS)?.as_u64());
        Metadata {
            flags: flags.unwrap_or(0) as u32,
            permissions: self.permissions(),
            uid: self.uid,
            gid: self.gid,
            modified: self.modified(),
            attributes: attributes
                .map(|it| (from_text_or_bytes(&it.name, &it.porch_name), it.value.clone()))
                .collect(),
        }
    }
}

/// Stands for a name that is not to be saved.
fn digest(name: &OsStr) -> u32 {
    let [a, b, c, d, ..] = super::name_of(name.as_encoded_bytes()).0;
    u32::from_be_bytes([a, b, c, d])
}

/// The entries of a folder, sorted by name.
#[derive(Debug, Clone, Default, Deserialize)]
pub struct Tree {
    #[serde(default, deserialize_with = "unpacked")]
    pub nodes: Vec<Node>,
}

fn unpacked<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Node>, D::Error> {
    let mut nodes: Vec<Node> = null_as_empty(from)?;
    nodes.iter_mut().try_for_each(Node::unpack).map_err(de::Error::custom)?;
    Ok(nodes)
}

impl Tree {
    /// Reads the plain bytes of the tree `id`.
    pub fn parse(id: BlobId, plain: &[u8]) -> Result<Self, Damaged> {
        serde_json::from_slice::<Self>(plain).map_err(|why| damaged(id, why))?.sorted(id)
    }

    /// The tree `id` as it was read, put in order.
    pub fn sorted(mut self, id: BlobId) -> Result<Self, Damaged> {
        if !self.nodes.is_sorted_by(|a, b| a.name < b.name) {
            self.nodes.sort_by(|a, b| a.name.cmp(&b.name));
            if self.nodes.windows(2).any(|pair| pair[0].name == pair[1].name) {
                return Err(damaged(id, "it has a name twice"));
            }
        }
        Ok(self)
    }

    /// The entry with this name.
    pub fn get(&self, name: &OsStr) -> Option<&Node> {
        let at = self.nodes.binary_search_by(|node| node.name.as_os_str().cmp(name)).ok()?;
        self.nodes.get(at)
    }

    /// The entry of this name, or else one that only encodes its accents in another way.
    pub fn get_in_any_form(&self, name: &OsStr) -> Option<&Node> {
        self.get(name)
            .or_else(|| self.get(spelling::composed(name.to_str()?).as_ref()))
            .or_else(|| spelling::in_other_form(name, &self.nodes, |node| &node.name))
    }
}

/// The error for a tree that cannot be read.
pub fn damaged(id: BlobId, why: impl std::fmt::Display) -> Damaged {
    Damaged(format!("tree {} is damaged: {why}", short(id)))
}

/// Writes a tree, given its entries in order.
#[derive(Default, Clone)]
pub struct TreeBuilder(Vec<u8>);

impl TreeBuilder {
    /// Adds the next entry.
    pub fn push(&mut self, node: &Node) -> serde_json::Result<()> {
        self.0.extend(if self.0.is_empty() { &br#"{"nodes":["#[..] } else { b"," });
        Json::write(&mut self.0, node)?;
        let extras = node.extras().to_text()?;
        if !extras.is_empty() {
            // It is restic's last field, and so goes before the closing brace.
            self.0.pop();
            self.0.extend(br#","error":"#);
            Json::write(&mut self.0, &extras)?;
            self.0.push(b'}');
        }
        Ok(())
    }

    /// Takes out nearly all that has been written, if that is over `len` bytes.
    pub fn take_over(&mut self, len: usize) -> Option<Vec<u8>> {
        // The last byte stays, to show that the list has begun.
        (self.0.len() > len).then(|| self.0.drain(..self.0.len() - 1).collect())
    }

    /// The tree's plain bytes.
    pub fn finish(mut self) -> Vec<u8> {
        self.0.extend(if self.0.is_empty() { &b"{\"nodes\":[]}\n"[..] } else { b"]}\n" });
        self.0
    }
}

#[cfg(all(test, unix))]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn a_tree_of_the_first_release_is_read_and_written_as_restic_writes_it() {
        let read = |bytes: &[u8]| Tree::parse(BlobId::default(), bytes).unwrap().nodes;
        let old = read(include_bytes!("../../../../tests/fixtures/trees/first.json"));
        let new = include_bytes!("../../../../tests/fixtures/trees/restic.json");
        assert!(old[0].sparse && old[0].modified() == Time(300_000_000_000, 5));
        assert_eq!(old[0].metadata().attributes[0].0.as_encoded_bytes(), b"user.\xff");
        assert_eq!(old[2].target().as_encoded_bytes(), b"<\xe2\x82>");
        assert_eq!(read(new), old);
        let mut builder = TreeBuilder::default();
        for mut node in old {
            node.forget_access();
            builder.push(&node).unwrap();
        }
        assert_eq!(String::from_utf8(builder.finish()).unwrap().as_bytes(), new);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn any_name_target_mode_and_time_survive(
            bytes: Vec<u8>,
            permissions in 0..0o10000u32,
            seconds in prop_oneof![any::<i64>(), -70_000_000_000..260_000_000_000i64],
            nanoseconds in 0..1_000_000_000u32,
        ) {
            let (name, modified) = (entry::name_from_bytes(bytes), Time(seconds, nanoseconds));
            let stat = Stat { kind: NodeKind::Link, permissions, modified, ..Stat::default() };
            let mut node = Node::new(&name, &stat);
            node.set_target(&name);
            node.set_attributes(vec![(name.clone(), vec![0, 255])]);
            let mut builder = TreeBuilder::default();
            builder.push(&node).unwrap();
            let tree: Tree = serde_json::from_slice(&builder.finish()).unwrap();
            let read = tree.get(&name).unwrap();
            prop_assert_eq!((read.permissions(), read.modified()), (permissions, modified));
            prop_assert_eq!(&read.target(), &name);
            prop_assert_eq!(read.metadata().attributes, vec![(name, vec![0, 255])]);
        }
    }
}
