//! A program that is started for each point.

use std::ffi::OsString;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path};
use std::process::ExitStatus;

use ps2o_common::problem::{Halt, Piece, Template};
use serde_json::Value as Json;
use tempfile::TempDir;

use super::context::{Context, Done, Slots, Task};
use super::process::{Process, State, line_too_long};
use super::reply::{self, Outcome};

const SCRIPTS: [&str; 12] = ["py", "sh", "bash", "r", "jl", "m", "pl", "rb", "js", "lua", "tcl", "jar"];
const MOST_COPIED_BYTES: u64 = 4 << 20;

pub(super) struct Once {
    arguments: Vec<Template>,
    running: Vec<Evaluation>,
}

struct Evaluation {
    process: Process,
    task: Task,
    last_line: Vec<u8>,
    _scratch: TempDir,
}

impl Slots for Once {
    fn hand_out(&mut self, context: &mut Context) -> Result<(), Halt> {
        while self.running.len() < context.size
            && let Some(task) = context.waiting.pop_front()
        {
            let scratch = context.launcher.scratch()?;
            let words = self.words(&task.point, &context.launcher.directory, scratch.path())?;
            let process = context.launcher.spawn(&words, scratch.path(), false)?;
            self.running.push(Evaluation { process, task, last_line: Vec::new(), _scratch: scratch });
        }
        Ok(())
    }

    fn collect(&mut self, context: &mut Context, done: &mut Vec<Done>) -> Result<(), Halt> {
        context.wait(self.running.iter().map(|evaluation| &evaluation.process))?;
        for mut evaluation in std::mem::take(&mut self.running) {
            let Some((outcome, status)) = evaluation.outcome(context) else {
                self.running.push(evaluation);
                continue;
            };
            let started = evaluation.process.started;
            done.push(Done {
                task: evaluation.task,
                outcome,
                started,
                seconds: started.elapsed().as_secs_f64(),
                status,
            });
        }
        Ok(())
    }

    fn running(&self) -> usize {
        self.running.len()
    }
}

impl Once {
    pub(super) fn new(arguments: Vec<Template>) -> Self {
        Self { arguments, running: Vec::new() }
    }

    fn words(&self, point: &[Json], directory: &Path, scratch: &Path) -> Result<Vec<OsString>, Halt> {
        let shown = |value: &Json| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let mut words = Vec::new();
        for template in &self.arguments {
            match template.pieces() {
                [Piece::Point] => words.extend(point.iter().map(|value| shown(value).into())),
                [Piece::Literal(text)] if !words.is_empty() => words.push(within_reach(text, directory, scratch)?),
                pieces => {
                    let piece = |piece: &Piece| match piece {
                        Piece::Literal(text) => text.clone(),
                        Piece::Variable(index) => shown(&point[*index]),
                        Piece::Point => String::new(),
                    };
                    words.push(pieces.iter().map(piece).collect::<String>().into());
                }
            }
        }
        Ok(words)
    }
}

/// The program runs in its scratch directory, so an argument that names one of the job's files needs help.
///
/// A small data file is copied there, since it may as well be an output that a trial by hand left behind, which
/// evaluations must neither share nor overwrite. Code stays where its siblings are, and gets its full path.
fn within_reach(text: &str, directory: &Path, scratch: &Path) -> Result<OsString, Halt> {
    let (name, path) = (Path::new(text), directory.join(text));
    let Ok(metadata) = path.metadata() else { return Ok(text.into()) };
    if metadata.is_dir() {
        // A bare word that happens to name a directory is more likely a subcommand.
        return Ok(if text.contains('/') { path.into() } else { text.into() });
    }
    let is_script =
        name.extension().is_some_and(|suffix| SCRIPTS.iter().any(|known| suffix.eq_ignore_ascii_case(known)));
    let is_inside = name.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir));
    if is_script
        || !is_inside
        || !metadata.is_file()
        || metadata.mode() & 0o111 != 0
        || metadata.len() > MOST_COPIED_BYTES
    {
        return Ok(path.into());
    }
    let copy = scratch.join(name);
    let copied = fs::create_dir_all(copy.parent().unwrap_or(scratch)).and_then(|()| fs::copy(&path, &copy));
    copied
        .map(|_| text.into())
        .map_err(|error| Halt::Broken(format!("cannot copy {text} to {}: {error}", scratch.display())))
}

impl Evaluation {
    fn outcome(&mut self, context: &mut Context) -> Option<(Outcome, Option<ExitStatus>)> {
        let last_line = &mut self.last_line;
        let state = self.process.read(&mut context.log, |line, log| {
            // A progress bar redraws itself after a carriage return, so that ends a line too.
            for line in line.split(|&byte| byte == b'\r').map(<[u8]>::trim_ascii).filter(|line| !line.is_empty()) {
                if !last_line.is_empty() {
                    last_line.push(b'\n');
                    log.output(last_line);
                }
                line.clone_into(last_line);
            }
        });
        let last_line = String::from_utf8_lossy(&self.last_line);
        let outcome = match state {
            State::Running => Err(context.overdue(self.process.started)?),
            State::LineTooLong => Err(line_too_long()),
            State::Exited(status) if !status.success() && last_line.is_empty() => {
                Err(format!("it ended with {status}"))
            }
            State::Exited(status) if !status.success() => {
                Err(format!("it printed {:?} and ended with {status}", ps2o_common::text::shorten(&last_line, 200)))
            }
            State::Exited(_) if last_line.is_empty() => {
                Err("it printed nothing; print the value as the last line".into())
            }
            State::Exited(_) => reply::parse_last_line(&last_line),
        };
        let status = if let State::Exited(status) = state { Some(status) } else { None };
        Some((outcome.map_err(|cause| self.process.explain(cause)), status))
    }
}
