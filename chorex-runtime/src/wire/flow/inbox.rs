//! The receiving end of a link's queue, which also holds how the peer has ended.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::task::Waker;

use super::{Account, Room, Tally, empty, spare};
use crate::error::Error;
use crate::lock::QuickLock;
use crate::run::Ending;
use crate::wire::codec::{Buffer, HEADER, MOST_EXTRA_BYTES, announced_length, extra_bytes};

/// Messages that have arrived and that the process has not yet taken.
#[derive(Debug)]
pub(crate) struct Inbox {
    arrivals: QuickLock<Arrivals>,
    /// What the process has taken. It works through a batch without the lock.
    taken_messages: AtomicU64,
    taken_bytes: AtomicU64,
    /// Whether taking a message calls for a write. Only the task of the process uses it.
    is_take_awaited: AtomicBool,
    /// Unset while no credit can be due. It is used under the lock of the session.
    may_owe_credit: AtomicBool,
    /// Unset while there is no whole message and no ending, which a receiver then sees without the
    /// lock. It is changed only under the lock.
    may_have_news: AtomicBool,
}

#[derive(Debug)]
struct Arrivals {
    bytes: Vec<u8>,
    /// Whole messages lie before this.
    whole: usize,
    /// The next header to check starts here, which may be beyond the bytes so far.
    next_header: usize,
    account: Account,
    limit: usize,
    /// How the peer has ended, if it has.
    ending: Option<Ending>,
    /// Why the peer has failed, if it may and has.
    failure: Option<Error>,
    /// Whether the process has found the failure, and the connection is yet to be dropped for it.
    is_rejection_untold: bool,
    closing: Closing,
    /// Woken when the process has done something that calls for a write.
    on_use: Waker,
    /// Woken when there is a message where there was none, and when the peer ends.
    on_arrival: Waker,
}

/// Whether the process has closed a link, and whether the peer has been told.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Closing {
    Open,
    Untold,
    Told,
}

/// How a peer broke the rules of a link.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Breach {
    TooLarge { length: usize, limit: usize },
    NoCredit,
}

/// What a receiver whose batch has run out finds.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Refill {
    Messages,
    NoneYet,
    NoneEver,
}

impl Arrivals {
    fn add(&mut self, chunk: &[u8]) -> Result<(), Breach> {
        let Self { bytes, whole, next_header, account, limit, .. } = self;
        bytes.extend_from_slice(chunk);
        while let Some(rest) = bytes.get(*next_header..) {
            *whole = *next_header;
            let Some(length) = announced_length(rest) else { break };
            if length > *limit {
                let start = &rest[HEADER..][..length.min(rest.len() - HEADER)];
                let may_fit = start.len() < length && length - *limit <= MOST_EXTRA_BYTES;
                let length = match extra_bytes(start) {
                    None if may_fit => break,
                    extra => length.saturating_sub(extra.unwrap_or(0)),
                };
                if length > *limit {
                    return Err(Breach::TooLarge { length, limit: *limit });
                }
            }
            if !account.has_room() {
                return Err(Breach::NoCredit);
            }
            account.entered.add(length);
            *next_header = (*next_header + HEADER).saturating_add(length);
        }
        Ok(())
    }

    fn discard(&mut self) {
        (self.bytes, self.whole, self.next_header) = (Vec::new(), 0, 0);
        self.account.entered = self.account.credited;
        self.on_use.wake_by_ref();
    }
}

impl Inbox {
    #[inline]
    pub(crate) fn new(room: Room, limit: usize) -> Self {
        let arrivals = Arrivals {
            bytes: Vec::new(),
            whole: 0,
            next_header: 0,
            account: Account::new(room),
            limit,
            ending: None,
            failure: None,
            is_rejection_untold: false,
            closing: Closing::Open,
            on_use: Waker::noop().clone(),
            on_arrival: Waker::noop().clone(),
        };
        let (taken_messages, taken_bytes, is_take_awaited, may_owe_credit, may_have_news) =
            Default::default();
        let arrivals = QuickLock::new(arrivals);
        Self {
            arrivals,
            taken_messages,
            taken_bytes,
            is_take_awaited,
            may_owe_credit,
            may_have_news,
        }
    }

    /// Forgets a run that has ended.
    pub(crate) fn renew(&mut self, room: Room, limit: usize) {
        let mut bytes = spare(std::mem::take(&mut self.arrivals.get_mut().bytes));
        bytes.clear();
        *self = Self::new(room, limit);
        self.arrivals.get_mut().bytes = bytes;
    }

    /// Takes the buffer of a receiver that has gone, which saves the next run an allocation.
    pub(crate) fn give_back(&self, mut bytes: Vec<u8>) {
        bytes.clear();
        let own = &mut self.arrivals.lock().bytes;
        if own.capacity() == 0 {
            *own = spare(bytes);
        }
    }

    #[inline]
    fn announce(&self, arrivals: &Arrivals) {
        self.may_have_news.store(true, Release);
        arrivals.on_arrival.wake_by_ref();
    }

    /// Adds the next bytes of the link. A message is checked by its header, before it is stored.
    pub(crate) fn arrive(&self, chunk: &[u8]) -> Result<(), Breach> {
        let arrivals = &mut *self.arrivals.lock();
        if arrivals.closing != Closing::Open || arrivals.failure.is_some() {
            return Ok(());
        }
        let was_empty = arrivals.whole == 0;
        let result = arrivals.add(chunk);
        self.may_owe_credit.store(arrivals.account.is_half_full(), Relaxed);
        if was_empty && arrivals.whole > 0 {
            self.announce(arrivals);
        }
        result
    }

