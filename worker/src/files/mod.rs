//! The files of a user's objective: which they are, where this process finds them, and how a worker that lacks them
//! gets them from the coordinator.

mod depot;
mod listing;
mod site;

pub(crate) use depot::Depot;
pub use listing::{Named, gather, named};
pub(crate) use listing::{is_code, walk};
pub use site::Site;
