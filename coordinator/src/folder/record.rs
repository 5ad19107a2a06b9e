//! `evaluations.csv`: a row for each evaluation, each on one line.

use std::collections::HashMap;
use std::fmt::Write as _;
use std::fs::{self, File};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};

use ps2o_common::job::{RECORD_FILE, record_columns};
use ps2o_common::limits;
use ps2o_common::problem::Space;
use ps2o_common::text::{inert, shorten};
use ps2o_proto::pb;
use serde_json::Value as Json;

/// `generation` and `swarm` come before the variables, and `error`, `seconds` and `worker` after the results.
const BEFORE: usize = 2;
const AFTER: usize = 3;

pub(super) struct Record {
    pub(super) path: PathBuf,
    space: Space,
    /// How many columns there are for constraints, and for equalities.
    shape: [usize; 2],
    file: Option<BufWriter<File>>,
    bytes: u64,
    line: String,
    /// Rows to leave out at the next rewrite, by their [`mark`], and how many of each.
    struck: HashMap<u64, usize>,
}

/// Stands for a row's generation, swarm and point.
fn mark(front: &[u8]) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(front)
}

/// Appends a user's text as one cell.
fn push_text(line: &mut String, text: &str) {
    let lines: Vec<_> = text.split(['\n', '\r']).map(str::trim).filter(|part| !part.is_empty()).collect();
    let text = inert(&if text.contains(['\n', '\r']) { lines.join(" | ") } else { text.into() })
        .replace(char::is_control, " ");
    // Spreadsheets of other countries split at semicolons.
    if text.contains([',', '"', ';']) {
        line.extend(["\"", &text.replace('"', "\"\""), "\""]);
    } else {
        line.push_str(&text);
    }
}

impl Record {
    /// Keeps the rows before generation `from`. The later ones come again as the run repeats those generations.
    pub(super) fn open(folder: &Path, space: Space, from: u64) -> io::Result<Self> {
        let mut record = Self {
            path: folder.join(RECORD_FILE),
            space,
            shape: [0; 2],
            file: None,
            bytes: 0,
            line: String::new(),
            struck: HashMap::new(),
        };
        let Some(header) = File::open(&record.path).ok().and_then(|file| BufReader::new(file).lines().next()) else {
            return Ok(record);
        };
        let header = header.unwrap_or_default();
        let has = |stem: &str, count: &usize| header.contains(&format!(",{stem}{count},"));
        record.shape = ["constraint", "equality"].map(|stem| (1..).take_while(|count| has(stem, count)).count());
        if record.header() == header + "\n" {
            record.rewrite(from, record.shape)?;
        } else {
            // A spreadsheet has saved it in its own way, and rows in ours would spoil it.
            let aside = (1..).map(|copy| folder.join(format!("evaluations-{copy}.csv"))).find(|path| !path.exists());
            let aside = aside.expect("there is no end to numbers");
            tracing::warn!("{} has been edited; it is now {}", record.path.display(), aside.display());
            fs::rename(&record.path, aside)?;
        }
        Ok(record)
    }

    fn header(&self) -> String {
        let mut line = "generation,swarm,".to_owned();
        for column in record_columns(&self.space) {
            push_text(&mut line, &column);
            line.push(',');
        }
        line.push_str("value,");
        for (stem, count) in ["constraint", "equality"].into_iter().zip(self.shape) {
            line.extend((1..=count).map(|number| format!("{stem}{number},")));
        }
        line + "error,seconds,worker\n"
    }

