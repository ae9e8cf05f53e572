//! Accepts TCP connections, finds out whom each is for, and refuses those of other programs.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io;
use std::sync::{Arc, Mutex, Weak};
use std::task::Poll;
use std::time::Duration;

use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::mpsc;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, sleep, timeout};

use super::Security;
use super::call::{self, Answer, Call};
use super::dispatcher::{Caller, Dispatcher, Rejection, Taker};
use crate::lock::lock;
use crate::transport::Connection;

/// How long a caller has for TLS and for saying who it is. A real peer that is cut off calls again.
const IDENTIFY_TIMEOUT: Duration = Duration::from_secs(3);
/// How long a caller has for its first byte, if another needs its place.
const FIRST_BYTE_TIMEOUT: Duration = Duration::from_millis(250);
/// How long a call waits for its run before the caller must call again.
const RUN_TIMEOUT: Duration = Duration::from_secs(10);
/// How many connections may be open without belonging to a run. A further one takes the place of
/// one that has not sent a byte, or else waits in the system's queue.
const MAX_CALLERS: usize = 4096;
/// The pause after `accept` fails, which it does when descriptors run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

/// A listening socket and its task. Dropping it frees the port at once.
pub(super) struct Listener {
    socket: Arc<Mutex<Option<TcpListener>>>,
    task: AbortHandle,
}

impl Listener {
    pub(super) fn start(
        socket: TcpListener,
        dispatcher: Arc<Dispatcher>,
        security: Security,
    ) -> Self {
        let socket = Arc::new(Mutex::new(Some(socket)));
        let task = tokio::spawn(accept_all(socket.clone(), dispatcher, security)).abort_handle();
        Self { socket, task }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        lock(&self.socket).take();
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

async fn accept_all(
    socket: Arc<Mutex<Option<TcpListener>>>,
    dispatcher: Arc<Dispatcher>,
    security: Security,
) {
    let (mut callers, mut mute) = (JoinSet::new(), MuteCallers::default());
    loop {
        let accepted = poll_fn(|cx| match &*lock(&socket) {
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
        if let Ok((stream, _)) = accepted {
            let token = Arc::new(());
            let watched = Arc::downgrade(&token);
            let call = handle_call(stream, token, dispatcher.clone(), security.clone());
            mute.add(watched, callers.spawn(call));
        }
    }
}

async fn handle_call(
    stream: TcpStream,
    mute_token: Arc<()>,
    dispatcher: Arc<Dispatcher>,
    security: Security,
) {
    let identify = async {
        stream.readable().await?;
        drop(mute_token);
        identify_caller(stream, &security).await
    };
    let identified = tokio::select! {
        biased;
        identified = identify => identified,
        () = sleep_in_steps(IDENTIFY_TIMEOUT) => return,
    };
    let Ok(((mut connection, identity), call)) = identified else { return };
    let outcome = tokio::select! {
        outcome = dispatcher.find_run(&call) => outcome,
        // A caller says nothing more until it is answered, so this one has closed or is faulty.
        _ = connection.read_u8() => return,
        () = sleep(RUN_TIMEOUT) => return,
    };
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

/// Takes longer when the runtime is busy. A burst of TLS handshakes would otherwise time each
/// other out, and be tried again for ever.
async fn sleep_in_steps(time: Duration) {
    const STEPS: u32 = 12;
    for _ in 0..STEPS {
        sleep(time / STEPS).await;
    }
}

/// Answers here, so that a caller that does not read holds up no other.
async fn pass_on_newcomer(mut caller: Caller, run: mpsc::Sender<Caller>) -> io::Result<()> {
    let place = run.reserve().await.map_err(io::Error::other)?;
    call::write(&mut *caller.0, &Answer::Accepted).await?;
    place.send(caller);
    Ok(())
}

async fn identify_caller(stream: TcpStream, security: &Security) -> io::Result<(Caller, Call)> {
    stream.set_nodelay(true)?;
    let address = stream.peer_addr()?;
    let (mut connection, credentials) = security.accept(stream).await?;
    let call = call::read::<Call>(&mut *connection).await;
    match call.and_then(|call| Ok((credentials.identify(&call.from, address)?, call))) {
        Ok((identity, call)) => Ok(((connection, identity), call)),
        Err(error) => {
            refuse(&mut *connection, &error.to_string()).await?;
            Err(error)
        }
    }
}

async fn refuse(connection: &mut dyn Connection, reason: &str) -> io::Result<()> {
    #[cfg(feature = "tracing")]
    tracing::warn!(target: "chorex", reason, "refused a connection");
    call::write(connection, &Answer::Refused(reason.to_owned())).await
}
