//! A study in the IOHprofiler format: one folder for each cell, with an index file and a data file.

use std::fmt::Write;
use std::fs;
use std::path::Path;

use ps2o_common::fitness::Goal;
use ps2o_common::job::Source;
use ps2o_common::text::exact;
use ps2o_coordinator::folder::FolderError;
use serde_json::json;

use crate::analysis::Analysis;
use crate::store::writing;

/// Readers pick their parser by this. It is the first version with the JSON index that they all know.
const VERSION: &str = "0.3.3";
/// Users' problems are numbered from here, clear of the built-in ones.
const FIRST_USER_FUNCTION: usize = 1001;

pub(crate) fn write(folder: &Path, analysis: &Analysis) -> Result<(), FolderError> {
    let root = folder.join("ioh");
    if root.exists() {
        fs::remove_dir_all(&root).map_err(writing(&root))?;
    }
    for (index, cell) in analysis.cells.iter().enumerate().filter(|(_, cell)| !cell.results.is_empty()) {
        let (job, records) = analysis.runs(index)?;
        let (function, name, instance) = match job.problem.source {
            Source::Builtin { benchmark, instance } => (benchmark.number.into(), benchmark.name, instance),
            _ => (FIRST_USER_FUNCTION + cell.problem, analysis.problems[cell.problem].name.as_str(), 0),
        };
        // The format has no word for "no feasible value yet", so that is the worst value there is.
        let nothing = cell.goal.signed(f64::MAX);
        let (mut data, mut runs) = (String::new(), Vec::new());
        for record in &records {
            let first = (1, record.first.unwrap_or(nothing));
            let best = record.curve.last().copied().unwrap_or(first);
            let mut rows: Vec<_> =
                [first].into_iter().chain(record.curve.iter().copied()).chain([(record.evaluations, best.1)]).collect();
            rows.dedup_by_key(|row| row.0);
            data += "evaluations raw_y\n";
            rows.iter()
                .try_for_each(|(evaluations, value)| writeln!(data, "{evaluations} {}", exact(*value)))
                .expect("a string takes any write");
            let x = job.problem.space.read(&record.x).unwrap_or_default();
            runs.push(json!({"instance": instance, "evals": record.evaluations, "best": {"evals": best.0, "y": best.1, "x": x}}));
        }
        let dim = job.problem.space.dim();
        let data_name = format!("data_f{function}/IOHprofiler_f{function}_DIM{dim}.dat");
        let index_file = json!({
            "version": VERSION,
            "suite": "ps2o",
            "function_id": function,
            "function_name": name,
            "maximization": cell.goal == Goal::Maximize,
            "algorithm": {"name": analysis.methods[cell.method], "info": analysis.name()},
            "attributes": ["evaluations", "raw_y"],
            "scenarios": [{"dimension": dim, "path": data_name, "runs": runs}],
        });
        let place = root.join(format!("cell-{:04}", index + 1));
        fs::create_dir_all(place.join(format!("data_f{function}")))
            .and_then(|()| fs::write(place.join(data_name), data))
            .and_then(|()| fs::write(place.join(format!("IOHprofiler_f{function}.json")), index_file.to_string()))
            .map_err(writing(&place))?;
    }
    Ok(())
}