    /// Keeps the whole rows before generation `until`, and gives them the columns of `shape`.
    fn rewrite(&mut self, until: u64, shape: [usize; 2]) -> io::Result<()> {
        self.flush()?;
        let (old, staged) = (std::mem::replace(&mut self.shape, shape), self.path.with_extension("tmp"));
        self.file = None;
        let Ok(source) = File::open(&self.path) else { return Ok(()) };
        let (mut source, mut target, mut line) =
            (BufReader::new(source), BufWriter::new(File::create(&staged)?), Vec::new());
        target.write_all(self.header().as_bytes())?;
        let first = BEFORE + self.space.dim() + 1;
        while source.read_until(b'\n', &mut line)? > 0 {
            let generation =
                line.split(|&byte| byte == b',').next().and_then(|cell| str::from_utf8(cell).ok()?.parse::<u64>().ok());
            let mut quoted = false;
            let cells = line.split_inclusive(|&byte| {
                quoted ^= byte == b'"';
                byte == b',' && !quoted
            });
            let cells: Vec<_> = cells.collect();
            if generation.is_some_and(|at| at < until)
                && line.ends_with(b"\n")
                && cells.len() == first + old[0] + old[1] + AFTER
            {
                if let Some(count) =
                    self.struck.get_mut(&mark(&cells[..first - 1].concat())).filter(|count| **count > 0)
                {
                    *count -= 1;
                    line.clear();
                    continue;
                }
                let (front, rest) = cells.split_at(first + old[0]);
                let (equalities, back) = rest.split_at(old[1]);
                let gaps = [0, 1].map(|kind| b",".repeat(shape[kind] - old[kind]));
                target.write_all(
                    &[front.concat(), gaps[0].clone(), equalities.concat(), gaps[1].clone(), back.concat()].concat(),
                )?;
            }
            line.clear();
        }
        self.struck.clear();
        self.bytes = target.into_inner()?.metadata()?.len();
        fs::rename(staged, &self.path)
    }

    /// Takes back the row for which [`Self::append`] gave `mark`.
    pub(super) fn strike(&mut self, mark: u64) {
        *self.struck.entry(mark).or_default() += 1;
    }

    /// Writes all rows out, without those that are struck, and if `until` is given, those from that generation on.
    pub(super) fn settle(&mut self, until: Option<u64>) -> io::Result<()> {
        if until.is_none() && self.struck.is_empty() {
            self.flush()
        } else {
            self.rewrite(until.unwrap_or(u64::MAX), self.shape)
        }
    }

    pub(super) fn is_full(&self) -> bool {
        self.bytes >= limits::RECORD_BYTES
    }

    pub(super) fn append(&mut self, evaluation: &pb::Evaluation) -> io::Result<u64> {
        let lists = [&evaluation.constraints, &evaluation.equalities];
        let shape = [0, 1].map(|kind| self.shape[kind].max(lists[kind].len()));
        if shape != self.shape {
            self.rewrite(u64::MAX, shape)?;
        }
        let mut line = std::mem::take(&mut self.line);
        line.clear();
        if self.bytes == 0 {
            line = self.header();
        }
        let start = line.len();
        let number = |line: &mut String, value: Option<f64>| match value.filter(|value| !value.is_nan()) {
            Some(value) => write!(line, "{value:?},").expect("a string takes any write"),
            None => line.push(','),
        };
        write!(line, "{},{},", evaluation.id().0, evaluation.id().1).expect("a string takes any write");
        for (variable, value) in self.space.variables().iter().zip(self.space.decode(evaluation.position())) {
            match variable.show(value) {
                Json::String(text) => push_text(&mut line, &text),
                other => write!(line, "{other}").expect("a string takes any write"),
            }
            line.push(',');
        }
        let mark = mark(&line.as_bytes()[start..]);
        number(&mut line, Some(evaluation.value));
        for (list, count) in lists.into_iter().zip(shape) {
            (0..count).for_each(|index| number(&mut line, list.get(index).copied()));
        }
        match &evaluation.error {
            Some(message) => push_text(&mut line, &shorten(message, 4000)),
            None if evaluation.failed() => line.push_str("no finite value"),
            None => {}
        }
        line.push(',');
        number(&mut line, Some((evaluation.seconds * 1e6).round() / 1e6));
        push_text(&mut line, &evaluation.worker);
        line.push('\n');

        let open = || File::options().create(true).append(true).open(&self.path).map(BufWriter::new);
        let file = self.file.take().map_or_else(open, Ok)?;
        self.file.insert(file).write_all(line.as_bytes())?;
        (self.bytes, self.line) = (self.bytes + line.len() as u64, line);
        Ok(mark)
    }

    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.file.as_mut().map_or(Ok(()), BufWriter::flush)
    }
}
