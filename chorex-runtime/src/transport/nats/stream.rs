//! An ordered stream of bytes for one run with a peer from the first release, which has no trunks.
//!
//! A subscription drops what does not fit its buffer, and the server cuts off a client that falls
//! behind, so few packets may be unread at a time. Packets are numbered, and a gap is an error:
//! nothing is sent twice.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};
use std::time::{Duration, Instant};

use async_nats::message::OutboundMessage;
use async_nats::{Client, Message, Subject, Subscriber};
use bytes::{Buf, Bytes};
use futures_util::future::BoxFuture;
use futures_util::{SinkExt, StreamExt};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::packet::{self, MAX_HEADER, Packet};
use super::trouble::{Baseline, PEER_ABSENT, is_bounce, own_client_closed, unpublished};
use super::window::{ClientId, WINDOW, Window};
use crate::error::ErrorKind;
use crate::transport::Cause;

/// How often a packet has a reply subject, so that the server says if the peer is gone.
const CHECK_PERIOD: Duration = Duration::from_millis(50);
/// How many messages are taken from the subscription before other tasks get a turn.
const ROUNDS: usize = 64;

pub(super) struct NatsStream {
    client: Client,
    id: u64,
    baseline: Baseline,
    address: Subject,
    inbox: Subscriber,
    peer: Subject,
    checked_at: Instant,
    /// Until a packet has had a reply subject, a bounce is left over from connecting.
    has_checked: bool,
    unread: VecDeque<Bytes>,
    /// Counts of the peer's data packets: arrived, read here, and reported read.
    arrived: u64,
    read: u64,
    reported: u64,
    window: Window,
    /// How the incoming direction ended. A read reports it after all the data before it.
    end: Option<Result<(), Cause>>,
    shutdown: Shutdown,
}

enum Shutdown {
    NotBegun,
    Flushing(BoxFuture<'static, io::Result<()>>),
    Done,
}

impl NatsStream {
    pub(super) fn new(
        client: &Client,
        id: u64,
        (address, inbox): (Subject, Subscriber),
        peer: &Subject,
    ) -> Self {
        Self {
            client: client.clone(),
            id,
            baseline: Baseline::of(client),
            address,
            inbox,
            peer: peer.clone(),
            checked_at: Instant::now(),
            has_checked: false,
            unread: VecDeque::new(),
            arrived: 0,
            read: 0,
            reported: 0,
            window: Window::new(ClientId::default()),
            end: None,
            shutdown: Shutdown::NotBegun,
        }
    }

    /// Takes what the subscription has, without waiting.
    fn collect(&mut self, cx: &mut Context<'_>) {
        for _ in 0..ROUNDS {
            if self.end.is_some() {
                return;
            }
            match self.inbox.poll_next_unpin(cx) {
                Poll::Pending => return,
                Poll::Ready(Some(message)) => self.take(message),
                Poll::Ready(None) => self.end = Some(Err(own_client_closed())),
            }
        }
        cx.waker().wake_by_ref();
    }

    /// Ignores packets of other streams, and those left over from connecting.
    fn take(&mut self, message: Message) {
        match packet::decode(&message) {
            Some((Packet::Data { stream, number, read }, data)) if stream == self.id => {
                if number != self.arrived {
                    self.end = Some(Err(self.gap(number)));
                } else if self.arrived - self.reported >= WINDOW || data.is_empty() {
                    let text = "a NATS packet is empty or beyond the window".to_owned();
                    self.end = Some(Err(Cause { kind: ErrorKind::Protocol, is_own: false, text }));
                } else {
                    self.arrived += 1;
                    self.window.deliver(read);
                    self.unread.push_back(message.payload.slice_ref(data));
                }
            }
            Some((Packet::Read { stream, read }, _)) if stream == self.id => {
                self.window.deliver(read);
            }
            Some((Packet::Close { stream, count }, _)) if stream == self.id => {
                self.end = Some(if count == self.arrived { Ok(()) } else { Err(self.gap(count)) });
            }
            _ if self.has_checked && is_bounce(&message) => {
                self.end = Some(Err(self.loss(ErrorKind::Disconnected, PEER_ABSENT.to_owned())));
            }
            _ => {}
        }
    }

    fn gap(&self, found: u64) -> Cause {
        let text = format!(
            "NATS packet {found} came in place of {}, so one was lost, repeated or reordered",
            self.arrived
        );
        self.loss(ErrorKind::Protocol, text)
    }

