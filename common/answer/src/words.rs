//! Who is looking, and the pieces that sentences are made of.

use std::time::Duration;

use jiff::{Timestamp, tz::TimeZone};
use porch_core::{
    ids::FolderId,
    text::{count, list},
    units,
};
use porch_wire::facts::{Facts, Source};

use crate::here::{Here, NamedFolder};

/// More folders than this are only counted.
const NAMED_MAX: usize = 3;

/// The facts, and the place from which they are seen.
#[derive(Clone, Copy)]
pub struct Scene<'a> {
    pub facts: &'a Facts,
    pub here: Option<&'a Here>,
    pub zone: &'a TimeZone,
}

impl<'a> Scene<'a> {
    /// What `source` knows of itself, if the answer is made there.
    pub fn at(self, source: &Source) -> Option<&'a Here> {
        self.here.filter(|here| source.device == Some(here.device))
    }

    /// One of its folders, likewise.
    pub fn named(self, source: &Source, folder: FolderId) -> Option<&'a NamedFolder> {
        self.at(source)?.folders.get(&folder)
    }

    /// Some of its folders, by name where the names are known. None stands for the source itself.
    pub fn folders(self, source: &Source, folders: &[FolderId]) -> String {
        let names: Option<Vec<&str>> =
            folders.iter().map(|id| Some(&*self.named(source, *id)?.path)).collect();
        match names {
            _ if folders.is_empty() => source.name.clone(),
            Some(names) if names.len() <= NAMED_MAX => list(&names),
            _ => format!("{} of {}", count(folders.len() as u64, "folder"), source.name),
        }
    }

    /// The Unix time that lies `age` back.
    pub fn before(self, age: u64) -> i64 {
        i64::try_from(self.facts.now).unwrap_or(i64::MAX).saturating_sub_unsigned(age)
    }

    /// That time, for people.
    pub fn minute_before(self, age: u64) -> String {
        minute(self.before(age), self.zone)
    }
}

/// "2026-03-01 14:05".
pub fn minute(unix: impl TryInto<i64>, zone: &TimeZone) -> String {
    date(unix, zone, "%Y-%m-%d %H:%M")
}

/// "2026-03-01".
pub fn day(unix: u64, zone: &TimeZone) -> String {
    date(unix, zone, "%Y-%m-%d")
}

fn date(unix: impl TryInto<i64>, zone: &TimeZone, form: &str) -> String {
    match unix.try_into().ok().and_then(|unix| Timestamp::from_second(unix).ok()) {
        Some(time) => time.to_zoned(zone.clone()).strftime(form).to_string(),
        None => "an unknown time".to_owned(),
    }
}

/// "3 days".
pub fn span(seconds: u64) -> String {
    units::duration(Duration::from_secs(seconds))
}

/// The parts that are not empty, with spaces between.
pub fn join<'a>(parts: impl IntoIterator<Item = &'a str>) -> String {
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(" ")
}

/// The form of a verb for `many`.
pub fn verb(many: u64, one: &'static str, more: &'static str) -> &'static str {
    if many > 1 { more } else { one }
}

/// A remark with a full stop.
pub fn closed(remark: &str) -> String {
    format!("{}.", remark.trim_end_matches('.'))
}
