//! Frames over one connection, with buffers in both directions.

use std::io;
use std::task::{Context, Poll, ready};

use super::flow::spare;
use super::frame::{Decoder, Encoder, Frame, MAX_FRAME, Malformed};
use crate::transport::{Cause, Conduit, Then};

/// The buffers start small, since a server may hold thousands, and grow with the traffic.
const FIRST_BUFFER: usize = 256;
const LAST_READ_BUFFER: usize = 2 * MAX_FRAME;

pub(super) struct Framed {
    conduit: Box<dyn Conduit>,
    decoder: Decoder,
    incoming: Vec<u8>,
    decoded: usize,
    filled: usize,
    encoder: Encoder,
    outgoing: Vec<u8>,
    written: usize,
    total_written: u64,
}

/// The buffers of a connection that has closed, for the next.
#[derive(Default)]
pub(super) struct Buffers {
    incoming: Vec<u8>,
    outgoing: Vec<u8>,
}

impl Framed {
    /// `opening` is the first to be sent, and ends with the hello.
    #[inline]
    pub(super) fn new(conduit: Box<dyn Conduit>, opening: &[u8], buffers: Buffers) -> Self {
        let Buffers { incoming, mut outgoing } = buffers;
        outgoing.clear();
        outgoing.reserve(FIRST_BUFFER);
        outgoing.extend_from_slice(opening);
        Self {
            conduit,
            decoder: Decoder::default(),
            incoming,
            decoded: 0,
            filled: 0,
            encoder: Encoder::AFTER_HELLO,
            outgoing,
            written: 0,
            total_written: 0,
        }
    }

    /// Drops the connection.
    #[inline]
    pub(super) fn into_buffers(self) -> Buffers {
        Buffers { incoming: spare(self.incoming), outgoing: spare(self.outgoing) }
    }

    /// Reads once, after all whole frames have been taken. The end of the stream is an error.
    #[inline]
    pub(super) fn poll_fill(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.filled == self.incoming.len() {
            self.incoming.resize((2 * self.filled).clamp(FIRST_BUFFER, LAST_READ_BUFFER), 0);
        }
        if self.decoded == self.filled {
            (self.decoded, self.filled) = (0, 0);
        } else if self.decoded > 0 {
            self.incoming.copy_within(self.decoded..self.filled, 0);
            self.filled -= std::mem::take(&mut self.decoded);
        }
        match ready!(self.conduit.poll_receive(cx, &mut self.incoming[self.filled..]))? {
            0 => return Poll::Ready(Err(io::ErrorKind::UnexpectedEof.into())),
            count => self.filled += count,
        }
        Poll::Ready(Ok(()))
    }

    /// Takes the start of the input up to its hello, if that is `opening`. Returns whether it is.
    pub(super) fn take_opening(&mut self, opening: &[u8]) -> bool {
        let is_there = self.incoming[..self.filled].starts_with(opening);
        if is_there {
            (self.decoded, self.decoder) = (opening.len(), Decoder::AFTER_HELLO);
        }
        is_there
    }

    /// The next frame, if all of it has been read.
    #[inline]
    pub(super) fn next_frame(&mut self) -> Result<Option<Frame<'_>>, Malformed> {
        let decoded = self.decoder.decode(&self.incoming[self.decoded..self.filled])?;
        Ok(decoded.map(|(frame, length)| {
            self.decoded += length;
            frame
        }))
    }

    #[inline]
    pub(super) fn has_input(&self) -> bool {
        self.decoded < self.filled
    }

    pub(super) fn discard_input(&mut self) {
        self.decoded = self.filled;
    }

    #[inline(always)]
    pub(super) fn queue(&mut self, frame: Frame<'_>) {
        self.encoder.encode(frame, &mut self.outgoing);
    }

    pub(super) fn total_written(&self) -> u64 {
        self.total_written + self.written as u64
    }

    /// Whether all queued frames have been flushed.
    pub(super) fn is_idle(&self) -> bool {
        self.outgoing.is_empty()
    }

    /// Whether more frames should join those that are queued, to save a write.
    pub(super) fn has_room(&self) -> bool {
        self.outgoing.len() < FIRST_BUFFER && self.written == 0
    }

    /// Why nothing gets through, if the transport knows.
    pub(super) fn outage(&mut self, cx: &mut Context<'_>) -> Option<Cause> {
        self.conduit.find_outage(cx)
    }

    #[inline]
    pub(super) fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.is_idle() { Poll::Ready(Ok(())) } else { self.poll_send(cx, Then::Flush) }
    }

    /// Sends the last frames, and ends the outgoing direction.
    #[inline]
    pub(super) fn poll_shutdown(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_send(cx, Then::ShutDown)
    }

    #[inline]
    fn poll_send(&mut self, cx: &mut Context<'_>, then: Then) -> Poll<io::Result<()>> {
        let mut rest = &self.outgoing[self.written..];
        let polled = self.conduit.poll_send(cx, &mut rest, then);
        self.written = self.outgoing.len() - rest.len();
        if let Poll::Ready(Ok(())) = polled {
            self.outgoing.clear();
            self.total_written += std::mem::take(&mut self.written) as u64;
        }
        polled
    }
}
