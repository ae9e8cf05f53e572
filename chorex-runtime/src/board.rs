//! The state that the processes of one run share: who waits where, who has ended, and the first
//! failure.

use std::fmt::Write;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize, fence};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::task::Waker;
use std::time::Duration;

use crate::error::{Error, ErrorKind, Waiting};
use crate::outcome::Failure;
use crate::protocol::{Definition, ProcessId, Protocol};
use crate::run::Due;

/// Locks a mutex whose data stays valid even if a holder panics.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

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

const NOT_WAITING: u64 = u64::MAX;
const NOBODY: u32 = u32::MAX;

/// How many processes the text of a deadline error lists.
const LISTED_PROCESSES: usize = 16;

#[derive(Debug)]
pub(crate) struct Board {
    pub(crate) protocol: &'static Protocol,
    pub(crate) placement: Placement,
    seats: Vec<Seat>,
    /// Processes that have neither finished nor been stranded.
    active: AtomicUsize,
    stopped: AtomicBool,
    due: Option<Due>,
    /// Whether anyone will ask where the processes wait. Most spawned runs are spared the upkeep.
    tracks_waits: bool,
    /// Until this is set, no seat needs a look to tell that its process has not ended.
    any_ended: AtomicBool,
    failure: Mutex<Option<Error>>,
    first_ready: AtomicU32,
    last_ready: AtomicU32,
    pub(crate) census: Mutex<Census>,
}

/// The tasks of a run that still exist, and who waits for there to be none.
#[derive(Debug)]
pub(crate) struct Census {
    pub(crate) tasks: usize,
    pub(crate) caller: Option<Waker>,
}

#[derive(Debug)]
struct Seat {
    definition: u32,
    member: u32,
    /// The site and the peer that the process last waited on, until it is polled again.
    waiting: AtomicU64,
    ended: AtomicBool,
    /// The waker of the process's own task, which never changes.
    waker: OnceLock<Waker>,
    ready: AtomicBool,
    next_ready: AtomicU32,
}

impl Board {
    pub(crate) fn new(
        protocol: &'static Protocol,
        placement: Placement,
        due: Option<Due>,
    ) -> Arc<Self> {
        let mut seats = Vec::with_capacity(protocol.process_count());
        for (index, definition) in protocol.definitions.iter().enumerate() {
            seats.extend((0..definition.members()).map(|member| Seat {
                definition: index as u32,
                member: member as u32,
                waiting: AtomicU64::new(NOT_WAITING),
                ended: AtomicBool::new(false),
                waker: OnceLock::new(),
                ready: AtomicBool::new(false),
                next_ready: AtomicU32::new(NOBODY),
            }));
        }
        Arc::new(Self {
            protocol,
            placement,
            active: AtomicUsize::new(seats.len()),
            census: Mutex::new(Census { tasks: seats.len(), caller: None }),
            seats,
            stopped: AtomicBool::new(false),
            due,
            tracks_waits: due.is_some() || placement == Placement::OneTask,
            any_ended: AtomicBool::new(false),
            failure: Mutex::new(None),
            first_ready: AtomicU32::new(NOBODY),
            last_ready: AtomicU32::new(NOBODY),
        })
    }

    #[inline]
    fn seat(&self, process: ProcessId) -> &Seat {
        &self.seats[process.index()]
    }

    pub(crate) fn processes(&self) -> impl Iterator<Item = ProcessId> + use<> {
        (0..self.seats.len() as u32).map(ProcessId)
    }

    /// The definition and the member number of `process`.
    #[inline]
    pub(crate) fn locate(&self, process: ProcessId) -> (usize, usize) {
        let seat = self.seat(process);
        (seat.definition as usize, seat.member as usize)
    }

