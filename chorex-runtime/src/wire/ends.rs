//! The ends of a link whose peer is elsewhere.
//!
//! They wake nobody: the task that polls the process also serves its connections.

use std::sync::{Arc, Mutex};
use std::task::Context;
use std::time::{Duration, Instant};

use super::codec::{self, Buffer, Coded, HEADER, Message, announced_length};
use super::flow::{Inbox, Outbox, Refill, Tally};
use crate::board::lock;
use crate::error::{Error, ErrorKind};
use crate::link::{Blocked, Line};

/// A process that is never blocked gives way after this long, so that its messages leave and its
/// heartbeats go on however slow its own code is.
const TURN: Duration = Duration::from_micros(500);
const MESSAGES_PER_CLOCK_READING: u64 = 32;

/// When the process was last resumed.
#[derive(Debug)]
pub(super) struct Turn(Mutex<Instant>);

impl Turn {
    pub(super) fn new() -> Self {
        Self(Mutex::new(Instant::now()))
    }

    pub(super) fn begin(&self) {
        *lock(&self.0) = Instant::now();
    }
}

/// Counts the messages of one end, to look at the clock now and then.
#[derive(Debug)]
struct Pace {
    turn: Arc<Turn>,
    attempts: u64,
}

impl Pace {
    #[inline]
    fn check(&mut self, cx: &mut Context<'_>) -> Result<(), Blocked> {
        self.attempts += 1;
        if self.attempts.is_multiple_of(MESSAGES_PER_CLOCK_READING)
            && lock(&self.turn.0).elapsed() > TURN
        {
            cx.waker().wake_by_ref();
            return Err(Blocked::Yielding);
        }
        Ok(())
    }
}

pub(crate) struct WireSender<M> {
    outbox: Arc<Mutex<Outbox>>,
    encode: fn(&M, &mut Buffer) -> Coded<usize>,
    pace: Pace,
}

impl<M> WireSender<M> {
    pub(super) fn new(outbox: Arc<Mutex<Outbox>>, turn: Arc<Turn>) -> Self
    where
        M: Message<Buffer>,
    {
        Self { outbox, encode: codec::encode, pace: Pace { turn, attempts: 0 } }
    }

    #[inline(never)]
    pub(crate) fn try_send(
        &mut self,
        slot: &mut Option<M>,
        line: &Line,
        site: u32,
        cx: &mut Context<'_>,
    ) -> Result<(), Blocked> {
        self.pace.check(cx)?;
        let Some(message) = slot else { return Ok(()) };
        let mut outbox = lock(&self.outbox);
        if outbox.closed {
            return Err(Blocked::ForEver);
        } else if !outbox.has_room() {
            return Err(Blocked::ForNow);
        }
        match (self.encode)(message, &mut outbox.buffer) {
            Ok(length) if length <= outbox.limit => outbox.commit(length),
            refused => return Err(cannot_send(line, site, refused, outbox.limit)),
        }
        drop(outbox);
        *slot = None;
        Ok(())
    }
}

#[cold]
fn cannot_send(line: &Line, site: u32, encoded: Coded<usize>, limit: usize) -> Blocked {
    let (kind, why) = match encoded {
        Ok(length) => (ErrorKind::TooLarge, too_large(length, limit)),
        Err(error) => (ErrorKind::Encoding, error.to_string()),
    };
    let board = &line.board;
    let (peer, site) = (board.name(line.peer), board.protocol.site(site));
    let predicate = format_args!("cannot send its message to `{peer}` at {site}: {why}");
    board.fail(Error::blame(kind, board.name(line.owner), predicate));
    Blocked::Yielding
}

pub(super) fn too_large(length: usize, limit: usize) -> String {
    format!(
        "it takes {length} bytes and the limit is {limit} \
         (raise `Limits::max_message_bytes` at both ends)"
    )
}

pub(crate) struct WireReceiver<M> {
    inbox: Arc<Inbox>,
    batch: Buffer,
    taken: Tally,
    decode: fn(&mut Buffer) -> Coded<M>,
    pace: Pace,
}

impl<M> WireReceiver<M> {
    pub(super) fn new(inbox: Arc<Inbox>, turn: Arc<Turn>) -> Self
    where
        M: Message<Buffer>,
    {
        let (batch, taken) = Default::default();
        Self { inbox, batch, taken, decode: codec::decode, pace: Pace { turn, attempts: 0 } }
    }

    #[inline(never)]
    pub(crate) fn try_receive(
        &mut self,
        line: &Line,
        site: u32,
        cx: &mut Context<'_>,
    ) -> Result<M, Blocked> {
        self.pace.check(cx)?;
        let batch = &mut self.batch;
        let length = loop {
            match announced_length(&batch.bytes[batch.end..]) {
                Some(length) => break length,
                None => match self.inbox.refill(batch) {
                    Refill::Messages => {}
                    Refill::NoneYet => return Err(Blocked::ForNow),
                    Refill::NoneEver => return Err(Blocked::ForEver),
                },
            }
        };
        batch.position = batch.end + HEADER;
        batch.end = batch.position + length;
        self.taken.add(length);
        self.inbox.set_taken(self.taken);
        (self.decode)(batch).map_err(|error| cannot_receive(line, site, &error))
    }
}

#[cold]
fn cannot_receive(line: &Line, site: u32, why: &codec::CodecError) -> Blocked {
    let board = &line.board;
    let (owner, site) = (board.name(line.owner), board.protocol.site(site));
    let predicate = format_args!("sent a message that `{owner}` cannot decode at {site}: {why}");
    board.fail(Error::blame(ErrorKind::Encoding, board.name(line.peer), predicate));
    Blocked::Yielding
}
