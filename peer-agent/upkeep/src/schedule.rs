//! What the background agent does next.

pub mod memory;

use std::time::Duration;

use jiff::tz::TimeZone;
use porch_state::settings::Settings;

use self::memory::Memory;

/// How soon the agent notices that it has come home, or that a disk is plugged in again.
pub const AWAY_RETRY: Duration = Duration::from_secs(30);
/// The pause after any other failure, which is not likely to pass at once.
pub const FAILURE_RETRY: Duration = Duration::from_secs(600);
/// How soon the agent notices that it has been plugged in, or is off a metered connection.
const POWER_RETRY: Duration = Duration::from_secs(120);

/// Both of a device's clocks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Now {
    /// Goes on while it sleeps, and may be set.
    pub unix: i64,
    /// Only ever runs forward.
    pub uptime: Duration,
}

/// How things stand on the device.
#[derive(Clone, Copy)]
pub struct Situation<'a> {
    pub now: Now,
    pub zone: &'a TimeZone,
    pub is_paused: bool,
    /// The last backup left out a whole folder.
    pub has_skipped: bool,
}

/// Something to do.
#[derive(Debug, PartialEq, Eq)]
pub enum Step {
    /// Back up and then tidy, beside the other steps, and tell [`Scheduler::ended`].
    BackUp(Run),
    /// Apply the keep rules.
    Tidy,
}

/// One backup.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Run {
    pub cause: Cause,
    pub began: i64,
    pub settings: Box<Settings>,
    /// None has been made with these settings yet.
    pub is_first: bool,
}

/// Why a backup is made.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    Due,
    /// A person asked, so the battery is no reason to wait.
    Requested,
    /// Only if a folder that was skipped is back, which may not stay until the next turn.
    FolderMayBeBack,
}

/// How a backup ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum End {
    Made,
    /// No folder was back, or it was paused or stopped.
    Dropped,
    /// The battery is low, or the connection is metered.
    Hindered,
    /// The gateway is out of reach.
    Away,
    Failed,
}

/// Holds something back until an uptime.
#[derive(Debug, Clone, Copy, Default)]
pub struct Hold(Duration);

impl Hold {
    /// One that lasts for `span`.
    pub fn from(now: Now, span: Duration) -> Self {
        Self(now.uptime.saturating_add(span))
    }

    /// Whether it has ended.
    pub fn is_over(self, now: Now) -> bool {
        now.uptime >= self.0
    }
}

/// The agent's decisions.
#[derive(Default)]
pub struct Scheduler {
    memory: Memory,
    settings: Settings,
    has_used_settings: bool,
    is_running: bool,
    is_requested: bool,
    backup: Hold,
    folder_check: Hold,
    tidying: Hold,
}

impl Scheduler {
    /// One that goes on from an earlier run, as yet with no folders.
    pub fn new(memory: Memory) -> Self {
        Self { memory, ..Self::default() }
    }

    /// What should outlast this run.
    pub fn memory(&self) -> &Memory {
        &self.memory
    }

    /// The settings in force.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Takes new settings, which may be the cure for what failed.
    pub fn set(&mut self, settings: Settings) {
        self.settings = settings;
        self.has_used_settings = false;
        self.backup = Hold::default();
        self.tidying = Hold::default();
    }

    /// Whether it could take up a [`Self::request`] now.
    pub fn is_idle(&self) -> bool {
        !self.is_running && !self.settings.folders.is_empty()
    }

    /// Notes that a person wants a backup now.
    pub fn request(&mut self) {
        self.is_requested = true;
        self.backup = Hold::default();
    }

    /// The next thing to do. Ask again until there is none.
    pub fn next(&mut self, situation: Situation<'_>) -> Option<Step> {
        let now = situation.now;
        if self.settings.folders.is_empty() {
            return self.next_without_folders(situation);
        }
        self.memory.start(now.unix);
        let cause = self.cause(situation)?;
        self.is_running = true;
        self.is_requested = false;
        self.folder_check = Hold::from(now, AWAY_RETRY);
        let (settings, is_first) = (self.settings.clone().into(), !self.has_used_settings);
        Some(Step::BackUp(Run { cause, began: now.unix, settings, is_first }))
    }

    /// Notes the end of a backup.
    pub fn ended(&mut self, run: &Run, end: End, now: Now) {
        self.is_running = false;
        let pause = match end {
            End::Made | End::Dropped => Duration::ZERO,
            End::Hindered => POWER_RETRY,
            End::Away => AWAY_RETRY,
            End::Failed => FAILURE_RETRY,
        };
        self.backup = Hold::from(now, pause.min(self.settings.every));
        if end == End::Made {
            self.has_used_settings |= *run.settings == self.settings;
            self.memory.backed_up(run.began, &run.settings);
        }
    }

