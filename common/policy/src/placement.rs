//! Which homes get a stripe's blocks.

mod clusters;
mod newcomers;

pub use clusters::cluster_for;
pub use newcomers::newcomers;
use rand::{Rng, RngExt};
use serde::{Deserialize, Serialize};

/// How stripes are spread over a circle that has more than `n` other homes.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Placement {
    /// A few lasting clusters. Losses are rarest, and stripes can be repaired jointly.
    #[default]
    Buddy,
    /// Any `n` neighbours on the ring.
    Chain,
    /// Any `n` homes, drawn afresh for each stripe.
    Global,
}

/// A member that is not timed out. Lists of candidates are in ring order.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Candidate<H> {
    /// The member.
    pub home: H,
    /// Bytes it still takes from us.
    pub room: u64,
    /// Bytes it holds for us.
    pub held: u64,
    /// Whether it answers now.
    pub online: bool,
    /// It failed an audit lately, and is a last resort.
    pub suspect: bool,
}

/// The holders that share a set of stripes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Cluster<H> {
    /// The caller's name for it.
    pub id: u64,
    /// Everyone who was ever given a seat. The list may outgrow `n` and repeat a seat.
    pub seats: Vec<(H, u16)>,
    /// Stripes placed on it.
    pub stripes: u64,
}

/// The cluster for a new stripe.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Choice<H> {
    /// The one with this id.
    Existing(u64),
    /// A new one, in which element `i` has seat `i`. It is shorter than `n` when homes are lacking.
    New(Vec<H>),
}

/// A block of the stripe that was placed at some time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Held<H> {
    /// Its holder.
    pub home: H,
    /// Its block index.
    pub index: u16,
    /// False if the holder is timed out or gone.
    pub counted: bool,
}

/// A candidate that has room for a block.
#[derive(Clone, Copy)]
struct Roomy<H> {
    candidate: Candidate<H>,
    /// Its place among all the candidates.
    position: usize,
    /// In (0, 1]: higher the more of its quota is free and the less it holds beside the others.
    emptiness: f64,
}

fn with_room<H: Copy>(candidates: &[Candidate<H>], block_len: u64) -> Vec<Roomy<H>> {
    let held: f64 = candidates.iter().map(|candidate| candidate.held as f64).sum();
    let mean_held = (held / candidates.len().max(1) as f64).max(1.0);
    let weigh = |(position, &candidate): (usize, &Candidate<H>)| {
        let (room, held) = (candidate.room as f64, candidate.held as f64);
        let emptiness = room / (room + held) / (1.0 + held / mean_held).powi(2);
        Roomy { candidate, position, emptiness }
    };
    let all = candidates.iter().enumerate();
    all.filter(|(_, candidate)| candidate.room >= block_len.max(1)).map(weigh).collect()
}

/// The first `count` by `rank`, and within a rank as successive draws in proportion to `weight`.
fn draw<T, R: Ord>(
    count: usize,
    items: impl Iterator<Item = T>,
    rank_and_weight: impl Fn(&T) -> (R, f64),
    rng: &mut impl Rng,
) -> impl Iterator<Item = T> {
    let mut keyed: Vec<(R, f64, T)> = items
        .map(|item| {
            let (rank, weight) = rank_and_weight(&item);
            (rank, -(1.0 - rng.random::<f64>()).ln() / weight, item)
        })
        .collect();
    let order = |a: &(R, f64, T), b: &(R, f64, T)| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1));
    if count < keyed.len() {
        keyed.select_nth_unstable_by(count, order);
        keyed.truncate(count);
    }
    keyed.sort_by(order);
    keyed.into_iter().map(|(_, _, item)| item)
}
