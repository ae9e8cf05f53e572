//! Carries a trunk over core NATS, which loses what is sent during an outage.
//!
//! Packets are numbered, and kept until they are confirmed. A sender that has no confirmation for a
//! while asks for one, and repeats what the answer shows to be missing. So a frozen peer is sent
//! nothing twice. The two subscriptions outlast a reconnection, and no third party knows them.

#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::fmt::Write;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use async_nats::message::OutboundMessage;
use async_nats::{Client, Message, Subject, Subscriber};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::{SinkExt, StreamExt};
use tokio::time::Instant;

use super::packet::{self, MAX_HEADER, Packet};
use super::trouble::{Baseline, is_bounce, own_client_closed};
use super::window::{ClientId, WINDOW, Window};
use crate::error::ErrorKind;
use crate::transport::Cause;
use crate::transport::trunk::Carrier;

/// After this long without a confirmation the sender asks, and then asks again.
const CHECK_PERIOD: Duration = Duration::from_millis(120);
/// The same while nobody listens, as after each program that has exited. A peer that comes back
/// soon sends something itself.
const ABSENT_CHECK_PERIOD: Duration = Duration::from_secs(1);
/// This many losses within this time are no outage. Repeating would then go on for ever.
const MOST_LOSSES: usize = 8;
const LOSS_PERIOD: Duration = Duration::from_secs(10);

/// Where one end of a trunk listens: on every subject under an inbox of its own.
pub(super) struct Mailbox {
    inbox: String,
    pub(super) address: Subject,
    pub(super) messages: Subscriber,
}

impl Mailbox {
    pub(super) async fn open(client: &Client) -> Result<Self, Cause> {
        let inbox = client.new_inbox();
        let messages = client.subscribe(format!("{inbox}.*")).await;
        let messages = messages.map_err(|_| own_client_closed())?;
        Ok(Self { address: format!("{inbox}.in").into(), inbox, messages })
    }

    fn subject_for_piece(&self, number: u64) -> Subject {
        let mut subject = String::with_capacity(self.inbox.len() + 21);
        let _ = write!(subject, "{}.{number}", self.inbox);
        subject.into()
    }
}

struct Piece {
    payload: Bytes,
    /// How many bytes of the trunk it has.
    length: usize,
    /// Whether it has a reply subject, on which the NATS server says if nobody listens. That slows
    /// down both, so only a call has one, and the first piece after each tick.
    is_traced: bool,
}

pub(super) struct NatsCarrier {
    client: Client,
    mailbox: Mailbox,
    peer: Subject,
    baseline: Baseline,
    window: Window,
    /// The packets that have not been confirmed, and the count of bytes before them.
    unconfirmed: VecDeque<Piece>,
    confirmed_bytes: u64,
    /// The number of the next packet to publish, and of the first that has been published only
    /// once.
    next: u64,
    first_unrepeated: u64,
    /// Goes up when packets are repeated, so that an older answer does not repeat them again.
    round: u64,
    /// When the sender began to wait for a confirmation, or last asked, and how often it has.
    waiting: Option<(Instant, u32)>,
    /// Counts of the peer's packets: arrived, and confirmed to it.
    arrived: u64,
    reported: u64,
    /// The answer that the peer has asked for.
    owed: Option<Packet<'static>>,
    /// The peer's rounds that ended in a loss, with when.
    losses: VecDeque<(u64, Instant)>,
    /// Whether the NATS server has said that nobody listens, since the peer was last heard.
    is_peer_absent: bool,
    first_bounced: Option<u64>,
    is_trace_due: bool,
    flushed: u64,
    /// With the count of bytes that it covers.
    flush: Option<(u64, BoxFuture<'static, ()>)>,
}

impl NatsCarrier {
    pub(super) fn new(client: &Client, mailbox: Mailbox, (peer, id): (Subject, ClientId)) -> Self {
        Self {
            client: client.clone(),
            mailbox,
            peer,
            baseline: Baseline::of(client),
            window: Window::new(id),
            unconfirmed: VecDeque::new(),
            confirmed_bytes: 0,
            next: 0,
            first_unrepeated: 0,
            round: 0,
            waiting: None,
            arrived: 0,
            reported: 0,
            owed: None,
            losses: VecDeque::new(),
            is_peer_absent: false,
            first_bounced: None,
            is_trace_due: true,
            flushed: 0,
            flush: None,
        }
    }

