//! What one end of a trunk knows of each of its circuits.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::ops::{Index, IndexMut};
use std::task::Waker;

use super::frame::Number;
use super::queues::ByteQueue;
use crate::transport::answer::Answer;

/// The slots in this many first places keep a buffer of up to this size for their next circuit.
const SPARE_BUFFERS: usize = 64;
const SPARE_BYTES: usize = 1024;

/// A frame finds its slot by number. A `Circuit` knows the place, which is quicker.
#[derive(Default)]
pub(super) struct Slots {
    all: Vec<Slot>,
    free: Vec<usize>,
    places: NumberMap<Number, usize>,
    /// The circuit that was last added or found, and its place. The next frame is often for it too.
    recent: Option<(Number, usize)>,
}

impl Slots {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.places.len()
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.places.is_empty()
    }

    /// Returns the place of a blank slot.
    #[inline]
    pub(super) fn add(&mut self, circuit: Number) -> usize {
        let place = self.free.pop().unwrap_or_else(|| {
            self.all.push(Slot::default());
            self.all.len() - 1
        });
        self.places.insert(circuit, place);
        self.recent = Some((circuit, place));
        place
    }

    #[inline]
    pub(super) fn remove(&mut self, circuit: Number) {
        let Some(place) = self.places.remove(&circuit) else { return };
        self.recent = None;
        let slot = &mut self.all[place];
        let buffer = std::mem::take(slot).incoming;
        if place < SPARE_BUFFERS && buffer.is_empty() && buffer.capacity() <= SPARE_BYTES {
            slot.incoming = buffer;
        }
        self.free.push(place);
    }

    #[inline]
    pub(super) fn find(&mut self, circuit: Number) -> Option<&mut Slot> {
        let place = match self.recent {
            Some((recent, place)) if recent == circuit => place,
            _ => self.recent.insert((circuit, *self.places.get(&circuit)?)).1,
        };
        self.all.get_mut(place)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Slot> {
        self.places.values().map(|&place| &self.all[place])
    }

    pub(super) fn change_all(&mut self, mut change: impl FnMut(Number, &mut Slot)) {
        self.places.iter().for_each(|(&circuit, &place)| change(circuit, &mut self.all[place]));
    }

    pub(super) fn shrink(&mut self) {
        let used = self.places.values().max().map_or(0, |last| last + 1);
        self.all.truncate(used);
        self.all.shrink_to(2 * used);
        self.free.retain(|&place| place < used);
        self.free.shrink_to_fit();
        self.places.shrink_to(2 * self.places.len());
    }
}

impl Index<usize> for Slots {
    type Output = Slot;

    #[inline]
    fn index(&self, place: usize) -> &Slot {
        &self.all[place]
    }
}

impl IndexMut<usize> for Slots {
    #[inline]
    fn index_mut(&mut self, place: usize) -> &mut Slot {
        &mut self.all[place]
    }
}

/// What one end knows of a circuit.
#[derive(Default)]
pub(super) struct Slot {
    pub(super) stage: Stage,
    /// The last answer to the call, until the caller has seen it.
    pub(super) answer: Option<Answer>,
    pub(super) incoming: ByteQueue,
    /// How many more bytes each end may send.
    pub(super) own_credit: usize,
    pub(super) their_credit: usize,
    /// Where its last data ends among all bytes of the trunk, and how much of it may still wait.
    pub(super) written_to: u64,
    pub(super) unsent: usize,
    pub(super) is_shut_down: bool,
    /// How many frames of data have come, up to 255.
    pub(super) heard: u8,
    pub(super) has_ended: bool,
    pub(super) is_hung_up: bool,
    pub(super) reader: Option<Waker>,
    pub(super) writer: Option<Waker>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Stage {
    /// At the caller, with where the call starts among all bytes of the trunk.
    Calling(u64),
    /// Its holder gives all answers.
    #[default]
    Held,
    /// It is in a server's backlog, and the trunk tells the caller if it stays there. An early call
    /// then has to leave, so that its caller knows that nobody has acted on its messages.
    Queued {
        must_leave: bool,
    },
    /// The server has accepted its run, which has not started.
    Reserved,
    Open,
}

impl Slot {
    pub(super) fn wake(&mut self) {
        wake(&mut self.reader);
        wake(&mut self.writer);
    }

    pub(super) fn hang_up(&mut self) {
        if self.stage != Stage::Open {
            self.incoming = ByteQueue::default();
        }
        self.is_hung_up = true;
        self.wake();
    }
}

#[inline]
pub(super) fn wake(waker: &mut Option<Waker>) {
    if let Some(waker) = waker.take() {
        waker.wake();
    }
}

pub(super) type NumberMap<K, V> = HashMap<K, V, BuildHasherDefault<NumberHasher>>;

/// Circuits are numbered in order, so a caller cannot choose numbers that collide.
#[derive(Default)]
pub(super) struct NumberHasher(u64);

impl Hasher for NumberHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(byte.into()));
    }

    #[inline]
    fn write_u32(&mut self, number: u32) {
        self.write_u64(number.into());
    }

    #[inline]
    fn write_u64(&mut self, number: u64) {
        self.0 = (self.0 ^ number).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.0
    }
}
