//! Messages between a device and its gateway.
//!
//! The device opens a stream for each [`Request`] and reads [`Reply`]s. Any request may be
//! answered with `Refused`, and any number of `Waiting` may come before another reply. After
//! [`Request::Lend`] the gateway opens streams too, each with a [`LendRequest`].

use porch_core::ids::{
    BlockId, CodeSecret, FolderId, Hash, HomeId, Kind, ObjectId, ObjectName, PublicKey, RestoreId,
    Stamp,
};
use porch_core::{
    signed::{Certificate, PairingClaim, Signed},
    vaults::DeviceVault,
};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::{
    away::Routes,
    facts::{Facts, Report, Run, Upheaval},
    refusal::Refusal,
    stamps::Stamps,
};

/// The mDNS service under which gateways announce their LAN port.
pub const MDNS_SERVICE: &str = "_porch._udp.local.";
/// The TXT property of that service which holds the home's id.
pub const MDNS_HOME_PROPERTY: &str = "home";
/// That of a gateway's `listen.lan`, unless its owner has changed it.
pub const USUAL_PORT: u16 = 7401;

/// Rises when requests are added. Each request names the revision that added it.
pub const REVISION: u16 = 3;

/// How [`Wait::Fetching`] is written.
const FETCHING: &str = "fetching from friends";

/// Why an answer takes time.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub enum Wait {
    /// The blocks of what was asked for are on their way.
    Fetching,
    /// What stands in the way, in words for people.
    Blocked(String),
}

impl<T: AsRef<str>> From<T> for Wait {
    fn from(words: T) -> Self {
        match words.as_ref() {
            FETCHING => Self::Fetching,
            words => Self::Blocked(words.to_owned()),
        }
    }
}

impl From<Wait> for String {
    fn from(wait: Wait) -> Self {
        match wait {
            Wait::Fetching => FETCHING.to_owned(),
            Wait::Blocked(words) => words,
        }
    }
}

