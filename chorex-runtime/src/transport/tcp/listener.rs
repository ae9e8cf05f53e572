//! Accepts TCP connections, and keeps those that say nothing from crowding out the others.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io;
use std::sync::{Arc, Mutex, Weak};
use std::task::Poll;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::watch;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, sleep};

use super::node::Node;
use super::reception::Reception;
use crate::lock::lock;

/// How long a caller has for its first byte, if another needs its place.
const FIRST_BYTE_TIMEOUT: Duration = Duration::from_millis(250);
/// How many connections may be open without belonging to a run. A further one takes the place of
/// one that has not sent a byte, or else waits in the system's queue.
pub(super) const MAX_CALLERS: usize = 4096;
/// The pause after `accept` fails, which it does when descriptors run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

/// A listening socket and its task. Dropping it frees the port at once.
pub(super) struct Listener {
    socket: Socket,
    task: AbortHandle,
    reception: Arc<Reception>,
}

/// Closes the socket when either of its two holders is dropped.
struct Socket(Arc<Mutex<Option<TcpListener>>>);

impl Drop for Socket {
    fn drop(&mut self) {
        lock(&self.0).take();
    }
}

impl Listener {
    pub(super) fn start(socket: TcpListener, node: &Node) -> Self {
        let socket = Arc::new(Mutex::new(Some(socket)));
        let (alive, life) = watch::channel(());
        let reception = Arc::new(Reception::new(node, life));
        let accepting = accept_all(Socket(socket.clone()), reception.clone());
        let task = tokio::spawn(async move {
            let _alive = alive;
            accepting.await;
        });
        Self { socket: Socket(socket), task: task.abort_handle(), reception }
    }

    /// It is, until the runtime on which it was started shuts down.
    pub(super) fn is_open(&self) -> bool {
        lock(&self.socket.0).is_some()
    }

    pub(super) fn closed(&self) -> impl Future<Output = ()> + use<> {
        let mut life = self.reception.life.clone();
        async move { _ = life.changed().await }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.task.abort();
        self.reception.trunks.close();
    }
}

/// Like `TcpListener::bind`, with a queue long enough for a burst of runs.
pub(super) async fn bind(address: &str) -> io::Result<TcpListener> {
    let mut result = Err(io::Error::other("the name has no address"));
    for address in tokio::net::lookup_host(address).await? {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() };
        result = socket.and_then(|socket| {
            // On Windows this option would let another program take the port.
            socket.set_reuseaddr(cfg!(unix))?;
            socket.bind(address)?;
            socket.listen(MAX_CALLERS as u32)
        });
        if result.is_ok() {
            break;
        }
    }
    result
}

/// The callers that have not sent a byte yet, oldest first. Each holds a token until it has.
#[derive(Default)]
struct MuteCallers(VecDeque<(Weak<()>, Instant, AbortHandle)>);

impl MuteCallers {
    fn add(&mut self, token: Weak<()>, task: AbortHandle) {
        if self.0.len() >= 2 * MAX_CALLERS {
            self.0.retain(|(token, ..)| token.strong_count() > 0);
        }
        self.0.push_back((token, Instant::now(), task));
    }

    fn has_overdue(&mut self) -> bool {
        while self.0.pop_front_if(|(token, ..)| token.strong_count() == 0).is_some() {}
        self.0.front().is_some_and(|(_, since, _)| since.elapsed() >= FIRST_BYTE_TIMEOUT)
    }

    /// Returns whether there was one to hang up on.
    fn hang_up_on_overdue(&mut self) -> bool {
        self.has_overdue() && self.0.pop_front().map(|(.., task)| task.abort()).is_some()
    }
}

async fn accept_all(socket: Socket, reception: Arc<Reception>) {
    let (mut callers, mut mute) = (JoinSet::new(), MuteCallers::default());
    loop {
        let accepted = poll_fn(|cx| match &*lock(&socket.0) {
            Some(socket) => socket.poll_accept(cx),
            None => Poll::Pending,
        });
        let is_full = callers.len() >= MAX_CALLERS;
        let has_place = mute.has_overdue() || !is_full;
        let accepted = tokio::select! {
            Some(_) = callers.join_next() => continue,
            accepted = accepted, if has_place => accepted,
            () = sleep(ACCEPT_PAUSE), if !has_place => continue,
        };
        if (is_full || accepted.is_err()) && mute.hang_up_on_overdue() {
            callers.join_next().await;
        } else if accepted.is_err() {
            sleep(ACCEPT_PAUSE).await;
        }
        if let Ok((stream, address)) = accepted {
            let token = Arc::new(());
            let watched = Arc::downgrade(&token);
            mute.add(watched, callers.spawn(reception.clone().receive(stream, address, token)));
        }
    }
}
