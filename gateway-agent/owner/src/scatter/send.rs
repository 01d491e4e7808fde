//! The worker that sends blocks from stripe files to holders: new stripes and repairs alike.

use std::{sync::Arc, time::Duration};

use anyhow::{Result, bail};
use porch_circle::links::Class;
use porch_circle::{
    ask::{Exchange, unexpected},
    uplink,
};
use porch_control::status::Repair;
use porch_core::ids::HomeId;
use porch_host::{
    transfer::{self, block_deadline, within},
    worker::Worker,
};
use porch_policy::repair;
use porch_wire::circle::NOTES_BLOCK_BYTES;
use porch_wire::{
    circle::{Reply, Request},
    refusal::Reason,
};

use super::place::{Candidates, Target};
use crate::{
    holders::trust,
    state::Owner,
    tables::{
        blocks, queues, repairs,
        stripes::{self, Local, Stripe},
        turns,
    },
    vault,
};

/// How many blocks may be on their way at once. The total bounds the memory in send buffers, however
/// wide the code.
#[derive(Clone, Copy)]
struct Slots {
    per_holder: u64,
    total: u64,
}

/// Two at once keep a holder's link busy while it syncs the block before.
const USUAL: Slots = Slots { per_holder: 2, total: 16 };
/// On a thin line, the long blocks that are under way may keep the usual slots for many minutes.
const EXPRESS: Slots = Slots { per_holder: 3, total: 24 };
/// A snapshot that lacks at most this part of what waits gets all its blocks out first.
const EXPRESS_PART: u64 = 10;
/// Batches looked at in one step. Stripes that no home can take must not hide all the others.
const BATCHES_MAX: usize = 8;

/// Blocks of at least this part of a stripe measure the uplink.
const MEASURED_STRIPE_PART: u64 = 64;

/// Sends blocks.
pub struct Sender;

impl Worker for Sender {
    type Role = Owner;
    const NAME: &'static str = "scattering";
    const PAUSE: Duration = Duration::from_millis(10);

    async fn step(&mut self, owner: &Arc<Owner>) -> Result<()> {
        if !owner.host.is_recovered() || uplink::is_paused(&owner.circle) {
            return Ok(());
        }
        let (candidates, mut is_line_taken) = (Candidates::now(owner)?, false);
        for batch in 0..BATCHES_MAX {
            let due = owner.host.read(|db| queues::to_send(db, batch * stripes::BATCH))?;
            // Less than a stripe is soon out, and is safe soonest if all its blocks go at once.
            let backlog: u64 = due.iter().map(|stripe| stripe.live_bytes).sum();
            let is_backlog = backlog > owner.host.stripe_bytes();
            for stripe in due.iter().filter(|stripe| is_urgent(stripe)) {
                start_some(owner, &candidates, stripe, u16::MAX, USUAL)?;
            }
            if batch == 0 && is_backlog {
                let turn = turns::for_bytes(backlog / EXPRESS_PART);
                for stripe in &owner.host.read(|db| queues::up_to_turn(db, turn))? {
                    start_some(owner, &candidates, stripe, u16::MAX, EXPRESS)?;
                }
            }
            for stripe in due.iter().filter(|it| it.reason.is_none() && it.placed < it.code.k) {
                start_some(owner, &candidates, stripe, stripe.code.k, USUAL)?;
                is_line_taken |= is_backlog && arriving(owner, stripe) > 0;
            }
            // Redundancy would share the line with the blocks that outlive a fire.
            for stripe in due.iter().filter(|_| !is_line_taken) {
                start_some(owner, &candidates, stripe, u16::MAX, USUAL)?;
            }
            if due.len() < stripes::BATCH || !has_any_slot(owner, &candidates, USUAL) {
                break;
            }
        }
        Ok(())
    }
}

