//! This home's blocks on a disk: those that go [`out`] to a holder, and those that come [`back`].

pub mod back;
pub mod out;
