//! Users' own graphs: a file as NetworkX or a spreadsheet writes it, or `edges:0-1,1>2` inside a job.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use unicode_normalization::UnicodeNormalization;

use crate::error::{Result, legible, within_limit};
use crate::{limits, refuse, text};

/// Arcs as (speaker, listener), on nodes numbered from 0.
#[derive(Clone, Debug, PartialEq)]
pub struct EdgeList {
    arcs: BTreeSet<(usize, usize)>,
    nodes: usize,
}

/// Pairs of column titles that mark a header.
const HEADERS: [(&str, &str); 9] = [
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("src", "dest"),
    ("source", "destination"),
    ("node1", "node2"),
    ("nodea", "nodeb"),
    ("start", "end"),
    ("u", "v"),
];

/// These would otherwise pass for comments.
const SPREADSHEET_ERRORS: [&str; 7] = ["#N/A", "#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!"];

/// Soft hyphens and characters of no width, which come along when a name is pasted.
const INVISIBLE: [char; 6] = ['\u{ad}', '\u{200b}', '\u{200c}', '\u{200d}', '\u{2060}', '\u{feff}'];

struct Row {
    line: usize,
    cells: Vec<String>,
}

impl EdgeList {
    pub fn nodes(&self) -> usize {
        self.nodes
    }

    pub(super) fn arcs(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        self.arcs.iter().copied()
    }

    pub(super) fn check(&self, nodes: usize) -> Result<()> {
        if nodes != self.nodes {
            let own = self.nodes;
            refuse!("the edge list has {own} nodes, not {nodes}; use {own}, or list each lone node paired with itself");
        }
        Ok(())
    }

    fn new(arcs: impl IntoIterator<Item = (usize, usize)>) -> Result<Self> {
        let mut arcs: BTreeSet<_> = arcs.into_iter().collect();
        let Some(last) = arcs.iter().map(|&(a, b)| a.max(b)).max() else {
            refuse!("the edge list is empty; give two nodes on each line")
        };
        within_limit("the edge list's node count", last as u128 + 1, limits::SWARMS)?;
        arcs.retain(|(a, b)| a != b);
        Ok(Self { arcs, nodes: last + 1 })
    }

    pub(super) fn from_inline(text: &str) -> Result<Self> {
        let mut arcs = Vec::new();
        for item in text.split(',').map(str::trim).filter(|item| !item.is_empty()) {
            let (a, b) = item.split_once(['-', '>']).unwrap_or((item, item));
            let (Ok(a), Ok(b)) = (a.trim().parse(), b.trim().parse()) else {
                refuse!("{item:?} is not an edge; write 0-1, or 0>1 if only 1 hears 0")
            };
            arcs.push((a, b));
            arcs.extend((!item.contains('>')).then_some((b, a)));
        }
        Self::new(arcs)
    }

    pub(super) fn from_file(bytes: &[u8]) -> Result<Self> {
        // Names only tell nodes apart, which they do in any code page.
        let text: String = text::decode_spreadsheet(bytes);
        let mut rows = rows(&if text.is_ascii() { text } else { text.nfc().collect() })?;
        let (first, second) = strip_header(&mut rows)?;
        let mut edges = Vec::new();
        for Row { line, cells } in &rows {
            let cell = |column: usize| cells.get(column).map(String::as_str).filter(|cell| !cell.is_empty());
            let (Some(a), Some(b)) = (cell(first), cell(second)) else {
                refuse!("line {line} does not have two nodes; mend or delete it, or pair a lone node with itself")
            };
            let edge = [a, b];
            edge.into_iter().try_for_each(legible).map_err(|error| error.at(format!("line {line}")))?;
            if let Some(odd) = edge.iter().find(|label| label.contains(char::is_control)) {
                refuse!("line {line} has a control character in the node {:?}; remove it", text::shorten(odd, 40));
            }
            edges.push((*line, edge));
        }
        let index = number_nodes(&edges)?;
        Self::new(edges.iter().flat_map(|(_, [a, b])| [(index[a], index[b]), (index[b], index[a])]))
    }
}

/// A node's number, also as a spreadsheet writes it: `3.0`.
fn whole(cell: &str) -> Option<i64> {
    cell.parse::<f64>().ok().filter(|number| number.fract() == 0.0 && number.abs() < 1e15).map(|number| number as i64)
}

/// The cells of one line. A quote that is never closed ends with the line.
fn split(splitter: &mut csv_core::Reader, line: &str) -> Vec<String> {
    let (mut rest, mut buffer, mut filled, mut cells) = (line.as_bytes(), vec![0; line.len() + 1], 0, Vec::new());
    splitter.reset();
    loop {
        let (outcome, read, written) = splitter.read_field(rest, &mut buffer[filled..]);
        (rest, filled) = (&rest[read..], filled + written);
        match outcome {
            csv_core::ReadFieldResult::InputEmpty => {}
            csv_core::ReadFieldResult::Field { .. } => {
                let cell = String::from_utf8_lossy(&buffer[..std::mem::take(&mut filled)]);
                cells.push(cell.trim().trim_matches('"').to_owned());
            }
            _ => return cells,
        }
    }
}

