//! Passes each incoming connection (a *call*) to the run that it is for. The call and the run may
//! come in either order.

use std::collections::HashMap;
use std::io;
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll};

use futures_core::Stream;
use tokio::sync::{Notify, mpsc, oneshot};

use super::call::Call;
use crate::identity::Identity;
use crate::lock::lock;
use crate::transport::{Connection, misconfigured};

/// How many runs may wait for a server to accept them. Further callers try again.
const BACKLOG: usize = 1024;

/// How many accepted members of an open family may wait for their run to take them.
const NEWCOMERS: usize = 256;

/// A connection that has said who it is for.
pub(super) type Caller = (Box<dyn Connection>, Identity);

/// Where a call goes.
pub(super) enum Taker {
    /// To a run that waits for this one peer, and answers the call itself.
    Peer(oneshot::Sender<Caller>),
    /// To a run that admits an open family. The call must have been accepted.
    Family(mpsc::Sender<Caller>),
}

/// A run id and the name of a process in this program.
type QueueKey = (String, String);

#[derive(Default)]
pub(super) struct Dispatcher {
    queues: Mutex<HashMap<QueueKey, Weak<CallQueue>>>,
    servers: Mutex<HashMap<String, mpsc::Sender<ServedRun>>>,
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
    pub(super) fn serve(&self, process: &str) -> Option<mpsc::Receiver<ServedRun>> {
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

    /// Waits until a run wants this call, and returns where to send its connection.
    pub(super) async fn find_run(self: &Arc<Self>, call: &Call) -> Result<Taker, Rejection> {
        let queue = self.queue(&call.run, &call.to);
        loop {
            let mut changed = pin!(queue.changed.notified());
            changed.as_mut().enable();
            if let Some(run) = queue.admit(call)? {
                return Ok(run);
            }
            changed.await;
        }
    }
}

impl CallQueue {
    fn admit(self: &Arc<Self>, call: &Call) -> Result<Option<Taker>, Rejection> {
        let mut state = lock(&self.state);
        match state.owner {
            Owner::Run | Owner::Server => Ok(match state.claims.get_mut(&call.from) {
                Some(Some(Taker::Family(sender))) => Some(Taker::Family(sender.clone())),
                claim => claim.and_then(Option::take),
            }),
            Owner::Gone => Err(Rejection::Refused("the server has dropped this run")),
            Owner::Nobody => {
                let server = lock(&self.dispatcher.servers).get(&call.to).cloned();
                let Some(server) = server.filter(|server| !server.is_closed()) else {
                    return Ok(None);
                };
                if call.run.is_empty() {
                    return Err(Rejection::Refused("it is a server: call it with `start_run`"));
                }
                let place = server.try_reserve().map_err(|_| Rejection::TryAgain)?;
                state.owner = Owner::Server;
                // If the server has gone, `send` drops the `ServedRun`, and that takes the lock.
                drop(state);
                place.send(ServedRun(self.clone()));
                Ok(None)
            }
        }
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
pub(super) struct ServedRun(Arc<CallQueue>);

impl ServedRun {
    pub(super) fn run(&self) -> &str {
        &self.0.key.0
    }
}

impl Drop for ServedRun {
    fn drop(&mut self) {
        lock(&self.0.state).owner = Owner::Gone;
        self.0.changed.notify_waiters();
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
    pub(super) fn all_calls(self) -> Newcomers {
        let (sender, calls) = mpsc::channel(NEWCOMERS);
        self.offer(Taker::Family(sender));
        Newcomers { _claim: self, calls }
    }
}

/// The accepted calls of the members of an open family.
pub(super) struct Newcomers {
    _claim: Claim,
    calls: mpsc::Receiver<Caller>,
}

impl Stream for Newcomers {
    type Item = Caller;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Caller>> {
        self.calls.poll_recv(cx)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        lock(&self.queue.state).claims.remove(&self.peer);
    }
}
