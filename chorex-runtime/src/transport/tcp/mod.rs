//! Direct TCP connections between processes.

mod addresses;
mod call;
mod dispatcher;
mod listener;
mod security;
#[cfg(feature = "tls")]
mod tls;

use std::collections::hash_map::{Entry, HashMap};
use std::convert::Infallible;
use std::sync::Arc;
use std::{fmt, io};

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Mutex, mpsc};

pub use self::addresses::Addresses;
use self::call::{Answer, Call};
use self::dispatcher::{Claim, Dispatcher, ServedRun};
use self::listener::Listener;
use self::security::Security;
#[cfg(feature = "tls")]
pub use self::tls::Tls;
use super::rendezvous::{Backoff, check_run_id, fresh_run_id};
use super::{Callers, Connection, Route, Transport, misconfigured};
use crate::error::{Error, ErrorKind};
use crate::lock::lock;
use crate::wire::printable;

/// A transport with one TCP connection between each two neighbours.
///
/// A process listens at its own entry in the [`Addresses`], if it has one, and calls each
/// neighbour that has one. They may start in any order. Clones share their listeners, which close
/// with the last clone.
///
/// **Plain TCP trusts the network.** Anyone who can reach a port can speak as any process, and
/// anyone on the path can read and change messages. Elsewhere, use `with_tls` (feature `tls`).
#[derive(Clone)]
#[must_use]
pub struct Tcp {
    node: Arc<Node>,
    run: Arc<str>,
    /// Held for a run that a server accepted. Its callers are refused once it is dropped.
    _served: Option<Arc<ServedRun>>,
}

struct Node {
    addresses: Addresses,
    security: Security,
    /// The user's own socket, until it is first needed. With one, no other is opened.
    given: Option<Arc<std::sync::Mutex<Option<TcpListener>>>>,
    dispatcher: Arc<Dispatcher>,
    /// By address; the user's own socket has none.
    listeners: Mutex<HashMap<Option<String>, Listener>>,
}

impl Tcp {
    /// A transport for processes at `addresses`. It opens no socket until it is used.
    pub fn new(addresses: Addresses) -> Self {
        let (security, given, dispatcher, listeners) = Default::default();
        let node = Node { addresses, security, given, dispatcher, listeners };
        Self { node: Arc::new(node), run: "".into(), _served: None }
    }

    /// Takes calls on `listener` instead of binding the process's own address. Use it to listen on
    /// `0.0.0.0` behind a public name, or on a port that the system has chosen.
    pub fn with_listener(self, listener: TcpListener) -> Self {
        self.reconfigure(|node| node.given = Some(Arc::new(Some(listener).into())))
    }

    /// Secures every connection with mutual TLS.
    #[cfg(feature = "tls")]
    pub fn with_tls(self, tls: Tls) -> Self {
        self.reconfigure(|node| node.security = Security::Tls(tls))
    }

    /// A copy with other settings. It shares no open listener with earlier clones, because those
    /// check their callers by the old settings.
    fn reconfigure(self, change: impl FnOnce(&mut Node)) -> Self {
        let Node { addresses, security, given, .. } = &*self.node;
        let (addresses, security, given) = (addresses.clone(), security.clone(), given.clone());
        let (dispatcher, listeners) = Default::default();
        let mut node = Node { addresses, security, given, dispatcher, listeners };
        change(&mut node);
        Self { node: Arc::new(node), ..self }
    }

    /// This transport for a new run with a random id, whose other processes are
    /// [servers](Self::serve).
    pub fn start_run(&self) -> Self {
        self.join_run(&fresh_run_id())
    }

    /// This transport for the run that all its processes call `id`: any text of up to 128 bytes.
    pub fn join_run(&self, id: &str) -> Self {
        Self { node: self.node.clone(), run: id.into(), _served: None }
    }

    /// The id of the run, which is empty unless one was started, joined or accepted.
    pub fn run_id(&self) -> &str {
        &self.run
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
        match self.node.prepare(process).await {
            Ok(true) => Ok(TcpServer { node: self.node.clone(), new_runs }),
            Ok(false) => Err(refuse(&"it has no address")),
            Err(error) => Err(refuse(&error).with_source(error)),
        }
    }

    /// Calls until the peer answers. Returns nothing if the peer's own call is the one to keep.
    async fn dial(
        &self,
        address: &str,
        from: &str,
        route: &Route,
    ) -> io::Result<Option<Box<dyn Connection>>> {
        let call = Call { run: self.run.to_string(), from: from.into(), to: route.peer().into() };
        let refused = |why: &dyn fmt::Display| {
            io::Error::new(io::ErrorKind::PermissionDenied, format!("at {address}: {why}"))
        };
        let mut backoff = Backoff::new();
        route.still_trying(format_args!("{address} does not answer"));
        loop {
            let attempt = async {
                let stream = TcpStream::connect(address).await?;
                // On one machine, a call to a free port can be given that very port to call from.
                if stream.local_addr()? == stream.peer_addr()? {
                    return Err(io::ErrorKind::ConnectionRefused.into());
                }
                stream.set_nodelay(true)?;
                route.still_trying(format_args!("{address} listens, but has not taken the call"));
                let mut callee = self.node.security.connect(stream, &call.to).await?;
                call::write(&mut *callee.0, &call).await?;
                io::Result::Ok((call::read(&mut *callee.0).await?, callee))
            };
            match attempt.await {
                Ok((Answer::Accepted, (connection, identity))) => {
                    route.identify(identity);
                    return Ok(Some(connection));
                }
                Ok((Answer::CallingBack, _)) => return Ok(None),
                Ok((Answer::Refused(reason), _)) => return Err(refused(&printable(&reason))),
                Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                    return Err(refused(&error));
                }
                Err(error) if error.kind() == io::ErrorKind::InvalidInput => return Err(error),
                Err(error) => route.still_trying(format_args!("{address}: {error}")),
            }
            backoff.pause().await;
        }
    }

    /// A member of an open family only calls, so any number of them can share one `Tcp`.
    async fn join(&self, address: Option<&str>, route: &Route) -> io::Result<Box<dyn Connection>> {
        let me = call::newcomer(route.process());
        self.node.security.check_own(&me)?;
        let address = address.ok_or_else(|| misconfigured("that process has no address"))?;
        let connection = self.dial(address, &me, route).await?;
        connection.ok_or_else(|| io::Error::other("it offers to call back, which it cannot"))
    }
}

