//! The two protocols: [`lan`] between a device and its gateway, [`circle`] between gateways.
//!
//! Both run one exchange on each stream, as [`frame`]s followed by raw bytes. This crate opens no
//! socket; it is handed streams. A device that is [`away`] speaks the first through a [`tunnel`].

pub mod away;
pub mod circle;
pub mod facts;
pub mod frame;
pub mod lan;
pub mod lane;
pub mod refusal;
pub mod stamps;
pub mod tls;
pub mod tunnel;