    /// Notes that nothing more will arrive. Returns whether the last message was whole.
    pub(crate) fn finish(&self, ending: Ending) -> bool {
        let arrivals = &mut *self.arrivals.lock();
        let is_whole = arrivals.whole == arrivals.bytes.len();
        if is_whole {
            arrivals.ending.get_or_insert(ending);
            self.announce(arrivals);
        }
        is_whole
    }

    /// Notes that the peer has failed. The whole messages that have arrived can still be taken.
    pub(crate) fn fail(&self, cause: Error) {
        let arrivals = &mut *self.arrivals.lock();
        arrivals.account.entered.messages -= u64::from(arrivals.next_header > arrivals.whole);
        arrivals.bytes.truncate(arrivals.whole);
        arrivals.bytes.shrink_to_fit();
        arrivals.next_header = arrivals.whole;
        arrivals.failure.get_or_insert(cause);
        arrivals.ending = Some(Ending::Failed);
        self.announce(arrivals);
    }

    /// Fails the peer for a message that the process cannot use, and drops all after it.
    pub(crate) fn reject(&self, cause: Error) {
        let arrivals = &mut *self.arrivals.lock();
        arrivals.discard();
        (arrivals.failure, arrivals.is_rejection_untold) = (Some(cause), true);
        arrivals.ending = Some(Ending::Failed);
        self.announce(arrivals);
    }

    /// The cause, once, after the process has rejected a message.
    pub(crate) fn take_rejection(&self) -> Option<Error> {
        let mut arrivals = self.arrivals.lock();
        std::mem::take(&mut arrivals.is_rejection_untold).then(|| arrivals.failure.clone())?
    }

    pub(crate) fn ending(&self) -> Option<Ending> {
        self.arrivals.lock().ending
    }

    pub(crate) fn failure(&self) -> Option<Error> {
        self.arrivals.lock().failure.clone()
    }

    /// Whether the process has taken or dropped every message that has begun to arrive.
    pub(crate) fn is_drained(&self) -> bool {
        self.arrivals.lock().account.entered.messages <= self.taken().messages
    }

    /// Has `waker` woken when the process closes the link, rejects a message, or takes one that
    /// is [awaited](Self::wake_on_next_take).
    pub(crate) fn wake_on_use(&self, waker: Waker) {
        self.arrivals.lock().on_use = waker;
    }

    pub(crate) fn wake_on_next_take(&self) {
        self.is_take_awaited.store(true, Relaxed);
    }

    pub(crate) fn wake_on_arrival(&self, waker: Waker) {
        self.arrivals.lock().on_arrival = waker;
    }

    /// Drops what has arrived, and all that will.
    pub(crate) fn close(&self) {
        let arrivals = &mut *self.arrivals.lock();
        if arrivals.closing == Closing::Open {
            arrivals.discard();
            arrivals.closing = Closing::Untold;
        }
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.arrivals.lock().closing != Closing::Open
    }

    /// True once, after the process has closed the link.
    pub(crate) fn is_close_due(&self) -> bool {
        let closing = &mut self.arrivals.lock().closing;
        let is_due = *closing == Closing::Untold;
        if is_due {
            *closing = Closing::Told;
        }
        is_due
    }

    /// Replaces a batch that was read to its end with all whole messages that have arrived.
    #[inline]
    pub(crate) fn refill(&self, batch: &mut Buffer) -> Refill {
        empty(&mut batch.bytes);
        (batch.position, batch.end) = (0, 0);
        if self.may_have_news.load(Acquire) { self.hand_over(batch) } else { Refill::NoneYet }
    }

    fn hand_over(&self, batch: &mut Buffer) -> Refill {
        let Arrivals { bytes, whole, next_header, ending, .. } = &mut *self.arrivals.lock();
        self.may_have_news.store(ending.is_some(), Relaxed);
        if *whole == 0 {
            return if ending.is_some() { Refill::NoneEver } else { Refill::NoneYet };
        }
        if *whole < bytes.len() {
            batch.bytes.extend_from_slice(&bytes[*whole..]);
            bytes.truncate(*whole);
        }
        std::mem::swap(bytes, &mut batch.bytes);
        *next_header -= std::mem::take(whole);
        Refill::Messages
    }

    #[inline]
    pub(crate) fn set_taken(&self, taken: Tally) {
        self.taken_messages.store(taken.messages, Relaxed);
        self.taken_bytes.store(taken.bytes, Relaxed);
        if self.is_take_awaited.load(Relaxed) {
            self.wake_for_take();
        }
    }

    #[inline(never)]
    fn wake_for_take(&self) {
        self.is_take_awaited.store(false, Relaxed);
        self.arrivals.lock().on_use.wake_by_ref();
    }

    pub(crate) fn taken(&self) -> Tally {
        Tally { messages: self.taken_messages.load(Relaxed), bytes: self.taken_bytes.load(Relaxed) }
    }

    /// Whether credit becomes due as soon as the process takes a message.
    pub(crate) fn may_need_credit(&self) -> bool {
        self.may_owe_credit.load(Relaxed) && self.arrivals.lock().account.is_half_full()
    }

    /// The credit to send, if there is new credit and the sender may soon need it.
    pub(crate) fn due_credit(&self) -> Option<Tally> {
        if !self.may_owe_credit.load(Relaxed) {
            return None;
        }
        let account = &mut self.arrivals.lock().account;
        let taken = self.taken();
        let is_due = taken != account.credited && account.is_half_full();
        is_due.then(|| {
            account.credited = taken;
            taken
        })
    }
}
