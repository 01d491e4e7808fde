//! Messages between gateways.
//!
//! A gateway opens a stream for each [`Request`] and reads [`Reply`]s. Any request may be answered
//! with `Refused`, and any number of `Waiting` may come before another reply. Blocks are named
//! without their owner: it is always the asker, or the signer of the order.

use porch_core::{
    ids::{CodeSecret, Hash, HomeId, PublicKey, Stamp, StripeId},
    roster::{Entry, Record},
    signed::{Attested, Document, RecoveryClaim, Signed},
};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::refusal::Refusal;

/// The length of a block that carries only notes. A full holder still takes those.
pub const NOTES_BLOCK_BYTES: u64 = 64;

/// Rises when requests are added. Each request names the revision that added it.
pub const REVISION: u16 = 2;

/// What one gateway asks of another. Strangers may ask the first three, `Revision` and `Rescue`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Request {
    /// Spends an invitation. Answered with pages of `Homes`, then `Done`.
    Join { secret: CodeSecret, record: Attested<Record> },
    /// Answered with pages of `Homes`, then `Done`.
    Recover { claim: Signed<RecoveryClaim> },
    /// Answered with `Hello`, or with `ShutOut`.
    Hello(Box<Greeting>),
    /// Asks for the entries whose fingerprints are not among these. Answered as `Recover`.
    Roster { known: Vec<u64> },
    /// Answered with `Ready`; the asker sends the block and gets `Done` once it is checked and
    /// synced. `Done` comes at once if the holder has it. Cancels an order to drop the block.
    Put { manifest: ByteBuf, index: u16 },
    /// Answered with `Bytes`. Restores are `urgent`, and go first on the holder's uplink.
    Get { block: Block, urgent: bool },
    /// Answered with the next page of `Holdings`. Only an empty page ends the listing.
    Inventory {
        after: Option<Block>,
        /// The asker times silent blocks out itself. Otherwise the holder leaves out those that are overdue.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        heeds_silence: bool,
    },
    /// Answered with a `Manifest` for each stripe that the holder knows, then `Done`.
    Manifests { stripes: Vec<StripeId> },
    /// Answered with the `Proof` of the slice at `offset`. After `Asleep` the holder asks its device
    /// when that comes, and keeps the proof until the same is asked again.
    Prove { block: Block, offset: u32 },
    /// Answered with `Done`.
    Drop { order: Attested<DropOrder> },
    /// From the owner to a newcomer, with a manifest for each target. Answered with `Rebuilt`.
    Rebuild { order: Attested<RepairOrder>, manifests: Vec<ByteBuf> },
    /// From that newcomer to a helper. Answered with `Bytes`.
    Mix { order: Attested<RepairOrder> },
    /// Answered with `Revision`. A gateway that refuses it as invalid has revision 0.
    Revision,
    /// Revision 1. Says how much more room the asker's backups need here. Answered with `Done`.
    Lack { bytes: u64 },
    /// Revision 1. Answered with `Ready`. One `Inventory`, `Manifests` or `Get` may then follow on
    /// the same stream, and is answered as if the claim's home had asked.
    Rescue { claim: Signed<RescueClaim> },
    /// Revision 1. Tells a home's gateway that this claim was served. Answered with `Done`.
    Rescued { claim: Signed<RescueClaim> },
    /// Revision 2. Asks whether it relays for the asker's devices. Answered with `Done` if so.
    RelaysDevices,
    /// Revision 2. From a member at which this device of the receiver's has knocked. Answered with
    /// `Ready`, after which the stream is that device's tunnel.
    Tunnel { device: PublicKey },
}

/// What a gateway answers.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reply {
    Done,
    Refused(Refusal),
    /// The answer takes time, and the gateway is still at it.
    Waiting,
    Hello(Box<Greeting>),
    /// The asker's own entry, which shows that it was removed or superseded.
    ShutOut(Box<Entry>),
    Homes(Vec<Entry>),
    Ready,
    /// `len` raw bytes follow.
    Bytes {
        len: u32,
    },
    Holdings(Vec<Holding>),
    Manifest(ByteBuf),
    Proof(ByteBuf),
    Rebuilt(Rebuilt),
    Revision(u16),
}

/// One of the owner's blocks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Block {
    pub stripe: StripeId,
    pub index: u16,
}

/// What two gateways tell each other whenever they meet.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Greeting {
    /// The sender's own entry, by which a new or recovered gateway introduces itself.
    pub entry: Entry,
    /// The digest of the sender's roster.
    pub roster: Hash,
    /// Bytes that the sender still takes from the receiver.
    pub room: u64,
    /// Changes when the receiver should read the sender's inventory again.
    pub holdings: u64,
}

/// One entry of an inventory.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Holding {
    pub block: Block,
    pub state: HoldingState,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub silence: Option<Silence>,
}

/// The holder cannot reach the place that has a block.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Silence {
    /// Policy hours since it last could.
    pub hours: u32,
    /// The place is the gateway's own disk, and not a lent folder.
    pub is_storage: bool,
}

/// What a holder means to do with a block.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum HoldingState {
    Kept,
    /// The holder asks the owner to move it elsewhere.
    Evicting,
    /// The owner ordered it dropped, and the grace period runs.
    Dropping,
}

/// The root key's word that whoever holds `asker` may read the blocks of `home`, and no more.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct RescueClaim {
    pub home: HomeId,
    pub asker: PublicKey,
}

impl Document for RescueClaim {
    const KIND: &'static str = "rescue claim";
}

/// The owner's word that it no longer needs these blocks.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct DropOrder {
    pub stamp: Stamp,
    pub holder: HomeId,
    pub blocks: Vec<Block>,
}

impl Document for DropOrder {
    const KIND: &'static str = "drop order";
}

/// The owner's word that a newcomer may pull from helpers, once, to make these blocks.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct RepairOrder {
    pub stamp: Stamp,
    pub newcomer: HomeId,
    pub targets: Vec<Block>,
    /// Each helper, and the index that it holds of every target's stripe.
    pub helpers: Vec<(HomeId, u16)>,
    /// A handover: the one helper has the one target, and sends it as it is.
    pub copy: bool,
    /// Little margin is left, so the mixes go first on the helpers' uplinks.
    pub urgent: bool,
}

impl Document for RepairOrder {
    const KIND: &'static str = "repair order";
}

/// How a repair order ended.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rebuilt {
    /// Bytes that the newcomer pulled.
    pub bytes: u64,
    pub outcome: Outcome,
}

/// Whether the newcomer has the blocks now, and if not, who may be the cause.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    /// Every target is checked and synced.
    Stored,
    /// These helpers did not deliver.
    Unanswered(Vec<HomeId>),
    /// All delivered, but the result is wrong. With the hash of each helper's mix, in the order's
    /// order, the owner can find the one that sent rubbish.
    Wrong(Vec<Hash>),
}
