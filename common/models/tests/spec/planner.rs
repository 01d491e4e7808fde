use porch_models::planner::{AutoCode, Circle, Holding, Home, Plan, plan};
use porch_policy::{
    code::{Code, choose},
    history::History,
};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::{refused, shows};

const MONTH: u32 = 720;

/// Homes with the default code, whose presence is `online(home, hour)`.
fn circle(homes: usize, hours: u32, mut online: impl FnMut(usize, u32) -> bool) -> Circle {
    let home = |home| {
        let mut history = History::default();
        (0..hours).for_each(|hour| history.record(Some(online(home, hour))));
        Home { online: history.silent_hours() == 0, history, usable: true }
    };
    let code = choose(None, None, homes).unwrap();
    Circle {
        homes: (0..homes).map(home).collect(),
        departed: Vec::new(),
        holdings: vec![Holding { code, holders: (0..code.n.into()).collect() }],
        holdings_left_out: 0,
        code,
        stored_bytes: 100_000_000_000,
        held_bytes: 200_000_000_000,
        uplink: None,
        timeout_hours: 72,
        lazy_repair: false,
    }
}

fn steady(homes: usize) -> Circle {
    circle(homes, MONTH, |_, _| true)
}

fn flaky(homes: usize, hours: u32, availability: f64) -> Circle {
    let mut rng = StdRng::seed_from_u64(7);
    circle(homes, hours, |_, _| rng.random_bool(availability))
}

fn changed(mut circle: Circle, change: impl FnOnce(&mut Circle)) -> Plan {
    change(&mut circle);
    plan(&circle).unwrap()
}

#[test]
fn always_on_homes_keep_the_default() {
    for homes in (1..=12).chain([20, 32, 33, 200]) {
        for (hours, stored_bytes) in [(336, 0), (336, 4 << 40), (8760, 1 << 37)] {
            let circle = Circle { stored_bytes, ..circle(homes, hours, |_, _| true) };
            let plan = plan(&circle).unwrap();
            assert!(plan.enough_history);
            assert_eq!(plan.recommended.outlook.code, circle.code, "{homes} homes: {plan:#?}");
        }
    }
}

#[test]
fn a_short_history_keeps_the_default_and_says_so() {
    let [short, long] = [335, 336].map(|hours| plan(&flaky(12, hours, 0.55)).unwrap());
    assert!(!short.enough_history && long.enough_history);
    assert_eq!(short.recommended.outlook.code, Code { k: 6, n: 12 });
    assert_eq!(long.recommended.outlook.code, Code { k: 4, n: 12 });
}

#[test]
fn one_copy_is_lost_at_the_stated_rates() {
    let rate: f64 = 1.0 / 4.0 + 0.2 / 10.0 + 0.5 / 1000.0;
    let plan = plan(&steady(1)).unwrap();
    assert!((plan.yearly_loss - (1.0 - (-rate).exp())).abs() < 1e-12);
    shows([plan.restore_chance], "0.9839");
}

#[test]
fn no_record_is_clean_enough_to_rule_out_a_shared_disaster() {
    let plan = plan(&circle(64, 5 * 8760, |_, _| true)).unwrap();
    // Half of 32 holders and one more, at even odds, once in a thousand years.
    assert!((0.00043..0.001).contains(&plan.yearly_loss), "{}", plan.yearly_loss);
}

#[test]
fn every_kind_of_trouble_raises_the_chance_of_loss() {
    let calm = plan(&steady(8)).unwrap().yearly_loss;
    let troubles: [fn(&mut Circle); 9] = [
        |circle| circle.holdings_left_out = 1,
        |circle| circle.holdings[0].holders.truncate(5),
        |circle| circle.holdings.push(Holding { code: Code { k: 1, n: 1 }, holders: vec![0] }),
        |circle| circle.departed = vec![History::default(); 3],
        |circle| circle.timeout_hours = 1000,
        |circle| circle.uplink = Some(10_000),
        |circle| circle.lazy_repair = true,
        |circle| circle.homes = flaky(8, MONTH, 0.3).homes,
        |c| c.homes = circle(8, MONTH, |home, hour| home > 2 || hour < 200).homes,
    ];
    for (number, trouble) in troubles.into_iter().enumerate() {
        let loss = changed(steady(8), trouble).yearly_loss;
        assert!(loss > 1.2 * calm, "trouble {number}: {loss} against {calm}");
    }
    let lost = changed(steady(8), |circle| circle.holdings[0].holders.truncate(3));
    assert_eq!(
        (lost.yearly_loss, lost.restore_chance, lost.restore_possible_now),
        (1.0, 0.0, false)
    );
}

