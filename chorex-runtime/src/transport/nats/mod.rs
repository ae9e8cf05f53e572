//! Connections through a NATS server.
//!
//! Peers find each other by `meeting` or `invitation`, and then talk on a trunk, which `kept` makes
//! and `carrier` carries. A peer from the first release gets a `stream` instead.

mod carrier;
mod invitation;
mod kept;
mod meeting;
mod packet;
mod server;
mod stream;
mod subject;
mod trouble;
mod window;

use std::borrow::Cow;
use std::hash::RandomState;
use std::pin::Pin;
use std::sync::Arc;
use std::{fmt, io};

use async_nats::{Client, Message, Subject, Subscriber};
use futures_util::StreamExt;

use self::invitation::Rota;
use self::kept::{Askers, Doors};
use self::packet::Packet;
pub use self::server::NatsServer;
use self::trouble::{Baseline, Need, closed};
use self::window::ClientId;
use super::run_id::check_run_id;
use super::ticket::Ticket;
use super::trunk::{Accepted, Pool};
use super::{Callers, Conduit, Connection, Reach, Route, Transport};
use crate::error::{Error, ErrorKind};

const NOT_CONNECTED: &str = "the NATS client is not connected to its server";

/// A transport through core NATS, for processes that have no fixed addresses.
///
/// It uses your own client, so your credentials and TLS apply, and any number of runs share that
/// client's connection. Whoever may publish under the prefix can speak as any process; the
/// server's subject permissions can narrow that.
#[derive(Clone)]
#[must_use]
pub struct Nats {
    node: Arc<Node>,
    ticket: Arc<Ticket>,
}

/// What the clones of a `Nats` share.
struct Node {
    client: Client,
    prefix: String,
    /// The seed of the ids by which others tell whether they have a trunk to here.
    id: RandomState,
    doors: Arc<Doors>,
    askers: Askers,
    /// The trunks to and from processes that were met, and those to the copies of servers.
    trunks: Pool<u64, ()>,
    accepted: Accepted,
    copies: Pool<u64, Rota>,
    /// Held by the one run that is looking at the client's permissions.
    probing: tokio::sync::Mutex<()>,
}

impl Nats {
    /// A transport for the processes that use the same subject `prefix`, such as `shop.auth`.
    ///
    /// Its clones remember whom they have found, so make one and use it for all runs.
    pub fn new(client: Client, prefix: &str) -> Self {
        let (id, doors, askers, trunks, accepted, copies, probing) = Default::default();
        let prefix = prefix.to_owned();
        let node = Node { client, prefix, id, doors, askers, trunks, accepted, copies, probing };
        Self { node: Arc::new(node), ticket: Arc::default() }
    }

    /// This transport for a new run with a random id, whose other processes are
    /// [servers](Self::serve).
    pub fn start_run(&self) -> Self {
        Self { node: self.node.clone(), ticket: Ticket::fresh() }
    }

    /// This transport for the run that all its processes call `id`: any text of up to 128 bytes.
    pub fn join_run(&self, id: &str) -> Self {
        Self { node: self.node.clone(), ticket: Ticket::new(id, None) }
    }

    /// The id of the run, which is empty unless one was started, joined or accepted.
    pub fn run_id(&self) -> &str {
        self.ticket.id.as_str()
    }

    /// Listens for runs that others start and that need `process`, such as `gate` or `worker[2]`.
    /// When several programs serve one process, each run goes to one of them.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Config`] if the prefix is not a literal subject, the client is closed, or it is
    /// found to have no permission to subscribe.
    pub async fn serve(&self, process: &str) -> Result<NatsServer, Error> {
        NatsServer::start(&self.node, process).await.map_err(|error| {
            let predicate = format!("cannot serve: {error}");
            Error::blame(ErrorKind::Config, process.to_owned(), predicate).with_source(error)
        })
    }

