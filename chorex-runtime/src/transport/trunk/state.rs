//! The circuits of one end of a trunk, and the bytes that wait for its carrier.

use std::collections::VecDeque;
use std::task::{Context, Waker};
use std::time::Duration;

use super::frame::{Frame, Number, Opening};
use super::queues::{ByteQueue, Waiters};
use super::slots::{Slot, Slots, Stage, wake};
use super::{Carrier, TICK};
use crate::protocol::Protocol;
use crate::run::clock::Instant;
use crate::transport::Cause;
use crate::transport::conduit::without_budget;
use crate::wire::Terms;

/// How many bytes of a circuit may be unread. A run that is not being polled holds up no other.
pub(super) const WINDOW: usize = 1 << 20;
/// The same for a call that has not been accepted, since thousands of those may wait.
pub(super) const EARLY_WINDOW: usize = 32 * 1024;
/// After this many ticks without an answer, the far end may be frozen, and gets no new calls.
const STALLED: u32 = (1000 / TICK.as_millis()) as u32;
/// A trunk takes calls for this long. Callers then connect again, and so show a certificate that
/// is still valid, and follow changes in DNS.
const LIFETIME: Duration = Duration::from_secs(60);
/// A buffer that has grown beyond this is freed once the trunk is quiet.
pub(super) const KEPT_BYTES: usize = 16 * 1024;

pub(super) struct State {
    /// Until the trunk has closed.
    pub(super) carrier: Option<Box<dyn Carrier>>,
    pub(super) is_callee: bool,
    pub(super) circuits: Slots,
    /// The number of the last call.
    pub(super) last: Number,
    /// The start of a frame that has not all arrived.
    pub(super) incoming: ByteQueue,
    outgoing: ByteQueue,
    /// How many bytes the carrier has taken in all, and where the last call ends among them.
    pub(super) taken: u64,
    called_to: u64,
    /// The circuits that wait for the carrier to take their bytes, by where those end.
    pub(super) writing: Waiters,
    /// The same for those that wait for their bytes to leave the program.
    pub(super) flushing: Waiters,
    /// The calls in a server's backlog, with when they came.
    pub(super) queued: VecDeque<(Instant, Number)>,
    /// The protocols that the far end has shown that it runs.
    pub(super) protocols: Vec<&'static Protocol>,
    /// What its last hello said.
    pub(super) terms: Terms,
    pub(super) task: Waker,
    /// Whether the carrier wakes the only circuit when something arrives, and not the task.
    pub(super) is_lent: bool,
    pub(super) is_send_due: bool,
    pub(super) is_ticking: bool,
    started_at: Instant,
    pub(super) ticked_at: Instant,
    /// For how many ticks nothing has arrived that was due.
    pub(super) quiet_ticks: u32,
    pub(super) is_retired: bool,
    pub(super) is_busy: bool,
    /// Whether the task is gone.
    pub(super) is_orphan: bool,
    /// Set once nothing more will arrive.
    pub(super) end: Option<End>,
}

#[derive(Clone, Debug)]
pub(super) enum End {
    /// No call was accepted that is not known to be.
    Orderly,
    Lost(Cause),
}

/// When a frame has to leave. Those that can wait go along with the next, or at the next tick.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Urgency {
    Soon,
    Later,
}

impl State {
    pub(super) fn new(carrier: Box<dyn Carrier>, is_callee: bool) -> Self {
        Self {
            carrier: Some(carrier),
            is_callee,
            circuits: Slots::default(),
            last: 0,
            incoming: ByteQueue::default(),
            outgoing: ByteQueue::default(),
            taken: 0,
            called_to: 0,
            writing: Waiters::default(),
            flushing: Waiters::default(),
            queued: VecDeque::new(),
            protocols: Vec::new(),
            terms: Terms::default(),
            task: Waker::noop().clone(),
            is_lent: false,
            is_send_due: false,
            is_ticking: true,
            started_at: Instant::now(),
            ticked_at: Instant::now(),
            quiet_ticks: 0,
            is_retired: false,
            is_busy: false,
            is_orphan: false,
            end: None,
        }
    }

    pub(super) fn is_stalled(&self) -> bool {
        self.quiet_ticks >= STALLED
    }

    pub(super) fn is_fit(&self) -> bool {
        let carrier = self.carrier.as_ref();
        !self.is_retired
            && self.end.is_none()
            && !self.is_stalled()
            && self.last < Number::MAX
            && carrier.is_some_and(|carrier| carrier.outage().is_none() && !carrier.is_outdated())
    }

    pub(super) fn knows(&self, protocol: &'static Protocol) -> bool {
        self.protocols.iter().any(|&known| std::ptr::eq(known, protocol))
    }

    /// Adds the circuit with the next number, and returns the place of its slot.
    #[inline]
    pub(super) fn add_circuit(&mut self, stage: Stage) -> usize {
        self.last += 1;
        let place = self.circuits.add(self.last);
        let slot = &mut self.circuits[place];
        slot.stage = stage;
        (slot.own_credit, slot.their_credit) =
            if self.is_callee { (WINDOW, EARLY_WINDOW) } else { (EARLY_WINDOW, WINDOW) };
        place
    }

