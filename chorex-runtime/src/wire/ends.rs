//! The ends of a link whose peer is in another program.
//!
//! They need no waker, because the task that polls the process also serves its connections.

use std::sync::{Arc, Mutex};
use std::task::Context;
use std::time::Duration;

use super::codec::{self, Buffer, Coded, HEADER, Message, announced_length};
use super::flow::{Ending, Inbox, Outbox, Refill, Tally};
use crate::error::{Error, ErrorKind};
use crate::link::{Blocked, Endpoint};
use crate::lock::lock;
use crate::run::clock::{Stopwatch, TURN, give_way};

/// An end reads the clock at least this often. If a quick process turns slow, this many of its
/// messages may be held back before it gives way.
const MOST_MESSAGES_PER_CLOCK_READING: u64 = 16;

/// Measures how long the process has run since it was last resumed. The stopwatch starts when it
/// is first read, so a process that soon waits again never reads the clock.
#[derive(Debug, Default)]
pub(crate) struct Turn(Mutex<Option<Stopwatch>>);

impl Turn {
    pub(crate) fn begin(&self) {
        *lock(&self.0) = None;
    }

    fn elapsed(&self) -> Duration {
        let mut stopwatch = lock(&self.0);
        let elapsed = stopwatch.map_or(Duration::ZERO, Stopwatch::elapsed);
        stopwatch.get_or_insert_with(Stopwatch::start);
        elapsed
    }
}

/// Makes a process give way when its turn is over. Reading the clock costs as much as a message, so
/// an end does so after every message only while they are slow.
struct TurnCheck {
    turn: Arc<Turn>,
    /// The count of messages at which to read the clock next.
    next: u64,
    gap: u64,
}

impl TurnCheck {
    fn new(turn: Arc<Turn>) -> Self {
        Self { turn, next: 0, gap: 1 }
    }

    #[inline]
    fn is_due(&self, handled: u64) -> bool {
        handled == self.next
    }

    #[inline(never)]
    fn give_way_if_over(&mut self, cx: &mut Context<'_>) -> Result<(), Blocked> {
        let elapsed = self.turn.elapsed();
        if elapsed <= TURN {
            self.next += self.gap;
            self.gap = MOST_MESSAGES_PER_CLOCK_READING.min(2 * self.gap);
            return Ok(());
        } else if elapsed > 2 * TURN {
            self.gap = 1;
        }
        give_way(cx);
        Err(Blocked::Yielding)
    }
}

pub(crate) struct WireSender<M> {
    outbox: Arc<Mutex<Outbox>>,
    encode: fn(&M, &mut Buffer) -> Coded<usize>,
    turn_check: TurnCheck,
    sent: u64,
}

impl<M> WireSender<M> {
    pub(crate) fn new(outbox: Arc<Mutex<Outbox>>, turn: Arc<Turn>) -> Self
    where
        M: Message<Buffer>,
    {
        Self { outbox, encode: codec::encode, turn_check: TurnCheck::new(turn), sent: 0 }
    }

    #[inline]
    pub(crate) fn try_send(
        &mut self,
        slot: &mut Option<M>,
        endpoint: &Endpoint,
        site: u32,
        cx: &mut Context<'_>,
    ) -> Result<(), Blocked> {
        if self.turn_check.is_due(self.sent) {
            self.turn_check.give_way_if_over(cx)?;
        }
        let Some(message) = slot else { return Ok(()) };
        let mut outbox = lock(&self.outbox);
        if !outbox.is_closed {
            find_room(&outbox)?;
            match (self.encode)(message, &mut outbox.buffer) {
                Ok(length) if length <= outbox.limit => outbox.commit(length),
                refused => return Err(cannot_send(endpoint, site, refused, outbox.limit)),
            }
        }
        drop(outbox);
        *slot = None;
        self.sent += 1;
        Ok(())
    }

    pub(crate) fn find_room(&self) -> Result<(), Blocked> {
        let outbox = lock(&self.outbox);
        if outbox.is_closed { Ok(()) } else { find_room(&outbox) }
    }

    pub(crate) fn is_closed(&self) -> bool {
        lock(&self.outbox).is_closed
    }
}

#[inline]
fn find_room(outbox: &Outbox) -> Result<(), Blocked> {
    if outbox.has_finished {
        Err(Blocked::ForEver)
    } else if outbox.has_room() {
        Ok(())
    } else {
        Err(Blocked::ForNow)
    }
}

