//! Points in, results out. An objective knows nothing of the search that asks.

use std::fmt;

use super::Fitness;
use crate::math::Rows;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SwarmId(pub u32);

impl SwarmId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl fmt::Display for SwarmId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// One island's points of one generation, and their results. A search and an objective take turns on it in place.
#[derive(Clone, Debug)]
pub struct Batch {
    pub swarm: SwarmId,
    pub points: Rows,
    pub fitness: Vec<Fitness>,
}

impl Batch {
    pub fn new(swarm: SwarmId, count: usize, dim: usize) -> Self {
        Self { swarm, points: Rows::zeros(count, dim), fitness: vec![Fitness::FAILED; count] }
    }
}

pub trait Objective {
    /// Fills in the result of every point.
    fn evaluate(&mut self, batches: &mut [&mut Batch]) -> Result<Errors, Halt>;

    /// Whether to hand over all batches at once, to keep a pool of processes busy. Otherwise they come one by one,
    /// each while its island's arrays are still in the cache.
    fn wants_all_batches(&self) -> bool {
        false
    }
}

/// Evaluations that raised, crashed or timed out, as opposed to those that answered NaN.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Errors {
    pub count: u64,
    pub first: Option<Box<Failure>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Failure {
    pub swarm: SwarmId,
    pub position: Vec<f64>,
    pub message: String,
}

impl Errors {
    /// Adds errors of the same generation. The lowest swarm's comes first, so that placement does not matter.
    pub fn merge(&mut self, other: Self) {
        self.count += other.count;
        if let Some(failure) = other.first
            && self.first.as_ref().is_none_or(|first| failure.swarm < first.swarm)
        {
            self.first = Some(failure);
        }
    }
}

/// Why a generation was given up half way. Its swarms are then unusable.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Halt {
    #[error("the evaluation was cancelled")]
    Cancelled,
    /// No point can be evaluated, for example because the program does not exist.
    #[error("{0}")]
    Broken(String),
}
