//! What this gateway has observed of one other home.

use std::time::Duration;

use porch_control::status::{Audit, Silence};
use porch_core::{ids::Stamp, limits::MIB};
use porch_policy::{history::History, refit::AWAITED_HOURS, timeout::FLOOR_HOURS};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

/// The first pause after a failure. It doubles with each further one.
const PAUSE_LEAST: Duration = Duration::from_millis(250);
/// One failed dial may be chance; a recovery goes on without a home only after this many.
const FAILURES_OUT_OF_REACH: u32 = 2;

/// A home that is there but takes no block in this many hours is treated like one that is silent.
const STALLED_HOURS: u64 = 72;
/// Such a home may be offered no block by which to show that it takes them again, so it gets a new
/// chance after this long without a refusal.
const RETRY_HOURS: u64 = 7 * 24;

/// The observations that outlast a restart.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Watch {
    pub history: History,
    /// Its blocks do not count.
    pub timed_out: bool,
    /// It has said that it does not serve this home, and has not done so since.
    pub refuses_us: bool,
    pub timeout_hours: Option<u32>,
    /// Unix seconds.
    pub last_seen: Option<u64>,
    /// The last policy hour in which it was online.
    pub seen_hour: u64,
    /// Bytes that it last said it takes from us.
    pub room: Option<u64>,
    /// Its announced absence, and the hour at which that ends.
    pub away: Option<(Stamp, u64)>,
    /// This catalogue was rebuilt, and has not had its inventory since.
    pub unheard: bool,
    pub last_audit: Option<Audit>,
    /// The hour of the last audit that gave an answer.
    pub audited_hour: u64,
    /// The audit that it has yet to answer, and the hours in which it was online and did not.
    pub challenge: Option<Challenge>,
    pub audits_unanswered: u32,
    /// What it answered instead, once that makes all its blocks silent.
    pub excuse: Option<String>,
    /// Its last inventory said that it cannot reach its own disk.
    pub lacks_storage: bool,
    /// The blocks that it cannot give, although it may answer.
    pub silence: Option<Silence>,
    pub heard_this_hour: bool,
    /// It had not been reached when this was saved.
    pub is_unreached: bool,
    pub bad_blocks: u64,
    pub suspect_until: u64,
    /// The hours in which it failed to take a block since it last took one, and the last of them.
    pub refusals: (u64, u64),
    /// The operator keeps this home's blocks away from it. The owner's notes are the record of that.
    #[serde(skip)]
    pub avoided: bool,
}

/// A slice of a block that a holder is asked to prove.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Challenge {
    /// The stripe's row in the catalogue.
    pub stripe: i64,
    pub index: u16,
    pub offset: u32,
}

/// A home as this run of the daemon has met it.
#[derive(Debug)]
pub struct Peer {
    pub watch: Watch,
    /// `None` until the first try.
    pub online: Option<bool>,
    pub heard: Option<Instant>,
    /// The run before this one ended without reaching it.
    pub(crate) was_unreached: bool,
    pub greetings: u64,
    /// We have news for it, or doubts about it.
    pub greet: bool,
    /// Its roster differs from ours.
    pub needs_roster: bool,
    /// Its mark of what it holds for us, and the mark whose inventory we last read.
    pub holdings: Option<u64>,
    pub holdings_read: Option<u64>,
    /// Its inventory has been read at least once.
    pub has_told_holdings: bool,
    /// Our mark of what we hold for it. New at each start, so that nothing need be remembered.
    pub our_holdings: u64,
    pub time_per_mebibyte: Duration,
    /// It is too full to take even notes.
    pub refuses_notes: bool,
    /// Its gateway lacks requests that this one has, and the mark of its holdings when it said so.
    pub(crate) is_too_old: bool,
    pub(crate) revision_at: Option<u64>,
    /// Bytes that it said its backups lack here, and the hour in which it did.
    pub(crate) lack: (u64, u64),
    /// The room in its last greeting.
    room_said: u64,
    /// Holds back the next meeting.
    pub meetings: Backoff,
    /// Holds back the next block.
    blocks: Backoff,
}

