//! Finds and starts a user's program.

use std::ffi::OsString;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use ps2o_common::math::SimdPath;
use ps2o_common::problem::{Halt, Problem};
use tempfile::TempDir;

use super::process::Process;
use super::reaper::Reaper;

/// What this machine offers an objective.
#[derive(Clone, Debug)]
pub struct Environment {
    pub path: SimdPath,
    /// How many evaluations run at once, unless the job says.
    pub cores: usize,
    /// Overrides the directory that the job names.
    pub directory: Option<PathBuf>,
    /// A program that runs [`super::reaper::run`] when given the argument [`super::reaper::ARGUMENT`].
    pub reaper: Option<PathBuf>,
}

pub(super) struct Launcher {
    /// What the job's paths are relative to.
    pub(super) directory: PathBuf,
    scratch: Option<TempDir>,
    reaper_program: Option<PathBuf>,
    reaper: Option<Arc<Reaper>>,
}

impl Launcher {
    pub(super) fn new(problem: &Problem, environment: &Environment) -> Self {
        let directory = environment.directory.as_ref().unwrap_or(&problem.directory);
        let directory = std::path::absolute(Path::new(".").join(directory)).unwrap_or_else(|_| directory.clone());
        Self { directory, scratch: None, reaper_program: environment.reaper.clone(), reaper: None }
    }

    fn reaper(&mut self) -> Option<Arc<Reaper>> {
        if let Some(program) = self.reaper_program.take() {
            match Reaper::start(&program) {
                Ok(reaper) => self.reaper = Some(Arc::new(reaper)),
                Err(error) => tracing::warn!("objective processes may outlive a kill of this one: {error}"),
            }
        }
        self.reaper.clone()
    }

    /// A new empty directory, removed when it is dropped.
    pub(super) fn scratch(&mut self) -> Result<TempDir, Halt> {
        let failed =
            |error| Halt::Broken(format!("cannot make a scratch directory: {error}; set TMPDIR to a writable place"));
        let root = match self.scratch.take() {
            Some(root) => root,
            None => {
                let root = TempDir::with_prefix("ps2o-").map_err(failed)?;
                self.reaper().inspect(|reaper| reaper.watch_directory(root.path()));
                root
            }
        };
        TempDir::with_prefix_in("point-", self.scratch.insert(root)).map_err(failed)
    }

    /// `PS2O_PYTHON`, or the active virtual environment's interpreter, or the first on the path.
    pub(super) fn python() -> OsString {
        let in_environment =
            || Some(Path::new(&std::env::var_os("VIRTUAL_ENV")?).join("bin/python")).filter(|path| path.exists());
        let on_path = |name: &&str| {
            std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()).any(|path| path.join(name).exists())
        };
        std::env::var_os("PS2O_PYTHON")
            .filter(|given| !given.is_empty())
            // Whoever set it meant it relative to their own directory, not the job's.
            .map(|given| std::path::absolute(&given).ok().filter(|path| path.is_file()).map_or(given, Into::into))
            .or_else(|| in_environment().map(Into::into))
            .unwrap_or_else(|| ["python3", "python"].into_iter().find(on_path).unwrap_or("python3").into())
    }

    /// Runs `words` in `place`, with no shell. Its standard input is a pipe if `fed`.
    pub(super) fn spawn(&mut self, words: &[OsString], place: &Path, fed: bool) -> Result<Process, Halt> {
        if !self.directory.is_dir() {
            let directory = self.directory.display();
            return Err(Halt::Broken(format!(
                "the job's directory {directory} is not on this host; give the worker --directory"
            )));
        }
        let name = Path::new(&words[0]);
        let program = if name.components().count() > 1 { self.directory.join(name) } else { name.to_owned() };
        let mut command = Command::new(&program);
        command
            .args(&words[1..])
            .current_dir(place)
            .env("PWD", place)
            .env("PS2O_JOB_DIR", &self.directory)
            .env_remove("PS2O_TOKEN")
            .env_remove("PS2O_TOKEN_FILE");
        Process::spawn(command, fed, self.reaper()).map_err(|error| {
            let remedy = match error.kind() {
                ErrorKind::NotFound if program.is_absolute() && program.exists() => {
                    "check its #! line and its line endings".into()
                }
                ErrorKind::NotFound if name.to_string_lossy().contains(' ') => {
                    "there is no shell, so list each argument apart".into()
                }
                ErrorKind::NotFound if self.directory.join(name).is_file() => format!("write ./{}", name.display()),
                ErrorKind::NotFound => format!("check the name; paths are relative to {}", self.directory.display()),
                ErrorKind::PermissionDenied => "make it executable, or name its interpreter first".into(),
                _ => "check that it runs by hand".into(),
            };
            Halt::Broken(format!("cannot start {:?}: {error}; {remedy}", name.display().to_string()))
        })
    }
}
