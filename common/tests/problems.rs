//! Each problem against a plain transcription of its formula.

use std::f64::consts::{E, PI};

use ps2o_common::math::SimdPath;
use ps2o_common::math::random::{Purpose, Stream};
use ps2o_common::problem::builtin::{BENCHMARKS, Benchmark, Instance};

fn blocks(x: &[f64], size: usize, best: f64, score: impl Fn(usize, &str, usize) -> f64) -> f64 {
    let block = |(rank, bits): (usize, &[f64])| {
        let text: String = bits.iter().map(|&bit| if bit == 1.0 { '1' } else { '0' }).collect();
        score(rank, &text, text.matches('1').count())
    };
    best * (x.len() / size) as f64 - x.chunks(size).enumerate().map(block).sum::<f64>()
}

fn formula(name: &str, x: &[f64], landmarks: &[Vec<f64>]) -> f64 {
    let n = x.len() as f64;
    let sum = |term: &dyn Fn(usize, f64) -> f64| x.iter().enumerate().map(|(i, &x)| term(i + 1, x)).sum::<f64>();
    let sin2 = |x: f64| (PI * x).sin().powi(2);
    let pattern = |text: &str| usize::from_str_radix(text, 2).unwrap();
    match name {
        "sphere" => sum(&|_, x| x * x),
        "rosenbrock" => x.windows(2).map(|x| 100.0 * (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2)).sum(),
        "quadric" => sum(&|i, _| x[..i].iter().sum::<f64>().powi(2)),
        "different-powers" => sum(&|i, x| x.abs().powi(i as i32 + 1)),
        "sin" => {
            let middle: f64 = x.windows(2).map(|x| (x[0] - 1.0).powi(2) * (1.0 + 10.0 * sin2(x[1]))).sum();
            PI / n * (10.0 * sin2(x[0]) + middle + (x[x.len() - 1] - 1.0).powi(2))
        }
        "ackley" => {
            -20.0 * (-0.2 * (sum(&|_, x| x * x) / n).sqrt()).exp() - (sum(&|_, x| (2.0 * PI * x).cos()) / n).exp()
                + 20.0
                + E
        }
        "rastrigin" => sum(&|_, x| x * x - 10.0 * (2.0 * PI * x).cos() + 10.0),
        "griewank" => {
            sum(&|_, x| x * x) / 4000.0 - (1..).zip(x).map(|(i, x)| (x / f64::from(i).sqrt()).cos()).product::<f64>()
                + 1.0
        }
        "weierstrass" => {
            let series = |x: f64| (0..=20).map(|k| 0.5f64.powi(k) * (2.0 * PI * 3f64.powi(k) * x).cos()).sum::<f64>();
            sum(&|_, x| series(x + 0.5)) - n * series(0.5)
        }
        "composition" => {
            let distances: Vec<f64> = landmarks.iter().map(|centre| sum(&|i, x| (x - centre[i - 1]).powi(2))).collect();
            let raw: Vec<f64> = distances.iter().map(|d| (-d / (2.0 * n)).exp()).collect();
            let most = raw.iter().copied().fold(0.0, f64::max);
            let weights: Vec<f64> =
                raw.iter().map(|&w| if w == most { w } else { w * (1.0 - most.powi(10)) }).collect();
            (0..10)
                .map(|i| {
                    weights[i] / weights.iter().sum::<f64>() * (2000.0 * distances[i] / (25.0 * n) + 100.0 * i as f64)
                })
                .sum()
        }
        "goldberg3" => blocks(x, 3, 1.0, |_, _, ones| [0.9, 0.6, 0.3, 1.0][ones]),
        "bipolar6" => blocks(x, 6, 1.0, |_, _, ones| [1.0, 0.0, 0.4, 0.8][ones.min(6 - ones)]),
        "muehlenbein5" => blocks(x, 5, 4.0, |_, text, _| {
            let scores = [("00000", 4.0), ("00001", 3.0), ("00011", 2.0), ("00111", 1.0), ("11111", 3.5)];
            scores.iter().find(|score| score.0 == text).map_or(0.0, |score| score.1)
        }),
        "zebra3" => blocks(x, 3, 1.0, |rank, _, ones| [[0.9, 0.6, 0.3, 1.0], [1.0, 0.3, 0.6, 0.9]][rank % 2][ones]),
        "clerc3a" => blocks(x, 3, 1.0, |_, text, _| [0.9, 0.6, 0.3, 1.0, 0.2, 0.4, 0.6, 0.8][pattern(text)]),
        "clerc3b" => blocks(x, 3, 1.0, |_, text, _| [0.2, 1.0, 0.3, 0.8, 0.6, 0.4, 0.6, 0.9][pattern(text)]),
        "peaks" => {
            1.0 - landmarks.iter().map(|peak| sum(&|i, x| f64::from(u8::from(x == peak[i - 1])))).fold(0.0, f64::max)
                / n
        }
        _ => panic!("no formula for {name}"),
    }
}

