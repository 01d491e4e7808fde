//! The room that friends have left for new stripes, and the code that fits it.

use anyhow::Result;
use porch_core::ids::HomeId;
use porch_policy::{
    code::Code,
    refit::AWAITED_HOURS,
    room::{self, Fit},
};

use super::place::Candidates;
use crate::{
    state::Owner,
    tables::{
        blocks, objects,
        turns::{self, Waiting},
    },
};

/// No manifest is longer than this, with so much more for each index, piece and note.
const MANIFEST_BYTES: u64 = 1024;
const INDEX_BYTES: u64 = 34;
pub const ENTRY_BYTES: u64 = 256;

/// A backup that does not fit leaves this part of what friends give for those that do.
const RESERVE_PART: u64 = 8;

/// How large a new stripe is.
#[derive(Debug, Clone, Copy)]
pub struct Size {
    pub bytes: u64,
    /// Pieces and notes in its manifest.
    pub entries: usize,
}

impl Size {
    /// The most that one block of it takes of a holder's room.
    pub fn weight(self, code: Code) -> u64 {
        let manifest = MANIFEST_BYTES
            + INDEX_BYTES * u64::from(code.indices())
            + ENTRY_BYTES * self.entries as u64;
        u64::from(porch_coding::block_len(self.bytes, code.k)) + manifest
    }
}

/// Friends' room at one moment, less the blocks that are already queued for each.
pub struct FriendsRoom<'a> {
    owner: &'a Owner,
    /// The homes that can be relied on to take blocks.
    pub present: Candidates,
    /// The room of those that have stopped taking any, but are expected to start again.
    awaited: Vec<u64>,
    /// For how long the last of those has been so.
    pub silent_hours: Option<u64>,
}

impl<'a> FriendsRoom<'a> {
    /// The room now.
    pub fn now(owner: &'a Owner) -> Result<Self> {
        Self::among(owner, |home| owner.circle.absent_hours(home).is_none())
    }

    /// The room for a new backup. Homes that have stopped taking blocks are better than none.
    pub fn for_backup(owner: &'a Owner, size: Size) -> Result<Self> {
        let room = Self::now(owner)?;
        if room.fit(size).is_some() { Ok(room) } else { Self::among(owner, |_| true) }
    }

    fn among(owner: &'a Owner, is_present: impl Fn(HomeId) -> bool) -> Result<Self> {
        let mut present = Candidates::now(owner)?;
        present.homes.retain(|home| is_present(home.home));
        for (home, weight, count) in owner.host.read(blocks::queued)? {
            if let Some(home) = present.homes.iter_mut().find(|candidate| candidate.home == home) {
                home.room -= weight * count.min(home.room / weight.max(1));
            }
        }
        let friends =
            owner.circle.friends().into_iter().filter(|friend| {
                !friend.is_closed() && (friend.timed_out || !is_present(friend.home))
            });
        let absent = friends
            .filter_map(|friend| Some((owner.circle.absent_hours(friend.home)?, friend.room)));
        let (silences, awaited): (Vec<_>, _) =
            absent.filter(|(hours, _)| *hours < AWAITED_HOURS).unzip();
        Ok(Self { owner, present, awaited, silent_hours: silences.into_iter().min() })
    }

    /// How many homes can be relied on, with room or without.
    pub fn homes(&self) -> usize {
        self.present.homes.len()
    }

    /// The code for a new stripe; `None` while no other home has room.
    pub fn fit(&self, size: Size) -> Option<Fit> {
        room::for_new_stripe(&self.rooms(size), &self.awaited, self.chooser(), |code| {
            size.weight(code)
        })
    }

    /// The same if it leaves the reserve alone, or `may_fill` that.
    pub fn admit(&self, size: Size, may_fill: bool) -> Option<Fit> {
        self.fit(size).filter(|_| may_fill || size.bytes + self.reserve() <= self.capacity())
    }

