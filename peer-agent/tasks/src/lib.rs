//! What the commands, the agent and the page all do, on a [`device::Device`]. Nothing here prints.

pub mod accept;
pub mod activity;
pub mod backup;
pub mod changing_vaults;
pub mod config;
pub mod detached;
pub mod device;
pub mod history;
pub mod holds;
pub mod hooks;
pub mod joining;
pub mod lent;
pub mod moving;
pub mod naming;
pub mod omissions;
pub mod power;
pub mod put_back;
pub mod record;
pub mod rehearsal;
pub mod reporting;
pub mod rescue;
pub mod scheduled;
pub mod service;
pub mod status;
