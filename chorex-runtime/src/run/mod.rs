//! The state of one run, which its processes, its links and its driver share.
//!
//! All three drivers use [`RunState`]. Each of its jobs has a file, which holds the data and the
//! methods for that job:
//!
//! | File | Job |
//! |---|---|
//! | `scheduler` | how a process is woken |
//! | `waits` | which communication each process waits at |
//! | `liveness` | which processes have ended, and whether the run has stopped |
//! | `rest` | whether only services are left, with nothing to do |
//! | `failure` | which error is the result |
//! | `overdue` | the error for a missed deadline |
//!
//! `clock` is a run's only source of time. `outcome` and `panics` turn the end of a process into a
//! value, and `moment` puts failures in order.

pub(crate) mod clock;
mod failure;
mod liveness;
mod moment;
mod outcome;
mod overdue;
pub(crate) mod panics;
mod rest;
mod scheduler;
mod waits;

use std::sync::Arc;

use self::clock::Due;
use self::failure::Failures;
use self::liveness::Liveness;
pub(crate) use self::moment::Moment;
pub use self::outcome::{Done, Failure, Outcome, finish, unexpected};
pub(crate) use self::scheduler::Placement;
use self::scheduler::ReadyQueue;
use self::waits::Races;
pub(crate) use self::waits::{Awaited, PeerList};
use crate::protocol::{Definition, ProcessId, Protocol};

#[derive(Debug)]
pub(crate) struct RunState {
    pub(crate) protocol: &'static Protocol,
    pub(crate) placement: Placement,
    processes: Vec<ProcessState>,
    ready: ReadyQueue,
    liveness: Liveness,
    failures: Failures,
    due: Option<Due>,
    /// Whether waits are recorded. A spawned run reads them only for a deadline or for `rest`.
    tracks_waits: bool,
    races: Option<Box<Races>>,
}

/// Each job's data about one process. Keeping it together makes a run cost one allocation for it.
#[derive(Debug, Default)]
struct ProcessState {
    definition: u32,
    member: u32,
    schedule: scheduler::Entry,
    wait: waits::Entry,
    liveness: liveness::Entry,
}

impl RunState {
    /// The state of a run with all its processes in this program.
    #[inline]
    pub(crate) fn new(
        protocol: &'static Protocol,
        placement: Placement,
        due: Option<Due>,
    ) -> Arc<Self> {
        let races = protocol.has_races.then(|| Box::new(Races::new(protocol, true, due.is_some())));
        Self::with_races(protocol, placement, due, races)
    }

    /// The state of a run with one process in this program.
    #[cfg(feature = "wire")]
    pub(crate) fn remote(protocol: &'static Protocol) -> Arc<Self> {
        let races = protocol.has_races.then(|| Box::new(Races::new(protocol, false, false)));
        Self::with_races(protocol, Placement::OneTask, None, races)
    }

    fn with_races(
        protocol: &'static Protocol,
        placement: Placement,
        due: Option<Due>,
        races: Option<Box<Races>>,
    ) -> Arc<Self> {
        let has_rest = races.as_ref().is_some_and(|races| races.rest.is_some());
        let mut processes = Vec::with_capacity(protocol.process_count());
        for (index, definition) in protocol.definitions.iter().enumerate() {
            processes.extend((0..definition.members()).map(|member| ProcessState {
                definition: index as u32,
                member: member as u32,
                ..ProcessState::default()
            }));
        }
        Arc::new(Self {
            protocol,
            placement,
            liveness: Liveness::new(processes.len()),
            processes,
            ready: ReadyQueue::new(),
            failures: Failures::default(),
            due,
            tracks_waits: due.is_some() || placement == Placement::OneTask || has_rest,
            races,
        })
    }

    #[inline]
    fn process(&self, process: ProcessId) -> &ProcessState {
        &self.processes[process.index()]
    }

    #[inline]
    pub(crate) fn has_races(&self) -> bool {
        self.races.is_some()
    }

    pub(crate) fn processes(&self) -> impl ExactSizeIterator<Item = ProcessId> + use<> {
        (0..self.processes.len() as u32).map(ProcessId)
    }

    /// The definition and the member number of `process`.
    #[inline]
    pub(crate) fn locate(&self, process: ProcessId) -> (usize, usize) {
        let state = self.process(process);
        (state.definition as usize, state.member as usize)
    }

    pub(crate) fn definition(&self, process: ProcessId) -> &'static Definition {
        &self.protocol.definitions[self.locate(process).0]
    }

    pub(crate) fn name(&self, process: ProcessId) -> String {
        self.definition(process).member_name(self.locate(process).1)
    }

    /// A driver calls this before each poll of a process. Returns whether the run goes on.
    #[inline]
    pub(crate) fn resume(&self, process: ProcessId) -> bool {
        if self.tracks_waits {
            self.clear_waiting(process);
            if let Some(due) = self.due {
                self.fail_if_overdue(due);
            }
            if let Some(rest) = self.counted_rest() {
                self.end_rest(process, rest);
            }
        }
        !self.is_stopped()
    }
}
