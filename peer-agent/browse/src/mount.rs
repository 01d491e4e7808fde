//! The snapshots as read-only folders: one for each device, and in it one for each date.

mod door;
#[cfg(target_os = "linux")]
pub mod fuse;
pub mod shelves;
pub mod webdav;
