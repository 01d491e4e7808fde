use std::fs;

use jiff::{civil::time, tz::TimeZone};

use super::*;

const DAY: i64 = 86_400;

fn new_state() -> (tempfile::TempDir, State) {
    let folder = tempfile::tempdir().unwrap();
    let state = State::locate(Some(folder.path().into())).unwrap();
    (folder, state)
}

fn is_due_at_night(schedule: &Memory, now: i64) -> bool {
    let settings = Settings { at: vec![time(2, 0, 0, 0)], ..Settings::default() };
    let mut schedule = schedule.clone();
    schedule.start(now);
    schedule.is_due(now, &TimeZone::UTC, &settings)
}

#[test]
fn what_the_last_release_stored_is_taken_over_once() {
    let (_folder, state) = new_state();
    let contents = [
        r#", "since": 5, "last_backup": 7300, "folders": ["/photos"], "last_safe": null"#,
        r#", "weighed": 9, "has_forgotten": true"#,
        r#", "failed": {"before": "no dump"}"#,
        r#", "folders": {"/photos": {"skipped": "unplugged"}}, "in_cloud": {"/mail": 2}"#,
        r#", "since": 7, "until": null"#,
        "",
        r#", "bytes": 0, "waiting": null, "failure": "no room""#,
        "",
    ];
    for (name, content) in [FILE].iter().chain(&EARLIER).zip(contents) {
        fs::write(state.path(name), format!("{{\"version\": 1{content}}}")).unwrap();
    }
    let record = Record::load(&state);
    assert!(!is_due_at_night(&record.schedule, DAY) && is_due_at_night(&record.schedule, 2 * DAY));
    assert!(record.tidying.prune(2 * DAY, &Settings::default()).is_some());
    assert_eq!(record.failures[&Job::Before], "no dump");
    assert_eq!(
        record.omissions.named("/photos".as_ref()).left_out.unwrap(),
        "A scheduled folder is skipped: unplugged"
    );
    assert_eq!(record.omissions.cloud_remarks().len(), 1);
    assert_eq!(record.paused(), Some(Pause { since: 7, until: None }));
    assert_eq!(record.backup_failure.as_deref(), Some("no room"));
    assert!(record.is_backup_requested && record.is_after_owed);

    Record::change(&state, |it| it.pause = None).unwrap();
    assert_eq!(EARLIER.iter().find(|name| state.path(name).exists()), None);
    assert_eq!(Record::load(&state), Record { pause: None, ..record });
}

#[test]
fn a_damaged_record_is_made_again_and_misses_no_set_time() {
    for damage in [&[0; 90][..], b"", b"{\"version\": 1, \"sch", b"{\"vers\0\0\0"] {
        let (_folder, state) = new_state();
        assert!(!is_due_at_night(&Record::load(&state).schedule, 9 * DAY));
        fs::write(state.path(FILE), damage).unwrap();
        assert!(is_due_at_night(&Record::load(&state).schedule, 9 * DAY));
        // A command may come to it before the agent does.
        Record::change(&state, |_| ()).unwrap();
        assert!(is_due_at_night(&read(&state).unwrap().unwrap().schedule, 9 * DAY));
    }
}

#[test]
fn a_newer_record_is_never_overwritten() {
    let (_folder, state) = new_state();
    let newer = r#"{"version": 2, "pause": "of another shape"}"#;
    fs::write(state.path(FILE), newer).unwrap();
    let refusal = Record::change(&state, |it| it.is_after_owed = true).unwrap_err();
    assert!(refusal.to_string().contains("made by a newer Porch"));
    assert_eq!(fs::read_to_string(state.path(FILE)).unwrap(), newer);
}

#[test]
fn changes_at_the_same_time_all_last() {
    let (_folder, state) = new_state();
    let count =
        |it: &mut Record| it.pause.get_or_insert(Pause { since: 0, until: None }).since += 1;
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..5).for_each(|_| Record::change(&state, count).unwrap()));
        }
    });
    assert_eq!(Record::load(&state).pause.unwrap().since, 20);
}