    /// An outage of the NATS server is the better explanation, if there has been one.
    fn loss(&self, kind: ErrorKind, text: String) -> Cause {
        let (kind, text) = match self.baseline.outage(&self.client) {
            Some(outage) => (ErrorKind::Disconnected, format!("data was lost, as {outage}")),
            None => (kind, text),
        };
        Cause { kind, is_own: false, text }
    }

    fn poll_publish(
        &mut self,
        packet: Packet<'_>,
        data: &[u8],
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<()>> {
        ready!(self.client.poll_ready_unpin(cx)).map_err(unpublished)?;
        let is_checked = !data.is_empty() && self.checked_at.elapsed() >= CHECK_PERIOD;
        let reply = is_checked.then(|| {
            (self.checked_at, self.has_checked) = (Instant::now(), true);
            self.address.clone()
        });
        let (subject, payload) = (self.peer.clone(), packet.encode(data));
        let message = OutboundMessage { subject, payload, reply, headers: None };
        Poll::Ready(self.client.start_send_unpin(message).map_err(unpublished))
    }

    fn poll_close(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_publish(Packet::Close { stream: self.id, count: self.window.sent() }, &[], cx)
    }
}

impl AsyncRead for NatsStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let this = &mut *self;
        if this.unread.is_empty() {
            this.collect(cx);
        }
        let had_data = !this.unread.is_empty();
        while let Some(data) = this.unread.front_mut().filter(|_| buffer.remaining() > 0) {
            let count = data.len().min(buffer.remaining());
            buffer.put_slice(&data[..count]);
            data.advance(count);
            if data.is_empty() {
                this.unread.pop_front();
                this.read += 1;
            }
        }
        // A report that cannot go now is tried again on the next read, for which we will be woken.
        let report = Packet::Read { stream: this.id, read: this.read };
        if this.read - this.reported >= WINDOW / 2 && this.poll_publish(report, &[], cx)?.is_ready()
        {
            this.reported = this.read;
        }
        match &this.end {
            _ if had_data => Poll::Ready(Ok(())),
            None => Poll::Pending,
            Some(end) => Poll::Ready(end.clone().map_err(io::Error::from)),
        }
    }
}

impl AsyncWrite for NatsStream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[u8],
    ) -> Poll<io::Result<usize>> {
        let this = &mut *self;
        if data.is_empty() {
            // As on a trunk, this is how a silent peer gets its explanation.
            let Some(outage) = this.baseline.outage(&this.client) else {
                return Poll::Ready(Ok(0));
            };
            let cause = Cause { kind: ErrorKind::Silent, is_own: false, text: outage.to_owned() };
            return Poll::Ready(Err(cause.into()));
        }
        if this.window.is_full() {
            let before = (this.arrived, this.end.is_some());
            this.collect(cx);
            // This write took packets from the subscription, so the task must read again.
            if (this.arrived, this.end.is_some()) != before {
                cx.waker().wake_by_ref();
            }
        }
        if this.window.is_full() {
            return match this.end {
                Some(_) => Poll::Ready(Err(io::ErrorKind::BrokenPipe.into())),
                None => Poll::Pending,
            };
        }
        let room =
            this.client.max_payload().saturating_sub(MAX_HEADER).clamp(1, this.window.room());
        let data = &data[..data.len().min(room)];
        let packet = Packet::Data { stream: this.id, number: this.window.sent(), read: this.read };
        ready!(this.poll_publish(packet, data, cx))?;
        this.window.add(data.len());
        this.reported = this.read;
        Poll::Ready(Ok(data.len()))
    }

    /// The client's own task writes out what is published, without being asked.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    /// Waits for the client to write to its socket, since the program may exit next.
    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        loop {
            match &mut self.shutdown {
                Shutdown::NotBegun => {
                    ready!(self.poll_close(cx))?;
                    let client = self.client.clone();
                    let flush = async move { client.flush().await.map_err(io::Error::other) };
                    self.shutdown = Shutdown::Flushing(Box::pin(flush));
                }
                Shutdown::Flushing(flush) => {
                    let result = ready!(flush.as_mut().poll(cx));
                    self.shutdown = Shutdown::Done;
                    result?;
                }
                Shutdown::Done => return Poll::Ready(Ok(())),
            }
        }
    }
}

impl Drop for NatsStream {
    fn drop(&mut self) {
        if matches!(self.shutdown, Shutdown::NotBegun) {
            // If this packet is lost, the peer's silence timeout ends its run.
            let _ = self.poll_close(&mut Context::from_waker(Waker::noop()));
        }
    }
}
