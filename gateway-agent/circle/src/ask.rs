//! One request to another gateway, and its replies.

use std::{
    fs::File,
    io::{Read, Write},
};

use anyhow::{Context, Result, anyhow, bail};
use porch_core::{
    ids::{Hash, HomeId, PublicKey},
    limits,
    roster::Home,
};
use porch_host::storage::Storage;
use porch_host::{
    disk::blocking,
    transfer::{self, STALL, block_deadline, refuse, within},
};
use porch_wire::{
    circle::{Reply, Request},
    frame,
    refusal::Reason,
};

use crate::{
    links::{Class, Links, Stream},
    members::Circle,
};

/// Less is not worth a handshake.
const LONG_BLOCK_BYTES: u32 = 1 << 20;

/// A request that was sent.
pub struct Exchange(Stream);

/// The error for a reply that the protocol does not allow here.
pub fn unexpected() -> anyhow::Error {
    anyhow!("the other gateway gave an answer that does not fit")
}

impl Exchange {
    /// Sends a request to a member.
    pub async fn with(circle: &Circle, home: HomeId, request: &Request) -> Result<Self> {
        let friend = circle.friend(home).context("that home is not in the circle")?;
        Self::open(&*circle.links, friend.key, request).await
    }

    /// The same for a request that moves a block of `len` bytes.
    pub async fn for_block(
        circle: &Circle,
        home: HomeId,
        request: &Request,
        len: u32,
    ) -> Result<Self> {
        if len < LONG_BLOCK_BYTES {
            return Self::with(circle, home, request).await;
        }
        let friend = circle.friend(home).context("that home is not in the circle")?;
        Self::on(circle.links.open_for_block(friend.key).await?, request).await
    }

    /// Sends a request to any gateway that can be reached.
    pub async fn open(links: &dyn Links, key: PublicKey, request: &Request) -> Result<Self> {
        Self::on(links.open(key).await?, request).await
    }

    async fn on(mut stream: Stream, request: &Request) -> Result<Self> {
        transfer::say(&mut stream, request).await?;
        Ok(Self(stream))
    }

    /// The stream, for a request that another may follow.
    pub(crate) fn into_stream(self) -> Stream {
        self.0
    }

    /// The next reply that is no `Waiting`. A refusal is an error. Callers bound the whole wait.
    pub async fn reply(&mut self) -> Result<Reply> {
        loop {
            match transfer::hear(&mut self.0).await? {
                Reply::Waiting => {}
                Reply::Refused(refusal) => bail!(refusal),
                reply => return Ok(reply),
            }
        }
    }

    /// Sends a block and waits for its acknowledgement.
    pub async fn send(&mut self, block: &mut impl Read, len: u64, class: Class) -> Result<()> {
        self.0.set_class(class);
        transfer::send(block, &mut self.0, len).await?;
        self.0.set_class(Class::Control);
        // The last bytes may still be queued behind a slow link.
        match within(STALL * 3, frame::read(&mut self.0)).await? {
            Reply::Done => Ok(()),
            Reply::Refused(refusal) => bail!(refusal),
            _ => bail!(unexpected()),
        }
    }

    /// Receives `Bytes` of the expected length into a file with no name, and hashes and counts them.
    pub async fn download(
        mut self,
        storage: &Storage,
        len: u32,
        class: Class,
        count: impl Fn(u64),
    ) -> Result<(File, Hash)> {
        let download = async {
            if self.reply().await? != (Reply::Bytes { len }) {
                bail!(refuse(Reason::Damaged, "the block has the wrong length"));
            }
            let (mut file, mut hasher) = (blocking(|| storage.scratch())?, blake3::Hasher::new());
            let keep = |bytes: &[u8]| {
                hasher.update(bytes);
                count(bytes.len() as u64);
                file.write_all(bytes)
            };
            self.0.set_class(class);
            transfer::receive(&mut self.0, len.into(), keep).await?;
            Ok((file, hasher.finalize().into()))
        };
        within(block_deadline(len.into()), download).await
    }

    /// Receives pages of a roster. Entries that fail their checks are left out.
    pub async fn homes(mut self) -> Result<Vec<Home>> {
        let mut homes = Vec::new();
        for _ in 0..=limits::HOMES_MAX.div_ceil(limits::PAGE_HOMES_MAX) {
            match within(STALL, self.reply()).await? {
                Reply::Homes(page) if page.len() <= limits::PAGE_HOMES_MAX => {
                    homes.extend(blocking(|| {
                        page.into_iter()
                            .filter_map(|entry| Home::open(entry).ok())
                            .collect::<Vec<_>>()
                    }));
                }
                Reply::Done => return Ok(homes),
                _ => break,
            }
        }
        bail!(unexpected())
    }
}
