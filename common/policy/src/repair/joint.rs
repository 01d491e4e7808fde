//! Sorts the stripes that one newcomer lacks into groups for joint repair.
//!
//! The stripes of a group must agree on the indices of enough helpers, and come out of the repair
//! with different indices at the newcomer. Each repair thus makes the next harder. Three habits slow
//! that down: stripes that already differ are grouped first, three that differ at a helper differ
//! in the same way at the newcomer, and stripes that look alike get the same target wherever they can.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
};

use porch_core::limits::INDICES_PER_SEAT;

use crate::code::Code;

const GROUP_MAX: usize = INDICES_PER_SEAT as usize;
/// Second stripes for which a third is sought. It keeps the search quadratic.
const PARTNERS_TRIED: usize = 8;
/// Savings are compared in these parts of a stripe, so that nearly equal lengths count as equal.
const SAVING_STEPS: i128 = 8;
const TARGET_ORDERS: [[usize; GROUP_MAX]; 6] =
    [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]];

/// A stripe that lacks a block at the newcomer.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Needy<S, H> {
    /// The stripe.
    pub stripe: S,
    /// The length of each of its blocks.
    pub block_len: u64,
    /// Its online holders and their indices.
    pub helpers: Vec<(H, u16)>,
}

/// One joint repair: each helper sends one mix, as long as the group's longest block.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct JointGroup<S, H> {
    /// The stripes, each with the index that the newcomer rebuilds.
    pub targets: Vec<(S, u16)>,
    /// `k + targets.len() - 1` holders, each with the index it holds of every one of the stripes.
    pub helpers: Vec<(H, u16)>,
}

/// Groups up to a few hundred stripes so that few bytes move. `load` holds the bytes that each
/// helper is to send; the least loaded are picked, and it is updated. Stripes with fewer than `k`
/// helpers are left out.
pub fn group<S: Copy, H: Copy + Ord>(
    code: Code,
    newcomer_seat: u16,
    needy: &[Needy<S, H>],
    load: &mut BTreeMap<H, u64>,
) -> Vec<JointGroup<S, H>> {
    let k = usize::from(code.k);
    let targets = code.indices_of(newcomer_seat);
    let offers: BTreeSet<(H, u16)> =
        needy.iter().flat_map(|stripe| &stripe.helpers).copied().collect();
    let offers: Vec<(H, u16)> = offers.into_iter().collect();
    let mut waiting: Vec<Waiting<S>> = needy
        .iter()
        .map(|stripe| Waiting::new(stripe, &offers, targets))
        .filter(|stripe| stripe.offers.len() >= k && stripe.open_targets.contains(&true))
        .collect();
    waiting.sort_by_key(|stripe| Reverse(stripe.block_len));

    let mut given: BTreeMap<Bits, [u32; GROUP_MAX]> = BTreeMap::new();
    let mut groups = Vec::new();
    while !waiting.is_empty() {
        let mut members: Vec<Waiting<S>> =
            best_group(k, &waiting).into_iter().rev().map(|at| waiting.remove(at)).collect();
        members.sort_by(|a, b| a.offers.cmp(&b.offers));
        let usual = target_order(&members, &mut given);
        let order = order_at_a_helper(&members, &offers).unwrap_or(usual);

        let is_shared = |&at: &usize| members.iter().all(|member| member.offers.has(at));
        let mut helpers: Vec<(H, u16)> =
            (0..offers.len()).filter(is_shared).map(|at| offers[at]).collect();
        helpers.sort_by_key(|(home, _)| load.get(home).copied().unwrap_or(0));
        helpers.truncate(k + members.len() - 1);
        let mix_len = members.iter().map(|member| member.block_len).max().unwrap_or(0);
        for (home, _) in &helpers {
            let bytes = load.entry(*home).or_default();
            *bytes = bytes.saturating_add(mix_len);
        }
        let targets = members.iter().zip(order).map(|(member, at)| (member.stripe, targets[at]));
        groups.push(JointGroup { targets: targets.collect(), helpers });
    }
    groups
}

struct Waiting<S> {
    stripe: S,
    block_len: u64,
    /// Which of all the offered pairs of home and index this stripe has.
    offers: Bits,
    /// A target must not be a helper's index, as it can be when a seat was reused.
    open_targets: [bool; GROUP_MAX],
}

impl<S: Copy> Waiting<S> {
    fn new<H: Copy + Ord>(
        needy: &Needy<S, H>,
        all_offers: &[(H, u16)],
        targets: [u16; GROUP_MAX],
    ) -> Self {
        let mut offers = Bits(vec![0; all_offers.len().div_ceil(64)]);
        let (mut homes, mut indices) = (BTreeSet::new(), BTreeSet::new());
        for offer @ (home, index) in &needy.helpers {
            // A second copy of one index adds nothing to a repair.
            if !indices.contains(index)
                && homes.insert(*home)
                && let Ok(at) = all_offers.binary_search(offer)
            {
                indices.insert(*index);
                offers.0[at / 64] |= 1 << (at % 64);
            }
        }
        let open_targets = targets.map(|target| !indices.contains(&target));
        Self { stripe: needy.stripe, block_len: needy.block_len, offers, open_targets }
    }

