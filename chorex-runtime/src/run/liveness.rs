//! Which processes have ended, and whether the run has stopped.
//!
//! A process has *ended* when it will never communicate again: it has returned, it may fail and
//! has, or it is parked for good. A waiting service is parked, and so is a process that met a
//! symptom (see `failure`). A parked process keeps its variables until the run *stops*, which
//! happens when all processes have ended or are at rest (see `rest`), when one fails that may not,
//! or when the run is dropped.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize, fence};
use std::sync::{Mutex, OnceLock};
use std::task::{Context, Poll, Waker};

use super::{Placement, RunState};
use crate::error::{Error, ErrorKind};
use crate::lock::lock;
use crate::protocol::ProcessId;

/// Up to this many processes, searching all links for a process's neighbours beats an index.
const MOST_PROCESSES_WITHOUT_INDEX: usize = 8;

#[derive(Debug)]
pub(super) struct Liveness {
    /// How many processes have not ended.
    active: AtomicUsize,
    /// While this is unset, `has_ended` can answer without looking up the process.
    any_ended: AtomicBool,
    is_stopped: AtomicBool,
    /// The neighbours of each process, worked out when the first process of a large run ends.
    neighbours: OnceLock<Vec<Vec<ProcessId>>>,
    tasks: Mutex<Tasks>,
}

/// How many tasks of a spawned run still exist, and who waits for there to be none.
#[derive(Debug)]
struct Tasks {
    count: usize,
    caller: Option<Waker>,
}

