//! `auto`: a portfolio that shares an island's evaluations among the other searches by what they achieve.

mod additive;
mod flock;
mod line;
mod neighbours;
mod noisy;
mod portfolio;
mod shares;

use serde::{Deserialize, Serialize};

use super::stepwise::{Asker, Method, Scene, Ticket, Trial, Whole};
pub(crate) use flock::kernel;
use noisy::Noisy;
use portfolio::Portfolio;

#[derive(Serialize, Deserialize)]
pub(crate) struct Auto(Plan);

#[derive(Serialize, Deserialize)]
enum Plan {
    Exact(Box<Portfolio>),
    Noisy(Box<Noisy>),
}

impl Auto {
    fn method(&mut self) -> &mut dyn Method {
        match &mut self.0 {
            Plan::Exact(portfolio) => &mut **portfolio,
            Plan::Noisy(noisy) => &mut **noisy,
        }
    }
}

impl Method for Auto {
    fn ask(&mut self, scene: &mut Scene, x: &mut [f64], pressed: bool) -> Option<Ticket> {
        self.method().ask(scene, x, pressed)
    }

    fn tell(&mut self, scene: &mut Scene, ticket: Ticket, trial: &Trial) {
        self.method().tell(scene, ticket, trial);
    }

    fn estimate(&self, scene: &Scene) -> Option<(Vec<f64>, Asker)> {
        let Plan::Noisy(noisy) = &self.0 else { return None };
        noisy.estimate(scene)
    }
}

impl Whole for Auto {
    const REMEMBERS: bool = true;

    fn new(scene: &mut Scene) -> Self {
        Self(if scene.terrain.noisy {
            Plan::Noisy(Noisy::new(scene).into())
        } else {
            Plan::Exact(Portfolio::new(scene).into())
        })
    }
}
