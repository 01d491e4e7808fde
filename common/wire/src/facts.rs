//! What the answer to "do I get my files back?" is made from. A device reports on its folders, and
//! the gateway adds what it knows of blocks. No name of a file or folder is in here.
//!
//! Ages are seconds, which mean the same whatever the two clocks say.

use std::collections::BTreeSet;

use porch_core::ids::{FolderId, HomeId, ObjectName, PublicKey};
use serde::{Deserialize, Serialize};

/// What a device says of itself.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Report {
    pub folders: Vec<ReportedFolder>,
    /// Those are chosen, and not only what was last backed up by hand.
    pub is_scheduled: bool,
    /// `backup.before` failed when it last ran.
    pub has_failed_command: bool,
    /// Its `backup.warn_after`.
    pub overdue_after: Option<u64>,
    pub rehearsal: Rehearsal,
}

/// One folder that it is to back up.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct ReportedFolder {
    pub id: FolderId,
    /// The [`handle`]s of recent snapshots that have a sound state of it.
    pub snapshots: Vec<u64>,
    pub flaws: Flaws,
}

impl ReportedFolder {
    /// Makes it stand for `other` too.
    pub fn take_in(&mut self, other: &Self) {
        self.snapshots.retain(|snapshot| other.snapshots.contains(snapshot));
        self.flaws.is_skipped |= other.flaws.is_skipped;
        self.flaws.unreadable += other.flaws.unreadable;
        self.flaws.torn += other.flaws.torn;
        self.flaws.in_cloud += other.flaws.in_cloud;
    }
}

/// Stands for a snapshot among those of one device.
pub fn handle(snapshot: ObjectName) -> u64 {
    u64::from_be_bytes(std::array::from_fn(|at| snapshot.0[at]))
}

/// What the last backup of a folder did not get.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Flaws {
    /// It got nothing.
    pub is_skipped: bool,
    pub unreadable: u64,
    /// Saved while something was writing to them.
    pub torn: u64,
    /// Only in the cloud, which nobody has accepted.
    pub in_cloud: u64,
}

/// How a device's trial restores went.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Rehearsal {
    /// When one last passed, in Unix seconds by the device's clock.
    pub passed: Option<u64>,
    /// One has failed since.
    pub is_failing: bool,
}

/// Most of a folder went from one backup to the next.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Upheaval {
    pub folder: FolderId,
    /// So many `files` went, `of` those that it had.
    pub files: u64,
    pub of: u64,
    /// Data that looks encrypted took their place.
    pub is_scrambled: bool,
}

/// One entry of a history.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Run {
    /// When it ended, in Unix seconds by the clock of whoever keeps the history.
    pub time: u64,
    pub work: Work,
    pub outcome: RunOutcome,
    pub files: u64,
    pub files_new: u64,
    pub files_changed: u64,
    pub files_gone: u64,
    /// Sent by a backup, or read by a trial restore.
    pub bytes: u64,
}

/// What a run was for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Work {
    #[default]
    Backup,
    Rehearsal,
    Drill,
}

/// How it ended.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RunOutcome {
    #[default]
    Done,
    /// It did not get all that it should have.
    Gaps,
    Postponed,
    Failed,
}

/// How backups stand, from worst to best.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    ShutOut,
    Recovering,
    Incomplete,
    OnGateway,
    /// No holder has been heard from for days, or a loss could not be recorded, so nothing is known.
    Unconfirmed,
    Degraded,
    /// The snapshots are safe, and are not all that they should be.
    NeedsAttention,
    #[default]
    Empty,
    Safe,
}

/// All that a gateway knows which bears on the answer.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Facts {
    /// Unix seconds.
    pub now: u64,
    pub home: Home,
    pub sources: Vec<Source>,
    pub friends: Vec<Friend>,
    /// The keys of the alerts that hold, so that none flaps at its threshold.
    pub raised: BTreeSet<String>,
}

impl Facts {
    /// Takes out all that tells of the backups in other vaults.
    pub fn keep_to(&mut self, vault: &str) {
        let others = self.sources.extract_if(.., |it| it.vault != vault);
        for id in others.map(|it| it.device.map_or(it.vault, |key| key.to_string())) {
            self.raised.retain(|key| id.is_empty() || !key.contains(&id));
        }
        if self.home.vaults_with_losses.extract_if(.., |it| it != vault).count() > 0
            && self.home.vaults_with_losses.is_empty()
        {
            self.home.lost_stripes = 0;
        }
    }

    /// Whether the home is in a circle, has no backup, and has no device that is meant to make one.
    pub fn only_gives_space(&self) -> bool {
        let is_idle = |it: &Source| {
            matches!(it.role, Role::OnlyLends | Role::Retired) && it.forgotten.is_none()
        };
        self.home.stored == Verdict::Empty
            && !self.friends.is_empty()
            && self.sources.iter().all(is_idle)
    }
}

