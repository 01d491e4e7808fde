use porch_simulator::trace::{BadTrace, Trace};
use proptest::{
    prelude::*,
    test_runner::{Config, RngSeed},
};

use crate::node;

const CLEAN: &str = "ash\t2\t 0 3600 7200 720000\nelm 1 3600 7200\nyew 0\n";

#[test]
fn reads_periods_and_departures() {
    let trace = Trace::from_avt(CLEAN.as_bytes()).unwrap();
    let nodes = [node(&[(0, 1), (2, 200)], None), node(&[(1, 2)], Some(2)), node(&[], Some(0))];
    assert_eq!(trace, Trace { nodes: nodes.to_vec(), seconds: 720_000 });
    let online = [0, 3599, 3600, 7200].map(|at| trace.nodes[0].is_online(at));
    assert_eq!(online, [true, true, false, true]);
    assert_eq!(trace.without_passers_by().nodes, nodes[..1]);
}

#[test]
fn reads_the_same_however_it_was_saved() {
    let utf16 = format!("\u{feff}{CLEAN}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let texts = [
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        format!("# probed hourly\n\n  {}", CLEAN.replace('\n', " # a note\n\n")),
        CLEAN.trim_end().replace(' ', "\u{a0} "),
        CLEAN.replace("3600", "3600.25"),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain([utf16]) {
        assert_eq!(Trace::from_avt(&bytes), Trace::from_avt(CLEAN.as_bytes()), "{bytes:?}");
    }
}

#[test]
fn a_malformed_line_is_refused_by_its_number() {
    let cases = [
        ("oak", "nothing follows `oak`"),
        ("oak two 0 1", "`two` is not a number of periods"),
        ("oak 2 0 1 2", "expected 4 times for 2 periods, found 3"),
        ("oak 4000000000 0 1", "expected 8000000000 times"),
        ("oak 1 5 4", "time runs backwards, from 5 to 4"),
        ("oak 2 0 5 4 9", "time runs backwards"),
        ("oak 1 -1 4", "`-1` is not a time"),
        ("oak 1 NaN 4", "`NaN` is not a time"),
        ("oak 1 0 1700000000", "not from 1970"),
        ("oak 1 0 \u{1b}[2J", "is not a time"),
        ("elm 1 0 1", "node `elm` is already on line 3"),
    ];
    for (line, complaint) in cases {
        let text = format!("# a comment\r\n{CLEAN}{line}\n");
        let error = Trace::from_avt(text.as_bytes()).unwrap_err().to_string();
        assert!(error.starts_with("line 5: ") && error.contains(complaint), "{error}");
        assert!(!error.contains('\u{1b}'));
    }
    assert_eq!(Trace::from_avt(b"# nothing\nyew 0\n"), Err(BadTrace::Empty));
}

proptest! {
    #![proptest_config(Config {
        rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::with_cases(2000)
    })]

    #[test]
    fn whatever_is_accepted_is_in_order(text in "([a-c] [0-2]( -?[0-9]{1,3}(e9|\\.5)?){0,4}\n){0,2}") {
        for node in Trace::from_avt(text.as_bytes()).into_iter().flat_map(|trace| trace.nodes) {
            prop_assert!(node.periods.iter().flat_map(|p| [p.start, p.end]).is_sorted());
        }
    }
}
