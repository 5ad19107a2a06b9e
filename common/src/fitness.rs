//! The one ordering of results, used inside a swarm, between swarms and for the answer.

use std::cmp::Ordering;

/// What an evaluation gave, signed so that less is better. Never NaN.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fitness {
    violation: f64,
    cost: f64,
}

impl Fitness {
    /// An evaluation that gave no usable value. It ranks below every other.
    pub const FAILED: Self = Self { violation: f64::INFINITY, cost: f64::INFINITY };

    /// Anything that is not finite, or a negative violation, gives [`Self::FAILED`].
    #[inline]
    pub fn new(cost: f64, violation: f64) -> Self {
        if cost.is_finite() && (0.0..f64::INFINITY).contains(&violation) {
            // Adding 0 turns −0 into 0, so that equal results have equal bits.
            Self { violation, cost: cost + 0.0 }
        } else {
            Self::FAILED
        }
    }

    /// The violation is the sum of the constraints that are above 0.
    pub fn constrained(cost: f64, constraints: &[f64]) -> Self {
        if constraints.iter().any(|g| g.is_nan()) {
            return Self::FAILED;
        }
        Self::new(cost, constraints.iter().filter(|&&g| g > 0.0).fold(0.0, |sum, g| sum + g))
    }

    pub fn cost(self) -> f64 {
        self.cost
    }

    pub fn violation(self) -> f64 {
        self.violation
    }

    #[inline]
    pub fn failed(self) -> bool {
        self.cost == f64::INFINITY
    }

    pub fn feasible(self) -> bool {
        self.violation == 0.0
    }

    /// Whether it is feasible and costs no more than `threshold`.
    pub fn reaches(self, threshold: Option<f64>) -> bool {
        self.feasible() && threshold.is_some_and(|threshold| self.cost <= threshold)
    }

    /// Strictly better: the smaller violation, then the smaller cost.
    #[inline(always)]
    pub fn beats(self, other: Self) -> bool {
        // No short circuits: the outcome is close to random, and a mispredicted branch costs more than a comparison.
        (self.violation < other.violation) | ((self.violation == other.violation) & (self.cost < other.cost))
    }

    pub fn rank(self, other: Self) -> Ordering {
        other.beats(self).cmp(&self.beats(other))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Goal {
    #[default]
    Minimize,
    Maximize,
}

impl Goal {
    pub const NAMES: &[(&str, Self)] = &[
        ("minimize", Self::Minimize),
        ("maximize", Self::Maximize),
        ("minimise", Self::Minimize),
        ("maximise", Self::Maximize),
        ("min", Self::Minimize),
        ("max", Self::Maximize),
    ];

    /// Turns a user's value into a cost, and a cost back into the user's value.
    pub fn signed(self, number: f64) -> f64 {
        match self {
            Self::Minimize => number,
            Self::Maximize => 0.0 - number,
        }
    }

    /// The value in the user's sign, if the evaluation gave one.
    pub fn value(self, fitness: Fitness) -> Option<f64> {
        (!fitness.failed()).then(|| self.signed(fitness.cost))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn feasible_beats_infeasible_beats_failed() {
        let best_first = [
            Fitness::constrained(-1.0, &[0.0, f64::NEG_INFINITY]),
            Fitness::constrained(9.0, &[]),
            Fitness::constrained(5.0, &[0.5, -7.0]),
            Fitness::constrained(-9.0, &[0.5, 0.25]),
            Fitness::FAILED,
        ];
        for (i, a) in best_first.iter().enumerate() {
            for (j, b) in best_first.iter().enumerate() {
                assert_eq!(a.rank(*b), i.cmp(&j));
            }
        }
    }

    #[test]
    fn nothing_that_is_not_finite_can_win() {
        for bad in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY] {
            assert!(Fitness::new(bad, 0.0).failed());
        }
        assert!(Fitness::constrained(0.0, &[f64::NAN]).failed());
        assert!(Fitness::constrained(0.0, &[f64::INFINITY]).failed());
    }
}
