//! How two neighbours in a run find each other, and how members find the host of their open family.
//!
//! One repeats `Call` on a subject that both know until the other answers, which costs that one no
//! memory. Neither `subscribe` nor `flush` waits for the NATS server, and what is published before
//! a subscription exists is dropped, so one call would not do.

use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use async_nats::{Message, Subject, Subscriber};
use futures_util::StreamExt;
use futures_util::stream::unfold;
use tokio::time::{Sleep, sleep};

use super::kept::Door;
use super::packet::{self, Packet};
use super::stream::NatsStream;
use super::trouble::{closed, is_bounce};
use super::{NOT_CONNECTED, Node, absent, next_within};
use crate::identity::Identity;
use crate::transport::answer::Answer;
use crate::transport::rendezvous::{Backoff, nonce};
use crate::transport::trunk::Urgency;
use crate::transport::{Callers, Conduit, Route, conduit};

/// The longest pause after a call that may be waiting at a host.
const LONGEST_WAIT: Duration = Duration::from_secs(4);

/// The pauses between the calls of one process.
///
/// Thousands of members may call one host, which would never catch up if they all kept repeating.
/// So a member is quick to call again only when it knows that its call has reached nobody.
struct CallPauses {
    backoff: Backoff,
    /// For a member, its next pause and the longest.
    waits: Option<(Duration, Duration)>,
}

impl CallPauses {
    fn new(is_member: bool, connect_timeout: Duration) -> Self {
        // A call may also have reached only a monitor, so there must be time for many more.
        let longest = (connect_timeout / 16).clamp(Backoff::FIRST, LONGEST_WAIT);
        Self { backoff: Backoff::new(), waits: is_member.then_some((Backoff::LONGEST, longest)) }
    }

    fn after_call(&mut self) -> Sleep {
        let Some((next, longest)) = &mut self.waits else { return self.backoff.pause() };
        let pause = (*next).min(*longest);
        *next = 2 * pause;
        sleep(pause)
    }

    fn after_miss(&mut self) -> Sleep {
        if let Some((next, _)) = &mut self.waits {
            *next = Backoff::LONGEST;
        }
        self.backoff.pause()
    }
}

impl Node {
    /// Calls on `meeting`. A peer that `is_starting` comes there only some time after it was told.
    pub(super) async fn call_at(
        self: &Arc<Self>,
        route: &Route,
        (meeting, is_starting): (&Subject, bool),
        (address, mut inbox): (Subject, Subscriber),
    ) -> io::Result<Box<dyn Conduit>> {
        let nobody = match route.joins() {
            true => format!("it admits nobody on `{meeting}`"),
            false => format!("it has not come to `{meeting}`"),
        };
        let mut call_pauses = CallPauses::new(route.joins(), route.limits().connect_timeout);
        loop {
            let mut pause = pin!(if self.is_connected() {
                route.still_trying(&nobody);
                self.post(meeting.clone(), Packet::Call, &address).await?;
                call_pauses.after_call()
            } else {
                absent(route, NOT_CONNECTED)?;
                call_pauses.after_miss()
            });
            while let Some(message) = next_within(pause.as_mut(), &mut inbox).await? {
                match (packet::decode(&message), &message.reply) {
                    (Some((Packet::Answer, [])), Some(peer)) => {
                        let stream = nonce();
                        self.post(peer.clone(), Packet::Confirm { stream }, &address).await?;
                        let own = (address, inbox);
                        let stream = NatsStream::new(&self.client, stream, own, peer);
                        return Ok(conduit::from_connection(Box::new(stream)));
                    }
                    (Some((Packet::Answer, introduction)), Some(peer)) => {
                        if let Some(call) = self.call_door(route, peer, introduction).await? {
                            return Ok(call);
                        }
                    }
                    _ if is_bounce(&message) => {
                        if !is_starting {
                            absent(route, &nobody)?;
                        }
                        if route.joins() {
                            pause.set(call_pauses.after_miss());
                        }
                    }
                    _ => {}
                }
            }
        }
    }

