//! The run folder: who may use it, and its files.

mod files;
mod journal;
mod log;
mod record;
mod recorder;
mod saver;

use std::fs::File;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use ps2o_common::job::{Draft, Job};
use serde::de::DeserializeOwned;

use crate::checkpoint::Unreadable;
use crate::result::{self, RunResult};
use crate::{Checkpoint, Outcome};
pub use files::{FolderError, claim, is_vacant, lock, read_input, write_atomically};
use files::{reading, writing};
pub use log::ObjectiveLog;
pub use recorder::{Account, Recorder, Recording};

pub const JOB: &str = "job.toml";
pub const RESULT: &str = "result.json";
pub const HISTORY: &str = "history.csv";
pub const TRACES: &str = "swarms.csv";
const CHECKPOINT: &str = "checkpoint.bin";
const PREVIOUS: &str = "checkpoint.prev.bin";

/// A run folder that this process has to itself.
pub struct RunFolder {
    path: PathBuf,
    _lock: File,
}

impl RunFolder {
    /// Makes the folder of a new run. It may exist if it is empty.
    pub fn create(path: &Path, job: &Job) -> Result<Self, FolderError> {
        let folder = Self { _lock: claim(path)?, path: path.into() };
        folder.write_job(job)?;
        Ok(folder)
    }

    pub fn open(path: &Path) -> Result<Self, FolderError> {
        if !path.join(JOB).is_file() {
            return Err(FolderError::Input(format!("{} has no {JOB}; give the folder of a run", path.display())));
        }
        Ok(Self { _lock: lock(path)?, path: path.into() })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Sets the job of a run that is about to go on, whose result is then out of date.
    pub fn write_job(&self, job: &Job) -> Result<(), FolderError> {
        let result = self.path.join(RESULT);
        std::fs::remove_file(&result)
            .or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })
            .map_err(writing(&result))?;
        write_atomically(&self.path.join(JOB), job.to_toml().as_bytes(), true)
    }

    /// The newest checkpoint that is whole, or the start of the run if none was ever written.
    pub fn checkpoint(&self, job: &Job) -> Result<Checkpoint, FolderError> {
        let mut rejected: Vec<(PathBuf, Unreadable)> = Vec::new();
        for path in [CHECKPOINT, PREVIOUS].map(|name| self.path.join(name)) {
            let bytes = match std::fs::read(&path) {
                Err(error) if error.kind() == ErrorKind::NotFound => continue,
                other => other.map_err(reading(&path))?,
            };
            match Checkpoint::decode(&bytes, job) {
                Ok(checkpoint) => {
                    for (bad, why) in rejected {
                        let generation = checkpoint.tally.generation();
                        tracing::warn!(
                            "cannot use {}: {why}; using the checkpoint before it, of generation {generation}",
                            bad.display()
                        );
                        // Moved aside, or the next save would make it the previous one in place of the good one.
                        std::fs::rename(&bad, bad.with_extension("bad")).map_err(writing(&bad))?;
                    }
                    return Ok(checkpoint);
                }
                Err(why) => rejected.push((path, why)),
            }
        }
        let Some((path, why)) = rejected.first() else { return Ok(Checkpoint::fresh(job)) };
        let remedy = match why {
            Unreadable::Damaged(_) => "delete the checkpoint files to run again from the seed",
            Unreadable::Format(_) => "use the release that wrote it",
            Unreadable::OtherJob(_) => "put that key back, or start a new run",
        };
        Err(FolderError::Input(format!("cannot use {}: {why}; {remedy}", path.display())))
    }

    pub fn write_result(&self, job: &Job, outcome: &Outcome, result: &RunResult) -> Result<(), FolderError> {
        let goal = job.problem.goal;
        write_atomically(&self.path.join(HISTORY), result::history_csv(goal, &outcome.tally).as_bytes(), true)?;
        write_atomically(&self.path.join(TRACES), result::traces_csv(goal, &outcome.tally).as_bytes(), true)?;
        // Last, since it marks the run as over.
        write_atomically(&self.path.join(RESULT), result.to_json().as_bytes(), true)
    }

    pub fn objective_log(&self) -> ObjectiveLog {
        ObjectiveLog::in_folder(&self.path)
    }
}

/// The folder's job, as keys that can still be changed.
pub fn read_draft(folder: &Path) -> Result<Draft, FolderError> {
    let path = folder.join(JOB);
    Ok(Draft::parse(&read_input(&path)?, &path.display().to_string())?)
}

/// `None` if the run has not ended.
pub fn read_result(folder: &Path) -> Result<Option<RunResult>, FolderError> {
    let path = folder.join(RESULT);
    if !path.exists() {
        return Ok(None);
    }
    let unreadable = |why: String| FolderError::Input(format!("cannot read {}: {why}", path.display()));
    let text = ps2o_common::text::decode(&std::fs::read(&path).map_err(reading(&path))?);
    let json: serde_json::Value =
        serde_json::from_str(&text).map_err(|error| unreadable(format!("{error}; delete it and resume")))?;
    if json["format"] != result::FORMAT {
        return Err(unreadable(format!("it has format {}; use the release that wrote it", json["format"])));
    }
    serde_json::from_value(json).map(Some).map_err(|error| unreadable(format!("{error}; delete it and resume")))
}

/// The rows of one of the folder's CSV files, or none if it is not there yet.
pub fn read_rows<T: DeserializeOwned>(path: &Path) -> Result<Vec<T>, FolderError> {
    if !path.exists() {
        return Ok(Vec::new());
    }
    let rows = csv::Reader::from_path(path).and_then(|reader| reader.into_deserialize().collect());
    rows.map_err(|error| FolderError::Input(format!("cannot read {}: {error}", path.display())))
}
