use porch_policy::greeting::{self, Allowance, GREETINGS_AN_HOUR, Silent};

const DAYS: usize = 20;

fn is_relayed(home: usize) -> bool {
    home % 5 == 4
}

/// The cost of all greetings, in direct ones, and the longest silence of each friend in hours. The first `holders`
/// hold blocks, every fifth is relayed, and nobody ever greets back.
fn play(friends: usize, holders: usize) -> (usize, Vec<f64>) {
    let (mut allowance, mut greetings) = (Allowance::default(), 0);
    let (mut minutes, mut longest) = (vec![0; friends], vec![0.0_f64; friends]);
    for _ in 0..DAYS * 24 * 60 {
        minutes.iter_mut().for_each(|minutes| *minutes += 1);
        let silent = |home: usize| Silent {
            home,
            hours: f64::from(minutes[home]) / 60.0,
            wanted_hours: greeting::wanted_hours(friends, home < holders),
            is_relayed: is_relayed(home),
        };
        let silent: Vec<_> = (0..friends).map(silent).collect();
        silent.iter().for_each(|it| longest[it.home] = longest[it.home].max(it.hours));
        for home in allowance.spend(1.0 / 60.0, silent) {
            (minutes[home], greetings) = (0, greetings + if is_relayed(home) { 3 } else { 1 });
        }
    }
    (greetings, longest)
}

#[test]
fn a_small_circle_is_greeted_hourly_whoever_holds_blocks() {
    let (greetings, longest) = play(9, 4);
    assert_eq!(greetings, (8 + 3) * 24 * DAYS);
    assert!(longest.iter().all(|hours| *hours == 1.0), "{longest:?}");
}

#[test]
fn a_large_circle_costs_no_more_and_forgets_nobody() {
    for (friends, holders) in [(32, 32), (99, 0), (99, 32), (99, 99), (400, 32)] {
        let (greetings, longest) = play(friends, holders);
        assert!(greetings <= GREETINGS_AN_HOUR * 24 * DAYS, "{friends}: {greetings}");
        let fresh = |home| f64::from(greeting::fresh_hours(friends, is_relayed(home)));
        assert!((0..holders).all(|home| longest[home] < fresh(home)), "{longest:?}");
        assert!(longest.iter().all(|hours| *hours < 14.0 * 24.0), "{longest:?}");
    }
}
