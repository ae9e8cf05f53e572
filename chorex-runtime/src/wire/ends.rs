//! The ends of a link whose peer is in another program.
//!
//! They need no waker, because the task that polls the process also serves its connections.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Waker};
use std::time::Duration;

use super::codec::{self, Buffer, CodecError, Coded, HEADER, Message, announced_length};
use super::flow::{Outbox, Refill, Tally};
use super::neighbour::Neighbour;
use crate::error::{Error, ErrorKind};
use crate::identity::Identity;
use crate::link::{Blocked, Endpoint};
use crate::lock::QuickLock;
use crate::run::Ending;
use crate::run::clock::{Stopwatch, TURN, give_way};

/// An end reads the clock at least this often. If a quick process turns slow, this many of its
/// messages may be held back before it gives way.
const MOST_MESSAGES_PER_CLOCK_READING: u64 = 16;

/// Measures how long the process has run since it was last resumed. The stopwatch starts when it
/// is first read, so a process that soon waits again never reads the clock.
#[derive(Debug, Default)]
pub(crate) struct Turn {
    is_measured: AtomicBool,
    stopwatch: QuickLock<Option<Stopwatch>>,
}

impl Turn {
    #[inline]
    pub(crate) fn begin(&self) {
        self.is_measured.store(false, Relaxed);
    }

    fn elapsed(&self) -> Duration {
        let mut stopwatch = self.stopwatch.lock();
        if self.is_measured.load(Relaxed) {
            return stopwatch.map_or(Duration::ZERO, Stopwatch::elapsed);
        }
        self.is_measured.store(true, Relaxed);
        *stopwatch = Some(Stopwatch::start());
        Duration::ZERO
    }
}

/// Makes a process give way when its turn is over. Reading the clock costs as much as a message, so
/// an end does so after every message only while they are slow.
struct TurnCheck {
    /// The count of messages at which to read the clock next.
    next: u64,
    gap: u64,
}

impl TurnCheck {
    const FOR_SENDER: Self = Self { next: 0, gap: 1 };
    /// Taking a first message holds back nothing, and in a short run it is the only one.
    const FOR_RECEIVER: Self = Self { next: 1, gap: 1 };

    #[inline]
    fn is_due(&self, handled: u64) -> bool {
        handled == self.next
    }

    #[inline(never)]
    fn give_way_if_over(&mut self, turn: &Turn, cx: &mut Context<'_>) -> Result<(), Blocked> {
        let elapsed = turn.elapsed();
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
    neighbour: Arc<Neighbour>,
    encode: fn(&M, &mut Buffer) -> Coded<usize>,
    /// Goes ahead of the next message. Taking the outbox's lock is a third of the cost of a send.
    pub(crate) label: Option<M>,
    turn_check: TurnCheck,
    sent: u64,
}

impl<M> WireSender<M> {
    pub(crate) fn new(neighbour: Arc<Neighbour>) -> Self
    where
        M: Message<Buffer>,
    {
        let turn_check = TurnCheck::FOR_SENDER;
        Self { neighbour, encode: M::encode, label: None, turn_check, sent: 0 }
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
            self.turn_check.give_way_if_over(&self.neighbour.me.turn, cx)?;
        }
        let Some(message) = slot else { return Ok(()) };
        let mut outbox = self.neighbour.outbox.lock();
        if let Some(label) = &self.label {
            self.put(label, &mut outbox, endpoint, site)?;
            self.label = None;
        }
        self.put(message, &mut outbox, endpoint, site)?;
        drop(outbox);
        *slot = None;
        self.sent += 1;
        Ok(())
    }

    #[inline(always)]
    fn put(
        &self,
        message: &M,
        outbox: &mut Outbox,
        endpoint: &Endpoint,
        site: u32,
    ) -> Result<(), Blocked> {
        if !outbox.is_closed {
            find_room(outbox)?;
            match (self.encode)(message, &mut outbox.buffer) {
                Ok(length) if length <= outbox.limit => outbox.commit(),
                refused => return Err(cannot_send(endpoint, site, refused, outbox.limit)),
            }
        }
        Ok(())
    }

    pub(crate) fn find_room(&self) -> Result<(), Blocked> {
        let outbox = self.neighbour.outbox.lock();
        if outbox.is_closed { Ok(()) } else { find_room(&outbox) }
    }

