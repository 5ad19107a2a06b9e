//! Eight lanes at a time over a slice that has no padding.
//!
//! The last window overlaps the one before, so a kernel must not write to a slice that it reads.

use fearless_simd::{f64x8, prelude::*};

use super::LANES;

/// Where the windows begin that cover `count` numbers.
#[inline(always)]
pub(crate) fn starts(count: usize) -> impl Iterator<Item = usize> {
    let last = count.saturating_sub(LANES);
    (0..count.div_ceil(LANES)).map(move |index| (index * LANES).min(last))
}

/// Lanes past the end of `values` are 0.
#[inline(always)]
pub(crate) fn load<S: Simd>(simd: S, values: &[f64], start: usize) -> f64x8<S> {
    match values[start..].first_chunk() {
        Some(window) => f64x8::load_array_ref(simd, window),
        None => f64x8::load_array(simd, padded(&values[start..])),
    }
}

#[inline(always)]
fn padded(values: &[f64]) -> [f64; LANES] {
    std::array::from_fn(|lane| values.get(lane).copied().unwrap_or(0.0))
}

/// Lanes past the end of `values` are dropped.
#[inline(always)]
pub(crate) fn store<S: Simd>(lanes: f64x8<S>, values: &mut [f64], start: usize) {
    let rest = &mut values[start..];
    match rest.first_chunk_mut() {
        Some(window) => lanes.store_array(window),
        None => rest.copy_from_slice(&lanes.to_array()[..rest.len()]),
    }
}
