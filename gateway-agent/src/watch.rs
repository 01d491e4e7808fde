//! The answer to "is my data safe?", asked for or not.

pub mod alerts;
pub mod doctor;
pub mod drill;
pub mod odds;
pub mod status;