impl Transport for Tcp {
    // Either end may be a server that learns of the run only by being called, so both call if they
    // can. The call of the end for which `Route::leads` is true is kept.
    async fn connect(&self, route: &Route) -> io::Result<Box<dyn Connection>> {
        let node = &self.node;
        check_run_id(&self.run)?;
        let address = node.addresses.get(route.peer()).map_err(misconfigured)?;
        if route.joins() {
            return self.join(address, route).await;
        }
        let claim = node.dispatcher.claim(&self.run, route.process(), route.peer())?;
        let is_listening = node.prepare(route.process()).await?;
        match address {
            Some(address) => {
                let dialled = tokio::select! {
                    dialled = self.dial(address, route.process(), route) => dialled?,
                    never = decline_calls(&claim), if route.leads() => match never {},
                };
                if let Some(connection) = dialled {
                    return Ok(connection);
                }
                route.still_trying("it promised to call back, and has not");
            }
            None if is_listening => route.still_trying("it has no address, and has not called"),
            None => return Err(misconfigured("neither of the two has an address")),
        }
        loop {
            let (mut connection, identity) = claim.next_call().await;
            if call::write(&mut *connection, &Answer::Accepted).await.is_ok() {
                route.identify(identity);
                return Ok(connection);
            }
        }
    }

    async fn admit(&self, route: &Route) -> io::Result<Callers> {
        check_run_id(&self.run)?;
        let newcomer = call::newcomer(route.peer());
        let claim = self.node.dispatcher.claim(&self.run, route.process(), &newcomer)?;
        match self.node.prepare(route.process()).await? {
            true => Ok(Box::pin(claim.all_calls())),
            false => Err(misconfigured("it needs an address, for the members to call")),
        }
    }

    fn replicas(&self, family: &str) -> Option<usize> {
        self.node.addresses.replicas(family)
    }
}

async fn decline_calls(claim: &Claim) -> Infallible {
    loop {
        // A caller that misses the answer calls again.
        let _ = call::write(&mut *claim.next_call().await.0, &Answer::CallingBack).await;
    }
}

impl Node {
    /// Starts to listen for `process` if it can be called. Returns whether it can.
    async fn prepare(&self, process: &str) -> io::Result<bool> {
        self.security.check_own(process)?;
        let address = match &self.given {
            Some(_) => None,
            None => match self.addresses.get(process).map_err(misconfigured)? {
                Some(address) => Some(address.to_owned()),
                None => return Ok(false),
            },
        };
        let mut listeners = self.listeners.lock().await;
        if let Entry::Vacant(place) = listeners.entry(address) {
            let socket = match place.key() {
                Some(address) => listener::bind(address).await.map_err(|error| {
                    misconfigured(format!("cannot listen on {address}: {error}"))
                })?,
                None => (self.given.as_ref().and_then(|given| lock(given).take()))
                    .ok_or_else(|| misconfigured("its listener is in use with other settings"))?,
            };
            let listener = Listener::start(socket, self.dispatcher.clone(), self.security.clone());
            place.insert(listener);
        }
        Ok(true)
    }
}

impl fmt::Debug for Tcp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Node { addresses, security, .. } = &*self.node;
        let mut fields = f.debug_struct("Tcp");
        fields.field("run", &self.run).field("addresses", addresses).field("security", security);
        fields.finish()
    }
}

/// The runs that others start with one process, from [`Tcp::serve`].
pub struct TcpServer {
    node: Arc<Node>,
    new_runs: mpsc::Receiver<ServedRun>,
}

impl TcpServer {
    /// Waits for a run, and returns the transport to run the process on. Dropping that transport
    /// unused refuses the run.
    ///
    /// # Errors
    ///
    /// None today: callers that are turned away and failures of `accept(2)` do not end a server.
    ///
    /// # Cancel safety
    ///
    /// No run is lost if the future is dropped.
    pub async fn accept(&mut self) -> Result<Tcp, Error> {
        let served = self.new_runs.recv().await;
        let served = served.ok_or_else(|| Error::new(ErrorKind::Config, "the listener is gone"))?;
        let run = served.run().into();
        Ok(Tcp { node: self.node.clone(), run, _served: Some(Arc::new(served)) })
    }
}

impl fmt::Debug for TcpServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TcpServer").finish_non_exhaustive()
    }
}
