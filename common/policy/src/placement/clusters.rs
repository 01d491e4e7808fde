//! The cluster for a new stripe.

use std::collections::{BTreeMap, BTreeSet};

use rand::Rng;

use super::{Candidate, Choice, Cluster, Placement, Roomy, draw, with_room};

/// Stripes that every buddy cluster gets before another is opened: two full joint repairs.
const STRIPES_BEFORE_NEXT_CLUSTER: u64 = 6;
/// Each offline member delays the stripe, so it multiplies a cluster's chance by this.
const OFFLINE_DISCOUNT: f64 = 0.25;

/// Chooses where a new stripe goes. `clusters` are the owner's clusters with this `n`.
pub fn cluster_for<H: Copy + Ord>(
    placement: Placement,
    n: u16,
    block_len: u64,
    clusters: &[Cluster<H>],
    candidates: &[Candidate<H>],
    rng: &mut impl Rng,
) -> Choice<H> {
    let mut homes = with_room(candidates, block_len);
    let n = usize::from(n).min(homes.len());
    if homes.iter().filter(|home| !home.candidate.suspect).count() >= n {
        homes.retain(|home| !home.candidate.suspect);
    }
    let members = match placement {
        Placement::Buddy => return buddy(n, clusters, &homes, rng),
        Placement::Chain => window(n, &homes, rng),
        Placement::Global => emptiest(n, &homes, &BTreeSet::new(), rng),
    };
    let has_all = |cluster: &&Cluster<H>| {
        let founders = &cluster.seats[..n.min(cluster.seats.len())];
        members.iter().all(|member| founders.iter().any(|(home, _)| home == member))
    };
    match clusters.iter().find(has_all) {
        Some(cluster) => Choice::Existing(cluster.id),
        None => Choice::New(members),
    }
}

/// Keeps to the whole clusters there are, and opens another only for homes that are in none.
fn buddy<H: Copy + Ord>(
    n: usize,
    clusters: &[Cluster<H>],
    homes: &[Roomy<H>],
    rng: &mut impl Rng,
) -> Choice<H> {
    let by_id: BTreeMap<H, Roomy<H>> =
        homes.iter().map(|&home| (home.candidate.home, home)).collect();
    let whole: Vec<(&Cluster<H>, Vec<Roomy<H>>)> = clusters
        .iter()
        .map(|cluster| (cluster, seated(cluster, &by_id, n)))
        .filter(|(_, members)| members.len() == n)
        .collect();
    let served: BTreeSet<H> =
        whole.iter().flat_map(|(_, members)| members).map(|home| home.candidate.home).collect();
    let is_left_out =
        |home: &Roomy<H>| home.candidate.online && !served.contains(&home.candidate.home);
    let open_another = homes.iter().any(is_left_out)
        && whole.iter().all(|(cluster, _)| cluster.stripes >= STRIPES_BEFORE_NEXT_CLUSTER);
    let chosen = draw(1, whole.iter(), |(_, members)| ((), weight(members.iter())), rng).next();
    match chosen {
        Some((cluster, _)) if !open_another => Choice::Existing(cluster.id),
        _ => Choice::New(emptiest(n, homes, &served, rng)),
    }
}

/// Up to `n` members with room, one to a seat.
fn seated<H: Copy + Ord>(
    cluster: &Cluster<H>,
    homes: &BTreeMap<H, Roomy<H>>,
    n: usize,
) -> Vec<Roomy<H>> {
    let mut members: Vec<(Roomy<H>, u16)> = Vec::new();
    for (id, seat) in &cluster.seats {
        if let Some(&home) = homes.get(id)
            && members.iter().all(|(other, taken)| other.candidate.home != *id && taken != seat)
        {
            members.push((home, *seat));
        }
    }
    members.into_iter().take(n).map(|(home, _)| home).collect()
}

/// `n` neighbours on the ring.
fn window<H: Copy>(n: usize, homes: &[Roomy<H>], rng: &mut impl Rng) -> Vec<H> {
    let from = |start: usize| (start..start + n).map(|at| &homes[at % homes.len()]);
    let start = draw(1, 0..homes.len(), |&start| ((), weight(from(start))), rng).next();
    start.into_iter().flat_map(from).map(|home| home.candidate.home).collect()
}

/// `n` homes drawn by emptiness: the online first, and of those the ones not yet `served`.
fn emptiest<H: Copy + Ord>(
    n: usize,
    homes: &[Roomy<H>],
    served: &BTreeSet<H>,
    rng: &mut impl Rng,
) -> Vec<H> {
    let rank = |home: &&Roomy<H>| {
        let Candidate { home: id, online, suspect, .. } = home.candidate;
        ((suspect, !online, served.contains(&id)), home.emptiness)
    };
    draw(n, homes.iter(), rank, rng).map(|home| home.candidate.home).collect()
}

fn weight<'a, H: 'a>(members: impl Iterator<Item = &'a Roomy<H>>) -> f64 {
    let (mut emptiness, mut discount) = (f64::MIN_POSITIVE, 1.0);
    for member in members {
        emptiness += member.emptiness;
        discount *= if member.candidate.online { 1.0 } else { OFFLINE_DISCOUNT };
    }
    emptiness * discount
}
