//! One archive's way out and back, in five-minute steps.

use std::{fmt, ops::Range};

use porch_policy::placement::{self, Candidate, Choice, Held, Placement};

use super::{CODE, Network};
use crate::random::{self, Generator};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Scheme {
    /// Device to gateway to gateway to device.
    Gateway,
    /// Device to device.
    PeerToPeer,
    /// As peer-to-peer, but blocks go to a server while none of their holders is online. The
    /// device later sends them to the holders itself.
    Server,
}

/// Who holds the blocks when a restore starts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Holders {
    /// Devices that are not timed out, as repair sees to.
    Counted,
    /// Any of the trace, the departed and the absent too.
    Any,
}

pub(super) struct Job<'a> {
    pub(super) network: &'a Network,
    pub(super) owner: usize,
    pub(super) steps: Range<u32>,
    pub(super) seed: u64,
}

/// Times are in steps, and `None` past the horizon.
#[derive(Default)]
pub(super) struct Backup {
    /// Every block has left the owner's home.
    pub(super) safe: Option<u32>,
    /// Every block is on its holder's device.
    pub(super) offloaded: Option<u32>,
    pub(super) stays: Vec<Stay>,
}

#[derive(Default)]
pub(super) struct Restore {
    /// k blocks are in the owner's home.
    pub(super) at_home: Option<u32>,
    pub(super) on_device: Option<u32>,
}

/// Bytes in a gateway's buffer.
pub(super) struct Stay {
    pub(super) gateway: usize,
    pub(super) steps: Range<u32>,
    pub(super) bytes: f64,
}

/// The bytes of one block that have yet to make each hop.
#[derive(Clone, Copy)]
struct Block {
    holder: usize,
    wan: f64,
    lan: f64,
    server: f64,
    /// When it arrived in the holder's buffer.
    buffered: Option<u32>,
}

