//! Passes each incoming connection (a *call*) to the run that it is for. The call and the run may
//! come in either order.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io;
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll};
use std::time::Instant;

use futures_core::Stream;
use tokio::sync::{Notify, mpsc, oneshot};

use super::call::{Call, Search};
use super::line::Line;
use super::listener::Listener;
use crate::identity::Identity;
use crate::lock::lock;
use crate::transport::answer::{Answer, Delay};
use crate::transport::rendezvous::BACKLOG;
use crate::transport::ticket::DROPPED_RUN;
use crate::transport::trunk::{Incoming, Urgency};
use crate::transport::{Connection, misconfigured};

/// How many accepted members of an open family may wait for their run to take them.
const NEWCOMERS: usize = 256;

/// A connection that has said who it is for.
pub(super) type Caller = (Line, Identity);
/// The accepted call of a member of an open family.
pub(super) type Newcomer = (Box<dyn Connection>, Identity);

/// Where a call goes.
pub(super) enum Taker {
    /// To a run that waits for this one peer, and answers the call itself.
    Peer(oneshot::Sender<Caller>),
    /// To a run that admits an open family. The call must have been accepted.
    Family(mpsc::Sender<Newcomer>),
}

/// A run id and the name of a process in this program.
type QueueKey = (String, String);

#[derive(Default)]
pub(super) struct Dispatcher {
    queues: Mutex<HashMap<QueueKey, Weak<CallQueue>>>,
    servers: Mutex<BTreeMap<String, mpsc::Sender<NewRun>>>,
    /// The processes that have listened.
    processes: Mutex<BTreeSet<String>>,
    /// When a listener last turned a caller away for what it showed, and why.
    last_refusal: Mutex<Option<(Instant, String)>>,
}

/// Where the calls for one process in one run wait. It lasts while a caller or the run needs it.
pub(super) struct CallQueue {
    dispatcher: Arc<Dispatcher>,
    key: QueueKey,
    state: Mutex<QueueState>,
    changed: Notify,
}

#[derive(Default)]
struct QueueState {
    owner: Owner,
    /// How many of the waiting calls may start a server.
    starting_calls: usize,
    /// The server in whose backlog the run is.
    offered_to: Option<mpsc::Sender<NewRun>>,
    /// The peers that the run is connecting to. It holds a sender while it waits for their call.
    claims: HashMap<String, Option<Taker>>,
}

/// What takes the calls of a `CallQueue`.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Owner {
    #[default]
    Nobody,
    /// A run that this program started by itself.
    Run,
    /// A server, which has been given a `ServedRun`.
    Server,
    /// The server has dropped its `ServedRun`.
    Gone,
}

/// Why a call was not passed to a run.
pub(super) enum Rejection {
    TryAgain,
    Refused(&'static str),
}

impl Dispatcher {
    fn queue(self: &Arc<Self>, run: &str, process: &str) -> Arc<CallQueue> {
        let key = (run.to_owned(), process.to_owned());
        let mut queues = lock(&self.queues);
        queues.get(&key).and_then(Weak::upgrade).unwrap_or_else(|| {
            let (state, changed) = Default::default();
            let queue =
                Arc::new(CallQueue { dispatcher: self.clone(), key: key.clone(), state, changed });
            queues.insert(key, Arc::downgrade(&queue));
            queue
        })
    }

    /// Declares that `process` is connecting to `peer` in `run`.
    pub(super) fn claim(
        self: &Arc<Self>,
        run: &str,
        process: &str,
        peer: &str,
    ) -> io::Result<Claim> {
        let queue = self.queue(run, process);
        let mut state = lock(&queue.state);
        if state.claims.contains_key(peer) {
            return Err(misconfigured(format!("it is already connecting in run {run:?}")));
        }
        state.claims.insert(peer.to_owned(), None);
        if state.owner == Owner::Nobody {
            state.owner = Owner::Run;
        }
        drop(state);
        Ok(Claim { queue, peer: peer.to_owned() })
    }

