use porch_policy::{
    code::Code,
    placement::Placement,
    repair::{Trigger, Way},
};
use porch_simulator::{
    circle::{self, Setup, Tally, Timeout},
    trace::{HOUR, Habits, Node, Trace},
};

use crate::node;

const HOURS: u32 = 1000;
const CODE: Code = Code { k: 4, n: 8 };

/// One owner puts 30 stripes on the `odd` homes and enough steady ones; four more join later.
fn play(odd: &[Node], change: impl Fn(&mut Setup)) -> Tally {
    let mut nodes = odd.to_vec();
    nodes.resize(8, node(&[(0, HOURS)], None));
    nodes.resize(12, node(&[(1, HOURS)], None));
    let mut setup = Setup::new(CODE, 1, 30);
    change(&mut setup);
    circle::run(&Trace { nodes, seconds: HOURS * HOUR }, &setup, 1)
}

fn dies(hour: u32) -> Node {
    node(&[(0, hour)], Some(hour))
}

#[test]
fn each_way_moves_what_it_should_for_one_death() {
    let ways =
        [(Some(Way::LocalCopy), 1), (Some(Way::Central), 5), (Some(Way::Joint), 2), (None, 2)];
    for (way, cost) in ways {
        let tally = play(&[dies(10)], |setup| setup.way = way);
        assert_eq!((tally.rebuilt, tally.moved, tally.lost), (30, 30 * cost, 0), "{way:?}");
    }
}

#[test]
fn a_threshold_waits_for_the_second_death() {
    let rebuilt = |odd: &[Node]| play(odd, |setup| setup.trigger = Trigger::Threshold).rebuilt;
    assert_eq!((rebuilt(&[dies(10)]), rebuilt(&[dies(10), dies(300)])), (0, 60));
}

#[test]
fn daily_holders_cause_no_repair_and_their_nights_are_counted() {
    let days: Vec<(u32, u32)> = (0..42).map(|day| (day * 24, day * 24 + 16)).collect();
    let tally = play(&vec![node(&days, None); 5], |_| ());
    assert_eq!((tally.written_off, tally.rebuilt), (0, 0));
    assert_eq!((tally.unavailable_hours, tally.stripe_hours), (30 * 41 * 8, 30 * 1000));
}

#[test]
fn a_holder_that_returns_makes_up_for_a_later_death() {
    let tally = play(&[node(&[(0, 10), (300, HOURS)], None), dies(400)], |_| ());
    assert_eq!((tally.written_off, tally.reintegrated, tally.rebuilt), (60, 30, 30));
}

#[test]
fn stripes_are_lost_only_past_their_redundancy() {
    let lost = |deaths| play(&vec![dies(10); deaths], |_| ());
    assert_eq!((lost(4).lost, lost(4).rebuilt), (0, 120));
    assert_eq!((lost(5).lost, lost(5).loss_events), (30, 1));
}

#[test]
fn a_limited_uplink_stretches_the_repair() {
    let tally = play(&[dies(10)], |setup| {
        (setup.way, setup.uplink) = (Some(Way::LocalCopy), Some(0.5));
        setup.timeout = Timeout::fixed(0);
    });
    // The i-th stripe is mended after 2i hours, and counted before that hour's repairs.
    assert_eq!(tally.degraded_hours, (0..30).map(|at| 2 * at + 1).sum::<u64>());
}

#[test]
fn biased_placement_and_shuffling_calm_the_repairs() {
    let trace = Habits::steady(500.0).trace(30, 20_000, 1);
    let spread = |biased, shuffles_a_year| {
        let (placement, timeout) = (Placement::Global, Timeout::fixed(0));
        let base = Setup::new(Code { k: 1, n: 3 }, 1, 200);
        let setup = Setup { placement, timeout, biased, shuffles_a_year, ..base };
        circle::run(&trace, &setup, 1).traffic.spread()
    };
    let uniform = spread(false, 0.0);
    assert!(spread(true, 0.0) < 0.95 * uniform);
    assert!(spread(false, 100.0) < 0.85 * uniform);
}

#[test]
fn synthetic_devices_sleep_at_night_and_depart() {
    let trace = Habits::DEVICES.trace(500, 90 * 24, 1);
    let online = |hour: u32| trace.nodes.iter().filter(|node| node.is_online(hour * HOUR)).count();
    assert!(online(14 * 24 + 16) > 2 * online(15 * 24 + 3));
    let departed = trace.nodes.iter().filter(|node| node.departs.is_some()).count();
    assert!((430..570).contains(&departed), "{departed}");
    assert_eq!(trace.nodes.len() - departed, 500);
}
