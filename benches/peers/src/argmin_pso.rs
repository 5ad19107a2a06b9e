//! argmin's particle swarm: 100 particles in 30 dimensions, on plain scalar objectives.

use std::f64::consts::TAU;
use std::time::Instant;

use argmin::core::{CostFunction, Error, Executor};
use argmin::solver::particleswarm::ParticleSwarm;

struct Problem(fn(&[f64]) -> f64);

impl CostFunction for Problem {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
        Ok(self.0(x))
    }
}

/// Prints the seconds taken.
pub(crate) fn run(name: &str, generations: u64) -> crate::Result<()> {
    let (problem, reach) = match name {
        "rosenbrock" => {
            (Problem(|x| x.windows(2).map(|x| 100.0 * (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2)).sum()), 30.0)
        }
        "rastrigin" => (Problem(|x| x.iter().map(|x| x * x - 10.0 * (TAU * x).cos() + 10.0).sum()), 5.12),
        _ => return Err("the problem is rosenbrock or rastrigin".into()),
    };
    let start = Instant::now();
    let solver = ParticleSwarm::new((vec![-reach; 30], vec![reach; 30]), 100);
    Executor::new(problem, solver).configure(|state| state.max_iters(generations)).timer(false).run()?;
    println!("{}", start.elapsed().as_secs_f64());
    Ok(())
}
