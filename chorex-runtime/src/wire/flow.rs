//! The queues of encoded messages at each end of a link, and the credit that bounds them.
//!
//! A sender may start a message while fewer than the link's capacity, or fewer than [`WINDOW`]
//! bytes, are uncredited. The first rule keeps the checked guarantee whatever the size of the
//! messages; the second lets small ones stream. The receiver therefore never has to stop reading.
//! A pinned link has only the first rule, and each of its messages is credited as it is taken.

use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;

use serde::{Deserialize, Serialize};

use super::codec::{Buffer, HEADER, announced_length};
use crate::lock::lock;
use crate::protocol::LinkSpec;

pub(crate) const WINDOW: u64 = 256 * 1024;

/// A buffer that has grown beyond this for one large message is freed once it is empty.
const KEPT_BYTES: usize = 4 * WINDOW as usize;

/// A count of messages since the start of a link, and of their bytes with headers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Tally {
    pub(crate) messages: u64,
    pub(crate) bytes: u64,
}

impl Tally {
    #[inline]
    pub(crate) fn add(&mut self, length: usize) {
        self.messages += 1;
        self.bytes += (HEADER + length) as u64;
    }
}

/// How many messages a link holds.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Room {
    AtLeast(usize),
    Exactly(usize),
}

impl Room {
    pub(crate) fn of(link: &LinkSpec) -> Self {
        if link.is_pinned { Self::Exactly(link.capacity) } else { Self::AtLeast(link.capacity) }
    }
}

/// What has entered a link, and what of that the receiver has reported taken.
#[derive(Debug)]
struct Account {
    capacity: u64,
    window: u64,
    entered: Tally,
    credited: Tally,
}

impl Account {
    fn new(room: Room) -> Self {
        let (capacity, window) = match room {
            Room::AtLeast(capacity) => (capacity, WINDOW),
            Room::Exactly(capacity) => (capacity.max(1), 0),
        };
        let (entered, credited) = Default::default();
        Self { capacity: capacity as u64, window, entered, credited }
    }

    #[inline]
    fn has_room(&self) -> bool {
        self.entered.bytes - self.credited.bytes < self.window
            || self.entered.messages - self.credited.messages < self.capacity
    }

    fn is_half_full(&self) -> bool {
        self.entered.bytes - self.credited.bytes >= (self.window / 2).max(1)
    }
}

fn empty(bytes: &mut Vec<u8>) {
    bytes.clear();
    if bytes.capacity() > KEPT_BYTES {
        *bytes = Vec::new();
    }
}

/// Messages that a process has sent and its connection has not yet taken.
#[derive(Debug)]
pub(crate) struct Outbox {
    /// Whole messages lie between its positions.
    pub(crate) buffer: Buffer,
    account: Account,
    /// The longest message that both ends accept.
    pub(crate) limit: usize,
    /// Whether the peer has finished.
    pub(crate) has_finished: bool,
    /// Whether the peer has closed the link, so that messages are dropped.
    pub(crate) is_closed: bool,
    /// Woken when a message is added to an empty buffer.
    pub(crate) on_send: Waker,
}

impl Outbox {
    pub(crate) fn new(room: Room, limit: usize) -> Self {
        let (account, on_send) = (Account::new(room), Waker::noop().clone());
        let (buffer, has_finished, is_closed) = Default::default();
        Self { buffer, account, limit, has_finished, is_closed, on_send }
    }

    /// Drops what has not been sent, even the rest of a message, since the peer reads no further.
    pub(crate) fn close(&mut self) {
        (self.buffer, self.is_closed) = (Buffer::default(), true);
    }

    #[inline]
    pub(crate) fn has_room(&self) -> bool {
        self.account.has_room()
    }

    /// Releases the message that was just encoded.
    #[inline]
    pub(crate) fn commit(&mut self, length: usize) {
        if self.buffer.position == self.buffer.end {
            self.on_send.wake_by_ref();
        }
        self.buffer.end = self.buffer.bytes.len();
        self.account.entered.add(length);
    }

    pub(crate) fn sent(&self) -> u64 {
        self.account.entered.messages
    }

