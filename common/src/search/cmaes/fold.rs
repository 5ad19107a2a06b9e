//! Bounds for a distribution that has none: the real line is folded onto [0, 1], with rounded creases.
//!
//! An optimum on a bound becomes the bottom of a parabola, so the search converges there as it does anywhere else.

use fearless_simd::prelude::*;

use crate::math::{LANES, window};

/// The width of a crease.
const CREASE: f64 = 0.05;

#[inline]
pub(super) fn fold(free: f64) -> f64 {
    if (CREASE..=1.0 - CREASE).contains(&free) {
        return free;
    }
    let span = 1.0 + 2.0 * CREASE;
    let turns = (free + CREASE) / (2.0 * span);
    let from_low = (free + CREASE - 2.0 * span * turns.round()).abs();
    match span - from_low {
        _ if from_low < 2.0 * CREASE => from_low * from_low / (4.0 * CREASE),
        from_high if from_high < 2.0 * CREASE => 1.0 - from_high * from_high / (4.0 * CREASE),
        _ => from_low - CREASE,
    }
}

/// Most coordinates are clear of the creases, so eight are checked at a time.
#[inline(always)]
pub(super) fn fold_all<S: Simd>(simd: S, x: &mut [f64]) {
    let mut done = 0;
    for start in window::starts(x.len()) {
        let (free, end) = (window::load(simd, x, start), x.len().min(start + LANES));
        if !(free.simd_ge(CREASE) & free.simd_le(1.0 - CREASE)).all_true() {
            x[done..end].iter_mut().for_each(|value| *value = fold(*value));
        }
        done = end;
    }
}

pub(super) fn unfold(unit: f64) -> f64 {
    match unit {
        _ if unit < CREASE => (4.0 * CREASE * unit).sqrt() - CREASE,
        _ if unit > 1.0 - CREASE => 1.0 + CREASE - (4.0 * CREASE * (1.0 - unit)).sqrt(),
        _ => unit,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn folding_is_continuous_stays_inside_and_undoes_unfolding() {
        for step in -5000..5000 {
            let (here, next) = (fold(f64::from(step) / 1000.0), fold(f64::from(step + 1) / 1000.0));
            assert!((0.0..=1.0).contains(&here) && (here - next).abs() < 0.0011, "{step}");
            assert!((fold(unfold(here)) - here).abs() < 1e-12, "{step}");
        }
    }
}
