//! The fields of `status`. Their JSON is a released format: add to it, and change nothing.

use std::net::{Ipv4Addr, SocketAddr};

use porch_answer::Answer;
use porch_core::{
    ids::{HomeId, PublicKey},
    text::count,
    units::size,
};
use porch_host::home::buffer::Shares;
use porch_policy::code::Code;
use porch_wire::facts::{Facts, Verdict};
use serde::Serialize;

use super::{
    away::{AwayConnection, AwayDevices},
    copies::CopyStatus,
    left_out::LeftOut,
    persons::PersonStatus,
    records::{Alert, Audit, Drill, Estimate, Repair, Silence, StripeCounts, Trash},
    recovery::Recovery,
    upload::Upload,
};

/// Everything about a home at one moment. Times are Unix seconds.
#[derive(Debug, Clone, Serialize)]
pub struct Status {
    pub name: String,
    pub home: HomeId,
    /// The first of `addresses`.
    pub address: String,
    /// What a friend passes to `recover --from` or `join`, best first.
    pub addresses: Vec<String>,
    pub lan_address: SocketAddr,
    /// The URL of the web page.
    pub http_address: String,
    #[serde(flatten)]
    pub answer: Answer,
    /// What that is made from.
    #[serde(skip)]
    pub facts: Facts,
    /// The verdict on the snapshots alone.
    pub stored: Verdict,
    /// The answer in words for people.
    pub headline: String,
    /// When the last block that the newest backups need was placed.
    pub safe_since: Option<u64>,
    /// How many friends' homes and buckets can vanish along with this home without loss.
    pub homes_can_lose: Option<u16>,
    pub recovering: bool,
    /// What a recovery brought back, until the operator has reviewed it.
    pub recovery: Option<Recovery>,
    pub leaving: bool,
    /// What is waiting and for whom, in words for people.
    pub waiting: Vec<String>,
    /// The gateway's jobs that are failing, and why.
    pub problems: Vec<String>,
    /// What could make the circle's homes lose each other, and the cure.
    pub warnings: Vec<String>,
    pub alerts: Vec<Alert>,
    pub last_drill: Option<Drill>,
    /// The code for new stripes.
    pub coding: Option<Code>,
    /// Set while older stripes are being re-coded, or are about to be.
    pub recoding: Option<Recoding>,
    /// When another copy of this gateway's state folder last showed itself, if that was lately.
    pub copy_noticed: Option<u64>,
    /// The odds of the stripes at friends' homes; `None` for a home with no friend.
    pub estimate: Option<Estimate>,
    pub stripes: StripeCounts,
    /// The vaults that may need a lost stripe. The devices' own has the empty name.
    pub vaults_with_losses: Vec<String>,
    /// The other homes.
    pub homes: Vec<HomeStatus>,
    pub copies: Vec<CopyStatus>,
    pub persons: Vec<PersonStatus>,
    pub devices: Vec<DeviceStatus>,
    /// Set while devices may connect from away.
    pub away_devices: Option<AwayDevices>,
    /// One for each device or REST vault that has snapshots.
    pub backups: Vec<Backups>,
    /// Set while a backup is arriving, or is not safe yet.
    pub upload: Option<Upload>,
    pub held: Held,
    pub buffer: Buffer,
    pub restores: Vec<RestoreStatus>,
    pub repairs: Vec<Repair>,
    pub trash: Trash,
    /// Bytes exchanged with other homes since the daemon started.
    pub traffic: Traffic,
    /// Policy hours that the daemon has run.
    pub hour: u64,
}

impl Default for Status {
    fn default() -> Self {
        Self {
            name: String::new(),
            home: HomeId::default(),
            address: String::new(),
            addresses: Vec::new(),
            lan_address: SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0)),
            http_address: String::new(),
            answer: Answer::default(),
            facts: Facts::default(),
            stored: Verdict::Empty,
            headline: String::new(),
            safe_since: None,
            homes_can_lose: None,
            recovering: false,
            recovery: None,
            leaving: false,
            waiting: Vec::new(),
            problems: Vec::new(),
            warnings: Vec::new(),
            alerts: Vec::new(),
            last_drill: None,
            coding: None,
            recoding: None,
            copy_noticed: None,
            estimate: None,
            stripes: StripeCounts::default(),
            vaults_with_losses: Vec::new(),
            homes: Vec::new(),
            copies: Vec::new(),
            persons: Vec::new(),
            devices: Vec::new(),
            away_devices: None,
            backups: Vec::new(),
            upload: None,
            held: Held::default(),
            buffer: Buffer::default(),
            restores: Vec::new(),
            repairs: Vec::new(),
            trash: Trash::default(),
            traffic: Traffic::default(),
            hour: 0,
        }
    }
}

/// Moving older stripes to a code that suits the circle.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Recoding {
    pub to: Code,
    /// Policy hours for which it still waits for the circle to settle.
    pub starts_in_hours: u64,
}

