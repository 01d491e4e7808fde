//! The other homes: the roster, joining them, keeping in touch, and asking things of them. It does not
//! know what blocks are for; [`roles`] is how it calls on those who do. Start at [`Circle`].

pub mod ask;
mod copies;
mod friend;
mod hours;
pub mod join;
pub mod lack;
pub mod links;
mod meet;
mod members;
pub mod membership;
pub mod peer;
pub mod probe;
pub mod reconnect;
pub mod regard;
pub mod rescue;
mod revision;
pub mod roles;
mod serve;
mod start;
pub mod tunnel;
pub mod uplink;

pub use friend::Friend;
pub use members::Circle;
