//! The `[swarms]`, `[exchange]`, `[stop]` and `[cluster]` tables, and their defaults.

use std::time::Duration;

use super::{Cluster, Draft, Job, Mode, Node, Schedule, Swarms};
use crate::error::{Result, lookup, within_limit};
use crate::graph::{ReadFile, Topology};
use crate::job::StopRules;
use crate::math::LANES;
use crate::problem::{Problem, Source, Variable};
use crate::search::pso::{Coefficients, Rule, Settings};
use crate::{limits, refuse};

/// The paper's variants, as whether the (upper, lower) graph is a star rather than a ring.
type Variant = (bool, bool);
const VARIANTS: [(&str, Variant); 4] =
    [("s", (true, true)), ("r", (false, false)), ("sr", (false, true)), ("rs", (true, false))];

const ALGORITHMS: [(&str, (Rule, Option<Variant>)); 9] = [
    ("ps2o", (Rule::Ps2o, None)),
    ("pso", (Rule::Pso, None)),
    ("fips", (Rule::Fips, None)),
    ("upso", (Rule::Upso { u: 0.5 }, None)),
    ("fdr", (Rule::Fdr { schedule: 0 }, Some((false, true)))),
    ("ps2o-s", (Rule::Ps2o, Some(VARIANTS[0].1))),
    ("ps2o-r", (Rule::Ps2o, Some(VARIANTS[1].1))),
    ("ps2o-sr", (Rule::Ps2o, Some(VARIANTS[2].1))),
    ("ps2o-rs", (Rule::Ps2o, Some(VARIANTS[3].1))),
];

const USERS_GENERATIONS: u64 = 100;

impl Draft {
    pub(crate) fn resolve_with(&self, problem: Problem, seed: u64, read: ReadFile) -> Result<Job> {
        self.read("format", |node| node.count(super::FORMAT..=super::FORMAT))?;
        let exchange = self.schedule()?;
        let mut swarms = self.swarms(&problem, exchange.lag, read)?;
        let population = (swarms.count * swarms.particles) as u64;
        let stop = self.stop_rules(&problem, population)?;
        let given_schedule = self.read("swarms.schedule", |node| node.count(1..=limits::GENERATIONS))?;
        if let Rule::Fdr { schedule } = &mut swarms.algorithm.rule {
            *schedule = given_schedule.or(stop.end(population).map(|end| end.0.max(1))).unwrap_or(10_000);
        }
        if problem.space.starts().len() as u64 > population {
            refuse!(
                "there are {} starting points for {population} particles; give fewer",
                problem.space.starts().len()
            );
        }
        let seed = self.read("seed", |node| node.count(0..=u64::MAX))?.unwrap_or(seed);
        Ok(Job { seed, problem, swarms, exchange, stop, cluster: self.cluster()? })
    }

    fn swarms(&self, problem: &Problem, lag: u64, read: ReadFile) -> Result<Swarms> {
        let named = self.read("swarms.algorithm", |node| lookup("algorithm", node.text()?, &ALGORITHMS))?;
        let (mut algorithm, variant) = named.unwrap_or((Rule::Ps2o, None));
        if let (Some(given), Rule::Upso { u }) =
            (self.read("swarms.u", |node| node.number_in(0.0..=1.0))?, &mut algorithm)
        {
            *u = given;
        }
        let variant = self.read("swarms.variant", |node| lookup("variant", node.text()?, &VARIANTS))?.or(variant);
        let (upper_star, lower_star) = variant.unwrap_or_default();
        let level = |graph_key, star, size_key, default: usize, limit| -> Result<(Topology, usize)> {
            let graph = self.read(graph_key, |node| Topology::parse(node.text()?, read))?;
            let graph = graph.unwrap_or(if star { Topology::Star } else { Topology::RING });
            let default = if let Topology::Edges(list) = &graph { list.nodes() } else { default };
            let size = self.read(size_key, |node| node.count(1..=limit))?.map_or(default, |size| size as usize);
            self.read(graph_key, |_| graph.check(size))?;
            Ok((graph, size))
        };
        // The comparison algorithms are one swarm of the same total size.
        let (count, particles) = if algorithm == Rule::Ps2o { (10, 10) } else { (1, 100) };
        let (upper, count) = level("swarms.upper", upper_star, "swarms.count", count, limits::SWARMS)?;
        let (lower, particles) = level("swarms.lower", lower_star, "swarms.particles", particles, limits::PARTICLES)?;
        let upper = if algorithm == Rule::Ps2o { upper } else { Topology::None };

        let dim = problem.space.dim() as u128;
        within_limit("particles × dimensions", particles as u128 * dim, limits::SWARM_CELLS)?;
        let cells = count as u128 * (particles as u128 + u128::from(lag)) * dim.next_multiple_of(LANES as u128);
        within_limit("swarms × (particles + lag) × dimensions", cells, limits::CELLS)?;

        let unimodal = matches!(problem.source, Source::Builtin { benchmark, .. } if benchmark.unimodal());
        let (chi, c) = match algorithm {
            Rule::Ps2o => (0.729, [1.3667; 3]),
            Rule::Fdr { .. } => (1.0, [1.0, 1.0, 2.0]),
            _ => (0.729, [2.05, 2.05, 0.0]),
        };
        let mut real = Coefficients { chi, c, vmax: if unimodal { 0.05 } else { 0.5 } };
        let mut binary =
            Coefficients { chi: 1.0, c: [2.0, 2.0, if algorithm.rates() == 3 { 2.0 } else { 0.0 }], vmax: 4.0 };
        let main = if problem.space.variables().iter().all(Variable::is_binary) { &mut binary } else { &mut real };
        self.override_coefficients("swarms", algorithm, main)?;
        self.override_coefficients("swarms.binary", algorithm, &mut binary)?;
        Ok(Swarms { count, particles, algorithm: Settings { rule: algorithm, real, binary }, upper, lower })
    }

