//! `porch-gateway simulate`, with no home and no daemon.

use std::fs;

use serde_json::Value;

use crate::support::{Program, World};

fn gateway(world: &World) -> Program {
    Program::new(env!("CARGO_BIN_EXE_porch-gateway"), world.path("state"))
}

/// Nine homes for 30 days; `gone` leaves on day 10 and `late` joins on day 9.
fn trace() -> String {
    let steady: String = (0..7).map(|at| format!("elm{at} 1 0 2592000\n")).collect();
    steady + "gone 1 0 864000\nlate 1 777600 2592000\n"
}

#[test]
fn plays_a_trace_however_it_was_saved_and_names_a_bad_line() {
    let world = World::new();
    let (gateway, path) = (gateway(&world), world.path("homes.avt"));
    let run = |text: &str, more: &[&str]| {
        fs::write(&path, text).unwrap();
        let words = ["simulate", "run", "--json", "--stripes", "30", "--trace"];
        gateway.run(&[&words, &[path.to_str().unwrap()][..], more].concat())
    };
    let clean = run(&trace(), &[]).ok().json();
    assert_eq!(clean["run"][0]["moved_per_rebuilt"], 2.0);
    assert_eq!(
        run(&trace(), &["--way", "central"]).ok().json()["run"][0]["moved_per_rebuilt"],
        5.0
    );
    assert_eq!(run(&trace(), &["--timeout", "30d"]).ok().json()["run"][0]["rebuilt"], 0.0);

    let from_windows = format!("\u{feff}# our street\n{}", trace()).replace('\n', "\r\n");
    assert_eq!(run(&from_windows, &[]).ok().json(), clean);
    run(&(trace() + "ash 2 0 60\n"), &[]).fails_with("line 10: expected 4 times");
    run(&trace(), &["--n", "12"]).fails_with("too small for 4-of-12");
    assert_eq!(run(&trace(), &["--placement", "ring"]).code, Some(2));
    assert!(!gateway.state.exists());
}

#[test]
fn writes_tables_and_plots_that_a_seed_reproduces() {
    let world = World::new();
    let (gateway, out) = (gateway(&world), world.path("results"));
    let small = ["simulate", "compare", "--homes", "12", "--days", "120", "--stripes", "6"];
    let json = gateway.json(&[&small[..], &["--out", out.to_str().unwrap()]].concat());
    let read = |name: &str| fs::read_to_string(out.join(name)).unwrap();
    assert_eq!(serde_json::from_str::<Value>(&read("findings.json")).unwrap(), json);
    assert_eq!(read("triggers.csv").lines().count(), 4);
    assert!(read("uplinks.svg").contains("Limited repair bandwidth"));

    assert_eq!(gateway.json(&small), json);
    assert_ne!(gateway.json(&[&small[..], &["--seed", "2"]].concat())["ways"], json["ways"]);
    assert!(gateway.run(&small).ok().stdout.contains("local copy"));
}