fn dims(benchmark: &Benchmark) -> Vec<usize> {
    if benchmark.bounds().is_some() {
        vec![1, 2, 7, 8, 9, 16, 17, benchmark.dim, 70]
    } else {
        vec![30, benchmark.dim, 390]
    }
}

#[test]
fn each_instance_agrees_with_its_formula_and_has_the_same_bits_on_every_path() {
    let mut random = Stream::new(Purpose::Test, 1, 0);
    for benchmark in &BENCHMARKS {
        for (dim, number) in dims(benchmark).into_iter().flat_map(|dim| [(dim, 0), (dim, 3)]) {
            let mut paths: Vec<_> =
                SimdPath::available().into_iter().map(|path| Instance::new(benchmark, dim, number, path)).collect();
            let (moved, original) =
                (paths[0].optimum(), Instance::new(benchmark, dim, 0, SimdPath::widest()).optimum());
            for _ in 0..30 {
                let mut draw = || {
                    benchmark.bounds().map_or(random.below(2) as f64, |(low, high)| low + (high - low) * random.unit())
                };
                let x: Vec<f64> = (0..dim).map(|_| draw()).collect();
                let unshifted = |d: usize| match benchmark.bounds() {
                    _ if ["composition", "peaks"].contains(&benchmark.name) => x[d],
                    Some(_) => x[d] - moved[d] + original[d],
                    None => (x[d] + moved[d] + original[d]) % 2.0,
                };
                let expected =
                    formula(benchmark.name, &(0..dim).map(unshifted).collect::<Vec<_>>(), &paths[0].landmarks());
                let values: Vec<_> = paths.iter_mut().map(|instance| instance.fitness(&x).cost()).collect();
                // The transcription of weierstrass takes cosines of numbers near 1e10, and is the less exact of the two.
                let tolerance = if benchmark.name == "weierstrass" { 1e-10 } else { 1e-12 } * expected.abs().max(1.0);
                assert!(
                    (values[0] - expected).abs() <= tolerance,
                    "{} in {dim}: {} is not {expected}",
                    benchmark.name,
                    values[0]
                );
                assert!(
                    values.iter().all(|value| value.to_bits() == values[0].to_bits()),
                    "{}: {values:?}",
                    benchmark.name
                );
            }
        }
    }
}

#[test]
fn each_instance_is_zero_at_its_optimum_which_lies_within_the_range() {
    for benchmark in &BENCHMARKS {
        let mut optima = Vec::new();
        for number in 0..4 {
            let mut instance = Instance::new(benchmark, benchmark.dim, number, SimdPath::widest());
            let optimum = instance.optimum();
            assert_eq!(instance.fitness(&optimum).cost(), 0.0, "{} instance {number}", benchmark.name);
            let reach = benchmark
                .bounds()
                .map_or(1.0, |(_, high)| high * if benchmark.name == "composition" { 0.9 } else { 0.8 });
            assert!(
                optimum.iter().all(|x| x.abs() <= reach) && !optima.contains(&optimum),
                "{} instance {number}",
                benchmark.name
            );
            optima.push(optimum);
        }
    }
    let optimum = |name| Instance::new(Benchmark::named(name).unwrap(), 6, 0, SimdPath::widest()).optimum();
    assert_eq!((optimum("zebra3"), optimum("sin")), (vec![1.0, 1.0, 1.0, 0.0, 0.0, 0.0], vec![1.0; 6]));
}
