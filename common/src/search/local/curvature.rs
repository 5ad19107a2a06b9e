//! What a local run has learnt of the second derivatives, and the step that follows from it.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::qp::{self, Solution, Wall};
use crate::math::matrix::{Square, add_scaled, dot, largest, norm, scale};

/// With more axes than this, time and memory stay linear in their number.
const MOST_DENSE: usize = 200;
const PAIRS: usize = 20;

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Curvature {
    /// BFGS with Powell's damping.
    Dense(Square),
    /// L-BFGS: a typical curvature, and the latest steps with their changes of the gradient.
    Limited(f64, VecDeque<[Vec<f64>; 2]>),
}

impl Curvature {
    pub(super) fn uniform(dim: usize, value: f64) -> Self {
        let value = if value.is_normal() { value } else { 1.0 };
        if dim <= MOST_DENSE {
            Self::Dense(Square::diagonal(dim, value))
        } else {
            Self::Limited(value, VecDeque::new())
        }
    }

    pub(super) fn learn(&mut self, step: Vec<f64>, mut change: Vec<f64>) {
        let found = dot(&step, &change);
        match self {
            Self::Dense(hessian) => {
                let mut predicted = hessian.symmetric_times(&step);
                let softer = (found / dot(&step, &predicted)).clamp(0.1, 1.0);
                if found > 0.0 {
                    hessian.scale(softer);
                    scale(&mut predicted, softer);
                }
                let expected = dot(&step, &predicted);
                if found < 0.01 * expected {
                    let trust = 0.8 * expected / (expected - found);
                    scale(&mut change, trust);
                    add_scaled(&mut change, 1.0 - trust, &predicted);
                }
                let weights = [1.0 / dot(&step, &change), -1.0 / expected];
                if weights.iter().all(|weight| weight.is_normal()) && expected > 0.0 {
                    hessian.add_outer(weights[0], &change);
                    hessian.add_outer(weights[1], &predicted);
                }
            }
            Self::Limited(typical, pairs) if found > 1e-10 * norm(&step) * norm(&change) => {
                *typical = dot(&change, &change) / found;
                pairs.drain(..(pairs.len() + 1).saturating_sub(PAIRS));
                pairs.push_back([step, change]);
            }
            Self::Limited(typical, _) => *typical /= 2.0,
        }
    }

    pub(super) fn stiffest(&self) -> f64 {
        match self {
            Self::Dense(hessian) => hessian.largest_diagonal(),
            Self::Limited(typical, _) => *typical,
        }
    }

    /// A Cholesky factor of the inverse: the shape of the level sets.
    pub(super) fn shape(&self) -> Option<Square> {
        let Self::Dense(hessian) = self else { return None };
        let mut inverse = Square::diagonal(hessian.size(), 0.0);
        hessian.cholesky(0.0)?.inverse_rows().iter().for_each(|row| inverse.add_outer(1.0, row));
        inverse.cholesky(0.0)
    }

    /// The best step from `x` that stays in the unit cube and within `walls`, or as near to them as it can.
    pub(super) fn step(&self, x: &[f64], gradient: &[f64], walls: Vec<Wall>, radius: f64) -> Option<Solution> {
        match self {
            Self::Dense(hessian) => dense_step(hessian, x, gradient, walls, radius),
            Self::Limited(typical, pairs) => {
                let plain = projected_step(*typical, x, gradient, &walls);
                let unhindered = plain.multipliers.iter().all(|&multiplier| multiplier == 0.0);
                let bent = unhindered.then(|| two_loops(*typical, pairs, x, gradient));
                let fits = |step: &Vec<f64>| walls.iter().all(|wall| dot(&wall.normal, step) <= wall.limit);
                let step = bent.filter(|step| dot(step, gradient) < 0.0 && fits(step)).unwrap_or(plain.step);
                norm(&step).is_finite().then_some(Solution { step, ..plain })
            }
        }
    }
}

/// Whether the way down leads out of the cube.
fn is_held(x: f64, slope: f64, within: f64) -> bool {
    (x < within && slope > 0.0) || (x > 1.0 - within && slope < 0.0)
}

