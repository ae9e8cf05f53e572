//! Makes trunks over NATS, and calls on them.
//!
//! Whoever answers a search for a peer, be it a process or a server, says who it is. If there is no
//! trunk to it yet, the caller asks it for one with `Keep`.

use std::collections::HashMap;
use std::future::poll_fn;
use std::io;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use async_nats::{Message, Subject};
use futures_util::StreamExt;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::Node;
use super::carrier::{Mailbox, NatsCarrier};
use super::packet::{self, Packet};
use super::window::ClientId;
use crate::error::ErrorKind;
use crate::identity::Identity;
use crate::lock::lock;
use crate::transport::answer::Answer;
use crate::transport::rendezvous::nonce;
use crate::transport::trunk::{Accepted, Circuit, Incoming, OnCall, Opening, Place, Trunk};
use crate::transport::{Conduit, Route};
use crate::wire::printable;

/// How long a request for a trunk waits for its answer, and a call for a peer that seems gone.
const PATIENCE: Duration = Duration::from_secs(2);
/// How many calls may wait at a door.
const DOOR_CAPACITY: usize = 4096;

/// The runs that want to ask each answerer for a trunk. Only one at a time does, since a slow host
/// would make a trunk for each of thousands of members.
#[derive(Default)]
pub(super) struct Askers(Mutex<HashMap<String, Weak<tokio::sync::Mutex<()>>>>);

impl Askers {
    fn of(&self, answerer: &Subject) -> Arc<tokio::sync::Mutex<()>> {
        let mut queues = lock(&self.0);
        if let Some(queue) = queues.get(answerer.as_str()).and_then(Weak::upgrade) {
            return queue;
        } else if queues.len() == queues.capacity() {
            queues.retain(|_, queue| queue.strong_count() > 0);
            let in_use = queues.len();
            queues.reserve(in_use);
        }
        let queue = Arc::default();
        queues.insert(answerer.to_string(), Arc::downgrade(&queue));
        queue
    }
}

/// The processes that wait for calls on trunks, by the ids that they have given out.
#[derive(Default)]
pub(super) struct Doors(Mutex<HashMap<u64, mpsc::Sender<Circuit>>>);

/// Where the calls for one process in one run come.
pub(super) struct Door {
    id: u64,
    doors: Arc<Doors>,
    pub(super) calls: mpsc::Receiver<Circuit>,
}

impl Door {
    pub(super) fn open(doors: &Arc<Doors>) -> Self {
        let (id, (sender, calls)) = (nonce(), mpsc::channel(DOOR_CAPACITY));
        lock(&doors.0).insert(id, sender);
        Self { id, doors: doors.clone(), calls }
    }
}

impl Drop for Door {
    fn drop(&mut self) {
        lock(&self.doors.0).remove(&self.id);
    }
}

impl Node {
    /// What follows an `Answer`: who answers, and at which door.
    pub(super) fn introduction(&self, door: &Door) -> Vec<u8> {
        use std::hash::BuildHasher;
        // A trunk works only while its runtime does, so each runtime counts as another answerer.
        let id = self.id.hash_one(tokio::runtime::Handle::current().id());
        [id.to_le_bytes(), door.id.to_le_bytes()].concat()
    }

    /// Answers a `Keep` that has come to a process.
    pub(super) async fn keep_for_doors(&self, request: &Message) {
        let doors = self.doors.clone();
        let on_call = move |Incoming { circuit, run, .. }| {
            let door = run.as_str().parse().ok().and_then(|id| lock(&doors.0).get(&id).cloned());
            door.map(|door| door.try_send(circuit));
        };
        self.keep(request, &self.accepted, Box::new(on_call)).await;
    }

    /// Answers a `Keep` with a new trunk. A caller that gets no answer asks again.
    pub(super) async fn keep(&self, request: &Message, all: &Accepted, on_call: OnCall) {
        if let (Some((Packet::Keep { from }, rest)), Some(peer)) =
            (packet::decode(request), &request.reply)
            && let Ok(mailbox) = Mailbox::open(&self.client).await
        {
            let (address, peer) = (mailbox.address.clone(), (peer.clone(), ClientId::read(rest)));
            let carrier = NatsCarrier::new(&self.client, mailbox, peer.clone());
            all.add(&Trunk::start(carrier, (from, Identity::default()), Some(on_call)));
            let _ = self.introduce(peer.0, Packet::Kept, &address).await;
        }
    }