    /// The runs that callers start with `process`, unless something else already serves it.
    pub(super) fn serve(&self, process: &str) -> Option<mpsc::Receiver<NewRun>> {
        let mut servers = lock(&self.servers);
        if servers.get(process).is_some_and(|server| !server.is_closed()) {
            return None;
        }
        let (sender, new_runs) = mpsc::channel(BACKLOG);
        servers.insert(process.to_owned(), sender);
        drop(servers);
        let queues: Vec<_> = lock(&self.queues).values().filter_map(Weak::upgrade).collect();
        queues.iter().for_each(|queue| queue.changed.notify_waiters());
        Some(new_runs)
    }

    pub(super) fn is_serving(&self, process: &str) -> bool {
        lock(&self.servers).get(process).is_some_and(|server| !server.is_closed())
    }

    pub(super) fn add_process(&self, process: &str) {
        let mut processes = lock(&self.processes);
        if !processes.contains(process) {
            processes.insert(process.to_owned());
        }
    }

    pub(super) fn note_refusal(&self, text: String) {
        *lock(&self.last_refusal) = Some((Instant::now(), text));
    }

    pub(super) fn refusal_since(&self, start: Instant) -> Option<String> {
        lock(&self.last_refusal).clone().filter(|&(at, _)| at >= start).map(|(_, text)| text)
    }

    pub(super) fn enqueue(self: &Arc<Self>, call: Call, search: Option<&Search>) -> WaitingCall {
        let queue = self.queue(&call.run, &call.to);
        let may_start = search.is_none_or(|search| search.may_start);
        lock(&queue.state).starting_calls += usize::from(may_start);
        let starter = search.and_then(|search| search.starter.clone());
        WaitingCall { queue, from: call.from, starter, may_start }
    }

    /// Puts a direct call into the backlog of the server of `process`. Gives it back if there is
    /// none, or if the run is here already.
    pub(super) fn offer_to_server(&self, call: Incoming, process: &str) -> Option<Incoming> {
        let queues = lock(&self.queues);
        if !queues.is_empty()
            && queues.contains_key(&(call.run.as_str().to_owned(), process.to_owned()))
        {
            return Some(call);
        }
        drop(queues);
        let mut servers = lock(&self.servers);
        let Some(server) = servers.get(process) else { return Some(call) };
        match server.try_reserve() {
            Ok(place) => place.send(NewRun::Direct(call)),
            Err(mpsc::error::TrySendError::Full(())) => {
                call.circuit.answer(Answer::NotYet(Delay::Busy), Urgency::Later);
            }
            Err(mpsc::error::TrySendError::Closed(())) => return Some(call),
        }
        // If the server has gone meanwhile, the call is dropped only with the last sender.
        if server.is_closed() {
            servers.remove(process);
        }
        None
    }
}

/// A call that no run has taken yet.
pub(super) struct WaitingCall {
    queue: Arc<CallQueue>,
    from: String,
    starter: Option<String>,
    may_start: bool,
}

impl WaitingCall {
    /// Waits until a run wants this call, and returns where to send its connection.
    pub(super) async fn find_run(&self) -> Result<Taker, Rejection> {
        loop {
            let mut changed = pin!(self.queue.changed.notified());
            changed.as_mut().enable();
            if let Some(run) = self.admit()? {
                return Ok(run);
            }
            changed.await;
        }
    }

    fn admit(&self) -> Result<Option<Taker>, Rejection> {
        let CallQueue { dispatcher, key: (run, process), state, .. } = &*self.queue;
        let mut state = lock(state);
        match state.owner {
            Owner::Run | Owner::Server => Ok(match state.claims.get_mut(&self.from) {
                Some(Some(Taker::Family(sender))) => Some(Taker::Family(sender.clone())),
                claim => claim.and_then(Option::take),
            }),
            Owner::Gone => Err(Rejection::Refused(DROPPED_RUN)),
            Owner::Nobody => {
                let is_offered = state.offered_to.as_ref().is_some_and(|it| !it.is_closed());
                let server = lock(&dispatcher.servers).get(process).cloned();
                let server = server.filter(|it| self.may_start && !is_offered && !it.is_closed());
                let Some(server) = server else { return Ok(None) };
                if run.is_empty() {
                    return Err(Rejection::Refused("it is a server: call it with `start_run`"));
                }
                let new =
                    QueuedRun { queue: Arc::downgrade(&self.queue), starter: self.starter.clone() };
                server.try_send(NewRun::Queued(new)).map_err(|_| Rejection::TryAgain)?;
                state.offered_to = Some(server);
                Ok(None)
            }
        }
    }

