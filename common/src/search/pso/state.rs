//! A swarm between generations, as it is checkpointed and moved between workers.

use super::{Model, Swarm, SwarmId};
use crate::error::Result;
use crate::math::random::LaneState;
use crate::math::{LANES, Rows};
use crate::problem::Fitness;
use crate::refuse;

#[derive(Clone, Debug, PartialEq)]
pub struct SwarmState {
    pub id: SwarmId,
    pub random: Vec<u64>,
    pub position: Vec<f64>,
    pub velocity: Vec<f64>,
    pub memory: Vec<f64>,
    pub fitness: Vec<Fitness>,
    pub memory_fitness: Vec<Fitness>,
    pub record: u32,
    pub record_generation: u64,
    pub news: bool,
    /// The bests that others may still have to hear, oldest first. Keeping them with their speaker makes a
    /// checkpoint independent of the placement.
    pub published: Vec<Published>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Published {
    pub round: u64,
    pub fitness: Fitness,
    pub position: Vec<f64>,
}

impl Swarm {
    pub(crate) fn state(&self, published: Vec<Published>) -> SwarmState {
        SwarmState {
            id: self.id,
            random: self.random.0.as_flattened().to_vec(),
            position: self.position.to_flat(),
            velocity: self.velocity.to_flat(),
            memory: self.memory.to_flat(),
            fitness: self.fitness.clone(),
            memory_fitness: self.memory_fitness.clone(),
            record: self.record as u32,
            record_generation: self.record_generation,
            news: self.news,
            published,
        }
    }

    pub(crate) fn restore(model: &Model, state: &SwarmState) -> Result<Self> {
        state.check(&model.job)?;
        let rows = |flat: &[f64]| Rows::from_flat(flat, model.dim());
        let mut swarm = Self {
            id: state.id,
            random: LaneState(std::array::from_fn(|word| {
                std::array::from_fn(|lane| state.random[word * LANES + lane])
            })),
            position: rows(&state.position),
            velocity: rows(&state.velocity),
            memory: rows(&state.memory),
            fitness: state.fitness.clone(),
            memory_fitness: state.memory_fitness.clone(),
            guides: vec![0; state.fitness.len()],
            leader: (0..state.fitness.len()).min_by_key(|&particle| state.memory_fitness[particle]).unwrap_or(0),
            record: state.record as usize,
            record_generation: state.record_generation,
            news: state.news,
        };
        swarm.choose_guides(model);
        Ok(swarm)
    }
}

impl SwarmState {
    /// Whether the state has the shape that `job` gives a swarm.
    pub fn check(&self, job: &crate::job::Job) -> Result<()> {
        let (particles, dim) = (job.swarms.particles, job.problem.space.dim());
        let sound = |values: &[f64], count| values.len() == count && values.iter().all(|value| value.is_finite());
        let fits = self.id.index() < job.swarms.count
            && self.random.len() == 4 * LANES
            && [&self.position, &self.velocity, &self.memory].iter().all(|rows| sound(rows, particles * dim))
            && [self.fitness.len(), self.memory_fitness.len()] == [particles; 2]
            && (self.record as usize) < particles
            && self.published.iter().all(|best| sound(&best.position, dim));
        if !fits {
            refuse!("the state of swarm {} does not fit the job", self.id);
        }
        Ok(())
    }
}