    /// Waits on `meeting` for the neighbour that leads.
    pub(super) async fn wait_at(
        self: &Arc<Self>,
        route: &Route,
        meeting: &Subject,
        inbox: (Subject, Subscriber),
    ) -> io::Result<Box<dyn Conduit>> {
        let mut answerer = Answerer::new(self, meeting, inbox).await?;
        match self.is_connected() {
            true => route.still_trying(format_args!("it has not come to `{meeting}`")),
            false => absent(route, NOT_CONNECTED)?,
        }
        loop {
            let message = match answerer.next().await.ok_or_else(closed)? {
                Heard::Call(call) => return Ok(call),
                Heard::Other(message) => message,
            };
            if let (Some((Packet::Confirm { stream }, _)), Some(peer)) =
                (packet::decode(&message), &message.reply)
            {
                let own = (answerer.address, answerer.inbox);
                let stream = NatsStream::new(&self.client, stream, own, peer);
                return Ok(conduit::from_connection(Box::new(stream)));
            }
        }
    }

    /// The members of an open family, who call on `joining`.
    pub(super) async fn callers(self: &Arc<Self>, joining: &Subject) -> io::Result<Callers> {
        let answerer = Answerer::new(self, joining, self.open_inbox().await?).await?;
        self.check_subscription(joining).await?;
        Ok(Box::pin(unfold(answerer, async |mut answerer| {
            loop {
                if let Heard::Call(call) = answerer.next().await? {
                    return Some(((conduit::into_connection(call), Identity::default()), answerer));
                }
            }
        })))
    }
}

struct Answerer {
    node: Arc<Node>,
    calls: Subscriber,
    /// Apart from `calls`, so that a flood of those cannot crowd out what follows them.
    address: Subject,
    inbox: Subscriber,
    door: Door,
}

enum Heard {
    Call(Box<dyn Conduit>),
    Other(Box<Message>),
}

impl Answerer {
    async fn new(
        node: &Arc<Node>,
        meeting: &Subject,
        (address, inbox): (Subject, Subscriber),
    ) -> io::Result<Self> {
        let (calls, door) = (node.subscribe(meeting.clone()).await?, Door::open(&node.doors));
        Ok(Self { node: node.clone(), calls, address, inbox, door })
    }

    /// Gives nothing once the client is closed.
    async fn next(&mut self) -> Option<Heard> {
        loop {
            let message = tokio::select! {
                biased;
                circuit = self.door.calls.recv() => match circuit? {
                    circuit if circuit.answer(Answer::Accepted, Urgency::Soon) => {
                        return Some(Heard::Call(Box::new(circuit)));
                    }
                    _ => continue,
                },
                message = self.inbox.next() => message?,
                message = self.calls.next() => message?,
            };
            match (packet::decode(&message), &message.reply) {
                (Some((Packet::Call, _)), Some(caller)) => {
                    let (node, own) = (&self.node, &self.node.introduction(&self.door));
                    let _ =
                        node.post_with(caller.clone(), Packet::Answer, own, &self.address).await;
                }
                (Some((Packet::Keep { .. }, _)), _) => self.node.keep_for_doors(&message).await,
                _ => return Some(Heard::Other(Box::new(message))),
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_member_has_time_for_many_calls_whatever_its_timeout() {
    let pauses = |timeout| {
        let (mut call_pauses, now) = (CallPauses::new(true, timeout), tokio::time::Instant::now());
        [(); 6].map(|()| (call_pauses.after_call().deadline() - now).as_millis())
    };
    assert_eq!(pauses(Duration::from_millis(240)), [15; 6]);
    assert_eq!(pauses(Duration::from_secs(16)), [250, 500, 1000, 1000, 1000, 1000]);
    assert_eq!(pauses(Duration::MAX), [250, 500, 1000, 2000, 4000, 4000]);
}
