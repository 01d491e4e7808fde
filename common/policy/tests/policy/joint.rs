use std::collections::{BTreeMap, BTreeSet};

use porch_policy::{
    code::Code,
    repair::{JointGroup, Needy, group},
};
use proptest::{collection::vec, prelude::*};
use rand::RngExt;

/// Replaces each holder in turn, and gives the blocks moved per block for each repair.
/// A gateway starts only `at_a_time` groups, and then groups the rest afresh.
fn change_every_seat(code: Code, count: usize, offline_share: f64, at_a_time: usize) -> Vec<f64> {
    let rng = &mut crate::seeded(1);
    let first: Vec<(u16, u16)> = (0..code.n).map(|seat| (seat, seat)).collect();
    let mut stripes = vec![first; count];
    let mut costs = Vec::new();
    for gone in 0..code.n + 4 {
        let newcomer = code.n + gone;
        stripes.iter_mut().for_each(|blocks| blocks.retain(|&(home, _)| home != gone));
        let mut online: Vec<u16> = (gone + 1..newcomer).collect();
        for _ in 0..(online.len() as f64 * offline_share).round() as usize {
            online.remove(rng.random_range(0..online.len()));
        }
        let needy = stripes.iter().enumerate().map(|(stripe, blocks)| {
            let helpers = blocks.iter().filter(|(home, _)| online.contains(home)).copied();
            Needy { stripe, block_len: 64, helpers: helpers.collect() }
        });
        let (mut needy, mut moved) = (needy.collect::<Vec<_>>(), 0);
        let seat = newcomer % code.seats();
        while !needy.is_empty() {
            for group in group(code, seat, &needy, &mut BTreeMap::new()).iter().take(at_a_time) {
                moved += group.helpers.len();
                for &(stripe, index) in &group.targets {
                    stripes[stripe].push((newcomer, index));
                    needy.retain(|other| other.stripe != stripe);
                }
            }
        }
        costs.push(moved as f64 / count as f64);
    }
    costs
}

/// The mean cost once no first holder is left.
fn later_mean(code: Code, costs: &[f64]) -> f64 {
    let later = &costs[code.n.into()..];
    later.iter().sum::<f64>() / later.len() as f64
}

/// What the coder needs of every group.
fn check(code: Code, seat: u16, needy: &[Needy<usize, u16>], groups: &[JointGroup<usize, u16>]) {
    for JointGroup { targets, helpers } in groups {
        assert_eq!(helpers.len(), usize::from(code.k) + targets.len() - 1);
        let indices = helpers.iter().map(|h| h.1).chain(targets.iter().map(|t| t.1));
        assert_eq!(indices.collect::<BTreeSet<_>>().len(), helpers.len() + targets.len());
        for &(stripe, index) in targets {
            assert!(code.indices_of(seat).contains(&index));
            assert!(helpers.iter().all(|helper| needy[stripe].helpers.contains(helper)));
            assert!(needy[stripe].helpers.iter().all(|helper| helper.1 != index));
        }
    }
    let mut served: Vec<usize> = groups.iter().flat_map(|g| &g.targets).map(|t| t.0).collect();
    served.sort_unstable();
    let indices =
        |stripe: usize| needy[stripe].helpers.iter().map(|h| h.1).collect::<BTreeSet<_>>();
    let can_be_served = |&stripe: &usize| {
        indices(stripe).len() >= code.k.into()
            && code.indices_of(seat).iter().any(|target| !indices(stripe).contains(target))
    };
    assert_eq!(served, (0..needy.len()).filter(can_be_served).collect::<Vec<_>>());
}

#[test]
fn repairs_stay_cheap_after_every_seat_changed_hands() {
    // At 2-of-4, a fifth of three survivors rounds to one, which leaves only k helpers.
    for (k, first, later, some_offline) in
        [(2, 1.5, 1.5, 2.0), (4, 2.0, 2.3, 2.5), (16, 6.0, 7.9, 9.4)]
    {
        let code = Code { k, n: 2 * k };
        let all = change_every_seat(code, 600, 0.0, usize::MAX);
        let some = change_every_seat(code, 600, 0.2, usize::MAX);
        println!(
            "{code}: {:.2} {:.2} {:.2}",
            all[0],
            later_mean(code, &all),
            later_mean(code, &some)
        );
        assert_eq!(all[0], first);
        assert!(later_mean(code, &all) <= later + 0.05, "{code}: {all:?}");
        assert!(later_mean(code, &some) <= some_offline + 0.05, "{code}: {some:?}");
    }
}

#[test]
fn repairs_stay_cheap_when_few_stripes_are_started_two_groups_at_a_time() {
    for (k, count, at_most) in [(4, 30, 2.75), (4, 96, 2.25), (16, 30, 7.0), (16, 96, 6.7)] {
        let code = Code { k, n: 2 * k };
        let later = later_mean(code, &change_every_seat(code, count, 0.0, 2));
        println!("{code}, {count} stripes: {later:.2}");
        assert!(later <= at_most, "{code}, {count} stripes: {later}");
    }
}

fn alike(lengths: &[u64]) -> Vec<Needy<usize, u16>> {
    let helpers: Vec<(u16, u16)> = (1..8).map(|seat| (seat, seat)).collect();
    let needy = |(stripe, &block_len)| Needy { stripe, block_len, helpers: helpers.clone() };
    lengths.iter().enumerate().map(needy).collect()
}

#[test]
fn short_blocks_do_not_ride_in_long_mixes() {
    let mut load = BTreeMap::new();
    group(Code { k: 4, n: 8 }, 8, &alike(&[64, 6400, 64, 6400, 64]), &mut load);
    assert_eq!(load.values().sum::<u64>(), 5 * 6400 + 6 * 64);
}

#[test]
fn the_load_is_even() {
    let mut load = BTreeMap::from([(1, 64 * 8)]);
    group(Code { k: 4, n: 8 }, 8, &alike(&[64; 300]), &mut load);
    assert_eq!(load.len(), 7);
    assert!(load.values().max().unwrap() - load.values().min().unwrap() <= 64, "{load:?}");
}

proptest! {
    #![proptest_config(crate::cases(256))]

    #[test]
    fn any_stripes_give_sound_groups(
        k in 1u16..5,
        stripes in vec((0u64..5000, vec(prop::option::weighted(0.8, 0u16..2), 12)), 0..30),
    ) {
        let code = Code { k, n: 8 };
        let needy = stripes.iter().enumerate().map(|(stripe, (block_len, turns))| {
            let held = |(home, turn): (u16, &Option<u16>)| Some((home, home % 10 + (*turn)? * 10));
            Needy { stripe, block_len: *block_len, helpers: (0..).zip(turns).filter_map(held).collect() }
        });
        let (needy, mut load) = (needy.collect::<Vec<_>>(), BTreeMap::new());
        check(code, 9, &needy, &group(code, 9, &needy, &mut load));
        let ordinary: u64 = needy.iter().map(|stripe| stripe.block_len * u64::from(k)).sum();
        prop_assert!(load.values().sum::<u64>() <= ordinary);
    }
}