/// Splits each line on the delimiter that the file uses.
fn rows(text: &str) -> Result<Vec<Row>> {
    let mut lines = Vec::new();
    for (index, line) in text.lines().enumerate() {
        if let Some(error) = SPREADSHEET_ERRORS.iter().find(|error| line.contains(*error)) {
            refuse!("line {} holds the spreadsheet error {error}; mend that cell", index + 1);
        }
        // NetworkX puts edge data in braces after the nodes.
        let line = line.split(" #").next().unwrap_or_default().split('{').next().unwrap_or_default();
        if !line.trim().is_empty() && !line.trim_start().starts_with(['#', '%']) && !line.starts_with("sep=") {
            lines.push((index + 1, line));
        }
    }
    let used =
        |delimiter: &u8| 2 * lines.iter().filter(|line| line.1.contains(*delimiter as char)).count() >= lines.len();
    let delimiter = [b'\t', b';', b'|', b','].into_iter().find(used);
    let mut splitter = delimiter.map(|delimiter| csv_core::ReaderBuilder::new().delimiter(delimiter).build());
    let mut rows = Vec::new();
    for (line, content) in lines {
        let cells: Vec<String> = match &mut splitter {
            None => content.split_whitespace().map(|cell| cell.trim_matches('"').to_owned()).collect(),
            Some(splitter) => split(splitter, content),
        };
        if cells.iter().any(|cell| cell.starts_with('(') && !cell.ends_with(')')) {
            refuse!("line {line} names a node by a tuple; number the nodes (networkx.convert_node_labels_to_integers)");
        }
        if cells.iter().any(|cell| !cell.is_empty()) {
            rows.push(Row { line, cells });
        }
    }
    Ok(rows)
}

/// Removes the header and any title above it, and returns the two columns that hold the nodes.
fn strip_header(rows: &mut Vec<Row>) -> Result<(usize, usize)> {
    for (index, row) in rows.iter().enumerate().take(5) {
        let column =
            |title: &str| row.cells.iter().position(|cell| cell.to_lowercase().replace([' ', '_'], "") == title);
        if let Some(columns) = HEADERS.iter().find_map(|(a, b)| column(a).zip(column(b))) {
            // Nodes that are simply called u and v come up again further down.
            let titles = [&row.cells[columns.0], &row.cells[columns.1]];
            if !rows[index + 1..]
                .iter()
                .any(|later| later.cells != row.cells && titles.iter().any(|title| later.cells.contains(title)))
            {
                let header = row.cells.clone();
                rows.drain(..=index);
                rows.retain(|row| row.cells != header);
                return Ok(columns);
            }
        }
    }
    let margin = rows.iter().filter_map(|row| row.cells.iter().position(|cell| !cell.is_empty())).min().unwrap_or(0);
    if let Some(row) = rows.first().filter(|row| margin == 0 && row.cells[0].is_empty()) {
        refuse!("line {} looks like a header over an index column; title the node columns source and target", row.line);
    }
    // Words above rows of nothing but numbers are a header, whatever they say.
    let numeric =
        |row: &Row| row.cells.iter().skip(margin).take(2).all(|cell| cell.is_empty() || whole(cell).is_some());
    let wordy = |row: &Row| row.cells.iter().skip(margin).take(2).all(|cell| whole(cell).is_none());
    let headers = rows.iter().take(2).take_while(|row| wordy(row)).count();
    if rows.len() > headers && rows[headers..].iter().all(numeric) {
        rows.drain(..headers);
    }
    // Two nodes and a weight. More than that without a header may be an adjacency list or matrix.
    if let Some(row) = rows.iter().find(|row| row.cells.iter().filter(|cell| !cell.is_empty()).count() > 3) {
        refuse!(
            "line {} has more than an edge and a weight; give one edge a line, or title two columns source and target",
            row.line
        );
    }
    Ok((margin, margin + 1))
}

/// Numbers go in numeric order, so a list may count from 0 or from 1. Names go in order of first appearance.
fn number_nodes<'a>(edges: &[(usize, [&'a str; 2])]) -> Result<BTreeMap<&'a str, usize>> {
    let labels = || edges.iter().flat_map(|&(line, edge)| edge.map(|label| (line, label)));
    let Some((line, word)) = labels().find(|(_, label)| whole(label).is_none()) else {
        let numbers: Vec<_> = labels().map(|(_, label)| whole(label)).collect::<BTreeSet<_>>().into_iter().collect();
        return Ok(labels().map(|(_, label)| (label, numbers.partition_point(|&n| n < whole(label)))).collect());
    };
    if labels().any(|(_, label)| whole(label).is_some()) {
        refuse!(
            "line {line} has the node {:?} among numbered ones; use numbers or names throughout",
            text::shorten(word, 40)
        );
    }
    let (mut index, mut spellings) = (BTreeMap::new(), BTreeMap::new());
    for (line, label) in labels() {
        if index.contains_key(label) {
            continue;
        }
        index.insert(label, index.len());
        let likeness = text::folded(label).replace(INVISIBLE, "").split_whitespace().collect::<Vec<_>>().join(" ");
        if let Some((first_line, first)) = spellings.insert(likeness, (line, label)) {
            let [first, label] = [first, label].map(|name| text::shorten(name, 40));
            refuse!(
                "line {first_line} has the node {first:?} and line {line} has {label:?}; spell them alike if they are \
                 one node, or rename one"
            );
        }
    }
    Ok(index)
}

impl fmt::Display for EdgeList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut items = Vec::new();
        for &(a, b) in &self.arcs {
            match self.arcs.contains(&(b, a)) {
                true if a < b => items.push(format!("{a}-{b}")),
                true => {}
                false => items.push(format!("{a}>{b}")),
            }
        }
        if !self.arcs.iter().any(|&(a, b)| a.max(b) == self.nodes - 1) {
            items.push((self.nodes - 1).to_string());
        }
        f.write_str(&items.join(","))
    }
}