/// The home as a whole.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Home {
    /// Of the snapshots alone.
    pub stored: Verdict,
    /// Why the circle does not serve this gateway.
    pub shut_out: Option<String>,
    /// A loss could not be written to the catalogue.
    pub has_unrecorded_loss: bool,
    pub margin: Option<u16>,
    /// What is already being done for a wider margin, in words.
    pub widening: Option<String>,
    pub lost_stripes: u64,
    /// Friends who are only silent may make all of those whole.
    pub are_only_out_of_reach: bool,
    /// The vaults that may need one. The devices' own has the empty name.
    pub vaults_with_losses: Vec<String>,
    /// What keeps blocks from leaving, in words that name the cure.
    pub obstacle: Option<String>,
    pub copy_noticed: Option<u64>,
    pub is_drill_failing: bool,
    pub disk_room_bytes: Option<u64>,
    /// The free and the whole space for friends, if they use any.
    pub space_for_friends: Option<(u64, u64)>,
    /// Its jobs that fail, and what could make the circle lose itself, in words.
    pub problems: Vec<String>,
    pub risks: Vec<String>,
    pub rescues: Vec<Rescue>,
    /// Whether `alerts.stale_after` lets an overdue backup raise an alert.
    pub tells_of_overdue: bool,
    /// Where alerts are sent, in words.
    pub channels: Vec<String>,
    /// The friends of whom the last recovery sheet has no address that still holds.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub sheet_lacks: Vec<String>,
    /// It had addresses, and none of them holds.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_sheet_outworn: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub copies: Vec<Copy>,
}

/// A copy on a disk or in a bucket.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Copy {
    pub name: String,
    /// What it has would survive a fire.
    pub counts: bool,
    /// What is wrong with it, where waiting may not help.
    pub failure: Option<String>,
}

/// Somebody has read the backups with the phrase.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rescue {
    pub asker: PublicKey,
    pub friend: String,
    /// Unix seconds.
    pub time: u64,
}

/// A device, or a restic vault.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Source {
    pub name: String,
    pub device: Option<PublicKey>,
    /// Empty for the shared one.
    pub vault: String,
    pub role: Role,
    /// Of its whole snapshots.
    pub state: Verdict,
    /// Its newest would survive a fire.
    pub is_newest_out: bool,
    pub is_arriving: bool,
    /// Its last backup was cut off.
    pub is_unfinished: bool,
    /// What it reported; for a source that names no folder, all its snapshots as one.
    pub folders: Vec<Folder>,
    pub is_scheduled: bool,
    pub overdue_after: Option<u64>,
    pub has_failed_command: bool,
    pub needs_upgrade: bool,
    pub rehearsal: Rehearsal,
    /// Its agent has lately asked for findings to show on a desktop.
    pub has_desktop: bool,
    pub held: Vec<Held>,
    pub forgotten: Option<Forgotten>,
}

/// What is expected of a source.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    #[default]
    BacksUp,
    OnlyLends,
    /// Of the time before a recovery, and not let in since.
    Unconfirmed,
    /// The same, and in no list of devices that came back.
    Unlisted,
    /// Retired, revoked or replaced; for a vault, with no login that can write.
    Retired,
}

/// How one folder stands.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Folder {
    pub id: Option<FolderId>,
    /// Since the files were read of its newest sound state that would survive a fire.
    pub age: Option<u64>,
    /// Some snapshot has it, wherever that is.
    pub is_in_a_snapshot: bool,
    /// Since the gateway first heard of it.
    pub known_for: u64,
    pub flaws: Flaws,
}

/// A snapshot that is kept from the rules, as the last before an upheaval.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Held {
    pub snapshot: ObjectName,
    pub age: u64,
    pub upheaval: Upheaval,
}

/// Snapshots in the trash that a source put there beyond its keep rules.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Forgotten {
    pub snapshots: u64,
    /// They were the last of some device or vault.
    pub were_all: bool,
    /// When it last did so, in Unix seconds.
    pub time: u64,
    /// Until the trash lets go of the first.
    pub seconds_left: u64,
}

/// Another member.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Friend {
    pub name: String,
    pub id: HomeId,
    pub is_online: bool,
    pub is_written_off: bool,
    /// It has blocks that count, and cannot give them now.
    pub is_out_of_reach: bool,
    /// Bytes that it cannot give and why, where waiting may not help.
    pub silent: Option<(u64, String)>,
    pub has_failed_audit: bool,
    /// The free and the whole space there, while this home relies on it.
    pub space: Option<(u64, u64)>,
    /// The room that its backups lack here, and whether it has a quota of its own.
    pub lacking_here_bytes: u64,
    pub has_quota: bool,
    /// Set while it is new: who invited it, unless this home did.
    pub newcomer: Option<Newcomer>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_unaccepted: bool,
    /// Who has removed it, although this home has not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remover: Option<String>,
    /// It has removed this home.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub refuses_us: bool,
}

/// How a new member came in.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Newcomer {
    InvitedHere,
    /// It is accepted, although that home invited it.
    InvitedBy(String),
    /// It is not accepted. With the friend who invited it, if that is known.
    Waits(Option<(HomeId, String)>),
}
