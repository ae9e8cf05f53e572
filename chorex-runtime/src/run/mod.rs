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
//! | `endings` | why a process failed that may fail, and who watches for its end |
//! | `admission` | who has joined each open family |
//! | `seats` | the ids of those members |
//! | `failure` | which error is the result |
//! | `overdue` | the error for a missed deadline |
//! | `nesting` | how deep a part lies, and which processes are in parts |
//! | `simulated` | what a simulation is told, and asked |
//!
//! `clock` is a run's only source of time. `outcome` and `panics` turn the end of a process into a
//! value, and `moment` puts failures in order.

mod admission;
pub(crate) mod clock;
mod endings;
mod failure;
mod liveness;
mod moment;
mod nesting;
mod outcome;
mod overdue;
pub(crate) mod panics;
mod rest;
mod scheduler;
mod seats;
#[cfg(feature = "simulation")]
mod simulated;
mod waits;

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use self::clock::Due;
use self::failure::Failures;
pub(crate) use self::liveness::Ending;
use self::liveness::Liveness;
pub(crate) use self::moment::Moment;
use self::nesting::Nesting;
pub(crate) use self::nesting::{Absence, Cast, Whereabouts};
pub use self::outcome::{Done, Failure, Outcome, finish, unexpected};
pub(crate) use self::scheduler::Placement;
use self::scheduler::ReadyQueue;
pub use self::seats::Seat;
use self::waits::Races;
pub(crate) use self::waits::{Awaited, PeerList};
use crate::protocol::{Definition, ProcessId, Protocol};
use crate::sizes::Sizes;

#[derive(Debug)]
pub(crate) struct RunState {
    pub(crate) protocol: &'static Protocol,
    pub(crate) sizes: Sizes,
    pub(crate) placement: Placement,
    /// Those that the run starts with.
    processes: Vec<ProcessState>,
    ready: ReadyQueue,
    liveness: Liveness,
    failures: Failures,
    due: Option<Due>,
    /// Whether all waits are recorded. A spawned run reads them only for a deadline or for `rest`.
    tracks_waits: bool,
    /// A gate sets its pace by the waits of hosts, so those of all without a seat are recorded.
    has_gate: bool,
    races: Option<Box<Races>>,
    nesting: Nesting,
    #[cfg(feature = "simulation")]
    actors: std::sync::OnceLock<crate::simulation::Actors>,
    #[cfg(feature = "simulation")]
    pub(crate) ledger: Option<Box<crate::simulation::Ledger>>,
}

/// What a [`RunState`] is the state of. A run `is_watched` if it may be asked where each process
/// waits, by a deadline or a simulation.
#[derive(Clone, Copy)]
enum Scope {
    Whole {
        due: Option<Due>,
        is_watched: bool,
    },
    Part {
        is_watched: bool,
        tracks_waits: bool,
    },
    #[cfg_attr(not(feature = "wire"), expect(dead_code))]
    OneProcess,
}

/// Each job's data about one process. Keeping it together makes a run cost one allocation for it.
#[derive(Debug, Default)]
struct ProcessState {
    definition: AtomicU32,
    member: AtomicU32,
    schedule: scheduler::Entry,
    wait: waits::Entry,
    liveness: liveness::Entry,
    answer: admission::Answer,
}

impl RunState {
    /// The state of a run with all its processes in this program.
    #[inline]
    pub(crate) fn new(sizes: Sizes, placement: Placement, due: Option<Due>) -> Arc<Self> {
        #[cfg(feature = "simulation")]
        if let Some(world) = crate::simulation::World::current() {
            return Self::simulated(world, sizes, placement, due);
        }
        Self::build(sizes, placement, Scope::Whole { due, is_watched: due.is_some() })
    }

    /// The state of a run with one process in this program.
    #[cfg(feature = "wire")]
    pub(crate) fn remote(sizes: Sizes) -> Arc<Self> {
        Self::build(sizes, Placement::OneTask, Scope::OneProcess)
    }

