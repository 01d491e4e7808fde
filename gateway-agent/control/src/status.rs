//! The answer to "is my data safe?", with all that lies behind it.

pub mod left_out;
mod model;
mod records;
pub mod text;

pub use self::{model::*, records::*};
