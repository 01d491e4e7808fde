//! Distributions, computed so that their smallest terms keep their digits.

/// C(a, b), for an `a` small enough that it fits.
pub fn choose(a: usize, b: usize) -> f64 {
    if b > a {
        return 0.0;
    }
    (0..b.min(a - b)).fold(1.0, |all, i| all * (a - i) as f64 / (i + 1) as f64)
}

/// ln C(a, b) for b from 0 to `last`.
pub fn ln_choose_row(a: usize, last: usize) -> Vec<f64> {
    let mut row = vec![0.0; last + 1];
    for b in 0..last {
        row[b + 1] = row[b] + (a.saturating_sub(b) as f64 / (b + 1) as f64).ln();
    }
    row
}

/// The chance of each number of successes in `n` trials, built outwards from the likeliest.
pub fn binomial(n: usize, p: f64) -> Vec<f64> {
    let mode = (((n + 1) as f64 * p) as usize).min(n);
    let mut row = vec![0.0; n + 1];
    row[mode] = 1.0;
    for j in mode..n {
        row[j + 1] = row[j] * (n - j) as f64 * p / ((j + 1) as f64 * (1.0 - p));
    }
    for j in (0..mode).rev() {
        row[j] = row[j + 1] * (j + 1) as f64 * (1.0 - p) / ((n - j) as f64 * p);
    }
    normalised(row)
}

/// The chance of each number of successes in independent trials of unequal chances.
pub fn poisson_binomial(chances: &[f64]) -> Vec<f64> {
    let mut row = vec![1.0];
    chances.iter().for_each(|&chance| add_trial(&mut row, chance));
    row
}

/// Extends a distribution of successes by one more trial.
pub fn add_trial(row: &mut Vec<f64>, chance: f64) {
    row.push(0.0);
    for j in (1..row.len()).rev() {
        row[j] = row[j] * (1.0 - chance) + row[j - 1] * chance;
    }
    row[0] *= 1.0 - chance;
}

/// The mass at `from` and above.
pub fn tail(row: &[f64], from: usize) -> f64 {
    row.iter().skip(from).fold(0.0, |sum, mass| sum + mass).min(1.0)
}

/// The chance that at least one of `trials` independent events happens.
pub fn any_of(trials: f64, chance: f64) -> f64 {
    -(trials * (-chance.min(1.0)).ln_1p()).exp_m1()
}

pub fn normalised(mut row: Vec<f64>) -> Vec<f64> {
    let total: f64 = row.iter().sum();
    row.iter_mut().for_each(|mass| *mass /= total);
    row
}

/// Adds `scale` times `other` to `row`.
pub fn add_scaled(row: &mut [f64], scale: f64, other: &[f64]) {
    row.iter_mut().zip(other).for_each(|(sum, term)| *sum += scale * term);
}
