//! A job: everything that decides a run's answer.
//!
//! Text becomes a tree of [`Node`]s that remember their lines, a [`Draft`] collects those and any flags by key, and
//! [`Draft::resolve`] checks them and fills in the defaults. [`Job::to_toml`] goes back to text.

mod draft;
mod node;
mod problem;
mod settings;
mod stop;
mod write;

use std::time::Duration;

use crate::error::Result;
use crate::graph::Topology;
use crate::problem::Problem;
use crate::search::pso::{self, Rule};
pub(crate) use draft::no_files;
pub use draft::{Draft, KEYS};
pub use node::{Node, Place, Value};
pub use stop::{StopReason, StopRules};

/// The version of the job file format.
pub const FORMAT: u64 = 1;

#[derive(Clone, Debug, PartialEq)]
pub struct Job {
    pub seed: u64,
    pub problem: Problem,
    pub swarms: Swarms,
    pub exchange: Schedule,
    pub stop: StopRules,
    pub cluster: Cluster,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Swarms {
    pub count: usize,
    pub particles: usize,
    pub algorithm: pso::Settings,
    pub upper: Topology,
    pub lower: Topology,
}

/// When swarms exchange their bests.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Schedule {
    pub mode: Mode,
    pub every: u64,
    pub lag: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Lockstep,
    Async,
}

/// How faults are met. None of it changes the answer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cluster {
    /// The time between checkpoints.
    pub checkpoint: Duration,
    /// The silence after which a worker or a link counts as lost.
    pub timeout: Duration,
    /// The wait for a replacement before the survivors take over.
    pub grace: Duration,
    /// The wait for all expected workers before starting with fewer.
    pub wait: Duration,
    /// The faults in a row, with no progress between them, that are put up with.
    pub retries: u64,
}

impl Job {
    /// Reads what [`Self::to_toml`] wrote.
    pub fn from_toml(text: &str) -> Result<Self> {
        Draft::parse(text.as_bytes(), "job")?.resolve_standalone()
    }

    pub fn evaluations_per_generation(&self) -> u64 {
        (self.swarms.count * self.swarms.particles) as u64
    }

    pub fn last_generation(&self) -> Option<u64> {
        self.stop.end(self.evaluations_per_generation()).map(|end| end.0)
    }

    /// A guess at one core's time for a generation of one swarm; `None` for a user's objective.
    pub fn swarm_cost(&self) -> Option<Duration> {
        let Swarms { particles, algorithm, ref lower, .. } = self.swarms;
        let informants = match algorithm.rule {
            Rule::Fdr { .. } => particles,
            Rule::Fips if !matches!(lower, Topology::Ring { k: 1 }) => particles,
            _ => 1,
        };
        let nanoseconds = 2 * particles * informants * (self.problem.space.dim() + 8);
        (!self.problem.runs_a_program()).then(|| Duration::from_nanos(nanoseconds as u64))
    }
}

impl Mode {
    pub const NAMES: &[(&str, Self)] =
        &[("lockstep", Self::Lockstep), ("async", Self::Async), ("asynchronous", Self::Async)];
}
