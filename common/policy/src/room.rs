//! Which code friends have room for, when their space is unequal.

use crate::{code::Code, refit::is_tolerable};

/// The code of a new stripe, and the blocks that make it safe.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Fit {
    /// How it is coded.
    pub code: Code,
    /// Fewer than `code.n` while some of its seats are kept for homes that are expected back.
    pub wanted: u16,
}

/// How many of `rooms` take a block of this weight.
pub fn homes_for(rooms: &[u64], weight: u64) -> usize {
    rooms.iter().filter(|room| **room >= weight).count()
}

/// The code for the most homes that have room for a block of it. `choose` gives the code for a
/// number of homes, and `weight` what one block of a code takes.
pub fn widest(
    rooms: &[u64],
    choose: impl Fn(usize) -> Option<Code>,
    weight: impl Fn(Code) -> u64,
) -> Option<Code> {
    // Fewer homes mean longer blocks, for which fewer still may have room.
    let mut homes = rooms.len();
    loop {
        let code = choose(homes)?;
        match homes_for(rooms, weight(code)) {
            with_room if with_room >= homes => return Some(code),
            with_room => homes = with_room,
        }
    }
}

/// The same for a new stripe. It keeps seats for the `awaited` homes if the `present` ones give it a
/// fair margin meanwhile, so that it need not be coded again when they return.
pub fn for_new_stripe(
    present: &[u64],
    awaited: &[u64],
    choose: impl Fn(usize) -> Option<Code>,
    weight: impl Fn(Code) -> u64,
) -> Option<Fit> {
    let narrow = widest(present, &choose, &weight)?;
    let wide = widest(&[present, awaited].concat(), &choose, &weight).unwrap_or(narrow);
    let at_hand = homes_for(present, weight(wide)).min(wide.n.into()) as u16;
    Some(match wide != narrow && is_tolerable(wide, at_hand, narrow) {
        true => Fit { code: wide, wanted: at_hand },
        false => Fit { code: narrow, wanted: narrow.n },
    })
}

/// Bytes of data that fit `rooms` under one code, with one block of a stripe to a home.
pub fn capacity(rooms: &[u64], code: Code) -> u64 {
    let mut rooms = rooms.to_vec();
    rooms.sort_unstable();
    // The roomiest homes cannot make up for the others, however large they are.
    let column = |seats: u16| {
        let others = &rooms[..rooms.len().saturating_sub(usize::from(code.n - seats))];
        others.iter().fold(0u64, |sum, room| sum.saturating_add(*room)) / u64::from(seats)
    };
    (1..=code.n).map(column).min().unwrap_or(0).saturating_mul(code.k.into())
}
