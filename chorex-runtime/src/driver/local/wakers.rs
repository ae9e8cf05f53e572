//! Wakers for the processes of a local run that await something other than a link.
//!
//! Links wake a process through the run's ready queue, so most processes need no waker of their
//! own, and start with that of the task. But when that waker is used, it does not tell whose timer
//! or socket is ready. So a process that has once awaited such a thing gets a waker of its own for
//! its next poll, and from then on is polled only when it was woken.

use std::task::Waker;

use crate::protocol::ProcessId;
use crate::run::RunState;
use crate::wake_list::WakeList;

#[derive(Debug, Default)]
pub(super) struct Wakers {
    /// By process. It is empty until one needs a waker.
    own: Vec<Option<Waker>>,
    list: Option<Box<WakeList>>,
}

impl Wakers {
    /// The waker of `process`, if it has its own.
    #[inline]
    pub(super) fn of(&self, process: ProcessId) -> Option<&Waker> {
        self.own.get(process.index())?.as_ref()
    }

    /// Gives `process` a waker of its own.
    pub(super) fn add(&mut self, run: &RunState, process: ProcessId) {
        self.own.resize(run.processes().len(), None);
        self.own[process.index()] = Some(self.list.get_or_insert_default().waker(process.index()));
    }

    /// Queues each process whose waker was used. The next use of one wakes `task`.
    #[inline]
    pub(super) fn queue_woken(&self, run: &RunState, task: &Waker) {
        if let Some(list) = &self.list {
            list.drain(Some(task), |index| run.wake(ProcessId(index as u32)));
        }
    }
}
