//! The judge's view of silence: how long a loss may go unnoticed, and what a return may cost.

use std::{collections::BTreeMap, time::Duration};

use anyhow::{Result, bail};
use porch_control::status::{Presence, SilenceCause, Status};

use super::{Judge, Promise, disks::Block};
use crate::home::{Home, STRIPE_BYTES};

const HOUR: Duration = Duration::from_secs(3600);
/// Running time within which a holder says that a laptop is away, and that its own disk is.
const LENDER_TOLD_WITHIN: Duration = HOUR.saturating_mul(30);
const STORAGE_TOLD_WITHIN: Duration = HOUR.saturating_mul(3);
/// The longest timeout, and what power cuts take off the count.
const TIMEOUT_MAX: Duration = HOUR.saturating_mul(190);
/// A laptop that is away for longer may be given up.
const AWAITED: u64 = 20 * 86_400;
/// What a power cut in mid-transfer may waste.
const WASTE_MAX: u64 = STRIPE_BYTES / 2;

#[derive(Default)]
pub struct Silences {
    /// By owner and holder.
    vigils: BTreeMap<(usize, usize), Vigil>,
    has_met_losses: bool,
    /// For the owners to whose blocks nothing has happened since the last calm, what they had wasted by then.
    wasted: BTreeMap<usize, i64>,
    /// Each home's count of hours and its running time, when its catalogue was first seen.
    clocks: BTreeMap<usize, (u64, Duration)>,
}

/// How far an owner has had the chance to learn of a loss that shows only as silence.
#[derive(Clone, Copy)]
enum Vigil {
    New {
        is_storage: bool,
    },
    /// Until the holder has run this long.
    Unnoticed {
        is_storage: bool,
        until: Duration,
    },
    /// Until the two have met after this time.
    Untold {
        is_storage: bool,
        since: u64,
    },
    /// Until the owner has run this long.
    Counted {
        until: Duration,
    },
}

impl Silences {
    /// Whether an owner may still count what a holder has lost.
    pub fn excuses(&self, owner: usize, holder: usize) -> bool {
        self.vigils.contains_key(&(owner, holder))
    }

    /// A home has another catalogue, which knows nothing of the time before.
    pub fn start_afresh(&mut self, home: usize) {
        self.clocks.remove(&home);
        let its = self.vigils.iter_mut().filter(|((owner, _), _)| *owner == home);
        its.for_each(|(_, vigil)| *vigil = Vigil::New { is_storage: false });
    }

    /// An owner has a reason to send blocks again.
    pub fn excuse(&mut self, owner: usize) {
        self.wasted.remove(&owner);
    }
}

impl Judge {
    /// What a holder has just lost was on a laptop, or on its storage disk, and nobody can tell.
    pub fn note_silent(&mut self, holder: usize, is_storage: bool) {
        self.silences.has_met_losses = true;
        for owner in self.files.keys().filter(|owner| **owner != holder) {
            // After two losses, the later word is that of a laptop.
            let is_storage = is_storage && !self.silences.excuses(*owner, holder);
            self.silences.vigils.insert((*owner, holder), Vigil::New { is_storage });
        }
    }

    /// Whether that has happened, so that a calm may have to outlast a timeout.
    pub fn has_met_silent_losses(&self) -> bool {
        self.silences.has_met_losses
    }

    /// Every owner has a reason to send blocks again.
    pub fn excuse_repairs(&mut self) {
        self.silences.wasted.clear();
    }

    /// All is safe. From now on, in a circle that lends, no absence may cost a block twice.
    pub fn note_calm(&mut self, homes: &[Home]) {
        if homes.iter().any(|home| home.lent_folders > 0) && self.silences.vigils.is_empty() {
            self.silences.wasted =
                self.files.keys().map(|at| (*at, self.waste(*at, homes))).collect();
        }
    }

    fn waste(&self, owner: usize, homes: &[Home]) -> i64 {
        homes[owner].uplink.0.lock().pushed as i64 - self.files[&owner].arrived as i64
    }

