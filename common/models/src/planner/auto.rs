//! How `coding = auto` follows the planner without flapping.

use porch_policy::code::Code;
use serde::{Deserialize, Serialize};

use super::advice::{is_alternative, overhead};

/// Advice to add redundancy must stand for two weeks. One bad weekend shows in the last week's
/// record for less than that.
const STRENGTHEN_HOURS: u32 = 14 * 24;
/// Advice to give redundancy up must stand for a season, since waiting costs only space.
const RELAX_HOURS: u32 = 90 * 24;

/// The planner's standing choice. Keep it across restarts.
#[derive(Debug, Default, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct AutoCode {
    /// None while the default stands.
    adopted: Option<Code>,
    /// For how long the advice has been to add redundancy.
    strengthen_hours: u32,
    /// For how long it has been to change the code in any other way.
    relax_hours: u32,
}

impl AutoCode {
    /// The code for new stripes, given the default for the circle's present size.
    pub fn code(&self, default: Code) -> Code {
        let Some(adopted) = self.adopted.filter(|code| code.n > 0) else { return default };
        // A circle that has changed size keeps about the same overhead.
        let k = (u32::from(adopted.k) * u32::from(default.n)).div_ceil(adopted.n.into());
        let scaled = Code { k: u16::try_from(k).unwrap_or(default.k), n: default.n };
        [adopted, scaled].into_iter().find(|&code| is_alternative(code, default)).unwrap_or(default)
    }

    /// Notes the advice of the last `hours`, and adopts it once it has stood long enough.
    pub fn follow(&mut self, default: Code, advised: Code, hours: u32) {
        let current = self.code(default);
        let stronger = overhead(advised) > overhead(current);
        let count = |so_far: u32, holds| if holds { so_far.saturating_add(hours) } else { 0 };
        self.strengthen_hours = count(self.strengthen_hours, stronger);
        self.relax_hours = count(self.relax_hours, !stronger && advised != current);
        if self.strengthen_hours >= STRENGTHEN_HOURS || self.relax_hours >= RELAX_HOURS {
            *self = Self { adopted: (advised != default).then_some(advised), ..Self::default() };
        }
    }
}
