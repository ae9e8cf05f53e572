//! How the members of an open family reach the process that admits them: their *host*.
//!
//! A member repeats `Call` until the host answers, which costs the host no memory. It then sends
//! one `Join`, and the host confirms a stream with an inbox of its own.

use std::io;
use std::pin::pin;
use std::time::Duration;

use async_nats::{Subject, Subscriber};
use futures_util::StreamExt;
use futures_util::stream::{Select, select, unfold};
use tokio::time::{Instant, sleep_until};

use super::packet::{self, Packet};
use super::stream::NatsStream;
use super::trouble::{closed, is_bounce};
use super::window::ClientId;
use super::{NOT_CONNECTED, Nats, absent, subject};
use crate::identity::Identity;
use crate::transport::rendezvous::{Backoff, nonce};
use crate::transport::{Callers, Connection, Route};

/// After this long a member takes its `Join` for lost, and calls again. If both joins arrive, the
/// host hears nothing on the second stream, and drops it.
const JOIN_TIMEOUT: Duration = Duration::from_secs(5);

impl Nats {
    pub(super) async fn join(
        &self,
        route: &Route,
        joining: &Subject,
    ) -> io::Result<Box<dyn Connection>> {
        let nobody = format!("it admits nobody on `{joining}`");
        let (address, mut inbox) = self.open_inbox().await?;
        let mut backoff = Backoff::new();
        loop {
            if self.is_connected() {
                route.still_trying(&nobody);
                self.post(joining.clone(), Packet::Call, &address).await?;
            } else {
                absent(route, NOT_CONNECTED)?;
            }
            let (mut pause, mut has_joined) = (pin!(backoff.pause()), false);
            loop {
                let message = tokio::select! {
                    biased;
                    message = inbox.next() => message.ok_or_else(closed)?,
                    () = &mut pause => break,
                };
                match (packet::decode(&message), &message.reply) {
                    (Some((Packet::Answer, _)), Some(host)) if !has_joined => {
                        self.introduce(host.clone(), Packet::Join, &address).await?;
                        has_joined = true;
                        pause.set(sleep_until(Instant::now() + JOIN_TIMEOUT));
                    }
                    (Some((Packet::Confirm { stream }, rest)), Some(host)) => {
                        let (own, host) = ((address, inbox), (host.clone(), ClientId::read(rest)));
                        return Ok(Box::new(NatsStream::new(&self.client, stream, own, host)));
                    }
                    _ if is_bounce(&message) => absent(route, &nobody)?,
                    _ => {}
                }
            }
        }
    }

    pub(super) async fn callers(&self, route: &Route) -> io::Result<Callers> {
        let joining = subject::joining(&self.prefix, &self.run, route.peer(), route.process());
        // Joins have a subscription of their own, so that a flood of calls cannot crowd them out.
        let (address, joins) = self.open_inbox().await?;
        let calls = self.subscribe(joining.clone()).await?;
        self.check_subscription(&joining).await?;
        let host = Host { nats: self.clone(), address, messages: select(joins, calls) };
        Ok(Box::pin(unfold(host, async |mut host| {
            let connection = host.next_caller().await?;
            Some(((connection, Identity::default()), host))
        })))
    }
}

struct Host {
    nats: Nats,
    address: Subject,
    messages: Select<Subscriber, Subscriber>,
}

impl Host {
    /// `None` once the client is closed. A member that gets no reply asks again.
    async fn next_caller(&mut self) -> Option<Box<dyn Connection>> {
        loop {
            let message = self.messages.next().await?;
            match (packet::decode(&message), &message.reply) {
                (Some((Packet::Call, _)), Some(member)) => {
                    let _ = self.nats.post(member.clone(), Packet::Answer, &self.address).await;
                }
                (Some((Packet::Join, rest)), Some(member)) => {
                    if let Ok(connection) = self.confirm(member, ClientId::read(rest)).await {
                        return Some(connection);
                    }
                }
                _ => {}
            }
        }
    }

    async fn confirm(&self, member: &Subject, id: ClientId) -> io::Result<Box<dyn Connection>> {
        let ((address, inbox), stream) = (self.nats.open_inbox().await?, nonce());
        self.nats.introduce(member.clone(), Packet::Confirm { stream }, &address).await?;
        let (own, member) = ((address, inbox), (member.clone(), id));
        Ok(Box::new(NatsStream::new(&self.nats.client, stream, own, member)))
    }
}
