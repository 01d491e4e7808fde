//! Telling people how things stand, asked or not.

pub mod alerts;
pub mod answer;
pub mod contacts;
pub mod doctor;
pub mod invitation;
pub mod raised;
pub(crate) mod recovery;
mod risks;
pub mod status;
