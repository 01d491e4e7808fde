//! Caps that depend on the weekday and the time of day.

use anyhow::{Context, Result, bail, ensure};
use jiff::civil::DateTime;
use porch_core::{limits, text::printable, units::parse_rate};

const DAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const EVERY_DAY: u8 = 0b111_1111;
const DAY_MINUTES: u16 = 24 * 60;

/// What blocks may take of the line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cap {
    Unlimited,
    BytesPerSecond(u64),
    Paused,
}

impl Cap {
    /// The rate, where one is set.
    pub fn rate(self) -> Option<u64> {
        if let Self::BytesPerSecond(rate) = self { Some(rate) } else { None }
    }
}

/// Rules such as `5MB/s, mon-fri 08:00-18:00 1MB/s`. A rule with days or hours wins over one
/// without, and otherwise the last that applies.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Schedule(Vec<Rule>);

#[derive(Debug, Clone, PartialEq, Eq)]
struct Rule {
    /// A bit for each day, from Monday.
    days: Option<u8>,
    /// Minutes after midnight. Hours that pass midnight belong to the day on which they begin.
    hours: Option<(u16, u16)>,
    cap: Cap,
}

impl Schedule {
    /// Reads rules that are separated by commas, semicolons or lines.
    pub fn parse(typed: &str) -> Result<Self> {
        // People put spaces round a dash, and editors lengthen it.
        let dashed: Vec<&str> = typed.split(['-', '\u{2013}', '\u{2014}']).map(str::trim).collect();
        let (mut rules, mut days) = (Vec::new(), None);
        let typed = with_decimal_points(&dashed.join("-"));
        for part in typed.split([',', ';', '\n']).filter(|part| !part.trim().is_empty()) {
            let (mut hours, mut rest) = (None, Vec::new());
            for word in part.split_whitespace() {
                if let Some(more) = parse_days(&word.to_lowercase()) {
                    days = Some(days.unwrap_or(0) | more);
                } else if word.contains(':') || word.contains('-') {
                    ensure!(hours.is_none(), "give each span of hours a rule of its own");
                    hours = Some(parse_hours(word).with_context(|| {
                        format!(
                            "\"{}\" is neither days such as mon-fri nor hours such as 08:00-18:00",
                            printable(word)
                        )
                    })?);
                } else {
                    rest.push(word);
                }
            }
            // Days alone are the start of a list, as in "sat,sun 1MB/s".
            if !rest.is_empty() || hours.is_some() {
                rules.push(Rule { days: days.take(), hours, cap: parse_cap(&rest.join(" "))? });
            }
        }
        if rules.is_empty() || days.is_some() {
            bail!("a rule needs a rate, as in 2MB/s or mon-fri 08:00-18:00 500kB/s");
        }
        let most = limits::SCHEDULE_RULES_MAX;
        ensure!(rules.len() <= most, "there can be at most {most} rules");
        let untimed = rules.iter().filter(|rule| !rule.is_timed()).count();
        ensure!(untimed <= 1, "only one rate can be without days or hours");
        rules.sort_by_key(Rule::is_timed);
        Ok(Self(rules))
    }

    /// Each rule's cap, the one without days or hours first.
    pub fn caps(&self) -> impl Iterator<Item = Cap> {
        self.0.iter().map(|rule| rule.cap)
    }

    /// The cap at this local time.
    pub fn at(&self, time: DateTime) -> Cap {
        let day = time.weekday().to_monday_zero_offset().unsigned_abs();
        let minute =
            u16::from(time.hour().unsigned_abs()) * 60 + u16::from(time.minute().unsigned_abs());
        self.0
            .iter()
            .rfind(|rule| rule.applies(day, minute))
            .map_or(Cap::Unlimited, |rule| rule.cap)
    }
}

impl Rule {
    fn is_timed(&self) -> bool {
        self.days.is_some() || self.hours.is_some()
    }

    fn applies(&self, day: u8, minute: u16) -> bool {
        let on = |day: u8| self.days.unwrap_or(EVERY_DAY) >> (day % 7) & 1 == 1;
        match self.hours.unwrap_or((0, DAY_MINUTES)) {
            (from, to) if from < to => on(day) && (from..to).contains(&minute),
            (from, to) => on(day) && minute >= from || on(day + 6) && minute < to,
        }
    }
}

