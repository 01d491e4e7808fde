use porch_policy::{
    history::History,
    timeout::{CEILING_HOURS, FLOOR_HOURS, Group, Pool, Rule, hour_counts, published},
};
use proptest::{collection::vec, prelude::*};

fn watched(hours: u32, is_online: impl Fn(u32) -> bool) -> History {
    let mut history = History::default();
    (0..hours).for_each(|hour| history.record(Some(is_online(hour))));
    history
}

fn group(online: u16) -> Group {
    Group { k: 4, n: 8, online, online_week_ago: None }
}

fn departed() -> History {
    let mut history = watched(400, |hour| hour < 10);
    history.write_off();
    history
}

#[test]
fn the_published_rule_gives_the_reference_values() {
    let few = [1, 1, 2, 2, 3, 8, 10, 12, 14, 60];
    let rows = [(-8, 1.0, 0, 0), (-4, 0.23077, 77, 12), (0, 0.09091, 91, 60), (4, 0.03226, 97, 60)];
    for (surplus, tail, of_many, of_few) in rows.into_iter().chain([(8, 0.0, 100, 60)]) {
        let tolerated = published::tolerated_tail(0.9, 16, surplus);
        assert!((tolerated - tail).abs() < 5e-6, "{surplus}: {tolerated}");
        assert_eq!(published::quantile(1..=100, tolerated), of_many);
        assert_eq!(published::quantile(few.into_iter(), tolerated), of_few);
    }
}

#[test]
fn the_published_rule_falls_back_on_the_pool_and_then_on_the_start() {
    let (steady, nightly) = (watched(200, |_| true), watched(200, |hour| hour % 24 >= 9));
    let nodes = [steady.clone(), nightly, departed()];
    assert_eq!(Rule::Published.hours(&steady, &Pool::of(nodes.iter()), group(7)), 9);
    assert_eq!(Rule::Published.hours(&steady, &Pool::default(), group(7)), 72);
}

#[test]
fn a_week_old_circle_waits_out_a_first_weekend() {
    for homes in [1, 8, 300] {
        let friday = 7 * 24 + 18;
        let away = watched(friday + 62, |hour| hour < friday && hour % 24 > 7);
        let mut nodes = vec![watched(friday + 62, |hour| hour % 24 > 7); homes];
        nodes.extend([away.clone(), departed()]);
        let pool = Pool::of(nodes.iter());
        assert!((0..8).all(|online| !Rule::Adaptive.has_expired(&away, &pool, group(online))));
    }
}

#[test]
fn habits_and_margin_move_the_timeout() {
    let weekender = watched(1500, |hour| hour % 168 < 105);
    let nightly = watched(1500, |hour| hour % 24 > 7);
    let nodes = [weekender.clone(), nightly.clone(), nightly.clone(), departed(), departed()];
    let pool = Pool::of(nodes.iter());
    let hours =
        |node, online| Rule::Adaptive.hours(node, &pool, Group { k: 16, n: 32, ..group(online) });
    assert!(hours(&weekender, 18) >= 63);
    assert!(hours(&nightly, 18) < 63);
    assert_eq!([16, 20].map(|online| hours(&weekender, online)), [FLOOR_HOURS, CEILING_HOURS]);
}

#[test]
fn the_last_spare_block_is_not_staked_for_longer_than_a_weekend() {
    let hours =
        |online| Rule::Adaptive.hours(&watched(999, |_| true), &Pool::default(), group(online));
    assert_eq!([4, 5, 6].map(hours), [24, 72, 168]);
}

#[test]
fn a_write_off_outlasts_a_longer_timeout() {
    let rule = Rule::Fixed { hours: 1000 };
    assert!(rule.has_expired(&departed(), &Pool::default(), group(8)));
    assert!(!rule.has_expired(&watched(1000, |_| false), &Pool::default(), group(8)));
    assert!(rule.has_expired(&watched(1001, |_| false), &Pool::default(), group(8)));
}

#[test]
fn silence_all_round_means_we_were_cut_off() {
    assert!(!hour_counts(2, 0));
    assert!(hour_counts(2, 1) && hour_counts(1, 0));
}

proptest! {
    #![proptest_config(crate::cases(64))]

    #[test]
    fn a_daily_holder_is_never_timed_out(
        on_hours in 1u32..24, phase in 0u32..24, gone in 0usize..50, online in 0u16..9,
    ) {
        let others = vec![departed(); gone];
        let mut node = History::default();
        for hour in 0..500 {
            node.record(Some((hour + phase) % 24 < on_hours));
            let pool = Pool::of(others.iter().chain([&node]));
            prop_assert!(!Rule::Adaptive.has_expired(&node, &pool, group(online)));
        }
    }

    #[test]
    fn the_timeout_is_bounded_and_grows_with_the_margin(
        spells in vec((any::<bool>(), 1u32..300), 0..40), k in 1u16..20, n in 1u16..40,
    ) {
        let mut node = History::default();
        for (online, hours) in spells {
            (0..hours).for_each(|_| node.record(Some(online)));
        }
        let pool = Pool::of([&node].into_iter());
        let at = |online| Rule::Adaptive.hours(&node, &pool, Group { k, n, ..group(online) });
        let timeouts: Vec<u32> = (0..50).map(at).collect();
        prop_assert!(timeouts.is_sorted());
        prop_assert!(timeouts[0] >= FLOOR_HOURS && timeouts[49] <= CEILING_HOURS);
    }
}
