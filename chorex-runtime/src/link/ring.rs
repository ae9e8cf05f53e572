//! A bounded queue with one producer and one consumer. This is the crate's only `unsafe` code.
//!
//! # Why it is sound
//!
//! Each end counts the messages that it has handled, and message `n` lives in slot `n % size`.
//! The ends are not `Clone` and act through `&mut self`, so each count has one writer.
//!
//! - The producer writes message `n` only when the consumer has published a count above
//!   `n - size`, and publishes `n + 1` afterwards.
//! - The consumer reads message `n` only when the producer has published a count above `n`, reads
//!   it once, and publishes a count above `n` only afterwards.
//!
//! Counts are published with `Release` and read with `Acquire`, so all accesses to a slot are
//! ordered. An end that parks writes the other's count back unchanged but for a flag, which can
//! never make that count larger than what was published.
//!
//! # Why no wake-up is lost
//!
//! The flag shares a word with the count. Parking is a compare-and-swap from the count that left
//! the end blocked, and publishing is a swap, so one of the two sees the other.
//!
//! The consumer publishes once per half of the ring, which keeps it off the producer's cache line
//! and lets a full ring wake its producer for a batch. So only half the ring is a promise. An
//! *exact* ring publishes after each message, and lets its producer get only its capacity ahead,
//! which is no more than its size.
#![allow(unsafe_code)]

use std::mem::MaybeUninit;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use self::sync::{Arc, AtomicBool, AtomicUsize, UnsafeCell};
use crate::bell::Bell;
use crate::run::panics::drop_quietly;

/// Whether the two ends can run at the same time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sharing {
    Parallel,
    /// They take turns, so a load and a store can stand in for each swap.
    Serial,
}

/// An end that runs in parallel with the other looks at its count at least this often, so that its
/// owner can give way there. Ends that take turns soon find the ring full or empty.
pub(super) const STRIDE: usize = 16;

/// Set in a published count while the end that reads it waits for it to change.
const PARKED: usize = 1;
/// Counts go up in steps that leave room for the flag. They wrap.
const STEP: usize = 2;

/// A count that one end publishes and the other parks on, with a cache line to itself.
#[repr(C)]
struct Published {
    word: AtomicUsize,
    _padding: MaybeUninit<[u8; 56]>,
}

impl Published {
    fn new() -> Self {
        Self { word: AtomicUsize::new(0), _padding: MaybeUninit::uninit() }
    }

    #[inline]
    fn get(&self) -> usize {
        self.word.load(Acquire) & !PARKED
    }

    /// Returns whether the other end was parked.
    #[inline]
    fn set(&self, count: usize, sharing: Sharing) -> bool {
        let previous = match sharing {
            Sharing::Parallel => self.word.swap(count, AcqRel),
            Sharing::Serial => {
                let previous = self.word.load(Relaxed);
                self.word.store(count, Release);
                previous
            }
        };
        previous & PARKED != 0
    }

    /// The count. If that is still `seen`, this end is now parked.
    #[inline]
    fn get_or_park(&self, seen: usize, sharing: Sharing) -> usize {
        let count = self.get();
        if count != seen {
            return count;
        }
        if sharing == Sharing::Serial {
            self.word.store(seen | PARKED, Relaxed);
            return seen;
        }
        let (Ok(word) | Err(word)) =
            self.word.compare_exchange(seen, seen | PARKED, AcqRel, Acquire);
        word & !PARKED
    }
}

#[repr(C)]
struct Ring<M> {
    produced: Published,
    consumed: Published,
    /// A power of two of them.
    slots: Box<[UnsafeCell<MaybeUninit<M>>]>,
    /// How far the counts are apart when the ring is full.
    span: usize,
    /// The consumer publishes each count that has none of these bits.
    unpublished_bits: usize,
    /// The consumer's exact count, written when it is dropped.
    finally_consumed: AtomicUsize,
    sharing: Sharing,
    is_closed: AtomicBool,
    /// Set before the consumer first parks, if it watches the producer's family.
    bell: OnceLock<Bell>,
}

