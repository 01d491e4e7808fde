//! The answer to "is my data safe?", with all that lies behind it.

mod away;
pub mod left_out;
mod loss;
mod model;
mod records;
mod recovery;
pub mod text;
mod upload;

pub use self::{away::*, model::*, records::*, recovery::*, upload::*};
