//! The searches.

pub mod pso;
