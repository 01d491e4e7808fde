//! What an operator can have the running daemon do, from the command line or the page.

use std::time::Duration;

use porch_core::{units::parse_duration, vaults::DeviceVault};
use porch_places::{Address, Keys};
use serde::{Deserialize, Serialize};

/// A command for the running daemon.
#[derive(Debug, Clone, clap::Subcommand, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Order {
    /// Say whether the data is safe, and what is waiting for whom
    Status,
    /// List the latest backups, trial restores and drills, and how each ended
    History,
    /// Accept a home that has joined, or say that something which Porch has found was meant
    #[command(subcommand)]
    Accept(Accept),
    /// The circle's odds. The command line's own `plan` sends it.
    #[command(skip)]
    Plan,
    /// Make a code that brings one friend's home into the circle
    Invite {
        /// How long the code works
        #[arg(long, default_value = "7d", value_parser = parse_duration)]
        valid: Duration,
    },
    /// Join a friend's circle with their code, or find your own circle again after addresses have changed
    #[command(visible_alias = "reconnect")]
    Join {
        /// The code from `porch-gateway invite`, or a member's Address line; spaces and line breaks do no harm
        #[arg(required = true)]
        code: Vec<String>,
        /// Disk space to give friends, such as 500GB [default: ask, in a terminal]
        #[arg(long, value_name = "SIZE")]
        #[serde(skip)]
        keep: Option<String>,
    },
    /// Make a code that pairs one device with this home
    Pair {
        /// How long the code works
        #[arg(long, default_value = "24h", value_parser = parse_duration)]
        valid: Duration,
        /// The person whose device it is, who gets a vault that no other device can read [default: the shared vault]
        #[arg(long = "for", value_name = "NAME")]
        vault: Option<DeviceVault>,
    },
    /// Shut out a lost or stolen device; its snapshots stay
    Revoke {
        /// The device's name, or the start of its id
        device: String,
        /// Do not ask
        #[arg(long)]
        yes: bool,
    },
    /// Take a device that is no longer backed up out of the status; its snapshots stay
    Retire {
        /// The device's name, or the start of its id
        device: String,
    },
    /// Give a device another name
    Rename {
        /// The device's name, or the start of its id
        device: String,
        /// Its new name
        name: String,
    },
    /// After a recovery, let a device that you still have go on
    Confirm {
        /// The device's name, or the start of its id
        device: String,
    },
    /// Show what a recovery brought back of the settings, logins and devices, and what it left
    Review {
        /// You have checked it: take it out of the status
        #[arg(long)]
        done: bool,
    },
    /// Set how much one friend may store here, or one person of this home
    Quota {
        /// The home's name, or the start of its id
        home: String,
        /// A size such as 200GB, or `auto` to follow storage.quota
        size: String,
        /// HOME is a person's name, or `shared`
        #[arg(long)]
        person: bool,
    },
    /// Put none of this home's blocks at a friend's, such as one in the same building
    Avoid {
        /// The home's name, or the start of its id
        home: String,
        /// Use it again
        #[arg(long)]
        cancel: bool,
    },
    /// Tell the circle that this gateway will be off, so that nobody repairs around it
    Away {
        /// For how long, such as 14d; 0s takes it back
        #[arg(value_parser = parse_duration)]
        duration: Duration,
    },
    /// Leave the circle, once friends have moved their blocks elsewhere
    Leave {
        /// Go at once, and leave friends to repair
        #[arg(long)]
        now: bool,
        /// Stay after all
        #[arg(long, conflicts_with = "now")]
        cancel: bool,
        /// Do not ask
        #[arg(long)]
        yes: bool,
    },
    /// Stop serving a home, and tell the circle; its blocks stay until `drop-blocks`
    Remove {
        /// The home's name, or the start of its id
        home: String,
        /// Do not ask
        #[arg(long)]
        yes: bool,
    },
    /// Delete for good the blocks that this home holds for another
    DropBlocks {
        /// The home's name, or the start of its id
        home: String,
        /// Confirm that it cannot be undone
        #[arg(long)]
        yes: bool,
    },
    /// Bring back snapshots that were deleted in the last 30 days
    Undelete {
        /// Only what was deleted within this time, such as 2d
        #[arg(long, value_parser = parse_duration)]
        since: Option<Duration>,
        /// Only what was deleted since this device or restic vault forgot beyond its keep rules
        #[arg(long, value_name = "NAME", conflicts_with = "since")]
        #[serde(default)]
        by: Option<String>,
        /// After a recovery: also those that the former gateway purged and that may be incomplete
        #[arg(long)]
        #[serde(default)]
        purged: bool,
        /// Also the keys that restic retired, so that their old passwords work again
        #[arg(long)]
        #[serde(default)]
        keys: bool,
    },
    /// Delete for good what is in the trash, so that friends get the space back sooner
    EmptyTrash {
        /// Confirm that it cannot be undone
        #[arg(long)]
        yes: bool,
    },
    /// Re-code older stripes for the circle as it is, without waiting for it to settle
    Recode,
    /// Undo what a device did: bring back all that was deleted, and trash the snapshots it added
    Undo {
        /// The device's name, or the start of its id
        device: String,
        /// How far back, by the gateway's clock, such as 2d
        #[arg(long, value_parser = parse_duration)]
        since: Duration,
    },
    /// Stop fetching for all unfinished restores
    CancelRestores,
    /// Test how friends can reach this gateway and it them, and say what to do
    Doctor,
    /// Stop moving blocks to and from friends; devices can still back up
    Pause {
        /// For how long, such as 2h [default: until `resume`]
        #[arg(value_parser = parse_duration)]
        duration: Option<Duration>,
    },
    /// End a pause
    Resume,
    /// Logins and vaults for restic clients
    #[command(subcommand)]
    Rest(Rest),
    /// Fetch a random stripe from friends alone, decode it and check it
    Drill,
    /// Send a test message to alerts.webhook and alerts.email
    TestAlert {
        /// Only to this one
        channel: Option<Channel>,
    },
    /// Read config.toml again
    Reload,
    /// Say what would follow from an order, for a person who is then asked
    #[command(skip)]
    Foresee(Box<Self>),
    /// Send a vault to the `export` command
    #[command(skip)]
    Export { vault: String },
    /// Keep copies. The command line's own `copy` sends it, with the keys that it has found.
    #[command(skip)]
    Copy(CopyOrder),
    /// Exchange blocks with the `carry` command
    #[command(skip)]
    Carry(Carry),
}

