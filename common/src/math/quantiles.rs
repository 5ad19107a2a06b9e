//! Bell curves as tables of equally likely values, for draws that must be quick and need not be fine.

use std::f64::consts::{PI, SQRT_2, TAU};
use std::sync::LazyLock;

use super::random::Dice;

const COUNT: usize = 256;

/// The median of each of [`COUNT`] equally likely intervals.
pub(crate) struct Quantiles([f64; COUNT]);

pub(crate) static CAUCHY: LazyLock<Quantiles> = LazyLock::new(|| Quantiles::of(|share| libm::tan(PI * (share - 0.5))));

pub(crate) static NORMAL: LazyLock<Quantiles> = LazyLock::new(|| {
    Quantiles::of(|share| {
        // From 0, Newton's method nears the quantile from one side.
        let excess = |z: f64| libm::erfc(-z / SQRT_2) / 2.0 - share;
        (0..10).fold(0.0, |z, _| z - excess(z) * TAU.sqrt() * libm::exp(z * z / 2.0))
    })
});

impl Quantiles {
    fn of(quantile: impl Fn(f64) -> f64) -> Self {
        Self(std::array::from_fn(|index| quantile((index as f64 + 0.5) / COUNT as f64)))
    }

    #[inline(always)]
    pub(crate) fn draw(&self, dice: &mut Dice) -> f64 {
        self.0[dice.below(COUNT)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_value_has_its_share_of_the_curve_below_it() {
        for index in 0..COUNT {
            let share = (index as f64 + 0.5) / COUNT as f64;
            assert!((libm::erfc(-NORMAL.0[index] / SQRT_2) / 2.0 - share).abs() < 1e-12, "{index}");
            assert!((CAUCHY.0[index].atan() / PI + 0.5 - share).abs() < 1e-12, "{index}");
        }
    }
}
