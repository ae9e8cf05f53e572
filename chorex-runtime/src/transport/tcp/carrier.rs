//! Carries a trunk on one TCP connection after another.
//!
//! Each end keeps what it has sent until the other confirms it. When the connection breaks,
//! `recovery` gets a new one, and both go on from what the other has.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

use futures_util::future::BoxFuture;
use tokio::io::ReadBuf;

use super::recovery::{Break, Recovery, Restored};
use crate::error::ErrorKind;
use crate::transport::answer::Answer;
use crate::transport::trunk::{ByteQueue, Carrier};
use crate::transport::{Cause, Connection};

/// A segment starts with its length as a `u32le`, and the count of bytes received as a `u64le`.
const HEADER: usize = 12;
const MAX_SEGMENT: usize = 128 * 1024;
/// The most bytes that may be unconfirmed, and after how many a confirmation does not wait.
const MAX_UNCONFIRMED: usize = 16 << 20;
const CONFIRM_AFTER: u64 = 256 * 1024;
/// The read buffer starts small, since a server may hold thousands, and grows with the traffic.
const FIRST_READ_BUFFER: usize = 1024;
/// A buffer that has grown beyond this is freed at a tick that finds it empty.
const KEPT_BYTES: usize = 16 * 1024;

pub(super) struct TcpCarrier {
    line: Line,
    recovery: Recovery,
    /// The bytes from `confirmed` on.
    unconfirmed: ByteQueue,
    confirmed: u64,
    received: u64,
}

enum Line {
    Up(Box<Socket>),
    Down(Break, BoxFuture<'static, Result<Restored, String>>),
}

/// One connection, and how far it has got.
struct Socket {
    connection: Box<dyn Connection>,
    input: Vec<u8>,
    /// The start of a header that has not all arrived.
    header: Vec<u8>,
    /// How many bytes of the current segment have yet to arrive.
    remaining: usize,
    output: Vec<u8>,
    written: usize,
    /// The counts of bytes that have been put in segments, and that have left the program.
    packed: u64,
    flushed: u64,
    /// The count that the last segment gave.
    reported: u64,
    /// It is reported when reading ends, since there may still be something to read.
    write_error: Option<io::Error>,
}

impl Socket {
    fn new(connection: Box<dyn Connection>, sent: u64, received: u64) -> Box<Self> {
        Box::new(Self {
            connection,
            input: vec![0; FIRST_READ_BUFFER],
            header: Vec::new(),
            remaining: 0,
            output: Vec::new(),
            written: 0,
            packed: sent,
            flushed: sent,
            reported: received,
            write_error: None,
        })
    }

    fn poll_write(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut connection = Pin::new(&mut *self.connection);
        while self.written < self.output.len() {
            match ready!(connection.as_mut().poll_write(cx, &self.output[self.written..]))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                count => self.written += count,
            }
        }
        ready!(connection.poll_flush(cx))?;
        self.output.clear();
        (self.written, self.flushed) = (0, self.packed);
        Poll::Ready(Ok(()))
    }

    /// Adds the contents of the first `count` bytes of input to `bytes`. Returns the last count
    /// that a header gave.
    fn unpack(&mut self, count: usize, bytes: &mut Vec<u8>) -> Option<u64> {
        let (mut input, mut confirmed) = (&self.input[..count], None);
        while !input.is_empty() {
            if self.remaining == 0 {
                let part;
                (part, input) = input.split_at((HEADER - self.header.len()).min(input.len()));
                let header = part.try_into().or_else(|_| {
                    self.header.extend_from_slice(part);
                    <[u8; HEADER]>::try_from(&self.header[..])
                });
                let Ok([a, b, c, d, count @ ..]) = header else { break };
                self.header.clear();
                self.remaining = u32::from_le_bytes([a, b, c, d]) as usize;
                confirmed = Some(u64::from_le_bytes(count));
            }
            let data;
            (data, input) = input.split_at(self.remaining.min(input.len()));
            bytes.extend_from_slice(data);
            self.remaining -= data.len();
        }
        confirmed
    }
}

impl TcpCarrier {
    pub(super) fn new(connection: Box<dyn Connection>, recovery: Recovery) -> Self {
        let line = Line::Up(Socket::new(connection, 0, 0));
        Self { line, recovery, unconfirmed: ByteQueue::default(), confirmed: 0, received: 0 }
    }

    fn sent(&self) -> u64 {
        self.confirmed + self.unconfirmed.len() as u64
    }

    /// Returns whether the far end can have received that many bytes.
    fn confirm(&mut self, count: u64, sent: u64) -> bool {
        let is_possible = (self.confirmed..=sent).contains(&count);
        if is_possible {
            self.unconfirmed.advance((count - self.confirmed) as usize);
            self.confirmed = count;
        }
        is_possible
    }

    #[inline]
    fn has_output(&self) -> bool {
        let Line::Up(socket) = &self.line else { return false };
        socket.packed < self.sent()
            || !socket.output.is_empty()
            || self.received - socket.reported >= CONFIRM_AFTER
    }