/// What a device asks of its gateway. Lists hold at most a page of entries.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Request {
    /// Open to an unknown device, as are `Revision` and `AskApproval`. A wrong `home` (so a wrong
    /// phrase) leaves the code unused. It takes a `claim` or an approval. One that is paired already
    /// names the vault that it `has`. Answered with `Welcome`.
    Pair {
        secret: CodeSecret,
        home: HomeId,
        name: String,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        claim: Option<Signed<PairingClaim>>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        has: Option<DeviceVault>,
    },
    /// Revision 3. Says that this device is about to pair as `heir`, for another vault, and is to be
    /// revoked with that. Once it `is_done` moving, it is revoked. Answered with `Done`.
    GiveWay { heir: PublicKey, is_done: bool },
    /// Answered with `Welcome`.
    Hello,
    /// Revision 3. Open to an unknown device. Answered with `Certificate`.
    Certificate,
    /// Revision 3. Answered with `Leased`; read the index after. What is removed from then on is not
    /// purged until the lease ends. The task counts as running while this stream stays open.
    Lease { task: Task },
    /// Revision 3. Answered with `Done`.
    EndLease { lease: Stamp },
    /// Answered with pages of `Objects`, then `Done`. Without `Done` the listing is incomplete.
    List { kind: Kind },
    /// Revision 3. As `List`, for what is in the trash.
    Trash { kind: Kind },
    /// Revision 3. Answered with `Ready` once there is room; the device then sends `len` bytes and
    /// gets `Stored` when they are synced. That comes at once if the gateway has the object already.
    Put { object: ObjectId, len: u64, terms: Terms },
    /// Answered with `Bytes`, after the gateway has fetched the object if need be. With no `len`,
    /// the rest of the object. It may be in the trash.
    Get { object: ObjectId, offset: u64, len: Option<u64> },
    /// Moves objects to the trash, all or none. A snapshot that needed one of them needs all that is
    /// live instead. Answered with `Done`.
    Remove { objects: Vec<ObjectId> },
    /// Revision 3. As `Remove`, for snapshots that the device's own keep rules let go, which is no
    /// news. One that is held stays.
    Expire { snapshots: Vec<ObjectName> },
    /// Revision 3. Holds a snapshot against the keep rules. Answered with `Done`.
    Hold { snapshot: ObjectName, upheavals: Vec<Upheaval> },
    /// Revision 3. Ends the device's hold on one snapshot or all, for one folder or all. Answered
    /// with `Done`.
    EndHold { snapshot: Option<ObjectName>, folder: Option<FolderId> },
    /// Revision 3. Replaces a snapshot's label. Answered with `Done`.
    Label { snapshot: ObjectName, label: Label },
    /// Revision 3. Says that the snapshot about to be stored is `former` with some files taken out, and
    /// so has its device, age, label and hold. Answered with `Done`.
    Succeed { former: ObjectName, snapshot: ObjectName, has_all_folders: bool },
    /// Revision 3. With `begins`, has every trace of what is in the trash now leave friends' homes once
    /// it is purged. Answered with `Erasure`.
    Erase { begins: bool },
    /// Revision 3. Takes a device out of the answer until it backs up again. Answered with `Done`.
    Retire { device: PublicKey },
    /// Revision 3. Has the gateway rebuild from friends' blocks alone these objects, or all, where it
    /// would otherwise read its own copy. Answered with `Recalled`.
    Recall { objects: Option<Vec<ObjectId>> },
    /// Revision 3. Gives the device another name, and with `former` the snapshots of that device,
    /// which is shut out. Answered with `Welcome`.
    Rename { name: String, former: Option<PublicKey> },
    /// Revision 3. After `Done`, the stream is a connection to the gateway's page.
    Page,
    /// Revision 3. Ends a prune. Answered with `Done`, or `Stale` if something of `by` is gone.
    Replace(Box<Replacement>),
    /// Revision 3. Says that a snapshot is whole with these. Answered as `Replace`.
    Narrow { snapshot: ObjectName, needs: Stamps },
    /// Adds packs to a restore. The gateway fetches them, whether or not the device stays, and
    /// keeps as many ready as its buffer allows. Answered with `Done`.
    Want { restore: RestoreId, packs: Vec<ObjectName> },
    /// Answered with `Progress`: at once if a pack is ready, otherwise within a few seconds.
    Progress { restore: RestoreId },
    /// Takes packs out of a restore, which makes room for the next. Answered with `Done`.
    Release { restore: RestoreId, packs: Vec<ObjectName> },
    /// Forgets a restore. Answered with `Done`.
    EndRestore { restore: RestoreId },
    /// Answered with pages of `Snapshots`, then `Done`. With a name, only that snapshot.
    Snapshots { only: Option<ObjectName> },
    /// Revision 3. Answered with `Status`. An agent that asks by itself says whether it has a
    /// desktop, and gets no fresh news of friends.
    Ask { agent_has_desktop: Option<bool> },
    /// Offers `capacity` bytes in all for friends' blocks; 0 asks for them to be taken back.
    /// With `serving`, the device answers [`LendRequest`]s on this connection from now on.
    /// Answered with `Done`.
    Lend { capacity: u64, serving: bool },
    /// Answered with `Revision`. A gateway that refuses it has revision 0.
    Revision,
    /// Revision 1. Answered with `Room`.
    Room,
    /// Revision 1. Answered with `Stripes`, in the order of the packs.
    Stripes { packs: Vec<ObjectName> },
    /// Revision 3. Says how the device's folders stand, and what it has just done. Answered with `Done`.
    Report { report: Box<Report>, run: Option<Run> },
    /// Revision 1. Answered with `Senders`, in the order of the snapshots.
    Senders { snapshots: Vec<ObjectName> },
    /// Revision 1. Asks what so many more bytes would take. Answered with `Cost`.
    Cost { bytes: u64 },
    /// Revision 1. Says that the running backup has about so many new bytes. Answered with `Done`.
    Expect { bytes: u64 },
    /// Revision 1. Says that the snapshot about to be stored holds only part of a backup. Answered
    /// with `Done`.
    Partial { snapshot: ObjectName },
    /// Revision 3. Says that the files were as this snapshot has them so long ago. Answered with `Done`.
    Seen { snapshot: ObjectName, seconds_ago: u64 },
    /// Revision 1. From a new device, whose pairing code stays unused. Answered with `Approval`.
    AskApproval { secret: CodeSecret, mailbox: Hash },
    /// Revision 1. Leaves a vault's key, sealed, for the device that asks. Any but the approver's own
    /// vault takes a `claim`. Answered with `Done`.
    Approve {
        mailbox: Hash,
        sealed: ByteBuf,
        #[serde(default, skip_serializing_if = "DeviceVault::is_shared")]
        vault: DeviceVault,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        claim: Option<Signed<PairingClaim>>,
    },
    /// Revision 2. Answered with `Routes`.
    Routes,
}

