//! The device's program: exact restores, everyday commands, faults and the background agent.

mod background;
mod commands;
mod demo;
mod exact;
mod faults;
mod laptop;
mod listing;
mod reconnect;
mod restic;
mod stand_in;