impl Recoding {
    /// What is under way, or how to start it.
    pub fn words(&self) -> String {
        match self.starts_in_hours {
            0 => format!("Older stripes are being re-coded as {}.", self.to),
            hours => format!(
                "Older stripes will be re-coded as {} in {}, unless the circle changes again; `porch-gateway recode` starts that now.",
                self.to,
                count(hours, "hour")
            ),
        }
    }
}

/// Whether a home or device answers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Presence {
    Online,
    Offline,
    TimedOut,
    /// A home that left or was removed.
    Left,
    /// A device that was revoked.
    Revoked,
    /// A former gateway's device, which is shut out until the operator confirms it.
    Unconfirmed,
}

/// Another home.
#[derive(Debug, Clone, Serialize)]
pub struct HomeStatus {
    pub name: String,
    pub id: HomeId,
    pub state: Presence,
    /// Held for us.
    pub bytes: u64,
    /// What it last said it still takes from us.
    pub room_bytes: Option<u64>,
    /// Held by us for it.
    pub bytes_here: u64,
    pub quota_bytes: Option<u64>,
    pub availability: Option<f64>,
    /// The last 168 policy hours, oldest first: `1` online, `0` offline, `?` unknown.
    pub week: String,
    pub timeout_hours: Option<u32>,
    pub last_seen: Option<u64>,
    pub last_audit: Option<Audit>,
    pub bad_blocks: u64,
    /// Set while it cannot give some of our blocks.
    pub silent: Option<Silence>,
    /// The catalogue agrees with what it last said it holds.
    pub inventory_read: bool,
    /// `direct` or `relayed`, while connected.
    pub route: Option<&'static str>,
    pub away: bool,
    pub leaving: bool,
    /// It may be given this home's blocks; and if `trusted`, so may all that it invites.
    pub accepted: bool,
    pub trusted: bool,
    /// Who has removed it, although this home has not.
    pub removed_by: Option<String>,
    /// It has removed this home.
    pub refuses_us: bool,
    /// This home's operator keeps its blocks away from there.
    pub avoided: bool,
    /// Our blocks on a disk that is being carried there.
    pub carried_bytes: u64,
    /// The room that our backups lack there, and that its backups lack here.
    pub lacking_bytes: u64,
    pub lacking_here_bytes: u64,
}

/// A paired device.
#[derive(Debug, Clone, Serialize)]
pub struct DeviceStatus {
    pub name: String,
    pub id: PublicKey,
    /// Whose it is, unless it uses the shared vault.
    pub person: Option<String>,
    pub state: Presence,
    /// Set while it is connected from away.
    pub away: Option<AwayConnection>,
    pub last_seen: Option<u64>,
    pub offer_bytes: u64,
    /// Friends' blocks that it stores.
    pub lent_bytes: u64,
    /// What its backups leave out; `porch status` there has the names.
    pub left_out: LeftOut,
    /// It cannot back up, since it runs another version of Porch.
    pub needs_upgrade: bool,
    pub availability: Option<f64>,
    pub timeout_hours: Option<u32>,
}

/// The snapshots of one device or REST vault.
#[derive(Debug, Clone, Serialize)]
pub struct Backups {
    pub name: String,
    pub device: Option<PublicKey>,
    /// Empty for the home's own.
    pub vault: String,
    /// From a device that is revoked, or was not confirmed after a recovery.
    pub former: bool,
    pub snapshots: u64,
    /// When the files of the newest were read, and its state.
    pub last: u64,
    pub state: Verdict,
    pub last_safe: Option<u64>,
}

/// Friends' blocks in this home.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct Held {
    pub on_gateway_bytes: u64,
    pub on_devices_bytes: u64,
    pub capacity_bytes: u64,
    pub free_bytes: u64,
}

/// The gateway's disk.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct Buffer {
    pub shares: Shares,
    pub used: Shares,
    pub local_copy_bytes: u64,
    /// Indexes, snapshots and trees, kept at hand outside the buffer.
    pub pinned_bytes: u64,
    /// What the disk has left for new data.
    pub disk_room_bytes: u64,
}

/// A restore that a device asked for.
#[derive(Debug, Clone, Serialize)]
pub struct RestoreStatus {
    pub device: String,
    pub bytes: u64,
    /// Not yet taken by the device.
    pub remaining_bytes: u64,
    pub packs_remaining: u64,
    /// Of those, the packs that have landed on the gateway.
    pub packs_ready: u64,
    pub waiting: Option<String>,
}

impl RestoreStatus {
    /// Its line among what is waiting.
    pub fn words(&self) -> String {
        let (device, why) = (&self.device, self.waiting.as_ref().map(|why| format!(": {why}")));
        match self.packs_ready == self.packs_remaining {
            true => format!("A restore has landed on the gateway, and waits for {device}."),
            false => format!(
                "A restore for {device} has {} to go{}.",
                size(self.remaining_bytes),
                why.unwrap_or_default()
            ),
        }
    }
}

/// Bytes each way.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct Traffic {
    pub sent_bytes: u64,
    pub received_bytes: u64,
}
