//! One thing that is wrong, or worth knowing.

use porch_core::ids::{FolderId, PublicKey};
use serde::Serialize;

use crate::cure::Cure;

/// How much a finding matters.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    Note,
    /// A fire would take nothing, but a person should look.
    Warning,
    /// Not safe yet, or not known to be.
    Pending,
    Unsafe,
}

impl Severity {
    /// As in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Note => "note",
            Self::Warning => "warning",
            Self::Pending => "pending",
            Self::Unsafe => "unsafe",
        }
    }

    /// Its colour on a page.
    pub fn tone(self) -> &'static str {
        match self {
            Self::Note => "idle",
            Self::Warning | Self::Pending => "warn",
            Self::Unsafe => "bad",
        }
    }
}

macro_rules! causes {
    ($($cause:ident $name:literal $severity:ident $is_alert:literal,)*) => {
        /// The kinds of finding. Of two that are as severe, the earlier is told first.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
        pub enum Cause {
            $(#[serde(rename = $name)] $cause,)*
        }

        impl Cause {
            /// Every one.
            pub const ALL: &[Self] = &[$(Self::$cause,)*];

            /// As in JSON and in alerts. The names are a released format.
            pub fn name(self) -> &'static str {
                match self { $(Self::$cause => $name,)* }
            }

            /// How much it matters as a rule, and whether every channel hears of it.
            pub(crate) fn weight(self) -> (Severity, bool) {
                match self { $(Self::$cause => (Severity::$severity, $is_alert),)* }
            }
        }
    };
}

causes! {
    ShutOut "shut_out" Unsafe true,
    GatewaySilent "gateway_silent" Unsafe true,
    MassChange "mass_change" Unsafe true,
    Forgotten "snapshots_forgotten" Warning true,
    Incomplete "incomplete" Unsafe false,
    DataLost "data_lost" Warning true,
    UpgradeNeeded "upgrade_needed" Unsafe true,
    NotBack "device_not_back" Unsafe true,
    CommandFailed "command_failed" Unsafe true,
    LeftOut "left_out" Unsafe true,
    Overdue "no_safe_backup" Unsafe true,
    NoBackup "no_backup" Unsafe false,
    Torn "torn_files" Unsafe true,
    InCloud "only_in_cloud" Unsafe true,
    RehearsalFailed "rehearsal_failed" Unsafe true,
    OutOfReach "gateway_out_of_reach" Pending false,
    Recovering "recovering" Pending false,
    Unconfirmed "unconfirmed" Pending false,
    OnGateway "on_gateway" Pending false,
    Arriving "arriving" Pending false,
    Degraded "degraded" Pending false,
    DrillFailed "drill_failed" Warning true,
    Rescued "rescued" Warning true,
    Copied "gateway_copied" Warning true,
    BackupFailed "backup_failed" Warning false,
    AgentNotRunning "agent_not_running" Warning false,
    Paused "paused" Warning false,
    NotScheduled "not_scheduled" Warning false,
    Trouble "device_trouble" Warning false,
    JobFailing "job_failing" Warning false,
    CopyFailing "copy_failing" Warning true,
    CutOff "friends_out_of_reach" Warning false,
    Removal "member_removed" Warning true,
    Refused "removed_by_friend" Warning true,
    WrittenOff "friend_written_off" Warning true,
    BlocksSilent "blocks_silent" Warning true,
    AuditFailed "audit_failed" Warning true,
    MarginZero "margin_zero" Warning true,
    SpaceLow "space_low" Warning true,
    FriendLacksRoom "friend_lacks_room" Warning true,
    NewMember "new_member" Warning true,
    CircleAtRisk "circle_at_risk" Warning false,
    Sheet "sheet_out_of_date" Note false,
    NoChannel "no_alert_channel" Note false,
}

/// A subject, a cause, a severity and a cure. Its JSON is a released format.
#[derive(Debug, Clone, Serialize)]
pub struct Finding {
    pub cause: Cause,
    pub severity: Severity,
    /// The device, vault or friend that it is about; may be empty.
    pub subject: String,
    pub device: Option<PublicKey>,
    /// The folders that it is about, unless that is all of them.
    pub folders: Vec<FolderId>,
    pub title: String,
    pub detail: String,
    pub cure: Cure,
    /// Tells it from the others, for as long as it holds.
    #[serde(skip)]
    pub key: String,
    #[serde(skip)]
    pub is_alert: bool,
    /// Its place among the facts' sources.
    #[serde(skip)]
    pub(crate) source: Option<usize>,
}

impl Finding {
    /// The detail and the cure.
    pub fn message(&self) -> String {
        crate::words::join([&*self.detail, &self.cure.text])
    }

    /// All of it.
    pub fn words(&self) -> String {
        crate::words::join([&*format!("{}.", self.title), &self.message()])
    }
}
