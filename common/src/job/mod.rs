//! A job: everything that decides a run's answer.
//!
//! Text becomes a tree of [`Node`]s that remember their lines, a [`Draft`] collects those and any flags by key, and
//! [`Draft::resolve`] checks them and fills in the defaults. [`Job::to_toml`] goes back to text.

mod draft;
pub mod limits;
mod node;
mod problem;
mod settings;
mod template;
mod write;

use std::path::PathBuf;
use std::time::Duration;

use crate::error::Result;
use crate::fitness::Goal;
use crate::graph::Topology;
use crate::problems::Benchmark;
use crate::space::Space;
use crate::stop::StopRules;
pub(crate) use draft::no_files;
pub use draft::{Draft, KEYS};
pub use node::{Node, Place, Value};
pub use template::{Piece, Template};

/// The version of the job file format.
pub const FORMAT: u64 = 1;

/// Gives the bytes of a file that a job names.
pub type ReadFile<'a> = &'a dyn Fn(&str) -> Result<Vec<u8>>;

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
pub struct Problem {
    pub source: Source,
    pub space: Space,
    pub goal: Goal,
    /// The cost that counts as solving the problem. When it is reached is recorded, and the run goes on.
    pub success: Option<f64>,
    pub timeout: Option<Duration>,
    pub parallel: Option<usize>,
    /// What the objective's paths are relative to.
    pub directory: PathBuf,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Source {
    Builtin {
        benchmark: &'static Benchmark,
        instance: u64,
    },
    Python {
        file: String,
        function: String,
    },
    Command(Vec<String>),
    Once(Vec<Template>),
    /// Supplied by a caller of the library.
    Closure,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Swarms {
    pub count: usize,
    pub particles: usize,
    pub algorithm: Algorithm,
    pub upper: Topology,
    pub lower: Topology,
    /// For every variable that is not binary. Its `vmax` is a share of the variable's range.
    pub real: Coefficients,
    pub binary: Coefficients,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Algorithm {
    Ps2o,
    Pso,
    Fips,
    /// `u` is the share of the swarm's best against the neighbourhood's.
    Upso {
        u: f64,
    },
    /// The inertia falls over `schedule` generations.
    Fdr {
        schedule: u64,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Coefficients {
    pub chi: f64,
    pub c: [f64; 3],
    pub vmax: f64,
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
        let informants = match algorithm {
            Algorithm::Fdr { .. } => particles,
            Algorithm::Fips if !matches!(lower, Topology::Ring { k: 1 }) => particles,
            _ => 1,
        };
        let nanoseconds = 2 * particles * informants * (self.problem.space.dim() + 8);
        (!self.problem.runs_a_program()).then(|| Duration::from_nanos(nanoseconds as u64))
    }
}

impl Problem {
    pub fn runs_a_program(&self) -> bool {
        !matches!(self.source, Source::Builtin { .. } | Source::Closure)
    }

    /// A short name for summaries.
    pub fn label(&self) -> String {
        match &self.source {
            Source::Builtin { benchmark, .. } => benchmark.name.into(),
            Source::Python { file, function } => format!("{file}:{function}"),
            Source::Command(words) => crate::text::shorten(&words.join(" "), 60),
            Source::Once(words) => words[0].text().into(),
            Source::Closure => "closure".into(),
        }
    }
}

impl Algorithm {
    pub fn name(self) -> &'static str {
        match self {
            Self::Ps2o => "ps2o",
            Self::Pso => "pso",
            Self::Fips => "fips",
            Self::Upso { .. } => "upso",
            Self::Fdr { .. } => "fdr",
        }
    }

    /// How many of c1, c2 and c3 it uses.
    fn rates(self) -> usize {
        if matches!(self, Self::Ps2o | Self::Fdr { .. }) { 3 } else { 2 }
    }
}

impl Mode {
    pub const NAMES: &[(&str, Self)] =
        &[("lockstep", Self::Lockstep), ("async", Self::Async), ("asynchronous", Self::Async)];
}