    pub(crate) fn neighbour(&self) -> &Arc<Neighbour> {
        &self.neighbour
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.neighbour.outbox.lock().is_closed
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
    decode: fn(&mut Decoder) -> Option<M>,
    /// Only for a peer that may fail.
    lookahead: Option<Lookahead<M>>,
    turn_check: TurnCheck,
}

struct Decoder {
    neighbour: Arc<Neighbour>,
    batch: Buffer,
    taken: Tally,
    /// With a lookahead, the length of the last message decoded, which is counted once it is taken.
    untaken_length: Option<usize>,
    /// Why a message could not be decoded. None after it may be handed on.
    refusal: Option<CodecError>,
}

/// The next message is decoded before a race reports it. If it is garbage, the race can then still
/// take its `ended` arm.
struct Lookahead<M> {
    next: Option<M>,
    /// Whether `next()` has yielded the peer for that message.
    is_announced: bool,
}

impl<M> WireReceiver<M> {
    pub(crate) fn new(neighbour: Arc<Neighbour>) -> Self
    where
        M: Message<Buffer>,
    {
        let (batch, taken, refusal) = Default::default();
        let untaken_length = neighbour.may_fail().then_some(0);
        let lookahead = Lookahead { next: None, is_announced: false };
        Self {
            lookahead: neighbour.may_fail().then_some(lookahead),
            decoder: Decoder { neighbour, batch, taken, untaken_length, refusal },
            decode: Decoder::next,
            turn_check: TurnCheck::FOR_RECEIVER,
        }
    }

    /// The next message of the batch, unless it is time to read the clock.
    #[inline]
    pub(crate) fn receive_quickly(&mut self, endpoint: &Endpoint, site: u32) -> Option<M> {
        if self.turn_check.is_due(self.decoder.taken.messages) {
            return None;
        }
        let message = self.take();
        if message.is_none() && self.decoder.refusal.is_some() {
            self.decoder.report_refusal(endpoint, site);
        }
        message
    }

    #[inline]
    fn take(&mut self) -> Option<M> {
        let Some(lookahead) = &mut self.lookahead else {
            return (self.decode)(&mut self.decoder);
        };
        let message = lookahead.next.take()?;
        lookahead.is_announced = false;
        self.decoder.count_taken(self.decoder.untaken_length.unwrap_or_default());
        Some(message)
    }

    #[inline(never)]
    pub(crate) fn try_receive(
        &mut self,
        endpoint: &Endpoint,
        site: u32,
        cx: &mut Context<'_>,
    ) -> Result<M, Blocked> {
        let decoder = &mut self.decoder;
        if decoder.refusal.is_some() {
            return Err(Blocked::Yielding);
        } else if self.turn_check.is_due(decoder.taken.messages) {
            self.turn_check.give_way_if_over(&decoder.neighbour.me.turn, cx)?;
        }
        self.find_message()?;
        self.take().ok_or_else(|| self.decoder.report_refusal(endpoint, site))
    }

    #[inline]
    pub(crate) fn find_message(&mut self) -> Result<(), Blocked> {
        match &self.lookahead {
            None => self.decoder.find_message(),
            Some(Lookahead { next: Some(_), .. }) => Ok(()),
            Some(_) => self.look_ahead(),
        }
    }

    #[inline(never)]
    fn look_ahead(&mut self) -> Result<(), Blocked> {
        self.decoder.find_message()?;
        if let Some(lookahead) = &mut self.lookahead {
            lookahead.next = (self.decode)(&mut self.decoder);
        }
        let Some(why) = self.decoder.refusal.take() else { return Ok(()) };
        self.reject(ErrorKind::Encoding, format_args!("cannot decode: {why}"));
        Err(Blocked::ForEver)
    }

    /// Fails a peer that may fail, if the message that was found is not one that `is_expected`.
    /// Returns whether it did.
    pub(crate) fn reject_unless(&mut self, is_expected: impl FnOnce(&M) -> bool) -> bool {
        let next = self.lookahead.as_ref().and_then(|lookahead| lookahead.next.as_ref());
        let is_wrong = next.is_some_and(|message| !is_expected(message));
        if is_wrong {
            self.reject(ErrorKind::Protocol, format_args!("does not expect at that point"));
        }
        is_wrong
    }

