//! Carries a job out, wherever its swarms are, and leaves its result.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use ps2o_common::island::Find;
use ps2o_common::job::{Job, StopReason};
use ps2o_coordinator::folder::{FolderError, Recording, RunFolder};
use ps2o_coordinator::result::RunResult;
use ps2o_coordinator::{Checkpoint, Hub, Machine, Outcome};
use ps2o_proto::{Access, Address, Listener, Token, pb};
use ps2o_worker::objective::Environment;

use super::remote::{ADDRESS_FILE, TOKEN_FILE};
use super::watcher::Watcher;
use super::{MOST_DEFAULT_WORKERS, in_process};
use crate::args::{AccessArgs, CoordinatorArgs, OutputArgs, PlacementArgs};
use crate::children::{Children, Recipe, allow_open_files};
use crate::failure::Failure;
use crate::signals::Signals;
use crate::{http, input, logging, output};

pub(super) enum Start {
    From(Box<Checkpoint>),
    /// There is nothing to do but show the result again.
    Ended(Box<RunResult>),
}

/// All that a run needs from the machine, taken before its folder is made so that a refusal leaves nothing behind.
pub(super) struct Stage {
    venue: Venue,
    access: Access,
    http: Option<Listener>,
    json: bool,
    /// Whether the user has left the algorithm to the default, and may not know of `auto`.
    mention_auto: bool,
    signals: Signals,
}

enum Venue {
    InProcess { environment: Environment, threads: Option<usize> },
    Workers(Box<Cluster>),
}

struct Cluster {
    hub: Hub,
    workers: usize,
    children: Option<Children>,
    /// A token that this process made up, which `ps2o status` can only learn from the folder.
    own_token: Option<Token>,
    linger: Duration,
}

/// An address at which this machine reaches a listener.
fn from_here(listening: SocketAddr) -> SocketAddr {
    if listening.ip().is_unspecified() { (Ipv4Addr::LOCALHOST, listening.port()).into() } else { listening }
}

impl Stage {
    async fn new(venue: Venue, access: Access, output: &OutputArgs) -> Result<Self, Failure> {
        let http = match &output.http {
            Some(address) => Some(access.listen(address).await?),
            None => None,
        };
        Ok(Self { venue, access, http, json: output.json, mention_auto: false, signals: Signals::listen()? })
    }

    pub(super) fn for_new(self, input: &input::JobInput) -> Self {
        Self { mention_auto: !input.draft.has("swarms.algorithm") && !input.draft.has("swarms.variant"), ..self }
    }

    pub(super) async fn local(
        job: &Job,
        placement: &PlacementArgs,
        output: &OutputArgs,
        args: &AccessArgs,
    ) -> Result<Self, Failure> {
        let (access, threads) = (input::access(args)?, placement.threads.map(usize::from));
        let environment = input::environment(threads.unwrap_or_else(input::cores))?;
        if placement.in_process {
            allow_open_files(0, "")?;
            return Self::new(Venue::InProcess { environment, threads }, access, output).await;
        }
        // Workers without swarms evaluate for the others, which pays only for a user's objective.
        let useful = if job.problem.runs_a_program() { usize::MAX } else { job.swarms.count };
        let workers = placement.workers.map_or(MOST_DEFAULT_WORKERS.min(job.swarms.count), usize::from).min(useful);
        // A connection and a process handle for each.
        allow_open_files(2 * workers as u64, &format!("{workers} workers"))?;
        let own_token = (access.token.is_none() && is_loopback(&placement.listen).await).then(Token::generate);
        let inner = Access { token: access.token.clone().or(own_token.clone()), tls: access.tls.clone() };
        let hub = Hub::listen(&placement.listen, &inner).await?;
        let cores_each = environment.cores.div_ceil(workers).min(ps2o_common::limits::PARALLEL as usize);
        let recipe =
            Recipe { coordinator: from_here(hub.address), token: inner.token, tls: args.tls.clone(), cores_each };
        let cluster = Cluster {
            children: Some(Children::new(recipe, workers)?),
            hub,
            workers,
            own_token,
            linger: Duration::ZERO,
        };
        Self::new(Venue::Workers(Box::new(cluster)), access, output).await
    }

