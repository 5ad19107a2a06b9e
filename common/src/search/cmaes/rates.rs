//! Weights and learning rates, after Akimoto and Hansen, "Diagonal acceleration for covariance matrix adaptation
//! evolution strategies" (2020).

#[derive(Default)]
pub(super) struct Rates {
    /// For each rank. Those of the better half sum to 1, and those of the worse half to −1.
    pub(super) weights: Vec<f64>,
    /// μ_eff, the number of equally weighted parents that the weights amount to.
    pub(super) parents: f64,
    /// c_σ and d_σ.
    pub(super) step_fading: f64,
    pub(super) step_damping: f64,
    pub(super) correlations: Learning,
    pub(super) scales: Learning,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Learning {
    /// c_1, c_μ and c_c.
    pub(super) from_path: f64,
    pub(super) from_ranks: f64,
    pub(super) fading: f64,
    /// The factor on the negative weights.
    active: f64,
}

impl Learning {
    pub(super) fn weigh(self, weight: f64) -> f64 {
        self.from_ranks * if weight < 0.0 { weight * self.active } else { weight }
    }
}

impl Rates {
    /// `population` is at least 3.
    pub(super) fn new(dim: usize, population: usize) -> Self {
        let (n, lambda) = (dim as f64, population as f64);
        let mut weights: Vec<_> = (1..=population).map(|rank| libm::log((lambda + 1.0) / (2 * rank) as f64)).collect();
        let (better, worse) = weights.split_at_mut(population / 2);
        let [parents, worse_parents] = [better, worse].map(|half| {
            let sum = half.iter().sum::<f64>().abs();
            half.iter_mut().for_each(|weight| *weight /= sum);
            1.0 / half.iter().map(|weight| weight * weight).sum::<f64>()
        });
        let learning = |freedom: f64| {
            let from_path = 1.0 / (2.0 * (freedom / n + 1.0) * libm::pow(n + 1.0, 0.75) + parents / 2.0);
            let worth = parents + 1.0 / parents - 2.0 + lambda / (2.0 * (lambda + 5.0));
            let from_ranks = (worth * from_path).min(1.0 - from_path);
            let active = (1.0 + from_path / from_ranks).min(1.0 + 2.0 * worse_parents / (parents + 2.0));
            Learning { from_path, from_ranks, fading: (parents * from_path).sqrt() / 2.0, active }
        };
        let step_fading = (parents + 2.0) / (n + parents + 5.0);
        Self {
            weights,
            parents,
            step_fading,
            step_damping: 1.0 + step_fading + 2.0 * (((parents - 1.0) / (n + 1.0)).sqrt() - 1.0).max(0.0),
            correlations: learning(n * (n + 1.0) / 2.0),
            scales: learning(n),
        }
    }
}
