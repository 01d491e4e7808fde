//! Stripes that cannot be read, which need not be lost.

use super::records::StripeCounts;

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
