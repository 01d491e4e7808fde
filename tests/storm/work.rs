//! The owner's laptop in a fault run: it backs up and prunes, and remembers what it was promised.

use std::{collections::BTreeMap, fs, path::PathBuf};

use super::{Tally, circle::Circle};
use crate::support::{Daemon, Device, files, wait_until};

/// Each backup brings one new file of this length, and drops the oldest beyond three.
const FILE_BYTES: u64 = 400_000;
const FILES: u64 = 3;
/// Every snapshot is restored after every round, so their number must stay small.
const BACKUPS_PER_ROUND: u32 = 3;

/// A snapshot that the gateway acknowledged.
struct Promise {
    snapshot: String,
    content: BTreeMap<PathBuf, blake3::Hash>,
    /// It was reported safe, so it must outlast a fire too.
    is_safe: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Job {
    Backup,
    Prune,
}

pub struct Work {
    running: Option<(Job, Daemon)>,
    laptop: Device,
    photos: PathBuf,
    files_made: u64,
    promises: Vec<Promise>,
    backups_due: u32,
    is_prune_due: bool,
    is_paired: bool,
    /// A fire took stripes that were on their way out, which the status then counts as lost.
    has_burnt: bool,
}

impl Work {
    pub fn new(circle: &Circle) -> Self {
        let mut work = Self {
            running: None,
            laptop: circle.device(circle.owner(), "laptop"),
            photos: files::photos(circle.world.path("photos"), 1000),
            files_made: 0,
            promises: Vec::new(),
            backups_due: 1,
            is_prune_due: false,
            is_paired: false,
            has_burnt: false,
        };
        (0..FILES).for_each(|_| work.change_photos());
        work
    }

    /// Takes the outcome of a job that has ended, and starts the next. Tells why one failed.
    pub fn go_on(&mut self, tally: &mut Tally) -> Option<String> {
        let mut failure = None;
        if let Some((job, process)) = self.running.take_if(|(_, process)| !process.is_running()) {
            let outcome = process.finish();
            match job {
                _ if outcome.code != Some(0) => failure = Some(outcome.stderr),
                Job::Prune => self.is_prune_due = false,
                Job::Backup => {
                    let snapshot = outcome.json()["snapshot"].as_str().unwrap().to_owned();
                    let content = files::hashes(&self.photos);
                    self.promises.push(Promise { snapshot, content, is_safe: false });
                    self.backups_due -= 1;
                    self.change_photos();
                    tally.add("backups acknowledged");
                }
            }
        }
        if self.running.is_none() && self.is_paired {
            let backup = ["backup", "--json", self.photos.to_str().unwrap()];
            if self.is_prune_due {
                self.running = Some((Job::Prune, self.laptop.spawn(&["prune"])));
            } else if self.backups_due > 0 {
                self.running = Some((Job::Backup, self.laptop.spawn(&backup)));
            }
        }
        failure
    }

    pub fn phase(&mut self) -> Option<&'static str> {
        let (job, process) = self.running.as_mut()?;
        process.is_running().then_some(if *job == Job::Prune { "pruning" } else { "backup" })
    }

    /// Kills the job, if one is running.
    pub fn kill(&mut self) -> bool {
        self.running.take_if(|(_, process)| process.is_running()).is_some()
    }

    /// Forgets all but the two newest promised snapshots, and makes a prune due.
    pub fn forget_older(&mut self) {
        self.promises.drain(..self.promises.len().saturating_sub(2));
        self.forget_unpromised();
        self.is_prune_due = true;
    }

    /// What was only on the gateway is no longer promised.
    pub fn note_fire(&mut self) {
        self.promises.retain(|promise| promise.is_safe);
        (self.running, self.is_paired, self.has_burnt) = (None, false, true);
    }

    /// The calm: the jobs end, the circle converges, and every promise is kept.
    pub fn settle(&mut self, circle: &Circle, tally: &mut Tally) {
        circle.owner().wait("the vault to open", |status| status["verdict"] != "recovering");
        self.pair(circle);
        self.finish_jobs(tally);
        circle.wait_converged();
        wait_until("every snapshot to be safe", || {
            let listed = self.laptop.snapshots();
            self.promises.iter().all(|Promise { snapshot, .. }| {
                let found = listed.iter().find(|listed| listed["id"] == *snapshot);
                found.unwrap_or_else(|| panic!("snapshot {snapshot} is gone"))["state"] == "safe"
            })
        });
        let status = circle.wait_converged();
        assert!(self.has_burnt || status["stripes"]["lost"] == 0, "{status}");
        self.promises.iter_mut().for_each(|promise| promise.is_safe = true);
        self.assert_restores(circle, tally);
        self.backups_due = BACKUPS_PER_ROUND;
    }

    /// Makes one more backup, once the faults have ended.
    pub fn back_up_once(&mut self, tally: &mut Tally) {
        self.backups_due = 1;
        self.finish_jobs(tally);
    }

    fn finish_jobs(&mut self, tally: &mut Tally) {
        // A job that began in the storm may fail for it. One that begins now may not.
        let mut is_excused = self.running.is_some();
        wait_until("the laptop's jobs", || {
            let failure = self.go_on(tally);
            assert!(failure.is_none() || std::mem::take(&mut is_excused), "{failure:?}");
            self.running.is_none()
        });
    }

    pub fn assert_restores(&mut self, circle: &Circle, tally: &mut Tally) {
        self.pair(circle);
        for Promise { snapshot, content, .. } in &self.promises {
            let (restore, landed) = self.laptop.start_restore(snapshot, &self.photos, &[]);
            restore.finish().ok();
            assert_eq!(files::hashes(&landed), *content, "snapshot {snapshot}");
            fs::remove_dir_all(landed).unwrap();
            tally.add("exact restores");
        }
    }

    /// Leaves only the promised snapshots, and reads every byte that the vault then has.
    pub fn prune_and_check(&self) {
        self.forget_unpromised();
        self.laptop.run(&["prune"]).ok();
        self.laptop.run(&["check", "--read-data"]).ok();
    }

    fn pair(&mut self, circle: &Circle) {
        if !std::mem::replace(&mut self.is_paired, true) {
            circle.owner().wait("the recovery", |status| status["recovering"] == false);
            self.laptop.pair(circle.owner());
        }
    }

    fn forget_unpromised(&self) {
        let listed = self.laptop.snapshots();
        let ids = listed.iter().map(|snapshot| snapshot["id"].as_str().unwrap());
        let doomed = ids.filter(|id| self.promises.iter().all(|promise| promise.snapshot != *id));
        if let args @ [_, _, ..] = &["forget"].into_iter().chain(doomed).collect::<Vec<_>>()[..] {
            self.laptop.run(args).ok();
        }
    }

    fn change_photos(&mut self) {
        let path = |number: u64| self.photos.join(format!("{number}.raw"));
        files::noise(&path(self.files_made), FILE_BYTES);
        if let Some(oldest) = self.files_made.checked_sub(FILES) {
            fs::remove_file(path(oldest)).unwrap();
        }
        self.files_made += 1;
    }
}
