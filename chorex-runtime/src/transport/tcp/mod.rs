//! Direct TCP connections between processes.
//!
//! A caller goes through `dial` and `kept`, and reaches a run through `listener`, `reception` and
//! `dispatcher`. `call` and `line` are what the two say. `carrier` and `recovery` keep a trunk up.

mod addresses;
mod call;
mod carrier;
mod dial;
mod dispatcher;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod kept;
mod line;
mod listener;
mod node;
mod reception;
mod recovery;
mod security;
#[cfg(feature = "tls")]
mod tls;

use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Instant;
use std::{fmt, io};

use futures_util::FutureExt;
use futures_util::future::{Fuse, FusedFuture};
use tokio::net::TcpListener;
use tokio::sync::mpsc;

pub use self::addresses::Addresses;
use self::dial::Dial;
use self::dispatcher::{Claim, NewRun, ServedRun};
use self::listener::Listener;
use self::node::{Node, Tenure};
#[cfg(feature = "tls")]
pub use self::tls::Tls;
use super::answer::Answer;
use super::run_id::check_run_id;
use super::ticket::Ticket;
use super::trunk::{News, NotEarly, with_news};
use super::{Callers, Conduit, Connected, Connection, Reach, Route, Transport, misconfigured};
use crate::error::{Error, ErrorKind};

/// A transport over TCP. The runs between two processes share one connection, which is kept for a
/// few seconds after the last, and is made again if it breaks.
///
/// A process listens at its own entry in the [`Addresses`], if it has one, and calls each
/// neighbour that has one. They may start in any order. Clones share their connections and
/// listeners, which close with the last clone. A listener that only servers have used closes with
/// the last of them.
///
/// **Plain TCP trusts the network.** Anyone who can reach a port can speak as any process, and
/// anyone on the path can read and change messages. Elsewhere, use `with_tls` (feature `tls`).
#[derive(Clone)]
#[must_use]
pub struct Tcp {
    node: Arc<Node>,
    ticket: Arc<Ticket>,
    /// Held for a run that a server accepted. Its callers are refused once it is dropped.
    served: Option<Arc<ServedRun>>,
}

impl Tcp {
    /// A transport for processes at `addresses`. It opens no socket until it is used.
    pub fn new(addresses: Addresses) -> Self {
        Self { node: Arc::new(Node::new(addresses)), ticket: Arc::default(), served: None }
    }

    /// Takes calls on `listener` instead of binding the process's own address. Use it to listen on
    /// `0.0.0.0` behind a public name, or on a port that the system has chosen.
    pub fn with_listener(self, listener: TcpListener) -> Self {
        self.reconfigure(|node| node.given = Some(Arc::new(Some(listener).into())))
    }

    /// Secures every connection with mutual TLS.
    #[cfg(feature = "tls")]
    pub fn with_tls(self, tls: Tls) -> Self {
        self.reconfigure(|node| node.security = security::Security::Tls(tls))
    }

    fn reconfigure(self, change: impl FnOnce(&mut Node)) -> Self {
        let mut node = self.node.with_same_settings();
        change(&mut node);
        Self { node: Arc::new(node), ..self }
    }

    /// This transport for a new run with a random id, whose other processes are
    /// [servers](Self::serve).
    pub fn start_run(&self) -> Self {
        Self { node: self.node.clone(), ticket: Ticket::fresh(), served: None }
    }

    /// This transport for the run that all its processes call `id`: any text of up to 128 bytes.
    pub fn join_run(&self, id: &str) -> Self {
        Self { node: self.node.clone(), ticket: Ticket::new(id, None), served: None }
    }

    /// The id of the run, which is empty unless one was started, joined or accepted.
    pub fn run_id(&self) -> &str {
        self.ticket.id.as_str()
    }

