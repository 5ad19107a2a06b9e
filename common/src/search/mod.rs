//! The seam between an island and its algorithm. A search proposes points and learns their results. It never calls
//! the objective, and knows no worker and no file.

pub mod pso;

use crate::math::Block;
use crate::problem::{Batch, Fitness};

/// The best that an island hears from its neighbours.
pub(crate) type Heard<'a> = Option<(Fitness, &'a [Block])>;

pub(crate) trait Search: Send {
    /// Puts the points of `generation` into its batch.
    fn propose(&mut self, generation: u64, heard: Heard);

    fn batch(&mut self) -> &mut Batch;

    /// Takes in the results that the objective left in its batch.
    fn learn(&mut self) -> Lesson;

    /// The point that neighbours hear. Its fitness is that of the last [`Lesson`], and never worsens.
    fn leader(&self) -> &[f64];

    /// Of the points as good as the leader, the first found. This is what the run reports, since it does not change
    /// while the value stands still.
    fn record(&self) -> &[f64];

    /// The root mean square distance of a coordinate from the batch's centre, as a share of its range.
    fn diversity(&self) -> f64;

    fn save(&self) -> SearchState;
}

pub(crate) struct Lesson {
    pub(crate) best: Fitness,
    /// Whether the leader is another point than before.
    pub(crate) news: bool,
    pub(crate) failed: u64,
}

/// A search between two generations.
#[derive(Clone, Debug, PartialEq)]
pub enum SearchState {
    Swarm(pso::State),
}

impl SearchState {
    pub(crate) fn best(&self) -> Fitness {
        match self {
            Self::Swarm(state) => state.memory_fitness.iter().copied().min().unwrap_or(Fitness::FAILED),
        }
    }

    /// About how much room it takes in a message.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Swarm(state) => 24 * state.position.len() + 512,
        }
    }
}