    /// The number of the first packet in `unconfirmed`.
    fn confirmed(&self) -> u64 {
        self.window.sent() - self.unconfirmed.len() as u64
    }

    /// The count of bytes before a packet that has not been confirmed.
    fn bytes_before(&self, number: u64) -> u64 {
        let earlier =
            self.unconfirmed.iter().take(number.saturating_sub(self.confirmed()) as usize);
        self.confirmed_bytes + earlier.map(|piece| piece.length as u64).sum::<u64>()
    }

    fn confirm(&mut self, count: u64) {
        while self.confirmed() < count
            && let Some(piece) = self.unconfirmed.pop_front()
        {
            self.confirmed_bytes += piece.length as u64;
            self.waiting = None;
        }
        self.window.deliver(count);
        self.next = self.next.max(self.confirmed());
    }

    fn take(&mut self, message: &Message, bytes: &mut Vec<u8>) -> Result<(), Cause> {
        if is_bounce(message) {
            let number = message.subject.rsplit('.').next().and_then(|last| last.parse().ok());
            self.first_bounced = self.first_bounced.or(number);
            self.is_peer_absent = true;
            return Ok(());
        }
        match packet::decode(message) {
            Some((Packet::Piece { number, arrived }, data)) => {
                self.confirm(arrived);
                if number == self.arrived {
                    bytes.extend_from_slice(data);
                    self.arrived += 1;
                }
            }
            Some((Packet::Got { arrived }, _)) => self.confirm(arrived),
            Some((Packet::Check { sent, round }, _)) => self.answer_check(sent, round)?,
            Some((Packet::Missing { arrived, round }, _)) => {
                self.confirm(arrived);
                if round == self.round {
                    (self.next, self.round) = (self.confirmed(), round + 1);
                    self.first_unrepeated = self.window.sent();
                }
            }
            Some((Packet::GiveUp, _)) => return Err(lossy(true)),
            _ => return Ok(()),
        }
        (self.is_peer_absent, self.first_bounced) = (false, None);
        Ok(())
    }

    fn answer_check(&mut self, sent: u64, round: u64) -> Result<(), Cause> {
        let (arrived, now) = (self.arrived, Instant::now());
        if sent <= arrived {
            self.owed = Some(Packet::Got { arrived });
            return Ok(());
        }
        self.owed = Some(Packet::Missing { arrived, round });
        self.losses.retain(|&(known, at)| known != round && now < at + LOSS_PERIOD);
        self.losses.push_back((round, now));
        if self.losses.len() < MOST_LOSSES {
            return Ok(());
        }
        self.owed = Some(Packet::GiveUp);
        Err(lossy(false))
    }

    /// A closed client shows in the subscription, so its error is not needed here.
    fn publish(&mut self, cx: &mut Context<'_>, payload: Bytes, reply: Option<Subject>) -> bool {
        let message = OutboundMessage { subject: self.peer.clone(), payload, reply, headers: None };
        matches!(self.client.poll_ready_unpin(cx), Poll::Ready(Ok(())))
            && self.client.start_send_unpin(message).is_ok()
    }

    #[inline]
    fn has_output(&self) -> bool {
        self.owed.is_some()
            || self.next < self.window.sent()
            || self.arrived - self.reported >= WINDOW / 2
    }

    /// Publishes what is due. Returns whether the client could take more.
    fn write(&mut self, cx: &mut Context<'_>, must_confirm: bool) -> bool {
        while let Some(piece) = self.unconfirmed.get((self.next - self.confirmed()) as usize) {
            let reply = piece.is_traced.then(|| self.mailbox.subject_for_piece(self.next));
            if !self.publish(cx, piece.payload.clone(), reply) {
                return false;
            }
            self.next += 1;
        }
        if self.arrived - self.reported >= if must_confirm { 1 } else { WINDOW / 2 } {
            self.owed.get_or_insert(Packet::Got { arrived: self.arrived });
        }
        if let Some(packet) = self.owed {
            if !self.publish(cx, packet.encode(&[]), None) {
                return false;
            } else if let Packet::Got { arrived } | Packet::Missing { arrived, .. } = packet {
                self.reported = self.reported.max(arrived);
            }
            self.owed = None;
        }
        true
    }
}

fn lossy(is_at_peer: bool) -> Cause {
    let whose = if is_at_peer { "its" } else { "the other's" };
    let text = format!(
        "NATS keeps dropping packets, as it does when the subscription capacity of {whose} client \
         is under 64"
    );
    Cause { kind: ErrorKind::Protocol, is_own: false, text }
}

impl Carrier for NatsCarrier {
    fn poll_receive(
        &mut self,
        cx: &mut Context<'_>,
        reader: &Waker,
        bytes: &mut Vec<u8>,
    ) -> Poll<Result<(), Cause>> {
        if self.has_output() {
            self.write(cx, false);
        }
        let message =
            ready!(self.mailbox.messages.poll_next_unpin(&mut Context::from_waker(reader)));
        let result = self.take(&message.ok_or_else(own_client_closed)?, bytes);
        if self.has_output() {
            self.write(cx, false);
        }
        Poll::Ready(result)
    }