    /// Makes a call, and returns the number of its circuit and the place of its slot.
    pub(super) fn open(&mut self, opening: Opening<'_>) -> (Number, usize) {
        self.recall_carrier();
        let place = self.add_circuit(Stage::Calling(self.total_queued()));
        self.queue(self.last, &Frame::Open(opening));
        self.called_to = self.total_queued();
        // The hello of an early call follows at once.
        self.send(if opening.manner.is_early { Urgency::Later } else { Urgency::Soon });
        (self.last, place)
    }

    /// Has the task read again, if a circuit has been doing that.
    #[inline]
    pub(super) fn recall_carrier(&mut self) {
        if std::mem::take(&mut self.is_lent) {
            self.task.wake_by_ref();
        }
    }

    pub(super) fn retire_if_old(&mut self, now: Instant) {
        let is_outdated = || self.carrier.as_ref().is_some_and(|carrier| carrier.is_outdated());
        if self.is_callee && (now > self.started_at + LIFETIME || is_outdated()) {
            self.retire();
        }
    }

    pub(super) fn retire(&mut self) {
        if !std::mem::replace(&mut self.is_retired, true) && self.end.is_none() {
            if self.is_callee {
                self.queue(self.last, &Frame::Retire);
            }
            // The program may be about to exit.
            self.send_now();
            self.task.wake_by_ref();
        }
    }

    /// Gives up a call that has not been accepted, so that the caller may turn to another copy.
    pub(super) fn withdraw(&mut self, circuit: Number) {
        self.circuits.find(circuit).into_iter().for_each(Slot::hang_up);
        self.say(circuit, &Frame::HangUp, Urgency::Soon);
    }

    /// Nothing more will arrive. What has can still be read.
    pub(super) fn finish(&mut self, end: End) {
        self.end.get_or_insert(end);
        self.circuits.change_all(|_, slot| slot.wake());
    }

    #[inline]
    pub(super) fn close_if_orphan(&mut self) {
        if self.is_orphan && self.circuits.iter().all(|slot| slot.stage != Stage::Open) {
            self.say(0, &Frame::Goodbye, Urgency::Soon);
            self.carrier = None;
        }
    }

    pub(super) fn total_queued(&self) -> u64 {
        self.taken + self.unsent() as u64
    }

    pub(super) fn unsent(&self) -> usize {
        self.outgoing.len()
    }

    #[inline(always)]
    pub(super) fn queue(&mut self, circuit: Number, frame: &Frame<'_>) {
        if self.carrier.is_some() {
            frame.encode(circuit, self.outgoing.back());
        }
    }

    #[inline(always)]
    pub(super) fn say(&mut self, circuit: Number, frame: &Frame<'_>, urgency: Urgency) {
        self.queue(circuit, frame);
        self.send(urgency);
    }

    #[inline]
    fn send(&mut self, urgency: Urgency) {
        match urgency {
            Urgency::Soon => self.send_soon(),
            Urgency::Later => self.start_ticking(),
        }
    }

    /// A lone run writes by itself, which saves waking the task. With more, the task writes for
    /// all that are ready, which saves system calls.
    pub(super) fn send_soon(&mut self) {
        if self.circuits.len() <= 1 || self.end.is_some() {
            self.send_now();
        } else if !std::mem::replace(&mut self.is_send_due, true) {
            self.task.wake_by_ref();
        }
    }

    pub(super) fn send_now(&mut self) {
        let Some(carrier) = &mut self.carrier else { return };
        if !self.outgoing.is_empty() {
            let has_call = self.called_to > self.taken;
            let cx = &mut Context::from_waker(&self.task);
            let count = without_budget(|| carrier.send(cx, self.outgoing.front(), has_call));
            self.outgoing.advance(count);
            self.taken += count as u64;
            self.start_ticking();
            wake_writers(&mut self.writing, self.taken, &mut self.circuits);
        }
        self.is_send_due = self.unsent() > 0;
        self.wake_flushed();
    }

    /// How many bytes have left the program.
    pub(super) fn flushed(&mut self, wanted: u64) -> u64 {
        let cx = &mut Context::from_waker(&self.task);
        self.carrier.as_mut().map_or(0, |carrier| carrier.flushed(cx, wanted))
    }

    #[inline]
    pub(super) fn wake_flushed(&mut self) {
        if let Some(wanted) = self.flushing.highest_count() {
            let flushed = self.flushed(wanted);
            wake_writers(&mut self.flushing, flushed, &mut self.circuits);
        }
    }

    pub(super) fn start_ticking(&mut self) {
        if !std::mem::replace(&mut self.is_ticking, true) {
            self.task.wake_by_ref();
        }
    }

    pub(super) fn shrink(&mut self) {
        self.incoming.shrink_to(KEPT_BYTES);
        self.outgoing.shrink_to(KEPT_BYTES);
        self.writing.shrink();
        self.flushing.shrink();
        self.queued.shrink_to_fit();
        self.circuits.shrink();
    }
}

#[inline]
fn wake_writers(waiting: &mut Waiters, done: u64, circuits: &mut Slots) {
    while let Some(circuit) = waiting.pop_up_to(done) {
        circuits.find(circuit).into_iter().for_each(|slot| wake(&mut slot.writer));
    }
}
