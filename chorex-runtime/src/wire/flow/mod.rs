//! The queues of encoded messages at each end of a link, and the credit that bounds them.
//!
//! A sender may start a message while fewer than the link's capacity, or fewer than [`WINDOW`]
//! bytes, are uncredited. The first rule keeps the checked guarantee whatever the size of the
//! messages; the second lets small ones stream. The receiver therefore never has to stop reading.
//! A pinned link has only the first rule, and each of its messages is credited as it is taken.

mod inbox;

use std::task::Waker;

use serde::{Deserialize, Serialize};

pub(crate) use self::inbox::{Breach, Inbox, Refill};
use super::codec::{Buffer, Format, HEADER, MOST_EXTRA_BYTES};
use crate::protocol::LinkSpec;

pub(crate) const WINDOW: u64 = 256 * 1024;

/// A buffer that has grown beyond this for one large message is freed once it is empty.
const KEPT_BYTES: usize = 4 * WINDOW as usize;
/// The same for one that waits for another run.
const SPARE_BYTES: usize = 1024;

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

#[inline]
fn empty(bytes: &mut Vec<u8>) {
    bytes.clear();
    if bytes.capacity() > KEPT_BYTES {
        *bytes = Vec::new();
    }
}

/// The buffer, if it is small enough to keep for another run.
pub(super) fn spare(bytes: Vec<u8>) -> Vec<u8> {
    if bytes.capacity() <= SPARE_BYTES { bytes } else { Vec::new() }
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
    #[inline]
    pub(crate) fn new(room: Room, limit: usize, format: Format) -> Self {
        let (account, on_send) = (Account::new(room), Waker::noop().clone());
        // The header of a message has to hold its whole length.
        let limit = limit.min(u32::MAX as usize - MOST_EXTRA_BYTES);
        let buffer = Buffer::writing(format);
        Self { buffer, account, limit, has_finished: false, is_closed: false, on_send }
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
    pub(crate) fn commit(&mut self) {
        if self.buffer.position == self.buffer.end {
            self.on_send.wake_by_ref();
        }
        let start = std::mem::replace(&mut self.buffer.end, self.buffer.bytes.len());
        self.account.entered.add(self.buffer.end - start - HEADER);
    }

    pub(crate) fn sent(&self) -> u64 {
        self.account.entered.messages
    }

    /// Passes up to `most` bytes to `send`. Returns whether any are left.
    pub(crate) fn drain(&mut self, most: usize, send: impl FnOnce(&[u8])) -> bool {
        let Buffer { bytes, position, end, .. } = &mut self.buffer;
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::Ending;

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
    fn only_a_prefix_and_the_notes_that_it_announces_may_pass_the_limit() {
        let arrive = |start: &[u8], length| {
            let (inbox, mut message) = (Inbox::new(Room::AtLeast(1), 10), message(length));
            message[HEADER..][..start.len()].copy_from_slice(start);
            message.chunks(1).try_for_each(|byte| inbox.arrive(byte))
        };
        let breach = Err(Breach::TooLarge { length: 11, limit: 10 });
        assert_eq!(arrive(&[], 11), breach);
        assert_eq!(arrive(&[0x80, 0, 5, 0], 8 + 10 + 5), Ok(()));
        assert_eq!(arrive(&[0x80, 0, 5, 0], 8 + 11 + 5), breach);
        assert_eq!(arrive(&[0x80, 0, 0xff, 0xff], 8 + 11), breach);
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
        let mut outbox = Outbox::new(Room::AtLeast(1), 10, Format::Checked);
        assert!(!outbox.credit(Tally { messages: 1, bytes: 4 }));
    }
}
