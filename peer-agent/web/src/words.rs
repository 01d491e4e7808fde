//! Values in words.

use porch_core::units;
use porch_repo::{entry::NodeKind, time::Time, vault::tree::Node};

/// "2026-03-01 14:05".
pub fn minute(time: Time) -> String {
    time.timestamp().to_zoned(jiff::tz::TimeZone::system()).strftime("%Y-%m-%d %H:%M").to_string()
}

/// A file's size, or what else the node is.
pub fn extent(node: &Node) -> String {
    match node.kind {
        NodeKind::File => units::size(node.size),
        NodeKind::Folder => "folder".to_owned(),
        NodeKind::Link => "link".to_owned(),
        _ => "special".to_owned(),
    }
}

/// A remark or warning of the command line, as a sentence.
pub fn remark(text: &str) -> String {
    let mut text = text.trim_start_matches("warning: ").trim_start_matches("note: ").to_owned();
    if ["no ", "lost ", "snapshot ", "scheduled "].iter().any(|start| text.starts_with(start)) {
        text[..1].make_ascii_uppercase();
    }
    porch_page::show::sentence(&text)
}
