//! Keeping data alive with nobody watching. The decisions are the policy crate's; these workers
//! gather its inputs and carry out its answers.

pub mod audit;
pub mod collect;
pub mod compact;
pub mod handover;
pub mod joint;
pub mod recode;
pub mod refit;
pub mod repair;
pub mod timeouts;
