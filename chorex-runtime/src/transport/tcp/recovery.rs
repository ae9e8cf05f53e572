//! Gets a trunk a new connection after its own has broken, or finds out that its peer is gone.
//!
//! Only the end that made the trunk calls again. It shows the trunk's secret, so the trunk goes on
//! with the program that had it and with no other. The other end waits. Neither has a time limit of
//! its own, since each run gives up at its silence timeout.

use std::collections::HashMap;
use std::future::{pending, poll_fn};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;
use std::{fmt, io};

use futures_util::future::BoxFuture;
use tokio::net::{TcpStream, lookup_host};
use tokio::sync::mpsc;
use tokio::task::coop::unconstrained;
use tokio::time::Instant;

use super::call::{self, Return, Secret};
use super::security::{KeysInUse, Security, explain};
use crate::identity::Identity;
use crate::lock::lock;
use crate::transport::Connection;
use crate::transport::answer::Answer;
use crate::transport::rendezvous::{Backoff, within};

/// How long a peer has to come back when all signs say that it was killed. A proxy that restarts
/// gives the same signs.
const GRACE: Duration = Duration::from_secs(1);
/// The time for a first attempt. It doubles whenever it runs out.
const FIRST_ATTEMPT: Duration = Duration::from_millis(500);

/// How a connection has ended: in good order, as when its program exits, or with an error.
pub(super) struct Break(Option<io::Error>);

impl Break {
    /// The system tells only the first read or write of a reset. To the other it looks like a
    /// close.
    pub(super) fn new(of_read: Option<io::Error>, of_write: Option<io::Error>) -> Self {
        use io::ErrorKind::{BrokenPipe, UnexpectedEof};
        let mut errors = of_read.into_iter().chain(of_write);
        Self(errors.find(|error| !matches!(error.kind(), BrokenPipe | UnexpectedEof)))
    }
}

impl fmt::Display for Break {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            None => f.write_str("their connection closed"),
            Some(error) => write!(f, "their connection broke: {error}"),
        }
    }
}

/// A new connection for a trunk, and how many bytes the far end has received.
pub(super) struct Restored {
    pub(super) connection: Box<dyn Connection>,
    pub(super) received: u64,
}

/// The trunks of one transport, by their secrets.
#[derive(Default)]
pub(super) struct Registry(Mutex<HashMap<(Secret, Side), Entry>>);

/// One transport may have both ends of a trunk.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Side {
    Caller,
    Callee,
}

struct Entry {
    certificate_name: Option<String>,
    returns: mpsc::Sender<Restored>,
}

impl Registry {
    /// Where a new connection for a trunk goes, if the trunk is here and `who` is its peer.
    pub(super) fn find(
        &self,
        key: (Secret, Side),
        who: &Identity,
    ) -> Option<mpsc::Sender<Restored>> {
        let all = lock(&self.0);
        let is_peer = |entry: &&Entry| entry.certificate_name.as_deref() == who.certificate_name();
        all.get(&key).filter(is_peer).map(|entry| entry.returns.clone())
    }
}

/// How one end of a trunk reaches the other.
pub(super) struct Contact {
    pub(super) security: Security,
    pub(super) secret: Secret,
    pub(super) me: String,
    pub(super) peer: String,
    /// At the caller, the one that it called. At the other end, all that the caller has.
    pub(super) addresses: Vec<String>,
}

pub(super) struct Recovery {
    contact: Arc<Contact>,
    side: Side,
    keys: KeysInUse,
    registry: Arc<Registry>,
    returns: mpsc::Receiver<Restored>,
    is_watching: bool,
}

impl Recovery {
    /// Gives nothing if the secret is in use.
    pub(super) fn new(
        (contact, side): (Contact, Side),
        (peer, keys): (&Identity, KeysInUse),
        registry: &Arc<Registry>,
    ) -> Option<Self> {
        let (sender, returns) = mpsc::channel(1);
        let certificate_name = peer.certificate_name().map(str::to_owned);
        let (mut all, key) = (lock(&registry.0), (contact.secret, side));
        if all.contains_key(&key) {
            return None;
        }
        all.insert(key, Entry { certificate_name, returns: sender });
        let (contact, registry) = (contact.into(), registry.clone());
        Some(Self { contact, side, keys, registry, returns, is_watching: false })
    }

    pub(super) fn has_old_keys(&self) -> bool {
        self.contact.security.has_replaced(&self.keys)
    }

    /// The next connection with which the caller has come back.
    #[inline]
    pub(super) fn poll_return(&mut self, cx: &mut Context<'_>) -> Poll<Restored> {
        // It is polled only for the trunk's task, whose waker stays in place until something comes.
        if self.side == Side::Caller || self.is_watching && self.returns.is_empty() {
            return Poll::Pending;
        }
        let back = Pin::new(&mut unconstrained(poll_fn(|cx| self.returns.poll_recv(cx)))).poll(cx);
        self.is_watching = back.is_pending();
        back.map(|back| back.expect("the registry holds a sender"))
    }