    pub(crate) fn definition(&self, process: ProcessId) -> &'static Definition {
        &self.protocol.definitions[self.locate(process).0]
    }

    pub(crate) fn name(&self, process: ProcessId) -> String {
        self.definition(process).member_name(self.locate(process).1)
    }

    /// Records how to wake a process that has a task of its own.
    pub(crate) fn register(&self, process: ProcessId, waker: &Waker) {
        self.seat(process).waker.get_or_init(|| waker.clone());
        // Pairs with the fences in `end` and `stop`: they see the waker, or we see their flag.
        fence(SeqCst);
    }

    #[inline]
    pub(crate) fn wake(&self, process: ProcessId) {
        let seat = self.seat(process);
        match self.placement {
            Placement::OwnTasks | Placement::OneThread => {
                if let Some(waker) = seat.waker.get() {
                    waker.wake_by_ref();
                }
            }
            Placement::OneTask if seat.ready.load(Relaxed) => {}
            Placement::OneTask => {
                seat.ready.store(true, Relaxed);
                seat.next_ready.store(NOBODY, Relaxed);
                let link = match self.first_ready.load(Relaxed) {
                    NOBODY => &self.first_ready,
                    _ => &self.seat(ProcessId(self.last_ready.load(Relaxed))).next_ready,
                };
                link.store(process.0, Relaxed);
                self.last_ready.store(process.0, Relaxed);
            }
        }
    }

    /// Takes the process that was woken first, in a run within one task.
    #[inline]
    pub(crate) fn next_ready(&self) -> Option<ProcessId> {
        let first = self.first_ready.load(Relaxed);
        let seat = self.seats.get(first as usize)?;
        self.first_ready.store(seat.next_ready.load(Relaxed), Relaxed);
        seat.ready.store(false, Relaxed);
        Some(ProcessId(first))
    }

    #[inline]
    pub(crate) fn set_waiting(&self, process: ProcessId, site: u32, peer: ProcessId) {
        if self.tracks_waits {
            self.seat(process).waiting.store(u64::from(site) << 32 | u64::from(peer.0), Relaxed);
        }
    }

    #[inline]
    pub(crate) fn clear_waiting(&self, process: ProcessId) {
        self.seat(process).waiting.store(NOT_WAITING, Relaxed);
    }

    /// Comes before each poll of a process in memory. Tells whether the run goes on.
    #[inline]
    pub(crate) fn resume(&self, process: ProcessId) -> bool {
        if self.tracks_waits {
            self.clear_waiting(process);
            if let Some(due) = self.due {
                self.fail_if_overdue(due);
            }
        }
        !self.is_stopped()
    }

    #[inline(never)]
    fn fail_if_overdue(&self, due: Due) {
        if let Some(limit) = due.passed().filter(|_| !self.is_stopped()) {
            self.fail(self.overdue(limit, self.processes()));
        }
    }

    #[inline]
    pub(crate) fn is_waiting(&self, process: ProcessId) -> bool {
        self.seat(process).waiting.load(Relaxed) != NOT_WAITING
    }

    fn waiting(&self, process: ProcessId) -> Option<Waiting> {
        let word = self.seat(process).waiting.load(Relaxed);
        (word != NOT_WAITING)
            .then(|| self.describe(process, (word >> 32) as u32, ProcessId(word as u32)))
    }

    fn describe(&self, process: ProcessId, site: u32, peer: ProcessId) -> Waiting {
        Waiting::new(self.name(process), self.name(peer), self.protocol.site(site))
    }

    /// Whether `process` will never communicate again. If so, all that it sent is visible.
    #[inline]
    pub(crate) fn has_ended(&self, process: ProcessId) -> bool {
        self.any_ended.load(Acquire) && self.seat(process).ended.load(Acquire)
    }

    /// Records that `process` will never communicate again, and tells those who may wait for it.
    pub(crate) fn end(&self, process: ProcessId) {
        if self.has_ended(process) {
            return;
        }
        self.seat(process).ended.store(true, Release);
        self.any_ended.store(true, Release);
        if self.active.fetch_sub(1, AcqRel) == 1 {
            return self.stop();
        }
        fence(SeqCst);
        self.protocol.for_each_link_of(self.locate(process), |neighbour| {
            // A neighbour with a task of its own may wait untracked, or be about to.
            let may_wait = self.placement != Placement::OneTask || self.is_waiting(neighbour);
            if may_wait && !self.has_ended(neighbour) {
                self.wake(neighbour);
            }
        });
    }

    /// Records that `process` waits for something that will never come. That is how a service
    /// ends. The check rules it out for other processes, so for them it is an error, not a hang.
    #[cold]
    pub(crate) fn strand(&self, process: ProcessId, site: u32, peer: ProcessId) {
        let waiting = self.describe(process, site, peer);
        if self.definition(process).service && waiting.is_for_input() {
            return self.end(process);
        }
        let predicate = format_args!("left the protocol while {waiting}");
        self.fail(Error::blame(ErrorKind::Protocol, waiting.peer.clone(), predicate));
    }

    /// Stops the run. The first error given is its result.
    #[cold]
    pub(crate) fn fail(&self, error: Error) {
        lock(&self.failure).get_or_insert(error);
        self.stop();
    }

    #[cold]
    pub(crate) fn fail_process(&self, process: ProcessId, failure: Failure) {
        self.fail(failure.into_error(self.protocol, self.name(process)));
    }

    /// Asks every process to stop.
    pub(crate) fn stop(&self) {
        if !self.is_stopped()
            && !self.stopped.swap(true, AcqRel)
            && self.placement != Placement::OneTask
        {
            fence(SeqCst);
            // A service that was left waiting has ended, but its task has not.
            let has_task =
                |&process: &_| !self.has_ended(process) || self.definition(process).service;
            self.processes().filter(has_task).for_each(|process| self.wake(process));
        }
    }

    /// Whether the run has failed, was dropped, or has no process left that can act.
    #[inline]
    pub(crate) fn is_stopped(&self) -> bool {
        self.stopped.load(Acquire)
    }

    pub(crate) fn take_result(&self) -> Result<(), Error> {
        lock(&self.failure).take().map_or(Ok(()), Err)
    }

    /// The error for a run of `processes` that passed its deadline.
    #[cold]
    pub(crate) fn overdue(
        &self,
        limit: Duration,
        processes: impl Iterator<Item = ProcessId>,
    ) -> Error {
        let mut lines = Vec::new();
        let mut all_waiting = Vec::new();
        for process in processes.filter(|&process| !self.has_ended(process)) {
            match self.waiting(process) {
                Some(waiting) => {
                    lines.push(waiting.to_string());
                    all_waiting.push(waiting);
                }
                // These hold up the others, so they come first.
                None => {
                    let line = format!("`{}` was in its own code", self.name(process));
                    lines.insert(lines.len() - all_waiting.len(), line);
                }
            }
        }
        let mut message = format!("`{}` passed its deadline of {limit:?}", self.protocol.name);
        for line in lines.iter().take(LISTED_PROCESSES) {
            let _ = write!(message, "\n  {line}");
        }
        if lines.len() > LISTED_PROCESSES {
            let _ = write!(message, "\n  and {} more", lines.len() - LISTED_PROCESSES);
        }
        Error::new(ErrorKind::Deadline, message).with_waiting(all_waiting)
    }
}
