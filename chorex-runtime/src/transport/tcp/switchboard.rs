//! Brings incoming calls together with the runs that wait for them, in whichever order they come.

use std::collections::HashMap;
use std::io;
use std::pin::pin;
use std::sync::{Arc, Mutex, Weak};

use tokio::sync::{Notify, mpsc, oneshot};

use super::call::Call;
use crate::board::lock;
use crate::transport::{Connection, misconfigured};

/// How many runs may wait for a server to accept them. Further callers try again.
const BACKLOG: usize = 1024;

/// A run id and the name of a process in this program.
type RoomKey = (String, String);

#[derive(Default)]
pub(super) struct Switchboard {
    rooms: Mutex<HashMap<RoomKey, Weak<Room>>>,
    servers: Mutex<HashMap<String, mpsc::Sender<Ticket>>>,
}

/// Where the calls for one process in one run wait. It lasts while a caller or the run needs it.
pub(super) struct Room {
    switchboard: Arc<Switchboard>,
    key: RoomKey,
    state: Mutex<RoomState>,
    changed: Notify,
}

#[derive(Default)]
struct RoomState {
    host: Host,
    /// The peers that the run is connecting to. It holds a sender while it waits for their call.
    claims: HashMap<String, Option<oneshot::Sender<Box<dyn Connection>>>>,
}

/// Who looks after the calls in a room.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Host {
    #[default]
    Nobody,
    /// A run that this program started by itself.
    Run,
    /// A server, which has been given a ticket.
    Server,
    /// The server has dropped its ticket.
    Gone,
}

/// Why a call was not put through.
pub(super) enum Rejection {
    TryAgain,
    Refused(&'static str),
}

impl Switchboard {
    fn room(self: &Arc<Self>, run: &str, process: &str) -> Arc<Room> {
        let key = (run.to_owned(), process.to_owned());
        let mut rooms = lock(&self.rooms);
        rooms.get(&key).and_then(Weak::upgrade).unwrap_or_else(|| {
            let (state, changed) = Default::default();
            let room =
                Arc::new(Room { switchboard: self.clone(), key: key.clone(), state, changed });
            rooms.insert(key, Arc::downgrade(&room));
            room
        })
    }

    /// Declares that `process` is connecting to `peer` in `run`.
    pub(super) fn claim(
        self: &Arc<Self>,
        run: &str,
        process: &str,
        peer: &str,
    ) -> io::Result<Claim> {
        let room = self.room(run, process);
        let mut state = lock(&room.state);
        if state.claims.contains_key(peer) {
            return Err(misconfigured(format!("it is already connecting in run {run:?}")));
        }
        state.claims.insert(peer.to_owned(), None);
        if state.host == Host::Nobody {
            state.host = Host::Run;
        }
        drop(state);
        Ok(Claim { room, peer: peer.to_owned() })
    }

    /// The runs that callers start with `process`, unless something else already serves it.
    pub(super) fn serve(&self, process: &str) -> Option<mpsc::Receiver<Ticket>> {
        let mut servers = lock(&self.servers);
        if servers.get(process).is_some_and(|server| !server.is_closed()) {
            return None;
        }
        let (sender, tickets) = mpsc::channel(BACKLOG);
        servers.insert(process.to_owned(), sender);
        drop(servers);
        let rooms: Vec<_> = lock(&self.rooms).values().filter_map(Weak::upgrade).collect();
        rooms.iter().for_each(|room| room.changed.notify_waiters());
        Some(tickets)
    }

    /// Waits until a run wants this call, and returns where to send its connection.
    pub(super) async fn put_through(
        self: &Arc<Self>,
        call: &Call,
    ) -> Result<oneshot::Sender<Box<dyn Connection>>, Rejection> {
        let room = self.room(&call.run, &call.to);
        loop {
            let mut changed = pin!(room.changed.notified());
            changed.as_mut().enable();
            if let Some(run) = room.admit(call)? {
                return Ok(run);
            }
            changed.await;
        }
    }
}

impl Room {
    fn admit(
        self: &Arc<Self>,
        call: &Call,
    ) -> Result<Option<oneshot::Sender<Box<dyn Connection>>>, Rejection> {
        let mut state = lock(&self.state);
        match state.host {
            Host::Run | Host::Server => Ok(state.claims.get_mut(&call.from).and_then(Option::take)),
            Host::Gone => Err(Rejection::Refused("the server has dropped this run")),
            Host::Nobody => {
                let server = lock(&self.switchboard.servers).get(&call.to).cloned();
                let Some(server) = server.filter(|server| !server.is_closed()) else {
                    return Ok(None);
                };
                if call.run.is_empty() {
                    return Err(Rejection::Refused("it is a server: call it with `start_run`"));
                }
                let place = server.try_reserve().map_err(|_| Rejection::TryAgain)?;
                state.host = Host::Server;
                // A ticket that cannot be delivered is dropped, which takes the lock.
                drop(state);
                place.send(Ticket(self.clone()));
                Ok(None)
            }
        }
    }
}

impl Drop for Room {
    fn drop(&mut self) {
        let mut rooms = lock(&self.switchboard.rooms);
        // A new room may have taken the key already.
        if rooms.get(&self.key).is_some_and(|room| room.strong_count() == 0) {
            rooms.remove(&self.key);
        }
    }
}

/// A server's hold on a run that a caller has started.
pub(super) struct Ticket(Arc<Room>);

impl Ticket {
    pub(super) fn run(&self) -> &str {
        &self.0.key.0
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        lock(&self.0.state).host = Host::Gone;
        self.0.changed.notify_waiters();
    }
}

/// A run's hold on the calls from one peer.
pub(super) struct Claim {
    room: Arc<Room>,
    peer: String,
}

impl Claim {
    pub(super) async fn next_call(&self) -> Box<dyn Connection> {
        loop {
            let (sender, call) = oneshot::channel();
            lock(&self.room.state).claims.insert(self.peer.clone(), Some(sender));
            self.room.changed.notify_waiters();
            if let Ok(connection) = call.await {
                return connection;
            }
        }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        lock(&self.room.state).claims.remove(&self.peer);
    }
}