    /// The trunk at `place`. If there is none, it is asked of `answerer`.
    pub(super) async fn trunk(
        self: &Arc<Self>,
        route: &Route,
        place: Arc<Place>,
        answerer: &Subject,
    ) -> io::Result<Option<Arc<Trunk>>> {
        if let Some(trunk) = place.fit_trunk() {
            return Ok(Some(trunk));
        }
        let (node, from, answerer) = (self.clone(), route.process().to_owned(), answerer.clone());
        // It is in a task, so that a run that is not being polled holds up no other.
        let mut request = JoinSet::new();
        request.spawn(async move {
            let queue = node.askers.of(&answerer);
            let Ok(_first) = timeout(PATIENCE, queue.lock()).await else { return Ok(None) };
            let _turn = place.turn().await;
            if let Some(trunk) = place.fit_trunk() {
                return Ok(Some(trunk));
            }
            let new = timeout(PATIENCE, node.ask_for_trunk(&from, answerer)).await;
            Ok(new.unwrap_or(Ok(None))?.map(|trunk| place.keep(trunk)))
        });
        request.join_next().await.and_then(Result::ok).unwrap_or(Ok(None))
    }

    async fn ask_for_trunk(&self, from: &str, answerer: Subject) -> io::Result<Option<Arc<Trunk>>> {
        let mut mailbox = Mailbox::open(&self.client).await?;
        self.introduce(answerer, Packet::Keep { from }, &mailbox.address).await?;
        let Some(answer) = mailbox.messages.next().await else { return Ok(None) };
        let (Some((Packet::Kept, rest)), Some(peer)) = (packet::decode(&answer), &answer.reply)
        else {
            return Ok(None);
        };
        let carrier = NatsCarrier::new(&self.client, mailbox, (peer.clone(), ClientId::read(rest)));
        Ok(Some(Trunk::start(carrier, (from, Identity::default()), None)))
    }

    /// Calls the process that has sent an `Answer` with this `introduction`.
    pub(super) async fn call_door(
        self: &Arc<Self>,
        route: &Route,
        answerer: &Subject,
        introduction: &[u8],
    ) -> io::Result<Option<Box<dyn Conduit>>> {
        let [id, door, ..] = introduction.as_chunks().0 else { return Ok(None) };
        let place = self.trunks.place(route, u64::from_le_bytes(*id));
        let Some(trunk) = self.trunk(route, place, answerer).await? else { return Ok(None) };
        let door = u64::from_le_bytes(*door).to_string();
        let run = door.as_bytes();
        call(route, &trunk, Opening { run, starter: None, manner: Default::default() }).await
    }
}

/// Gives nothing if the call was not accepted. A peer that is only slow is waited for, since it
/// might still take the run.
pub(super) async fn call(
    route: &Route,
    trunk: &Arc<Trunk>,
    opening: Opening<'_>,
) -> io::Result<Option<Box<dyn Conduit>>> {
    let Some(circuit) = trunk.call(opening) else { return Ok(None) };
    let is_gone = || circuit.outage().is_some_and(|cause| cause.kind == ErrorKind::Disconnected);
    loop {
        match timeout(PATIENCE, poll_fn(|cx| circuit.poll_answer(cx))).await {
            Err(_) if !is_gone() => {}
            Ok(Ok(Answer::NotYet(delay))) => route.still_trying(delay.explain(route.peer())),
            Ok(Ok(Answer::Refused(reason))) => {
                return Err(io::Error::new(io::ErrorKind::PermissionDenied, printable(&reason)));
            }
            Ok(Ok(Answer::Accepted)) => break,
            _ => return Ok(None),
        }
    }
    route.note_trunk(trunk);
    Ok(Some(Box::new(circuit)))
}