// SAFETY: messages move from one thread to another and are never shared; see the module's docs.
unsafe impl<M: Send> Sync for Ring<M> {}

impl<M> Ring<M> {
    #[inline]
    fn slot(&self, count: usize) -> &UnsafeCell<MaybeUninit<M>> {
        &self.slots[(count / STEP) & (self.slots.len() - 1)]
    }

    /// How far an end at `count` may go: up to `available`, and not beyond its stride.
    #[inline]
    fn limit(&self, count: usize, available: usize) -> usize {
        if self.sharing == Sharing::Serial {
            return available;
        }
        let left_in_stride = STRIDE * STEP - count % (STRIDE * STEP);
        count.wrapping_add(available.wrapping_sub(count).min(left_in_stride))
    }
}

impl<M> Drop for Ring<M> {
    /// Drops every unread message, even if some of their destructors panic.
    fn drop(&mut self) {
        let (mut count, mut first_panic) = (self.finally_consumed.load(Relaxed), None);
        while count != self.produced.get() {
            // SAFETY: both ends are gone, and this message was written and never read.
            let message = self.slot(count).with_mut(|slot| unsafe { (*slot).assume_init_read() });
            if first_panic.is_some() {
                drop_quietly(message);
            } else {
                first_panic = catch_unwind(AssertUnwindSafe(|| drop(message))).err();
            }
            count = count.wrapping_add(STEP);
        }
        if let Some(payload) = first_panic {
            resume_unwind(payload);
        }
    }
}

/// A queue whose producer is never blocked while it holds `capacity` messages or fewer.
#[inline]
pub(super) fn ring<M>(capacity: usize, sharing: Sharing) -> (Producer<M>, Consumer<M>) {
    let half = capacity.next_power_of_two();
    ends(2 * half, half, sharing)
}

/// A queue whose producer is blocked exactly while it holds `capacity` messages, or one if that
/// is zero.
pub(super) fn exact_ring<M>(capacity: usize, sharing: Sharing) -> (Producer<M>, Consumer<M>) {
    ends(capacity.max(1), 1, sharing)
}

/// A ring for `most` messages, whose consumer publishes once per `batch`, a power of two.
#[inline]
fn ends<M>(most: usize, batch: usize, sharing: Sharing) -> (Producer<M>, Consumer<M>) {
    let size = most.next_power_of_two();
    let ring = Arc::new(Ring {
        produced: Published::new(),
        consumed: Published::new(),
        slots: (0..size).map(|_| UnsafeCell::new(MaybeUninit::uninit())).collect(),
        span: most * STEP,
        unpublished_bits: batch * STEP - 1,
        finally_consumed: AtomicUsize::new(0),
        sharing,
        is_closed: AtomicBool::new(false),
        bell: OnceLock::new(),
    });
    let producer = Producer { count: 0, limit: ring.limit(0, ring.span), ring: ring.clone() };
    (producer, Consumer { count: 0, limit: 0, ring })
}

pub(super) struct Producer<M> {
    ring: Arc<Ring<M>>,
    count: usize,
    /// The count up to which there is known to be room.
    limit: usize,
}

impl<M> Producer<M> {
    #[inline]
    pub(super) fn handled(&self) -> usize {
        self.count / STEP
    }

    /// Whether there is known to be room within this stride.
    #[inline]
    pub(super) fn has_room_at_hand(&self) -> bool {
        self.count != self.limit
    }

    /// Whether there is room. If not, the consumer will be told to wake this end.
    #[inline]
    pub(super) fn has_room_or_park(&mut self) -> bool {
        let ring = &*self.ring;
        let when_full = self.count.wrapping_sub(ring.span);
        let consumed = ring.consumed.get_or_park(when_full, ring.sharing);
        self.limit = ring.limit(self.count, consumed.wrapping_add(ring.span));
        consumed != when_full
    }

