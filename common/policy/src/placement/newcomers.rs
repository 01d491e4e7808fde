//! Homes and seats for the blocks that a stripe lacks.

use rand::Rng;

use super::{Candidate, Held, Placement, Roomy, draw, with_room};
use crate::code::Code;

/// Up to `wanted` online homes with room that are not in `held`, each with a seat of its own on
/// which no counted block of the stripe sits.
///
/// The cluster's members come first, on their seats, then outsiders, then suspects. The caller adds
/// each answer to the cluster, so that the following stripes choose alike and can be repaired
/// jointly.
#[expect(clippy::too_many_arguments, reason = "they are independent facts about one stripe")]
pub fn newcomers<H: Copy + Ord>(
    placement: Placement,
    code: Code,
    block_len: u64,
    held: &[Held<H>],
    cluster: &[(H, u16)],
    candidates: &[Candidate<H>],
    wanted: usize,
    rng: &mut impl Rng,
) -> Vec<(H, u16)> {
    let mut homes = with_room(candidates, block_len);
    homes.retain(|Roomy { candidate, .. }| {
        candidate.online && held.iter().all(|block| block.home != candidate.home)
    });
    let mut seats = free_seats(code, held, cluster, candidates);
    let wanted = wanted.min(seats.len());
    let mut chosen = Vec::new();

    for &(member, seat) in cluster {
        let is_member = |home: &Roomy<H>| home.candidate.home == member && !home.candidate.suspect;
        if chosen.len() < wanted
            && let Some(free) = seats.iter().position(|&free| free == seat)
            && let Some(at) = homes.iter().position(is_member)
        {
            homes.remove(at);
            chosen.push((member, seats.remove(free)));
        }
    }
    if chosen.len() == wanted {
        return chosen;
    }

    let position_of = |id: H| candidates.iter().position(|candidate| candidate.home == id);
    let chain_start = cluster.iter().find_map(|&(member, _)| position_of(member)).unwrap_or(0);
    let rank = |home: &&Roomy<H>| {
        let outsider = cluster.iter().all(|&(member, _)| member != home.candidate.home);
        let distance = match placement {
            Placement::Chain => (home.position + candidates.len() - chain_start) % candidates.len(),
            // A home that is in no cluster yet keeps the clusters apart.
            Placement::Buddy => usize::from(home.candidate.held > 0),
            Placement::Global => 0,
        };
        ((home.candidate.suspect, outsider, distance), home.emptiness)
    };
    for home in draw(wanted - chosen.len(), homes.iter(), rank, rng) {
        let id = home.candidate.home;
        let own = seats.iter().position(|&seat| cluster.contains(&(id, seat)));
        chosen.push((id, seats.remove(own.unwrap_or(0))));
    }
    chosen
}

/// The seats without a counted block. Those least likely to be claimed again come first: if a
/// written-off holder returns to a reused seat, its block may be a duplicate.
fn free_seats<H: Copy + Ord>(
    code: Code,
    held: &[Held<H>],
    cluster: &[(H, u16)],
    candidates: &[Candidate<H>],
) -> Vec<u16> {
    let blocks_on = |seat: u16| held.iter().filter(move |block| code.seat_of(block.index) == seat);
    let mut seats: Vec<u16> =
        (0..code.seats()).filter(|&seat| blocks_on(seat).all(|block| !block.counted)).collect();
    seats.sort_by_cached_key(|&seat| {
        let members = || cluster.iter().filter(|member| member.1 == seat);
        let has_present_member =
            members().any(|member| candidates.iter().any(|candidate| candidate.home == member.0));
        let last_given = cluster.iter().rposition(|member| member.1 == seat);
        (has_present_member, blocks_on(seat).next().is_some(), last_given)
    });
    seats
}
