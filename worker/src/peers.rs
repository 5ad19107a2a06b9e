//! The streams between workers: one for each pair that shares an edge, opened by the higher rank.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use ps2o_common::island::{Frame, Rank};
use ps2o_common::job::Job;
use ps2o_proto::{Access, Address, pb, root_cause};
use tokio::sync::{oneshot, watch};
use tokio::task::JoinSet;
use tokio_stream::{Stream, StreamExt};
use tonic::{Request, Response, Status, Streaming};

use crate::mailbox::Mailbox;
use crate::settings::Settings;
use crate::uplink::Uplink;

/// In an advertised address, this stands for the host at which the caller reaches the coordinator.
pub(crate) const COORDINATORS_HOST: &str = "0.0.0.0";

const SESSION: &str = "ps2o-session";
const EPOCH: &str = "ps2o-epoch";
const RANK: &str = "ps2o-rank";

/// How long a caller may be ahead of this worker's own assignment.
const EARLY_CALL: Duration = Duration::from_secs(60);

/// Where a caller's frames go, and the frames for it.
type Caller = (oneshot::Sender<Streaming<pb::Frame>>, Mailbox);

/// The calls that the current epoch expects.
struct Expected {
    session: u64,
    epoch: u64,
    callers: Mutex<BTreeMap<Rank, Caller>>,
}

#[derive(Clone, Default)]
pub(crate) struct PeerService(watch::Sender<Option<Arc<Expected>>>);

#[tonic::async_trait]
impl pb::peer_server::Peer for PeerService {
    type ExchangeStream = Pin<Box<dyn Stream<Item = Result<pb::Frame, Status>> + Send>>;

    async fn exchange(&self, request: Request<Streaming<pb::Frame>>) -> Result<Response<Self::ExchangeStream>, Status> {
        let number = |key| request.metadata().get(key)?.to_str().ok()?.parse::<u64>().ok();
        let (Some(session), Some(epoch), Some(Ok(rank))) =
            (number(SESSION), number(EPOCH), number(RANK).map(u32::try_from))
        else {
            return Err(Status::invalid_argument(format!("the metadata must give {SESSION}, {EPOCH} and {RANK}")));
        };
        let mut current = self.0.subscribe();
        let reached =
            current.wait_for(|now| now.as_ref().is_some_and(|now| now.session == session && now.epoch >= epoch));
        let expected = tokio::time::timeout(EARLY_CALL, reached).await.ok().and_then(|now| now.ok()?.clone());
        let expected = expected.ok_or_else(|| Status::failed_precondition("this worker has no part in that run"))?;
        if expected.epoch > epoch {
            return Err(Status::failed_precondition(format!(
                "epoch {epoch} is over; this is epoch {}",
                expected.epoch
            )));
        }
        let caller = expected.callers.lock().unwrap_or_else(PoisonError::into_inner).remove(&Rank(rank));
        let (arrival, outbox) =
            caller.ok_or_else(|| Status::failed_precondition(format!("no call from rank {rank} is expected")))?;
        arrival
            .send(request.into_inner())
            .map_err(|_| Status::failed_precondition(format!("epoch {epoch} is over")))?;
        Ok(Response::new(Box::pin(outbox.map(Ok))))
    }
}

/// One epoch's links. Dropping them closes the streams.
pub(crate) struct Links {
    pub(crate) inbox: Mailbox,
    outboxes: BTreeMap<Rank, Mailbox>,
    _readers: JoinSet<()>,
}

impl Links {
    pub(crate) fn open(
        service: &PeerService,
        settings: &Settings,
        assignment: &pb::Assignment,
        job: &Job,
        peers: impl Iterator<Item = Rank>,
        uplink: &Uplink,
    ) -> Self {
        let (inbox, mut outboxes, mut readers, mut callers) =
            (Mailbox::new(job), BTreeMap::new(), JoinSet::new(), BTreeMap::new());
        let (dim, patience) = (job.problem.space.dim(), job.cluster.timeout);
        for peer in peers {
            let outbox = Mailbox::new(job);
            outboxes.insert(peer, outbox.clone());
            let stream: Pin<Box<dyn Future<Output = _> + Send>> = if peer.0 < assignment.rank {
                let mut request = Request::new(outbox);
                for (key, value) in
                    [(SESSION, assignment.session), (EPOCH, assignment.epoch), (RANK, assignment.rank.into())]
                {
                    request.metadata_mut().insert(key, value.into());
                }
                let address =
                    assignment.peers.get(&peer.0).map_or("", String::as_str).parse().map(|address| match address {
                        Address { host, port } if host == COORDINATORS_HOST => {
                            Address { port, ..settings.coordinator.clone() }
                        }
                        address => address,
                    });
                let access = settings.access.clone();
                Box::pin(async move { call(access, address?, patience, request).await })
            } else {
                let (arrival, arrived) = oneshot::channel();
                callers.insert(peer, (arrival, outbox));
                Box::pin(async { arrived.await.map_err(|_| "it never called".to_owned()) })
            };
            let (inbox, uplink) = (inbox.clone(), uplink.clone());
            readers.spawn(async move {
                let Err(cause) = read(stream, peer, dim, &inbox).await;
                uplink.link_failed(peer, cause);
            });
        }
        let expected = Expected { session: assignment.session, epoch: assignment.epoch, callers: Mutex::new(callers) };
        service.0.send_replace(Some(Arc::new(expected)));
        Self { inbox, outboxes, _readers: readers }
    }

    pub(crate) fn send(&self, peer: Rank, frame: Frame) {
        self.outboxes[&peer].push(peer, frame);
    }

    pub(crate) fn take_sent(&self, usage: &mut pb::Usage) {
        self.outboxes.values().for_each(|outbox| *usage += outbox.take_sent());
    }
}

impl Drop for Links {
    fn drop(&mut self) {
        self.outboxes.values().for_each(Mailbox::close);
    }
}

async fn call(
    access: Access,
    address: Address,
    patience: Duration,
    request: Request<Mailbox>,
) -> Result<Streaming<pb::Frame>, String> {
    let mut client = access.peer(&address, patience).await.map_err(|error| error.to_string())?;
    Ok(client.exchange(request).await.map_err(|status| root_cause(&status))?.into_inner())
}

/// Returns only with why the link is gone.
async fn read(
    stream: impl Future<Output = Result<Streaming<pb::Frame>, String>>,
    peer: Rank,
    dim: usize,
    inbox: &Mailbox,
) -> Result<std::convert::Infallible, String> {
    let mut stream = stream.await?;
    loop {
        let message = stream.message().await.map_err(|status| root_cause(&status))?.ok_or("it closed the stream")?;
        let frame = Frame::try_from(message).and_then(|frame| frame.check(dim).map(|()| frame));
        inbox.push(peer, frame.map_err(|error| error.to_string())?);
    }
}
