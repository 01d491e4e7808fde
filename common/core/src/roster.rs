//! The circle's membership, as signed statements that merge in any order.
