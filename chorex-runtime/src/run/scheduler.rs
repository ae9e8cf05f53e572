//! How a process is woken: through the waker of its own task, or through a queue that one task
//! works off. Links and the rest of the run state only ever call [`RunState::wake`].

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32, fence};
use std::task::Waker;

use super::RunState;
use crate::lock::lock;
use crate::protocol::ProcessId;

/// Where the processes of a run are polled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Placement {
    /// Each in a tokio task of its own.
    OwnTasks,
    /// The same, on a runtime with one thread, so never two at once.
    OneThread,
    /// All in one task, so never two at once. The atomics are then only loaded and stored, which
    /// costs what plain fields would and lets the run stay `Send`.
    OneTask,
}

/// Ends the queue.
const NO_PROCESS: u32 = u32::MAX;

/// The processes that are due a poll under [`Placement::OneTask`], as a linked list.
#[derive(Debug)]
pub(super) struct ReadyQueue {
    first: AtomicU32,
    last: AtomicU32,
}

impl ReadyQueue {
    pub(super) fn new() -> Self {
        Self { first: AtomicU32::new(NO_PROCESS), last: AtomicU32::new(NO_PROCESS) }
    }
}

#[derive(Debug, Default)]
pub(super) struct Entry {
    /// The waker of the process's own task, which never changes.
    waker: OnceLock<Waker>,
    is_queued: AtomicBool,
    /// The process behind this one in the queue.
    next: AtomicU32,
}

impl RunState {
    /// Records how to wake a process that has a task of its own.
    pub(crate) fn register(&self, process: ProcessId, waker: &Waker) {
        if self.has_seat(process) {
            *lock(&self.seat_entry(process).waker) = Some(waker.clone());
            // A member is called only for its first poll, and `resume` may pass over it.
            self.answer_call(process);
        } else {
            self.process(process).schedule.waker.get_or_init(|| waker.clone());
        }
        // Pairs with the fences in `end` and `stop`: they see the waker, or we see their flag.
        fence(SeqCst);
    }

    /// The same for a role of a part, with the waker of its player.
    pub(crate) fn register_owned(&self, process: ProcessId, waker: Waker) {
        self.process(process).schedule.waker.get_or_init(|| waker);
        fence(SeqCst);
    }

    /// The waker that was registered for `process`, unless that has a seat.
    pub(crate) fn waker(&self, process: ProcessId) -> Option<&Waker> {
        self.processes.get(process.index())?.schedule.waker.get()
    }

    /// Has `process` polled again.
    #[inline]
    pub(crate) fn wake(&self, process: ProcessId) {
        let Some(state) = self.processes.get(process.index()) else {
            return self.wake_seat(process);
        };
        if self.placement == Placement::OneTask {
            self.enqueue(process, &state.schedule);
        } else if let Some(waker) = state.schedule.waker.get() {
            waker.wake_by_ref();
        }
    }

    #[inline(never)]
    fn wake_seat(&self, process: ProcessId) {
        let seat = self.seat_entry(process);
        if self.placement == Placement::OneTask {
            return self.enqueue(process, &seat.state.schedule);
        }
        // Not under the lock: a runtime that is shutting down drops the task, and with it the seat.
        let waker = lock(&seat.waker).clone();
        waker.into_iter().for_each(Waker::wake);
    }

    #[inline]
    fn enqueue(&self, process: ProcessId, entry: &Entry) {
        if entry.is_queued.load(Relaxed) {
            return;
        }
        entry.is_queued.store(true, Relaxed);
        entry.next.store(NO_PROCESS, Relaxed);
        let tail = match self.ready.first.load(Relaxed) {
            NO_PROCESS => &self.ready.first,
            _ => &self.process(ProcessId(self.ready.last.load(Relaxed))).schedule.next,
        };
        tail.store(process.0, Relaxed);
        self.ready.last.store(process.0, Relaxed);
    }

    /// Takes the process that was woken first, in a run within one task.
    #[inline]
    pub(crate) fn next_ready(&self) -> Option<ProcessId> {
        let first = self.ready.first.load(Relaxed);
        let entry = match self.processes.get(first as usize) {
            Some(state) => &state.schedule,
            None if first == NO_PROCESS => return None,
            None => &self.seat_entry(ProcessId(first)).state.schedule,
        };
        self.ready.first.store(entry.next.load(Relaxed), Relaxed);
        entry.is_queued.store(false, Relaxed);
        Some(ProcessId(first))
    }
}
