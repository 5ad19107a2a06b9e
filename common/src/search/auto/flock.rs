//! PS²O inside one island: a ring of small swarms in the unit cube, on the same kernel as the islands' own.

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::graph::Topology;
use crate::math::{Rows, SimdPath};
use crate::problem::{Space, SwarmId, Variable};
use crate::search::pso::{Kernel, Rule, Settings, Swarm};
use crate::search::stepwise::{Asker, Cube, Method, Scene, Ticket, Trial};

const PARTICLES: usize = 6;

pub(crate) fn kernel(cube: &Cube, path: SimdPath) -> Result<Kernel> {
    let axes = (0..cube.dim()).map(|axis| Variable::real(axis.to_string(), 0.0, 1.0)).collect();
    let settings = Settings::papers(Rule::Ps2o, false);
    Ok(Kernel::new(&settings, &Space::new(axes)?, Topology::RING.build(PARTICLES)?, 1, path))
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Flock {
    swarms: Vec<Member>,
    /// The swarm whose particles are being handed out.
    turn: usize,
    /// Generations of single swarms since the best of all improved.
    idle: usize,
    step: u64,
    /// The share of the island's evaluations that it can count on.
    pub(super) share: f64,
}

#[derive(Serialize, Deserialize)]
struct Member {
    swarm: Swarm,
    generation: u64,
    asked: usize,
    told: usize,
}

impl Method for Flock {
    fn ask(&mut self, scene: &mut Scene, x: &mut [f64], _: bool) -> Option<Ticket> {
        if self.swarms.is_empty() || self.idle > 30 * self.swarms.len() {
            let by_budget = scene.left().map_or(5, |left| (left as f64 * self.share / 80.0) as usize / PARTICLES);
            let (seed, kernel) = (scene.random.bits(), scene.terrain.kernel.as_ref()?);
            let member =
                |id| Member { swarm: Swarm::new(kernel, seed, SwarmId(id), &[]), generation: 0, asked: 0, told: 0 };
            self.swarms = (0..by_budget.clamp(2, 16) as u32).map(member).collect();
            (self.turn, self.idle, self.step) = (0, 0, scene.serial());
        }
        let count = self.swarms.len();
        if self.swarms[self.turn].asked == PARTICLES {
            let turn = (1..=count).map(|on| (self.turn + on) % count).find(|&turn| {
                let member = &self.swarms[turn];
                member.asked == 0 || member.told == PARTICLES
            })?;
            self.turn = turn;
            let neighbours = [1, count - 1].map(|side| self.swarms[(turn + side) % count].swarm.leader());
            let heard = neighbours.into_iter().min_by_key(|heard| heard.0).filter(|heard| !heard.0.failed());
            let heard = heard.map(|heard| Rows::from_flat(heard.1, x.len()));
            let member = &mut self.swarms[turn];
            if member.asked > 0 {
                (member.generation, member.asked, member.told) = (member.generation + 1, 0, 0);
                member.swarm.fly(
                    scene.terrain.kernel.as_ref()?,
                    member.generation,
                    heard.as_ref().map(|rows| rows.row(0)),
                );
            }
        }
        let member = &mut self.swarms[self.turn];
        x.copy_from_slice(member.swarm.batch.points.point(member.asked));
        member.asked += 1;
        Some(Ticket { asker: Asker::Ps2o, step: self.step, index: self.turn * PARTICLES + member.asked - 1 })
    }

    fn tell(&mut self, scene: &mut Scene, ticket: Ticket, trial: &Trial) {
        let Some(kernel) = scene.terrain.kernel.as_ref().filter(|_| ticket.step == self.step) else { return };
        let member = &mut self.swarms[ticket.index / PARTICLES];
        member.swarm.batch.fitness[ticket.index % PARTICLES] = trial.fitness;
        member.told += 1;
        if member.told == PARTICLES {
            let before = self.swarms.iter().map(|member| member.swarm.leader().0).min();
            let after = self.swarms[ticket.index / PARTICLES].swarm.absorb(kernel).best;
            let gained = before.is_some_and(|before| after.is_clearly_better(before));
            self.idle = if gained { 0 } else { self.idle + 1 };
        }
    }
}
