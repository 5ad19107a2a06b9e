//! Every point of a finite space once, in a scrambled order that is the same on all islands.

use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub(super) struct Sweep {
    size: u64,
    /// Point k is `offset + k · stride`, modulo the size.
    offset: u64,
    stride: u64,
    next: u64,
    skip: u64,
}

fn coprime(a: u64, b: u64) -> bool {
    if b == 0 { a == 1 } else { coprime(b, a % b) }
}

impl Sweep {
    /// Takes every `skip`-th point from the `first`.
    pub(super) fn new(size: u64, seed: u64, first: u64, skip: u64) -> Self {
        // Steps of the golden ratio spread any stretch of the sweep evenly.
        let stride = ((size as f64 * 0.618) as u64..).find(|&stride| coprime(stride, size)).unwrap_or(1);
        Self { size, offset: seed % size, stride, next: first, skip }
    }
}

impl Iterator for Sweep {
    type Item = u64;

    fn next(&mut self) -> Option<u64> {
        let turn = Some(self.next).filter(|&turn| turn < self.size)?;
        self.next += self.skip;
        Some(((u128::from(turn) * u128::from(self.stride) + u128::from(self.offset)) % u128::from(self.size)) as u64)
    }
}
