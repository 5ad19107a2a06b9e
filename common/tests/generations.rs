//! Each generation against the equations, written out plainly from the state before it.

use std::sync::Arc;

use ps2o_common::island::{Model, Placement, Rank, Shard};
use ps2o_common::job::Job;
use ps2o_common::math::SimdPath;
use ps2o_common::problem::builtin::Instance;
use ps2o_common::search::pso::Rule;
use ps2o_common::search::{SearchState, SwarmArrays};
use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

fn start(job: &str) -> (Shard, Instance) {
    let model = Arc::new(Model::new(Job::from_toml(job).unwrap(), SimdPath::widest()).unwrap());
    let instance = Instance::of(&model.job.problem, model.path).unwrap();
    (Shard::new(model.clone(), Placement::new(model.job.swarms.count, 1), Rank(0), 0, &[]).unwrap(), instance)
}

fn snapshot(shard: &Shard) -> Vec<SwarmArrays> {
    let swarm = |search| match search {
        SearchState::Swarm(state) => state,
        SearchState::Stepwise(_) => panic!("these are tests of particle swarms"),
    };
    shard.snapshot().into_iter().map(|island| swarm(island.search)).collect()
}

/// The best of some particles' memories; of equals, the lowest.
fn best_of(swarm: &SwarmArrays, particles: impl Iterator<Item = usize>) -> usize {
    particles.min_by_key(|&particle| (swarm.memory_fitness[particle], particle)).unwrap()
}

fn memory(swarm: &SwarmArrays, particle: usize) -> &[f64] {
    swarm.memory.chunks(swarm.memory.len() / swarm.fitness.len()).nth(particle).unwrap()
}

/// The positions that swarm `k` should have after generation `history.len()`. At most 8 dimensions, one for each lane.
fn predict(model: &Model, history: &[Vec<SwarmArrays>], k: usize) -> Vec<f64> {
    let (job, generation) = (&model.job, history.len());
    let (swarm, dim, particles) = (&history[generation - 1][k], model.dim(), job.swarms.particles);
    let leader = |swarm: &SwarmArrays| best_of(swarm, 0..particles);
    let round = ((generation - 1) / job.exchange.every as usize).checked_sub(job.exchange.lag as usize);
    let heard = round
        .into_iter()
        .flat_map(|round| model.upper.hears(k).map(move |other| &history[round * job.exchange.every as usize][other]));
    let speaker = heard.min_by_key(|other| other.memory_fitness[leader(other)]).unwrap_or(swarm);
    let (cbest, lower) = (memory(speaker, leader(speaker)), job.swarms.lower.build(particles).unwrap());

    let binary = job.to_toml().contains("goldberg3");
    let settings = job.swarms.algorithms[0].swarm().unwrap();
    let set = if binary { settings.binary } else { settings.real };
    let ([c1, c2, c3], vmax) = (set.c, if binary { set.vmax } else { set.vmax * 10.24 });
    let mut positions = swarm.position.clone();
    for d in 0..dim {
        let seed: Vec<u8> = (0..4).flat_map(|word| swarm.random[8 * word + d].to_le_bytes()).collect();
        let mut random = Xoshiro256PlusPlus::from_seed(seed.try_into().unwrap());
        for i in 0..particles {
            let (x, v) = (swarm.position[i * dim + d], swarm.velocity[i * dim + d]);
            let toward = |j: usize| memory(swarm, j)[d] - x;
            let local = toward(best_of(swarm, lower.hears(i).chain([i])));
            let mut three = || {
                let bits = random.next_u64();
                [43, 21, 0].map(|shift| (((bits >> shift) & 0x1f_ffff) as f64 + 0.5) / 2_097_152.0)
            };
            let [r1, r2, r3] = three();
            let free = match settings.rule {
                Rule::Ps2o => set.chi * (v + r1 * c1 * toward(i) + r2 * c2 * local + r3 * c3 * (cbest[d] - x)),
                Rule::Pso => set.chi * (v + r1 * c1 * toward(i) + r2 * c2 * local),
                Rule::Upso { u } => {
                    let [r4, r5, _] = three();
                    let global = set.chi * (v + r1 * c1 * toward(i) + r2 * c2 * toward(leader(swarm)));
                    u * global + (1.0 - u) * set.chi * (v + r4 * c1 * toward(i) + r5 * c2 * local)
                }
                Rule::Fips => {
                    let weights = [r1, r2, r3].into_iter().chain(std::iter::repeat_with(three).flatten());
                    set.chi
                        * (v + lower
                            .hears(i)
                            .zip(weights)
                            .map(|(j, r)| r * (c1 + c2) / lower.degree(i) as f64 * toward(j))
                            .sum::<f64>())
                }
                Rule::Fdr { schedule } => {
                    let ratio = |j: usize| (swarm.fitness[i].cost() - swarm.memory_fitness[j].cost()) / toward(j).abs();
                    let others = (0..particles).rev().filter(|&j| j != i && ratio(j) > f64::NEG_INFINITY);
                    let near = others.max_by(|&a, &b| ratio(a).total_cmp(&ratio(b))).map_or(0.0, toward);
                    (0.9 - 0.4 * generation as f64 / schedule as f64) * v
                        + r1 * c1 * toward(i)
                        + r2 * c2 * toward(leader(swarm))
                        + r3 * c3 * near
                }
            };
            let v = free.clamp(-vmax, vmax);
            positions[i * dim + d] = match binary {
                true => {
                    f64::from(u8::from(((random.next_u64() >> 12) as f64 / 2f64.powi(52)) < 1.0 / (1.0 + (-v).exp())))
                }
                false => (x + v).clamp(-5.12, 5.12),
            };
        }
    }
    positions
}

