//! Connections through a NATS server.

mod admission;
mod invitation;
mod packet;
mod server;
mod stream;
mod subject;
mod trouble;
mod window;

use std::pin::pin;
use std::sync::{Arc, OnceLock};
use std::{fmt, io};

use async_nats::{Client, Subject, Subscriber};
use futures_util::StreamExt;

use self::packet::Packet;
pub use self::server::NatsServer;
use self::stream::NatsStream;
use self::trouble::{Need, closed, is_bounce};
use self::window::ClientId;
use super::rendezvous::{Backoff, check_run_id, fresh_run_id, nonce};
use super::{Callers, Connection, Route, Transport};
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
    client: Client,
    prefix: Arc<str>,
    run: Arc<str>,
    /// For a run among servers, the process that started it: the first to use this transport.
    starter: Option<Arc<OnceLock<String>>>,
    /// Held by the one run that is looking at the client's permissions.
    probing: Arc<tokio::sync::Mutex<()>>,
}

impl Nats {
    /// A transport for the processes that use the same subject `prefix`, such as `shop.auth`.
    pub fn new(client: Client, prefix: &str) -> Self {
        Self {
            client,
            prefix: prefix.into(),
            run: "".into(),
            starter: None,
            probing: Arc::default(),
        }
    }

    /// This transport for a new run with a random id, whose other processes are
    /// [servers](Self::serve).
    pub fn start_run(&self) -> Self {
        Self { starter: Some(Arc::default()), ..self.join_run(&fresh_run_id()) }
    }

    /// This transport for the run that all its processes call `id`: any text of up to 128 bytes.
    pub fn join_run(&self, id: &str) -> Self {
        Self { run: id.into(), starter: None, ..self.clone() }
    }

    /// The id of the run, which is empty unless one was started, joined or accepted.
    pub fn run_id(&self) -> &str {
        &self.run
    }

    /// Listens for runs that others start and that need `process`, such as `gate` or `worker[2]`.
    /// When several programs serve one process, each run goes to one of them.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Config`] if the prefix is not a literal subject, the client is closed, or it is
    /// found to have no permission to subscribe.
    pub async fn serve(&self, process: &str) -> Result<NatsServer, Error> {
        NatsServer::start(self, process).await.map_err(|error| {
            let predicate = format!("cannot serve: {error}");
            Error::blame(ErrorKind::Config, process.to_owned(), predicate).with_source(error)
        })
    }

    fn is_connected(&self) -> bool {
        self.client.connection_state() == async_nats::connection::State::Connected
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

    /// Posts a packet that may lead to a stream, which has to know the client at its far end.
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

    /// The process that started the run, if this process has to invite a server for the peer.
    /// Only one neighbour does so, because two might pick different copies of the server.
    fn duty_to_invite(&self, route: &Route) -> Option<&str> {
        let starter = self.starter.as_ref()?.get_or_init(|| route.process().to_owned());
        route.is_parent_from(starter).then_some(starter)
    }

    // Neither `subscribe` nor `flush` waits for the server, and what is published before a
    // subscription exists is dropped. So calls and invitations are repeated until answered.
    async fn meet(
        &self,
        route: &Route,
        meeting: &Subject,
        invitation: Option<(&Subject, &str)>,
    ) -> io::Result<Box<dyn Connection>> {
        let (address, mut inbox) = self.open_inbox().await?;
        let leads = route.leads();
        let mut calls = if leads { None } else { Some(self.subscribe(meeting.clone()).await?) };
        if let Some(invitation) = invitation {
            self.invite(route, invitation, (&address, &mut inbox)).await?;
        }
        let nobody = format!("it has not come to `{meeting}`");
        let mut backoff = Backoff::new();
        loop {
            if self.is_connected() {
                route.still_trying(&nobody);
                if leads {
                    self.post(meeting.clone(), Packet::Call, &address).await?;
                }
            } else {
                absent(route, NOT_CONNECTED)?;
            }
            let mut pause = pin!(backoff.pause());
            loop {
                let message = tokio::select! {
                    message = inbox.next() => message.ok_or_else(closed)?,
                    Some(message) = async { calls.as_mut()?.next().await } => message,
                    () = &mut pause => break,
                };
                // A server comes to the meeting only some time after it was given the run.
                if is_bounce(&message) && leads && self.starter.is_none() {
                    absent(route, &nobody)?;
                }
                let (Some((packet, rest)), Some(sender)) =
                    (packet::decode(&message), &message.reply)
                else {
                    continue;
                };
                let stream = match packet {
                    Packet::Call if !leads => {
                        self.introduce(sender.clone(), Packet::Answer, &address).await?;
                        continue;
                    }
                    Packet::Answer if leads => {
                        let stream = nonce();
                        self.introduce(sender.clone(), Packet::Confirm { stream }, &address)
                            .await?;
                        stream
                    }
                    Packet::Confirm { stream } if !leads => stream,
                    _ => continue,
                };
                let peer = (sender.clone(), ClientId::read(rest));
                return Ok(Box::new(NatsStream::new(&self.client, stream, (address, inbox), peer)));
            }
        }
    }
}

impl Transport for Nats {
    async fn connect(&self, route: &Route) -> io::Result<Box<dyn Connection>> {
        subject::check_prefix(&self.prefix)?;
        check_run_id(&self.run)?;
        self.watch_server(route);
        let (me, peer) = (route.process(), route.peer());
        if route.joins() {
            let joining = subject::joining(&self.prefix, &self.run, me, peer);
            let needs = [(&joining, Need::Publish)];
            return tokio::select! {
                connection = self.join(route, &joining) => connection,
                denial = self.find_denial(route, &needs) => Err(denial),
            };
        }
        let meeting = subject::meeting(&self.prefix, &self.run, me.min(peer), me.max(peer));
        let serving = subject::serving(&self.prefix, peer);
        let invitation = self.duty_to_invite(route).map(|starter| (&serving, starter));
        let mut needs = Vec::from_iter(invitation.map(|_| (&serving, Need::Publish)));
        needs.push((&meeting, if route.leads() { Need::Publish } else { Need::Subscribe }));
        tokio::select! {
            connection = self.meet(route, &meeting, invitation) => connection,
            denial = self.find_denial(route, &needs) => Err(denial),
        }
    }

    async fn admit(&self, route: &Route) -> io::Result<Callers> {
        subject::check_prefix(&self.prefix)?;
        check_run_id(&self.run)?;
        self.watch_server(route);
        self.callers(route).await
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
        f.debug_struct("Nats").field("prefix", &self.prefix).field("run", &self.run).finish()
    }
}
