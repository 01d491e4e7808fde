use porch_policy::code::Code;
use porch_simulator::{
    circle::Setup,
    findings::Findings,
    study::{
        backup, checks,
        circles::{self, Population, Source},
        timeouts,
    },
    trace::{HOUR, Habits, Trace},
};
use serde_json::Value;

use crate::node;

const LINKS: backup::Options = backup::Options { archive: 1e9, uplink: 66e3, lan: 7e6 };

fn rows(findings: &Findings, table: &str) -> Vec<Value> {
    serde_json::to_value(findings).unwrap()[table].as_array().unwrap().clone()
}

fn gateways(homes: usize, days: u32, circle: usize) -> Population<'static> {
    Population { source: Source::Synthetic { habits: Habits::GATEWAYS, homes, days }, circle }
}

fn setup(k: u16, n: u16, stripes: usize) -> Setup {
    Setup::new(Code { k, n }, 1, stripes)
}

#[test]
fn the_simulator_agrees_with_the_models() {
    let findings = checks::run(1).unwrap();
    let rows = rows(&findings, "checks");
    assert_eq!(rows.len(), 11);
    assert!(rows.iter().all(|row| row["agrees"] == true), "{findings}");
}

#[test]
fn a_seed_decides_the_result() {
    let run = |seed| circles::run(gateways(90, 200, 20), setup(2, 4, 9), seed).unwrap().tables;
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
}

#[test]
fn comparing_gives_a_csv_file_for_each_table_and_a_plot() {
    let findings = circles::compare(gateways(20, 200, 20), setup(4, 8, 12), 1).unwrap();
    let cost = |row: &Value| row["moved_per_rebuilt"].as_f64().unwrap();
    let [local, central, joint, _] = [0, 1, 2, 3].map(|at| cost(&rows(&findings, "ways")[at]));
    assert!(local == 1.0 && (2.0..3.0).contains(&joint) && central > 4.0, "{findings}");

    let files = findings.files().unwrap();
    let file = |name: &str| &files.iter().find(|file| file.0 == name).unwrap().1;
    assert!(file("ways.csv").starts_with("variant,rebuilt,moved,moved_per_rebuilt,"));
    assert!(file("ways.csv").lines().nth(2).unwrap().contains(&format!(",{central},")));
    assert!(file("uplinks.svg").starts_with("<svg") && file("uplinks.svg").contains("cheapest"));
}

fn hours(findings: &Findings, scheme: &str, task: &str) -> f64 {
    let is_wanted = |row: &&Value| row["scheme"] == scheme && row["task"] == task;
    rows(findings, "times").iter().find(is_wanted).unwrap()["hours_p50"].as_f64().unwrap()
}

#[test]
fn with_everyone_online_a_backup_takes_the_uplinks_time() {
    let trace = Trace { nodes: vec![node(&[(0, 1000)], None); 300], seconds: 1000 * HOUR };
    let findings = backup::run(&trace, LINKS, 1).unwrap();
    let median_uplink = 66e3 * (-0.125_f64).exp();
    let expected = 1e9 * 35.0 / 16.0 / median_uplink / 3600.0;
    for scheme in ["gateway", "peer-to-peer", "server"] {
        assert!((hours(&findings, scheme, "backup") / expected - 1.0).abs() < 0.1, "{findings}");
    }
}

#[test]
fn gateways_finish_first_among_devices_that_sleep() {
    let findings = backup::run(&Habits::DEVICES.trace(150, 672, 1), LINKS, 1).unwrap();
    let backup = ["gateway", "server", "peer-to-peer"].map(|s| hours(&findings, s, "backup"));
    assert!(backup.is_sorted_by(|a, b| a < b), "{findings}");
    assert!(rows(&findings, "buffers")[0]["peak_gb_p99"].as_f64().unwrap() >= 1.0);
}

#[test]
fn longer_fixed_timeouts_trade_availability_for_repairs() {
    let options = timeouts::Options { stripes: 20, tune: false };
    let findings = timeouts::run(&Habits::DEVICES.trace(240, 504, 1), options, 1).unwrap();
    let fixed = rows(&findings, "fixed_timeouts");
    let figure = |at: usize, column: &str| fixed[at][column].as_f64().unwrap();
    assert!(figure(0, "rebuilt_per_stripe") > 2.0 * figure(9, "rebuilt_per_stripe"), "{findings}");
    assert!(figure(0, "unavailability") < figure(9, "unavailability"), "{findings}");
    assert_eq!(rows(&findings, "timeouts").len(), 8);
}

#[test]
fn unsuitable_settings_are_refused_with_the_reason() {
    let short = Habits::DEVICES.trace(300, 100, 1);
    let cases = [
        (circles::run(gateways(40, 30, 40), setup(5, 4, 1), 1), "5-of-4 is no code"),
        (circles::run(gateways(7, 30, 40), setup(4, 8, 1), 1), "circle of 7 is too small"),
        (circles::run(gateways(0, 30, 40), setup(4, 8, 1), 1), "1 to 1000000 homes"),
        (circles::run(gateways(40, 30, 0), setup(4, 8, 1), 1), "1 to 1000 homes"),
        (circles::run(gateways(40, u32::MAX, 40), setup(4, 8, 1), 1), "8 to 3650 days"),
        (circles::run(gateways(40, 30, 40), setup(4, 8, usize::MAX), 1), "1 to 100000 stripes"),
        (backup::run(&short, LINKS, 1), "15 days"),
        (timeouts::run(&short, timeouts::Options { stripes: 9, tune: false }, 1), "21 days"),
    ];
    for (outcome, reason) in cases {
        let error = outcome.unwrap_err().to_string();
        assert!(error.contains(reason), "{error}");
    }
}
