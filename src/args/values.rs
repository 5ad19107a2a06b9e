//! Counts and times in flags, which may be written as in a job file.

use std::num::NonZeroUsize;
use std::time::Duration;

use ps2o_common::job::Node;
use ps2o_common::limits;

fn count(text: &str, most: u64) -> Result<NonZeroUsize, String> {
    let count = Node::parse_flag(text, "").count(1..=most).ok().and_then(|count| NonZeroUsize::new(count as usize));
    count.ok_or_else(|| format!("use a whole number from 1 to {most}"))
}

pub(super) fn workers(text: &str) -> Result<NonZeroUsize, String> {
    count(text, limits::SWARMS)
}

pub(super) fn cores(text: &str) -> Result<NonZeroUsize, String> {
    count(text, limits::PARALLEL)
}

pub(super) fn duration(text: &str) -> Result<Duration, ps2o_common::Error> {
    Node::parse_flag(text, "").duration()
}
