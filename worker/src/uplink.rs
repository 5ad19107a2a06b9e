//! The way up to the coordinator.

use ps2o_common::island::Rank;
use ps2o_proto::pb::{self, update};
use tokio::sync::mpsc;

/// Sends updates to the coordinator, marked with one epoch.
#[derive(Clone)]
pub(crate) struct Uplink {
    pub(crate) sender: mpsc::UnboundedSender<pb::Update>,
    pub(crate) session: u64,
    pub(crate) epoch: u64,
}

impl Uplink {
    pub(crate) fn send(&self, kind: update::Kind) {
        // If the stream is gone, the membership loop is about to end this epoch anyway.
        drop(self.sender.send(pb::Update { session: self.session, epoch: self.epoch, kind: Some(kind) }));
    }

    pub(crate) fn link_failed(&self, peer: Rank, cause: String) {
        tracing::debug!("the link to rank {peer} is gone: {cause}");
        self.send(update::Kind::LinkFailed(pb::LinkFailed { peer: peer.0, cause }));
    }
}
