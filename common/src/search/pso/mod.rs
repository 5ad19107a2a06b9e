//! One swarm and its generation: move every particle, evaluate, update the bests.

mod bests;
mod motion;
mod rules;
mod settings;
mod state;

use crate::error::Result;
use crate::graph::Graph;
use crate::job::Job;
use crate::math::random::{LaneState, Lanes};
use crate::math::{Block, LANES, Rows, SimdPath, vectorize};
use crate::problem::{Fitness, SwarmId};
use bests::Circles;
use motion::Motion;
pub use settings::{Algorithm, Coefficients};
pub use state::{Published, SwarmState};

/// A job with its graphs and coefficients laid out for the kernels. All swarms of a process share one.
pub struct Model {
    pub job: Job,
    pub upper: Graph,
    pub path: SimdPath,
    lower: Graph,
    circles: Circles,
    motion: Motion,
    /// Whether the swarms are small, but so many that each has left the last cache before its next turn.
    spills_cache: bool,
}

impl Model {
    pub fn new(job: Job, path: SimdPath) -> Result<Self> {
        let upper = job.swarms.upper.build(job.swarms.count)?;
        let lower = job.swarms.lower.build(job.swarms.particles)?;
        let swarm_bytes = 3 * size_of::<f64>() * job.swarms.particles * job.problem.space.dim();
        let spills_cache = swarm_bytes <= 64 << 10 && swarm_bytes * job.swarms.count >= 32 << 20;
        Ok(Self { spills_cache, motion: Motion::new(&job), circles: Circles::new(&lower), job, upper, lower, path })
    }

    pub fn dim(&self) -> usize {
        self.job.problem.space.dim()
    }
}

pub struct Swarm {
    id: SwarmId,
    random: LaneState,
    position: Rows,
    velocity: Rows,
    /// Each particle's best position: its pbest.
    memory: Rows,
    fitness: Vec<Fitness>,
    memory_fitness: Vec<Fitness>,
    /// For each particle, whose memory is its sbest.
    guides: Vec<u32>,
    /// The particle with the best memory; of equals, the lowest. This is what other swarms hear.
    leader: usize,
    /// Of those equals, the one that got there first, and when. This is what the run reports, since it does not
    /// change while the value stands still.
    record: usize,
    record_generation: u64,
    /// Whether the leader's position has changed since it was last published.
    pub(crate) news: bool,
}

impl Swarm {
    /// The swarm at generation 0, not yet evaluated.
    pub(crate) fn new(model: &Model, id: SwarmId) -> Self {
        let Job { seed, ref problem, ref swarms, .. } = model.job;
        let rows = Rows::zeros(swarms.particles, model.dim());
        let fitness = vec![Fitness::FAILED; swarms.particles];
        let mut swarm = Self {
            id,
            random: LaneState::new(seed, id.0),
            position: rows.clone(),
            velocity: rows.clone(),
            memory: rows,
            memory_fitness: fitness.clone(),
            fitness,
            guides: vec![0; swarms.particles],
            leader: 0,
            record: 0,
            record_generation: 0,
            news: true,
        };
        swarm.scatter(model);
        // Starting points are dealt out like cards.
        for (particle, start) in problem.space.starts().iter().skip(id.index()).step_by(swarms.count).enumerate() {
            problem.space.encode(start, swarm.position.point_mut(particle));
        }
        swarm
    }

    fn scatter(&mut self, model: &Model) {
        vectorize!(model.path, simd => {
            let mut lanes = Lanes::load(simd, &self.random);
            for particle in 0..self.fitness.len() {
                model.motion.scatter(simd, &mut lanes, self.position.row_mut(particle), self.velocity.row_mut(particle));
            }
            lanes.store(&mut self.random);
        });
    }

    pub fn id(&self) -> SwarmId {
        self.id
    }

    /// The positions to evaluate, and where their results go.
    pub fn trials(&mut self) -> (&Rows, &mut [Fitness]) {
        (&self.position, &mut self.fitness)
    }

    #[inline]
    pub(crate) fn best(&self) -> Fitness {
        self.memory_fitness[self.leader]
    }

    pub(crate) fn first_result(&self) -> Fitness {
        self.fitness[0]
    }

    pub(crate) fn best_position(&self) -> &[f64] {
        self.memory.point(self.leader)
    }

    pub(crate) fn record_generation(&self) -> u64 {
        self.record_generation
    }

    pub(crate) fn record_position(&self) -> &[f64] {
        self.memory.point(self.record)
    }

    /// The root mean square distance of a coordinate from the swarm's centre, as a share of its range.
    pub(crate) fn diversity(&self, model: &Model) -> f64 {
        let particles = self.fitness.len();
        let mut squares = [0.0; LANES];
        for (column, limits) in model.motion.blocks().enumerate() {
            let blocks = || (0..particles).map(|particle| &self.position.row(particle)[column]);
            let mut centre = Block::default();
            for block in blocks() {
                centre.0 = std::array::from_fn(|lane| centre.0[lane] + block.0[lane] * (1.0 / particles as f64));
            }
            for block in blocks() {
                let offset = |lane: usize| (block.0[lane] - centre.0[lane]) * limits.inverse_range.0[lane];
                squares = std::array::from_fn(|lane| squares[lane] + offset(lane) * offset(lane));
            }
        }
        (squares.iter().sum::<f64>() / (particles * model.dim()) as f64).sqrt()
    }
}

#[cfg(test)]
mod tests;
