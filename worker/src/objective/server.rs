//! Programs that stay running and answer JSON lines: `command`, and `python` behind its shim.

use std::collections::VecDeque;
use std::ffi::OsString;
use std::io::Write;
use std::time::{Duration, Instant};

use ps2o_common::problem::{Halt, Source};
use ps2o_common::text::shorten;
use serde_json::Value as Json;

use super::launch::Launcher;
use super::process::{Process, State, line_too_long};
use super::{Context, Log, Outcome, reply};

const SHIM: &str = include_str!("shim.py");
/// A process is handed about this much work at a time: enough to hide the pipe, too little to leave others idle.
const BATCH: Duration = Duration::from_millis(4);
/// The wait for a first answer after which the user is reminded to flush.
const FLUSH_HINT: Duration = Duration::from_secs(4);
/// Starting up does not count toward an evaluation's timeout, up to this long.
const START_UP: Duration = Duration::from_secs(120);
/// Exits in a row, each before reading anything, that show that the program cannot start.
const FALSE_STARTS: u32 = 3;

pub(super) struct Servers {
    source: Source,
    servers: Vec<Server>,
    next_id: u64,
    /// A running mean of the time for one evaluation; `None` until there is an answer.
    typical: Option<Duration>,
    false_starts: u32,
    hinted: bool,
}

struct Server {
    process: Process,
    /// The indices of the points sent and not yet answered. The first is taken to be the one in hand.
    pending: VecDeque<usize>,
    /// When it took up the point in hand; `None` while it is starting up.
    since: Option<Instant>,
    has_answered: bool,
    chatter: String,
}

/// One call of [`Servers::evaluate`].
struct Batch<'a> {
    points: &'a [Vec<Json>],
    first_id: u64,
    unsent: VecDeque<usize>,
    outcomes: Vec<Option<Outcome>>,
    open: usize,
}

impl Batch<'_> {
    fn settle(&mut self, index: usize, outcome: Outcome) {
        self.outcomes[index] = Some(outcome);
        self.open -= 1;
    }
}

impl Servers {
    pub(super) fn new(source: Source) -> Self {
        Self { source, servers: Vec::new(), next_id: 0, typical: None, false_starts: 0, hinted: false }
    }

    pub(super) fn evaluate(&mut self, context: &mut Context, points: &[Vec<Json>]) -> Result<Vec<Outcome>, Halt> {
        let count = points.len();
        let mut batch = Batch {
            points,
            first_id: self.next_id,
            unsent: (0..count).collect(),
            outcomes: vec![None; count],
            open: count,
        };
        self.next_id += count as u64;
        while batch.open > 0 {
            self.hand_out(context, &mut batch)?;
            context.wait(self.servers.iter().map(|server| &server.process))?;
            for mut server in std::mem::take(&mut self.servers) {
                if self.collect(&mut server, context, &mut batch)? {
                    self.servers.push(server);
                } else {
                    server.pending.iter().rev().for_each(|&index| batch.unsent.push_front(index));
                }
            }
        }
        Ok(batch.outcomes.into_iter().flatten().collect())
    }

    fn words(&self) -> Vec<OsString> {
        match &self.source {
            Source::Python { file, function } => {
                [Launcher::python()].into_iter().chain(["-u", "-c", SHIM, file, function].map(Into::into)).collect()
            }
            Source::Command(words) => words.iter().map(Into::into).collect(),
            _ => unreachable!("only python and command objectives stay running"),
        }
    }

    fn hand_out(&mut self, context: &mut Context, batch: &mut Batch) -> Result<(), Halt> {
        while self.servers.len() < context.size.min(batch.open) {
            let place = context.launcher.directory.clone();
            let process = context.launcher.spawn(&self.words(), &place, true)?;
            self.servers.push(Server {
                process,
                pending: VecDeque::new(),
                since: None,
                has_answered: false,
                chatter: String::new(),
            });
        }
        let by_time = self.typical.map_or(1, |typical| BATCH.div_duration_f64(typical).max(1.0) as usize);
        // While plenty is left, a second point waits in the pipe so that the process never idles.
        let ahead = if self.typical.is_some() && batch.unsent.len() > 2 * context.size { 2 } else { 1 };
        let depth =
            if context.size == 1 { usize::MAX } else { by_time.min(batch.open.div_ceil(context.size)).max(ahead) };
        for server in &mut self.servers {
            if server.pending.is_empty() {
                server.since = server.since.map(|_| Instant::now());
            }
            let room = if server.pending.len() <= depth / 2 { depth - server.pending.len() } else { 0 };
            for index in batch.unsent.drain(..room.min(batch.unsent.len())) {
                let input = &mut server.process.input;
                write!(input, "{{\"id\":{},\"x\":", batch.first_id + index as u64).expect("a vector takes any write");
                serde_json::to_writer(&mut *input, &batch.points[index]).expect("a vector takes any write");
                input.extend_from_slice(b"}\n");
                server.pending.push_back(index);
            }
            server.process.write();
        }
        Ok(())
    }

