//! Which communication each process waits at, and for which peers.

use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use smallvec::SmallVec;

use super::admission::Joining;
use super::rest::Rest;
use super::{RunState, endings};
use crate::error::Waiting;
use crate::lock::lock;
use crate::protocol::{Operation, ProcessId};
use crate::sizes::Sizes;
use crate::table::Table;

const NOT_WAITING: u64 = u64::MAX;
/// The process also awaits a future of the user's, or a timer.
const LOCAL: u64 = 1 << 63;
/// The process has more to do than to listen: it awaits a timer, or room to send.
const RESTLESS: u64 = 1 << 62;
/// The process waits for further peers, which [`Races::other_peers`] lists.
const SEVERAL: u64 = 1 << 61;

/// The flags and the site in the high half and a peer in the low half, until the process is polled
/// again.
#[derive(Debug)]
pub(super) struct Entry(AtomicU64);

impl Default for Entry {
    fn default() -> Self {
        Self(AtomicU64::new(NOT_WAITING))
    }
}

impl Entry {
    #[inline]
    pub(super) fn clear(&self) {
        self.0.store(NOT_WAITING, Relaxed);
    }
}

/// The peers that a race waits for.
pub(crate) type PeerList = SmallVec<[ProcessId; 16]>;

/// What a race waits for, besides messages and the ends of peers.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Awaited {
    pub(crate) room: bool,
    pub(crate) timer: bool,
    pub(crate) event: bool,
}

impl Awaited {
    pub(crate) fn is_local(self) -> bool {
        self.timer || self.event
    }
}

/// What only a protocol with races needs.
#[derive(Debug)]
pub(super) struct Races {
    /// Whether all processes run in this program.
    pub(super) is_whole: bool,
    /// By process, if a deadline will ask.
    other_peers: Option<Table<Mutex<PeerList>>>,
    /// Only where services run in this program with all their peers.
    pub(super) rest: Option<Rest>,
    holds_events: AtomicBool,
    /// By process.
    pub(super) endings: Table<endings::Entry>,
    pub(super) joining: Option<Box<Joining>>,
}

impl Races {
    pub(super) fn new(sizes: &Sizes, is_whole: bool, has_deadline: bool) -> Box<Self> {
        let (count, definitions) = (sizes.process_count(), sizes.protocol.definitions);
        let services = (0..definitions.len()).filter(|&index| definitions[index].service);
        let has_rest = is_whole && services.clone().next().is_some();
        let workers = count - services.map(|index| sizes.of(index)).sum::<usize>();
        Box::new(Self {
            is_whole,
            other_peers: (has_deadline || !is_whole).then(|| Table::with_len(count)),
            rest: has_rest.then(|| Rest::new(count, workers)),
            holds_events: AtomicBool::new(false),
            endings: Table::default(),
            joining: Joining::new(sizes),
        })
    }
}

fn word(site: u32, peer: ProcessId) -> u64 {
    u64::from(site) << 32 | u64::from(peer.0)
}

fn site_in(word: u64) -> u32 {
    ((word & !(LOCAL | RESTLESS | SEVERAL)) >> 32) as u32
}

impl RunState {
    #[inline]
    pub(super) fn tracks_waits_of(&self, process: ProcessId) -> bool {
        self.tracks_waits || self.has_gate && !self.has_seat(process)
    }

    #[inline]
    pub(crate) fn set_waiting(&self, process: ProcessId, site: u32, peer: ProcessId) {
        if self.tracks_waits_of(process) {
            self.record_wait(process, word(site, peer));
        }
    }

    /// Records that `process` waits in a race for `peers`, of which there is at least one.
    #[inline]
    pub(crate) fn set_racing(
        &self,
        process: ProcessId,
        site: u32,
        peers: &[ProcessId],
        awaited: Awaited,
    ) {
        let ([first, others @ ..], true) = (peers, self.tracks_waits_of(process)) else { return };
        let mut word = word(site, *first);
        word |= if awaited.is_local() { LOCAL } else { 0 };
        word |= if awaited.room || awaited.timer { RESTLESS } else { 0 };
        if let Some(list) = self.other_peers(process).filter(|_| !others.is_empty()) {
            let mut list = lock(list);
            list.clear();
            list.extend_from_slice(others);
            word |= SEVERAL;
        }
        self.record_wait(process, word);
    }

    #[inline]
    fn record_wait(&self, process: ProcessId, word: u64) {
        self.process(process).wait.0.store(word, Relaxed);
        if let Some(rest) = self.counted_rest() {
            self.rest_if_idle(process, rest);
        }
    }

    #[inline]
    fn other_peers(&self, process: ProcessId) -> Option<&Mutex<PeerList>> {
        Some(&self.races.as_ref()?.other_peers.as_ref()?[process.index()])
    }

    /// Whether `process` is known to wait for a peer.
    #[inline]
    pub(crate) fn is_waiting(&self, process: ProcessId) -> bool {
        self.process(process).wait.0.load(Relaxed) != NOT_WAITING
    }

    /// The first peer that `process` is known to wait for.
    pub(super) fn awaited_peer(&self, process: ProcessId) -> Option<ProcessId> {
        let word = self.process(process).wait.0.load(Relaxed);
        (word != NOT_WAITING).then_some(ProcessId(word as u32))
    }

    /// Whether `process` is known to wait for a peer, and not for a future of the user's.
    #[inline]
    pub(crate) fn waits_only_for_peers(&self, process: ProcessId) -> bool {
        self.process(process).wait.0.load(Relaxed) & LOCAL == 0
    }

    /// Whether `process` is a service that only listens, to its peers and perhaps to events.
    pub(crate) fn is_resting(&self, process: ProcessId) -> bool {
        #[cfg(feature = "simulation")]
        if self.actor(process).is_some_and(|actor| actor.expects_something()) {
            return false;
        }
        let word = self.process(process).wait.0.load(Relaxed);
        word & RESTLESS == 0 && self.may_be_left_waiting(process, site_in(word))
    }

    /// Whether races must leave their events unpolled, because their service has agreed to stop.
    #[inline]
    pub(crate) fn holds_events(&self) -> bool {
        self.races.as_ref().is_some_and(|races| races.holds_events.load(Relaxed))
    }

    /// Returns whether the events were held until now.
    #[cfg(feature = "wire")]
    pub(crate) fn hold_events(&self, holds: bool) -> bool {
        self.races.as_ref().is_some_and(|races| races.holds_events.swap(holds, Relaxed))
    }

    /// One entry for each peer that `process` waits for.
    pub(super) fn waiting(&self, process: ProcessId) -> Vec<Waiting> {
        if let Some(waiting) = self.waiting_in_part(process) {
            return waiting;
        }
        let word = self.process(process).wait.0.load(Relaxed);
        if word == NOT_WAITING {
            return Vec::new();
        }
        let mut peers = vec![ProcessId(word as u32)];
        if let Some(others) = self.other_peers(process).filter(|_| word & SEVERAL != 0) {
            peers.extend_from_slice(&lock(others));
        }
        peers.sort_unstable();
        peers.dedup();
        peers.into_iter().map(|peer| self.describe_wait(process, site_in(word), peer)).collect()
    }

    pub(super) fn describe_wait(&self, process: ProcessId, site: u32, peer: ProcessId) -> Waiting {
        let waiting = Waiting::new(self.name(process), self.name(peer), self.protocol.site(site));
        match self.protocol.part_met_at(site) {
            None => waiting,
            part => Waiting { operation: Operation::Meet, part, ..waiting },
        }
    }
}
