//! End-to-end tests: the real programs, over real sockets.
#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "tests fail by panicking"
)]

#[path = "../support/mod.rs"]
mod support;

mod agent;
mod alerts;
mod approval;
mod away;
mod backup;
mod browsing;
mod change;
mod copies;
mod deletion;
#[cfg(target_os = "linux")]
mod dns;
mod export;
#[cfg(target_os = "linux")]
mod faults;
mod formats;
mod healing;
mod household;
mod housekeeping;
mod layers;
#[cfg(target_os = "linux")]
mod limits;
mod lying;
mod mail;
mod manual;
mod members;
mod moves;
mod names;
mod nas;
mod packages;
mod page;
mod parsing;
mod persons;
#[cfg(target_os = "linux")]
mod places;
mod plan;
mod promises;
mod reach;
mod recovery;
mod rescue;
mod rest;
#[cfg(target_os = "linux")]
mod router;
mod setup;
mod sheet;
mod silence;
mod simulate;
mod truth;
mod typed;
mod uplink;
mod web;
#[cfg(target_os = "linux")]
mod windows;
