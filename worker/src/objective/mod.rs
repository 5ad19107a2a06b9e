//! Objectives as a worker runs them: built in, or a user's program in a pool of processes.

mod launch;
mod once;
mod process;
pub mod reaper;
mod repeats;
mod reply;
mod server;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use ps2o_common::math::SimdPath;
use ps2o_common::problem::builtin::Instance;
use ps2o_common::problem::{Answer, Batch, Errors, Failure, Halt, Objective, Problem, Source};
use serde_json::Value as Json;

use launch::Launcher;
use repeats::Repeats;

/// How much of a program's output one pool passes on. The rest is read and dropped.
const MOST_OUTPUT_BYTES: usize = 1 << 20;

/// What this machine offers an objective.
#[derive(Clone, Debug)]
pub struct Environment {
    pub path: SimdPath,
    /// How many evaluations run at once, unless the job says.
    pub cores: usize,
    /// Overrides the directory that the job names.
    pub directory: Option<PathBuf>,
    /// A program that runs [`reaper::run`] when given the argument [`reaper::ARGUMENT`].
    pub reaper: Option<PathBuf>,
}

/// Tells evaluations on other threads to give up.
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

pub enum Note {
    /// What the program printed, apart from its results.
    Output(String),
    Hint(String),
}

pub type Notes = Box<dyn FnMut(Note) + Send>;

/// An answer, or why the evaluation failed.
pub type Outcome = Result<Answer, String>;

/// Starts no process yet.
pub fn build(problem: &Problem, environment: &Environment, cancel: Cancel, notes: Notes) -> Box<dyn Objective + Send> {
    match Instance::of(problem, environment.path) {
        Some(instance) => Box::new(instance),
        None => Box::new(Program::new(problem, environment, cancel, notes)),
    }
}

/// A user's objective.
pub struct Program {
    pool: Pool,
    context: Context,
    problem: Problem,
    repeats: Repeats,
}

enum Pool {
    Servers(server::Servers),
    Once(once::Once),
}

/// What both kinds of pool work with.
struct Context {
    launcher: Launcher,
    size: usize,
    timeout: Option<Duration>,
    cancel: Cancel,
    log: Log,
    /// The wait after which the user is next told that an evaluation is still running.
    patience: Duration,
}

struct Log {
    notes: Notes,
    unsent: Vec<u8>,
    bytes: usize,
}

impl Program {
    pub fn new(problem: &Problem, environment: &Environment, cancel: Cancel, notes: Notes) -> Self {
        let pool = match &problem.source {
            Source::Once(arguments) => Pool::Once(once::Once::new(arguments.clone())),
            source => Pool::Servers(server::Servers::new(source.clone())),
        };
        let context = Context {
            launcher: Launcher::new(problem, environment),
            size: problem.parallel.unwrap_or(environment.cores).max(1),
            timeout: problem.timeout,
            cancel,
            log: Log { notes, unsent: Vec::new(), bytes: 0 },
            patience: Duration::from_secs(60),
        };
        Self { pool, context, problem: problem.clone(), repeats: Repeats::new(problem) }
    }

    /// One outcome for each point, in their order.
    pub fn evaluate_points(&mut self, points: &[Vec<Json>]) -> Result<Vec<Outcome>, Halt> {
        let outcomes = match &mut self.pool {
            Pool::Servers(servers) => servers.evaluate(&mut self.context, points),
            Pool::Once(once) => once.evaluate(&mut self.context, points),
        };
        self.context.log.flush();
        outcomes
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        if let Pool::Servers(servers) = &mut self.pool {
            servers.retire(&mut self.context.log);
        }
        self.context.log.flush();
    }
}

impl Objective for Program {
    fn evaluate(&mut self, batches: &mut [&mut Batch]) -> Result<Errors, Halt> {
        let mut points = Vec::new();
        for positions in batches.iter().map(|batch| &batch.points) {
            points.extend(
                (0..positions.count()).map(|particle| self.problem.space.show_position(positions.point(particle))),
            );
        }
        let mut outcomes = self.evaluate_points(&points)?.into_iter();
        let mut errors = Errors::default();
        for batch in batches {
            for (slot, outcome) in (0..batch.count()).zip(&mut outcomes) {
                let answer = outcome.unwrap_or_else(|message| {
                    let failure = Failure { swarm: batch.swarm, position: batch.points.point(slot).to_vec(), message };
                    errors.merge(Errors { count: 1, first: Some(Box::new(failure)) });
                    Answer::plain(f64::NAN)
                });
                let values: Vec<_> = self.problem.space.decode(batch.points.point(slot)).collect();
                self.repeats.see(&values, answer.value).into_iter().for_each(|hint| self.context.log.hint(hint));
                batch.answer(slot, &answer, self.problem.goal, self.problem.tolerance);
            }
        }
        Ok(errors)
    }

    fn wants_all_batches(&self) -> bool {
        true
    }
}

impl Context {
    /// The error of an evaluation that began at `start`, once it has run too long.
    fn overdue(&mut self, start: Instant) -> Option<String> {
        let running = start.elapsed();
        if self.timeout.is_none() && running > self.patience {
            let waited = humantime::format_duration(self.patience);
            self.log
                .hint(format!("still waiting for an evaluation after {waited}; if it can hang, set problem.timeout"));
            self.patience *= 4;
        }
        let timeout = self.timeout.filter(|&timeout| running > timeout)?;
        Some(format!("it passed the timeout of {}", humantime::format_duration(timeout)))
    }

    /// Sleeps until one of the processes can be read or written, or for a moment.
    fn wait<'a>(&mut self, processes: impl Iterator<Item = &'a process::Process>) -> Result<(), Halt> {
        self.log.flush();
        process::wait_for_any(processes);
        if self.cancel.is_cancelled() { Err(Halt::Cancelled) } else { Ok(()) }
    }
}

impl Log {
    fn output(&mut self, bytes: &[u8]) {
        let room = MOST_OUTPUT_BYTES.saturating_sub(self.bytes);
        self.unsent.extend_from_slice(&bytes[..bytes.len().min(room)]);
        if (1..=bytes.len()).contains(&room) {
            self.unsent.extend_from_slice(b"\n[ps2o: this worker logs no more of the objective's output]\n");
        }
        self.bytes = self.bytes.saturating_add(bytes.len());
    }

    fn flush(&mut self) {
        if !self.unsent.is_empty() {
            let text = String::from_utf8_lossy(&std::mem::take(&mut self.unsent)).into_owned();
            tracing::debug!("the objective printed: {}", text.trim_end());
            (self.notes)(Note::Output(text));
        }
    }

    fn hint(&mut self, text: String) {
        (self.notes)(Note::Hint(text));
    }
}