    fn can_share(&self) -> bool {
        self.open_targets == [true; GROUP_MAX]
    }
}

/// The places, in rising order, of the first and longest stripe and its best partners.
fn best_group<S: Copy>(k: usize, waiting: &[Waiting<S>]) -> Vec<usize> {
    let Some(first) = waiting.first().filter(|first| first.can_share()) else { return vec![0] };
    // A partner spares its own k blocks, and costs one more helper's mix.
    let longest = i128::from(first.block_len.max(1));
    let saving = |at: usize| k as i128 * i128::from(waiting[at].block_len) - longest;
    let stripe_len = k.max(1) as i128 * longest;
    let steps = |saving: i128| (saving * SAVING_STEPS + stripe_len / 2) / stripe_len;

    let mut partners: Vec<(usize, usize)> = (1..waiting.len())
        .filter(|&at| waiting[at].can_share() && saving(at) > 0)
        .map(|at| (at, first.offers.shared(&waiting[at].offers, &first.offers)))
        .filter(|&(_, shared)| shared > k)
        .collect();
    // A pair with no helper to spare would end up too unlike ever to be part of a three.
    partners.sort_by_key(|&(at, shared)| (Reverse(steps(saving(at))), shared == k + 1, shared));
    let Some(&(best_partner, _)) = partners.first() else { return vec![0] };

    partners.retain(|&(_, shared)| shared > k + 1);
    let mut looks = BTreeSet::new();
    let seconds = partners.iter().filter(|(at, _)| looks.insert(&waiting[*at].offers));
    let triples = seconds.take(PARTNERS_TRIED).flat_map(|&(second, with_second)| {
        partners.iter().filter_map(move |&(third, with_third)| {
            let (b, c) = (&waiting[second].offers, &waiting[third].offers);
            (third != second && first.offers.shared(b, c) > k + 1).then(|| {
                let likeness = with_second + with_third + b.shared(c, c);
                (Reverse(steps(saving(second) + saving(third))), likeness, second, third)
            })
        })
    });
    match triples.min() {
        Some((_, _, second, third)) if saving(second) + saving(third) > saving(best_partner) => {
            vec![0, second.min(third), second.max(third)]
        }
        _ => vec![0, best_partner],
    }
}

/// The order of three stripes' indices at the first helper that has a different one of each.
fn order_at_a_helper<S, H: Eq>(
    members: &[Waiting<S>],
    offers: &[(H, u16)],
) -> Option<[usize; GROUP_MAX]> {
    let members: &[_; GROUP_MAX] = members.try_into().ok()?;
    let of_one_home = |(_, three): &(usize, &[(H, u16)])| three[0].0 == three[GROUP_MAX - 1].0;
    offers.windows(GROUP_MAX).enumerate().filter(of_one_home).find_map(|(start, _)| {
        let has = |(member, at): (&Waiting<S>, &usize)| member.offers.has(start + at);
        TARGET_ORDERS.into_iter().find(|order| members.iter().zip(order).all(has))
    })
}

/// Which target each member gets: where possible, the one that stripes like it were `given`.
fn target_order<S>(
    members: &[Waiting<S>],
    given: &mut BTreeMap<Bits, [u32; GROUP_MAX]>,
) -> [usize; GROUP_MAX] {
    let fit = |order: &[usize; GROUP_MAX]| {
        let pairs = || members.iter().zip(*order);
        let precedents: u32 =
            pairs().filter_map(|(member, at)| Some(given.get(&member.offers)?[at])).sum();
        Reverse((pairs().all(|(member, at)| member.open_targets[at]), precedents))
    };
    let order = TARGET_ORDERS.into_iter().min_by_key(fit).unwrap_or(TARGET_ORDERS[0]);
    for (member, at) in members.iter().zip(order) {
        given.entry(member.offers.clone()).or_default()[at] += 1;
    }
    order
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Bits(Vec<u64>);

impl Bits {
    fn has(&self, at: usize) -> bool {
        self.0[at / 64] >> (at % 64) & 1 == 1
    }

    fn len(&self) -> usize {
        self.shared(self, self)
    }

    /// How many bits all three sets have.
    fn shared(&self, second: &Self, third: &Self) -> usize {
        let words = self.0.iter().zip(&second.0).zip(&third.0);
        words.map(|((a, b), c)| (a & b & c).count_ones() as usize).sum()
    }
}