    /// The process that started the run, if this process has to invite a server for the peer.
    /// Only one neighbour does so, because two might pick different copies of the server.
    fn duty_to_invite(&self, route: &Route) -> Option<Cow<'_, str>> {
        self.ticket.starter(route).filter(|starter| route.is_parent_from(starter))
    }

    /// Looks for the peer, and yields a connection once that has accepted it.
    async fn search_and_wait(&self, route: &Route) -> io::Result<Box<dyn Conduit>> {
        let Self { node, ticket } = self;
        subject::check_prefix(&node.prefix)?;
        check_run_id(self.run_id())?;
        let (me, peer) = (route.process(), route.peer());
        let meeting = match route.joins() {
            true => subject::joining(&node.prefix, self.run_id(), me, peer),
            false => subject::meeting(&node.prefix, self.run_id(), me.min(peer), me.max(peer)),
        };
        let serving = subject::serving(&node.prefix, peer);
        let starter = self.duty_to_invite(route);
        let invitation = starter.as_deref().map(|starter| (&serving, starter));
        let mut needs = Vec::from_iter(invitation.map(|_| (&serving, Need::Publish)));
        needs.push((&meeting, if route.leads() { Need::Publish } else { Need::Subscribe }));
        let search = async {
            let (address, mut inbox) = node.open_inbox().await?;
            if let Some(invitation) = invitation
                && let Some(taken) = self.invite(route, invitation, (&address, &mut inbox)).await?
            {
                return Ok(taken);
            }
            let is_starting = ticket.starter(route).is_some();
            match route.leads() {
                true => node.call_at(route, (&meeting, is_starting), (address, inbox)).await,
                false => node.wait_at(route, &meeting, (address, inbox)).await,
            }
        };
        tokio::select! {
            conduit = search => conduit,
            denial = node.find_denial(route, &needs) => Err(denial),
        }
    }
}

impl Node {
    fn is_connected(&self) -> bool {
        !Baseline::is_down(&self.client)
    }

    async fn open_inbox(&self) -> io::Result<(Subject, Subscriber)> {
        let address = Subject::from(self.client.new_inbox());
        Ok((address.clone(), self.subscribe(address).await?))
    }

    async fn subscribe(&self, subject: Subject) -> io::Result<Subscriber> {
        self.client.subscribe(subject).await.map_err(|_| closed())
    }

    async fn post(&self, to: Subject, packet: Packet<'_>, reply: &Subject) -> io::Result<()> {
        self.post_with(to, packet, &[], reply).await
    }

    /// Posts a packet that leads to a trunk, which has to know the client at its far end.
    async fn introduce(&self, to: Subject, packet: Packet<'_>, reply: &Subject) -> io::Result<()> {
        self.post_with(to, packet, &ClientId::of(&self.client).0, reply).await
    }

    async fn post_with(
        &self,
        to: Subject,
        packet: Packet<'_>,
        data: &[u8],
        reply: &Subject,
    ) -> io::Result<()> {
        let published = self.client.publish_with_reply(to, reply.clone(), packet.encode(data));
        published.await.map_err(trouble::unpublished)
    }
}

impl Transport for Nats {
    async fn connect(&self, route: &Route) -> io::Result<Box<dyn Connection>> {
        self.reach(route).into_connection(route).await
    }

    fn reach<'a>(&'a self, route: &'a Route) -> Reach<'a> {
        let search = || async { Ok(route.take_outcome(self.search_and_wait(route).await?)) };
        let taken = self.ticket.take_call(route).map(Reach::Now);
        taken
            .or_else(|| self.call_known_copy(route))
            .unwrap_or_else(|| Reach::Later(Box::pin(search())))
    }

    async fn admit(&self, route: &Route) -> io::Result<Callers> {
        let node = &self.node;
        subject::check_prefix(&node.prefix)?;
        check_run_id(self.run_id())?;
        node.callers(&subject::joining(&node.prefix, self.run_id(), route.peer(), route.process()))
            .await
    }
}

/// The next message in `inbox`, unless `pause` is over first.
async fn next_within(
    pause: Pin<&mut impl Future<Output = ()>>,
    inbox: &mut Subscriber,
) -> io::Result<Option<Message>> {
    tokio::select! {
        biased;
        message = inbox.next() => message.map(Some).ok_or_else(closed),
        () = pause => Ok(None),
    }
}

/// Notes why the peer cannot be reached yet, which is an error for a process that fails fast.
fn absent(route: &Route, reason: &str) -> io::Result<()> {
    route.still_trying(reason);
    match route.limits().fail_fast {
        true => Err(io::Error::new(io::ErrorKind::ConnectionRefused, reason)),
        false => Ok(()),
    }
}

impl fmt::Debug for Nats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Nats")
            .field("prefix", &self.node.prefix)
            .field("run", &self.run_id())
            .finish()
    }
}
