//! The worker: hosts swarms, exchanges their bests with its peers, and runs users' objective programs.
//!
//! [`Host`] makes the decisions and does no I/O. `epoch` drives it over the links of `peers`, and `membership` keeps
//! the stream to the coordinator. This crate is internal to ps2o and may change in any release.

mod epoch;
mod host;
mod mailbox;
mod membership;
pub mod objective;
mod peers;

pub use host::Host;
pub use membership::{Exit, Settings, WorkerError, run};
