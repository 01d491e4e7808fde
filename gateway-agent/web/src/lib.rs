//! The gateway's HTTP port: the page, first-run set-up and metrics. It sees a status and gives orders,
//! through the [`Controls`] that the program hands it. Start at [`Server`].

mod actions;
mod call;
mod controls;
mod copies;
mod entry;
mod flow;
mod guard;
mod history;
mod listen;
mod metrics;
mod pages;
pub mod password;
mod plot;
mod server;
mod sessions;
mod settings;
mod setup;
mod sheet;
mod show;
mod site;
mod snapshots;
mod tls;
mod visitor;

pub use controls::{CallNews, Controls, RESTIC_PREFIX, Recover, Waiting};
pub use listen::Door;
pub use server::Server;
pub use sheet::Sheet;
