//! Choosing stripes that are small, partly dead or to be erased, whose live objects are worth moving into one.

use anyhow::Result;
use porch_core::limits;
use porch_host::home::buffer;
use porch_policy::code;

use crate::{
    state::Owner,
    tables::{erasures, queues, stripes::Stripe},
};

/// Small stripes are merged once this many of a kind have piled up.
const SMALL_STRIPES_MAX: usize = 32;

/// A group of stripes of one kind that `can_move` takes; empty if there is none.
pub fn wasteful(
    owner: &Owner,
    is_room_short: bool,
    can_move: impl Fn(&[Stripe]) -> Result<bool>,
) -> Result<Vec<Stripe>> {
    let (stripe_bytes, fetch_bytes) = (owner.host.stripe_bytes(), owner.host.shares().restores / 2);
    let rule = Rule { stripe_bytes, fetch_bytes, is_room_short, is_erasing: false };
    let erased =
        Rule { is_erasing: true, ..rule }.choose(&owner.host.read(erasures::due)?, &can_move)?;
    if !erased.is_empty() {
        return Ok(erased);
    }
    let mut after = 0;
    let bounds = (rule.small_bytes(), rule.live_eighths());
    while let page @ [.., (last, _)] = &owner.host.read(|db| queues::sparse(db, bounds, after))?[..]
    {
        after = last.row;
        let group = rule.choose(page, &can_move)?;
        if !group.is_empty() {
            return Ok(group);
        }
    }
    Ok(Vec::new())
}

struct Rule {
    stripe_bytes: u64,
    /// What the old stripes of one group may take while they are read.
    fetch_bytes: u64,
    is_room_short: bool,
    /// The stripes have holes that must go.
    is_erasing: bool,
}

impl Rule {
    fn small_bytes(&self) -> u64 {
        self.stripe_bytes / SMALL_STRIPES_MAX as u64
    }

    /// When friends are short of room, less waste is worth the traffic.
    fn live_eighths(&self) -> u64 {
        if self.is_room_short { 7 } else { 4 }
    }

    fn is_dead(&self, stripe: &Stripe) -> bool {
        let bytes = stripe.byte_len().saturating_sub(64 * u64::from(stripe.code.k));
        self.is_erasing
            || code::should_compact(stripe.live_bytes, bytes)
            || (self.is_room_short && 8 * stripe.live_bytes < self.live_eighths() * bytes)
    }

    fn is_worth_moving(&self, group: &[Stripe]) -> bool {
        group.len() >= SMALL_STRIPES_MAX || group.iter().any(|stripe| self.is_dead(stripe))
    }

    /// Chooses among stripes that each come with their count of pieces.
    fn choose(
        &self,
        stripes: &[(Stripe, usize)],
        can_move: impl Fn(&[Stripe]) -> Result<bool>,
    ) -> Result<Vec<Stripe>> {
        let is_small = |stripe: &Stripe, pieces: usize| {
            stripe.live_bytes < self.small_bytes()
                && pieces <= limits::STRIPE_PIECES_MAX / SMALL_STRIPES_MAX
        };
        let mut worth: Vec<_> = stripes
            .iter()
            .filter(|(stripe, pieces)| self.is_dead(stripe) || is_small(stripe, *pieces))
            .collect();
        worth.sort_by_key(|(stripe, _)| (&stripe.vault, stripe.pinned, !self.is_dead(stripe)));
        for kind in worth.chunk_by(|(a, _), (b, _)| (&a.vault, a.pinned) == (&b.vault, b.pinned)) {
            if kind.len() < SMALL_STRIPES_MAX
                && !kind.iter().any(|(stripe, _)| self.is_dead(stripe))
            {
                continue;
            }
            let (mut group, mut pieces, mut live, mut fetched) = (Vec::new(), 0, 0, 0);
            for (stripe, its_pieces) in kind {
                let fits = pieces + its_pieces <= limits::STRIPE_PIECES_MAX
                    && live + stripe.live_bytes <= self.stripe_bytes
                    && buffer::fits(self.fetch_bytes, fetched, stripe.byte_len());
                if fits && can_move(std::slice::from_ref(stripe))? {
                    pieces += its_pieces;
                    live += stripe.live_bytes;
                    fetched += stripe.byte_len();
                    group.push(stripe.clone());
                }
            }
            while self.is_worth_moving(&group) {
                if can_move(&group)? {
                    return Ok(group);
                }
                group.truncate(group.len() / 2);
            }
        }
        Ok(Vec::new())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tables::tests::any_stripe;

    const RULE: Rule = Rule {
        stripe_bytes: 64_000,
        fetch_bytes: u64::MAX,
        is_room_short: false,
        is_erasing: false,
    };

    /// Stripes of one piece, each of so many live bytes in so many.
    fn stripes(sizes: &[(u64, u32)]) -> Vec<(Stripe, usize)> {
        let any = any_stripe();
        let stripe = |(row, (live_bytes, bytes)): (i64, &(u64, u32))| {
            (Stripe { row, live_bytes: *live_bytes, block_len: bytes / 2, ..any.clone() }, 1)
        };
        (0..).zip(sizes).map(stripe).collect()
    }

    fn chosen(rule: &Rule, stripes: &[(Stripe, usize)], most: usize) -> Vec<i64> {
        let group = rule.choose(stripes, |group| Ok(group.len() <= most)).unwrap();
        group.iter().map(|stripe| stripe.row).collect()
    }

    #[test]
    fn a_stripe_moves_when_mostly_dead_or_when_room_is_short() {
        let stripes = stripes(&[(60_000, 64_000), (40_000, 64_000), (20_000, 64_000)]);
        assert_eq!(chosen(&RULE, &stripes, 9), [2]);
        assert_eq!(chosen(&Rule { is_room_short: true, ..RULE }, &stripes, 9), [1, 2]);
        assert_eq!(chosen(&Rule { is_erasing: true, ..RULE }, &stripes, 9), [0]);
    }

    #[test]
    fn small_stripes_wait_until_enough_of_one_kind_have_piled_up() {
        let mut stripes = stripes(&[(1000, 1024); SMALL_STRIPES_MAX]);
        assert_eq!(chosen(&RULE, &stripes, 99).len(), SMALL_STRIPES_MAX);
        stripes[0].0.pinned = true;
        assert!(chosen(&RULE, &stripes, 99).is_empty());
    }

    #[test]
    fn a_group_fits_one_stripe_the_buffer_and_the_friends() {
        let stripes = stripes(&[(15_000, 64_000); 6]);
        assert_eq!(chosen(&RULE, &stripes, 9), [0, 1, 2, 3]);
        assert_eq!(chosen(&Rule { fetch_bytes: 200_000, ..RULE }, &stripes, 9), [0, 1, 2]);
        assert_eq!(chosen(&RULE, &stripes, 3), [0, 1]);
    }
}
