//! Carries a job out, wherever its swarms are, and leaves its result.

use ps2o_common::island::Find;
use ps2o_common::job::{Job, StopReason};
use ps2o_coordinator::folder::{FolderError, Recording, RunFolder};
use ps2o_coordinator::result::RunResult;
use ps2o_coordinator::{Checkpoint, Outcome};

use super::in_process;
use super::stage::{Audience, Stage, Venue};
use super::watcher::Watcher;
use crate::failure::Failure;
use crate::{http, logging, output};

pub(super) enum Start {
    From(Box<Checkpoint>),
    /// There is nothing to do but show the result again.
    Ended(Box<RunResult>),
}

pub(super) async fn conduct(stage: Stage, folder: RunFolder, start: Start, job: Job) -> Result<(), Failure> {
    let Stage { mut venue, audience, access, http, signals } = stage;
    let path = folder.path().to_owned();
    let name = format!("{}-{}", job.problem.label(), job.seed);
    logging::name_run(&name);
    let (result, stored) = match start {
        Start::Ended(result) => (Ok(*result), Ok(())),
        Start::From(start) => {
            let live = http.map(|listener| http::serve(listener, &access, &job)).transpose()?;
            let mut recording = Recording::start(&path, &job, &start)?;
            let known = std::mem::take(&mut recording.known);
            let onlooker = if let Audience::Python(onlooker) = &audience { Some(onlooker.clone()) } else { None };
            let mut watcher = Watcher::new(&job, &folder, recording.recorder.clone(), live, onlooker, &start.tally);
            let outcome = match &mut venue {
                Venue::Workers(cluster) => cluster.run(*start, known, &name, &path, &mut watcher, &signals).await,
                Venue::InProcess(solo) => {
                    let outcome;
                    (watcher, outcome) = in_process::run(solo.clone(), &folder, *start, known, watcher, &signals).await;
                    outcome
                }
            };
            conclude(&job, &folder, outcome, watcher, recording)
        }
    };
    // The result is printed even if the disk had no room for it.
    let verdict = result.and_then(|result| {
        match &audience {
            Audience::Person { mention_auto } => output::print(&output::summary(&job, &result, &path, *mention_auto))?,
            Audience::Json => output::print(&result.to_json())?,
            Audience::Python(onlooker) => onlooker.result(&result),
        }
        match (stored, &result.stop_reason) {
            (Err(error), _) => Err(error.into()),
            (_, reason) if reason == StopReason::Interrupted.name() => Err(signals.interrupted()),
            _ if result.best.value.is_none() && result.is_final() => {
                Err(Failure::Failed(ps2o_common::Error::NoFiniteValue.to_string()))
            }
            _ => Ok(()),
        }
    });
    if let Venue::Workers(cluster) = venue {
        cluster.close(&path, &job, &verdict, signals).await;
    }
    verdict
}

/// Writes the result, and returns it with whether it and its checkpoint are stored.
fn conclude(
    job: &Job,
    folder: &RunFolder,
    outcome: Result<Outcome, Failure>,
    watcher: Watcher,
    recording: Recording,
) -> (Result<RunResult, Failure>, Result<(), FolderError>) {
    let slots_busy = watcher.finish(outcome.as_ref().ok());
    let ruled = |outcome: &&Outcome| !matches!(outcome.reason, StopReason::Interrupted | StopReason::Stopped);
    let (account, saved) =
        recording.finish(outcome.as_ref().ok().filter(ruled).map(|outcome| outcome.tally.generation()));
    let has_no_answer = |outcome: &Outcome| outcome.best.is_none() && ruled(&outcome);
    if !account.has_worked && outcome.as_ref().ok().is_none_or(has_no_answer) {
        folder.mark_as_false_start();
    }
    let mut outcome = match outcome {
        Ok(outcome) => outcome,
        Err(failure) => return (Err(failure), saved),
    };
    let is_news = |seen: &Find| outcome.best.as_ref().is_none_or(|best| seen.fitness.beats(best.fitness));
    if let Some(seen) = account.best.filter(|seen| outcome.reason.is_external() && is_news(seen)) {
        outcome.best = Some(seen);
    }
    let calls = job.problem.runs_a_program().then_some(account.calls);
    let result = RunResult { calls, slots_busy, ..RunResult::new(job, &outcome) };
    let written = folder.write_result(job, &outcome, &result);
    (Ok(result), written.and(saved))
}
