//! What people see of a running gateway, and the orders that they can give it. It holds only data
//! and words, so that the page and the command line need know no role.

pub mod activity;
pub mod contents;
pub mod logins;
pub mod orders;
pub mod status;
