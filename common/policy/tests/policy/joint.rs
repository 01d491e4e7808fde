use std::collections::{BTreeMap, BTreeSet};

use porch_policy::{
    code::Code,
    repair::{JointGroup, Needy, group},
};
use proptest::{collection::vec, prelude::*};
use rand::RngExt;

const STRIPES: usize = 600;

/// Replaces each holder in turn, and gives the blocks moved per block for each repair.
fn change_every_seat(code: Code, turns: u16, offline_share: f64) -> Vec<f64> {
    let rng = &mut crate::seeded(1);
    let first: Vec<(u16, u16)> = (0..code.n).map(|seat| (seat, seat)).collect();
    let mut stripes = vec![first; STRIPES];
    let mut costs = Vec::new();
    for gone in 0..turns {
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
        let (needy, mut load) = (needy.collect::<Vec<_>>(), BTreeMap::new());
        let seat = newcomer % code.seats();
        let groups = group(code, seat, &needy, &mut load);
        check(code, seat, &needy, &groups);
        for &(stripe, index) in groups.iter().flat_map(|group| &group.targets) {
            stripes[stripe].push((newcomer, index));
        }
        costs.push(load.values().sum::<u64>() as f64 / 64.0 / STRIPES as f64);
    }
    costs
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
    for (k, first, later, some_offline) in
        [(2, 1.5, 1.5, 1.6), (4, 2.0, 2.3, 2.5), (16, 6.0, 7.9, 9.4)]
    {
        let code = Code { k, n: 2 * k };
        let later_mean = |costs: &[f64]| costs[code.n.into()..].iter().sum::<f64>() / 4.0;
        let all = change_every_seat(code, code.n + 4, 0.0);
        let some = change_every_seat(code, code.n + 4, 0.2);
        println!("{code}: {:.2} {:.2} {:.2}", all[0], later_mean(&all), later_mean(&some));
        assert_eq!(all[0], first);
        assert!(later_mean(&all) <= later + 0.05, "{code}: {all:?}");
        // A fifth of three survivors is one, which leaves only k.
        assert!(k == 2 || later_mean(&some) <= some_offline + 0.05, "{code}: {some:?}");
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