    #[inline]
    pub(super) fn is_closed(&self) -> bool {
        self.ring.is_closed.load(Acquire)
    }

    /// Tells a consumer that must be woken which of its rings has a message.
    #[inline]
    pub(super) fn ring_bell(&self) {
        if let Some(bell) = self.ring.bell.get() {
            bell.ring();
        }
    }

    /// Adds a message where room was found. Returns whether the consumer must be woken.
    #[inline]
    pub(super) fn push(&mut self, message: M) -> bool {
        assert!(self.count != self.limit);
        let ring = &*self.ring;
        // SAFETY: the count is below the limit, so the consumer is done with this slot.
        ring.slot(self.count).with_mut(|slot| unsafe { slot.write(MaybeUninit::new(message)) });
        self.count = self.count.wrapping_add(STEP);
        ring.produced.set(self.count, ring.sharing)
    }
}

pub(super) struct Consumer<M> {
    ring: Arc<Ring<M>>,
    count: usize,
    /// The count up to which there are known to be messages.
    limit: usize,
}

impl<M> Consumer<M> {
    #[inline]
    pub(super) fn handled(&self) -> usize {
        self.count / STEP
    }

    /// Whether there is known to be a message within this stride.
    #[inline]
    pub(super) fn has_message_at_hand(&self) -> bool {
        self.count != self.limit
    }

    /// Whether there is a message. If not, the producer will be told to wake this end.
    #[inline]
    pub(super) fn has_message_or_park(&mut self) -> bool {
        let ring = &*self.ring;
        let produced = ring.produced.get_or_park(self.count, ring.sharing);
        if produced == self.count {
            return false;
        }
        self.limit = ring.limit(self.count, produced);
        true
    }

    /// Takes a message that was found. Also returns whether the producer must be woken.
    #[inline]
    pub(super) fn pop(&mut self) -> (M, bool) {
        assert!(self.count != self.limit);
        let ring = &*self.ring;
        // SAFETY: the count is below the limit, so this slot was written; the count then moves on.
        let message = ring.slot(self.count).with_mut(|slot| unsafe { (*slot).assume_init_read() });
        self.count = self.count.wrapping_add(STEP);
        let ends_batch = self.count & ring.unpublished_bits == 0;
        (message, ends_batch && ring.consumed.set(self.count, ring.sharing))
    }

    pub(super) fn watch(&self, bell: Bell) {
        self.ring.bell.get_or_init(|| bell);
    }

    /// Gives the messages that are there to `discard`. The next push asks for a wake-up, and its
    /// producer then finds the ring closed. A producer that is parked must be woken.
    pub(super) fn close(mut self, discard: impl Fn(M)) {
        self.ring.is_closed.store(true, Release);
        // A write even if this end is parked already, so that the push is ordered after the store.
        self.ring.produced.word.fetch_or(PARKED, AcqRel);
        while self.has_message_or_park() {
            discard(self.pop().0);
        }
    }
}

impl<M> Drop for Consumer<M> {
    fn drop(&mut self) {
        self.ring.finally_consumed.store(self.count, Relaxed);
    }
}

#[cfg(test)]
mod tests;

#[cfg(all(test, chorex_loom))]
mod sync {
    pub(super) use loom::cell::UnsafeCell;
    pub(super) use loom::sync::Arc;
    pub(super) use loom::sync::atomic::{AtomicBool, AtomicUsize};
}

#[cfg(not(all(test, chorex_loom)))]
mod sync {
    pub(super) use std::sync::Arc;
    pub(super) use std::sync::atomic::{AtomicBool, AtomicUsize};

    /// The standard cell, with the interface of loom's.
    pub(super) struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

    impl<T> UnsafeCell<T> {
        pub(super) fn new(value: T) -> Self {
            Self(std::cell::UnsafeCell::new(value))
        }

        #[inline]
        pub(super) fn with_mut<R>(&self, access: impl FnOnce(*mut T) -> R) -> R {
            access(self.0.get())
        }
    }
}
