//! Absorbing Markov chains, solved without subtraction.
//!
//! Ordinary elimination cancels the tiny rates of loss against the large rates of repair, and has
//! been seen to return negative lifetimes.

use nalgebra::DMatrix;

use crate::{
    error::{Result, finite},
    math::add_scaled,
};

/// Terms of the series for one short step. The next would be below 1e-24 of the whole.
const SERIES_TERMS: usize = 12;
/// The step is halved this many times more than it takes to expect at most one event in it.
const EXTRA_HALVINGS: f64 = 4.0;

/// Rates, or chances per step, between live states and out of them.
pub struct Chain {
    /// By source, then target. The diagonal is ignored.
    pub moves: Vec<Vec<f64>>,
    pub exits: Vec<f64>,
}

impl Chain {
    pub fn new(states: usize) -> Self {
        Self { moves: vec![vec![0.0; states]; states], exits: vec![0.0; states] }
    }

    /// From each state, the expected totals before exit of rewards earned at the given rates.
    pub fn collect(mut self, mut rewards: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
        let states = self.exits.len();
        for last in (0..states).rev() {
            let (rows, rest) = self.moves.split_at_mut(last);
            let (earlier, own) = rewards.split_at_mut(last);
            let (row, own) = (&mut rest[0][..last], &mut own[0]);
            let leaving = self.exits[last] + row.iter().sum::<f64>();
            row.iter_mut().chain(own.iter_mut()).for_each(|value| *value /= leaving);
            let exit = self.exits[last] / leaving;
            for (source, other) in rows.iter_mut().enumerate() {
                let rate = other[last];
                if rate > 0.0 {
                    add_scaled(other, rate, row);
                    add_scaled(&mut earlier[source], rate, own);
                    self.exits[source] += rate * exit;
                }
            }
        }
        for state in 1..states {
            let (solved, own) = rewards.split_at_mut(state);
            for (&chance, totals) in self.moves[state].iter().zip(&*solved) {
                if chance > 0.0 {
                    add_scaled(&mut own[0], chance, totals);
                }
            }
        }
        rewards
    }

    /// From each state, the chance of having exited by `time`, in continuous time.
    pub fn exit_chances(&self, time: f64) -> Result<Vec<f64>> {
        let gone = self.exits.len();
        let mut jump =
            DMatrix::from_fn(gone + 1, gone + 1, |from, to| match self.moves.get(from) {
                Some(row) if from != to => *row.get(to).unwrap_or(&self.exits[from]),
                _ => 0.0,
            });
        let leaving = jump.column_sum();
        let fastest = leaving.max();
        if finite(fastest * time)? == 0.0 {
            return Ok(vec![0.0; gone]);
        }
        // Uniformisation: events come at the fastest rate, and some of them change nothing.
        jump.set_diagonal(&leaving.map(|rate| fastest - rate));
        let halvings = (fastest * time).log2().ceil().max(0.0) + EXTRA_HALVINGS;
        jump *= time * (-halvings).exp2();
        let mut term = DMatrix::identity(gone + 1, gone + 1);
        let mut step = term.clone();
        for order in 1..=SERIES_TERMS {
            term = term * &jump / order as f64;
            step += &term;
        }
        for _ in 0..halvings as usize {
            // Rows sum to one. Restoring that each time keeps rounding from compounding.
            for mut row in step.row_iter_mut() {
                row /= row.sum();
            }
            step = &step * &step;
        }
        (0..gone).map(|from| Ok(finite(step[(from, gone)])?.min(1.0))).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two copies, each lost at `loss`, the missing one repaired at rate 1.
    fn mirror(loss: f64) -> Chain {
        Chain { moves: vec![vec![0.0, 2.0 * loss], vec![1.0, 0.0]], exits: vec![0.0, loss] }
    }

    #[test]
    fn tiny_rates_keep_their_digits() {
        let loss = 1e-15;
        let lifetime = (3.0 * loss + 1.0) / (2.0 * loss * loss);
        let solved = mirror(loss).collect(vec![vec![1.0]; 2])[0][0];
        assert!((solved / lifetime - 1.0).abs() < 1e-12, "{solved}");
        // The first hour or so is spent reaching the state from which loss is possible.
        let chance = mirror(loss).exit_chances(1e6).unwrap()[0];
        assert!((chance * lifetime / (1e6 - 1.0) - 1.0).abs() < 1e-9, "{chance}");
    }
}