fn dense_step(hessian: &Square, x: &[f64], gradient: &[f64], mut walls: Vec<Wall>, radius: f64) -> Option<Solution> {
    let (dim, count) = (x.len(), walls.len());
    let stiffest = hessian.largest_diagonal();
    let factor = [0.0, 1e-14, 1e-10].into_iter().find_map(|share| {
        let mut firmer = hessian.clone();
        firmer.add_to_diagonal(share * stiffest);
        firmer.cholesky(0.0)
    })?;
    for (axis, &here) in x.iter().enumerate() {
        for (sign, limit) in [(1.0, 1.0 - here), (-1.0, here)] {
            walls.push(Wall { normal: (0..dim).map(|other| if other == axis { sign } else { 0.0 }).collect(), limit });
        }
    }
    // In a direction that has not been tried the curvature is far too low. Raising all of it alike keeps the step's
    // direction, where the bounds would bend it toward a corner.
    let mut free: Vec<_> =
        gradient.iter().zip(x).map(|(&slope, &x)| if is_held(x, slope, 0.01 * radius) { 0.0 } else { slope }).collect();
    factor.solve(&mut free);
    factor.solve_transposed(&mut free);
    let mut basis = factor.inverse_rows();
    basis.iter_mut().for_each(|row| scale(row, (radius / largest(&free)).min(1.0).sqrt()));
    let mut solution = qp::solve(basis.clone(), gradient, &walls).or_else(|| {
        // The linearised constraints contradict each other. Each broken one may stay so in part, at a high price.
        let mut broken: Vec<_> = walls.iter_mut().filter(|wall| wall.limit < 0.0).collect();
        let size = dim + broken.len().min(MOST_DENSE);
        for (number, wall) in broken.iter_mut().enumerate() {
            wall.normal.resize(size, 0.0);
            wall.normal[dim + number % MOST_DENSE] = wall.limit;
        }
        let give = 1.0 / (1e3 * stiffest.max(largest(gradient))).sqrt();
        basis.iter_mut().for_each(|row| row.resize(size, 0.0));
        basis.extend((dim..size).map(|slack| (0..size).map(|other| if other == slack { give } else { 0.0 }).collect()));
        let padded: Vec<_> = gradient.iter().copied().chain((dim..size).map(|_| 0.0)).collect();
        qp::solve(basis, &padded, &walls)
    })?;
    solution.step.truncate(dim);
    // A step to a bound should end on it, not within rounding of it.
    for (index, _) in solution.multipliers.split_off(count).into_iter().enumerate().filter(|bound| bound.1 > 0.0) {
        solution.step[index / 2] = if index % 2 == 0 { 1.0 } else { 0.0 } - x[index / 2];
    }
    Some(solution)
}

/// The step for equal curvature in all directions, found by raising one multiplier at a time.
fn projected_step(curvature: f64, x: &[f64], gradient: &[f64], walls: &[Wall]) -> Solution {
    let (mut pull, mut multipliers) = (gradient.to_vec(), vec![0.0; walls.len()]);
    let along = |pull: f64, x: f64| (-pull / curvature).clamp(-x, 1.0 - x);
    for _ in 0..if walls.len() > 1 { 10 } else { 1 } {
        for (wall, multiplier) in walls.iter().zip(&mut multipliers) {
            add_scaled(&mut pull, -*multiplier, &wall.normal);
            let breaks = |multiplier: f64| {
                let terms =
                    wall.normal.iter().zip(&pull).zip(x).map(|((a, pull), &x)| a * along(pull + multiplier * a, x));
                terms.sum::<f64>() > wall.limit
            };
            let (mut low, mut high) = (0.0, 0.0);
            if breaks(0.0) && norm(&wall.normal) > 0.0 {
                let enough = (curvature + largest(&pull)) / largest(&wall.normal);
                high = [1.0, 1e2, 1e4]
                    .map(|times| times * enough)
                    .into_iter()
                    .find(|&high| !breaks(high))
                    .unwrap_or(enough);
                for _ in 0..60 {
                    let middle = (low + high) / 2.0;
                    *if breaks(middle) { &mut low } else { &mut high } = middle;
                }
            }
            *multiplier = high;
            add_scaled(&mut pull, high, &wall.normal);
        }
    }
    Solution { step: pull.iter().zip(x).map(|(&pull, &x)| along(pull, x)).collect(), multipliers }
}

/// Nocedal's recursion, on the axes that are not pressed against a bound.
fn two_loops(typical: f64, pairs: &VecDeque<[Vec<f64>; 2]>, x: &[f64], gradient: &[f64]) -> Vec<f64> {
    let held = |axis: usize| is_held(x[axis], gradient[axis], 1e-14);
    let mut step: Vec<_> = (0..x.len()).map(|axis| if held(axis) { 0.0 } else { -gradient[axis] }).collect();
    let mut weights = Vec::new();
    for [moved, change] in pairs.iter().rev() {
        weights.push(dot(moved, &step) / dot(moved, change));
        add_scaled(&mut step, -weights[weights.len() - 1], change);
    }
    scale(&mut step, 1.0 / typical);
    for ([moved, change], weight) in pairs.iter().zip(weights.into_iter().rev()) {
        let correction = weight - dot(change, &step) / dot(moved, change);
        add_scaled(&mut step, correction, moved);
    }
    (0..x.len()).map(|axis| if held(axis) { 0.0 } else { step[axis].clamp(-x[axis], 1.0 - x[axis]) }).collect()
}
