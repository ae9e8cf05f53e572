//! An ordered stream of bytes over core NATS, which promises none of that.
//!
//! A subscription drops what does not fit its buffer, and the server cuts off a client that falls
//! behind, so few packets may be unread at a time. Packets are numbered, and a gap is an error:
//! nothing is sent twice.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

use async_nats::message::OutboundMessage;
use async_nats::{Client, Message, Subject, Subscriber};
use bytes::{Buf, Bytes};
use futures_util::future::BoxFuture;
use futures_util::{SinkExt, StreamExt};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::packet::{self, MAX_HEADER, Packet};

/// How many data packets may be unread.
const WINDOW: u64 = 16;
const MAX_DATA: usize = 32 * 1024;
/// How many messages are taken from the subscription before other tasks get a turn.
const ROUNDS: usize = 64;

pub(super) struct NatsStream {
    client: Client,
    id: u64,
    inbox: Subscriber,
    peer: Subject,
    unread: VecDeque<Bytes>,
    /// Counts of the peer's data packets: arrived, read here, and reported read.
    arrived: u64,
    read: u64,
    reported: u64,
    /// Counts of our data packets: sent, and reported read.
    sent: u64,
    delivered: u64,
    /// How the incoming direction ended. A read reports it after all the data before it.
    end: Option<Result<(), String>>,
    shutdown: Shutdown,
}

enum Shutdown {
    NotBegun,
    Flushing(BoxFuture<'static, io::Result<()>>),
    Done,
}

impl NatsStream {
    pub(super) fn new(client: Client, id: u64, inbox: Subscriber, peer: Subject) -> Self {
        let (unread, arrived, read, reported, sent, delivered, end) = Default::default();
        let shutdown = Shutdown::NotBegun;
        Self {
            client,
            id,
            inbox,
            peer,
            unread,
            arrived,
            read,
            reported,
            sent,
            delivered,
            end,
            shutdown,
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
                Poll::Ready(None) => self.end = Some(Ok(())),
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
                    self.end = Some(Err("a NATS packet is empty or beyond the window".to_owned()));
                } else {
                    self.arrived += 1;
                    self.delivered = read.clamp(self.delivered, self.sent);
                    self.unread.push_back(message.payload.slice_ref(data));
                }
            }
            Some((Packet::Read { stream, read }, _)) if stream == self.id => {
                self.delivered = read.clamp(self.delivered, self.sent);
            }
            Some((Packet::Close { stream, count }, _)) if stream == self.id => {
                self.end = Some(if count == self.arrived { Ok(()) } else { Err(self.gap(count)) });
            }
            _ => {}
        }
    }

    fn gap(&self, found: u64) -> String {
        format!(
            "NATS packet {found} came in place of {}, so one was lost, repeated or reordered",
            self.arrived
        )
    }

    fn poll_publish(
        &mut self,
        packet: Packet<'_>,
        data: &[u8],
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<()>> {
        ready!(self.client.poll_ready_unpin(cx)).map_err(io::Error::other)?;
        let (subject, payload) = (self.peer.clone(), packet.encode(data));
        let message = OutboundMessage { subject, payload, reply: None, headers: None };
        Poll::Ready(self.client.start_send_unpin(message).map_err(io::Error::other))
    }

    fn poll_close(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_publish(Packet::Close { stream: self.id, count: self.sent }, &[], cx)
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
            Some(end) => Poll::Ready(
                end.clone().map_err(|why| io::Error::new(io::ErrorKind::InvalidData, why)),
            ),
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
            return Poll::Ready(Ok(0));
        }
        if this.sent - this.delivered == WINDOW {
            let before = (this.arrived, this.end.is_some());
            this.collect(cx);
            // This write took packets from the subscription, so the task must read again.
            if (this.arrived, this.end.is_some()) != before {
                cx.waker().wake_by_ref();
            }
        }
        if this.sent - this.delivered == WINDOW {
            return match this.end {
                Some(_) => Poll::Ready(Err(io::ErrorKind::BrokenPipe.into())),
                None => Poll::Pending,
            };
        }
        let room = this.client.max_payload().saturating_sub(MAX_HEADER).clamp(1, MAX_DATA);
        let data = &data[..data.len().min(room)];
        let packet = Packet::Data { stream: this.id, number: this.sent, read: this.read };
        ready!(this.poll_publish(packet, data, cx))?;
        this.sent += 1;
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
