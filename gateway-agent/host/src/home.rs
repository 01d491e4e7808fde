//! What a gateway keeps in its state folder besides the catalogue.

pub mod authority;
pub mod buffer;
pub mod config_file;
pub mod copies;
pub mod create;
pub mod folder;
pub mod giving;
pub mod identity;
pub mod ledger;
pub mod ports;
pub mod profile;
pub mod roster;
pub mod settings;
