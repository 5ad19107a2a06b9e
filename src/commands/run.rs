//! `run`, `resume` and `coordinator`: each finds its job and folder, and leaves the rest to [`Stage::conduct`].

use std::path::{Path, PathBuf};

use ps2o_common::job::{Job, StopReason};
use ps2o_common::problem::Source;
use ps2o_common::refuse;
use ps2o_coordinator::Checkpoint;
use ps2o_coordinator::folder::{self, FolderError, RunFolder};

use super::conduct::{Stage, Start};
use crate::args::{CoordinatorArgs, ResumeArgs, RunArgs};
use crate::failure::Failure;
use crate::input::{JobInput, draw_seed};

pub(crate) async fn run(args: RunArgs) -> Result<(), Failure> {
    let input = JobInput::new(&args.problem, Some(&args.search))?;
    let job = input.resolve(draw_seed())?;
    let stage = Stage::local(&job, &args.placement, &args.output, &args.access).await?.for_new(&input);
    let folder = match &args.out {
        Some(path) => RunFolder::create(path, &job)?,
        None => default_folder(&job)?,
    };
    stage.conduct(folder, Start::From(Box::new(Checkpoint::fresh(&job))), job).await
}

/// `runs/rosenbrock-1`, then `runs/rosenbrock-1-2`, and so on.
fn default_folder(job: &Job) -> Result<RunFolder, FolderError> {
    let name = match &job.problem.source {
        Source::Builtin { benchmark, .. } => benchmark.name.into(),
        Source::Python { function, .. } => function.replace(|c: char| !c.is_alphanumeric(), "-"),
        _ => "program".to_owned(),
    };
    let mut copy = 1;
    loop {
        let path = PathBuf::from(format!(
            "runs/{name}-{}{}",
            job.seed,
            if copy == 1 { String::new() } else { format!("-{copy}") }
        ));
        match RunFolder::create(&path, job) {
            Err(FolderError::Input(_)) if path.exists() => copy += 1,
            created => return created,
        }
    }
}

pub(crate) async fn resume(args: ResumeArgs) -> Result<(), Failure> {
    if args.dir.join("study.json").exists() {
        refuse!("{} is a study; run its `ps2o study` command again to go on", args.dir.display());
    }
    let folder = RunFolder::open(&args.dir)?;
    let mut input = stored_job(&args.dir)?;
    let stored = input.resolve(0)?;
    input.flag("stop.generations", "--generations", &args.generations)?;
    input.flag("stop.evaluations", "--evaluations", &args.evaluations)?;
    input.assignments(&args.set)?;
    let job = input.resolve(0)?;
    if let Some(key) = job.path_difference(&stored) {
        refuse!("{key} cannot change in a resume, since it would change the search; start a new run");
    }
    let stage = Stage::local(&job, &args.placement, &args.output, &args.access).await?;
    let start = take_up(&folder, &job)?;
    stage.conduct(folder, start, job).await
}

pub(crate) async fn coordinator(args: CoordinatorArgs) -> Result<(), Failure> {
    let input = JobInput::new(&args.problem, Some(&args.search))?;
    if !args.out.join(folder::JOB).exists() {
        let job = input.resolve(draw_seed())?;
        let stage = Stage::cluster(&job, &args).await?.for_new(&input);
        return stage
            .conduct(RunFolder::create(&args.out, &job)?, Start::From(Box::new(Checkpoint::fresh(&job))), job)
            .await;
    }
    let folder = RunFolder::open(&args.out)?;
    let stored = stored_job(&args.out)?.resolve(0)?;
    // A job without a seed got one at its first start.
    let job = input.resolve(stored.seed)?;
    if let Some(key) = job.answer_difference(&stored) {
        let (out, extend) =
            (args.out.display(), if key.starts_with("stop.") { " with its [stop] table edited" } else { "" });
        refuse!(
            "{out} holds another job: {key} differs; choose another --out, or give {out}/job.toml{extend} and no job flags"
        );
    }
    let stage = Stage::cluster(&job, &args).await?;
    let start = take_up(&folder, &job)?;
    stage.conduct(folder, start, job).await
}

fn stored_job(directory: &Path) -> Result<JobInput, Failure> {
    Ok(JobInput {
        draft: folder::read_draft(directory)?,
        directory: crate::input::directory_of(&directory.join(folder::JOB)),
    })
}

/// Where a folder's run goes on from, now that its job is `job`.
fn take_up(folder: &RunFolder, job: &Job) -> Result<Start, Failure> {
    let checkpoint = folder.checkpoint(job)?;
    let result = folder::read_result(folder.path())?;
    if let Some((reached, last)) =
        checkpoint.generation().zip(job.last_generation()).filter(|(reached, last)| reached > last)
    {
        refuse!("the run is already at generation {reached}, past {last}; allow {reached} or more");
    }
    if let Some(result) = result.filter(|result| result.ends(job)) {
        let rule = &result.stop_reason;
        if rule == StopReason::Exhausted.name() {
            tracing::info!("this run has already evaluated every point of its space");
        } else {
            tracing::info!(
                "this run has already ended by stop.{rule}; to go on, change that rule or --set stop.{rule}=none"
            );
        }
        return Ok(Start::Ended(Box::new(result)));
    }
    match checkpoint.generation() {
        Some(generation) => tracing::info!("resuming from the checkpoint of generation {generation}"),
        None => tracing::info!("there is no checkpoint yet; starting from the seed"),
    }
    folder.write_job(job)?;
    Ok(Start::From(Box::new(checkpoint)))
}