/// What a gateway answers.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reply {
    /// The root key's word that this gateway speaks for its home.
    Certificate(Signed<Certificate>),
    Done,
    Refused(Refusal),
    /// Repeated every few seconds.
    Waiting {
        why: Wait,
    },
    Welcome {
        home: String,
        device: String,
        #[serde(default, skip_serializing_if = "DeviceVault::is_shared")]
        vault: DeviceVault,
    },
    /// It names the lease, and is above the stamps of all objects so far.
    Leased(Stamp),
    /// The object's stamp.
    Stored(Stamp),
    Objects(Vec<ObjectInfo>),
    Ready,
    /// `len` raw bytes follow.
    Bytes {
        len: u64,
    },
    Progress(Progress),
    Snapshots(Vec<SnapshotState>),
    Status(Box<Status>),
    Recalled(Recalled),
    /// Nothing if none is under way.
    Erasure(Option<Erasure>),
    Revision(u16),
    /// Bytes of new packs that friends can take at the usual margin; `None` with no friend.
    Room(Option<u64>),
    /// Packs with the same number share a stripe, whose space friends get back as a whole.
    Stripes(Vec<u64>),
    /// The device that stored each snapshot, where that is known.
    Senders(Vec<Option<PublicKey>>),
    /// What a paired device has left in the mailbox, if anything yet.
    Approval(Option<ByteBuf>),
    Cost(Cost),
    Routes(Box<Routes>),
}

/// The most objects that one request can name by their stamps.
pub const STAMPS_MAX: usize = 150_000;

/// What a device says of an object that it stores.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Terms {
    /// Keep a pack of trees at hand; other kinds always are.
    pub pinned: bool,
    pub lease: Option<Stamp>,
    /// The packs and indexes that a snapshot needs; without this, all that were live during the lease.
    /// It is `Stale` if one of them is gone.
    pub needs: Option<Stamps>,
    /// For a pack that only stores again what lost packs have: those, and their indexes.
    pub originals: Option<Stamps>,
}

/// What a prune does, in one step. A snapshot that it did not see keeps what it needs.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Replacement {
    pub lease: Stamp,
    pub seen: Vec<ObjectName>,
    /// Packs of which those snapshots need nothing.
    pub dead: Stamps,
    /// Packs and indexes whose place is taken `by` others.
    pub replaced: Stamps,
    pub by: Stamps,
    /// What it could not look into. A snapshot that needs one of these counts as not seen.
    pub unread: Stamps,
}

/// What people have attached to a snapshot.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Label {
    /// No keep rule may take it.
    pub is_pinned: bool,
    /// Its tags and note, which the gateway cannot read.
    pub sealed: ByteBuf,
}

/// How long it takes until friends have dropped what was to be erased, if the gateways keep running.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Erasure {
    /// Until the trash lets go of it.
    pub trash_seconds: u64,
    /// From then on.
    pub friends_seconds: u64,
}

/// What a backup would take of friends' space and of the uplink.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Cost {
    /// Its size.
    pub bytes: u64,
    /// Any k of n blocks rebuild it; both are 0 with no friend.
    pub k: u16,
    pub n: u16,
    pub homes: Vec<Share>,
    pub upload_bytes: u64,
    /// The uplink's speed, once the gateway has measured it. Until then the times assume one.
    pub bytes_per_second: Option<u64>,
    /// With what already waits. `None` if no block can leave.
    pub seconds_to_fire_proof: Option<u64>,
    pub seconds_to_safe: Option<u64>,
    /// What the gateway can keep of backups that wait, and how much of that is free.
    pub buffer_bytes: u64,
    pub buffer_free_bytes: u64,
    /// All this in words for people.
    pub lines: Vec<String>,
}

/// One friend's part of a [`Cost`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Share {
    pub name: String,
    pub needed_bytes: u64,
    pub offered_bytes: u64,
}

impl Share {
    /// How much more the friend would have to offer.
    pub fn lacking_bytes(&self) -> u64 {
        self.needed_bytes.saturating_sub(self.offered_bytes)
    }
}