    /// Bytes of packs that friends can take, under the code that makes the most of their room.
    pub fn capacity(&self) -> u64 {
        let rooms: Vec<u64> = self.by_home().map(|(_, room)| room).collect();
        // A code that was set by hand may be for more homes than there are.
        let within = |Code { k, n }| {
            let n = n.min(rooms.len() as u16);
            room::capacity(&rooms, Code { k: k.min(n), n })
        };
        (1..=rooms.len()).filter_map(self.chooser()).map(within).max().unwrap_or(0)
    }

    /// The end of a backup that does fit waits for its snapshot, so the buffer must hold the reserve.
    pub fn reserve(&self) -> u64 {
        let held = self.present.homes.iter().map(|home| home.held).max().unwrap_or(0);
        (self.capacity().saturating_add(held) / RESERVE_PART)
            .min(self.owner.host.shares().backups / 2)
    }

    /// Each turn that has objects waiting, and whether those may fill the reserve: if a backup that has
    /// finished, or a prune, fits with all that it lacks.
    pub fn line(&self) -> Result<Vec<(Waiting, bool)>> {
        let (capacity, mut is_behind_misfit) = (self.capacity(), false);
        let judge = |waiting: Waiting| {
            let is_whole = turns::WHOLE.contains(&waiting.turn);
            // A later snapshot lacks more, and often all that this one does.
            is_behind_misfit |= is_whole && waiting.bytes > capacity;
            let fits = waiting.turn >= turns::REPLACING && waiting.bytes <= capacity;
            (waiting, fits || is_whole && !is_behind_misfit)
        };
        Ok(self.owner.host.read(turns::waiting)?.into_iter().map(judge).collect())
    }

    /// The size of a stripe of full packs.
    pub fn full(&self) -> Size {
        Size { bytes: self.owner.host.stripe_bytes(), entries: 4 }
    }

    /// The code that a full stripe would get now.
    pub fn usual_code(&self) -> Option<Code> {
        self.fit(self.full()).map(|fit| fit.code)
    }

    /// The code for a stripe that replaces others, all of whose blocks have room.
    pub fn whole_code(&self, size: Size) -> Option<Code> {
        let rooms = self.rooms(size);
        room::widest(&rooms, self.chooser(), |code| size.weight(code))
            .filter(|code| room::homes_for(&rooms, size.weight(*code)) >= code.n.into())
    }

    /// Whether all blocks of such a stripe could leave now.
    pub fn is_online(&self, size: Size, code: Code) -> bool {
        let homes = self.present.for_block(size.bytes);
        let ready = homes.iter().filter(|home| home.online && home.room >= size.weight(code));
        ready.count() >= code.n.into()
    }

    /// Bytes of packs that friends can take beyond those that wait, with no less margin than the next
    /// pack would get.
    pub fn spare_bytes(&self) -> Result<u64> {
        let next = Size { bytes: self.owner.host.stripe_bytes() / 32, entries: 1 };
        let rooms = self.rooms(next);
        let least = self.whole_code(next).map(|code| code.redundancy());
        let codes = (1..=rooms.len()).filter_map(self.chooser());
        let codes = codes.filter(|code| least.is_some_and(|least| code.redundancy() >= least));
        let capacity = codes.map(|code| room::capacity(&rooms, code)).max().unwrap_or(0);
        // Manifests and the new index take a little too.
        Ok((capacity - capacity / 50)
            .saturating_sub(self.owner.host.read(objects::unsealed_bytes)?))
    }

    /// What each home that can be relied on has left.
    pub fn by_home(&self) -> impl Iterator<Item = (HomeId, u64)> {
        self.present.homes.iter().map(|home| (home.home, home.room))
    }

    fn rooms(&self, size: Size) -> Vec<u64> {
        self.present.for_block(size.bytes).iter().map(|home| home.room).collect()
    }

    fn chooser(&self) -> impl Fn(usize) -> Option<Code> {
        let settings = self.owner.host.settings();
        move |homes| self.owner.odds.code(&settings, homes)
    }
}
