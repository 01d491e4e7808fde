use porch_policy::history::History;
use proptest::{collection::vec, prelude::*};

proptest! {
    #![proptest_config(crate::cases(64))]

    #[test]
    fn agrees_with_a_plain_list(hours in vec(any::<Option<bool>>(), 0..400)) {
        let mut history = History::default();
        hours.iter().for_each(|&seen| history.record(seen));
        let observed: Vec<bool> = hours.iter().flatten().copied().collect();
        let online = observed.iter().filter(|&&online| online).count();
        let padded = [vec![None; 168], hours].concat();

        prop_assert_eq!(history.last_week(), &padded[padded.len() - 168..]);
        prop_assert_eq!(history.observed_hours() as usize, observed.len());
        let mut runs: Vec<u32> = observed.split(|&up| up).map(|run| run.len() as u32).collect();
        prop_assert_eq!(Some(history.silent_hours()), runs.pop());
        runs.retain(|&hours| hours > 0);
        prop_assert_eq!(history.absences().collect::<Vec<_>>(), runs);
        match history.availability() {
            Some(share) => prop_assert!((share * observed.len() as f64 - online as f64).abs() < 1e-6),
            None => prop_assert!(observed.is_empty()),
        }
    }
}

#[test]
fn stays_small_and_follows_a_change_of_habit() {
    let mut history = History::default();
    (0..87_600).for_each(|hour| history.record(Some(hour % 2 == 0)));
    let stored = porch_core::cbor::encode(&history);
    assert!(stored.len() < 1024, "{} bytes", stored.len());
    (0..8760).for_each(|_| history.record(Some(true)));
    assert!(history.availability().unwrap() > 0.99);
    assert_eq!(history.absences().count(), 0);
}

#[test]
fn a_return_clears_the_write_off() {
    let mut history = History::default();
    history.record(Some(false));
    history.write_off();
    history.record(None);
    assert!(history.is_written_off());
    history.record(Some(true));
    history.write_off();
    assert!(!history.is_written_off());
}

const VERSION_1: &str = r#"{"version":1,"clock":4,"observed":4,"silent":1,"written_off":true,
    "online_share":0.25,"recent_observed":[15,0,0,0,0,0],"recent_online":[2,0,0,0,0,0],
    "absences":[[2,3]]}"#;

#[test]
fn reads_version_1_and_refuses_a_newer_one() {
    let mut expected = History::default();
    [false, false, true, false].into_iter().for_each(|online| expected.record(Some(online)));
    expected.write_off();
    assert_eq!(serde_json::from_str::<History>(VERSION_1).unwrap(), expected);
    let newer = VERSION_1.replace(r#""version":1"#, r#""version":2"#);
    let error = serde_json::from_str::<History>(&newer).unwrap_err().to_string();
    assert!(error.contains("format version 2"), "{error}");
}