impl Peer {
    /// A home that has not been met since the daemon started.
    pub fn new(watch: Watch, our_holdings: u64) -> Self {
        Self {
            was_unreached: watch.is_unreached,
            watch,
            online: None,
            heard: None,
            greetings: 0,
            greet: true,
            needs_roster: false,
            holdings: None,
            holdings_read: None,
            has_told_holdings: false,
            our_holdings,
            time_per_mebibyte: Duration::ZERO,
            refuses_notes: false,
            is_too_old: false,
            revision_at: None,
            lack: (0, 0),
            room_said: 0,
            meetings: Backoff::default(),
            blocks: Backoff::default(),
        }
    }

    /// Notes a greeting, and tells whether it says anything new.
    pub(crate) fn greeted(&mut self, room: u64, holdings: u64, hour: u64, unix: u64) -> bool {
        let is_news = (self.online, self.watch.room, self.holdings)
            != (Some(true), Some(room), Some(holdings));
        if self.online != Some(true) {
            self.meetings = Backoff::default();
        }
        // The room that it had when it refused is no reason to ask again at once.
        if std::mem::replace(&mut self.room_said, room) < room || self.online != Some(true) {
            (self.blocks.until, self.refuses_notes) = (None, false);
        }
        (self.online, self.heard, self.watch.heard_this_hour) =
            (Some(true), Some(Instant::now()), true);
        (self.watch.room, self.watch.last_seen, self.holdings) =
            (Some(room), Some(unix), Some(holdings));
        self.watch.seen_hour = hour;
        self.greetings += 1;
        // It may have the proof now.
        is_news || self.watch.challenge.is_some()
    }

    /// Whether its roster and inventory have been read since they last changed.
    pub fn has_told_all(&self) -> bool {
        self.holdings.is_some() && self.holdings == self.holdings_read && !self.needs_roster
    }

    /// Whether it has lately shown that it counts this gateway in. A greeting alone does not: with
    /// another roster, it may be the call that tells of a shut-out.
    pub(crate) fn has_agreed_within(&self, span: Duration) -> bool {
        !self.needs_roster && self.heard.is_some_and(|heard| heard.elapsed() <= span)
    }

    /// Has its inventory read again, although it has not said that it changed.
    pub fn reread(&mut self) {
        self.holdings_read = self.holdings_read.and(self.holdings).map(|mark| !mark);
    }

    /// For how long it has been of no use as a holder, if that is past waiting for.
    pub(crate) fn absent_hours(&self, hour: u64) -> Option<u64> {
        if self.watch.timed_out {
            return Some(hour.saturating_sub(self.watch.seen_hour));
        }
        if let Some(silence) = self.watch.silence.as_ref().filter(|it| it.timed_out) {
            // A holder gives its device up when we would, and then takes the blocks again. Its word comes first.
            return Some(
                silence
                    .hours
                    .saturating_sub(FLOOR_HOURS.into())
                    .max(silence.hours.min(AWAITED_HOURS - 1)),
            );
        }
        let (hours, last) = self.watch.refusals;
        (hours >= STALLED_HOURS && hour < last + RETRY_HOURS).then_some(hours)
    }

    /// Whether it is out of reach. Until this run's first try has ended, the last run's word stands.
    pub fn is_silent(&self) -> bool {
        self.online.map_or(self.was_unreached, |online| !online)
    }

    /// Whether one more failure to reach it changes nothing.
    pub(crate) fn is_long_silent(&self) -> bool {
        self.online == Some(false) && self.meetings.failures > FAILURES_OUT_OF_REACH
    }

