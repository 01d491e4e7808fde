//! Which alerts hold, given the status and the time.

use std::{collections::BTreeMap, time::Duration};

use porch_control::{
    logins::Access,
    status::{Alert, Presence, SilenceCause, Status, Verdict, text},
};
use porch_core::{
    limits::GIB,
    text::count,
    units::{duration, size},
};
use porch_host::clock;
use porch_owner::vault::{OWN_VAULT, logins::Login};

/// The disk is running out below this. Like the next, the alert ends only at twice as much.
const DISK_BYTES_LOW: u64 = GIB / 2;
/// Space in the circle is running out when less than this part of it is left.
const ROOM_PART_LOW: u64 = 10;

/// The alerts that hold, by key. `safe_at` has when each device or vault last had a safe backup or was
/// first seen, and is brought up to date.
pub fn look(
    status: &Status,
    logins: &BTreeMap<String, Login>,
    stale_after: Option<Duration>,
    now: u64,
    safe_at: &mut BTreeMap<String, u64>,
    before: &BTreeMap<String, Alert>,
) -> BTreeMap<String, Alert> {
    let sources = &sources(status, logins);
    safe_at.retain(|key, _| sources.iter().any(|source| source.key == *key));
    for source in sources {
        let known = safe_at.entry(source.key.clone()).or_insert(source.last_safe.unwrap_or(now));
        // Snapshots stop counting as safe while a repair runs, which makes them no older.
        *known = source.last_safe.unwrap_or(0).max(*known).min(now);
    }
    apply(&Situation { status, sources, safe_at, stale_after, now }, before)
}

/// A device or REST vault from which backups are expected.
struct Source {
    pub key: String,
    pub name: String,
    pub last_safe: Option<u64>,
}

/// Every paired device but those that only lend, and every vault that a login can write.
fn sources(status: &Status, logins: &BTreeMap<String, Login>) -> Vec<Source> {
    let mut sources = Vec::new();
    for device in status.devices.iter().filter(|device| device.state != Presence::Revoked) {
        let backups = status.backups.iter().find(|backups| backups.device == Some(device.id));
        if backups.is_some() || device.offer_bytes == 0 {
            let (key, name) = (device.id.to_string(), device.name.clone());
            sources.push(Source {
                key,
                name,
                last_safe: backups.and_then(|backups| backups.last_safe),
            });
        }
    }
    for backups in status.backups.iter().filter(|backups| backups.vault != OWN_VAULT) {
        let writes =
            |login: &Login| login.vault == backups.vault && login.access != Access::ReadOnly;
        if logins.values().any(writes) {
            let (key, name) = (format!("vault {}", backups.vault), backups.name.clone());
            sources.push(Source { key, name, last_safe: backups.last_safe });
        }
    }
    sources
}

/// All that the rules look at.
struct Situation<'a> {
    pub status: &'a Status,
    pub sources: &'a [Source],
    /// When each source last had a safe backup, or was first seen.
    pub safe_at: &'a BTreeMap<String, u64>,
    pub stale_after: Option<Duration>,
    pub now: u64,
}

/// The alerts that hold, by key. `before` keeps those near their threshold from flapping.
fn apply(situation: &Situation, before: &BTreeMap<String, Alert>) -> BTreeMap<String, Alert> {
    let mut found = Findings { before, now: situation.now, alerts: BTreeMap::new() };
    found.stale(situation);
    found.left_out(situation.status);
    found.versions(situation.status);
    found.safety(situation.status);
    found.friends(situation.status);
    found.space(situation.status);
    found.alerts
}

struct Findings<'a> {
    before: &'a BTreeMap<String, Alert>,
    now: u64,
    alerts: BTreeMap<String, Alert>,
}

