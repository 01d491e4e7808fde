//! Friends' blocks: taking them within quotas, keeping them here or on lending devices, and giving
//! them back. Start at [`Holder`].

pub mod carry;
mod files;
mod give;
mod held;
mod hours;
mod joint;
mod keep;
mod lender;
mod lending;
mod offload;
mod quota;
mod reconcile;
mod report;
mod role;
mod silence;
mod state;
mod upkeep;
mod visit;

pub use files::SCRUB_HOURS;
pub use held::{VERSION_1, VERSION_2, VERSION_3, total_bytes};
pub use keep::GRACE_HOURS;
pub use lender::{Channel, RecvStream, SendStream};
pub use state::Holder;