    fn send(&mut self, cx: &mut Context<'_>, bytes: &[u8], has_call: bool) -> usize {
        let (mut rest, mut has_room) = (bytes, !self.has_output() || self.write(cx, false));
        while has_room && !rest.is_empty() && !self.window.is_full() {
            let room = self.client.max_payload().saturating_sub(MAX_HEADER);
            let data = rest.split_off(..rest.len().min(room.clamp(1, self.window.room())));
            let data = data.expect("the range is within the slice");
            let packet = Packet::Piece { number: self.window.sent(), arrived: self.arrived };
            let is_traced = std::mem::take(&mut self.is_trace_due) || has_call;
            self.unconfirmed.push_back(Piece {
                payload: packet.encode(data),
                length: data.len(),
                is_traced,
            });
            self.window.add(data.len());
            self.reported = self.arrived;
            has_room = self.write(cx, false);
        }
        bytes.len() - rest.len()
    }

    fn flushed(&mut self, cx: &mut Context<'_>, wanted: u64) -> u64 {
        self.flushed = self.flushed.max(self.confirmed_bytes);
        while self.flushed < wanted {
            if let Some((count, flush)) = &mut self.flush {
                if flush.as_mut().poll(cx).is_pending() {
                    break;
                }
                (self.flushed, self.flush) = (self.flushed.max(*count), None);
                continue;
            }
            let (client, published) = (self.client.clone(), self.bytes_before(self.next));
            if published <= self.flushed {
                break;
            }
            self.flush = Some((published, Box::pin(async move { drop(client.flush().await) })));
        }
        self.flushed
    }

    fn is_delivered(&self) -> bool {
        self.unconfirmed.is_empty()
    }

    fn owes_confirmation(&self) -> bool {
        self.reported < self.arrived
    }

    fn tick(&mut self, cx: &mut Context<'_>) {
        self.write(cx, true);
        self.is_trace_due = true;
        if self.unconfirmed.is_empty() {
            self.baseline = Baseline::of(&self.client);
            return;
        }
        let (since, checks) = self.waiting.get_or_insert_with(|| (Instant::now(), 0));
        let period = if self.is_peer_absent { ABSENT_CHECK_PERIOD } else { CHECK_PERIOD };
        if since.elapsed() >= period && !Baseline::is_down(&self.client) {
            (*since, *checks) = (Instant::now(), checks.saturating_add(1));
            let check = Packet::Check { sent: self.next, round: self.round };
            self.publish(cx, check.encode(&[]), Some(self.mailbox.address.clone()));
        }
    }

    fn outage(&self) -> Option<Cause> {
        let is_stuck = self.is_peer_absent || self.waiting.is_some_and(|(_, checks)| checks > 1);
        if !is_stuck && !Baseline::is_down(&self.client) {
            return None;
        }
        let (kind, text) = match self.baseline.outage(&self.client) {
            Some(outage) => (ErrorKind::Silent, outage),
            None if self.is_peer_absent => (ErrorKind::Disconnected, super::trouble::PEER_ABSENT),
            None => return None,
        };
        Some(Cause { kind, is_own: false, text: text.to_owned() })
    }

    fn undelivered_from(&self) -> Option<u64> {
        // The peer takes packets only in order, so none after this one has counted either.
        let number = self.first_bounced.filter(|&number| number >= self.first_unrepeated)?;
        (number >= self.confirmed()).then(|| self.bytes_before(number))
    }
}
