//! What becomes of a stripe that cannot get all the blocks of its code.

use crate::code::Code;

/// A silent home is expected back for this long: a holiday and the weekends around it.
pub const AWAITED_HOURS: u64 = 21 * 24;
/// With little margin left, it gets only a long weekend.
const AWAITED_HOURS_THIN: u64 = 4 * 24;

/// A stripe for whose blocks too few homes have room.
#[derive(Debug, Clone, Copy)]
pub struct Shortage {
    /// Its code.
    pub code: Code,
    /// The blocks that it has, and those that could be placed.
    pub attainable: u16,
    /// The code that its objects would get now, if all blocks of that could be placed.
    pub target: Option<Code>,
    /// For how long the last home to fall silent has been so.
    pub silent_hours: Option<u64>,
    /// The blocks that the settings ask for; 0 if they leave that open.
    pub least: u16,
}

/// The answer to a [`Shortage`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Remedy {
    /// Nothing helps yet.
    Wait,
    /// Make do with the attainable blocks. It moves no byte, and is undone when a home has room.
    Narrow,
    /// Move its objects into a stripe of the target code.
    Recode,
}

impl Shortage {
    /// Re-coding must gain margin, and must not be made pointless by a friend's return.
    pub fn remedy(&self) -> Remedy {
        let margin = self.attainable.checked_sub(self.code.k);
        let make_do = match margin.is_some() && self.attainable >= self.least {
            true => Remedy::Narrow,
            false => Remedy::Wait,
        };
        let gains = |target: &Code| Some(target.redundancy()) > margin || make_do == Remedy::Wait;
        let Some(target) = self.target.filter(|it| gains(it) && Some(it.redundancy()) >= margin)
        else {
            return make_do;
        };
        match self.silent_hours {
            Some(..AWAITED_HOURS) if is_tolerable(self.code, self.attainable, target) => make_do,
            Some(..AWAITED_HOURS_THIN) if margin.is_some() => Remedy::Wait,
            _ => Remedy::Recode,
        }
    }
}

/// Whether `blocks` of `code` have at least half the margin that `other` would give.
pub(crate) fn is_tolerable(code: Code, blocks: u16, other: Code) -> bool {
    blocks >= code.k + other.redundancy().div_ceil(2)
}