#[cold]
fn cannot_send(endpoint: &Endpoint, site: u32, encoded: Coded<usize>, limit: usize) -> Blocked {
    let (kind, why) = match encoded {
        Ok(length) => (ErrorKind::TooLarge, too_large(length, limit)),
        Err(error) => (ErrorKind::Encoding, error.to_string()),
    };
    let run = &endpoint.run;
    let (peer, site) = (run.name(endpoint.peer), run.protocol.site(site));
    let predicate = format_args!("cannot send its message to `{peer}` at {site}: {why}");
    run.fail(Error::blame(kind, run.name(endpoint.owner), predicate));
    Blocked::Yielding
}

pub(crate) fn too_large(length: usize, limit: usize) -> String {
    format!(
        "it takes {length} bytes and the limit is {limit} \
         (raise `Limits::max_message_bytes` at both ends)"
    )
}

pub(crate) struct WireReceiver<M> {
    decoder: Decoder,
    take: fn(&mut Decoder, &Endpoint, u32) -> Option<M>,
    turn_check: TurnCheck,
}

struct Decoder {
    inbox: Arc<Inbox>,
    batch: Buffer,
    taken: Tally,
    /// A message could not be decoded, so none after it may be handed on.
    is_broken: bool,
}

impl<M> WireReceiver<M> {
    pub(crate) fn new(inbox: Arc<Inbox>, turn: Arc<Turn>) -> Self
    where
        M: Message<Buffer>,
    {
        let (batch, taken, is_broken) = Default::default();
        Self {
            decoder: Decoder { inbox, batch, taken, is_broken },
            take: Decoder::take,
            turn_check: TurnCheck::new(turn),
        }
    }

    /// The next message of the batch, unless it is time to read the clock.
    #[inline]
    pub(crate) fn receive_quickly(&mut self, endpoint: &Endpoint, site: u32) -> Option<M> {
        if self.turn_check.is_due(self.decoder.taken.messages) {
            return None;
        }
        (self.take)(&mut self.decoder, endpoint, site)
    }

    #[inline(never)]
    pub(crate) fn try_receive(
        &mut self,
        endpoint: &Endpoint,
        site: u32,
        cx: &mut Context<'_>,
    ) -> Result<M, Blocked> {
        let decoder = &mut self.decoder;
        if decoder.is_broken {
            return Err(Blocked::Yielding);
        } else if self.turn_check.is_due(decoder.taken.messages) {
            self.turn_check.give_way_if_over(cx)?;
        }
        self.find_message()?;
        (self.take)(&mut self.decoder, endpoint, site).ok_or(Blocked::Yielding)
    }

    #[inline]
    pub(crate) fn find_message(&mut self) -> Result<(), Blocked> {
        let Decoder { inbox, batch, .. } = &mut self.decoder;
        if batch.end < batch.bytes.len() {
            return Ok(());
        }
        match inbox.refill(batch) {
            Refill::Messages => Ok(()),
            Refill::NoneYet => Err(Blocked::ForNow),
            Refill::NoneEver => Err(Blocked::ForEver),
        }
    }

    pub(crate) fn ending(&self) -> Option<crate::run::Ending> {
        self.decoder.inbox.ending().map(|ending| match ending {
            Ending::Returned => crate::run::Ending::Returned,
            Ending::LeftWaiting => crate::run::Ending::LeftWaiting,
        })
    }

    pub(crate) fn close(&self) {
        self.decoder.inbox.close();
    }
}

impl Decoder {
    /// Decodes the next message of the batch, if there is one. A bad one fails the run.
    fn take<M: Message<Buffer>>(&mut self, endpoint: &Endpoint, site: u32) -> Option<M> {
        let batch = &mut self.batch;
        let length = announced_length(&batch.bytes[batch.end..])?;
        batch.position = batch.end + HEADER;
        batch.end = batch.position + length;
        self.taken.add(length);
        self.inbox.set_taken(self.taken);
        codec::decode(batch).map_err(|error| self.refuse(endpoint, site, &error)).ok()
    }

    #[cold]
    fn refuse(&mut self, endpoint: &Endpoint, site: u32, why: &codec::CodecError) {
        (self.batch, self.is_broken) = (Buffer::default(), true);
        let run = &endpoint.run;
        let (owner, site) = (run.name(endpoint.owner), run.protocol.site(site));
        let predicate =
            format_args!("sent a message that `{owner}` cannot decode at {site}: {why}");
        run.fail(Error::blame(ErrorKind::Encoding, run.name(endpoint.peer), predicate));
    }
}
