//! Sizes, rates and durations as people write and read them.

use std::time::Duration;

use crate::text;

/// A quantity that could not be read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("\"{typed}\" is not {wanted}")]
pub struct BadQuantity {
    typed: String,
    wanted: &'static str,
}

fn bad(typed: &str, wanted: &'static str) -> BadQuantity {
    BadQuantity { typed: text::printable(typed), wanted }
}

/// Reads a size in bytes, such as `4GiB`, `500 MB` or `0`.
pub fn parse_size(typed: &str) -> Result<u64, BadQuantity> {
    scaled(typed, |unit| {
        let unit = unit.to_ascii_lowercase();
        prefix(unit.strip_suffix('b').unwrap_or(&unit))
    })
    .ok_or_else(|| bad(typed, "a size such as 4GiB, 500MB or 0"))
}

/// Reads a rate such as `2MB/s` or `20Mbit/s`, in bytes a second. `unlimited` gives `None`.
pub fn parse_rate(typed: &str) -> Result<Option<u64>, BadQuantity> {
    if typed.trim().eq_ignore_ascii_case("unlimited") {
        return Ok(None);
    }
    // "mb/s" could mean either bits or bytes, so it is refused.
    let rate = scaled(typed, |unit| {
        let lower = unit.to_ascii_lowercase();
        match lower.strip_suffix("bit/s").or_else(|| lower.strip_suffix("bit")) {
            Some(head) => Some(prefix(head)? / 8.0),
            None => match unit.strip_suffix("B/s") {
                Some(head) => prefix(&head.to_ascii_lowercase()),
                None => Some(prefix(&unit.strip_suffix("bps")?.to_ascii_lowercase())? / 8.0),
            },
        }
    });
    match rate {
        Some(rate) if rate > 0 => Ok(Some(rate)),
        _ => Err(bad(typed, "a rate such as 2MB/s or 20Mbit/s, or unlimited")),
    }
}

/// Reads a duration such as `72h`, `30 days` or `250ms`.
pub fn parse_duration(typed: &str) -> Result<Duration, BadQuantity> {
    // Lower case first: to humantime "M" is a month, which nobody who types "30M" means.
    humantime::parse_duration(&typed.trim().to_lowercase())
        .map_err(|_| bad(typed, "a duration such as 72h, 30d or 90s"))
}

/// A size for people: `1.5 GiB`.
pub fn size(bytes: u64) -> String {
    let power = (bytes.max(1).ilog2() / 10).min(5);
    match ["", "KiB", "MiB", "GiB", "TiB", "PiB"][power as usize] {
        "" => format!("{bytes} B"),
        unit => format!("{:.1} {unit}", bytes as f64 / 1024f64.powi(power as i32)),
    }
}

/// A duration for people, in its largest fitting unit: `3 days`.
pub fn duration(span: Duration) -> String {
    match span.as_secs() {
        seconds @ 0..120 => text::count(seconds, "second"),
        seconds @ 120..7200 => text::count(seconds / 60, "minute"),
        seconds @ 7200..172_800 => text::count(seconds / 3600, "hour"),
        seconds => text::count(seconds / 86_400, "day"),
    }
}

fn scaled(typed: &str, factor: impl Fn(&str) -> Option<f64>) -> Option<u64> {
    let typed = typed.trim();
    let unit = typed.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let number: f64 = typed[..typed.len() - unit.len()].parse().ok()?;
    let value = (number * factor(unit.trim())?).round();
    // Room is left so that sizes can be added up and stored in SQLite.
    (value < 2f64.powi(60)).then_some(value as u64)
}

fn prefix(prefix: &str) -> Option<f64> {
    let (letter, base) = prefix.strip_suffix('i').map_or((prefix, 1000f64), |l| (l, 1024f64));
    let power = ["", "k", "m", "g", "t", "p"].iter().position(|known| *known == letter)?;
    (power > 0 || prefix.is_empty()).then(|| base.powi(power as i32))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_sizes() {
        let sizes = [("0", 0), ("4GiB", 4 << 30), (" 1.5 gb", 1_500_000_000), ("2k", 2000)];
        for (typed, bytes) in sizes {
            assert_eq!(parse_size(typed), Ok(bytes));
        }
        for typed in ["", "-1", "1,5GB", "4 GiBs", "1e9", "9999999PB", "4iB"] {
            assert!(parse_size(typed).is_err(), "{typed}");
        }
    }

    #[test]
    fn tells_bits_from_bytes() {
        assert_eq!(parse_rate("2MB/s"), Ok(Some(2_000_000)));
        assert_eq!(parse_rate("20Mbit/s"), Ok(Some(2_500_000)));
        assert_eq!(parse_rate("20 Mbps"), Ok(Some(2_500_000)));
        assert_eq!(parse_rate("Unlimited"), Ok(None));
        for typed in ["2mb/s", "0MB/s", "2MB", "5"] {
            assert!(parse_rate(typed).is_err(), "{typed}");
        }
    }

    #[test]
    fn shows_quantities() {
        assert_eq!([size(0), size(1023), size(3 << 29)], ["0 B", "1023 B", "1.5 GiB"]);
        assert_eq!(duration(parse_duration("72H").unwrap()), "3 days");
    }
}
