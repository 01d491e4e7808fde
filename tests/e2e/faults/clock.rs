//! Wrong wall clocks, each for one process alone, by libfaketime.

use std::{fs, path::PathBuf, process::Command};

use super::can_run;
use crate::support::{
    Home, Program, World,
    files::{self, MIB},
};

const BOOT_IN_1970: &str = "@1970-01-01 00:00:30";
const TRUE: &str = "+0";
/// The start of 1971 in Unix seconds.
const ONE_YEAR: u64 = 365 * 86_400;

/// The wall clock of some programs, which can be set while they run.
struct Clock {
    file: PathBuf,
    /// As the `faketime` package names it, which `tests/install-tools` installs.
    library: String,
}

impl Clock {
    fn new(world: &World, time: &str) -> Option<Self> {
        if !can_run("`faketime`", "faketime -f +0 true") {
            return None;
        }
        let asked =
            Command::new("faketime").args(["-m", "-f", TRUE, "printenv", "LD_PRELOAD"]).output();
        let library = String::from_utf8(asked.unwrap().stdout).unwrap().trim().to_owned();
        let clock = Self { file: world.path("clock"), library };
        clock.set(time);
        Some(clock)
    }

    fn set(&self, time: &str) {
        porch_store::durable::replace(&self.file, time.as_bytes()).unwrap();
    }

    fn govern(&self, program: &mut Program) {
        let env = [
            ("LD_PRELOAD", self.library.as_str()),
            ("FAKETIME_TIMESTAMP_FILE", self.file.to_str().unwrap()),
            ("FAKETIME_NO_CACHE", "1"),
            ("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
            ("NO_FAKE_STAT", "1"),
            ("TZ", "UTC"),
        ];
        program.env.extend(env.map(|(name, value)| (name.to_owned(), value.to_owned())));
    }

    fn reboot(&self, home: &mut Home) {
        home.kill();
        self.govern(&mut home.program);
        home.start();
    }
}

/// The time on a gateway's own clock, from when it last met its first friend.
fn time_at(home: &Home) -> u64 {
    home.status()["homes"][0]["last_seen"].as_u64().unwrap()
}

#[test]
fn gateways_that_boot_in_1970_keep_working() {
    let world = World::new().with(&[("timing.hour", "1s")]);
    let Some(clock) = Clock::new(&world, BOOT_IN_1970) else { return };
    let (mut oak, mut friends) = world.circle(2);
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    let before = laptop.backup_safely(&photos);
    oak.wait_drained();

    // One friend is in 1970 too and the other is not, so every pairing of clocks meets.
    clock.reboot(&mut oak);
    clock.reboot(&mut friends[0]);
    friends.iter().chain([&oak]).for_each(|home| home.wait_online(2));
    assert!(time_at(&oak) < ONE_YEAR && time_at(&friends[1]) > ONE_YEAR);
    laptop.assert_restores(&before, &photos);
    let letters = files::photos(world.path("letters"), MIB);
    let during = world.device(&oak, "desktop").backup_safely(&letters);
    let theirs = world.device(&friends[1], "theirs");
    theirs.assert_restores(&theirs.backup_safely(&photos), &photos);
    let ash = world.friend_of(&oak, "ash");
    ash.wait_online(3);

    // A deletion in 1970 outranks the backup of decades later, even for a rebuilt catalogue.
    laptop.run(&["forget", &before]).ok();
    oak.wait_whole();
    oak.kill();
    fs::remove_file(oak.state.join("catalogue.sqlite")).unwrap();
    oak.start();
    assert_eq!(oak.wait_whole()["trash"]["snapshots"], 1);
    assert_eq!(oak.json(&["undelete"])["undeleted"], 1);
    laptop.assert_restores(&before, &photos);
    laptop.assert_restores(&during, &letters);
}

#[test]
fn clocks_that_jump_years_delete_nothing_and_write_nobody_off() {
    let world = World::new().with(&[("timing.hour", "500ms"), ("repair.timeout", "30d")]);
    let Some(clock) = Clock::new(&world, TRUE) else { return };
    let (mut oak, mut friends) = world.circle(2);
    clock.reboot(&mut oak);
    clock.reboot(&mut friends[0]);
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    let trashed = laptop.backup_safely(&photos);
    laptop.run(&["forget", &trashed, "--prune"]).ok();
    let trash = oak.wait_whole()["trash"].clone();
    let (now, blocks) = (time_at(&oak), friends[0].block_files());
    friends[1].stop();

    for (jump, years) in [("+20y", 20), ("-20y", -20), ("+100y", 100), (TRUE, 0)] {
        clock.set(jump);
        let expected = now.saturating_add_signed(years * ONE_YEAR as i64);
        oak.wait("the jump", |status| {
            status["homes"][0]["last_seen"].as_u64().unwrap().abs_diff(expected) < ONE_YEAR
        });
        let letters = files::photos(world.path("letters"), 1000);
        let snapshot = laptop.backup(&letters);
        oak.wait("the backup to get out", |status| status["verdict"] == "degraded");
        laptop.assert_restores(&snapshot, &letters);
        let status = oak.wait_hours(2);
        assert_eq!((&status["trash"], &status["homes"][1]["state"]), (&trash, &"offline".into()));
        assert!(blocks.iter().all(|block| block.exists()));
    }
    friends[1].start();
    assert_eq!(oak.wait_whole()["verdict"], "safe");
    oak.run(&["undelete"]).ok();
    laptop.assert_restores(&trashed, &photos);
}

#[test]
fn a_device_with_a_wrong_clock_backs_up_and_forgets_nothing_for_it() {
    let world = World::new();
    let Some(clock) = Clock::new(&world, TRUE) else { return };
    let (oak, _friends) = world.circle(1);
    let (mut laptop, photos) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 1000));
    clock.govern(&mut laptop.program);
    let forgotten = || laptop.json(&["forget", "--keep-last", "1"])["removed"].clone();
    let first = laptop.backup_safely(&photos);
    for time in [BOOT_IN_1970, "-3y", "+20y"] {
        clock.set(time);
        files::noise(&photos.join(time), 1000);
        let newest = laptop.backup_safely(&photos);
        clock.set(TRUE);
        assert_eq!(forgotten(), serde_json::json!([]), "after a backup at {time}");
        laptop.assert_restores(&newest, &photos);
    }
    // Once the clock is right again, the rules go on as before.
    laptop.backup_safely(&photos);
    assert!(forgotten().as_array().unwrap().contains(&first.into()));
}

#[test]
fn no_clock_that_is_ahead_or_put_back_mutes_an_overdue_backup() {
    for (is_the_devices, then) in [(true, TRUE), (false, TRUE), (false, "-2y")] {
        let world = World::new().with(&[("timing.hour", "10s")]);
        let Some(clock) = Clock::new(&world, "+1y") else { return };
        let (mut oak, _friends) = world.circle(1);
        let mut laptop = world.device(&oak, "laptop");
        if is_the_devices {
            clock.govern(&mut laptop.program);
        } else {
            clock.reboot(&mut oak);
        }
        laptop.backup_safely(&files::photos(world.path("photos"), 1000));
        oak.wait("the answer to be safe", |status| status["verdict"] == "safe");
        clock.set(then);
        oak.set("alerts.stale_after", "3s");
        let status =
            oak.wait("the alert", |status| status["alerts"].to_string().contains("no_safe_backup"));
        assert_eq!(status["verdict"], "needs_attention");
    }
}
