//! Accepts TCP connections, finds out whom each is for, and refuses those of other programs.

use std::future::poll_fn;
use std::io;
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::Duration;

use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{sleep, timeout};

use super::Security;
use super::call::{self, Answer, Call};
use super::dispatcher::{Dispatcher, Rejection};
use crate::lock::lock;
use crate::transport::Connection;

/// How long a caller has for TLS and for saying who it is. A real peer that is cut off calls again.
const IDENTIFY_TIMEOUT: Duration = Duration::from_secs(3);
/// How long a call waits for its run before the caller must call again.
const RUN_TIMEOUT: Duration = Duration::from_secs(10);
/// How many connections may be open without belonging to a run. More wait in the system's queue.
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

async fn accept_all(
    socket: Arc<Mutex<Option<TcpListener>>>,
    dispatcher: Arc<Dispatcher>,
    security: Security,
) {
    let mut callers = JoinSet::new();
    loop {
        let accepted = poll_fn(|cx| match &*lock(&socket) {
            Some(socket) => socket.poll_accept(cx),
            None => Poll::Pending,
        });
        tokio::select! {
            Some(_) = callers.join_next() => {}
            accepted = accepted, if callers.len() < MAX_CALLERS => match accepted {
                Ok((stream, _)) => {
                    callers.spawn(handle_call(stream, dispatcher.clone(), security.clone()));
                }
                Err(_) => sleep(ACCEPT_PAUSE).await,
            },
        }
    }
}

async fn handle_call(stream: TcpStream, dispatcher: Arc<Dispatcher>, security: Security) {
    let Ok(Ok((mut connection, call))) =
        timeout(IDENTIFY_TIMEOUT, identify_caller(stream, &security)).await
    else {
        return;
    };
    let outcome = tokio::select! {
        outcome = dispatcher.find_run(&call) => outcome,
        // A caller says nothing more until it is answered, so this one has closed or is faulty.
        _ = connection.read_u8() => return,
        () = sleep(RUN_TIMEOUT) => return,
    };
    match outcome {
        Ok(run) => drop(run.send(connection)),
        Err(Rejection::TryAgain) => {}
        Err(Rejection::Refused(reason)) => {
            let _ = timeout(IDENTIFY_TIMEOUT, refuse(&mut *connection, reason)).await;
        }
    }
}

async fn identify_caller(
    stream: TcpStream,
    security: &Security,
) -> io::Result<(Box<dyn Connection>, Call)> {
    stream.set_nodelay(true)?;
    let (mut connection, credentials) = security.accept(stream).await?;
    let call = call::read::<Call>(&mut *connection).await;
    match call.and_then(|call| credentials.check_name(&call.from).map(|()| call)) {
        Ok(call) => Ok((connection, call)),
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