    fn override_coefficients(&self, table: &str, algorithm: Rule, set: &mut Coefficients) -> Result<()> {
        let number = |name: &str, range| self.read(&format!("{table}.{name}"), |node| node.number_in(range));
        if algorithm.rates() == 2 {
            self.forbid(&format!("{table}.c3"), &format!("{} has no third attractor; remove it", algorithm.name()))?;
        }
        let given = [number("c1", 0.0..=100.0)?, number("c2", 0.0..=100.0)?, number("c3", 0.0..=100.0)?];
        set.c = std::array::from_fn(|index| given[index].unwrap_or(set.c[index]));
        set.vmax = number("vmax", 1e-12..=100.0)?.unwrap_or(set.vmax);
        if let Some(chi) = number("chi", 0.0..=10.0)? {
            set.chi = chi;
        } else if given.iter().any(Option::is_some) && !matches!(algorithm, Rule::Fdr { .. }) {
            let phi: f64 = set.c.iter().sum();
            if phi <= 4.0 {
                refuse!(
                    "the learning rates sum to {phi}, and χ follows only from a sum above 4; raise them or set {table}.chi"
                );
            }
            set.chi = 2.0 / (2.0 - phi - (phi * phi - 4.0 * phi).sqrt()).abs();
        }
        Ok(())
    }

    fn schedule(&self) -> Result<Schedule> {
        let mode =
            self.read("exchange.mode", |node| lookup("mode", node.text()?, Mode::NAMES))?.unwrap_or(Mode::Lockstep);
        let every = self.read("exchange.every", |node| node.count(1..=limits::GENERATIONS))?.unwrap_or(1);
        let lag = self.read("exchange.lag", |node| node.count(0..=limits::LAG))?.unwrap_or(0);
        if mode == Mode::Async && lag > 0 {
            self.forbid("exchange.lag", "async always uses the newest best; remove the lag or use lockstep")?;
        }
        Ok(Schedule { mode, every, lag })
    }

    fn stop_rules(&self, problem: &Problem, population: u64) -> Result<StopRules> {
        let mut rules = StopRules {
            generations: self.read("stop.generations", |node| node.count(0..=limits::GENERATIONS))?,
            evaluations: self.read("stop.evaluations", |node| match node.count(1..=i64::MAX as u64)? {
                budget if budget < population => {
                    refuse!("{budget} does not cover generation 0; allow {population} or more, or use fewer particles")
                }
                budget => Ok(budget),
            })?,
            target: self.read("stop.target", Node::number)?.map(|target| problem.goal.signed(target)),
            stall: self.read("stop.stall", |node| node.count(1..=limits::GENERATIONS))?,
            time: self.read("stop.time", Node::positive_duration)?,
        };
        let budgeted = rules.generations.is_some() || rules.evaluations.is_some() || rules.time.is_some();
        match problem.source {
            Source::Builtin { benchmark, .. } if !budgeted => rules.generations = Some(benchmark.generations()),
            _ if !budgeted && !rules.watches_values() => rules.generations = Some(USERS_GENERATIONS),
            _ => {}
        }
        Ok(rules)
    }

    fn cluster(&self) -> Result<Cluster> {
        let timeout = |node: &Node| match node.duration()? {
            short if short < Duration::from_secs(1) => refuse!("{node} is too short for heartbeats; use 1s or more"),
            timeout => Ok(timeout),
        };
        Ok(Cluster {
            checkpoint: self.read("cluster.checkpoint", Node::positive_duration)?.unwrap_or(Duration::from_secs(3)),
            timeout: self.read("cluster.timeout", timeout)?.unwrap_or(Duration::from_secs(10)),
            grace: self.read("cluster.grace", Node::duration)?.unwrap_or(Duration::from_secs(3)),
            wait: self.read("cluster.wait", Node::duration)?.unwrap_or(Duration::from_secs(60)),
            retries: self.read("cluster.retries", |node| node.count(0..=1_000_000))?.unwrap_or(10),
        })
    }
}
