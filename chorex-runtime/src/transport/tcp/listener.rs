//! Accepts TCP connections, finds out whom each is for, and refuses those of other programs.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io;
use std::io::ErrorKind::{InvalidData, PermissionDenied};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, Weak};
use std::task::Poll;
use std::time::Duration;

use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::{mpsc, watch};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, sleep, timeout};

use super::call::{self, Answer, Call, Search};
use super::dispatcher::{Caller, Dispatcher, Rejection, Taker, WaitingCall};
use super::security::{Security, explain};
use crate::lock::lock;
use crate::transport::Connection;

/// How long a caller has for TLS and for saying who it is. A real peer that is cut off calls again.
const IDENTIFY_TIMEOUT: Duration = Duration::from_secs(3);
/// How long a caller has for its first byte, if another needs its place.
const FIRST_BYTE_TIMEOUT: Duration = Duration::from_millis(250);
/// How long a call waits for its run before the caller must call again.
pub(super) const RUN_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a call waits for its run before the caller is told why, and may try another copy.
const DELAY_NOTICE: Duration = Duration::from_millis(50);
/// How many connections may be open without belonging to a run. A further one takes the place of
/// one that has not sent a byte, or else waits in the system's queue.
const MAX_CALLERS: usize = 4096;
/// The pause after `accept` fails, which it does when descriptors run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

/// A listening socket and its task. Dropping it frees the port at once.
pub(super) struct Listener {
    socket: Socket,
    task: AbortHandle,
    /// Closes when the task ends.
    life: watch::Receiver<()>,
}

/// Closes the socket when either of its two holders is dropped.
struct Socket(Arc<Mutex<Option<TcpListener>>>);

impl Drop for Socket {
    fn drop(&mut self) {
        lock(&self.0).take();
    }
}

impl Listener {
    pub(super) fn start(
        socket: TcpListener,
        dispatcher: Arc<Dispatcher>,
        security: Security,
    ) -> Self {
        let socket = Arc::new(Mutex::new(Some(socket)));
        let (accepting, (alive, life)) = (Socket(socket.clone()), watch::channel(()));
        let task = tokio::spawn(async move {
            let _alive = alive;
            accept_all(accepting, dispatcher, security).await;
        });
        Self { socket: Socket(socket), task: task.abort_handle(), life }
    }

    /// It is, until the runtime on which it was started shuts down.
    pub(super) fn is_open(&self) -> bool {
        lock(&self.socket.0).is_some()
    }

    pub(super) async fn closed(&self) {
        let _ = self.life.clone().changed().await;
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.task.abort();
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

async fn accept_all(socket: Socket, dispatcher: Arc<Dispatcher>, security: Security) {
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
            let call = handle_call(stream, address, token, dispatcher.clone(), security.clone());
            mute.add(watched, callers.spawn(call));
        }
    }
}

async fn handle_call(
    stream: TcpStream,
    address: SocketAddr,
    mute_token: Arc<()>,
    dispatcher: Arc<Dispatcher>,
    security: Security,
) {
    let identify = async {
        stream.readable().await?;
        drop(mute_token);
        identify_caller(stream, address, &security).await
    };
    let ((mut connection, identity), call, search) = match within(IDENTIFY_TIMEOUT, identify).await
    {
        Some(Ok(identified)) => identified,
        Some(Err(error)) if matches!(error.kind(), InvalidData | PermissionDenied) => {
            let why = explain(&error);
            return dispatcher.note_refusal(format!("a call from {address} failed: {why}"));
        }
        _ => return,
    };
    let waiting = dispatcher.enqueue(call, search.as_ref());
    let outcome = timeout(RUN_TIMEOUT, hold(waiting, search, &mut *connection)).await;
    let Ok(Some(outcome)) = outcome else { return };
    match outcome {
        Ok(Taker::Peer(run)) => drop(run.send((connection, identity))),
        Ok(Taker::Family(run)) => {
            let _ = timeout(RUN_TIMEOUT, pass_on_newcomer((connection, identity), run)).await;
        }
        Err(Rejection::TryAgain) => {}
        Err(Rejection::Refused(reason)) => {
            let _ = timeout(IDENTIFY_TIMEOUT, refuse(&mut *connection, reason)).await;
        }
    }
}

/// Waits for the run of a call. Gives nothing if the caller leaves first.
async fn hold(
    mut call: WaitingCall,
    mut search: Option<Search>,
    connection: &mut dyn Connection,
) -> Option<Result<Taker, Rejection>> {
    loop {
        tokio::select! {
            biased;
            // A caller says nothing more until it is answered, so it has closed or is faulty.
            _ = connection.read_u8() => return None,
            outcome = call.find_run() => return Some(outcome),
            () = sleep(DELAY_NOTICE), if search.is_some() => {}
        }
        let delay = call.delay(search.take()?.has_others);
        call::write(connection, &Answer::NotYet(delay)).await.ok()?;
    }
}

/// A timeout that takes longer when the runtime is busy. A burst of TLS handshakes would otherwise
/// time each other out, and be tried again for ever.
pub(super) async fn within<T>(time: Duration, work: impl Future<Output = T>) -> Option<T> {
    const STEPS: u32 = 12;
    let steps = async {
        for _ in 0..STEPS {
            sleep(time / STEPS).await;
        }
    };
    tokio::select! {
        biased;
        result = work => Some(result),
        () = steps => None,
    }
}

/// Answers here, so that a caller that does not read holds up no other.
async fn pass_on_newcomer(mut caller: Caller, run: mpsc::Sender<Caller>) -> io::Result<()> {
    let place = run.reserve().await.map_err(io::Error::other)?;
    call::write(&mut *caller.0, &Answer::Accepted).await?;
    place.send(caller);
    Ok(())
}

async fn identify_caller(
    stream: TcpStream,
    address: SocketAddr,
    security: &Security,
) -> io::Result<(Caller, Call, Option<Search>)> {
    stream.set_nodelay(true)?;
    let (mut connection, credentials) = security.accept(stream).await?;
    let call = call::read_call(&mut *connection).await;
    match call.and_then(|call| Ok((credentials.identify(&call.0.from, address)?, call))) {
        Ok((identity, (call, search))) => Ok(((connection, identity), call, search)),
        Err(error) => {
            let _ = refuse(&mut *connection, &error.to_string()).await;
            Err(error)
        }
    }
}

async fn refuse(connection: &mut dyn Connection, reason: &str) -> io::Result<()> {
    #[cfg(feature = "tracing")]
    tracing::warn!(target: "chorex", reason, "refused a connection");
    call::write(connection, &Answer::Refused(reason.to_owned())).await
}