impl Findings<'_> {
    fn raise(&mut self, alert: &str, (id, subject): (&str, &str), title: String, message: String) {
        let key = format!("{alert}/{id}");
        let (alert, subject) = (alert.to_owned(), subject.to_owned());
        self.alerts.insert(key, Alert { alert, subject, title, message, since: self.now });
    }

    fn held(&self, alert: &str, id: &str) -> bool {
        self.before.contains_key(&format!("{alert}/{id}"))
    }

    fn is_low(&self, id: &str, left: u64, low: u64) -> bool {
        left < low.saturating_mul(if self.held("space_low", id) { 2 } else { 1 })
    }

    fn stale(&mut self, Situation { sources, safe_at, stale_after, now, .. }: &Situation) {
        let Some(limit) = *stale_after else { return };
        for Source { key, name, .. } in *sources {
            let since = safe_at.get(key).copied().unwrap_or(*now);
            if now.saturating_sub(since) >= limit.as_secs() {
                let title = format!("{name} has had no safe backup for over {}", duration(limit));
                let message = format!(
                    "Nothing of it has become safe since {}. Check that it is backing up, and that friends are online and have room.",
                    clock::show(since)
                );
                self.raise("no_safe_backup", (key, name), title, message);
            }
        }
    }

    fn left_out(&mut self, status: &Status) {
        for (device, lacks) in status.devices.iter().filter_map(|it| Some((it, it.lacks()?))) {
            let title = format!("The backups of {} leave out {lacks}", device.name);
            let message = "`porch status` on that device names what is missing, and why.";
            self.raise("left_out", (&device.id.to_string(), &device.name), title, message.into());
        }
    }

    fn versions(&mut self, status: &Status) {
        for device in status.devices.iter().filter(|device| device.needs_upgrade) {
            let title = format!("{} cannot back up", device.name);
            let message =
                "It runs another version of Porch than this gateway. Upgrade Porch on both.";
            self.raise(
                "upgrade_needed",
                (&device.id.to_string(), &device.name),
                title,
                message.into(),
            );
        }
    }

    fn safety(&mut self, status: &Status) {
        const HOME: (&str, &str) = ("", "");
        let is_lost = status.stripes.lost > 0;
        // A margin that has gone from zero to loss has not recovered.
        if status.homes_can_lose == Some(0) || (is_lost && self.held("margin_zero", "")) {
            let is_any_absent = status.homes.iter().any(|home| {
                matches!(home.state, Presence::Offline | Presence::TimedOut)
                    || home.silent.is_some()
            });
            let next = match status.recoding {
                Some(recoding) => recoding.words(),
                None if is_any_absent => {
                    "Bring a friend back online, or invite another.".to_owned()
                }
                None if status.stripes.unscattered
                    + status.stripes.repairing
                    + status.stripes.recoding
                    > 0
                    && status.coding.is_some_and(|code| code.redundancy() > 0) =>
                {
                    "More blocks are on their way.".to_owned()
                }
                None if status
                    .homes
                    .iter()
                    .filter(|home| home.state == Presence::Online)
                    .count()
                    > 1 =>
                {
                    "Ask a friend for more room, or invite another.".to_owned()
                }
                None => "Invite another friend.".to_owned(),
            };
            let message = format!(
                "If one more friend's home fails, part of your backups cannot be restored from friends. {next}"
            );
            self.raise("margin_zero", HOME, "No margin is left".into(), message);
        }
        if is_lost {
            let state = if status.stripes.are_only_out_of_reach() { "in reach" } else { "left" };
            let title =
                format!("Too few blocks are {state} of {}", count(status.stripes.lost, "stripe"));
            for vault in status.restic_vaults_with_losses() {
                let message = format!(
                    "Some snapshots of the restic vault {vault} may not be restorable unless the missing homes return. If those are gone for good, run `porch-gateway rest drop-lost {vault}`."
                );
                self.raise("data_lost", (vault, vault), title.clone(), message);
            }
            let message = "Some backups cannot be restored unless the missing homes return. Back up every device again.";
            if status.may_devices_have_losses() {
                self.raise("data_lost", HOME, title, message.into());
            }
        }
        if let Some(unix) = status.copy_noticed {
            let message = format!("It seems that {}.", text::copy_noticed(unix));
            self.raise("gateway_copied", HOME, "This gateway was copied".into(), message);
        }
        if status.verdict == Verdict::ShutOut {
            self.raise(
                "shut_out",
                HOME,
                "This gateway is shut out".into(),
                status.headline.clone(),
            );
        }
        if status.last_drill.as_ref().is_some_and(|drill| drill.failing) {
            let message = "A stripe could not be rebuilt from friends' blocks. The gateway's log has the cause.";
            self.raise("drill_failed", HOME, "A restore drill failed".into(), message.into());
        }
    }

    fn friends(&mut self, status: &Status) {
        for home in status.homes.iter().filter(|home| home.state != Presence::Left) {
            let (id, name) = (home.id.to_string(), &home.name);
            if home.state == Presence::TimedOut {
                let message = "It has been silent beyond its timeout, so its blocks no longer count. Ask your friend to look at their gateway.";
                self.raise(
                    "friend_written_off",
                    (&id, name),
                    format!("{name} is written off"),
                    message.into(),
                );
            }
            if let Some(silent) = &home.silent
                && (silent.timed_out || silent.cause != SilenceCause::Device)
            {
                let title = format!("{name} cannot give {} of your blocks", size(silent.bytes));
                let message =
                    format!("They are silent, as {}. Ask your friend to look at that.", silent.why);
                self.raise("blocks_silent", (&id, name), title, message);
            }
            if home.last_audit.is_some_and(|audit| !audit.passed) {
                let message = "It has lost or damaged one of your blocks, which now counts as missing. Its disk may be failing.";
                self.raise(
                    "audit_failed",
                    (&id, name),
                    format!("{name} failed an audit"),
                    message.into(),
                );
            }
            if let lacking @ 1.. = home.lacking_here_bytes {
                let title = format!("{name}'s backups need {} more in this home", size(lacking));
                let message = match home.quota_bytes {
                    Some(_) => {
                        "Raise its quota by that much with `porch-gateway quota`, and storage.keep if there is too little."
                    }
                    None => {
                        "Raise storage.keep by at least that much, or lend space from a computer with `porch lend`."
                    }
                };
                self.raise("friend_lacks_room", (&id, name), title, message.into());
            }
            let is_in_use =
                home.bytes > 0 && home.silent.is_none() && !home.leaving && !home.avoided;
            if let Some(room) = home.room_bytes.filter(|_| is_in_use)
                && self.is_low(&id, room, room.saturating_add(home.bytes) / ROOM_PART_LOW)
            {
                let title = format!("{name} is running out of room for your backups");
                let message =
                    format!("{} is left there. Ask for more, or prune old snapshots.", size(room));
                self.raise("space_low", (&id, name), title, message);
            }
        }
    }

    fn space(&mut self, Status { buffer, held, .. }: &Status) {
        if self.is_low("disk", buffer.disk_room_bytes, DISK_BYTES_LOW) {
            let message = format!(
                "{} is left for new data. Backups stop when it is full.",
                size(buffer.disk_room_bytes)
            );
            self.raise(
                "space_low",
                ("disk", "disk"),
                "The gateway's disk is nearly full".into(),
                message,
            );
        }
        let used = held.on_gateway_bytes + held.on_devices_bytes;
        if used > 0 && self.is_low("friends", held.free_bytes, held.capacity_bytes / ROOM_PART_LOW)
        {
            let title = "The space for friends' backups is nearly used up".to_owned();
            let message = format!(
                "{} is left. Raise storage.keep, or lend more from a device.",
                size(held.free_bytes)
            );
            self.raise("space_low", ("friends", "friends"), title, message);
        }
    }
}
