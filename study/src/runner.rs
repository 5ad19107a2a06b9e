//! Does a study's missing runs, on local threads or as the queue of a pool of workers.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

use ps2o_common::job::Job;
use ps2o_common::stop::StopReason;
use ps2o_common::swarm::Model;
use ps2o_coordinator::folder::{FolderError, ObjectiveLog};
use ps2o_coordinator::{Checkpoint, InProcess, Outcome, Queue, RunError, describe, run_in_process};
use ps2o_worker::objective::{self, Cancel, Environment, Note};

use crate::store::{Record, Store};
use crate::{Analysis, StudyError, ioh, tables};

pub struct Runner<'a> {
    store: Store,
    /// The cells that have runs left. Only the first one's seeds are listed, so memory does not grow with the runs.
    cells: VecDeque<u32>,
    current: Option<(u32, Job, std::vec::IntoIter<u64>)>,
    done: u64,
    missing: u64,
    error_shown: bool,
    report: Box<dyn FnMut(u64) + Send + 'a>,
}

impl<'a> Runner<'a> {
    pub fn new(store: Store) -> Result<Self, FolderError> {
        let (mut cells, mut missing) = (VecDeque::new(), 0);
        for &number in store.jobs.keys() {
            let count = store.missing_seeds(number)?.len() as u64;
            cells.extend((count > 0).then_some(number));
            missing += count;
        }
        Ok(Self { store, cells, current: None, done: 0, missing, error_shown: false, report: Box::new(drop) })
    }

    /// The runs that were still to do at the start.
    pub fn missing(&self) -> u64 {
        self.missing
    }

    pub fn total(&self) -> u64 {
        self.store.jobs.len() as u64 * (self.store.seeds.end - self.store.seeds.start)
    }

    /// `report` gets the number of runs finished so far.
    pub fn on_progress(&mut self, report: impl FnMut(u64) + Send + 'a) {
        self.report = Box::new(report);
    }

    /// Writes the tables and the IOHprofiler export of the runs that are done.
    pub fn summarize(self) -> Result<Analysis, FolderError> {
        drop(self.report);
        let analysis = Analysis::of(&self.store.path)?;
        tables::write(&self.store.path, &analysis)?;
        ioh::write(&self.store.path, &analysis)?;
        Ok(analysis)
    }

    /// Keeps `environment.cores` cores busy until the runs are done, one fails, or `cancel` is set.
    pub fn run_locally(&mut self, environment: &Environment, cancel: &Cancel) -> Result<(), StudyError> {
        let threads = environment.cores.min(self.missing as usize).max(1);
        let environment = Environment { cores: environment.cores / threads, ..environment.clone() };
        let log = ObjectiveLog::in_folder(&self.store.path);
        let shared = Mutex::new(self);
        let queue = || shared.lock().unwrap_or_else(PoisonError::into_inner);
        let work = || {
            while !cancel.is_cancelled() {
                let Some((cell, job)) = queue().next()? else { break };
                let model = Arc::new(Model::new(job, environment.path).map_err(RunError::Job)?);
                let outcome = run_alone(&model, &environment, cancel, &log)?;
                if outcome.reason != StopReason::Interrupted {
                    queue().finished(cell, &model.job, outcome)?;
                }
            }
            Ok(())
        };
        std::thread::scope(|scope| {
            let threads: Vec<_> =
                (0..threads).map(|_| scope.spawn(|| work().inspect_err(|_: &StudyError| cancel.cancel()))).collect();
            threads
                .into_iter()
                .try_for_each(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        })
    }
}

fn run_alone(
    model: &Arc<Model>,
    environment: &Environment,
    cancel: &Cancel,
    log: &ObjectiveLog,
) -> Result<Outcome, RunError> {
    let log = log.clone();
    let notes = move |note| match note {
        Note::Output(text) => log.append(&text),
        Note::Hint(text) => tracing::warn!("{text}"),
    };
    let run = InProcess {
        model: model.clone(),
        start: Checkpoint::fresh(&model.job),
        threads: None,
        cores: environment.cores,
        checkpoints: false,
        objective: &|| objective::build(&model.job.problem, environment, cancel.clone(), Box::new(notes.clone())),
        interrupted: &|| cancel.is_cancelled(),
    };
    run_in_process(run, &mut ())
}

impl Queue for Runner<'_> {
    type Ticket = u32;
    type Error = StudyError;

    fn next(&mut self) -> Result<Option<(u32, Job)>, StudyError> {
        loop {
            if let Some((cell, job, seeds)) = &mut self.current
                && let Some(seed) = seeds.next()
            {
                return Ok(Some((*cell, Job { seed, ..job.clone() })));
            }
            let Some(cell) = self.cells.pop_front() else { return Ok(None) };
            let job = Job::from_toml(&self.store.jobs[&cell]).map_err(RunError::Job)?;
            self.current = Some((cell, job, self.store.missing_seeds(cell)?.into_iter()));
        }
    }

    fn finished(&mut self, cell: u32, job: &Job, outcome: Outcome) -> Result<(), StudyError> {
        self.store.add(cell, &Record::new(job, &outcome))?;
        if let Some(first) = outcome.tally.first_error.filter(|_| !self.error_shown) {
            self.error_shown = true;
            tracing::warn!("an evaluation failed; runs.csv counts the others. It was {}", describe(job, &first));
        }
        self.done += 1;
        (self.report)(self.done);
        Ok(())
    }

    fn summary(&self) -> String {
        format!("a study, {} of {} runs done", self.total() - self.missing + self.done, self.total())
    }
}
