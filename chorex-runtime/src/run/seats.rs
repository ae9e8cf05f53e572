//! The ids of the members of open families.
//!
//! Such a member gets a *seat* when it joins: an id beyond those that the run started with, and the
//! state that goes with it. The seat is used again once nobody refers to the member any more. So a
//! run keeps as many seats as it ever had members at once, however many have come and gone.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, Mutex};
use std::task::Waker;

use super::{ProcessState, RunState};
use crate::lock::lock;
use crate::protocol::ProcessId;
use crate::table::Table;

#[derive(Debug, Default)]
pub(super) struct Seats {
    entries: Table<Entry>,
    /// How many entries were ever used.
    count: AtomicUsize,
    vacant: Mutex<Vec<usize>>,
}

#[derive(Debug, Default)]
pub(super) struct Entry {
    pub(super) state: ProcessState,
    /// The index of the member in its family.
    pub(super) index: AtomicUsize,
    /// The waker of its task. Unlike that of any other process, it changes.
    pub(super) waker: Mutex<Option<Waker>>,
}

/// Keeps the id of a member of an open family from being used again.
#[derive(Clone, Debug)]
pub struct Seat(Arc<Occupied>);

#[derive(Debug)]
struct Occupied {
    run: Arc<RunState>,
    process: ProcessId,
    index: usize,
}

impl Seat {
    /// The index of the member in its family.
    #[inline]
    pub fn index(&self) -> usize {
        self.0.index
    }

    #[inline]
    pub(crate) fn process(&self) -> ProcessId {
        self.0.process
    }

    pub(crate) fn is_shared(&self) -> bool {
        Arc::strong_count(&self.0) > 1
    }
}

impl Drop for Occupied {
    fn drop(&mut self) {
        let Self { run, process, .. } = self;
        run.forget_ending(*process);
        let waker = lock(&run.seat_entry(*process).waker).take();
        drop(waker);
        lock(&run.seats().vacant).push(process.index() - run.processes.len());
    }
}

impl RunState {
    #[inline]
    fn seats(&self) -> &Seats {
        &self.joining().expect("only an open family has seats").seats
    }

    /// The entry of a process that has joined.
    #[inline(never)]
    pub(super) fn seat_entry(&self, process: ProcessId) -> &Entry {
        &self.seats().entries[process.index() - self.processes.len()]
    }

    #[inline]
    pub(super) fn has_seat(&self, process: ProcessId) -> bool {
        process.index() >= self.processes.len()
    }

    /// How many seats there are, vacant ones too.
    #[inline]
    pub(super) fn seat_count(&self) -> usize {
        self.joining().map_or(0, |joining| joining.seats.count.load(Acquire))
    }

    /// Gives the member `index` of an open family an id.
    pub(crate) fn seat(self: &Arc<Self>, definition: usize, index: usize) -> Seat {
        let seats = self.seats();
        let mut vacant = lock(&seats.vacant);
        let number = vacant.pop().unwrap_or_else(|| seats.count.load(Relaxed));
        let (entry, process) =
            (&seats.entries[number], ProcessId(0).member(self.processes.len() + number));
        entry.index.store(index, Relaxed);
        entry.state.definition.store(definition as u32, Relaxed);
        // The gate is member 0.
        entry.state.member.store(number as u32 + 1, Relaxed);
        entry.state.wait.clear();
        entry.state.liveness.reset();
        seats.count.fetch_max(number + 1, Release);
        Seat(Arc::new(Occupied { run: self.clone(), process, index }))
    }
}
