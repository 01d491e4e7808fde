//! The backups, prunes and uploads that are under way.

use std::{collections::BTreeMap, time::Duration};

use parking_lot::Mutex;
use porch_core::ids::{PublicKey, Stamp};
use porch_host::{claims::Claims, signal::Signal};
use porch_wire::lan::Task;
use tokio::time::Instant;

/// A sender that has been silent for this long is taken to have gone.
const SILENCE_MAX: Duration = Duration::from_secs(120);

/// A vault, and the device that stores into it unless restic does.
pub type Source = (String, Option<PublicKey>);

/// How far one backup has come.
#[derive(Debug, Clone, Copy)]
pub struct Handover {
    pub bytes: u64,
    pub expected_bytes: Option<u64>,
    heard: Instant,
}

/// What is coming into the vaults right now.
pub struct Intake {
    /// Bytes promised to objects that are on their way in.
    pub reserved: Claims<()>,
    /// Bytes of objects that are stored, and whose senders still wait for their room.
    pub ahead: Claims<()>,
    /// Senders that wait for room.
    pub waiting: Claims<()>,
    /// Keeps them in order, so that a large object is not passed for ever.
    pub queue: tokio::sync::Mutex<()>,
    /// The tasks whose devices are there, with their leases.
    pub tasks: Claims<(Task, Stamp)>,
    /// People who wait for friends to hear of a change.
    pub hurrying: Claims<()>,
    /// Stripes that may be out of the buffer already, while their files are still on the disk.
    pub leaving: Claims<()>,
    /// The room that friends have left, while it is kept from a backup that does not fit.
    pub kept_free: Mutex<u64>,
    handovers: Mutex<BTreeMap<Source, Handover>>,
    last_change: Mutex<Instant>,
}

impl Intake {
    /// Nothing is coming in.
    pub fn new(changed: &Signal) -> Self {
        Self {
            reserved: Claims::new(changed),
            ahead: Claims::new(changed),
            waiting: Claims::new(changed),
            queue: tokio::sync::Mutex::new(()),
            tasks: Claims::new(changed),
            hurrying: Claims::new(changed),
            leaving: Claims::new(changed),
            kept_free: Mutex::default(),
            handovers: Mutex::default(),
            last_change: Mutex::new(Instant::now()),
        }
    }

    /// Whether a sender waits for room in the buffer.
    pub fn needs_room(&self) -> bool {
        self.waiting.total() > 0
    }

    /// Whether more objects are about to come.
    pub fn is_busy(&self) -> bool {
        self.is_running(Task::Backup)
            || self.is_running(Task::Prune)
            || self.reserved.total() + self.waiting.total() > 0
    }

    /// How long ago an object last came or went.
    pub fn quiet_for(&self) -> Duration {
        self.last_change.lock().elapsed()
    }

    fn is_running(&self, task: Task) -> bool {
        self.tasks.keys().iter().any(|(running, _)| *running == task)
    }

    /// Notes the progress of a source's backup.
    pub fn note_handover(&self, source: Source, change: impl FnOnce(&mut Handover)) {
        let (heard, mut handovers) = (Instant::now(), self.handovers.lock());
        let handover =
            handovers.entry(source).or_insert(Handover { bytes: 0, expected_bytes: None, heard });
        handover.heard = heard;
        change(handover);
    }

    /// Notes that a source is not backing up.
    pub fn end_handover(&self, source: &Source) {
        self.handovers.lock().remove(source);
    }

    /// The backups that are arriving.
    pub fn handovers(&self) -> Vec<(Source, Handover)> {
        let (is_any_announced, is_any_waiting) = (self.is_running(Task::Backup), self.needs_room());
        let mut handovers = self.handovers.lock();
        handovers.retain(|(_, device), handover| {
            handover.heard.elapsed() < SILENCE_MAX
                || is_any_waiting
                || is_any_announced && device.is_some()
        });
        handovers.iter().map(|(source, handover)| (source.clone(), *handover)).collect()
    }

    /// Bytes that devices have announced and not yet sent.
    pub fn coming_bytes(&self) -> u64 {
        let coming =
            |(_, it): (Source, Handover)| Some(it.expected_bytes?.saturating_sub(it.bytes));
        self.handovers().into_iter().filter_map(coming).fold(0, u64::saturating_add)
    }

    /// Notes that an object came or went.
    pub fn note_change(&self) {
        *self.last_change.lock() = Instant::now();
    }
}
