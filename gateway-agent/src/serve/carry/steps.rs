//! What the daemon and the `carry` command say to each other. Neither has a deadline for an answer,
//! since a disk may be slow.

use porch_core::ids::HomeId;
use porch_host::report::Report;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use tokio::io::{AsyncRead, AsyncWrite};

/// The stream between them.
pub trait Pipe: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Pipe for T {}

/// What the daemon says.
#[derive(Serialize, Deserialize)]
pub enum Step {
    /// The blocks are those in this home's folder on the disk.
    For(HomeId),
    /// Answered with `Lacking`, which the block's bytes follow, and then or at once with its fate.
    Offer {
        manifest: ByteBuf,
        index: u16,
    },
    /// Answered with the disk's next stripe.
    Next,
    /// Answered with whether that stripe's block at this index can be read; if so, its bytes follow.
    Wanted(u16),
    Done(Report),
    Failed(String),
}

/// How the disk stands with an offered block.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Fate {
    Lacking,
    /// Checked and synced.
    Stored,
    NoRoom,
}

/// What the disk has next.
#[derive(Serialize, Deserialize)]
pub enum Found {
    Stripe {
        manifest: ByteBuf,
        indices: Vec<u16>,
    },
    /// A block whose manifest cannot be read.
    Damaged,
    Nothing,
}
