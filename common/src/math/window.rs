//! Eight lanes at a time over a slice that has no padding.

use fearless_simd::{f64x8, prelude::*};

use super::LANES;

/// Where the windows begin that cover `count` numbers. The last overlaps the one before.
#[inline(always)]
pub(crate) fn starts(count: usize) -> impl Iterator<Item = usize> {
    let last = count.saturating_sub(LANES);
    (0..count.div_ceil(LANES)).map(move |index| (index * LANES).min(last))
}

/// Writes `kernel` of each window of the `inputs` to `output`. The kernel must be `#[inline(always)]`.
#[inline(always)]
pub(crate) fn map<S: Simd, const N: usize>(
    simd: S,
    mut inputs: [&[f64]; N],
    output: &mut [f64],
    mut kernel: impl FnMut([f64x8<S>; N]) -> f64x8<S>,
) {
    let count = output.len();
    inputs.iter_mut().for_each(|input| *input = &input[..count]);
    if count < LANES {
        let mut lanes = [f64x8::splat(simd, 0.0); N];
        for index in 0..N {
            lanes[index] = load(simd, inputs[index], 0);
        }
        return store(kernel(lanes), output, 0);
    }
    let (mut start, last) = (0, count - LANES);
    while start < last {
        kernel(load_each(simd, inputs, start)).store_slice(&mut output[start..start + LANES]);
        start += LANES;
    }
    kernel(load_each(simd, inputs, last)).store_slice(&mut output[last..]);
}

#[inline(always)]
fn load_each<S: Simd, const N: usize>(simd: S, inputs: [&[f64]; N], start: usize) -> [f64x8<S>; N] {
    let mut lanes = [f64x8::splat(simd, 0.0); N];
    for index in 0..N {
        lanes[index] = f64x8::from_slice(simd, &inputs[index][start..start + LANES]);
    }
    lanes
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
