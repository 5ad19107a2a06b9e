//! The search distribution, mean + σ·D·A·z, and its update from ranked samples.
//!
//! D is diagonal and learns quickly. A is the Cholesky factor of the correlations, which is updated by multiplying
//! it with another, so that no eigenvectors are needed. In high dimension A is left out.

use serde::{Deserialize, Serialize};

use super::rates::{Learning, Rates};
use crate::math::matrix::{Square, add_scaled, dot, largest, norm, scale};
use crate::math::triangle::Triangle;
use crate::math::{SimdPath, vectorize};

/// With more axes than this, time and memory stay linear in their number.
const MOST_CORRELATED: usize = 200;

/// A sample's z, the weight of its rank, and the factor on its square.
type Weighted<'a> = (&'a [f64], f64, f64);

#[derive(Serialize, Deserialize)]
pub(super) struct Gaussian {
    pub(super) mean: Vec<f64>,
    pub(super) sigma: f64,
    /// D.
    pub(super) scales: Vec<f64>,
    correlations: Option<Correlations>,
    step_path: Path,
    scale_path: Path,
}

#[derive(Serialize, Deserialize)]
struct Correlations {
    factor: Triangle,
    path: Path,
    /// What has been learnt since the factor last changed, in the coordinates of z, and at what summed rate.
    change: Triangle,
    rate: f64,
    /// Power iterations toward the longest and the shortest axis, and the ratio of their lengths.
    extremes: [Vec<f64>; 2],
    ratio: f64,
}

/// A fading sum of steps, with the variance that it would have without selection.
#[derive(Serialize, Deserialize)]
struct Path {
    sum: Vec<f64>,
    variance: f64,
}

impl Path {
    fn new(dim: usize) -> Self {
        Self { sum: vec![0.0; dim], variance: 0.0 }
    }

    /// A `step` of `None` only lets it fade.
    fn extend(&mut self, fading: f64, parents: f64, step: Option<&[f64]>) {
        scale(&mut self.sum, 1.0 - fading);
        self.variance *= (1.0 - fading) * (1.0 - fading);
        if let Some(step) = step {
            add_scaled(&mut self.sum, (fading * (2.0 - fading) * parents).sqrt(), step);
            self.variance += fading * (2.0 - fading);
        }
    }
}

impl Gaussian {
    /// `shape` is a Cholesky factor of the covariance, up to σ².
    pub(super) fn new(mean: Vec<f64>, sigma: f64, shape: Option<Square>) -> Self {
        let dim = mean.len();
        let correlations = (dim <= MOST_CORRELATED).then(|| Correlations {
            factor: shape.map_or_else(|| Triangle::diagonal(dim, 1.0), Triangle::from),
            path: Path::new(dim),
            change: Triangle::diagonal(dim, 0.0),
            rate: 0.0,
            extremes: [(); 2].map(|()| (0..dim).map(|axis| 1.0 / (axis + 1) as f64).collect()),
            ratio: 1.0,
        });
        let (step_path, scale_path) = (Path::new(dim), Path::new(dim));
        let mut gaussian = Self { mean, sigma, scales: vec![1.0; dim], correlations, step_path, scale_path };
        if let Some(correlations) = &mut gaussian.correlations {
            correlations.normalise(SimdPath::default(), &mut gaussian.scales);
        }
        gaussian
    }

    /// The largest standard deviation along an axis.
    pub(super) fn reach(&self) -> f64 {
        self.sigma * largest(&self.scales)
    }

    /// Whether rounding has the upper hand.
    pub(super) fn is_degenerate(&self) -> bool {
        let lopsided = self.correlations.as_ref().is_some_and(|correlations| correlations.ratio > 1e10);
        lopsided || !(self.reach().is_normal() && norm(&self.mean).is_finite())
    }

    /// `stretched = D·A·v`
    fn stretch(&self, path: SimdPath, v: &[f64], stretched: &mut [f64]) {
        match &self.correlations {
            Some(correlations) => correlations.factor.apply(path, v, stretched),
            None => stretched.copy_from_slice(v),
        }
        vectorize!(path, _simd => for (value, scale) in stretched.iter_mut().zip(&self.scales) {
            *value *= scale;
        });
    }

    fn whiten(&self, v: &[f64]) -> Vec<f64> {
        let mut white: Vec<_> = v.iter().zip(&self.scales).map(|(value, scale)| value / scale).collect();
        if let Some(correlations) = &self.correlations {
            correlations.factor.solve(&mut white);
        }
        white
    }

    pub(super) fn sample(&self, path: SimdPath, z: &[f64], x: &mut [f64]) {
        self.stretch(path, z, x);
        vectorize!(path, _simd => for (value, mean) in x.iter_mut().zip(&self.mean) {
            *value = mean + self.sigma * *value;
        });
    }