impl Order {
    /// Whether a person at a terminal is asked before it is carried out.
    pub fn needs_consent(&self) -> bool {
        matches!(
            self,
            Self::Remove { yes: false, .. }
                | Self::Revoke { yes: false, .. }
                | Self::Leave { now: true, yes: false, .. }
        )
    }
}

/// A way to the operator. One that fails holds up no other.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Channel {
    Webhook,
    Mail,
}

// What a person can accept. A doc comment here would replace the help of `Order::Accept`.
#[derive(Debug, Clone, clap::Subcommand, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Accept {
    /// Homes that others have invited or removed, so that they hold your blocks and you theirs
    Home {
        /// Their names, or the start of their ids [default: all that have joined and wait]
        #[arg(value_name = "HOME")]
        homes: Vec<String>,
    },
    /// Every home that one friend has invited, or will
    Invitations {
        /// That friend's name, or the start of its id
        home: String,
        /// Be asked again about the next ones
        #[arg(long)]
        cancel: bool,
    },
    /// That most of a folder was deleted or rewritten; the snapshot before it is no longer held
    Change {
        /// The device's name, or the start of its id
        device: String,
    },
    /// That snapshots were forgotten beyond the keep rules
    Forgetting {
        /// The name of the device or restic vault that did it, or the start of the device's id
        by: String,
    },
}

/// The orders about copies.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CopyOrder {
    /// Without `is_outside`, the address decides.
    Add {
        name: String,
        address: Address,
        keys: Box<Keys>,
        is_outside: Option<bool>,
    },
    List,
    Remove {
        name: String,
    },
}

/// What the `carry` command has the daemon do.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Carry {
    /// Give the blocks that are bound for a home, and upload them if they are not there when `due`.
    Out { home: String, due: Duration },
    /// Give the blocks that are held for a home.
    Back { home: String },
    /// Take blocks.
    In,
    /// Stop waiting for the disks on their way to a home.
    Cancel { home: String },
}

// The orders about restic's logins. A doc comment here would replace the help of `Order::Rest`.
#[derive(Debug, Clone, clap::Subcommand, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Rest {
    /// Make a vault and a login for a restic client
    Add(AddLogin),
    /// Show the logins and their vaults
    List,
    /// End a login; its vault stays
    Remove {
        /// The login's name
        name: String,
    },
    /// Move a whole vault to the trash, and end its logins
    Delete {
        /// The vault's name
        vault: String,
        /// Confirm that all its snapshots are to go
        #[arg(long)]
        yes: bool,
    },
    /// Give a vault its first config again, if a client replaced that with one that does not work
    ResetConfig {
        /// The vault's name
        vault: String,
    },
    /// Give up what is lost of a vault, so that restic can repair around it
    DropLost {
        /// The vault's name
        vault: String,
    },
}

#[derive(Debug, Clone, Default, clap::Args, Serialize, Deserialize)]
pub struct AddLogin {
    /// The login's name, and its vault's
    pub name: String,
    /// Let it add snapshots and delete nothing
    #[arg(long, conflicts_with_all = ["read_only", "own"])]
    pub append_only: bool,
    /// Let it change nothing
    #[arg(long)]
    pub read_only: bool,
    /// Give it this vault, such as that of an append-only login which it is to prune
    #[arg(long, value_name = "NAME", conflicts_with = "own")]
    pub vault: Option<String>,
    /// Give it the vault of this home's devices, read-only; the phrase is its password
    #[arg(long)]
    pub own: bool,
    /// Require https; the default unless listen.http is on loopback
    #[arg(long, conflicts_with = "no_tls")]
    pub tls: bool,
    /// Allow plain http, which shows the login to the LAN
    #[arg(long)]
    pub no_tls: bool,
}