    /// Takes a server's answers, and returns whether to keep it.
    fn collect(&mut self, server: &mut Server, context: &mut Context, batch: &mut Batch) -> Result<bool, Halt> {
        let (mut answers, mut restart) = (0, false);
        let Server { process, pending, chatter, .. } = server;
        let state = process.read(&mut context.log, |line, log| {
            let place = |id: u64| pending.iter().position(|&index| batch.first_id + index as u64 == id);
            match reply::parse(line).and_then(|reply| Some((place(reply.id)?, reply))) {
                Some((place, reply)) => {
                    batch.settle(pending.remove(place).expect("it was just found"), reply.outcome);
                    answers += 1;
                    restart |= reply.restart;
                }
                None => {
                    log.output(line);
                    *chatter = shorten(String::from_utf8_lossy(line).trim(), 80);
                }
            }
        });
        if answers > 0 {
            let each = server.since.map_or(BATCH, |since| since.elapsed() / answers).max(Duration::from_nanos(100));
            self.typical = Some(self.typical.map_or(each, |typical| (typical * 3 + each) / 4));
            (server.since, server.has_answered, self.false_starts) = (Some(Instant::now()), true, 0);
        } else if server.since.is_none() && server.process.has_read() {
            (server.since, self.false_starts) = (Some(Instant::now()), 0);
        }
        let cause = match state {
            _ if restart => return Ok(false),
            State::Running if server.pending.is_empty() => return Ok(true),
            State::Running => {
                self.hint_at_flushing(server, &mut context.log);
                let overdue = match server.since {
                    Some(since) => context.overdue(since),
                    None => {
                        context.overdue(server.process.started).filter(|_| server.process.started.elapsed() > START_UP)
                    }
                };
                let Some(cause) = overdue else { return Ok(true) };
                if self.may_not_flush() && !std::mem::replace(&mut self.hinted, true) {
                    context.log.hint("the objective timed out before its first answer; does it flush stdout?".into());
                }
                cause
            }
            State::LineTooLong => line_too_long(),
            State::Exited(status) if server.since.is_none() && !server.pending.is_empty() => {
                self.false_starts += 1;
                if self.false_starts >= FALSE_STARTS {
                    return Err(Halt::Broken(
                        server.explain(format!("the objective ended with {status} before it read a point")),
                    ));
                }
                return Ok(false);
            }
            // A program may end cleanly between points, as one that serves a single point does. That is no point's fault.
            State::Exited(status) if status.success() && server.has_answered => return Ok(false),
            State::Exited(status) => format!("it ended with {status} before it answered"),
        };
        if let Some(index) = server.pending.pop_front() {
            batch.settle(index, Err(server.explain(cause)));
        }
        Ok(false)
    }

    fn may_not_flush(&self) -> bool {
        self.typical.is_none() && matches!(self.source, Source::Command(_))
    }

    fn hint_at_flushing(&mut self, server: &Server, log: &mut Log) {
        let silent = self.may_not_flush() && server.process.started.elapsed() > FLUSH_HINT;
        if silent && !std::mem::replace(&mut self.hinted, true) {
            let advice = match server.chatter.as_str() {
                _ if !server.process.unfinished_line().is_empty() => "end each reply with a newline and flush it",
                "" => {
                    "unless it is just slow, make it flush stdout after each reply (in Python: print(..., flush=True))"
                }
                _ => {
                    "it prints other lines; a reply is {\"id\": 7, \"value\": 1.5} with the request's id, and must be flushed"
                }
            };
            log.hint(format!("the objective has not answered in {FLUSH_HINT:?}; {advice}"));
        }
    }

    /// Lets idle processes see the end of their input and finish their own files before they are killed.
    pub(super) fn retire(&mut self, log: &mut Log) {
        let deadline = Instant::now() + Duration::from_millis(500);
        self.servers.retain(|server| server.pending.is_empty());
        self.servers.iter_mut().for_each(|server| server.process.close_input());
        self.servers.drain(..).for_each(|mut server| server.process.wait_until(deadline, log));
    }
}

impl Server {
    fn explain(&self, cause: String) -> String {
        match self.chatter.as_str() {
            "" => self.process.explain(cause),
            chatter => self.process.explain(format!("{cause}, having printed {chatter:?}")),
        }
    }
}