    fn cause(&self, situation: Situation<'_>) -> Option<Cause> {
        let Situation { now, zone, .. } = situation;
        if self.is_running || situation.is_paused || !self.backup.is_over(now) {
            None
        } else if self.is_requested {
            Some(Cause::Requested)
        } else if self.memory.is_due(now.unix, zone, &self.settings) {
            Some(Cause::Due)
        } else {
            let may_be_back = situation.has_skipped && self.folder_check.is_over(now);
            may_be_back.then_some(Cause::FolderMayBeBack)
        }
    }

    fn next_without_folders(&mut self, situation: Situation<'_>) -> Option<Step> {
        let now = situation.now;
        // Snapshots made by hand follow the rules too.
        if self.settings.keep.is_set() && self.tidying.is_over(now) {
            self.tidying = Hold::from(now, self.settings.every.max(Duration::from_secs(1)));
            return Some(Step::Tidy);
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use porch_state::settings::keep::Keep;

    const HOUR: u64 = 3600;

    fn at(seconds: u64) -> Situation<'static> {
        static UTC: TimeZone = TimeZone::UTC;
        let now = Now { unix: seconds as i64, uptime: Duration::from_secs(seconds) };
        Situation { now, zone: &UTC, is_paused: false, has_skipped: false }
    }

    fn hourly() -> Scheduler {
        let mut scheduler = Scheduler::default();
        scheduler.set(Settings {
            folders: vec!["/photos".into()],
            every: Duration::from_secs(HOUR),
            ..Settings::default()
        });
        scheduler
    }

    fn backup(scheduler: &mut Scheduler, situation: Situation<'_>) -> Option<Run> {
        std::iter::from_fn(|| scheduler.next(situation)).find_map(|step| match step {
            Step::BackUp(run) => Some(run),
            _ => None,
        })
    }

    #[test]
    fn the_next_backup_comes_as_soon_as_the_last_ones_end_allows() {
        for (end, next) in [
            (End::Made, HOUR),
            (End::Dropped, 0),
            (End::Away, 30),
            (End::Hindered, 120),
            (End::Failed, 600),
        ] {
            let mut scheduler = hourly();
            let run = backup(&mut scheduler, at(0)).unwrap();
            scheduler.ended(&run, end, at(0).now);
            let began = (0..).find_map(|now| backup(&mut scheduler, at(now))).unwrap();
            assert_eq!((began.began as u64, began.is_first), (next, end != End::Made), "{end:?}");
        }
    }

    #[test]
    fn a_request_or_new_settings_end_a_wait_and_a_pause_holds_both_back() {
        let mut scheduler = hourly();
        let run = backup(&mut scheduler, at(0)).unwrap();
        scheduler.ended(&run, End::Failed, at(0).now);
        scheduler.request();
        assert_eq!(backup(&mut scheduler, Situation { is_paused: true, ..at(1) }), None);
        let run = backup(&mut scheduler, at(2)).unwrap();
        assert_eq!(run.cause, Cause::Requested);
        scheduler.ended(&run, End::Failed, at(2).now);
        scheduler.set(*run.settings);
        assert_eq!(backup(&mut scheduler, at(3)).map(|run| run.cause), Some(Cause::Due));
    }

    #[test]
    fn a_skipped_folder_is_looked_for_between_backups() {
        let mut scheduler = hourly();
        let mut runs = Vec::new();
        for now in 0..70 {
            let Some(run) = backup(&mut scheduler, Situation { has_skipped: true, ..at(now) })
            else {
                continue;
            };
            scheduler.ended(&run, if now == 0 { End::Made } else { End::Dropped }, at(now).now);
            runs.push((now, run.cause));
        }
        assert_eq!(
            runs,
            [(0, Cause::Due), (30, Cause::FolderMayBeBack), (60, Cause::FolderMayBeBack)]
        );
    }

    #[test]
    fn a_backup_that_never_ends_starts_no_second() {
        let mut scheduler = hourly();
        backup(&mut scheduler, at(0)).unwrap();
        assert_eq!(scheduler.next(at(48 * HOUR)), None);
    }

    #[test]
    fn without_folders_it_still_tidies() {
        let mut scheduler = hourly();
        let settings = scheduler.settings().clone();
        scheduler.set(Settings { folders: Vec::new(), keep: Keep::OFFERED, ..settings });
        let steps = [0, 0, HOUR - 1, HOUR].map(|now| scheduler.next(at(now)));
        assert_eq!(steps, [Some(Step::Tidy), None, None, Some(Step::Tidy)]);
    }
}
