use std::collections::BTreeSet;

use porch_policy::{
    code::Code,
    placement::{Candidate, Choice, Cluster, Held, Placement, cluster_for, newcomers},
};
use proptest::{collection::vec, prelude::*};

const CODE: Code = Code { k: 2, n: 4 };
pub const PLACEMENTS: [Placement; 3] = [Placement::Buddy, Placement::Chain, Placement::Global];

fn circle(homes: usize) -> Vec<Candidate<usize>> {
    let fresh = |home| Candidate { home, room: 1 << 40, held: 0, online: true, suspect: false };
    (0..homes).map(fresh).collect()
}

fn fill(placement: Placement, homes: &mut [Candidate<usize>], stripes: u32) -> Vec<Cluster<usize>> {
    let (rng, mut clusters) = (&mut crate::seeded(1), Vec::new());
    for _ in 0..stripes {
        let at = match cluster_for(placement, CODE.n, 1, &clusters, homes, rng) {
            Choice::Existing(id) => id as usize,
            Choice::New(members) => {
                let seats = members.into_iter().zip(0..).collect();
                clusters.push(Cluster { id: clusters.len() as u64, seats, stripes: 0 });
                clusters.len() - 1
            }
        };
        clusters[at].stripes += 1;
        for &(home, _) in &clusters[at].seats {
            homes[home].held += 1;
            homes[home].room -= 1;
        }
    }
    clusters
}

#[test]
fn every_home_of_a_large_circle_gets_its_share() {
    for (placement, clusters) in PLACEMENTS.into_iter().zip([25..=25, 90..=100, 2400..=2500]) {
        let mut homes = circle(100);
        assert!(clusters.contains(&fill(placement, &mut homes, 2500).len()), "{placement:?}");
        assert!(homes.iter().all(|home| (70..130).contains(&home.held)), "{placement:?} {homes:?}");
    }
}

#[test]
fn a_small_circle_keeps_one_cluster() {
    for (placement, homes) in PLACEMENTS.into_iter().flat_map(|p| [(p, 3), (p, 4)]) {
        let clusters = fill(placement, &mut circle(homes), 50);
        assert_eq!((clusters.len(), clusters[0].seats.len()), (1, homes));
    }
}

#[test]
fn emptier_homes_get_more_and_full_or_suspect_ones_nothing() {
    for placement in PLACEMENTS {
        let mut homes = circle(18);
        homes[..8].iter_mut().for_each(|home| home.held = 1000);
        (homes[16].room, homes[17].suspect) = (0, true);
        fill(placement, &mut homes, 400);
        let held = |range: std::ops::Range<usize>| homes[range].iter().map(|h| h.held).sum::<u64>();
        assert!(held(8..16) > 2 * (held(0..8) - 8000), "{placement:?} {homes:?}");
        assert_eq!(held(16..18), 0);
    }
}

#[test]
fn newcomers_take_spare_seats_and_are_chosen_again() {
    let rng = &mut crate::seeded(1);
    let mut cluster: Vec<(usize, u16)> = (0..4).zip(0..).collect();
    let block = |&(home, index): &(usize, u16)| Held { home, index, counted: home > 0 };
    let held: Vec<Held<usize>> = cluster.iter().map(block).collect();
    let homes = &circle(20)[1..];
    let first = newcomers(Placement::Buddy, CODE, 1, &held, &cluster, homes, 1, rng);
    assert_eq!(first[0].1, 4);
    assert_eq!(newcomers(Placement::Chain, CODE, 1, &held, &cluster, homes, 1, rng), [(4, 4)]);
    cluster.extend(&first);
    let more = newcomers(Placement::Buddy, CODE, 1, &held, &cluster, homes, 9, rng);
    assert_eq!(more[0], first[0]);
    assert_eq!(more.iter().map(|newcomer| newcomer.1).collect::<Vec<_>>(), [4, 5, 0]);
}

proptest! {
    #![proptest_config(crate::cases(512))]

    #[test]
    fn newcomers_never_double_a_home_or_a_seat(
        placement in prop::sample::select(&PLACEMENTS),
        homes in vec((0u64..4, any::<bool>(), any::<bool>()), 0..14),
        held in vec((0usize..14, 0u16..18, any::<bool>()), 0..6),
        cluster in vec((0usize..14, 0u16..6), 0..9),
        wanted in 0usize..7,
    ) {
        let homes: Vec<Candidate<usize>> = homes.into_iter().enumerate()
            .map(|(home, (room, online, suspect))| Candidate { home, room, held: 1, online, suspect })
            .collect();
        let held: Vec<Held<usize>> =
            held.into_iter().map(|(home, index, counted)| Held { home, index, counted }).collect();
        let rng = &mut crate::seeded(1);
        let chosen = newcomers(placement, CODE, 1, &held, &cluster, &homes, wanted, rng);

        let mut open: BTreeSet<usize> =
            homes.iter().filter(|home| home.online && home.room > 0).map(|home| home.home).collect();
        open.retain(|&home| held.iter().all(|block| block.home != home));
        let mut seats: BTreeSet<u16> = (0..6).collect();
        seats.retain(|&seat| held.iter().all(|block| !block.counted || block.index % 6 != seat));
        prop_assert_eq!(chosen.len(), wanted.min(open.len()).min(seats.len()));
        prop_assert!(chosen.iter().all(|(home, seat)| open.remove(home) && seats.remove(seat)));
        if chosen.iter().any(|&(home, _)| homes[home].suspect) {
            prop_assert!(open.iter().all(|&home| homes[home].suspect));
        }
    }
}
