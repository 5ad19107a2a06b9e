//! A job made ready to run.

use std::sync::Arc;

use crate::error::Result;
use crate::graph::Graph;
use crate::job::Job;
use crate::math::SimdPath;
use crate::problem::SwarmId;
use crate::search::pso::{Flight, Kernel, Swarm};
use crate::search::{Search, SearchState};

/// A job with its graphs built and its searches' tables laid out. All islands of a process share one.
pub struct Model {
    pub job: Job,
    pub upper: Graph,
    pub path: SimdPath,
    kernel: Arc<Kernel>,
}

impl Model {
    pub fn new(job: Job, path: SimdPath) -> Result<Self> {
        let swarms = &job.swarms;
        let (upper, lower) = (swarms.upper.build(swarms.count)?, swarms.lower.build(swarms.particles)?);
        let kernel = Arc::new(Kernel::new(&swarms.algorithm, &job.problem.space, lower, swarms.count, path));
        Ok(Self { job, upper, path, kernel })
    }

    pub fn dim(&self) -> usize {
        self.job.problem.space.dim()
    }

    /// The positions of an island's starting points, which are dealt out like cards.
    fn starts(&self, id: SwarmId) -> Vec<Vec<f64>> {
        let space = &self.job.problem.space;
        space.starts().iter().skip(id.index()).step_by(self.job.swarms.count).map(|start| space.encode(start)).collect()
    }

    /// An island's search, afresh or from a state that has been checked.
    pub(super) fn search(&self, id: SwarmId, state: Option<&SearchState>) -> Box<dyn Search> {
        let swarm = match state {
            Some(SearchState::Swarm(state)) => Swarm::restore(&self.kernel, id, state),
            None => Swarm::new(&self.kernel, self.job.seed, id, &self.starts(id)),
        };
        Box::new(Flight { kernel: self.kernel.clone(), swarm })
    }
}
