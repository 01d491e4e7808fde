//! The life simulation: whole circles of the gateway's real roles and the device's real logic, in
//! one process and in virtual time. `docs/internals/life.md` says how to use it.
#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "tests fail by panicking"
)]

mod author;
mod device;
mod files;
mod home;
mod judge;
mod lender;
mod line;
mod net;
mod records;
mod shelf;
mod shrink;
mod side_vault;
mod story;
mod world;

use std::{
    env, fs,
    ops::Range,
    path::{Path, PathBuf},
    time::Instant,
};

use porch_link::gateway::store::GatewayStore;
use porch_repo::store::conformance;
use story::Story;
use world::play;

/// What `tests/run` lives through. `PORCH_SEEDS` and `PORCH_DAYS` ask for other lives.
const SEEDS: Range<u64> = 0..8;
const DAYS: u64 = 150;
const FAMILY_SEEDS: Range<u64> = 0..6;
const FAMILY_DAYS: u64 = 40;
const COPY_SEEDS: Range<u64> = 0..4;
const COPY_DAYS: u64 = 50;
const LENDING_SEEDS: Range<u64> = 3..5;
const LENDING_DAYS: u64 = 60;

fn seeds(usual: Range<u64>) -> Range<u64> {
    let Ok(typed) = env::var("PORCH_SEEDS") else { return usual };
    let number = |text: &str| text.parse::<u64>().expect("PORCH_SEEDS is N or FIRST..END");
    match typed.split_once("..") {
        Some((first, end)) => number(first)..number(end),
        None => number(&typed)..number(&typed) + 1,
    }
}

#[test]
fn random_seeds_keep_the_promises() {
    play_seeds(author::life, SEEDS, DAYS);
}

#[test]
fn random_families_keep_the_promises() {
    play_seeds(author::family::life, FAMILY_SEEDS, FAMILY_DAYS);
}

#[test]
fn random_lenders_keep_the_promises() {
    play_seeds(author::lending::life, LENDING_SEEDS, LENDING_DAYS);
}

#[test]
fn random_copies_keep_the_promises() {
    play_seeds(author::copies::life, COPY_SEEDS, COPY_DAYS);
}

fn play_seeds(life: fn(u64, u64) -> Story, usual: Range<u64>, days: u64) {
    let days =
        env::var("PORCH_DAYS").map_or(days, |days| days.parse().expect("PORCH_DAYS is a number"));
    let (mut broken, mut years) = (Vec::new(), 0.0);
    for seed in seeds(usual) {
        let (story, started) = (life(seed, days), Instant::now());
        if env::var_os("PORCH_PRINT").is_some() {
            println!("{story}");
            continue;
        }
        let ending = play(&story);
        years += ending.days / 365.0;
        println!(
            "seed {seed}: {} homes, {:.0} days in {:.1?}",
            story.homes,
            ending.days,
            started.elapsed()
        );
        if let Some(breach) = ending.breach {
            println!("seed {seed} breaks a promise on day {:.0}: {breach}", ending.days);
            if env::var_os("PORCH_NO_SHRINK").is_none() {
                println!("{}", shrink::shorten(story, ending.steps, breach.rule));
            }
            broken.push(seed);
        }
    }
    println!("{years:.1} circle-years");
    assert!(broken.is_empty(), "these seeds break a promise: {broken:?}");
}

/// `PORCH_STORY` names one file to play instead.
#[test]
fn kept_stories_keep_the_promises() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("stories");
    let mut files: Vec<_> = match env::var_os("PORCH_STORY") {
        Some(file) => vec![file.into()],
        None => fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect(),
    };
    files.sort();
    assert!(!files.is_empty());
    let surprise = |file: &PathBuf| {
        let story: Story = fs::read_to_string(file).unwrap().parse().unwrap();
        Some(format!("{}: {}", file.display(), play(&story).breach?))
    };
    let surprises: Vec<String> = files.iter().filter_map(surprise).collect();
    assert!(surprises.is_empty(), "{surprises:#?}");
}

#[test]
fn the_gateways_handler_is_a_store() {
    world::with_a_line(|line| {
        line.keep_no_records();
        conformance::check(&GatewayStore(line))
    })
    .unwrap();
}

#[test]
fn the_same_seed_gives_the_same_run() {
    let trace = |seed| play(&author::life(seed, 40)).trace;
    assert_eq!(trace(1), trace(1));
    assert_ne!(trace(1), trace(2));
    let trace = |seed| play(&author::family::life(seed, 15)).trace;
    assert_eq!(trace(3), trace(3));
    let trace = |seed| play(&author::lending::life(seed, 15)).trace;
    assert_eq!(trace(0), trace(0));
}

#[test]
fn a_story_can_be_written_down_and_read_back() {
    for story in [author::life(3, 365), author::lending::life(3, 365), author::family::life(3, 365)]
    {
        assert_eq!(story.to_string().parse::<Story>().unwrap(), story);
    }
}

/// The judge must be able to fail: here blocks vanish behind everybody's back.
#[test]
fn the_judge_notices_blocks_that_are_gone() {
    let story: Story =
        "seed 0\nhomes 3\nbackup 0 100000\nwait 60\nsabotage 1\nwait 1".parse().unwrap();
    let ending = play(&story);
    let breach = ending.breach.unwrap();
    assert_eq!(breach.promise, judge::Promise::True, "{breach}");
    let mut padded = story.clone();
    padded.steps.splice(0..0, author::life(0, 3).steps.into_iter().filter(|step| step.home == 2));
    let steps = padded.steps.len();
    assert!(shrink::shorten(padded, steps, breach.rule).steps.len() <= story.steps.len());
}

/// Each of the twelve prunes follows a backup too. It asserts no speed, and prints it.
#[test]
#[ignore = "a benchmark of over two minutes"]
fn five_homes_back_up_daily_for_a_year() {
    let started = Instant::now();
    let ending = play(&author::quiet_year());
    println!("{:.0} days in {:.1?}", ending.days, started.elapsed());
    assert_eq!(
        (ending.breach.map(|breach| breach.to_string()), ending.backups),
        (None, 5 * (365 + 12))
    );
}

/// With `PORCH_YEARS` it plays whole years. Without, three stretches of six weeks: long enough for
/// the trash to turn over.
#[test]
fn hourly_backups_with_the_offered_rules_level_off() {
    let years = env::var("PORCH_YEARS").ok().map(|years| years.parse().expect("it is a number"));
    let ending =
        play(&years.map_or(author::household(3, 42), |years| author::household(years, 364)));
    assert_eq!(ending.breach.map(|breach| breach.to_string()), None);
    let [.., before, last] = ending.stretches[..] else { panic!("it needs two years") };
    assert!(
        last.note_stripes < last.stripes && 20 * last.note_bytes < last.stripe_bytes,
        "{last:?}"
    );
    assert!(last.snapshots < before.snapshots + 15, "{before:?} {last:?}");
    assert!(last.stripes < before.stripes * 3 / 2, "{before:?} {last:?}");
    assert!(last.stripe_bytes < before.stripe_bytes * 11 / 10, "{before:?} {last:?}");
    assert!(last.sent_bytes < before.sent_bytes * 3 / 2, "{before:?} {last:?}");
}
