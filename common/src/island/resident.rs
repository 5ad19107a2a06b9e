//! One island: a search, and what the run keeps track of for any search.

use std::hint::select_unpredictable;

use super::model::Model;
use super::state::{Published, SwarmState};
use crate::error::Result;
use crate::problem::{Fitness, SwarmId};
use crate::search::Search;

pub(super) struct Island {
    pub(super) id: SwarmId,
    pub(super) search: Box<dyn Search>,
    pub(super) best: Fitness,
    /// When `best` was reached.
    pub(super) record_generation: u64,
    /// Whether the leader has changed since it was last published.
    pub(super) news: bool,
}

impl Island {
    pub(super) fn new(model: &Model, id: SwarmId) -> Self {
        Self { id, search: model.search(id, None), best: Fitness::FAILED, record_generation: 0, news: true }
    }

    pub(super) fn restore(model: &Model, state: &SwarmState) -> Result<Self> {
        state.check(&model.job)?;
        let SwarmState { id, ref search, record_generation, news, .. } = *state;
        Ok(Self { id, search: model.search(id, Some(search)), best: search.best(), record_generation, news })
    }

    pub(super) fn state(&self, published: Vec<Published>) -> SwarmState {
        let Self { id, record_generation, news, .. } = *self;
        SwarmState { id, search: self.search.save(), record_generation, news, published }
    }

    /// Takes in the results of `generation`, and returns how many of them failed.
    #[inline]
    pub(super) fn learn(&mut self, generation: u64) -> u64 {
        let lesson = self.search.learn();
        self.record_generation = select_unpredictable(lesson.best.beats(self.best), generation, self.record_generation);
        (self.best, self.news) = (lesson.best, self.news | lesson.news);
        lesson.failed
    }
}
