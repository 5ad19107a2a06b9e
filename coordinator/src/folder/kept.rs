//! `kept/`: the directories of the evaluations that `problem.keep` asks for.

use std::collections::BTreeMap;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use ps2o_common::problem::{Fitness, Keep, Problem, fingerprint, stays_inside};
use ps2o_proto::{PointId, pb};
use serde_json::{Map, json};

use super::files::{FolderError, writing};

pub(super) const KEPT: &str = "kept";
const BEST: &str = "best";
const LABEL: &str = "ps2o-evaluation.json";
/// Workers run ahead of a stop, so the very best so far may turn out not to count.
const MOST_CANDIDATES: usize = 16;

pub(super) struct Shelf {
    folder: PathBuf,
    problem: Problem,
    candidates: BTreeMap<(Fitness, PointId), PathBuf>,
}

fn candidate(position: &[f64]) -> String {
    format!("{BEST}-{:016x}", fingerprint(position))
}

impl Shelf {
    pub(super) fn new(run: &Path, problem: &Problem) -> Self {
        Self { folder: run.join(KEPT), problem: problem.clone(), candidates: BTreeMap::new() }
    }

    pub(super) fn add(&mut self, pb::Kept { evaluation, files }: pb::Kept) -> Result<(), FolderError> {
        let fits = |evaluation: &pb::Evaluation| {
            evaluation.point.as_ref().is_some_and(|point| point.fits(self.problem.space.dim()))
        };
        let (Some(evaluation), Some(keep)) = (evaluation.filter(fits), self.problem.invocation.keep) else {
            return Ok(());
        };
        let (generation, swarm, slot) = evaluation.id();
        let name =
            if keep == Keep::Best { candidate(evaluation.position()) } else { format!("{generation}-{swarm}-{slot}") };
        let place = self.folder.join(name);
        self.write(&place, &evaluation, files).map_err(writing(&place))?;
        if keep == Keep::Best {
            self.candidates.retain(|_, other| *other != place);
            self.candidates.insert((evaluation.fitness(&self.problem), evaluation.id()), place);
            while let Some((_, worst)) =
                (self.candidates.len() > MOST_CANDIDATES).then(|| self.candidates.pop_last()).flatten()
            {
                drop(fs::remove_dir_all(worst));
            }
        }
        Ok(())
    }

    fn write(&self, place: &Path, evaluation: &pb::Evaluation, files: Vec<pb::kept::File>) -> io::Result<()> {
        drop(fs::remove_dir_all(place));
        fs::create_dir_all(place)?;
        for file in files.into_iter().filter(|file| stays_inside(&file.path)) {
            let path = place.join(file.path);
            fs::create_dir_all(path.parent().unwrap_or(place)).and_then(|()| fs::write(path, file.content))?;
        }
        let (space, pb::Evaluation { value, constraints, equalities, error, .. }) = (&self.problem.space, evaluation);
        let names = space.variables().iter().map(|variable| variable.name().to_owned());
        let variables: Map<_, _> = names.zip(space.show_position(evaluation.position())).collect();
        let label = json!({"variables": variables, "value": value, "constraints": constraints, "equalities": equalities, "error": error});
        fs::write(place.join(LABEL), format!("{label:#}\n"))
    }
}

/// Makes the directory of the run's best point `kept/best`, and removes those of the points that it has beaten.
pub(super) fn settle_best(run: &Path, position: &[f64]) -> Result<(), FolderError> {
    let folder = run.join(KEPT);
    let (winner, best) = (folder.join(candidate(position)), folder.join(BEST));
    if winner.exists() {
        drop(fs::remove_dir_all(&best));
        fs::rename(winner, &best).map_err(writing(&best))?;
    }
    let beaten =
        |entry: &fs::DirEntry| best.exists() && entry.file_name().to_string_lossy().starts_with(&format!("{BEST}-"));
    fs::read_dir(&folder)
        .into_iter()
        .flatten()
        .flatten()
        .filter(beaten)
        .for_each(|entry| drop(fs::remove_dir_all(entry.path())));
    Ok(())
}
