//! `worker`.

use std::os::fd::AsFd;

use ps2o_worker::objective::Environment;
use ps2o_worker::{Exit, Settings};
use tokio::net::unix::pipe::Receiver;

use crate::args::WorkerArgs;
use crate::failure::Failure;
use crate::input;
use crate::signals::Signals;

pub(crate) async fn worker(args: WorkerArgs) -> Result<(), Failure> {
    let signals = Signals::listen()?;
    crate::children::allow_open_files(0, "")?;
    if let Some(directory) = args.directory.as_ref().filter(|directory| !directory.is_dir()) {
        ps2o_common::refuse!(
            "--directory {} is not a directory; give the one that holds the objective's files",
            directory.display()
        );
    }
    let settings = Settings {
        coordinator: args.coordinator,
        listen: args.listen,
        advertise: args.advertise,
        allow_command: args.allow_command,
        give_up: args.give_up,
        access: input::access(&args.access)?,
        environment: Environment { directory: args.directory, ..input::environment(args.cores.get())? },
    };
    super::serve_health(args.health.as_ref()).await?;
    tokio::select! {
        exit = ps2o_worker::run(settings, signals.clone().wait()) => match exit? {
            Exit::Finished => Ok(()),
            // Not 0, or a scheduler would count an evicted worker as complete and not replace it.
            Exit::Left => Err(signals.interrupted()),
        },
        () = parent_gone(), if args.supervised => Ok(()),
    }
}

/// The parent never writes to the pipe, so it turns readable only when the parent's end closes.
async fn parent_gone() {
    if let Ok(pipe) = std::io::stdin().as_fd().try_clone_to_owned().and_then(Receiver::from_owned_fd) {
        drop(pipe.readable().await);
    }
}