    /// Writes all that is due. Returns whether the connection could take more.
    fn write(&mut self, cx: &mut Context<'_>, must_confirm: bool) -> bool {
        let Line::Up(socket) = &mut self.line else { return false };
        while socket.write_error.is_none() {
            if !socket.output.is_empty() {
                match socket.poll_write(cx) {
                    Poll::Pending => return false,
                    Poll::Ready(result) => socket.write_error = result.err(),
                }
                continue;
            }
            let start = (socket.packed - self.confirmed) as usize;
            let length = (self.unconfirmed.len() - start).min(MAX_SEGMENT);
            let unreported = self.received - socket.reported;
            let is_report_due = unreported >= if must_confirm { 1 } else { CONFIRM_AFTER };
            if length == 0 && !is_report_due {
                return true;
            }
            socket.output.extend_from_slice(&(length as u32).to_le_bytes());
            socket.output.extend_from_slice(&self.received.to_le_bytes());
            socket.output.extend_from_slice(&self.unconfirmed.front()[start..start + length]);
            (socket.packed, socket.reported) = (socket.packed + length as u64, self.received);
        }
        false
    }

    /// Returns whether the far end's count is possible.
    fn resume(&mut self, Restored { connection, received }: Restored) -> bool {
        let is_possible = self.confirm(received, self.sent());
        if is_possible {
            self.line = Line::Up(Socket::new(connection, received, self.received));
        }
        is_possible
    }

    #[inline]
    fn poll_line(
        &mut self,
        cx: &mut Context<'_>,
        reader: &Waker,
        bytes: &mut Vec<u8>,
    ) -> Poll<Result<(), Cause>> {
        let socket = match &mut self.line {
            Line::Up(socket) => socket,
            Line::Down(reason, recovery) => {
                let restored = ready!(recovery.as_mut().poll(cx));
                let restored =
                    restored.map_err(|why| disconnected(format!("{reason}, and {why}")))?;
                return Poll::Ready(
                    self.resume(restored).then_some(()).ok_or_else(impossible_count),
                );
            }
        };
        let mut space = ReadBuf::new(&mut socket.input);
        let result = ready!(
            Pin::new(&mut *socket.connection)
                .poll_read(&mut Context::from_waker(reader), &mut space)
        );
        let count = space.filled().len();
        if count == 0 {
            let reason = Break::new(result.err(), socket.write_error.take());
            let recovery = self.recovery.start(&reason, self.received);
            self.line = Line::Down(reason, recovery);
            return Poll::Ready(Ok(()));
        }
        let before = bytes.len();
        let (confirmed, packed) = (socket.unpack(count, bytes), socket.packed);
        self.received += (bytes.len() - before) as u64;
        if count == socket.input.len() && count < MAX_SEGMENT {
            socket.input.resize(2 * count, 0);
        }
        let is_possible = confirmed.is_none_or(|count| self.confirm(count, packed));
        Poll::Ready(is_possible.then_some(()).ok_or_else(impossible_count))
    }
}

fn disconnected(text: String) -> Cause {
    Cause { kind: ErrorKind::Disconnected, is_own: false, text }
}

fn impossible_count() -> Cause {
    let text = "it sent bad data on a kept connection: it confirmed an impossible count".to_owned();
    Cause { kind: ErrorKind::Protocol, is_own: false, text }
}

impl Carrier for TcpCarrier {
    fn poll_receive(
        &mut self,
        cx: &mut Context<'_>,
        reader: &Waker,
        bytes: &mut Vec<u8>,
    ) -> Poll<Result<(), Cause>> {
        // The caller may be the first to know that the connection has broken.
        while let Poll::Ready(restored) = self.recovery.poll_return(cx) {
            // One that is out of date is from an attempt that the caller has given up.
            if self.resume(restored)
                && let Line::Up(socket) = &mut self.line
            {
                socket.output = super::call::encode(&Answer::Resumed(self.received));
                self.write(cx, false);
                return Poll::Ready(Ok(()));
            }
        }
        let result = self.poll_line(cx, reader, bytes);
        if self.has_output() {
            self.write(cx, false);
        }
        result
    }

    fn send(&mut self, cx: &mut Context<'_>, bytes: &[u8], _has_call: bool) -> usize {
        let Line::Up(_) = self.line else { return 0 };
        let (mut taken, mut has_room) = (0, !self.has_output() || self.write(cx, false));
        while has_room && taken < bytes.len() && self.unconfirmed.len() < MAX_UNCONFIRMED {
            let count = (bytes.len() - taken).min(MAX_SEGMENT);
            self.unconfirmed.back().extend_from_slice(&bytes[taken..taken + count]);
            (taken, has_room) = (taken + count, self.write(cx, false));
        }
        taken
    }

    fn flushed(&mut self, _: &mut Context<'_>, _: u64) -> u64 {
        if let Line::Up(socket) = &self.line { socket.flushed } else { self.confirmed }
    }

    fn is_delivered(&self) -> bool {
        self.unconfirmed.is_empty()
    }

    fn owes_confirmation(&self) -> bool {
        matches!(&self.line, Line::Up(socket) if socket.reported < self.received)
    }

    fn tick(&mut self, cx: &mut Context<'_>) {
        self.write(cx, true);
        if let (true, Line::Up(socket)) = (self.unconfirmed.is_empty(), &mut self.line) {
            self.unconfirmed.shrink_to(KEPT_BYTES);
            socket.output.shrink_to(KEPT_BYTES);
        }
    }

    fn outage(&self) -> Option<Cause> {
        let Line::Down(reason, _) = &self.line else { return None };
        Some(disconnected(format!("{reason}, and has not been restored")))
    }

    fn is_outdated(&self) -> bool {
        self.recovery.has_old_keys()
    }
}
