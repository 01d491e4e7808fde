//! Sizes, rates and durations as people write and read them.

use std::time::Duration;

use crate::text;

/// A quantity that could not be read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum BadQuantity {
    #[error("\"{typed}\" is not {wanted}")]
    Unreadable { typed: String, wanted: &'static str },
    /// `first` is the meaning that a saved setting keeps.
    #[error(
        "\"{}\" can be read in two ways, as {why}; write {} or {}",
        text::printable(typed),
        text::printable(first),
        text::printable(second)
    )]
    Ambiguous { typed: String, why: &'static str, first: String, second: String },
}

impl BadQuantity {
    /// For a saved `value` that holds an ambiguous quantity: the value spelled as it has always been
    /// read, and a remark. An upgrade must not stop a program over a file that worked before.
    pub fn settle(&self, value: &str) -> Option<(String, String)> {
        // Commas were never read, so no saved setting has a meaning to keep.
        let Self::Ambiguous { typed, first, .. } = self else { return None };
        let value = Some(value).filter(|_| !typed.contains(','))?;
        let settled = value.replacen(typed, first, 1);
        (settled != value)
            .then(|| (settled, format!("{self}. Until then it means {}", text::printable(first))))
    }
}

fn bad(typed: &str, wanted: &'static str) -> BadQuantity {
    BadQuantity::Unreadable { typed: text::printable(typed), wanted }
}

fn ambiguous(typed: &str, why: &'static str, [first, second]: [String; 2]) -> BadQuantity {
    BadQuantity::Ambiguous { typed: typed.to_owned(), why, first, second }
}

/// Reads a size in bytes, such as `4GiB`, `500 MB`, `1,5TB` or `0`.
pub fn parse_size(typed: &str) -> Result<u64, BadQuantity> {
    let plain = with_decimal_points(typed.trim())?;
    let bytes = scaled(&plain, |unit| {
        let unit = unit.to_ascii_lowercase();
        prefix(unit.strip_suffix('b').unwrap_or(&unit))
    });
    if bytes.is_some() && plain.contains('.') {
        needs_unit(typed)?;
    }
    bytes.ok_or_else(|| bad(typed, "a size such as 4GiB, 500MB or 0"))
}

/// Refuses a bare number other than zero, for places where nobody would count bytes.
pub fn needs_unit(typed: &str) -> Result<(), BadQuantity> {
    let typed = typed.trim();
    let is_bare = typed.chars().all(is_of_number) && typed.contains(|c| matches!(c, '1'..='9'));
    let readings = || [format!("{typed}B"), format!("{typed}GB")];
    if is_bare { Err(ambiguous(typed, "it has no unit", readings())) } else { Ok(()) }
}

