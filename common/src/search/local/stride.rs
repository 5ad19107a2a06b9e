//! The line search: how far to go along a step. A gradient costs an evaluation for each axis and a length only one, so
//! it pays to find the length well.

use serde::{Deserialize, Serialize};

use crate::math::matrix::largest;
use crate::search::stepwise::Trial;

/// Multiples of the length that spare slots try beside it, which saves generations.
pub(super) const FAN: [f64; 10] = [1.0, 0.5, 2.0, 0.2, 5.0, 0.7, 1.4, 0.05, 0.33, 3.0];

#[derive(Serialize, Deserialize)]
pub(super) struct Stride {
    pub(super) step: Vec<f64>,
    /// The path is `length · step + length² · bend`, so that it can follow a curved constraint. Empty until needed.
    pub(super) bend: Vec<f64>,
    pub(super) length: f64,
    /// The merit's slope at length 0.
    pub(super) slope: f64,
    /// Lengths in ascending order, from 0, with their merits.
    tried: Vec<(f64, f64)>,
    rounds: usize,
    /// The best point that is clearly downhill, and its merit.
    pub(super) best: Option<(f64, Trial)>,
}

impl Stride {
    pub(super) fn new(step: Vec<f64>, merit: f64, slope: f64) -> Self {
        Self { step, bend: Vec::new(), length: 1.0, slope, tried: vec![(0.0, merit)], rounds: 0, best: None }
    }

    pub(super) fn offset(&self, axis: usize, blade: usize) -> f64 {
        let length = FAN[blade] * self.length;
        length * (self.step[axis] + length * self.bend.get(axis).unwrap_or(&0.0))
    }

    pub(super) fn is_first(&self) -> bool {
        self.tried.len() == 1 && self.bend.is_empty()
    }

    pub(super) fn accepts(&self, merit: f64) -> bool {
        merit < self.tried[0].1 + 1e-4 * self.length.min(1.0) * self.slope
    }

    /// Takes the result at one multiple of the present length.
    pub(super) fn take(&mut self, blade: usize, merit: f64, trial: &Trial) {
        if self.accepts(merit) && self.best.as_ref().is_none_or(|best| merit < best.0) {
            self.best = Some((merit, trial.clone()));
        }
        let length = FAN[blade] * self.length;
        if let Err(place) = self.tried.binary_search_by(|tried| tried.0.total_cmp(&length)) {
            self.tried.insert(place, (length, merit));
        }
    }

    /// Chooses the next length, and returns whether to try it. Steps shorter than `least` are lost in the error of
    /// the slopes. Only an `unhindered` step, with no constraint binding, is refined.
    pub(super) fn go_on(&mut self, least: f64, unhindered: bool) -> bool {
        self.rounds += 1;
        let Some((lowest, _)) = self.best else {
            let Some(&shortest) = self.tried.get(1) else { return false };
            self.length = self.vertex_from_slope(shortest).max(0.05 * shortest.0).min(0.5 * shortest.0);
            return self.length * largest(&self.step) > least && self.rounds < 11;
        };
        let at = self.tried.iter().position(|tried| tried.1 == lowest).unwrap_or(0).max(1);
        let here = self.tried[at].0;
        let next = match (self.tried[at - 1], self.tried.get(at + 1)) {
            (before, Some(&after)) if after.1.is_finite() && (at > 1 || after.0 < 5.0 * here) => {
                vertex([before, self.tried[at], after])
            }
            (_, Some(after)) => self.vertex_from_slope(self.tried[at]).min((here + after.0) / 2.0).min(4.0 * here),
            (before, None) if at > 1 => vertex([self.tried[at - 2], before, self.tried[at]]).min(8.0 * here),
            (_, None) => self.vertex_from_slope(self.tried[at]).min(4.0 * here),
        };
        self.length = next;
        let most = 3 + (self.step.len() / 2).min(5);
        let cheap = self.tried.len() <= self.rounds + 2 || (next / here - 1.0).abs() > 0.6;
        unhindered && cheap && (next / here - 1.0).abs() > 0.2 && next > 0.0 && self.rounds + 1 < most
    }

    /// The bottom of the parabola that has the slope at 0 and passes through one more point.
    fn vertex_from_slope(&self, (length, merit): (f64, f64)) -> f64 {
        let rise = merit - self.tried[0].1 - self.slope * length;
        if rise > 0.0 { -self.slope * length * length / (2.0 * rise) } else { f64::INFINITY }
    }
}

/// The bottom of the parabola through three points in ascending order; infinity if it has none.
pub(crate) fn vertex([a, b, c]: [(f64, f64); 3]) -> f64 {
    let (left, right) = ((b.1 - a.1) / (b.0 - a.0), (c.1 - b.1) / (c.0 - b.0));
    if right > left { (a.0 + b.0) / 2.0 - left * (c.0 - a.0) / (2.0 * (right - left)) } else { f64::INFINITY }
}