/// What came of rebuilding objects from friends' blocks.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Recalled {
    /// Bytes that have yet to get to friends.
    pub unsent_bytes: u64,
    /// Those of which too few holders could be reached.
    pub out_of_reach_bytes: u64,
    /// Those that friends should have, and could not give intact.
    pub failed_bytes: u64,
    /// The friends that gave a bad block.
    pub damaged_at: Vec<String>,
}

/// Work on the vault that spans many requests.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Task {
    Backup,
    Prune,
    Mount,
}

/// One entry of a listing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ObjectInfo {
    pub name: ObjectName,
    pub len: u64,
    /// Too few blocks of it are known. A backup must not rely on it.
    pub lost: bool,
    #[serde(default)]
    pub stamp: Stamp,
    /// The task that stored it has not ended, so a prune leaves it alone.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub leased: bool,
}

/// How far a restore has come.
#[derive(Debug, Clone, PartialEq, Eq, Default, Serialize, Deserialize)]
pub struct Progress {
    /// Wanted packs that are on the gateway now, up to a page.
    pub ready: Vec<ObjectName>,
    /// Wanted packs that are unknown or have too few blocks, up to a page.
    pub lost: Vec<ObjectName>,
    /// All packs that are wanted and not yet released.
    pub remaining: u64,
    /// Whom the gateway waits for, in words for people.
    pub waiting: Option<String>,
    /// Goes up as bytes come from friends, long before a whole stripe is there.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fetched_bytes: Option<u64>,
}

/// How well something is kept, from worst to best.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Safety {
    /// Some of it is on the gateway, with too few blocks elsewhere to survive a fire.
    OnGateway,
    /// It would survive a fire, but not all blocks are placed.
    Degraded,
    /// All n blocks of all of it are at n other homes.
    Safe,
}

/// What the gateway knows of a snapshot without being able to read it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct SnapshotState {
    pub name: ObjectName,
    /// When it arrived, in Unix seconds by the gateway's clock.
    pub stored: u64,
    /// The state of all that it needs; `OnGateway` if some of that is lost.
    pub safety: Safety,
    /// Something in its need set is lost. A device may find that it can do without.
    pub may_be_incomplete: bool,
    /// The snapshot's own object is lost.
    pub lost: bool,
    /// It is the last before an upheaval, and no keep rule may take it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_held: bool,
    /// The device that has taken the place of the one that stored it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub heir: Option<PublicKey>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub label: Option<Label>,
}

/// The home as one device sees it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status {
    pub facts: Facts,
    /// When the files of this device's newest safe snapshot were read, in Unix seconds.
    pub last_safe_backup: Option<u64>,
    /// What is waiting and for whom, in words for people.
    pub waiting: Vec<String>,
    pub recovering: bool,
    /// Bytes of friends' blocks that this device holds.
    pub lent_bytes: u64,
}

/// What a gateway asks of a lending device.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LendRequest {
    /// Answered with pages of `Blocks`, then `Done`.
    List,
    /// The block's bytes follow at once. Answered with `Done` when checked and synced.
    Keep {
        #[serde(with = "serde_bytes")]
        manifest: Vec<u8>,
        index: u16,
    },
    /// Answered with `Block`; or `NotFound`, or `Damaged` after which the device drops the file.
    Give { block: BlockId },
    /// Answered with `Manifest`, or as `Give`.
    Describe { block: BlockId },
    /// Checks the whole block. Answered with the `Proof` of the slice at `offset`, or as `Give`.
    Prove { block: BlockId, offset: u32 },
    /// Answered with `Done`.
    Drop { blocks: Vec<BlockId> },
    /// Answered with `Folder`. A device that refuses it as invalid has only one.
    Folder,
}

/// What a lending device answers.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LendReply {
    Done,
    Refused(Refusal),
    Blocks(Vec<BlockId>),
    /// The block's bytes follow; the manifest says how many.
    Block {
        #[serde(with = "serde_bytes")]
        manifest: Vec<u8>,
    },
    Manifest(#[serde(with = "serde_bytes")] Vec<u8>),
    Proof(#[serde(with = "serde_bytes")] Vec<u8>),
    Folder(LentFolder),
}

/// Which folder a device lends.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct LentFolder {
    /// Of its marker, which goes wherever the folder goes, and into every copy.
    pub marker: Hash,
    /// Of where it is, which tells copies apart.
    pub site: Hash,
    /// It is outside the device's state, so it may outlast the device.
    pub is_apart: bool,
}
