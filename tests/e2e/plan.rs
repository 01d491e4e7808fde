//! The models on the command line, and the planner in a running circle.

use serde_json::{Value, json};

use crate::support::{
    Program, World,
    files::{self, MIB},
};

/// A gateway whose state folder does not exist.
fn calculator(world: &World) -> Program {
    Program::new(env!("CARGO_BIN_EXE_porch-gateway"), world.path("nowhere"))
}

fn words(line: &str) -> Vec<&str> {
    ["plan"].into_iter().chain(line.split_whitespace()).collect()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

#[test]
fn every_model_answers_with_no_home() {
    let world = World::new();
    let gateway = calculator(&world);
    let disks = "--k 9 --n 15 --threshold 12 --disk-life 1y --stripes 500000 --block-size 400kB";
    let placement = "placement --homes 1000 --k 3 --n 5 --failure 0.001 --stripes 10000";
    let churn = "churn --k 8 --n 32 --leave 0.2 --return 10%";
    let condor = "lifetime --k 4 --n 6 --environment condor";
    let small = "lifetime --k 2 --n 3 --on-time 1h --off-time 1h --keeps 0.5 --download 6m";
    let two_kinds = "--on-time 0.592:338400ms,40.8%:13334400ms --off-time 1879200ms --keeps 0.8";
    let cases: [(String, &[(&str, f64)]); 14] = [
        ("size --k 16 --availability 0.5 --target 0.7".into(), &[("n", 35.0)]),
        ("size --k 2 --availability 50%,95%,80%,61% --target 90%".into(), &[("n", 3.0)]),
        (
            "regenerating --k 16 --n 32 --availability 0.5 --size 1GB".into(),
            &[("mean_bytes", 556.456e6), ("mean_bytes_as_published", 525.471e6)],
        ),
        (
            format!("threshold {disks}"),
            &[("mean_mbit_per_second", 2.8193), ("deviation_mbit_per_second", 0.0547)],
        ),
        (format!("fluid {disks} --homes 5000 --repair-time 12h"), &[("spread", 0.276)]),
        (format!("fluid {disks} --homes 5000 --refined --bernoulli"), &[("spread", 0.363)]),
        (
            placement.into(),
            &[("global_mttdl", 1.0032e4), ("buddy_mttdl", 5.0075e5), ("chain_mttdl", 1.6728e5)],
        ),
        (format!("{placement} --approximate"), &[("chain_mttdl_approximate", 1.6667e5)]),
        (
            format!("{churn} --threshold 15 --fail 0.3 --stripes 100 --unavailability 1e-4"),
            &[("repairs", 3.7632), ("survival", 0.1594), ("tolerated_leave", 0.20163)],
        ),
        (format!("{churn} --sample 12"), &[("unavailability", 2.9182e-8), ("probes", 17.069)]),
        (format!("{small} --within 5h"), &[("lifetime_hours", 2.61619), ("loss_chance", 0.85562)]),
        (
            format!("{condor} --repair central --download 88s --upload 6300ms --threshold 4"),
            &[("lifetime_hours", 60.26), ("states", 663.0)],
        ),
        // A piece is 4/13 of a block, so this makes downloads of 23 s.
        (
            format!("{condor} --repair regenerating --download 74750ms"),
            &[("lifetime_hours", 389.09 * 24.0)],
        ),
        (
            format!("lifetime --k 4 --n 6 {two_kinds} --download 22s"),
            &[("lifetime_hours", 10209.9)],
        ),
    ];
    for (line, wanted) in cases {
        let answer = gateway.json(&words(&line));
        for (key, wanted) in wanted {
            let error = (number(&answer[key]) / wanted - 1.0).abs();
            assert!(error < 2e-3, "{line}: {key} should be {wanted} in {answer}");
        }
    }
    let table = gateway.run(&words("size --k 16 --availability 0.5 --target 0.7")).ok().stdout;
    assert!(table.contains("  35\n") && table.contains("  0.750220\n"), "{table}");
    assert!(!gateway.state.exists());
}

#[test]
fn what_cannot_be_solved_is_refused_with_the_reason() {
    let world = World::new();
    let gateway = calculator(&world);
    for (line, code, reason) in [
        ("size --k 4 --availability 90 --target 0.9", 2, "such as 0.99 or 99%"),
        ("size --k 4 --availability nan --target 0.9", 2, "not a chance"),
        ("size --k 4 --availability 0.9 --target 1", 1, "lower the target"),
        ("placement --homes 1024 --k 16 --n 32 --failure 1% --stripes 9", 1, "limit is 1500"),
        ("lifetime --k 16 --n 32 --environment csil --download 1m", 1, "limit is 30000"),
        ("fluid --k 4 --n 99 --threshold 6 --homes 500", 1, "limit is 32"),
        ("threshold --k 8 --n 4 --threshold 6", 1, "k must be from 1 to n"),
        ("churn --k 2 --n 4 --leave 0.1 --return 0.1 --threshold 4", 1, "below n"),
        ("", 1, "porch-gateway init"),
    ] {
        let outcome = gateway.run(&words(line));
        assert!(outcome.code == Some(code) && outcome.stderr.contains(reason), "{outcome:#?}");
    }
}

#[test]
fn the_estimate_waits_for_history_and_then_follows_the_stripes() {
    let world = World::new();
    let mut oak = world.home("oak");
    assert_eq!(oak.status().get("estimate"), Some(&Value::Null));
    oak.run(&["plan"]).fails_with("porch-gateway invite");
    oak.set("coding.n", "4");
    let mut friends = ["ash", "elm", "fir", "yew"].map(|name| world.friend_of(&oak, name));
    world.device(&oak, "laptop").backup_safely(&files::photos(world.path("photos"), MIB));
    oak.set("coding.n", "auto");

    let early =
        oak.wait("an estimate", |status| status["estimate"].is_object())["estimate"].clone();
    assert_eq!((&early["enough_history"], &early["yearly_loss"]), (&json!(false), &Value::Null));
    assert!(oak.run(&["status"]).stdout.contains("too little history"));
    assert!(oak.run(&["plan"]).ok().stdout.contains("too little history"));

    oak.set("repair.timeout", "100000h");
    oak.set("timing.hour", "10ms");
    oak.wait("enough history", |status| status["estimate"]["enough_history"] == true);
    oak.set("timing.hour", "1h");
    oak.set("repair.timeout", "72h");
    oak.wait_online(4);
    let plan = oak.json(&["plan"]);
    let loss = number(&plan["yearly_loss"]);
    assert!((0.003..0.03).contains(&loss), "{plan:#}");
    assert_eq!((&plan["recommended"]["k"], &plan["recommended"]["n"]), (&json!(2), &json!(4)));
    assert!(plan["restore_possible_now"] == true && number(&plan["restore_chance"]) > 0.95);
    oak.wait("the same estimate", |status| {
        (number(&status["estimate"]["yearly_loss"]) / loss - 1.0).abs() < 0.01
    });

    oak.stop();
    let at_rest = oak.json(&["plan"]);
    assert!((number(&at_rest["yearly_loss"]) / loss - 1.0).abs() < 0.1, "{at_rest:#}");
    assert_eq!(at_rest["restore_possible_now"], Value::Null);

    // With three holders gone and no longer counted, the estimate must not stay rosy.
    friends[1..].iter_mut().for_each(|friend| friend.kill());
    oak.set("timing.hour", "10ms");
    oak.start();
    oak.wait("the worst", |status| status["estimate"]["yearly_loss"] == 1.0);
    assert_eq!(oak.json(&["plan"])["restore_possible_now"], false);
}

#[test]
fn auto_adds_redundancy_for_homes_that_are_mostly_away() {
    let world = World::new();
    let (mut oak, mut friends) = world.circle(4);
    assert_eq!(oak.status()["coding"], json!({"k": 2, "n": 4}));
    oak.stop();
    friends[1..].iter_mut().for_each(|friend| friend.kill());
    oak.set("repair.timeout", "100000h");
    oak.set("timing.hour", "5ms");
    oak.start();
    let stronger = json!({"k": 1, "n": 3});
    let status = oak.wait("a stronger code", |status| status["coding"] == stronger);
    assert!(number(&status["estimate"]["observed_hours"]) >= 336.0);

    // The choice outlasts a restart and the friends' return, and new stripes use it.
    oak.set("timing.hour", "1h");
    oak.stop();
    friends[1..].iter_mut().for_each(|friend| friend.start());
    oak.start();
    assert_eq!(oak.status()["coding"], stronger);
    oak.wait_online(4);
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    let snapshot = laptop.backup_safely(&photos);
    let full_copies = friends.iter().map(|friend| number(&oak.friend(&friend.name)["bytes"]));
    assert_eq!(full_copies.filter(|&bytes| bytes > MIB as f64).count(), 3);
    laptop.assert_restores(&snapshot, &photos);

    oak.set("coding.k", "2");
    assert_eq!(oak.status()["coding"], json!({"k": 2, "n": 4}));
}
