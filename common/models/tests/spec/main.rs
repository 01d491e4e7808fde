//! Each model against its reference values, to the digits given, and the planner on made-up circles.
#![cfg(test)]

mod churn;
mod lifetime;
mod placement;
mod planner;
mod sizing;
mod threshold;

/// Checks that `got` rounds to the figures in `wanted`, which are separated by spaces.
#[track_caller]
fn shows(got: impl IntoIterator<Item = f64>, wanted: &str) {
    let rounded = |(value, like): (f64, &str)| {
        let (digits, exponent) = like.split_once('e').map_or((like, false), |(d, _)| (d, true));
        let places = digits.split_once('.').map_or(0, |(_, places)| places.len());
        if exponent { format!("{value:.places$e}") } else { format!("{value:.places$}") }
    };
    let likes = wanted.split(' ').chain(std::iter::repeat("0"));
    assert_eq!(got.into_iter().zip(likes).map(rounded).collect::<Vec<_>>().join(" "), wanted);
}

#[track_caller]
fn refused<T: std::fmt::Debug>(outcome: Result<T, porch_models::ModelError>, words: &str) {
    let message = outcome.unwrap_err().to_string();
    assert!(message.contains(words), "{message}");
}