    pub(crate) fn is_out_of_reach(&self) -> bool {
        // One that answers but is not ready, say because it is starting, gets far longer.
        self.meetings.failures
            >= FAILURES_OUT_OF_REACH * if self.online == Some(true) { 5 } else { 1 }
    }

    pub(crate) fn takes_blocks(&self) -> bool {
        self.online == Some(true) && self.holdings_read.is_some() && self.blocks.is_over()
    }

    pub(crate) fn rest(&mut self, span: Duration, hour: u64, is_full: bool) {
        self.blocks.fail(span);
        if is_full {
            self.watch.room = Some(0);
            // Its next greeting says how much is left.
            self.greet = true;
        } else if self.watch.refusals.1 != hour {
            self.watch.refusals = (self.watch.refusals.0 + 1, hour);
        }
    }

    pub(crate) fn took(&mut self, bytes: u64) {
        (self.blocks, self.watch.refusals.0) = (Backoff::default(), 0);
        self.watch.room = self.watch.room.map(|room| room.saturating_sub(bytes));
    }

    pub(crate) fn sent(&mut self, bytes: u64, took: Duration) {
        // A short block tells of delay, not of speed.
        let sample = took.mul_f64(MIB as f64 / bytes.max(MIB) as f64);
        self.time_per_mebibyte = match self.time_per_mebibyte {
            Duration::ZERO => sample,
            before => (before + sample) / 2,
        };
    }
}

/// A pause that grows with each failure.
#[derive(Debug, Default, Clone, Copy)]
pub struct Backoff {
    failures: u32,
    until: Option<Instant>,
}

impl Backoff {
    /// Starts the next pause, which lasts at most a quarter of `span`.
    pub fn fail(&mut self, span: Duration) {
        let pause = PAUSE_LEAST * (1 << self.failures.min(20));
        self.until = Some(Instant::now() + pause.min(span / 4).max(PAUSE_LEAST));
        self.failures = self.failures.saturating_add(1);
    }

    /// Ends the pause and makes the next ones short, as the cause of the failures may be gone.
    pub fn cut_short(&mut self) {
        (self.failures, self.until) = (self.failures.min(FAILURES_OUT_OF_REACH + 1), None);
    }

    /// Whether it is time to try again.
    pub fn is_over(&self) -> bool {
        self.until.is_none_or(|until| Instant::now() >= until)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    #[test]
    fn a_full_home_is_asked_again_at_once_only_when_it_has_gained_room() {
        let mut peer = Peer::new(Watch::default(), 0);
        peer.greeted(900, 0, 0, 0);
        for (room, has_gained) in [(900, false), (800, false), (801, true)] {
            peer.rest(HOUR, 0, true);
            peer.refuses_notes = true;
            peer.greeted(room, 0, 0, 0);
            assert_eq!(
                (peer.blocks.until.is_none(), !peer.refuses_notes),
                (has_gained, has_gained)
            );
        }
    }

    #[test]
    fn a_greeting_with_another_roster_is_no_agreement_until_that_is_read() {
        let mut peer = Peer::new(Watch::default(), 0);
        assert!(!peer.has_agreed_within(HOUR));
        peer.greeted(0, 0, 0, 0);
        peer.needs_roster = true;
        assert!(!peer.has_agreed_within(HOUR));
        peer.needs_roster = false;
        assert!(peer.has_agreed_within(HOUR));
    }

    #[test]
    fn a_stalled_home_gets_a_new_chance_and_loses_it_with_one_refusal() {
        let mut peer = Peer::new(Watch::default(), 0);
        (1..=STALLED_HOURS).for_each(|hour| peer.rest(HOUR, hour, false));
        let later = STALLED_HOURS + RETRY_HOURS;
        assert_eq!(
            [later - 1, later].map(|hour| peer.absent_hours(hour)),
            [Some(STALLED_HOURS), None]
        );
        peer.rest(HOUR, later, false);
        assert!(peer.absent_hours(later).is_some());
    }
}
