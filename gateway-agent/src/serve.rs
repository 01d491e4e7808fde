//! Every way in but the circle's: [`lan`] and [`away`] for devices, [`rest`] for restic, and [`page`] and [`control`]
//! for people, who give the same [`orders`] through either.

pub(crate) mod away;
pub(crate) mod carry;
pub(crate) mod control;
pub(crate) mod export;
pub mod lan;
pub(crate) mod orders;
pub(crate) mod page;
pub mod rest;
