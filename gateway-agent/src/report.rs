//! Telling people how things stand, asked or not.

pub mod alerts;
pub mod contacts;
pub mod doctor;
mod raised;
pub mod status;
