//! The limit for large populations: a pass that moves a generation's memory and computes next to nothing.

use std::hint::black_box;
use std::time::Instant;

/// A point of 30 dimensions, padded as ps2o pads it.
const ROW: usize = 32;

/// Prints the nanoseconds for each particle to read three rows and write two.
pub(crate) fn run(particles: usize, generations: usize) {
    let [mut position, mut velocity, memory] = [1.0, 2.0, 3.0].map(|value: f64| vec![value; particles * ROW]);
    let start = Instant::now();
    for _ in 0..generations {
        for ((x, v), best) in position.iter_mut().zip(&mut velocity).zip(&memory) {
            *v += best;
            *x += *v;
        }
        black_box((&mut position, &mut velocity));
    }
    println!("{}", start.elapsed().as_nanos() as f64 / (particles * generations) as f64);
}