    /// `ranked` has the z of each sample, the best first.
    pub(super) fn update(&mut self, path: SimdPath, rates: &Rates, ranked: &[&[f64]]) {
        let n = self.mean.len() as f64;
        let [mut white_step, mut step] = [(); 2].map(|()| vec![0.0; self.mean.len()]);
        vectorize!(path, _simd => for (z, &weight) in ranked.iter().zip(&rates.weights).take(ranked.len() / 2) {
            add_scaled(&mut white_step, weight, z);
        });
        self.step_path.extend(rates.step_fading, rates.parents, Some(&white_step));
        self.stretch(path, &white_step, &mut step);
        add_scaled(&mut self.mean, self.sigma, &step);

        let (length, variance) = (norm(&self.step_path.sum), self.step_path.variance);
        let expected = n.sqrt() * (1.0 - 1.0 / (4.0 * n) + 1.0 / (21.0 * n * n));
        self.sigma *=
            libm::exp((rates.step_fading / rates.step_damping * (length / expected - variance.sqrt())).min(1.0));
        // While σ is far too small, the paths would stretch the shape for what is σ's job.
        let step = (length * length / variance / n < 2.0 + 4.0 / (n + 1.0)).then_some(&step[..]);

        // A bad sample counts as if it had the typical length, so that an outlier cannot flatten the shape.
        let samples =
            ranked.iter().zip(&rates.weights).map(|(&z, &w)| (z, w, if w < 0.0 { n / dot(z, z) } else { 1.0 }));
        let samples: Vec<_> = samples.collect();
        self.scale_path.extend(rates.scales.fading, rates.parents, step);
        let growth = self.growth_of_scales(path, rates.scales, &samples);
        let mut damping = 1.0;
        if let Some(correlations) = &mut self.correlations {
            correlations.path.extend(rates.correlations.fading, rates.parents, step);
        }
        let white = self.correlations.as_ref().map(|correlations| self.whiten(&correlations.path.sum));
        if let Some((correlations, white)) = self.correlations.as_mut().zip(white) {
            // With strong correlations, even a small change of one scale would turn the short axes.
            damping = (correlations.ratio - 1.0).max(1.0);
            correlations.learn(path, rates.correlations, &white, &samples, &mut self.scales);
        }
        self.scales.iter_mut().zip(growth).for_each(|(scale, growth)| *scale *= libm::exp(growth / (2.0 * damping)));
    }

    fn growth_of_scales(&self, path: SimdPath, learning: Learning, samples: &[Weighted]) -> Vec<f64> {
        let mut growth = self.whiten(&self.scale_path.sum);
        growth.iter_mut().for_each(|value| *value = learning.from_path * (*value * *value - self.scale_path.variance));
        vectorize!(path, _simd => for &(z, weight, shrink) in samples {
            let weight = learning.weigh(weight);
            for (growth, z) in growth.iter_mut().zip(z) {
                *growth += weight * (shrink * z * z - 1.0);
            }
        });
        growth
    }
}

impl Correlations {
    fn learn(&mut self, path: SimdPath, learning: Learning, trail: &[f64], samples: &[Weighted], scales: &mut [f64]) {
        let mut terms = vec![(learning.from_path, trail)];
        terms.extend(samples.iter().map(|&(z, weight, shrink)| (learning.weigh(weight) * shrink, z)));
        self.change.add_outers(path, &terms);
        let from_ranks: f64 = samples.iter().map(|sample| learning.weigh(sample.1)).sum();
        let expected = learning.from_path * self.path.variance + from_ranks;
        self.change.add_to_diagonal(-expected);
        self.rate += learning.from_path + learning.from_ranks;
        // Changing the factor costs n³, so small changes are saved up.
        if self.rate < 0.02 {
            return;
        }
        for _ in 0..20 {
            let mut next = self.change.clone();
            next.add_to_diagonal(1.0);
            // The negative weights may take away no more than most of the variance in any direction.
            if let Some(root) = next.into_cholesky(path, 0.25) {
                self.factor.multiply(path, &root);
                break;
            }
            self.change.scale(0.7);
        }
        self.change.clear();
        self.rate = 0.0;
        self.normalise(path, scales);
    }

    /// Moves the variances from the factor into `scales`.
    fn normalise(&mut self, path: SimdPath, scales: &mut [f64]) {
        self.factor.normalise_rows(path, scales);
        let [long, short] = &mut self.extremes;
        self.factor.apply(path, &self.factor.transposed_times(long), long);
        self.factor.solve(short);
        self.factor.solve_transposed(short);
        let lengths = [norm(long), norm(short)];
        scale(long, 1.0 / lengths[0]);
        scale(short, 1.0 / lengths[1]);
        self.ratio = (lengths[0] * lengths[1]).sqrt();
    }
}
