//! Samples as the outlines of an SVG plot, 600 wide and 100 high.

use std::time::Duration;

use porch_core::units::{duration, size};

use crate::history::Sample;

/// More would not be seen.
const POINTS_MAX: usize = 120;

/// Two series over the same time.
pub struct Plot {
    pub title: &'static str,
    /// What the top and the left edge stand for.
    pub top: String,
    pub span: String,
    pub series: [Series; 2],
}

pub struct Series {
    pub name: &'static str,
    pub latest: String,
    /// The `points` of a polyline.
    pub points: String,
}

/// Traffic and buffer use over these samples, oldest first.
pub fn plots(samples: &[Sample]) -> [Plot; 2] {
    let stride = samples.len().div_ceil(POINTS_MAX).max(1);
    // Neighbouring groups share a sample, so that no traffic falls between them.
    let groups: Vec<&[Sample]> = (0..samples.len().saturating_sub(1))
        .step_by(stride)
        .map(|start| &samples[start..samples.len().min(start + stride + 1)])
        .collect();
    let speed = |count: fn(&Sample) -> u64| -> Vec<u64> {
        let of_group = |group: &&[Sample]| match group {
            [first, .., last] => {
                let seconds = last.at.saturating_duration_since(first.at).as_secs_f64().max(1.0);
                (count(last).saturating_sub(count(first)) as f64 / seconds) as u64
            }
            _ => 0,
        };
        groups.iter().map(of_group).collect()
    };
    let level = |bytes: fn(&Sample) -> u64| -> Vec<u64> {
        groups.iter().map(|group| group[1..].iter().map(bytes).max().unwrap_or(0)).collect()
    };
    let span = match samples {
        [first, .., last] => last.at.saturating_duration_since(first.at),
        _ => Duration::ZERO,
    };
    [
        plot(
            "Traffic",
            "/s",
            span,
            [("Sent", speed(|at| at.sent)), ("Received", speed(|at| at.received))],
        ),
        plot(
            "Buffer",
            "",
            span,
            [("Your data", level(|at| at.own)), ("Friends’ blocks", level(|at| at.friends))],
        ),
    ]
}

fn plot(
    title: &'static str,
    unit: &str,
    span: Duration,
    series: [(&'static str, Vec<u64>); 2],
) -> Plot {
    let most = series.iter().flat_map(|(_, values)| values).max().copied().unwrap_or(0);
    // Greetings alone should look like nothing.
    let top = most.max(64 << 10).checked_next_power_of_two().unwrap_or(u64::MAX);
    let series = series.map(|(name, mut values)| {
        let latest = values.last().copied().unwrap_or(0);
        values.resize(values.len().max(2), latest);
        let point = |(at, value): (usize, &u64)| {
            let x = 600.0 * at as f64 / (values.len() - 1) as f64;
            format!("{x:.0},{:.1}", 100.0 - 100.0 * *value as f64 / top as f64)
        };
        let points = values.iter().enumerate().map(point).collect::<Vec<_>>().join(" ");
        Series { name, latest: size(latest) + unit, points }
    });
    Plot { title, top: size(top) + unit, span: duration(span), series }
}

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use super::*;

    #[test]
    fn counters_are_drawn_as_speeds() {
        let start = Instant::now();
        let samples = [(0, 0), (5, 5 << 20), (15, 10 << 20)].map(|(second, sent)| {
            let at = start + Duration::from_secs(second);
            Sample { at, sent, received: 0, own: 0, friends: 0, repair_due: 0 }
        });
        let [traffic, _] = plots(&samples);
        assert_eq!((&*traffic.top, &*traffic.series[0].points), ("1.0 MiB/s", "0,0.0 600,50.0"));
        assert_eq!(plots(&[])[1].series[0].points, "0,100.0 600,100.0");
    }
}
