//! What the gateway's page and the device's share: the look, the guards and the way of forms. Both
//! also build on the templates beside this crate.

pub mod assets;
pub mod guard;
pub mod once;
pub mod plain;
pub mod show;