fn check(settings: &str) {
    for problem in ["rastrigin", "goldberg3"] {
        let (mut shard, mut instance) =
            start(&format!("problem = {{builtin = '{problem}', dim = 6}}\nstop.generations = 25\n{settings}"));
        let mut history: Vec<Vec<SwarmArrays>> = Vec::new();
        for generation in 0..=25 {
            shard.step(&mut instance).unwrap();
            let now = snapshot(&shard);
            for (k, swarm) in now.iter().enumerate().filter(|_| generation > 0) {
                let expected = predict(shard.model(), &history, k);
                let near = swarm.position.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-9);
                assert!(near, "{problem}, {settings}: swarm {k} in generation {generation}");
                // A memory is only ever the particle's own position, never a best copied from elsewhere.
                for (i, position) in swarm.position.chunks(6).enumerate() {
                    let before = &history[generation - 1][k];
                    let better = swarm.fitness[i].beats(before.memory_fitness[i]);
                    assert_eq!(memory(swarm, i), if better { position } else { memory(before, i) });
                }
            }
            history.push(now);
        }
    }
}

#[test]
fn a_swarms_cbest_is_the_best_of_exactly_the_swarms_that_it_hears() {
    let graphs = "ring ring:2 one-way-ring star hub torus torus:3 hypercube random-regular:3 small-world:2,0.3 scale-free none edges:0>1,1>2,5-7";
    for graph in graphs.split(' ') {
        check(&format!("swarms = {{count = 8, particles = 8, upper = '{graph}', lower = '{graph}'}}"));
    }
    (1..=3).for_each(|count| check(&format!("swarms = {{count = {count}, particles = {count}, variant = 's'}}")));
}

#[test]
fn every_and_lag_choose_the_round_that_is_heard() {
    for (every, lag, variant) in [(3, 0, "r"), (1, 2, "r"), (2, 3, "r"), (2, 3, "s"), (1, 1, "rs")] {
        check(&format!(
            "swarms = {{count = 5, particles = 4, variant = '{variant}'}}\nexchange = {{every = {every}, lag = {lag}}}"
        ));
    }
}

#[test]
fn the_comparison_algorithms_follow_their_formulas() {
    for algorithm in ["'pso'", "'fips'", "'fips', lower = 'star'", "'upso', u = 0.3", "'fdr'"] {
        check(&format!("swarms = {{count = 2, particles = 8, algorithm = {algorithm}}}"));
    }
}

#[test]
fn a_generation_allocates_nothing() {
    for job in [
        "'rosenbrock'",
        "'peaks'",
        "'rastrigin'\nswarms.variant = 's'\nexchange.lag = 3",
        "'sphere'\nswarms.algorithm = 'fdr'",
    ] {
        let (mut shard, mut instance) = start(&format!("problem.builtin = {job}"));
        (0..=100).for_each(|_| shard.step(&mut instance).unwrap());
        shard.report();
        let counted = allocation_counter::measure(|| (0..300).for_each(|_| shard.step(&mut instance).unwrap()));
        assert_eq!(counted.count_total, 0, "{job}");
    }
}

#[test]
fn velocities_that_die_away_never_turn_subnormal() {
    let (mut shard, mut instance) = start("problem = {builtin = 'sphere', dim = 2, instance = 1}\nswarms.count = 2");
    (0..6000).for_each(|_| shard.step(&mut instance).unwrap());
    let velocities: Vec<f64> = snapshot(&shard).into_iter().flat_map(|swarm| swarm.velocity).collect();
    assert!(velocities.contains(&0.0) && !velocities.iter().any(|v| v.is_subnormal()));
}
