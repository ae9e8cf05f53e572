//! Connections through a NATS server.

mod admission;
mod packet;
mod stream;
mod subject;

use std::pin::pin;
use std::sync::{Arc, OnceLock};
use std::{fmt, io};

use async_nats::{Client, Subject, Subscriber};
use futures_util::StreamExt;
use futures_util::stream::{Select, select};

use self::packet::Packet;
use self::stream::NatsStream;
use super::rendezvous::{Backoff, check_run_id, fresh_run_id, nonce};
use super::{Callers, Connection, Route, Transport};
use crate::error::{Error, ErrorKind};

const QUEUE_GROUP: &str = "chorex";
const NOT_CONNECTED: &str = "the NATS client is not connected";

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
}

impl Nats {
    /// A transport for the processes that use the same subject `prefix`, such as `shop.auth`.
    pub fn new(client: Client, prefix: &str) -> Self {
        Self { client, prefix: prefix.into(), run: "".into(), starter: None }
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
    /// [`ErrorKind::Config`] if the prefix is not a literal subject or the client is closed.
    pub async fn serve(&self, process: &str) -> Result<NatsServer, Error> {
        let server = async {
            subject::check_prefix(&self.prefix)?;
            let serving = subject::serving(&self.prefix, process);
            let invitations = self.client.queue_subscribe(serving, QUEUE_GROUP.to_owned()).await;
            let (address, starts) = self.open_inbox().await?;
            let messages = select(invitations.map_err(io::Error::other)?, starts);
            io::Result::Ok(NatsServer { nats: self.clone(), address, messages })
        };
        server.await.map_err(|error| {
            let predicate = format!("cannot serve: {error}");
            Error::blame(ErrorKind::Config, process.to_owned(), predicate).with_source(error)
        })
    }

    fn is_connected(&self) -> bool {
        self.client.connection_state() == async_nats::connection::State::Connected
    }

    async fn open_inbox(&self) -> io::Result<(Subject, Subscriber)> {
        let address = Subject::from(self.client.new_inbox());
        Ok((address.clone(), self.client.subscribe(address).await.map_err(io::Error::other)?))
    }

    async fn post(&self, to: Subject, packet: Packet<'_>, reply: &Subject) -> io::Result<()> {
        let published = self.client.publish_with_reply(to, reply.clone(), packet.encode(&[]));
        published.await.map_err(io::Error::other)
    }

    /// The process that started the run, if this process has to invite a server for the peer.
    /// Only one neighbour does so, because two might pick different copies of the server.
    fn duty_to_invite(&self, route: &Route) -> Option<&str> {
        let starter = self.starter.as_ref()?.get_or_init(|| route.process().to_owned());
        route.is_parent_from(starter).then_some(starter)
    }
}

impl Transport for Nats {
    // Neither `subscribe` nor `flush` waits for the server, and what is published before a
    // subscription exists is dropped. So calls and invitations are repeated until answered.
    async fn connect(&self, route: &Route) -> io::Result<Box<dyn Connection>> {
        subject::check_prefix(&self.prefix)?;
        check_run_id(&self.run)?;
        if route.joins() {
            return self.join(route).await;
        }
        let (me, peer, leads) = (route.process(), route.peer(), route.leads());
        let meeting = subject::meeting(&self.prefix, &self.run, me.min(peer), me.max(peer));
        let serving = subject::serving(&self.prefix, peer);
        let (address, mut inbox) = self.open_inbox().await?;
        let mut calls = match leads {
            true => None,
            false => Some(self.client.subscribe(meeting.clone()).await.map_err(io::Error::other)?),
        };
        let mut invite_for = self.duty_to_invite(route);
        let mut backoff = Backoff::new();
        loop {
            if !self.is_connected() {
                route.still_trying(NOT_CONNECTED);
            } else if invite_for.is_some() {
                route.still_trying(format_args!("no server answers on `{serving}`"));
                self.post(serving.clone(), Packet::Invite, &address).await?;
            } else {
                route.still_trying(format_args!("it has not come to `{meeting}`"));
                if leads {
                    self.post(meeting.clone(), Packet::Call, &address).await?;
                }
            }
            let mut pause = pin!(backoff.pause());
            loop {
                let message = tokio::select! {
                    message = inbox.next() => message.ok_or_else(closed)?,
                    Some(message) = async { calls.as_mut()?.next().await } => message,
                    () = &mut pause => break,
                };
                let (Some((packet, _)), Some(sender)) = (packet::decode(&message), &message.reply)
                else {
                    continue;
                };
                let stream = match (packet, invite_for) {
                    (Packet::Offer, Some(starter)) => {
                        let start = Packet::Start { run: &self.run, starter };
                        self.post(sender.clone(), start, &address).await?;
                        (invite_for, backoff) = (None, Backoff::new());
                        break;
                    }
                    (Packet::Call, _) if !leads => {
                        self.post(sender.clone(), Packet::Answer, &address).await?;
                        continue;
                    }
                    (Packet::Answer, _) if leads => {
                        let stream = nonce();
                        self.post(sender.clone(), Packet::Confirm { stream }, &address).await?;
                        stream
                    }
                    (Packet::Confirm { stream }, _) if !leads => stream,
                    _ => continue,
                };
                let client = self.client.clone();
                return Ok(Box::new(NatsStream::new(client, stream, inbox, sender.clone())));
            }
        }
    }

    async fn admit(&self, route: &Route) -> io::Result<Callers> {
        subject::check_prefix(&self.prefix)?;
        check_run_id(&self.run)?;
        self.callers(route).await
    }
}

fn closed() -> io::Error {
    io::Error::other("the NATS client is closed")
}

impl fmt::Debug for Nats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Nats").field("prefix", &self.prefix).field("run", &self.run).finish()
    }
}

/// The runs that others start with one process, from [`Nats::serve`].
pub struct NatsServer {
    nats: Nats,
    address: Subject,
    messages: Select<Subscriber, Subscriber>,
}

impl NatsServer {
    /// Waits for a run, and returns the transport to run the process on.
    ///
    /// A copy offers to take runs only while this is awaited, so a busy one leaves them to others.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Disconnected`] once the client is closed for good.
    ///
    /// # Cancel safety
    ///
    /// No run is lost if the future is dropped.
    pub async fn accept(&mut self) -> Result<Nats, Error> {
        while let Some(message) = self.messages.next().await {
            match (packet::decode(&message), &message.reply) {
                (Some((Packet::Invite, _)), Some(sender)) => {
                    // An invitation that gets no offer is repeated.
                    let _ = self.nats.post(sender.clone(), Packet::Offer, &self.address).await;
                }
                (Some((Packet::Start { run, starter }, _)), _) if check_run_id(run).is_ok() => {
                    let starter = Some(Arc::new(OnceLock::from(starter.to_owned())));
                    return Ok(Nats { starter, ..self.nats.join_run(run) });
                }
                _ => {}
            }
        }
        Err(Error::new(ErrorKind::Disconnected, closed().to_string()))
    }
}

impl fmt::Debug for NatsServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NatsServer").field("prefix", &self.nats.prefix).finish_non_exhaustive()
    }
}