/// Tells the comma of `1,5MB/s` from those between rules, which never follow a bare number.
fn with_decimal_points(typed: &str) -> String {
    let mut plain = String::with_capacity(typed.len());
    let (mut is_number, mut is_word_start) = (false, true);
    let mut rest = typed.chars().peekable();
    while let Some(c) = rest.next() {
        let is_decimal = c == ',' && is_number && rest.peek().is_some_and(char::is_ascii_digit);
        plain.push(if is_decimal { '.' } else { c });
        is_number = c.is_ascii_digit() && (is_number || is_word_start);
        is_word_start = !is_decimal && (c.is_whitespace() || c == ',' || c == ';');
    }
    plain
}

fn parse_cap(typed: &str) -> Result<Cap> {
    if typed.eq_ignore_ascii_case("paused") {
        return Ok(Cap::Paused);
    }
    Ok(parse_usable_rate(typed)?.map_or(Cap::Unlimited, Cap::BytesPerSecond))
}

/// A rate at which blocks still arrive before their deadlines, or `None` for `unlimited`.
pub fn parse_usable_rate(typed: &str) -> Result<Option<u64>> {
    let (rate, least) = (parse_rate(typed)?, limits::RATE_BYTES_PER_SECOND_MIN);
    ensure!(rate.is_none_or(|rate| rate >= least), "the lowest rate is {}kB/s", least / 1000);
    Ok(rate)
}

fn parse_days(word: &str) -> Option<u8> {
    let day = |name: &str| DAYS.iter().position(|day| name.len() >= 3 && day.starts_with(name));
    let (first, last) = match word {
        "daily" => (0, 6),
        "weekday" | "weekdays" => (0, 4),
        "weekend" | "weekends" => (5, 6),
        _ => {
            let (first, last) = word.split_once('-').unwrap_or((word, word));
            (day(first)?, day(last)?)
        }
    };
    Some((0..=(last + 7 - first) % 7).fold(0, |days, after| days | 1 << ((first + after) % 7)))
}

fn parse_hours(word: &str) -> Option<(u16, u16)> {
    let minutes = |time: &str| {
        let (hour, minute) = time.split_once(':').unwrap_or((time, "0"));
        let (hour, minute): (u8, u8) = (hour.parse().ok()?, minute.parse().ok()?);
        Some(u16::from(hour) * 60 + u16::from(minute))
            .filter(|all| minute < 60 && *all <= DAY_MINUTES)
    };
    let (from, to) = word.split_once('-')?;
    Some((minutes(from)?, minutes(to)?)).filter(|(from, to)| from != to)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `day` 1 is a Monday.
    fn rate(schedule: &str, day: i8, hour: i8, minute: i8) -> Cap {
        Schedule::parse(schedule)
            .unwrap()
            .at(jiff::civil::date(2024, 1, day).at(hour, minute, 0, 0))
    }

    #[test]
    fn follows_the_week() {
        let week = "Mon – Fri 08:00 - 18:00 1 MB/s; 40Mbit/s, sat,Sunday 22-6:30 paused";
        let (slow, usual) = (Cap::BytesPerSecond(1_000_000), Cap::BytesPerSecond(5_000_000));
        let cases = [
            ((1, 7, 59), usual),
            ((1, 8, 0), slow),
            ((5, 17, 59), slow),
            ((5, 18, 0), usual),
            ((6, 3, 0), usual),
            ((6, 12, 0), usual),
            ((6, 22, 0), Cap::Paused),
            ((8, 6, 29), Cap::Paused),
            ((8, 6, 30), usual),
        ];
        for ((day, hour, minute), cap) in cases {
            assert_eq!(rate(week, day, hour, minute), cap, "day {day}, {hour}:{minute}");
        }
        assert_eq!(rate("fri-mon 1MB/s", 1, 0, 0), slow);
        assert_eq!(rate("1MB/s 8-18,2,5MB/s", 1, 0, 0), Cap::BytesPerSecond(2_500_000));
        assert_eq!(rate("fri-mon 1MB/s", 2, 0, 0), Cap::Unlimited);
    }

    #[test]
    fn refuses_what_is_unclear() {
        let hours = ["8-8 1MB/s", "8:60-9 1MB/s", "8-25 1MB/s", "8-9 10-11 1MB/s", "8-18"];
        let others =
            ["", "mon", "1MB/s, sun", "mon-fry 1MB/s", "1,500MB/s", "1MB/s, 2MB/s", "5B/s"];
        for typed in hours.into_iter().chain(others) {
            assert!(Schedule::parse(typed).is_err(), "{typed}");
        }
    }
}
