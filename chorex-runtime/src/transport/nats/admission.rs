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
use super::{NOT_CONNECTED, Nats, closed, subject};
use crate::identity::Identity;
use crate::transport::rendezvous::{Backoff, nonce};
use crate::transport::{Callers, Connection, Route};

/// After this long a member takes its `Join` for lost, and calls again. If both joins arrive, the
/// host hears nothing on the second stream, and drops it.
const JOIN_TIMEOUT: Duration = Duration::from_secs(5);

impl Nats {
    pub(super) async fn join(&self, route: &Route) -> io::Result<Box<dyn Connection>> {
        let joining = subject::joining(&self.prefix, &self.run, route.process(), route.peer());
        let (address, mut inbox) = self.open_inbox().await?;
        let mut backoff = Backoff::new();
        loop {
            if self.is_connected() {
                route.still_trying(format_args!("it admits nobody on `{joining}`"));
                self.post(joining.clone(), Packet::Call, &address).await?;
            } else {
                route.still_trying(NOT_CONNECTED);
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
                        self.post(host.clone(), Packet::Join, &address).await?;
                        has_joined = true;
                        pause.set(sleep_until(Instant::now() + JOIN_TIMEOUT));
                    }
                    (Some((Packet::Confirm { stream }, _)), Some(host)) => {
                        let client = self.client.clone();
                        return Ok(Box::new(NatsStream::new(client, stream, inbox, host.clone())));
                    }
                    _ => {}
                }
            }
        }
    }

    pub(super) async fn callers(&self, route: &Route) -> io::Result<Callers> {
        let joining = subject::joining(&self.prefix, &self.run, route.peer(), route.process());
        // Joins have a subscription of their own, so that a flood of calls cannot crowd them out.
        let (address, joins) = self.open_inbox().await?;
        let calls = self.client.subscribe(joining).await.map_err(io::Error::other)?;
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
                (Some((Packet::Join, _)), Some(member)) => {
                    if let Ok(connection) = self.confirm(member).await {
                        return Some(connection);
                    }
                }
                _ => {}
            }
        }
    }

    async fn confirm(&self, member: &Subject) -> io::Result<Box<dyn Connection>> {
        let ((address, inbox), stream) = (self.nats.open_inbox().await?, nonce());
        self.nats.post(member.clone(), Packet::Confirm { stream }, &address).await?;
        Ok(Box::new(NatsStream::new(self.nats.client.clone(), stream, inbox, member.clone())))
    }
}
