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
use crate::turn::{TURN, give_way};

/// Also the most that are held back when a quick process turns slow.
const MOST_MESSAGES_PER_CLOCK_READING: u64 = 16;

/// The time that the process has had since it was last resumed. The clock starts at its first
/// reading, so a process that soon waits again never pays for one.
#[derive(Debug, Default)]
pub(super) struct Turn(Mutex<Option<Instant>>);

impl Turn {
    pub(super) fn begin(&self) {
        *lock(&self.0) = None;
    }

    fn elapsed(&self) -> Duration {
        let now = Instant::now();
        now - *lock(&self.0).get_or_insert(now)
    }
}

/// Makes one end look at the clock: often while its messages come slowly, and seldom otherwise.
struct Pace {
    turn: Arc<Turn>,
    /// The count of messages at which to look next.
    next: u64,
    gap: u64,
}

impl Pace {
    fn new(turn: Arc<Turn>) -> Self {
        Self { turn, next: 0, gap: 1 }
    }

    #[inline]
    fn is_due(&self, handled: u64) -> bool {
        handled == self.next
    }

    #[inline(never)]
    fn look(&mut self, cx: &mut Context<'_>) -> Result<(), Blocked> {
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
    pace: Pace,
    sent: u64,
}

impl<M> WireSender<M> {
    pub(super) fn new(outbox: Arc<Mutex<Outbox>>, turn: Arc<Turn>) -> Self
    where
        M: Message<Buffer>,
    {
        Self { outbox, encode: codec::encode, pace: Pace::new(turn), sent: 0 }
    }

    #[inline]
    pub(crate) fn try_send(
        &mut self,
        slot: &mut Option<M>,
        line: &Line,
        site: u32,
        cx: &mut Context<'_>,
    ) -> Result<(), Blocked> {
        if self.pace.is_due(self.sent) {
            self.pace.look(cx)?;
        }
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
        self.sent += 1;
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
    intake: Intake,
    take: fn(&mut Intake, &Line, u32) -> Option<M>,
    pace: Pace,
}

struct Intake {
    inbox: Arc<Inbox>,
    batch: Buffer,
    taken: Tally,
    /// A message could not be decoded, so none after it may be handed on.
    is_broken: bool,
}

impl<M> WireReceiver<M> {
    pub(super) fn new(inbox: Arc<Inbox>, turn: Arc<Turn>) -> Self
    where
        M: Message<Buffer>,
    {
        let (batch, taken, is_broken) = Default::default();
        Self {
            intake: Intake { inbox, batch, taken, is_broken },
            take: Intake::take,
            pace: Pace::new(turn),
        }
    }

    /// The next message of the batch, unless it is time to look at the clock.
    #[inline]
    pub(crate) fn receive_quickly(&mut self, line: &Line, site: u32) -> Option<M> {
        if self.pace.is_due(self.intake.taken.messages) {
            return None;
        }
        (self.take)(&mut self.intake, line, site)
    }

    #[inline(never)]
    pub(crate) fn try_receive(
        &mut self,
        line: &Line,
        site: u32,
        cx: &mut Context<'_>,
    ) -> Result<M, Blocked> {
        let intake = &mut self.intake;
        if intake.is_broken {
            return Err(Blocked::Yielding);
        } else if self.pace.is_due(intake.taken.messages) {
            self.pace.look(cx)?;
        }
        if intake.batch.end == intake.batch.bytes.len() {
            match intake.inbox.refill(&mut intake.batch) {
                Refill::Messages => {}
                Refill::NoneYet => return Err(Blocked::ForNow),
                Refill::NoneEver => return Err(Blocked::ForEver),
            }
        }
        (self.take)(intake, line, site).ok_or(Blocked::Yielding)
    }
}

impl Intake {
    /// Decodes the next message of the batch, if there is one. A bad one fails the run.
    fn take<M: Message<Buffer>>(&mut self, line: &Line, site: u32) -> Option<M> {
        let batch = &mut self.batch;
        let length = announced_length(&batch.bytes[batch.end..])?;
        batch.position = batch.end + HEADER;
        batch.end = batch.position + length;
        self.taken.add(length);
        self.inbox.set_taken(self.taken);
        codec::decode(batch).map_err(|error| self.refuse(line, site, &error)).ok()
    }

    #[cold]
    fn refuse(&mut self, line: &Line, site: u32, why: &codec::CodecError) {
        (self.batch, self.is_broken) = (Buffer::default(), true);
        let board = &line.board;
        let (owner, site) = (board.name(line.owner), board.protocol.site(site));
        let predicate =
            format_args!("sent a message that `{owner}` cannot decode at {site}: {why}");
        board.fail(Error::blame(ErrorKind::Encoding, board.name(line.peer), predicate));
    }
}