impl Job<'_> {
    pub(super) fn back_up(&self, scheme: Scheme) -> Backup {
        let (network, owner, rng) = (self.network, self.owner, &mut random::stream(self.seed, 0));
        let mut blocks = self.blocks(&network.candidates(owner, self.steps.start), scheme, rng);
        let mut backup = Backup::default();
        let mut on_device = if scheme == Scheme::Gateway { network.archive_bytes() } else { 0.0 };
        let whole = blocks.len() == usize::from(CODE.n);
        for step in self.steps.clone().filter(|_| whole) {
            self.replace_timed_out(&mut blocks, &mut backup, scheme, step, rng);
            if network.device_up(owner, step) {
                send(&mut on_device, &mut network.lan(), f64::INFINITY);
            }
            if on_device == 0.0 && self.is_up(scheme, owner, step) {
                let mut uplink = network.uplink(owner);
                for block in blocks.iter_mut().filter(|b| self.is_up(scheme, b.holder, step)) {
                    send(&mut block.wan, &mut uplink, network.downlink(block.holder));
                }
                for block in blocks.iter_mut().filter(|b| scheme == Scheme::Server && b.wan > 0.0) {
                    send(&mut block.server, &mut uplink, f64::INFINITY);
                }
            }
            for block in blocks.iter_mut().filter(|block| block.wan == 0.0 && block.lan > 0.0) {
                block.buffered.get_or_insert(step);
                if network.device_up(block.holder, step) {
                    send(&mut block.lan, &mut network.lan(), f64::INFINITY);
                }
                if block.lan == 0.0 {
                    backup.stays.extend(self.leave_buffer(block, step));
                }
            }
            if blocks.iter().all(|block| block.wan == 0.0 || block.server == 0.0) {
                backup.safe.get_or_insert(self.elapsed(step));
            }
            if blocks.iter().all(|block| block.wan == 0.0 && block.lan == 0.0) {
                backup.offloaded = Some(self.elapsed(step));
                break;
            }
        }
        backup.stays.extend(blocks.iter_mut().filter_map(|b| self.leave_buffer(b, self.steps.end)));
        if scheme == Scheme::Gateway {
            let end = backup.safe.map_or(self.steps.end, |steps| self.steps.start + steps);
            let (steps, bytes) = (self.steps.start..end, network.archive_bytes());
            backup.stays.push(Stay { gateway: owner, steps, bytes });
        }
        backup
    }

    /// The blocks are on the holders' devices, online or not.
    pub(super) fn restore(&self, scheme: Scheme, holders: Holders) -> Restore {
        let (network, owner, rng) = (self.network, self.owner, &mut random::stream(self.seed, 1));
        let is_holder = |&home: &usize| {
            home != owner && (holders == Holders::Any || network.is_counted(home, self.steps.start))
        };
        let candidate = |home| Candidate { home, room: 1, held: 0, online: true, suspect: false };
        let candidates: Vec<_> = (0..network.homes()).filter(is_holder).map(candidate).collect();
        let mut blocks = self.blocks(&candidates, scheme, rng);
        let mut restore = Restore::default();
        let mut on_gateway = if scheme == Scheme::Gateway { network.archive_bytes() } else { 0.0 };
        for step in self.steps.clone() {
            let mut downlink = network.downlink(owner);
            blocks.sort_by(|a, b| a.wan.total_cmp(&b.wan));
            for block in &mut blocks {
                if network.device_up(block.holder, step) {
                    send(&mut block.lan, &mut network.lan(), f64::INFINITY);
                }
                let linked =
                    self.is_up(scheme, owner, step) && self.is_up(scheme, block.holder, step);
                if linked && block.lan == 0.0 {
                    send(&mut block.wan, &mut downlink, network.uplink(block.holder));
                }
            }
            if blocks.iter().filter(|block| block.wan == 0.0).count() >= CODE.k.into() {
                restore.at_home.get_or_insert(self.elapsed(step));
                if network.device_up(owner, step) {
                    send(&mut on_gateway, &mut network.lan(), f64::INFINITY);
                }
                if on_gateway == 0.0 {
                    restore.on_device = Some(self.elapsed(step));
                    break;
                }
            }
        }
        restore
    }

    fn blocks(
        &self,
        candidates: &[Candidate<usize>],
        scheme: Scheme,
        rng: &mut Generator,
    ) -> Vec<Block> {
        match placement::cluster_for(Placement::Global, CODE.n, 1, &[], candidates, rng) {
            Choice::New(holders) => holders.into_iter().map(|h| self.block(h, scheme)).collect(),
            Choice::Existing(_) => Vec::new(),
        }
    }

    fn block(&self, holder: usize, scheme: Scheme) -> Block {
        let bytes = self.block_bytes();
        let lan = if scheme == Scheme::Gateway { bytes } else { 0.0 };
        Block { holder, wan: bytes, lan, server: bytes, buffered: None }
    }

    /// A block that has not reached its device starts again with a newcomer.
    fn replace_timed_out(
        &self,
        blocks: &mut [Block],
        backup: &mut Backup,
        scheme: Scheme,
        step: u32,
        rng: &mut Generator,
    ) {
        for at in 0..blocks.len() {
            let block = blocks[at];
            if block.wan + block.lan == 0.0 || self.network.is_awaited(block.holder, step) {
                continue;
            }
            let held = |(index, b): (u16, &Block)| Held { home: b.holder, index, counted: true };
            let held: Vec<Held<usize>> = (0..).zip(blocks.iter()).map(held).collect();
            let candidates = self.network.candidates(self.owner, step);
            let chosen =
                placement::newcomers(Placement::Global, CODE, 1, &held, &[], &candidates, 1, rng);
            if let Some(&(newcomer, _)) = chosen.first() {
                backup.stays.extend(self.leave_buffer(&mut blocks[at], step));
                blocks[at] = Block { server: block.server, ..self.block(newcomer, scheme) };
            }
        }
    }

    fn leave_buffer(&self, block: &mut Block, step: u32) -> Option<Stay> {
        let steps = block.buffered.take()?..step;
        Some(Stay { gateway: block.holder, steps, bytes: self.block_bytes() })
    }

    /// Whether the machine that speaks for a home on the WAN is up.
    fn is_up(&self, scheme: Scheme, home: usize, step: u32) -> bool {
        match scheme {
            Scheme::Gateway => self.network.gateway_up(home, step),
            Scheme::PeerToPeer | Scheme::Server => self.network.device_up(home, step),
        }
    }

    fn block_bytes(&self) -> f64 {
        self.network.archive_bytes() / f64::from(CODE.k)
    }

    fn elapsed(&self, step: u32) -> u32 {
        step + 1 - self.steps.start
    }
}

/// Sends what a shared link and the far end allow in this step.
fn send(unsent: &mut f64, link: &mut f64, far_end: f64) {
    let bytes = unsent.min(*link).min(far_end);
    *unsent -= bytes;
    *link -= bytes;
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Gateway => "gateway",
            Self::PeerToPeer => "peer-to-peer",
            Self::Server => "server",
        })
    }
}
