//! The answer to "is my data safe?", with all that lies behind it.

mod away;
mod copies;
mod left_out;
mod loss;
mod model;
mod persons;
mod records;
mod recovery;
pub mod text;
mod upload;

pub use porch_wire::facts::Verdict;

pub use self::{
    away::*, copies::*, left_out::*, model::*, persons::*, records::*, recovery::*, upload::*,
};