    /// Notes that `next()` yields the peer for the message that was found.
    pub(crate) fn announce(&mut self) {
        self.lookahead.iter_mut().for_each(|lookahead| lookahead.is_announced = true);
    }

    /// Whether `next()` has yielded the peer for a message that was never taken. If the peer has
    /// failed, that message was rejected, and the process has dealt with the failure.
    pub(crate) fn is_announced(&self) -> bool {
        self.lookahead.as_ref().is_some_and(|lookahead| lookahead.is_announced)
    }

    #[cold]
    fn reject(&mut self, kind: ErrorKind, objection: std::fmt::Arguments<'_>) {
        let neighbour = &self.decoder.neighbour;
        let predicate = format_args!("sent a message that `{}` {objection}", neighbour.me.name);
        self.fail_peer(neighbour.blame(kind, predicate));
    }

    /// Fails the peer and drops its messages. If it has failed already, that cause stays.
    pub(crate) fn give_up(&mut self, cause: Error) {
        self.fail_peer(self.failure().unwrap_or(cause));
    }

    fn fail_peer(&mut self, cause: Error) {
        self.drop_messages();
        self.decoder.neighbour.outbox.lock().close();
        self.decoder.neighbour.inbox.reject(cause);
    }

    fn drop_messages(&mut self) {
        self.decoder.batch = Buffer::default();
        self.lookahead.iter_mut().for_each(|lookahead| lookahead.next = None);
    }

    pub(crate) fn ending(&self) -> Option<Ending> {
        self.decoder.neighbour.inbox.ending()
    }

    /// Why the peer has failed, if it may and has.
    pub(crate) fn failure(&self) -> Option<Error> {
        self.decoder.neighbour.inbox.failure()
    }

    pub(crate) fn identity(&self) -> Identity {
        self.decoder.neighbour.identity()
    }

    /// Has `waker` woken when a message comes where there was none, and when the peer ends.
    pub(crate) fn watch(&self, waker: Waker) {
        self.decoder.neighbour.inbox.wake_on_arrival(waker);
    }

    pub(crate) fn close(&mut self) {
        self.drop_messages();
        self.decoder.neighbour.inbox.close();
    }
}

impl Drop for Decoder {
    fn drop(&mut self) {
        self.neighbour.inbox.give_back(std::mem::take(&mut self.batch.bytes));
    }
}

impl Decoder {
    #[inline]
    fn find_message(&mut self) -> Result<(), Blocked> {
        if self.batch.end < self.batch.bytes.len() {
            return Ok(());
        }
        match self.neighbour.inbox.refill(&mut self.batch) {
            Refill::Messages => Ok(()),
            Refill::NoneYet => Err(Blocked::ForNow),
            Refill::NoneEver => Err(Blocked::ForEver),
        }
    }

    #[inline]
    fn count_taken(&mut self, length: usize) {
        self.taken.add(length);
        self.neighbour.inbox.set_taken(self.taken);
    }

    /// Decodes the next message of the batch, if there is one. After a bad one there is none, and
    /// a `refusal`.
    fn next<M: Message<Buffer>>(&mut self) -> Option<M> {
        let batch = &mut self.batch;
        let length = announced_length(batch.bytes.get(batch.end..)?)?;
        batch.position = batch.end + HEADER;
        batch.end = batch.position + length;
        match &mut self.untaken_length {
            Some(untaken) => *untaken = length,
            None => self.count_taken(length),
        }
        codec::decode(&mut self.batch).map_err(|why| self.stop(why)).ok()
    }

    #[cold]
    fn stop(&mut self, why: CodecError) {
        (self.batch, self.refusal) = (Buffer::default(), Some(why));
    }

    /// Fails the run, if a message could not be decoded.
    #[cold]
    fn report_refusal(&self, endpoint: &Endpoint, site: u32) -> Blocked {
        if let Some(why) = &self.refusal {
            let (me, site) = (&self.neighbour.me.name, endpoint.run.protocol.site(site));
            let predicate =
                format_args!("sent a message that `{me}` cannot decode at {site}: {why}");
            endpoint.run.fail(self.neighbour.blame(ErrorKind::Encoding, predicate));
        }
        Blocked::Yielding
    }
}