    /// Yields a new connection, or why there will be none.
    pub(super) fn start(
        &self,
        reason: &Break,
        received: u64,
    ) -> BoxFuture<'static, Result<Restored, String>> {
        let (contact, was_closed) = (self.contact.clone(), reason.0.is_none());
        match self.side {
            Side::Caller => Box::pin(async move { contact.call_again(was_closed, received).await }),
            Side::Callee => Box::pin(async move { Err(contact.find_gone(was_closed).await) }),
        }
    }
}

impl Drop for Recovery {
    fn drop(&mut self) {
        lock(&self.registry.0).remove(&(self.contact.secret, self.side));
    }
}

/// Why one attempt did not reach the far end of a trunk.
enum Miss {
    /// Nothing listens.
    Absent,
    /// Something does, and it is not that end.
    Stranger(String),
    Unsure,
}

impl Contact {
    async fn call_again(&self, was_closed: bool, received: u64) -> Result<Restored, String> {
        let (start, mut backoff, mut patience) = (Instant::now(), Backoff::new(), FIRST_ATTEMPT);
        let address = &self.addresses[0];
        loop {
            let attempt = self.attempt(address.parse().ok(), Some(received));
            match within(patience, attempt).await {
                Some(Ok((Answer::Resumed(received), connection))) => {
                    return Ok(Restored { connection, received });
                }
                Some(Err(Miss::Absent)) if was_closed || start.elapsed() >= GRACE => {
                    return Err(format!("nothing listens at {address} any more"));
                }
                Some(Err(Miss::Stranger(why))) => return Err(format!("at {address}: {why}")),
                Some(_) => {}
                None => patience = patience.saturating_mul(2),
            }
            backoff.pause().await;
        }
    }

    /// Completes if the caller will not come back, as far as that can be known.
    async fn find_gone(&self, was_closed: bool) -> String {
        within(GRACE, pending::<()>()).await;
        match self.has_trunk().await {
            Some(false) => "it is no longer at its address".to_owned(),
            None if was_closed => "it has not called again".to_owned(),
            _ => pending().await,
        }
    }

    /// Asks the caller whether it still has the trunk. Gives nothing if it cannot be asked.
    async fn has_trunk(&self) -> Option<bool> {
        let mut verdict = (!self.addresses.is_empty()).then_some(false);
        for address in &self.addresses {
            let targets = lookup_host(address).await.map(Vec::from_iter).ok();
            for target in targets.map_or(vec![None], |all| all.into_iter().map(Some).collect()) {
                match within(FIRST_ATTEMPT, self.attempt(target, None)).await {
                    Some(Ok(_)) => return Some(true),
                    Some(Err(Miss::Absent | Miss::Stranger(_))) => {}
                    Some(Err(Miss::Unsure)) | None => verdict = None,
                }
            }
        }
        verdict
    }

    async fn attempt(
        &self,
        target: Option<SocketAddr>,
        received: Option<u64>,
    ) -> Result<(Answer, Box<dyn Connection>), Miss> {
        let target = target.ok_or(Miss::Unsure)?;
        let exchange = async {
            let stream = connect(target).await?;
            let (mut connection, _) = self.security.connect(stream, &self.peer).await?;
            let request = Return { secret: self.secret, from: self.me.clone(), received };
            call::write_return(&mut *connection, &request).await?;
            io::Result::Ok((call::read(&mut *connection).await?, connection))
        };
        match exchange.await {
            Ok((Answer::Refused(why), _)) => Err(Miss::Stranger(crate::wire::printable(&why))),
            Ok(answered) => Ok(answered),
            Err(error) => Err(match error.kind() {
                io::ErrorKind::ConnectionRefused => Miss::Absent,
                io::ErrorKind::InvalidData => Miss::Stranger(explain(&error)),
                _ => Miss::Unsure,
            }),
        }
    }
}

pub(super) async fn connect(target: SocketAddr) -> io::Result<TcpStream> {
    let stream = TcpStream::connect(target).await?;
    // On one machine, a call to a free port can be given that very port to call from.
    if stream.local_addr()? == stream.peer_addr()? {
        return Err(io::ErrorKind::ConnectionRefused.into());
    }
    stream.set_nodelay(true)?;
    Ok(stream)
}

#[test]
fn a_reset_that_a_write_has_seen_is_no_close_whatever_the_read_then_says() {
    use io::ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};

    // TLS makes an error of the end of a stream.
    for of_read in [None, Some(UnexpectedEof)] {
        let reason =
            |of_write: io::ErrorKind| Break::new(of_read.map(Into::into), Some(of_write.into()));
        assert!(reason(ConnectionReset).0.is_some() && reason(BrokenPipe).0.is_none());
    }
}