    /// No block goes to a home that has it, or has another of its stripe.
    pub(super) fn check_returns(
        &mut self,
        homes: &[Home],
        new: &[(Block, bool)],
        now: u64,
    ) -> Result<()> {
        if self.last_on.values().any(|last| now - last > AWAITED) {
            self.excuse_repairs();
        }
        for (&owner, before) in &self.silences.wasted {
            let is_second = |block: &&Block| {
                self.disks.of(owner).any(|it| {
                    (it.holder, it.stripe.manifest) == (block.holder, block.stripe.manifest)
                        && it.index != block.index
                })
            };
            let own =
                new.iter().map(|(block, _)| block).filter(|block| block.stripe.owner == owner);
            let seconds: u64 = own.filter(is_second).map(|block| block.stripe.block_len).sum();
            let cost = self.waste(owner, homes) - before + seconds as i64;
            if cost > WASTE_MAX as i64 {
                let details = format!("home{owner} sent {cost} bytes to homes that had them");
                bail!(Promise::Thrifty.broken("what is only silent is not sent again", details));
            }
        }
        Ok(())
    }

    /// Policy hours keep up with the running time, however that is cut up.
    pub(super) fn check_hours(&mut self, homes: &[Home]) -> Result<()> {
        for (at, home) in homes.iter().enumerate() {
            let Some(gateway) = &home.gateway else { continue };
            let (hour, ran) = (gateway.host.hour(), home.running_time());
            let (first, ran_before) = *self.silences.clocks.entry(at).or_insert((hour, ran));
            let (counted, ran) =
                (hour.saturating_sub(first), (ran - ran_before).div_duration_f64(HOUR));
            if (counted as f64) < 0.85 * ran - 2.0 {
                let details = format!("{} has counted {counted} of {ran:.0} hours", home.name);
                bail!(Promise::Moving.broken("running time adds up", details));
            }
            // A long run must not hide the short ones after it.
            if ran > 24.0 {
                self.silences.clocks.remove(&at);
            }
        }
        Ok(())
    }

    /// Moves an owner's vigils on. It must know of a dead disk as soon as it has met the holder.
    pub(super) fn keep_vigils(
        &mut self,
        at: usize,
        homes: &[Home],
        status: &Status,
        now: u64,
    ) -> Result<()> {
        for (holder, home) in homes.iter().enumerate() {
            let Some(vigil) = self.silences.vigils.remove(&(at, holder)) else { continue };
            let known =
                status.homes.iter().find(|it| it.id == home.id && it.state != Presence::Left);
            let Some(known) = known.filter(|_| !home.is_burnt()) else { continue };
            let next = match vigil {
                Vigil::New { is_storage } => {
                    let within = if is_storage { STORAGE_TOLD_WITHIN } else { LENDER_TOLD_WITHIN };
                    Vigil::Unnoticed { is_storage, until: home.running_time() + within }
                }
                Vigil::Unnoticed { is_storage, until } if home.running_time() >= until => {
                    Vigil::Untold { is_storage, since: now }
                }
                Vigil::Untold { is_storage, since }
                    if known.inventory_read && known.last_seen > Some(since) =>
                {
                    let cause = known.silent.as_ref().map(|it| it.cause);
                    if is_storage
                        && home.lacks_storage()
                        && known.bytes > 0
                        && cause != Some(SilenceCause::Storage)
                    {
                        let details =
                            format!("{} of {}: {:?}", status.name, home.name, status.waiting);
                        bail!(Promise::True.broken("an owner is told of a dead disk", details));
                    }
                    Vigil::Counted { until: homes[at].running_time() + TIMEOUT_MAX }
                }
                Vigil::Counted { until } if homes[at].running_time() >= until => continue,
                unchanged => unchanged,
            };
            self.silences.vigils.insert((at, holder), next);
        }
        Ok(())
    }

    /// While every block is there, no holder is blamed and nothing is called lost.
    pub(super) fn check_words(&self, at: usize, status: &Status) -> Result<()> {
        let is_blamed = status.homes.iter().any(|home| home.bad_blocks > 0);
        let is_intact = self.silences.wasted.contains_key(&at) && !self.files[&at].has_lost_blocks;
        if is_intact && (is_blamed || status.stripes.lost > status.stripes.out_of_reach) {
            let details = format!("{}: {} {:?}", status.name, status.headline, status.stripes);
            bail!(Promise::True.broken("what is only silent is not called lost", details));
        }
        Ok(())
    }
}