    /// Listens for runs that others start and that need `process`, such as `gate` or `worker[2]`.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Config`] if the process has no address, the address cannot be bound, or a clone
    /// of this transport already serves the process.
    pub async fn serve(&self, process: &str) -> Result<TcpServer, Error> {
        let refuse = |why: &dyn fmt::Display| {
            Error::blame(ErrorKind::Config, process.to_owned(), format_args!("cannot serve: {why}"))
        };
        let new_runs = self.node.dispatcher.serve(process);
        let new_runs = new_runs.ok_or_else(|| refuse(&"it is being served already"))?;
        match self.node.listen(process, Tenure::WhileHeld).await {
            Ok(Some(listener)) => {
                let closed: Closed = Box::pin(listener.closed());
                Ok(TcpServer { node: self.node.clone(), new_runs, listener, closed: closed.fuse() })
            }
            Ok(None) => Err(refuse(&"it has no address")),
            Err(error) => Err(refuse(&error).with_source(error)),
        }
    }

    /// Listens for the process of `route`, if it can be called, at least while the result is held.
    async fn listen(&self, route: &Route) -> io::Result<Option<Arc<Listener>>> {
        let tenure =
            if self.served.is_some() { Tenure::WhileHeld } else { Tenure::AsLongAsTheNode };
        let (dispatcher, start) = (self.node.dispatcher.clone(), Instant::now());
        route.explain_delay(move || dispatcher.refusal_since(start));
        self.node.listen(route.process(), tenure).await
    }

    /// Lets the port of a dropped server close once this run needs no more calls.
    async fn release_port(&self, served: &ServedRun, route: &Route) {
        if !self.node.dispatcher.is_serving(route.process()) {
            // The run's other routes get a turn to take their own hold on the port.
            tokio::task::yield_now().await;
        }
        served.release_port();
    }

    /// A member of an open family only calls, so any number of them can share one `Tcp`.
    async fn join(
        &self,
        addresses: Option<&[String]>,
        route: &Route,
    ) -> io::Result<Box<dyn Conduit>> {
        let me = call::newcomer(route.process());
        self.node.security.check_own(&me)?;
        let addresses = addresses.ok_or_else(|| misconfigured("that process has no address"))?;
        let conduit = Dial::new(self, &me, route).until_answered(addresses).await?;
        conduit.ok_or_else(|| io::Error::other("it offers to call back, which it cannot"))
    }

    // Either end may be a server that learns of the run only by being called, so both call if they
    // can. The call of the end for which `Route::leads` is true is kept.
    async fn meet(
        &self,
        addresses: Option<&[String]>,
        route: &Route,
    ) -> io::Result<Box<dyn Conduit>> {
        let claim = self.node.dispatcher.claim(self.run_id(), route.process(), route.peer())?;
        let listener = self.listen(route).await?;
        match addresses {
            Some(addresses) => {
                let dial = Dial::new(self, route.process(), route);
                let dialled = tokio::select! {
                    dialled = dial.until_answered(addresses) => dialled?,
                    never = decline_calls(&claim), if route.leads() => match never {},
                };
                if let Some(conduit) = dialled {
                    return Ok(conduit);
                }
                route.still_trying("it promised to call back, and has not");
            }
            None if listener.is_some() => {
                route.still_trying("it has no address, and has not called");
            }
            None => return Err(misconfigured("neither of the two has an address")),
        }
        loop {
            let (mut line, identity) = claim.next_call().await;
            if line.answer(Answer::Accepted).await.is_ok() {
                route.identify(identity);
                return Ok(line.into_conduit());
            }
        }
    }

    /// Yields a connection once the peer has accepted it.
    async fn connect_and_wait(&self, route: &Route) -> io::Result<Box<dyn Conduit>> {
        check_run_id(self.run_id())?;
        let addresses = self.node.addresses.get(route.peer()).map_err(misconfigured)?;
        match route.joins() {
            true => self.join(addresses, route).await,
            false => self.meet(addresses, route).await,
        }
    }

    async fn reach_later(
        &self,
        route: &Route,
        early: Result<Connected, NotEarly>,
    ) -> io::Result<Connected> {
        let connected = match with_news(early, |news| self.call_early(route, news)).await {
            Some(connected) => Ok(connected),
            None => self.connect_and_wait(route).await.map(|conduit| route.take_outcome(conduit)),
        };
        if let Some(served) = &self.served {
            self.release_port(served, route).await;
        }
        connected
    }
}

