//! Choosing stripes that are small or partly dead, whose live objects are worth moving into one.

use anyhow::Result;
use porch_core::limits;
use porch_host::home::buffer;
use porch_policy::code;

use crate::{
    state::Owner,
    tables::{queues, stripes::Stripe},
};

/// Small stripes are merged once this many of a kind have piled up.
const SMALL_STRIPES_MAX: usize = 32;
/// When friends are short of room, a stripe is worth moving once this part of it is dead.
const DEAD_PART_WHEN_SHORT: u64 = 8;

/// A group of stripes of one kind that `can_move` takes; empty if there is none.
pub fn wasteful(
    owner: &Owner,
    is_room_short: bool,
    can_move: impl Fn(&[Stripe]) -> Result<bool>,
) -> Result<Vec<Stripe>> {
    let is_dead = |stripe: &Stripe| {
        let bytes = stripe.byte_len().saturating_sub(64 * u64::from(stripe.code.k));
        code::should_compact(stripe.live_bytes, bytes)
            || (is_room_short && stripe.live_bytes < bytes - bytes / DEAD_PART_WHEN_SHORT)
    };
    let small_bytes = owner.host.stripe_bytes / SMALL_STRIPES_MAX as u64;
    // Enough to take in all that `is_dead` does.
    let bounds = (small_bytes, if is_room_short { 7 } else { 4 });
    let is_small = |stripe: &Stripe, pieces: usize| {
        stripe.live_bytes < small_bytes && pieces <= limits::STRIPE_PIECES_MAX / SMALL_STRIPES_MAX
    };
    let mut after = 0;
    while let page @ [.., (last, ..)] =
        &owner.host.read(|db| queues::sparse(db, bounds, after))?[..]
    {
        after = last.row;
        let mut worth: Vec<_> = page
            .iter()
            .filter(|(stripe, pieces)| is_dead(stripe) || is_small(stripe, *pieces))
            .collect();
        worth.sort_by_key(|(stripe, ..)| (stripe.vault.clone(), stripe.pinned, !is_dead(stripe)));
        for kind in worth.chunk_by(|(a, ..), (b, ..)| (&a.vault, a.pinned) == (&b.vault, b.pinned))
        {
            if kind.len() < SMALL_STRIPES_MAX && !kind.iter().any(|(stripe, ..)| is_dead(stripe)) {
                continue;
            }
            let (mut group, mut pieces, mut live, mut fetched) = (Vec::new(), 0, 0, 0);
            for (stripe, its_pieces) in kind {
                let fits = pieces + its_pieces <= limits::STRIPE_PIECES_MAX
                    && live + stripe.live_bytes <= owner.host.stripe_bytes
                    && buffer::fits(owner.host.shares().restores / 2, fetched, stripe.byte_len());
                if fits && can_move(std::slice::from_ref(stripe))? {
                    (pieces, live, fetched) = (
                        pieces + its_pieces,
                        live + stripe.live_bytes,
                        fetched + stripe.byte_len(),
                    );
                    group.push(stripe.clone());
                }
            }
            while group.len() >= SMALL_STRIPES_MAX || group.iter().any(is_dead) {
                if can_move(&group)? {
                    return Ok(group);
                }
                group.truncate(group.len() / 2);
            }
        }
    }
    Ok(Vec::new())
}
