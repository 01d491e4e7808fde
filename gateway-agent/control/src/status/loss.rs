//! What to do about lost stripes, which depends on whose they may be.

use porch_core::text::list;

use super::{
    model::{Status, Verdict},
    records::StripeCounts,
};

impl StripeCounts {
    /// Whether some stripes cannot be read, and all of those may come back.
    pub fn are_only_out_of_reach(&self) -> bool {
        self.lost > 0 && self.lost == self.out_of_reach
    }

    /// Those that cannot be read, in words.
    pub fn unreadable(&self) -> String {
        match (self.out_of_reach, self.lost.saturating_sub(self.out_of_reach)) {
            (0, lost) => format!("{lost} lost"),
            (silent, 0) => format!("{silent} out of reach"),
            (silent, lost) => format!("{silent} out of reach, {lost} lost"),
        }
    }
}

impl Status {
    /// The restic vaults that may need a lost stripe.
    pub fn restic_vaults_with_losses(&self) -> Vec<&str> {
        self.vaults_with_losses.iter().map(String::as_str).filter(|it| !it.is_empty()).collect()
    }

    /// Whether a loss may concern the devices' backups.
    pub fn may_devices_have_losses(&self) -> bool {
        self.vaults_with_losses.is_empty() || self.vaults_with_losses.iter().any(String::is_empty)
    }

    /// The commands that tell which snapshots a loss has spoilt.
    pub fn how_to_tell_losses(&self) -> String {
        let vaults = self.restic_vaults_with_losses();
        let mut incomplete = self.backups.iter().filter(|it| it.state == Verdict::Incomplete);
        let is_only_restics =
            incomplete.clone().next().is_some() && incomplete.all(|it| !it.vault.is_empty());
        let Some(first) = vaults.first() else {
            return match is_only_restics && self.vaults_with_losses.is_empty() {
                // Its loss was given up, and the rest of the repair is still to come.
                true => "Run `restic repair index`, back up again, and run `restic check`.",
                false => "`porch snapshots` tells which backups are incomplete.",
            }
            .into();
        };
        format!(
            "{}`restic check` tells which backups in {} are incomplete. If the missing homes are gone for good, run `porch-gateway rest drop-lost {first}`.",
            if self.may_devices_have_losses() {
                "`porch snapshots` tells of the devices' backups, and "
            } else {
                ""
            },
            list(&vaults)
        )
    }
}