#[test]
fn separate_clusters_add_up_and_overlapping_ones_do_not_run_away() {
    let code = Code { k: 4, n: 8 };
    let loss = |sets: Vec<Vec<usize>>| {
        let holdings = sets.into_iter().map(|holders| Holding { code, holders }).collect();
        plan(&Circle { holdings, code, ..steady(16) }).unwrap().yearly_loss
    };
    let one = loss(vec![(0..8).collect()]);
    shows([loss(vec![(0..8).collect(), (8..16).collect()]) / one], "2.000");
    let eight_of_nine = |out| (0..9).filter(|&home| home != out).collect();
    assert!((1.0..3.0).contains(&(loss((0..9).map(eight_of_nine).collect()) / one)));
}

#[test]
fn homes_that_go_dark_together_are_not_taken_for_independent() {
    let together = plan(&circle(8, MONTH, |_, hour| hour % 24 >= 6)).unwrap();
    let in_turn = plan(&circle(8, MONTH, |home, hour| (hour + 3 * home as u32) % 24 >= 6)).unwrap();
    shows([together.restore_chance, in_turn.restore_chance], "0.75 0.97");
    // No code helps when everyone is away at once.
    assert_eq!(together.recommended.outlook.code, Code { k: 4, n: 8 });
}

#[test]
fn times_and_reserve_follow_the_uplink() {
    let year = Circle { uplink: Some(1_000_000), ..circle(8, 8760, |_, _| true) };
    let plan = plan(&year).unwrap();
    // 200 GB out at 1 MB/s, and 100 GB back at 4 MB/s.
    shows([plan.backup_all_hours, plan.restore_all_hours], "55.6 6.9");
    assert_eq!((plan.repair_burst_bytes, plan.repair_uplink), (225_000_000_000, 868_056));
}

#[test]
fn advice_is_affordable_and_never_less_safe() {
    let mut moved = 0;
    for homes in [1, 2, 3, 4, 5, 6, 8, 11, 16, 32, 50] {
        for availability in [0.0, 0.2, 0.5, 0.7, 0.9] {
            let Plan { current, recommended, .. } =
                plan(&flaky(homes, MONTH, availability)).unwrap();
            let (advised, Code { k, n }) = (recommended.outlook, recommended.outlook.code);
            assert!(advised.overhead <= 3.0 && usize::from(n) <= homes, "{advised:?}");
            assert!(advised.yearly_loss <= current.yearly_loss, "{advised:?}");
            assert!((k..=n).contains(&recommended.threshold));
            assert!(availability < 0.9 || advised.code == current.code, "{advised:?}");
            moved += usize::from(advised.code != current.code);
        }
    }
    assert!(moved >= 5, "{moved}");
}

/// The codes that `auto` goes through, by day, as availability follows `by_day`.
fn changes(days: u32, by_day: impl Fn(u32) -> f64) -> Vec<(u32, Code)> {
    let (mut circle, mut auto) = (circle(12, 0, |_, _| true), AutoCode::default());
    let (default, mut rng, mut changes) = (circle.code, StdRng::seed_from_u64(9), Vec::new());
    for day in 0..days {
        for home in &mut circle.homes {
            (0..24).for_each(|_| home.history.record(Some(rng.random_bool(by_day(day)))));
        }
        auto.follow(default, plan(&circle).unwrap().recommended.outlook.code, 24);
        if std::mem::replace(&mut circle.code, auto.code(default)) != circle.code {
            changes.push((day, circle.code));
        }
    }
    changes
}

#[test]
fn auto_does_not_flap() {
    // Around 0.69 the default just meets its goal, so noise alone flips the bare comparison.
    for availability in [0.66, 0.68, 0.69, 0.70, 0.72] {
        assert!(changes(500, |_| availability).len() <= 1, "{availability}");
    }
    assert_eq!(changes(200, |day| if day % 30 < 28 { 1.0 } else { 0.0 }), []);
    let seasons = changes(400, |day| if day < 60 { 0.55 } else { 1.0 });
    assert!(
        matches!(seasons[..], [(26, Code { k: 4, n: 12 }), (150.., Code { k: 6, n: 12 })]),
        "{seasons:?}"
    );
}

#[test]
fn an_adopted_code_follows_the_size_of_the_circle() {
    let mut auto = AutoCode::default();
    auto.follow(Code { k: 6, n: 12 }, Code { k: 4, n: 12 }, 336);
    let code = |homes| auto.code(choose(None, None, homes).unwrap()).to_string();
    let wanted = ["1-of-1", "1-of-2", "3-of-9", "4-of-12", "4-of-12", "8-of-24"];
    assert_eq!([1, 2, 9, 12, 13, 24].map(code), wanted);
}

#[test]
fn nonsense_is_refused() {
    refused(plan(&Circle { homes: Vec::new(), ..steady(2) }), "no other home");
    refused(plan(&Circle { code: Code { k: 0, n: 2 }, ..steady(2) }), "k must");
    refused(plan(&Circle { holdings: steady(3).holdings, ..steady(2) }), "not in the circle");
    let full =
        changed(steady(4), |circle| circle.homes.iter_mut().for_each(|home| home.usable = false));
    assert!(full.yearly_loss < 0.1 && full.current.yearly_loss == 1.0);
}