    /// Forgets a [remote](Self::remote) run without races that has ended.
    #[cfg(feature = "wire")]
    pub(crate) fn renew(&mut self) {
        for ProcessState { definition: _, member: _, answer: _, schedule, wait, liveness } in
            &mut self.processes
        {
            (*schedule, *wait, *liveness) = Default::default();
        }
        (self.ready, self.liveness) = (ReadyQueue::new(), Liveness::new(self.processes.len()));
        (self.failures, self.nesting) = Default::default();
    }

    fn build(sizes: Sizes, placement: Placement, scope: Scope) -> Arc<Self> {
        let (due, is_watched, tracks_waits) = match scope {
            Scope::Whole { due, is_watched } => (due, is_watched, is_watched),
            Scope::Part { is_watched, tracks_waits } => (None, is_watched, tracks_waits),
            Scope::OneProcess => (None, false, true),
        };
        let is_all_here = !matches!(scope, Scope::OneProcess);
        let races = sizes.protocol.has_races.then(|| Races::new(&sizes, is_all_here, is_watched));
        let needs_waits = races.as_ref().is_some_and(|races| races.rest.is_some());
        let mut processes = Vec::with_capacity(sizes.process_count());
        for definition in 0..sizes.protocol.definitions.len() {
            processes.extend((0..sizes.places(definition)).map(|member| ProcessState {
                definition: AtomicU32::new(definition as u32),
                member: AtomicU32::new(member as u32),
                ..ProcessState::default()
            }));
        }
        Arc::new(Self {
            #[cfg(feature = "simulation")]
            ledger: (sizes.protocol.has_stand_ins && matches!(scope, Scope::Whole { .. }))
                .then(Box::default),
            protocol: sizes.protocol,
            sizes,
            placement,
            liveness: Liveness::new(processes.len()),
            processes,
            ready: ReadyQueue::new(),
            failures: Failures::default(),
            due,
            tracks_waits: tracks_waits || placement == Placement::OneTask || needs_waits,
            has_gate: races.as_ref().is_some_and(|races| races.joining.is_some()),
            races,
            nesting: Nesting::default(),
            #[cfg(feature = "simulation")]
            actors: Default::default(),
        })
    }

    #[inline]
    fn process(&self, process: ProcessId) -> &ProcessState {
        self.processes.get(process.index()).unwrap_or_else(|| {
            std::hint::cold_path();
            &self.seat_entry(process).state
        })
    }

    #[cfg(not(feature = "simulation"))]
    pub(crate) fn is_simulated(&self) -> bool {
        false
    }

    #[inline]
    pub(crate) fn has_races(&self) -> bool {
        self.races.is_some()
    }

    /// Every id that is in use, and those of vacant seats, which count as ended.
    #[inline]
    pub(crate) fn processes(&self) -> impl ExactSizeIterator<Item = ProcessId> + use<> {
        (0..(self.processes.len() + self.seat_count()) as u32).map(ProcessId)
    }

    /// The definition and the member number of `process`. In an open family that is 0 for the gate,
    /// and for a member it goes by its seat and not by its index.
    #[inline]
    pub(crate) fn locate(&self, process: ProcessId) -> (usize, usize) {
        let state = self.process(process);
        (state.definition.load(Relaxed) as usize, state.member.load(Relaxed) as usize)
    }

    pub(crate) fn definition(&self, process: ProcessId) -> &'static Definition {
        &self.protocol.definitions[self.locate(process).0]
    }

    pub(crate) fn name(&self, process: ProcessId) -> String {
        if let Some(definition) = process.as_whole_family() {
            return self.protocol.definitions[definition].name.to_owned();
        }
        match self.is_gate(process) {
            true => self.definition(process).name.to_owned(),
            false => self.definition(process).member_name(self.index(process)),
        }
    }

    /// The index of `process` in its family.
    pub(crate) fn index(&self, process: ProcessId) -> usize {
        match self.has_seat(process) {
            true => self.seat_entry(process).index.load(Relaxed),
            false => self.locate(process).1,
        }
    }

    /// A driver calls this before each poll of a process. Returns whether the run goes on.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn resume(&self, process: ProcessId) -> bool {
        if self.tracks_waits_of(process) {
            let state = self.process(process);
            if state.answer.is_due() {
                self.answer_call(process);
            }
            state.wait.clear();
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
