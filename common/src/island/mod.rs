//! The one generation, for any search: islands, their exchange, and the account of the run.

mod exchange;
mod journal;
mod ledger;
mod shard;

pub use crate::search::pso::{Model, Published, SwarmState};
pub(crate) use exchange::Exchange;
pub use exchange::{Frame, Placement, Rank};
pub(crate) use journal::Journal;
pub use journal::{Event, Fact, Find, Report, on_grid, trace_step};
pub use ledger::{Ledger, Sample, Tally, Verdict};
pub use shard::Shard;