    pub(super) async fn cluster(job: &Job, args: &CoordinatorArgs) -> Result<Self, Failure> {
        let (access, workers) = (input::access(&args.access)?, args.workers.map_or(job.swarms.count, usize::from));
        allow_open_files(workers as u64, &format!("{workers} workers"))?;
        let hub = Hub::listen(&args.listen, &access).await?;
        super::serve_health(args.service.health.as_ref()).await?;
        let cluster = Cluster { hub, workers, children: None, own_token: None, linger: args.service.linger };
        Self::new(Venue::Workers(Box::new(cluster)), access, &args.output).await
    }

    pub(super) async fn conduct(self, folder: RunFolder, start: Start, job: Job) -> Result<(), Failure> {
        let Self { mut venue, access, http, json, mention_auto, signals } = self;
        let path = folder.path().to_owned();
        let name = format!("{}-{}", job.problem.label(), job.seed);
        logging::name_run(&name);
        let (result, stored) = match start {
            Start::Ended(result) => (Ok(*result), Ok(())),
            Start::From(start) => {
                let live = http.map(|listener| http::serve(listener, &access, &job)).transpose()?;
                let mut recording = Recording::start(&path, &job, &start)?;
                let known = std::mem::take(&mut recording.known);
                let mut watcher = Watcher::new(&job, &folder, recording.recorder.clone(), live, &start.tally);
                let outcome = match &mut venue {
                    Venue::Workers(cluster) => {
                        let machine =
                            Machine::new(job.clone(), *start, cluster.workers, rand::random(), &name, Duration::ZERO)?;
                        cluster.run(machine.knowing(known), &path, &mut watcher, &signals).await
                    }
                    Venue::InProcess { environment, threads } => {
                        let outcome;
                        (watcher, outcome) =
                            in_process::run(environment.clone(), *threads, *start, known, watcher, &signals).await;
                        outcome
                    }
                };
                conclude(&job, &folder, outcome, watcher, recording)
            }
        };
        // The result is printed even if the disk had no room for it.
        let verdict = result.and_then(|result| {
            output::print(&if json { result.to_json() } else { output::summary(&job, &result, &path, mention_auto) })?;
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

async fn is_loopback(address: &Address) -> bool {
    address.resolve().await.is_ok_and(|resolved| resolved.ip().is_loopback())
}

impl Cluster {
    async fn run(
        &mut self,
        machine: Machine,
        folder: &Path,
        watcher: &mut Watcher,
        signals: &Signals,
    ) -> Result<Outcome, Failure> {
        // Only for the convenience of `ps2o status DIR`, so a run goes on without them.
        self.own_token.iter().for_each(|token| drop(input::write_secret(&folder.join(TOKEN_FILE), token.expose())));
        drop(ps2o_coordinator::folder::write_atomically(
            &folder.join(ADDRESS_FILE),
            format!("{}\n", from_here(self.hub.address)).as_bytes(),
            false,
        ));
        if self.children.is_none() {
            tracing::info!(
                "listening on {} for {}",
                self.hub.address,
                ps2o_common::text::counted(self.workers, "worker")
            );
        }
        let supervise = async {
            match &mut self.children {
                Some(children) => children.supervise().await,
                None => std::future::pending().await,
            }
        };
        tokio::select! {
            outcome = ps2o_coordinator::serve(&mut self.hub, machine, watcher, signals.clone().wait()) => Ok(outcome?),
            failure = supervise => Err(failure),
        }
    }

    async fn close(self, folder: &Path, job: &Job, verdict: &Result<(), Failure>, signals: Signals) {
        let _ = [ADDRESS_FILE, TOKEN_FILE].map(|name| std::fs::remove_file(folder.join(name)));
        let message = match (self.children, verdict) {
            (Some(children), _) => {
                tokio::join!(children.finish(), self.hub.dismiss_all("the run is over", finished(job), Duration::ZERO));
                return;
            }
            // The workers stay for the coordinator that will take this one's place.
            (None, Err(Failure::Interrupted(_))) => return,
            (None, Err(_)) => "the run has failed; the coordinator's log says why",
            (None, Ok(())) => "the run is over",
        };
        tokio::select! {
            () = self.hub.dismiss_all(message, finished(job), self.linger) => {}
            () = signals.wait() => {}
        }
    }
}

fn finished(job: &Job) -> pb::RunStatus {
    pb::RunStatus { state: pb::run_status::State::Finished.into(), problem: job.problem.label(), ..Default::default() }
}