    /// Passes up to `most` bytes to `send`. Returns whether any are left.
    pub(crate) fn drain(&mut self, most: usize, send: impl FnOnce(&[u8])) -> bool {
        let Buffer { bytes, position, end } = &mut self.buffer;
        let count = most.min(*end - *position);
        if count == 0 {
            return false;
        }
        send(&bytes[*position..*position + count]);
        *position += count;
        if *position == bytes.len() {
            empty(bytes);
            (*position, *end) = (0, 0);
        } else if *position > bytes.len() / 2 {
            // A sender that stays ahead of the connection never lets the buffer empty.
            bytes.drain(..*position);
            (*position, *end) = (0, *end - *position);
        }
        position < end
    }

    /// Accepts the receiver's count of what it has taken, if that count is possible.
    pub(crate) fn credit(&mut self, taken: Tally) -> bool {
        let Account { entered, credited, .. } = &mut self.account;
        let is_possible = (credited.messages..=entered.messages).contains(&taken.messages)
            && (credited.bytes..=entered.bytes).contains(&taken.bytes);
        if is_possible {
            *credited = taken;
        }
        is_possible
    }
}

/// Messages that have arrived and that the process has not yet taken.
#[derive(Debug)]
pub(crate) struct Inbox {
    arrivals: Mutex<Arrivals>,
    /// What the process has taken. It works through a batch without the lock.
    taken_messages: AtomicU64,
    taken_bytes: AtomicU64,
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
    closing: Closing,
    /// Woken when the process closes the link.
    on_close: Waker,
}

/// How a process has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    Returned,
    LeftWaiting,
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

impl Inbox {
    pub(crate) fn new(room: Room, limit: usize) -> Self {
        let arrivals = Arrivals {
            bytes: Vec::new(),
            whole: 0,
            next_header: 0,
            account: Account::new(room),
            limit,
            ending: None,
            closing: Closing::Open,
            on_close: Waker::noop().clone(),
        };
        Self { arrivals: Mutex::new(arrivals), taken_messages: 0.into(), taken_bytes: 0.into() }
    }

    /// Adds the next bytes of the link. A message is checked by its header, before it is stored.
    pub(crate) fn arrive(&self, chunk: &[u8]) -> Result<(), Breach> {
        let Arrivals { bytes, whole, next_header, account, limit, closing, .. } =
            &mut *lock(&self.arrivals);
        if *closing != Closing::Open {
            return Ok(());
        }
        bytes.extend_from_slice(chunk);
        while let Some(rest) = bytes.get(*next_header..) {
            *whole = *next_header;
            let Some(length) = announced_length(rest) else { break };
            if length > *limit {
                return Err(Breach::TooLarge { length, limit: *limit });
            } else if !account.has_room() {
                return Err(Breach::NoCredit);
            }
            account.entered.add(length);
            *next_header = next_header.saturating_add(length).saturating_add(HEADER);
        }
        Ok(())
    }

    /// Notes that nothing more will arrive. Returns whether the last message was whole.
    pub(crate) fn finish(&self, ending: Ending) -> bool {
        let mut arrivals = lock(&self.arrivals);
        arrivals.ending = (arrivals.whole == arrivals.bytes.len()).then_some(ending);
        arrivals.ending.is_some()
    }

    pub(crate) fn ending(&self) -> Option<Ending> {
        lock(&self.arrivals).ending
    }

    /// Has `waker` woken when the process closes the link.
    pub(crate) fn wake_on_close(&self, waker: Waker) {
        lock(&self.arrivals).on_close = waker;
    }

    /// Drops what has arrived, and all that will.
    pub(crate) fn close(&self) {
        let arrivals = &mut *lock(&self.arrivals);
        (arrivals.bytes, arrivals.whole, arrivals.next_header) = (Vec::new(), 0, 0);
        arrivals.account.entered = arrivals.account.credited;
        arrivals.closing = Closing::Untold;
        arrivals.on_close.wake_by_ref();
    }

    pub(crate) fn is_closed(&self) -> bool {
        lock(&self.arrivals).closing != Closing::Open
    }

