//! Notices an objective that gives one point two values.

use ps2o_common::problem::{Problem, fingerprint};

/// A point is remembered until another takes its place.
const PLACES: usize = 1 << 14;

pub(super) struct Repeats {
    /// Fingerprints and values. Empty once there is nothing more to say.
    seen: Vec<(u64, f64)>,
}

impl Repeats {
    pub(super) fn new(problem: &Problem) -> Self {
        Self { seen: vec![(0, f64::NAN); if problem.noisy { 0 } else { PLACES }] }
    }

    /// Returns advice for the user, at most once. Its words are always the same, so that a cluster says them once too.
    pub(super) fn see(&mut self, values: &[f64], value: f64) -> Option<String> {
        let key = fingerprint(values);
        let (earlier_key, earlier) = std::mem::replace(self.seen.get_mut(key as usize % PLACES)?, (key, value));
        (earlier_key == key && earlier != value && (earlier - value).is_finite()).then(|| {
            self.seen.clear();
            "the objective gave two different values for one point; if it is noisy, set problem.noisy = true, or the \
             luckiest draw is reported as the best"
                .into()
        })
    }
}
