//! The count of the processes that are busy.
//!
//! # Why no work is cut short
//!
//! A process is counted as busy unless it rests or has ended. Whoever gives a resting process
//! something to do counts it as busy again, while being counted itself. So the count is zero only
//! when no message is on its way. It then stays zero, and an event that comes later is not polled.
//!
//! The count would be a cost for each message, so services *join* it only once all other processes
//! have ended. Until it has joined, a service is counted as busy, and may send without rousing
//! anyone. It makes up for that by rousing all its neighbours when it joins, or when it ends.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
#[cfg(not(all(test, chorex_loom)))]
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize};

#[cfg(all(test, chorex_loom))]
use loom::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize};

use crate::table::Table;

const AWAKE: u8 = 0;
/// The process was given something to do since its poll began, which it may not have seen.
const ROUSED: u8 = 1;
const RESTING: u8 = 2;

#[derive(Debug)]
pub(crate) struct Rest {
    busy: AtomicUsize,
    /// How many processes that are no services have not ended.
    workers: AtomicUsize,
    processes: Table<Entry>,
}

#[derive(Debug, Default)]
struct Entry {
    /// It starts as [`AWAKE`].
    state: AtomicU8,
    has_joined: AtomicBool,
}

impl Rest {
    pub(crate) fn new(processes: usize, workers: usize) -> Self {
        Self {
            busy: AtomicUsize::new(processes),
            workers: AtomicUsize::new(workers),
            processes: Table::with_len(processes),
        }
    }

    /// Counts a member of an open family. Its gate is a worker, so nobody rests yet.
    pub(crate) fn add(&self, is_worker: bool) {
        self.busy.fetch_add(1, AcqRel);
        self.workers.fetch_add(usize::from(is_worker), AcqRel);
    }

    /// Whether only services are left. Until then there is no need to `resume` or to `rouse`.
    #[inline]
    pub(super) fn is_counting(&self) -> bool {
        self.workers.load(Acquire) == 0
    }

    /// A process that is no service has ended. If it was the last, all services must be woken.
    pub(super) fn remove_worker(&self) -> bool {
        self.workers.fetch_sub(1, AcqRel) == 1
    }

    /// True the first time, when `process` must rouse its neighbours.
    pub(super) fn join(&self, process: usize) -> bool {
        !self.processes[process].has_joined.swap(true, Relaxed)
    }

    /// Comes before each poll of `process`. Returns false if all have come to rest.
    pub(super) fn resume(&self, process: usize) -> bool {
        let state = &self.processes[process].state;
        if state.load(Acquire) != RESTING {
            state.swap(AWAKE, AcqRel);
            return true;
        }
        let one_more = |busy: usize| (busy > 0).then_some(busy + 1);
        let is_in_time = self.busy.fetch_update(AcqRel, Acquire, one_more).is_ok();
        if is_in_time {
            self.keep_count_if_resting(state, AWAKE);
        }
        is_in_time
    }

    /// A busy process has given `process` something to do.
    pub(crate) fn rouse(&self, process: usize) {
        self.busy.fetch_add(1, AcqRel);
        self.keep_count_if_resting(&self.processes[process].state, ROUSED);
    }

    /// The count goes up first, so that it is never too low.
    fn keep_count_if_resting(&self, state: &AtomicU8, next: u8) {
        if state.swap(next, AcqRel) != RESTING {
            self.busy.fetch_sub(1, AcqRel);
        }
    }

    /// `process` has found nothing to do. Returns whether it was the last.
    pub(super) fn rest(&self, process: usize) -> bool {
        self.processes[process].has_joined.load(Relaxed)
            && self.processes[process]
                .state
                .compare_exchange(AWAKE, RESTING, AcqRel, Acquire)
                .is_ok()
            && self.leave()
    }

    /// A process has ended, and has roused its neighbours. Returns whether it was the last.
    pub(super) fn leave(&self) -> bool {
        self.busy.fetch_sub(1, AcqRel) == 1
    }
}

#[cfg(all(test, chorex_loom))]
mod tests {
    use std::sync::Arc;

    use loom::sync::Notify;
    use loom::thread;

    use super::*;

    /// Two services. The second gets a message from a worker, and then sends one to the first.
    struct Pair {
        rest: Rest,
        mail: [AtomicBool; 2],
        bells: [Notify; 2],
        is_stopped: AtomicBool,
    }

    impl Pair {
        fn send(&self, to: usize) {
            self.mail[to].swap(true, AcqRel);
            if self.rest.is_counting() {
                self.rest.rouse(to);
            }
            self.bells[to].notify();
        }

        fn resume(&self, me: usize) -> bool {
            if !self.rest.is_counting() {
                return true;
            } else if self.rest.join(me) {
                self.rest.rouse(1 - me);
                self.bells[1 - me].notify();
            }
            self.rest.resume(me)
        }

        /// Returns whether the service got its message. Loom's spurious wake-ups stand for events.
        fn serve(&self, me: usize) -> bool {
            let mut has_mail = false;
            while !self.is_stopped.load(Acquire) && self.resume(me) {
                // As on a ring, finding nothing need not write anything.
                if self.mail[me].load(Acquire) && self.mail[me].swap(false, AcqRel) {
                    has_mail = true;
                    if me == 1 {
                        self.send(0);
                    }
                }
                if self.rest.rest(me) {
                    self.is_stopped.swap(true, AcqRel);
                    self.bells[1 - me].notify();
                    break;
                }
                self.bells[me].wait();
            }
            has_mail
        }
    }

    /// Loom fails on the deadlock of a run that never stops.
    #[test]
    fn services_stop_and_only_after_the_last_message() {
        let mut builder = loom::model::Builder::new();
        builder.preemption_bound.get_or_insert(2);
        builder.check(|| {
            let (mail, bells, is_stopped) = Default::default();
            let pair = Arc::new(Pair { rest: Rest::new(3, 1), mail, bells, is_stopped });
            let theirs = pair.clone();
            let second = thread::spawn(move || theirs.serve(1));
            // This thread is the worker first.
            pair.send(1);
            assert!(pair.rest.remove_worker());
            pair.bells[1].notify();
            assert!(!pair.rest.leave());
            assert!(pair.serve(0));
            assert!(second.join().unwrap());
        });
    }
}