    /// True once, after the process has closed the link.
    pub(crate) fn is_close_due(&self) -> bool {
        let closing = &mut lock(&self.arrivals).closing;
        let is_due = *closing == Closing::Untold;
        if is_due {
            *closing = Closing::Told;
        }
        is_due
    }

    /// Replaces a batch that was read to its end with all whole messages that have arrived.
    pub(crate) fn refill(&self, batch: &mut Buffer) -> Refill {
        empty(&mut batch.bytes);
        (batch.position, batch.end) = (0, 0);
        let Arrivals { bytes, whole, next_header, ending, .. } = &mut *lock(&self.arrivals);
        if *whole == 0 {
            return if ending.is_some() { Refill::NoneEver } else { Refill::NoneYet };
        }
        batch.bytes.extend_from_slice(&bytes[*whole..]);
        bytes.truncate(*whole);
        std::mem::swap(bytes, &mut batch.bytes);
        *next_header -= std::mem::take(whole);
        Refill::Messages
    }

    #[inline]
    pub(crate) fn set_taken(&self, taken: Tally) {
        self.taken_messages.store(taken.messages, Relaxed);
        self.taken_bytes.store(taken.bytes, Relaxed);
    }

    pub(crate) fn taken(&self) -> Tally {
        Tally { messages: self.taken_messages.load(Relaxed), bytes: self.taken_bytes.load(Relaxed) }
    }

    /// Whether credit becomes due as soon as the process takes a message.
    pub(crate) fn may_need_credit(&self) -> bool {
        lock(&self.arrivals).account.is_half_full()
    }

    /// The credit to send, if there is new credit and the sender may soon need it.
    pub(crate) fn due_credit(&self) -> Option<Tally> {
        let account = &mut lock(&self.arrivals).account;
        let taken = self.taken();
        let is_due = taken != account.credited && account.is_half_full();
        is_due.then(|| {
            account.credited = taken;
            taken
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn message(length: usize) -> Vec<u8> {
        [&(length as u32).to_le_bytes()[..], &vec![7; length]].concat()
    }

    #[test]
    fn only_whole_messages_are_handed_on_however_they_are_cut() {
        let messages = [message(0), message(5), message(300)];
        let stream = messages.concat();
        for chunk_size in 1..stream.len() {
            let (inbox, mut batch, mut seen) =
                (Inbox::new(Room::AtLeast(1), 300), Buffer::default(), Vec::new());
            for chunk in stream.chunks(chunk_size) {
                inbox.arrive(chunk).unwrap();
                inbox.refill(&mut batch);
                seen.extend_from_slice(&batch.bytes);
                assert!([0, 4, 13, 317].contains(&seen.len()));
            }
            assert!(inbox.finish(Ending::Returned));
            assert_eq!((inbox.refill(&mut batch), &seen), (Refill::NoneEver, &stream));
        }
    }

    #[test]
    fn a_long_message_is_refused_by_its_header() {
        let breach = Breach::TooLarge { length: u32::MAX as usize, limit: 10 };
        assert_eq!(Inbox::new(Room::AtLeast(1), 10).arrive(&[0xff; 4]), Err(breach));
    }

    #[test]
    fn a_link_holds_its_capacity_in_large_messages_and_no_more() {
        let (inbox, large) = (Inbox::new(Room::AtLeast(2), usize::MAX), message(WINDOW as usize));
        assert_eq!([(); 3].map(|()| inbox.arrive(&large)), [Ok(()), Ok(()), Err(Breach::NoCredit)]);
    }

    #[test]
    fn a_small_message_is_credited_once_a_large_one_fills_the_window() {
        let (inbox, mut taken) = (Inbox::new(Room::AtLeast(2), usize::MAX), Tally::default());
        inbox.arrive(&message(1)).unwrap();
        taken.add(1);
        inbox.set_taken(taken);
        assert_eq!(inbox.due_credit(), None);
        inbox.arrive(&message(WINDOW as usize)).unwrap();
        assert_eq!([inbox.due_credit(), inbox.due_credit()], [Some(taken), None]);
    }

    #[test]
    fn credit_for_what_was_never_sent_is_refused() {
        assert!(!Outbox::new(Room::AtLeast(1), 10).credit(Tally { messages: 1, bytes: 4 }));
    }
}
