//! The queues of a trunk: of bytes, and of circuits that wait for bytes to go.

use std::collections::VecDeque;

use super::frame::Number;

/// Bytes that are added at the back and taken from the front, and always lie in one piece.
#[derive(Default)]
pub(in crate::transport) struct ByteQueue {
    bytes: Vec<u8>,
    start: usize,
}

impl ByteQueue {
    #[inline]
    pub(in crate::transport) fn front(&self) -> &[u8] {
        &self.bytes[self.start..]
    }

    /// Only for adding to.
    #[inline]
    pub(in crate::transport) fn back(&mut self) -> &mut Vec<u8> {
        &mut self.bytes
    }

    #[inline]
    pub(in crate::transport) fn len(&self) -> usize {
        self.bytes.len() - self.start
    }

    #[inline]
    pub(in crate::transport) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(super) fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    /// Drops bytes from the front.
    #[inline]
    pub(in crate::transport) fn advance(&mut self, count: usize) {
        self.start += count;
        if self.is_empty() {
            self.bytes.clear();
            self.start = 0;
        } else if self.start > self.len() {
            self.bytes.drain(..std::mem::take(&mut self.start));
        }
    }

    #[inline]
    pub(in crate::transport) fn shrink_to(&mut self, capacity: usize) {
        self.bytes.shrink_to(capacity);
    }
}

/// Circuits, in the order of the count of bytes that each waits for.
#[derive(Default)]
pub(super) struct Waiters(VecDeque<(u64, Number)>);

impl Waiters {
    pub(super) fn add(&mut self, count: u64, circuit: Number) {
        let new = (count, circuit);
        if self.0.back().is_none_or(|&last| last < new) {
            self.0.push_back(new);
        } else if let Err(at) = self.0.binary_search(&new) {
            self.0.insert(at, new);
        }
    }

    #[inline]
    pub(super) fn highest_count(&self) -> Option<u64> {
        self.0.back().map(|&(count, _)| count)
    }

    /// The next circuit that waits for no more than `count`.
    #[inline]
    pub(super) fn pop_up_to(&mut self, count: u64) -> Option<Number> {
        self.0.pop_front_if(|(awaited, _)| *awaited <= count).map(|(_, circuit)| circuit)
    }

    pub(super) fn shrink(&mut self) {
        self.0.shrink_to_fit();
    }
}
