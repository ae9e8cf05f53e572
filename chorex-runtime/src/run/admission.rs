//! Who has joined each open family, and whether more may.
//!
//! An open family has a *gate*: a process of the runtime's own, which admits members until
//! admission closes. While it lives, the run goes on. The processes that the members talk to are
//! the family's *hosts*.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize, fence};

use super::RunState;
use super::seats::{Seat, Seats};
use crate::protocol::ProcessId;
use crate::sizes::Sizes;

/// What only a protocol with an open family needs.
#[derive(Debug)]
pub(super) struct Joining {
    pub(super) seats: Seats,
    families: Box<[Admission]>,
}

/// How a process has answered a gate's [`RunState::call`].
#[derive(Debug, Default)]
pub(super) struct Answer(AtomicU8);

impl Answer {
    #[inline]
    pub(super) fn is_due(&self) -> bool {
        self.0.load(Relaxed) == UNANSWERED
    }
}

#[derive(Debug)]
struct Admission {
    definition: usize,
    gate: ProcessId,
    /// Twice the number of members that have joined, and [`CLOSED`]. One word, so that all hosts
    /// see a member at the same moment, and none sees the closing before the last member.
    state: AtomicUsize,
    hosts: Box<[Host]>,
}

#[derive(Debug)]
struct Host {
    process: ProcessId,
    has_closed: AtomicBool,
}

const CLOSED: usize = 1;

/// What a process was doing when it was called.
const WAS_IDLE: u8 = 0;
const WAS_BUSY: u8 = 1;
const UNANSWERED: u8 = 2;

impl Joining {
    pub(super) fn new(sizes: &Sizes) -> Option<Box<Self>> {
        let definitions = sizes.protocol.definitions.iter().enumerate();
        let open = definitions.filter(|(_, definition)| definition.is_open());
        let families: Box<_> = open.map(|(index, _)| Admission::new(sizes, index)).collect();
        (!families.is_empty()).then(|| Box::new(Self { seats: Seats::default(), families }))
    }
}

impl Admission {
    fn new(sizes: &Sizes, definition: usize) -> Self {
        let mut hosts = Vec::new();
        sizes.for_each_link_of((definition, 0), |host| hosts.push(host));
        hosts.sort_unstable();
        hosts.dedup();
        let hosts = hosts.into_iter().map(|process| Host { process, has_closed: false.into() });
        let gate = sizes.first_of(definition);
        Self { definition, gate, state: AtomicUsize::new(0), hosts: hosts.collect() }
    }
}

impl RunState {
    #[inline]
    pub(super) fn joining(&self) -> Option<&Joining> {
        self.races.as_ref()?.joining.as_deref()
    }

    #[inline]
    fn admission(&self, definition: usize) -> &Admission {
        let mut families = self.joining().into_iter().flat_map(|joining| &joining.families);
        families.find(|family| family.definition == definition).expect("the family is open")
    }

    pub(crate) fn is_gate(&self, process: ProcessId) -> bool {
        self.definition(process).is_open() && !self.has_seat(process)
    }

    pub(crate) fn hosts(&self, definition: usize) -> impl Iterator<Item = ProcessId> {
        self.admission(definition).hosts.iter().map(|host| host.process)
    }

    /// How many members have joined an open family, and whether more may.
    #[inline]
    pub(crate) fn joined(&self, definition: usize) -> (usize, bool) {
        let state = self.admission(definition).state.load(Acquire);
        (state / 2, state & CLOSED == 0)
    }

    /// Adds a process to the run, as the next member of an open family. Only its gate may do this.
    pub(crate) fn join(self: &Arc<Self>, definition: usize) -> Seat {
        self.add_process();
        if let Some(rest) = self.rest() {
            rest.add(!self.protocol.definitions[definition].service);
        }
        self.seat(definition, self.joined(definition).0)
    }

    /// Lets the hosts see the member that joined last, whose links have been made.
    pub(crate) fn announce_member(&self, definition: usize) {
        self.admission(definition).state.fetch_add(2, AcqRel);
        self.wake_hosts(definition);
    }

    pub(crate) fn close_admission(&self, definition: usize) {
        self.admission(definition).state.fetch_or(CLOSED, AcqRel);
        self.wake_hosts(definition);
    }

    fn wake_hosts(&self, definition: usize) {
        // Pairs with the fence in `register`: we see a host's waker, or it sees the news.
        fence(SeqCst);
        self.hosts(definition).for_each(|host| self.wake(host));
    }

    /// Records that `host` has closed an open family.
    pub(crate) fn turn_away(&self, definition: usize, host: ProcessId) {
        let admission = self.admission(definition);
        let entries = admission.hosts.iter().filter(|entry| entry.process == host);
        entries.for_each(|entry| entry.has_closed.store(true, Release));
        fence(SeqCst);
        self.wake(admission.gate);
    }

    /// Whether some host has neither ended nor closed the family, or the family needs no host.
    pub(crate) fn wants_members(&self, definition: usize) -> bool {
        let hosts = &self.admission(definition).hosts;
        let listens = |host: &Host| !host.has_closed.load(Acquire) && !self.has_ended(host.process);
        hosts.is_empty() || hosts.iter().any(listens)
    }

    /// Visits the members of the open family whose gate is `gate`, and some that are gone.
    pub(super) fn for_each_joined(&self, gate: ProcessId, visit: &mut dyn FnMut(ProcessId)) {
        let definition = self.locate(gate).0;
        let seats = self.processes().skip(self.processes.len());
        seats.filter(|&process| self.locate(process).0 == definition).for_each(visit);
    }

    pub(super) fn wake_gates(&self, joining: &Joining) {
        joining.families.iter().for_each(|family| self.wake(family.gate));
    }

    /// Has `process` polled, whatever it waits for. The gates are woken when that poll begins.
    pub(crate) fn call(&self, process: ProcessId) {
        self.process(process).answer.0.store(UNANSWERED, Release);
        fence(SeqCst);
        self.wake(process);
    }

    /// Comes before the poll that a call has asked for, while the last wait is still on record.
    #[cold]
    pub(super) fn answer_call(&self, process: ProcessId) {
        let Some(joining) = self.joining() else { return };
        // A host that waits for one member is in the middle of its work. If each such wait let in a
        // full batch, each `broadcast` could multiply the members.
        let is_member = |peer: ProcessId| peer.as_whole_family().is_none() && self.has_seat(peer);
        let is_busy = self.awaited_peer(process).is_none_or(is_member);
        self.process(process).answer.0.store(if is_busy { WAS_BUSY } else { WAS_IDLE }, Release);
        self.wake_gates(joining);
    }

    /// Once `process` has answered its call or has ended: whether it had other work to do.
    pub(crate) fn was_busy(&self, process: ProcessId) -> Option<bool> {
        match self.process(process).answer.0.load(Acquire) {
            _ if self.has_ended(process) => Some(false),
            UNANSWERED => None,
            answer => Some(answer == WAS_BUSY),
        }
    }
}
