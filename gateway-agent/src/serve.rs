//! Every way in: [`lan`] for devices, [`wan`] for other gateways, [`rest`] for restic, and [`web`]
//! and [`control`] for people, who give the same [`orders`] through either.

pub mod control;
pub mod export;
pub mod lan;
pub mod orders;
pub mod rest;
pub mod wan;
pub mod web;
