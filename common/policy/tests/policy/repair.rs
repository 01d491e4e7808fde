use porch_policy::{
    code::Code,
    repair::{Trigger, Way, cheapest, is_urgent},
};

#[test]
fn every_trigger_mends_what_left_the_buffer_early_or_is_urgent() {
    let rng = &mut crate::seeded(1);
    for code in (1..=32).flat_map(|n| (1..=n).map(move |k| Code { k, n })) {
        for placed in code.k..=code.n {
            let missing = code.n - placed;
            let lazy = if placed <= code.enough_to_leave_buffer() { missing } else { 0 };
            assert_eq!(Trigger::Eager.blocks_due(code, placed, rng), missing);
            assert_eq!(Trigger::Threshold.blocks_due(code, placed, rng), lazy);
            let sampled = Trigger::Sampling.blocks_due(code, placed, rng);
            assert!(sampled == missing || (sampled < missing && !is_urgent(code, placed)));
        }
        assert_eq!(is_urgent(code, code.k), code.k < code.n);
        assert_eq!(Trigger::Eager.blocks_due(code, code.k - 1, rng), 0);
    }
}

#[test]
fn sampling_repairs_the_negative_hypergeometric_mean() {
    let rng = &mut crate::seeded(2);
    let code = Code { k: 8, n: 32 };
    for placed in [12, 20, 31] {
        let due = |_| f64::from(Trigger::Sampling.blocks_due_at(12, code, placed, rng));
        let mean = (0..20_000).map(due).sum::<f64>() / 20_000.0;
        let expected = 12.0 * f64::from(32 - placed) / f64::from(placed + 1);
        assert!((mean / expected - 1.0).abs() < 0.03, "{placed}: {mean} against {expected}");
    }
}

#[test]
fn sampling_mends_a_lone_block_within_hours() {
    let rng = &mut crate::seeded(3);
    for n in 2..=32 {
        let code = Code { k: n / 2, n };
        let hours = |_| (1..).find(|_| Trigger::Sampling.blocks_due(code, n - 1, rng) == 1);
        let total: u32 = (0..1000).filter_map(hours).sum();
        assert!(total < 1800, "{code}: {total} hours for 1000 repairs");
    }
}

#[test]
fn the_cheapest_way_moves_the_fewest_blocks() {
    let code = Code { k: 4, n: 8 };
    assert_eq!(cheapest(code, 1, true, 7), Way::LocalCopy);
    assert_eq!(cheapest(code, 1, false, 7), Way::Joint);
    assert_eq!(cheapest(code, 1, false, 4), Way::Joint);
    assert_eq!(cheapest(code, 2, false, 6), Way::Joint);
    assert_eq!(cheapest(code, 2, false, 4), Way::Central);
    assert_eq!(cheapest(code, 3, false, 5), Way::Central);
    assert_eq!(cheapest(code, 1, false, 3), Way::Central);
    assert_eq!(Way::Joint.blocks_moved(Code { k: 16, n: 32 }, 1, 31), 6.0);
}