impl Transport for Tcp {
    async fn connect(&self, route: &Route) -> io::Result<Box<dyn Connection>> {
        self.reach(route).into_connection(route).await
    }

    fn reach<'a>(&'a self, route: &'a Route) -> Reach<'a> {
        let taken = self.ticket.take_call(route);
        match taken.map_or_else(|| self.call_early(route, News::MayBeOld), Ok) {
            // A run that has a port to release may have to wait for that.
            Ok(connected) if self.served.is_none() => Reach::Now(connected),
            early => Reach::Later(Box::pin(self.reach_later(route, early))),
        }
    }

    async fn admit(&self, route: &Route) -> io::Result<Callers> {
        check_run_id(self.run_id())?;
        let newcomer = call::newcomer(route.peer());
        let claim = self.node.dispatcher.claim(self.run_id(), route.process(), &newcomer)?;
        match self.listen(route).await? {
            Some(listener) => Ok(Box::pin(claim.all_calls(listener))),
            None => Err(misconfigured("it needs an address, for the members to call")),
        }
    }

    fn replicas(&self, family: &str) -> Option<usize> {
        self.node.addresses.replicas(family)
    }
}

async fn decline_calls(claim: &Claim) -> Infallible {
    loop {
        // A caller that misses the answer calls again.
        let _ = claim.next_call().await.0.answer(Answer::CallingBack).await;
    }
}

impl fmt::Debug for Tcp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Node { addresses, security, .. } = &*self.node;
        let mut fields = f.debug_struct("Tcp");
        fields
            .field("run", &self.run_id())
            .field("addresses", addresses)
            .field("security", security);
        fields.finish()
    }
}

/// The runs that others start with one process, from [`Tcp::serve`].
///
/// Dropping it stops accepting. The runs that it has accepted go on, and its port closes once they
/// have met their neighbours. All other callers try again, or turn to another copy.
pub struct TcpServer {
    node: Arc<Node>,
    new_runs: mpsc::Receiver<NewRun>,
    listener: Arc<Listener>,
    closed: Fuse<Closed>,
}

/// Completes when a listener has closed. It is kept, since starting one is slow.
type Closed = Pin<Box<dyn Future<Output = ()> + Send + Sync>>;

impl TcpServer {
    /// Waits for a run, and returns the transport to run the process on. Dropping that transport
    /// unused refuses the run. A run whose callers have hung up is skipped.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Disconnected`] if the runtime on which the port was opened has shut down.
    /// Callers that are turned away and failures of `accept(2)` do not end a server.
    ///
    /// # Cancel safety
    ///
    /// No run is lost if the future is dropped.
    pub async fn accept(&mut self) -> Result<Tcp, Error> {
        loop {
            let new = poll_fn(|cx| match self.new_runs.poll_recv(cx) {
                Poll::Ready(Some(new)) => Poll::Ready(Some(new)),
                _ if self.closed.is_terminated() => Poll::Ready(None),
                _ => self.closed.poll_unpin(cx).map(|()| None),
            });
            let Some(new) = new.await else {
                let message = "the server has stopped: its listener's runtime has shut down";
                return Err(Error::new(ErrorKind::Disconnected, message));
            };
            let accepted = match new {
                NewRun::Direct(call) => Ticket::from_call(call).map(|ticket| (ticket, None)),
                NewRun::Queued(run) => run.accept(&self.listener).map(|served| {
                    let ticket = Ticket::new(served.run(), run.starter.map(Arc::from));
                    (ticket, Some(Arc::new(served)))
                }),
            };
            if let Some((ticket, served)) = accepted {
                return Ok(Tcp { node: self.node.clone(), ticket, served });
            }
        }
    }
}

impl fmt::Debug for TcpServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TcpServer").finish_non_exhaustive()
    }
}
