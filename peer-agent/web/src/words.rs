//! Values in words.

use porch_core::units;
use porch_repo::{entry::NodeKind, report::shown, time::Time, vault::tree::Node};
use porch_state::{folder::State, settings::Settings};
use porch_tasks::lent::LentSpace;

/// "2026-03-01 14:05".
pub fn minute(time: Time) -> String {
    time.timestamp().to_zoned(jiff::tz::TimeZone::system()).strftime("%Y-%m-%d %H:%M").to_string()
}

/// What this computer lends and, if that is known, `holds`; nothing if it does neither.
pub fn lending(state: &State, settings: &Settings, holds: Option<u64>) -> Option<String> {
    let chosen = settings.lend_folder.as_deref();
    let place = chosen.map(|it| format!(" in {}", shown(it))).unwrap_or_default();
    let held =
        holds.map(|it| format!(", and stores {} for friends", units::size(it))).unwrap_or_default();
    let is_away = chosen.is_some() && !LentSpace::new(state, chosen).is_marked();
    let away =
        if is_away { " That folder is not there, so lending waits for its disk." } else { "" };
    (settings.lend_size > 0 || holds > Some(0)).then(|| {
        format!("This computer lends {}{place}{held}.{away}", units::size(settings.lend_size))
    })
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
