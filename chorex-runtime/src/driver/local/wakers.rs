//! Wakers for the processes of a local run that await something other than a link.
//!
//! Links wake a process through the run's ready queue, so most processes need no waker of their
//! own, and start with that of the task. But when that waker is used, it does not tell whose timer
//! or socket is ready. So a process that has once awaited such a thing gets a waker of its own for
//! its next poll, and from then on is polled only when it was woken.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::AcqRel;
use std::sync::{Arc, Mutex};
use std::task::{Wake, Waker};

use crate::lock::lock;
use crate::protocol::ProcessId;
use crate::run::RunState;

#[derive(Debug, Default)]
pub(super) struct Wakers {
    /// By process. It is empty until one needs a waker.
    own: Vec<Option<(Arc<ProcessWaker>, Waker)>>,
    /// Processes that are waiting with the waker of the task.
    sharing: Vec<ProcessId>,
    woken: Option<Arc<Mutex<Woken>>>,
}

/// The processes whose wakers were used since the last turn began. Any thread may add to them.
#[derive(Debug, Default)]
struct Woken {
    processes: Vec<ProcessId>,
    /// The waker of the task, until the first of them uses it.
    task: Option<Waker>,
}

#[derive(Debug)]
struct ProcessWaker {
    process: ProcessId,
    is_listed: AtomicBool,
    woken: Arc<Mutex<Woken>>,
}

impl Wake for ProcessWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if self.is_listed.swap(true, AcqRel) {
            return;
        }
        let mut woken = lock(&self.woken);
        woken.processes.push(self.process);
        if let Some(task) = woken.task.take() {
            drop(woken);
            task.wake();
        }
    }
}

impl Wakers {
    /// The waker of `process`, if it has its own.
    #[inline]
    pub(super) fn of(&self, process: ProcessId) -> Option<&Waker> {
        self.own.get(process.index())?.as_ref().map(|(_, waker)| waker)
    }

    /// Records that `process` now awaits something other than a link.
    pub(super) fn note_local_wait(&mut self, process: ProcessId) {
        if self.of(process).is_none() {
            self.sharing.push(process);
        }
    }

    /// Begins a turn of `task`: queues each process that was woken, or may have been.
    #[inline]
    pub(super) fn queue_woken(&mut self, run: &RunState, task: &Waker) {
        if self.woken.is_none() && self.sharing.is_empty() {
            return;
        }
        let woken = self.woken.get_or_insert_default();
        self.own.resize(run.processes().len(), None);
        for process in self.sharing.drain(..) {
            let is_listed = AtomicBool::new(false);
            let waker = Arc::new(ProcessWaker { process, is_listed, woken: woken.clone() });
            self.own[process.index()] = Some((waker.clone(), waker.into()));
            run.wake(process);
        }
        let mut woken = lock(woken);
        woken.task.get_or_insert_with(|| task.clone()).clone_from(task);
        for process in woken.processes.drain(..) {
            if let Some((waker, _)) = &self.own[process.index()] {
                // A swap, so that the next poll sees what a waker that found the flag set did.
                waker.is_listed.swap(false, AcqRel);
            }
            run.wake(process);
        }
    }
}