impl Liveness {
    pub(super) fn new(processes: usize) -> Self {
        Self {
            active: AtomicUsize::new(processes),
            any_ended: AtomicBool::new(false),
            is_stopped: AtomicBool::new(false),
            neighbours: OnceLock::new(),
            tasks: Mutex::new(Tasks { count: processes, caller: None }),
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Entry {
    has_ended: AtomicBool,
    has_returned: AtomicBool,
    has_failed: AtomicBool,
}

impl Entry {
    pub(super) fn reset(&self) {
        for flag in [&self.has_returned, &self.has_failed, &self.has_ended] {
            flag.store(false, Release);
        }
    }
}

/// How a process has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    Returned,
    /// Only for one that may fail.
    Failed,
    /// It is parked.
    LeftWaiting,
}

impl RunState {
    /// Whether `process` will never communicate again. If so, all that it sent is visible.
    #[inline]
    pub(crate) fn has_ended(&self, process: ProcessId) -> bool {
        self.liveness.any_ended.load(Acquire)
            && self.process(process).liveness.has_ended.load(Acquire)
    }

    /// Whether `process`, which has ended, did so by returning.
    pub(crate) fn has_returned(&self, process: ProcessId) -> bool {
        self.process(process).liveness.has_returned.load(Acquire)
    }

    /// Whether `process` may fail, and has.
    pub(crate) fn has_failed(&self, process: ProcessId) -> bool {
        self.has_ended(process) && self.process(process).liveness.has_failed.load(Acquire)
    }

    /// How `process` has ended, if it has.
    #[inline]
    pub(crate) fn ending(&self, process: ProcessId) -> Option<Ending> {
        self.has_ended(process).then(|| match self.has_returned(process) {
            true => Ending::Returned,
            false if self.has_failed(process) => Ending::Failed,
            false => Ending::LeftWaiting,
        })
    }

    /// Counts a process that joins the run, and its task.
    pub(super) fn add_process(&self) {
        self.liveness.active.fetch_add(1, AcqRel);
        lock(&self.liveness.tasks).count += 1;
    }

    /// Records that `process`, which may fail, has.
    pub(super) fn end_by_failing(&self, process: ProcessId, cause: Error) {
        self.set_cause(process, cause);
        if !self.has_ended(process) {
            self.process(process).liveness.has_failed.store(true, Release);
            self.end(process);
        }
    }

    /// Records that `process` has returned its result.
    #[inline]
    pub(crate) fn end_by_returning(&self, process: ProcessId) {
        self.process(process).liveness.has_returned.store(true, Release);
        self.end(process);
    }

    /// The same for the only process in this program, which has nobody here to wake.
    #[cfg(feature = "wire")]
    pub(crate) fn end_alone_by_returning(&self, process: ProcessId) {
        let Entry { has_ended, has_returned, .. } = &self.process(process).liveness;
        for flag in [has_returned, has_ended, &self.liveness.any_ended] {
            flag.store(true, Release);
        }
    }

    /// Records that `process` will never communicate again, and wakes those who may wait for it.
    pub(crate) fn end(&self, process: ProcessId) {
        if self.has_ended(process) {
            return;
        }
        self.process(process).liveness.has_ended.store(true, Release);
        self.liveness.any_ended.store(true, Release);
        #[cfg(feature = "simulation")]
        self.record_end(process);
        if self.liveness.active.fetch_sub(1, AcqRel) == 1 {
            return self.stop();
        }
        fence(SeqCst);
        if self.has_races() {
            self.ring_bells(process);
            if let Some(joining) = self.joining().filter(|_| !self.has_seat(process)) {
                self.wake_gates(joining);
            }
            if let Some(rest) = self.rest() {
                return self.end_among_resting(process, rest);
            }
        }
        self.for_each_neighbour(process, |neighbour| {
            // In a task of its own, a neighbour may wait without a record, or be about to wait.
            let may_wait = self.placement != Placement::OneTask || self.is_waiting(neighbour);
            if may_wait && !self.has_ended(neighbour) {
                self.wake(neighbour);
            }
        });
    }

    pub(super) fn for_each_neighbour(&self, process: ProcessId, mut visit: impl FnMut(ProcessId)) {
        if self.joining().is_some() {
            return self.for_each_neighbour_with_guests(process, &mut visit);
        }
        // A uniform family has many links, and few `LinkSpec`s to search.
        let has_uniform = || self.protocol.definitions.iter().any(|family| family.is_uniform);
        if self.processes.len() <= MOST_PROCESSES_WITHOUT_INDEX || has_uniform() {
            return self.sizes.for_each_link_of(self.locate(process), visit);
        }
        let neighbours = self.liveness.neighbours.get_or_init(|| self.sizes.neighbours());
        neighbours[process.index()].iter().copied().for_each(visit);
    }

    fn for_each_neighbour_with_guests(&self, process: ProcessId, visit: &mut dyn FnMut(ProcessId)) {
        self.sizes.for_each_link_of(self.locate(process), |neighbour| {
            match self.is_gate(neighbour) {
                true => self.for_each_joined(neighbour, visit),
                false => visit(neighbour),
            }
        });
    }

    /// Records that `process` waits at `site` for something that `peer` will never do.
    #[cold]
    pub(crate) fn wait_for_ever(&self, process: ProcessId, site: u32, peer: ProcessId) {
        if self.may_be_left_waiting(process, site) {
            return self.park(process);
        }
        let waiting = self.describe_wait(process, site, peer);
        let predicate = format_args!("left the protocol while {waiting}");
        self.report_symptom(process, Error::blame(ErrorKind::Protocol, self.name(peer), predicate));
    }

    /// Records that `process` has got to a communication that no checked run completes.
    #[cold]
    pub(crate) fn stall(&self, process: ProcessId, site: u32) {
        if self.may_be_left_waiting(process, site) {
            return self.park(process);
        }
        let (name, site) = (self.name(process), self.protocol.site(site));
        let predicate = format_args!("got to {site}, which no run that was checked gets past");
        self.report_symptom(process, Error::blame(ErrorKind::Protocol, name, predicate));
    }

    /// Ends a service that is left waiting.
    fn park(&self, process: ProcessId) {
        #[cfg(feature = "simulation")]
        if self.stop_if_doomed(process) {
            return;
        }
        self.end(process);
    }

    /// A service ends well by waiting for input that never comes.
    pub(super) fn may_be_left_waiting(&self, process: ProcessId, site: u32) -> bool {
        self.definition(process).service && self.protocol.site(site).operation.is_input()
    }

    /// Whether the future of `process` may still exist, so that a stopped run has to drop it.
    #[inline]
    pub(crate) fn may_have_future(&self, process: ProcessId) -> bool {
        !self.has_ended(process)
            || self.definition(process).service
            || self.protocol.has_sure_failure
    }

    /// Asks every process to stop.
    pub(crate) fn stop(&self) {
        if !self.is_stopped()
            && !self.liveness.is_stopped.swap(true, AcqRel)
            && self.placement != Placement::OneTask
        {
            fence(SeqCst);
            let with_task = self.processes().filter(|&process| self.may_have_future(process));
            with_task.for_each(|process| self.wake(process));
        }
    }

    /// Whether the run has failed, was dropped, or has no process left that can act.
    #[inline]
    pub(crate) fn is_stopped(&self) -> bool {
        self.liveness.is_stopped.load(Acquire)
    }

    /// Records that a task of a spawned run was dropped.
    #[inline]
    pub(crate) fn remove_task(&self) {
        let mut tasks = lock(&self.liveness.tasks);
        tasks.count -= 1;
        if tasks.count == 0
            && let Some(caller) = tasks.caller.take()
        {
            drop(tasks);
            caller.wake();
        }
    }

    /// Ready once every task of a spawned run was dropped.
    pub(crate) fn poll_no_tasks(&self, cx: &mut Context<'_>) -> Poll<()> {
        let mut tasks = lock(&self.liveness.tasks);
        if tasks.count == 0 {
            return Poll::Ready(());
        }
        tasks.caller = Some(cx.waker().clone());
        Poll::Pending
    }
}