/// Starts as many of a stripe's blocks as there are slots for, until it has `enough` with them.
fn start_some(
    owner: &Arc<Owner>,
    candidates: &Candidates,
    stripe: &Stripe,
    enough: u16,
    slots: Slots,
) -> Result<()> {
    if has_any_slot(owner, candidates, slots) {
        let targets = candidates.targets(owner, stripe, stripe.blocks_due())?;
        // Too few blocks save nothing, and the friends that a recovery has not heard may have it all.
        let reachable = usize::from(stripe.placed) + arriving(owner, stripe) + targets.len();
        if reachable < stripe.code.k.into() && !owner.circle.unheard().is_empty() {
            return Ok(());
        }
        for target in targets {
            if has_slot(owner, target.home, slots)
                && usize::from(stripe.placed) + arriving(owner, stripe) < enough.into()
            {
                start(owner, stripe, target);
            }
        }
    }
    Ok(())
}

fn arriving(owner: &Owner, stripe: &Stripe) -> usize {
    owner.arrivals.all().iter().filter(|(row, ..)| *row == stripe.row).count()
}

fn is_urgent(stripe: &Stripe) -> bool {
    stripe.reason.is_some() && repair::is_urgent(stripe.code, stripe.placed)
}

fn has_any_slot(owner: &Owner, candidates: &Candidates, slots: Slots) -> bool {
    candidates.online().any(|home| has_slot(owner, home, slots))
}

fn has_slot(owner: &Owner, home: HomeId, slots: Slots) -> bool {
    let sending = &owner.arrivals.sending;
    sending.total() < slots.total && sending.amount(&home) < slots.per_holder
}

fn start(owner: &Arc<Owner>, stripe: &Stripe, target: Target) {
    let claims = (
        owner.arrivals.expect(stripe.row, target.home, target.index),
        owner.arrivals.sending.add(target.home, 1),
    );
    let (host, owner, stripe) = (&owner.host, owner.clone(), stripe.clone());
    host.spawn(async move {
        let _claims = claims;
        if let Err(error) =
            within(block_deadline(stripe.block_len.into()), send(&owner, &stripe, target)).await
        {
            if transfer::reason(&error) == Some(Reason::Damaged) {
                owner.files.distrust(&owner.files.stripe_path(stripe.key));
            }
            if transfer::reason(&error) == Some(Reason::Full)
                && u64::from(stripe.block_len) <= NOTES_BLOCK_BYTES
            {
                owner.circle.peer(target.home, |peer| peer.refuses_notes = true);
            }
            owner.circle.note_refusal(target.home, &error);
        }
    });
}

async fn send(owner: &Owner, stripe: &Stripe, Target { home, index, .. }: Target) -> Result<()> {
    let Some(file) = vault::stripe::open(owner, stripe)? else { return Ok(()) };
    let class = if is_urgent(stripe) { Class::Urgent } else { Class::Bulk };
    let request = Request::Put { manifest: file.manifest.as_bytes().to_vec().into(), index };
    let mut exchange = Exchange::for_block(&owner.circle, home, &request, stripe.block_len).await?;
    let moved = match exchange.reply().await? {
        Reply::Done => 0,
        Reply::Ready => {
            let (mut block, len) = (file.block(index)?, u64::from(stripe.block_len));
            // A short block tells of delay, not of speed.
            if len * MEASURED_STRIPE_PART >= owner.host.stripe_bytes() {
                exchange.send(&mut owner.speed.measure(block), len, class).await?;
            } else {
                exchange.send(&mut block, len, class).await?;
            }
            stripe.weight
        }
        _ => bail!(unexpected()),
    };
    trust::check_if_suspect(owner, home, &file.manifest, index).await?;
    owner.circle.note_taken(home, moved);
    owner.host.write(|db, now| {
        blocks::record(db, stripe, home, index, now)?;
        owner.speed.save(db)?;
        let Some(reason) = stripe.reason.clone() else { return Ok(()) };
        let way = if stripe.local == Local::Fetched { "central" } else { "local_copy" }.to_owned();
        let (bytes_repaired, latest) = (stripe.block_len.into(), now.unix);
        repairs::log(
            db,
            &Repair {
                reason,
                way,
                latest,
                blocks: 1,
                bytes_repaired,
                bytes_moved: moved,
                ..Repair::default()
            },
        )
    })
}
