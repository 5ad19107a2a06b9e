//! How a worker is called in logs, statuses and the record.

/// The host's name and the process id.
pub(crate) fn of_this_process() -> String {
    format!("{}/{}", rustix::system::uname().nodename().to_string_lossy(), std::process::id())
}
