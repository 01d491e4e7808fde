//! Solves the lifetime chain one small group of states at a time.
//!
//! A repair never goes back: finished downloads stay finished, and once the server has the stripe
//! no holder returns. So its states fall into groups that lead only to later groups, to idle states
//! or to loss. Working backwards, each state is reduced to its outcome: where the repair ends, and
//! the time it spends on the way. That leaves a small chain of idle states.

use std::collections::BTreeMap;

use porch_core::limits::DENSE_STATES_MAX;

use super::states::{Graph, Homes, Phase, State};
use crate::{
    chain::Chain,
    error::{Result, within},
    math::add_scaled,
};

/// The expected hours before loss with each number of blocks online, from 0 to `n`.
pub fn hours_by_blocks_online(graph: &Graph, n: usize) -> Result<Vec<f64>> {
    let mut groups: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    let mut places = Vec::new();
    for (number, &state) in graph.states.iter().enumerate() {
        let members = groups.entry(group(state, n)).or_default();
        places.push(members.len());
        members.push(number);
        within(members.len(), DENSE_STATES_MAX, "states in one phase of repair")?;
    }
    let idle = groups.pop_last().map(|(_, idle)| idle).unwrap_or_default();
    // An outcome is the chance of reaching each idle state, that of loss, then the hours.
    let (lost, hours) = (idle.len(), idle.len() + 1);
    let mut outcomes: Vec<Option<Vec<f64>>> = vec![None; graph.states.len()];
    // The rates at which a state earns each part of an outcome, leaving out its own group.
    let earnings = |from: usize, outcomes: &[Option<Vec<f64>>]| {
        let mut earned = vec![0.0; hours + n + 1];
        earned[lost] = graph.losses[from];
        earned[hours + graph.states[from].0.total()] = 1.0;
        for &(to, rate) in &graph.moves[from] {
            if graph.states[to].1 == Phase::Idle {
                earned[places[to]] += rate;
            } else if let Some(outcome) = &outcomes[to] {
                add_scaled(&mut earned, rate, outcome);
            }
        }
        earned
    };
    for members in groups.values() {
        let mut chain = Chain::new(members.len());
        for (place, &from) in members.iter().enumerate() {
            chain.exits[place] = graph.losses[from];
            for &(to, rate) in &graph.moves[from] {
                if members.get(places[to]) == Some(&to) {
                    chain.moves[place][places[to]] += rate;
                } else {
                    chain.exits[place] += rate;
                }
            }
        }
        let rewards = members.iter().map(|&from| earnings(from, &outcomes)).collect();
        for (&state, outcome) in members.iter().zip(chain.collect(rewards)) {
            outcomes[state] = Some(outcome);
        }
    }
    let rows: Vec<_> = idle.iter().map(|&from| earnings(from, &outcomes)).collect();
    let chain = Chain {
        moves: rows.iter().map(|row| row[..lost].to_vec()).collect(),
        exits: rows.iter().map(|row| row[lost]).collect(),
    };
    let times = chain.collect(rows.iter().map(|row| row[hours..].to_vec()).collect());
    let mut total = vec![0.0; n + 1];
    graph.start.iter().zip(times).for_each(|(&chance, time)| add_scaled(&mut total, chance, &time));
    Ok(total)
}

/// Sorts each group after all those it leads to, and the idle states last.
fn group((online, phase): State, n: usize) -> (u8, usize, Homes) {
    match phase {
        Phase::Upload { .. } => (0, online.total(), online),
        Phase::Ready => (1, online.total(), online),
        Phase::Download { done, .. } => (2, n - done.total(), done),
        Phase::Idle => (3, 0, Homes::default()),
    }
}
