//! Which points attract a particle, under each algorithm.

use fearless_simd::prelude::*;

use super::motion::Pull;
use super::{Model, Swarm};
use crate::math::elementary::splat;
use crate::math::random::Lanes;
use crate::math::{Block, Rows, vectorize};
use crate::problem::Fitness;
use crate::search::pso::Algorithm;

/// Seldom enough to cost nothing, and often enough that χ cannot take a velocity from 10⁻²⁷⁰ to a subnormal in between.
const STILL_EVERY: u64 = 128;

impl Swarm {
    /// Moves every particle. `cbest` is the best heard from other swarms, and `scratch` is one spare row.
    pub(crate) fn fly(&mut self, model: &Model, generation: u64, cbest: Option<&[Block]>, scratch: &mut Rows) {
        if self.best().failed() && cbest.is_none() {
            // With only failed points to be drawn to, the swarm would collapse onto one. It searches afresh instead.
            return self.scatter(model);
        }
        if model.spills_cache {
            [&self.position, &self.velocity, &self.memory].into_iter().for_each(Rows::warm);
        }
        if generation.is_multiple_of(STILL_EVERY) {
            (0..self.fitness.len()).for_each(|particle| model.motion.still(self.velocity.row_mut(particle)));
        }
        // Each case is compiled apart, so that the common one has all the registers to itself.
        match (model.job.swarms.algorithm == Algorithm::Ps2o, model.motion.has_binary) {
            (true, false) => vectorize!(model.path, simd => self.fly_ps2o::<_, false>(simd, model, cbest)),
            (true, true) => vectorize!(model.path, simd => self.fly_ps2o::<_, true>(simd, model, cbest)),
            (false, false) => {
                vectorize!(model.path, simd => self.fly_alone::<_, false>(simd, model, generation, scratch))
            }
            (false, true) => {
                vectorize!(model.path, simd => self.fly_alone::<_, true>(simd, model, generation, scratch))
            }
        }
    }

    #[inline(always)]
    fn fly_ps2o<S: Simd, const BINARY: bool>(&mut self, simd: S, model: &Model, cbest: Option<&[Block]>) {
        let mut lanes = Lanes::load(simd, &self.random);
        let cbest = cbest.unwrap_or(self.memory.row(self.leader));
        for particle in 0..self.fitness.len() {
            let sbest = self.memory.row(self.guides[particle] as usize);
            let pull = Pull { toward: [self.memory.row(particle), sbest, cbest], scale: [1.0; 3] };
            let (x, v) = (self.position.row_mut(particle), self.velocity.row_mut(particle));
            model.motion.fly::<S, BINARY>(simd, &mut lanes, x, v, &pull);
        }
        lanes.store(&mut self.random);
    }

    /// The comparison algorithms, which hear no other swarm.
    #[inline(always)]
    fn fly_alone<S: Simd, const BINARY: bool>(&mut self, simd: S, model: &Model, generation: u64, scratch: &mut Rows) {
        let mut lanes = Lanes::load(simd, &self.random);
        for particle in 0..self.fitness.len() {
            if matches!(model.job.swarms.algorithm, Algorithm::Fdr { .. }) {
                self.nearest_fitter(simd, particle, scratch.row_mut(0));
            }
            let (own, local) = (self.memory.row(particle), self.memory.row(self.guides[particle] as usize));
            let (x, v) = (self.position.row_mut(particle), self.velocity.row_mut(particle));
            let mut pull = Pull { toward: [own, local, own], scale: [1.0, 1.0, 0.0] };
            match model.job.swarms.algorithm {
                Algorithm::Ps2o | Algorithm::Pso => {}
                Algorithm::Upso { u } => {
                    let global = Pull { toward: [own, self.memory.row(self.leader), own], scale: [u, u, 0.0] };
                    model.motion.accelerate(simd, &mut lanes, x, v, &global);
                    pull.scale = [1.0 - u, 1.0 - u, 0.0];
                }
                Algorithm::Fips => {
                    // A particle that hears no one informs itself.
                    let share = 1.0 / model.lower.degree(particle).max(1) as f64;
                    pull = Pull { toward: [own; 3], scale: [share, 0.0, 0.0] };
                    for (count, informant) in model.lower.hears(particle).enumerate() {
                        if count > 0 && count % 3 == 0 {
                            model.motion.accelerate(simd, &mut lanes, x, v, &pull);
                            pull.scale = [0.0; 3];
                        }
                        (pull.toward[count % 3], pull.scale[count % 3]) = (self.memory.row(informant), share);
                    }
                }
                Algorithm::Fdr { schedule } => {
                    let inertia = 0.9 - 0.4 * (generation.min(schedule) as f64 / schedule as f64);
                    for block in v.iter_mut() {
                        block.store(block.load(simd) * inertia);
                    }
                    pull = Pull { toward: [own, local, scratch.row(0)], scale: [1.0; 3] };
                }
            }
            model.motion.fly::<S, BINARY>(simd, &mut lanes, x, v, &pull);
        }
        lanes.store(&mut self.random);
    }

    /// FDR's third attractor: in each dimension, the other particle's memory with the most gain per distance.
    #[inline(always)]
    fn nearest_fitter<S: Simd>(&self, simd: S, particle: usize, attractor: &mut [Block]) {
        let current = self.fitness[particle];
        // If any memory is a gain, none of the others can win, and their divisions are saved.
        let only_gains = self.leader != particle && self.best().beats(current);
        for (column, (attractor, x)) in attractor.iter_mut().zip(self.position.row(particle)).enumerate() {
            let x = x.load(simd);
            let (mut best, mut best_ratio) = (x, splat(simd, f64::NEG_INFINITY));
            for (other, &remembered) in self.memory_fitness.iter().enumerate() {
                if other != particle && (!only_gains || remembered.beats(current)) {
                    let memory = self.memory.row(other)[column].load(simd);
                    let ratio = splat(simd, gain(current, remembered)) / (memory - x).abs();
                    let wins = ratio.simd_gt(best_ratio);
                    (best, best_ratio) = (wins.select(memory, best), wins.select(ratio, best_ratio));
                }
            }
            attractor.store(best);
        }
    }
}

/// How much better `other` is than `current`; positive exactly when it beats it.
#[inline(always)]
fn gain(current: Fitness, other: Fitness) -> f64 {
    match (current.failed(), other.failed()) {
        (_, true) => f64::NEG_INFINITY,
        (true, false) => 1.0,
        _ if current.violation() != other.violation() => current.violation() - other.violation(),
        _ => current.cost() - other.cost(),
    }
}
