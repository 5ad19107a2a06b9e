//! A swarm between generations.

use super::{Kernel, Swarm};
use crate::math::random::LaneState;
use crate::math::{LANES, Rows};
use crate::problem::{Batch, Fitness, SwarmId};

/// Arrays go particle by particle.
#[derive(Clone, Debug, PartialEq)]
pub struct State {
    pub random: Vec<u64>,
    pub position: Vec<f64>,
    pub velocity: Vec<f64>,
    pub memory: Vec<f64>,
    pub fitness: Vec<Fitness>,
    pub memory_fitness: Vec<Fitness>,
    pub record: u32,
}

impl Swarm {
    pub(crate) fn state(&self) -> State {
        State {
            random: self.random.0.as_flattened().to_vec(),
            position: self.batch.points.to_flat(),
            velocity: self.velocity.to_flat(),
            memory: self.memory.to_flat(),
            fitness: self.batch.fitness.clone(),
            memory_fitness: self.memory_fitness.clone(),
            record: self.record as u32,
        }
    }

    /// `state` must [fit](State::fits).
    pub(crate) fn restore(kernel: &Kernel, id: SwarmId, state: &State) -> Self {
        let rows = |flat: &[f64]| Rows::from_flat(flat, kernel.dim);
        let blank = Self::new(kernel, 0, id, &[]);
        let mut swarm = Self {
            random: LaneState(std::array::from_fn(|word| {
                std::array::from_fn(|lane| state.random[word * LANES + lane])
            })),
            batch: Batch { swarm: id, points: rows(&state.position), fitness: state.fitness.clone() },
            velocity: rows(&state.velocity),
            memory: rows(&state.memory),
            memory_fitness: state.memory_fitness.clone(),
            leader: (0..state.fitness.len()).min_by_key(|&particle| state.memory_fitness[particle]).unwrap_or(0),
            record: state.record as usize,
            ..blank
        };
        swarm.choose_guides(kernel);
        swarm
    }
}

impl State {
    pub(crate) fn fits(&self, particles: usize, dim: usize) -> bool {
        let sound = |rows: &[f64]| rows.len() == particles * dim && rows.iter().all(|value| value.is_finite());
        self.random.len() == 4 * LANES
            && [&self.position, &self.velocity, &self.memory].iter().all(|rows| sound(rows))
            && [self.fitness.len(), self.memory_fitness.len()] == [particles; 2]
            && (self.record as usize) < particles
    }
}