    /// Why the call still waits. If the caller `is_leaving`, no server accepts the run for its sake
    /// from now on.
    pub(super) fn delay(&mut self, is_leaving: bool) -> Delay {
        let CallQueue { dispatcher, key: (_, process), state, .. } = &*self.queue;
        let mut state = lock(state);
        if state.owner != Owner::Nobody {
            return Delay::Taken;
        }
        let could_start = self.may_start;
        if is_leaving {
            state.starting_calls -= usize::from(std::mem::take(&mut self.may_start));
        }
        let processes = lock(&dispatcher.processes);
        match processes.first() {
            _ if could_start && dispatcher.is_serving(process) => Delay::Busy,
            Some(other) if !processes.contains(process) => Delay::OtherProcess(other.clone()),
            _ => Delay::NoRun,
        }
    }
}

impl Drop for WaitingCall {
    fn drop(&mut self) {
        lock(&self.queue.state).starting_calls -= usize::from(self.may_start);
    }
}

/// A run in a server's backlog.
pub(super) enum NewRun {
    Direct(Incoming),
    Queued(QueuedRun),
}

/// A run whose calls wait in a `CallQueue`.
pub(super) struct QueuedRun {
    queue: Weak<CallQueue>,
    pub(super) starter: Option<String>,
}

impl QueuedRun {
    /// Gives nothing if its callers have hung up.
    pub(super) fn accept(&self, listener: &Arc<Listener>) -> Option<ServedRun> {
        let queue = self.queue.upgrade()?;
        let mut state = lock(&queue.state);
        state.offered_to = None;
        if state.owner != Owner::Nobody || state.starting_calls == 0 {
            return None;
        }
        state.owner = Owner::Server;
        drop(state);
        Some(ServedRun { queue, listener: Mutex::new(Some(listener.clone())) })
    }
}

impl Drop for CallQueue {
    fn drop(&mut self) {
        let mut queues = lock(&self.dispatcher.queues);
        // A new queue may have taken the key already.
        if queues.get(&self.key).is_some_and(|queue| queue.strong_count() == 0) {
            queues.remove(&self.key);
        }
    }
}

/// A run that a caller has started with a server. Dropping it refuses the run's further calls.
pub(super) struct ServedRun {
    queue: Arc<CallQueue>,
    /// Keeps the port open from `accept` until the run holds it for each neighbour.
    listener: Mutex<Option<Arc<Listener>>>,
}

impl ServedRun {
    pub(super) fn run(&self) -> &str {
        &self.queue.key.0
    }

    pub(super) fn release_port(&self) {
        lock(&self.listener).take();
    }
}

impl Drop for ServedRun {
    fn drop(&mut self) {
        lock(&self.queue.state).owner = Owner::Gone;
        self.queue.changed.notify_waiters();
    }
}

/// Lets a run take the calls from one peer, for as long as it exists.
pub(super) struct Claim {
    queue: Arc<CallQueue>,
    peer: String,
}

impl Claim {
    fn offer(&self, taker: Taker) {
        lock(&self.queue.state).claims.insert(self.peer.clone(), Some(taker));
        self.queue.changed.notify_waiters();
    }

    pub(super) async fn next_call(&self) -> Caller {
        loop {
            let (sender, call) = oneshot::channel();
            self.offer(Taker::Peer(sender));
            if let Ok(caller) = call.await {
                return caller;
            }
        }
    }

    /// Takes every call under the claimed name, which is that of the newcomers to an open family.
    pub(super) fn all_calls(self, listener: Arc<Listener>) -> Newcomers {
        let (sender, calls) = mpsc::channel(NEWCOMERS);
        self.offer(Taker::Family(sender));
        Newcomers { _claim: self, _listener: listener, calls }
    }
}

/// The accepted calls of the members of an open family.
pub(super) struct Newcomers {
    _claim: Claim,
    _listener: Arc<Listener>,
    calls: mpsc::Receiver<Newcomer>,
}

impl Stream for Newcomers {
    type Item = Newcomer;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Newcomer>> {
        self.calls.poll_recv(cx)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        lock(&self.queue.state).claims.remove(&self.peer);
    }
}
