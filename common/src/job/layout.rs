//! How many islands of what size a job has unless it says. This depends on the job alone, never on the machine.

use crate::limits;
use crate::search::pso::Rule;
use crate::search::{Algorithm, default_population};

#[derive(Clone, Copy)]
pub(super) struct Budget {
    pub(super) evaluations: Option<u64>,
    pub(super) generations: Option<u64>,
}

/// Large populations need a large share of the budget, so a stepwise search has one island.
pub(super) fn count(algorithms: &[Algorithm]) -> usize {
    if matches!(algorithms, [Algorithm::Swarm(only)] if only.rule == Rule::Ps2o) { 10 } else { algorithms.len() }
}

pub(super) fn particles(algorithms: &[Algorithm], count: usize, dim: usize, budget: Budget) -> usize {
    let (each, usual) = (budget.evaluations.map(|all| all / count as u64), default_population(dim) as u64);
    let wanted = match (algorithms, each) {
        ([Algorithm::Swarm(only)], _) => {
            // The comparison algorithms are one swarm of the same total size as PS²O's ten.
            return if only.rule == Rule::Ps2o { 10 } else { 100 };
        }
        _ if algorithms.iter().any(|algorithm| algorithm.swarm().is_some()) => 10,
        _ if algorithms.iter().any(|algorithm| algorithm.name() == "cmaes") => usual,
        // Narrow generations learn the most from each evaluation, and wide ones use the most slots.
        (_, Some(each)) => ((0.3 * libm::pow(each as f64, 0.38)).round() as u64).clamp(2, 100),
        // With few generations and no limit on evaluations, a whole gradient should fit in one.
        (_, None) if budget.generations.is_some() => (2 * dim as u64 + 2).clamp(20, 100),
        (_, None) => usual,
    };
    let wanted = wanted.min(limits::SWARM_CELLS / dim as u64);
    let Some(each) = each else { return wanted as usize };
    // Generations are whole, so the width that leaves the least of the budget unspent is best.
    let near = (wanted - wanted / 4).min(each).max(1)..=(wanted + wanted / 4).min(each).max(1);
    let near = if each < 100 && wanted == 2 { 1..=3 } else { near };
    near.min_by_key(|&width| (each % width, width.abs_diff(wanted))).unwrap_or(1) as usize
}