/// Reads a rate such as `2MB/s` or `20Mbit/s`, in bytes a second. `unlimited` gives `None`.
pub fn parse_rate(typed: &str) -> Result<Option<u64>, BadQuantity> {
    if typed.trim().eq_ignore_ascii_case("unlimited") {
        return Ok(None);
    }
    // "mb/s" could mean either bits or bytes, so it is refused.
    let rate = scaled(&with_decimal_points(typed.trim())?, |unit| {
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

/// Reads a duration such as `72h`, `30 days`, `1,5h` or `daily`.
pub fn parse_duration(typed: &str) -> Result<Duration, BadQuantity> {
    let typed = typed.trim();
    let plain = with_decimal_points(typed)?.to_lowercase();
    let spelled = match plain.as_str() {
        "hourly" => "1h",
        "daily" | "nightly" => "1d",
        "weekly" => "7d",
        "monthly" => "30d",
        "yearly" => "365d",
        other => other,
    };
    let span = humantime::parse_duration(spelled)
        .map_err(|_| bad(typed, "a duration such as 72h, 30d or 90s"))?;
    // Beside hours or seconds, as in "1H30M", it can only be minutes.
    let units = || typed.split(|c: char| !c.is_alphabetic());
    let is_clock = units().any(|unit| ["h", "s"].contains(&unit.to_lowercase().as_str()));
    if !is_clock && units().any(|unit| unit == "M") {
        let with = |meant: &str| {
            let parts = typed.split_inclusive(|c: char| !c.is_alphabetic());
            let is_bare = |part: &str| part.trim_end_matches(|c: char| !c.is_alphabetic()) == "M";
            parts
                .map(|part| if is_bare(part) { part.replace('M', meant) } else { part.into() })
                .collect()
        };
        return Err(ambiguous(
            typed,
            "M stands for minutes or months",
            [with("min"), with("months")],
        ));
    }
    Ok(span)
}

/// A duration with nothing rounded away: `1 hour 30 minutes`.
pub fn exact_duration(span: Duration) -> String {
    let units = [
        ("day", 86_400_000),
        ("hour", 3_600_000),
        ("minute", 60_000),
        ("second", 1000),
        ("millisecond", 1),
    ];
    let (mut left, mut parts) = (span.as_millis(), Vec::new());
    for (unit, millis) in units {
        if left >= millis {
            parts.push(text::count(u64::try_from(left / millis).unwrap_or(u64::MAX), unit));
            left %= millis;
        }
    }
    if parts.is_empty() { "no time".to_owned() } else { parts.join(" ") }
}

/// A size in both kinds of unit, so that it can be compared with whatever was typed.
pub fn size_both_ways(bytes: u64) -> String {
    let power = (bytes.max(1).ilog10() / 3).min(5);
    match ["", "kB", "MB", "GB", "TB", "PB"][power as usize] {
        "" => text::count(bytes, "byte"),
        unit => {
            let number = (bytes as f64 / 1000f64.powi(power as i32) * 100.0).round() / 100.0;
            format!("{number} {unit}, which is {}", size(bytes))
        }
    }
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

fn is_of_number(c: char) -> bool {
    c.is_ascii_digit() || c == '.' || c == ','
}

/// Writes decimal commas as points. Either mark also groups thousands somewhere in the world, so a
/// number in which it could do that is refused.
fn with_decimal_points(typed: &str) -> Result<String, BadQuantity> {
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let mut end = 0;
    for part in typed.split_inclusive(|c| !is_of_number(c)) {
        let (start, number) = (end, part.trim_end_matches(|c| !is_of_number(c)));
        end += part.len();
        if let Some((whole, rest)) = number.split_once(['.', ','])
            && (1..=3).contains(&whole.len())
            && !whole.starts_with('0')
            && rest.len() == 3
            && is_digits(rest)
        {
            let fraction = match rest.trim_end_matches('0') {
                "" => whole.to_owned(),
                short if short != rest => format!("{whole}.{short}"),
                _ => format!("{whole}.{rest}0"),
            };
            let readings = [fraction, format!("{whole}{rest}")];
            let why = "the mark in it starts a fraction or groups thousands";
            // By its place, since the same digits may stand inside an earlier number.
            let (before, after) = (&typed[..start], &typed[start + number.len()..]);
            return Err(ambiguous(typed, why, readings.map(|it| format!("{before}{it}{after}"))));
        }
    }
    Ok(typed.replace(',', "."))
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
        for typed in ["", "-1", "1,5,5GB", "4 GiBs", "1e9", "9999999PB", "4iB"] {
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

    #[test]
    fn takes_decimal_commas_and_words() {
        assert_eq!(parse_size("1,5TB"), Ok(1_500_000_000_000));
        assert_eq!(parse_size("0.500\u{a0}GB"), Ok(500_000_000));
        assert_eq!(parse_size("500"), Ok(500));
        assert_eq!(parse_rate("1,5 MB/s"), Ok(Some(1_500_000)));
        let spans =
            [("1,5h", 5400), ("Daily", 86_400), ("1H30M", 5400), ("5m", 300), ("2\u{a0}MIN", 120)];
        for (typed, seconds) in spans {
            assert_eq!(parse_duration(typed), Ok(Duration::from_secs(seconds)), "{typed}");
        }
    }

    #[test]
    fn what_has_two_meanings_is_refused_with_both() {
        let errors = [
            (parse_size("1.000GB").unwrap_err(), "write 1GB or 1000GB"),
            (parse_size("2,500 GB").unwrap_err(), "write 2.5 GB or 2500 GB"),
            (parse_size("1.5").unwrap_err(), "write 1.5B or 1.5GB"),
            (needs_unit("500").unwrap_err(), "write 500B or 500GB"),
            (parse_rate("1.024kB/s").unwrap_err(), "write 1.0240kB/s or 1024kB/s"),
            (parse_duration("1M").unwrap_err(), "write 1min or 1months"),
            (parse_duration("1.000h").unwrap_err(), "write 1h or 1000h"),
            (
                parse_duration("1.0240h\u{a0}1.024m").unwrap_err(),
                "write 1.0240h\u{a0}1.0240m or 1.0240h\u{a0}1024m",
            ),
        ];
        for (error, advice) in errors {
            assert!(error.to_string().ends_with(advice), "{error}");
        }
        assert_eq!(
            [needs_unit("0"), needs_unit("auto"), needs_unit("5GB")],
            [Ok(()), Ok(()), Ok(())]
        );
        assert_eq!(parse_duration("30M").unwrap_err().settle("30M").unwrap().0, "30min");
        assert_eq!(parse_size("1,000GB").unwrap_err().settle("1,000GB"), None);
    }

    #[test]
    fn says_what_was_understood() {
        assert_eq!(exact_duration(Duration::from_secs(5400)), "1 hour 30 minutes");
        assert_eq!(size_both_ways(1_500_000_000_000), "1.5 TB, which is 1.4 TiB");
        assert_eq!(size_both_ways(500), "500 bytes");
    }
}
