//! Carries a job out, wherever its swarms are, and leaves its result.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use ps2o_common::island::{Model, Tally};
use ps2o_common::job::{Job, StopReason};
use ps2o_coordinator::folder::{RunFolder, Saver};
use ps2o_coordinator::result::{self, RunResult};
use ps2o_coordinator::{Checkpoint, Hub, InProcess, Machine, Observer, Outcome, describe, run_in_process};
use ps2o_proto::{Access, Address, Listener, Token, pb};
use ps2o_worker::objective::{self, Environment, Note};
use tokio::sync::watch;

use super::MOST_DEFAULT_WORKERS;
use super::remote::{ADDRESS_FILE, TOKEN_FILE};
use crate::args::{AccessArgs, CoordinatorArgs, OutputArgs, PlacementArgs};
use crate::children::{Children, Recipe, allow_open_files};
use crate::failure::Failure;
use crate::http::{self, Snapshot};
use crate::progress::Progress;
use crate::signals::Signals;
use crate::{input, logging, output};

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

/// A search that chooses its own layout knows nothing of the machine, so it may leave some of it idle.
fn advise_on_slots(job: &Job, slots: usize) {
    let points = job.evaluations_per_generation();
    if job.problem.runs_a_program() && !job.swarms.has_particles() && slots as u64 > points {
        tracing::info!(
            "{slots} evaluations could run at once, but a generation has only {points}; --particles {} would use them all, \
             and learn a little less from each",
            slots.div_ceil(job.swarms.count)
        );
    }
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
        advise_on_slots(
            job,
            job.problem.parallel.unwrap_or(environment.cores).max(placement.workers.map_or(0, usize::from)),
        );
        if placement.in_process {
            allow_open_files(0, "")?;
            return Self::new(Venue::InProcess { environment, threads }, access, output).await;
        }
        let workers = placement.workers.map_or(MOST_DEFAULT_WORKERS, usize::from).min(job.swarms.count);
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
        advise_on_slots(job, workers * job.problem.parallel.unwrap_or(1));
        allow_open_files(workers as u64, &format!("{workers} workers"))?;
        let hub = Hub::listen(&args.listen, &access).await?;
        super::serve_health(args.service.health.as_ref()).await?;
        let cluster = Cluster { hub, workers, children: None, own_token: None, linger: args.service.linger };
        Self::new(Venue::Workers(Box::new(cluster)), access, &args.output).await
    }

    pub(super) async fn conduct(self, mut folder: RunFolder, start: Start, job: Job) -> Result<(), Failure> {
        let Self { mut venue, access, http, json, mention_auto, signals } = self;
        let path = folder.path().to_owned();
        let name = format!("{}-{}", job.problem.label(), job.seed);
        logging::name_run(&name);
        let (result, stored) = match start {
            Start::Ended(result) => (Ok(*result), Ok(())),
            Start::From(start) => {
                let live = http.map(|listener| http::serve(listener, &access, &job)).transpose()?;
                let saver = Saver::start(path.clone(), job.clone());
                let progress = Progress::start(job.last_generation());
                let error_shown = start.tally.first_error.is_some();
                let mut watcher = Watcher { job: job.clone(), folder, saver, progress, live, error_shown };
                let outcome = match &mut venue {
                    Venue::Workers(cluster) => cluster.run(&job, *start, &name, &mut watcher, &signals).await,
                    Venue::InProcess { environment, threads } => {
                        let outcome;
                        (watcher, outcome) = in_process(environment.clone(), *threads, *start, watcher, &signals).await;
                        outcome
                    }
                };
                outcome.iter().for_each(|outcome| watcher.show_first_error(&outcome.tally));
                drop(watcher.progress);
                folder = watcher.folder;
                let saved = watcher.saver.finish();
                let ended = outcome.map(|outcome| (RunResult::new(&job, &outcome), outcome));
                let written = ended.iter().try_for_each(|(result, outcome)| folder.write_result(&job, outcome, result));
                (ended.map(|ended| ended.0), written.and(saved))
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

async fn is_loopback(address: &Address) -> bool {
    address.resolve().await.is_ok_and(|resolved| resolved.ip().is_loopback())
}

impl Cluster {
    async fn run(
        &mut self,
        job: &Job,
        start: Checkpoint,
        name: &str,
        watcher: &mut Watcher,
        signals: &Signals,
    ) -> Result<Outcome, Failure> {
        // Only for the convenience of `ps2o status DIR`, so a run goes on without them.
        let folder = watcher.folder.path();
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
        let machine = Machine::new(job.clone(), start, self.workers, rand::random(), name, Duration::ZERO)?;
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

/// Computes on another thread, which leaves this one free for signals and the live page.
async fn in_process(
    environment: Environment,
    threads: Option<usize>,
    start: Checkpoint,
    mut watcher: Watcher,
    signals: &Signals,
) -> (Watcher, Result<Outcome, Failure>) {
    let cancel = signals.cancel_on_arrival();
    let work = move || {
        let log = watcher.folder.objective_log();
        let notes = move |note| match note {
            Note::Output(text) => log.append(&text),
            Note::Hint(text) => tracing::warn!("{text}"),
        };
        let outcome = Model::new(watcher.job.clone(), environment.path).map_err(Failure::from).and_then(|model| {
            let model = Arc::new(model);
            let run = InProcess {
                model: model.clone(),
                start,
                threads,
                cores: environment.cores,
                checkpoints: true,
                objective: &|| {
                    objective::build(&model.job.problem, &environment, cancel.clone(), Box::new(notes.clone()))
                },
                interrupted: &|| cancel.is_cancelled(),
            };
            Ok(run_in_process(run, &mut watcher)?)
        });
        (watcher, outcome)
    };
    tokio::task::spawn_blocking(work).await.unwrap_or_else(|error| std::panic::resume_unwind(error.into_panic()))
}

/// Passes a run's progress to the terminal, the folder and the live page.
struct Watcher {
    job: Job,
    folder: RunFolder,
    saver: Saver,
    progress: Progress,
    live: Option<watch::Sender<Snapshot>>,
    error_shown: bool,
}

impl Watcher {
    fn show_first_error(&mut self, tally: &Tally) {
        // While nothing has worked, the run may be about to end with this very error.
        if let Some(first) =
            tally.first_error.as_ref().filter(|_| !self.error_shown && tally.errors < tally.evaluations)
        {
            self.error_shown = true;
            tracing::warn!(
                "an evaluation failed, and the run goes on; later failures are only counted. It was {}",
                describe(&self.job, first)
            );
        }
    }
}

impl Observer for Watcher {
    fn progress(&mut self, status: pb::RunStatus, tally: &Tally) {
        self.show_first_error(tally);
        self.progress.of_run(&status);
        if let Some(live) = &self.live {
            live.send_replace(Snapshot { status, history: result::history(self.job.problem.goal, tally) });
        }
    }

    fn checkpoint(&mut self, checkpoint: Arc<Checkpoint>) {
        // Until something has worked there is nothing to lose, and a resume after a fix should start from the seed.
        if checkpoint.tally.failed < checkpoint.tally.evaluations {
            self.saver.save(checkpoint);
        }
    }

    fn output(&mut self, text: &str) {
        self.folder.objective_log().append(text);
    }
}
