//! What the command lines of both programs share.

pub mod help;
pub mod keys;
pub mod manual;
mod paste;
pub mod path;
pub mod phrase;
pub mod prompt;
pub mod signals;
