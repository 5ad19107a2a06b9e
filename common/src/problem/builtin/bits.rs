//! f11 to f17, on bits packed into words. Sums are in whole tenths, so that the optimum is exactly 0.

use fearless_simd::prelude::*;

use crate::math::random::Stream;
use crate::math::{LANES, Rows, SimdPath, vectorize};
use crate::problem::Fitness;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum BitFunction {
    Goldberg3,
    Bipolar6,
    Muehlenbein5,
    Zebra3,
    Clerc3a,
    Clerc3b,
    Peaks,
}

const PEAKS: usize = 20;

impl BitFunction {
    pub(super) fn block(self) -> usize {
        match self {
            Self::Bipolar6 => 6,
            Self::Muehlenbein5 => 5,
            Self::Peaks => 1,
            _ => 3,
        }
    }

    /// A block's score in tenths. `pattern` reads as the paper prints it: the first variable is the highest bit.
    fn score(self, pattern: usize) -> u8 {
        let ones = pattern.count_ones() as usize;
        match self {
            Self::Goldberg3 | Self::Zebra3 => [9, 6, 3, 10][ones],
            Self::Bipolar6 => [10, 0, 4, 8, 4, 0, 10][ones],
            Self::Muehlenbein5 => match pattern {
                0b00000 => 40,
                0b00001 => 30,
                0b00011 => 20,
                0b00111 => 10,
                0b11111 => 35,
                _ => 0,
            },
            Self::Clerc3a => [9, 6, 3, 10, 2, 4, 6, 8][pattern],
            Self::Clerc3b => [2, 10, 3, 8, 6, 4, 6, 9][pattern],
            Self::Peaks => 0,
        }
    }
}

pub(super) struct BitLandscape {
    function: BitFunction,
    dim: usize,
    /// The peaks, or the one string that is XORed onto a point before its blocks are scored.
    strings: Vec<Vec<u64>>,
    /// How far each block falls short of the best score, by its packed bits.
    shortfall: [u8; 64],
    /// The point being evaluated, with a spare word so that a block may be read across a word's end.
    packed: Vec<u64>,
}

fn bit(words: &[u64], index: usize) -> u64 {
    (words[index / 64] >> (index % 64)) & 1
}

impl BitLandscape {
    pub(super) fn new(function: BitFunction, dim: usize, shifted: bool, random: &mut Stream) -> Self {
        let words = dim.div_ceil(64);
        let peaks = function == BitFunction::Peaks;
        let mut string = || {
            let mut string = vec![0; words];
            for index in 0..dim {
                let drawn = (shifted || peaks) && random.unit() < 0.5;
                let inverted = function == BitFunction::Zebra3 && (index / 3) % 2 == 1;
                string[index / 64] |= u64::from(drawn != inverted) << (index % 64);
            }
            string
        };
        let strings = (0..if peaks { PEAKS } else { 1 }).map(|_| string()).collect();
        let block = function.block() as u32;
        let best = (0..1 << block).map(|pattern| function.score(pattern)).max().unwrap_or(0);
        let shortfall =
            std::array::from_fn(|packed| best - function.score(packed.reverse_bits() >> (usize::BITS - block)));
        Self { function, dim, strings, shortfall, packed: vec![0; words + 1] }
    }

    pub(super) fn optimum(&self) -> Vec<f64> {
        let best = self.shortfall.iter().position(|&shortfall| shortfall == 0).unwrap_or(0) as u64;
        (0..self.dim).map(|d| (bit(&[best], d % self.function.block()) ^ bit(&self.strings[0], d)) as f64).collect()
    }

    pub(super) fn strings(&self) -> Vec<Vec<f64>> {
        self.strings.iter().map(|string| (0..self.dim).map(|d| bit(string, d) as f64).collect()).collect()
    }

    pub(super) fn evaluate(&mut self, path: SimdPath, points: &Rows, results: &mut [Fitness]) {
        vectorize!(path, simd => {
            for (index, result) in results.iter_mut().enumerate() {
                for (word, blocks) in self.packed.iter_mut().zip(points.row(index).chunks(64 / LANES)) {
                    *word = 0;
                    for (place, block) in blocks.iter().enumerate() {
                        *word |= block.load(simd).simd_gt(0.5).to_bitmask() << (place * LANES);
                    }
                }
                let value = if self.function == BitFunction::Peaks { self.nearest_peak() } else { self.blocks() };
                *result = Fitness::new(value, 0.0);
            }
        });
    }

    #[inline(always)]
    fn nearest_peak(&self) -> f64 {
        let mut nearest = u32::MAX;
        for peak in &self.strings {
            let mut distance = 0;
            for (a, b) in peak.iter().zip(&self.packed) {
                distance += (a ^ b).count_ones();
            }
            nearest = nearest.min(distance);
        }
        f64::from(nearest) / self.dim as f64
    }

    #[inline(always)]
    fn blocks(&mut self) -> f64 {
        for (word, mask) in self.packed.iter_mut().zip(&self.strings[0]) {
            *word ^= mask;
        }
        let block = self.function.block();
        let mut tenths = 0;
        // 60 bits hold a whole number of blocks of every size.
        for start in (0..self.dim).step_by(60) {
            let pair = u128::from(self.packed[start / 64]) | u128::from(self.packed[start / 64 + 1]) << 64;
            let mut bits = (pair >> (start % 64)) as usize;
            for _ in (0..(self.dim - start).min(60)).step_by(block) {
                tenths += u32::from(self.shortfall[bits & ((1 << block) - 1) & 63]);
                bits >>= block;
            }
        }
        f64::from(tenths) / 10.0
    }
}
