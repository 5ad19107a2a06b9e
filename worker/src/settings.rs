//! How a worker was started.

use std::time::Duration;

use ps2o_proto::{Access, Address};

use crate::objective::Environment;

pub struct Settings {
    pub coordinator: Address,
    /// By default any free port, on loopback if the coordinator is there and on all interfaces if not.
    pub listen: Option<Address>,
    /// Port 0 stands for the port listened on. By default, the address that the coordinator is reached from.
    pub advertise: Option<Address>,
    pub allow_command: bool,
    pub give_up: Duration,
    pub access: Access,
    pub environment: Environment,
}
