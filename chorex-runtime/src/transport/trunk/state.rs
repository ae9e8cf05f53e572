//! The circuits of one end of a trunk, and the bytes that wait for its carrier.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::hash::{BuildHasherDefault, Hasher};
use std::task::{Context, Waker};
use std::time::Duration;

use super::frame::{Frame, Opening};
use super::{Carrier, TICK};
use crate::protocol::Protocol;
use crate::run::clock::Instant;
use crate::transport::Cause;
use crate::transport::answer::Answer;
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
const KEPT_BYTES: usize = 16 * 1024;

pub(super) type Circuits = HashMap<u64, Slot, BuildHasherDefault<NumberHasher>>;

/// Circuits are numbered in order, so a caller cannot choose numbers that collide.
#[derive(Default)]
pub(super) struct NumberHasher(u64);

impl Hasher for NumberHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(self.0 ^ u64::from(byte)));
    }

    #[inline]
    fn write_u64(&mut self, number: u64) {
        self.0 = number.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.0
    }
}

pub(super) struct State {
    /// Until the trunk has closed.
    pub(super) carrier: Option<Box<dyn Carrier>>,
    pub(super) is_callee: bool,
    pub(super) circuits: Circuits,
    /// The number of the last call.
    pub(super) last: u64,
    /// The start of a frame that has not all arrived.
    pub(super) incoming: Vec<u8>,
    outgoing: Vec<u8>,
    /// How much of `outgoing` the carrier has taken, and how many bytes in all.
    position: usize,
    pub(super) taken: u64,
    /// The circuits that wait for the carrier to take their bytes, by where those end.
    pub(super) writing: BTreeSet<(u64, u64)>,
    /// The same for those that wait for their bytes to leave the program.
    pub(super) flushing: BTreeSet<(u64, u64)>,
    /// The calls in a server's backlog, with when they came.
    pub(super) queued: VecDeque<(Instant, u64)>,
    /// The protocols that the far end has shown that it runs.
    pub(super) protocols: Vec<&'static Protocol>,
    /// What its last hello said.
    pub(super) terms: Terms,
    pub(super) task: Waker,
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

/// What one end knows of a circuit.
pub(super) struct Slot {
    pub(super) stage: Stage,
    /// The last answer to the call, until the caller has seen it.
    pub(super) answer: Option<Answer>,
    pub(super) incoming: VecDeque<u8>,
    /// How many more bytes each end may send.
    pub(super) own_credit: usize,
    pub(super) their_credit: usize,
    /// Where its last data ends among all bytes of the trunk, and how much of it may still wait.
    pub(super) written_to: u64,
    pub(super) unsent: usize,
    pub(super) is_shut_down: bool,
    /// Whether any data has come.
    pub(super) has_heard: bool,
    pub(super) has_ended: bool,
    pub(super) is_hung_up: bool,
    pub(super) reader: Option<Waker>,
    pub(super) writer: Option<Waker>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    /// At the caller, with where the call starts among all bytes of the trunk.
    Calling(u64),
    /// Its holder gives all answers.
    Held,
    /// It is in a server's backlog, and the trunk tells the caller if it stays there. An early call
    /// then has to leave, so that its caller knows that nobody has acted on its messages.
    Queued {
        must_leave: bool,
    },
    /// The server has accepted its run, which has not started.
    Reserved,
    Open,
}

impl Slot {
    pub(super) fn new(stage: Stage, own_credit: usize, their_credit: usize) -> Self {
        Self {
            stage,
            answer: None,
            incoming: VecDeque::new(),
            own_credit,
            their_credit,
            written_to: 0,
            unsent: 0,
            is_shut_down: false,
            has_heard: false,
            has_ended: false,
            is_hung_up: false,
            reader: None,
            writer: None,
        }
    }

    pub(super) fn wake(&mut self) {
        [self.reader.take(), self.writer.take()].into_iter().flatten().for_each(Waker::wake);
    }

    pub(super) fn hang_up(&mut self) {
        if self.stage != Stage::Open {
            self.incoming = VecDeque::new();
        }
        self.is_hung_up = true;
        self.wake();
    }
}

impl State {
    pub(super) fn new(carrier: Box<dyn Carrier>, is_callee: bool) -> Self {
        Self {
            carrier: Some(carrier),
            is_callee,
            circuits: Circuits::default(),
            last: 0,
            incoming: Vec::new(),
            outgoing: Vec::new(),
            position: 0,
            taken: 0,
            writing: BTreeSet::new(),
            flushing: BTreeSet::new(),
            queued: VecDeque::new(),
            protocols: Vec::new(),
            terms: Terms::default(),
            task: Waker::noop().clone(),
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
            && carrier.is_some_and(|carrier| carrier.outage().is_none() && !carrier.is_outdated())
    }

    pub(super) fn knows(&self, protocol: &'static Protocol) -> bool {
        self.protocols.iter().any(|&known| std::ptr::eq(known, protocol))
    }

    /// Makes a call, and returns the number of its circuit.
    pub(super) fn open(&mut self, opening: Opening<'_>) -> u64 {
        self.last += 1;
        let stage = Stage::Calling(self.total_queued());
        self.circuits.insert(self.last, Slot::new(stage, EARLY_WINDOW, WINDOW));
        // The hello of an early call follows at once.
        let urgency = if opening.manner.is_early { Urgency::Later } else { Urgency::Soon };
        self.say(&Frame::Open(opening), urgency);
        self.last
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
                self.queue(&Frame::Retire { last: self.last }, &[]);
            }
            // The program may be about to exit.
            self.send_now();
            self.task.wake_by_ref();
        }
    }

    /// Gives up a call that has not been accepted, so that the caller may turn to another copy.
    pub(super) fn withdraw(&mut self, circuit: u64) {
        self.circuits.get_mut(&circuit).into_iter().for_each(Slot::hang_up);
        self.say(&Frame::HangUp { circuit }, Urgency::Soon);
    }

    /// Nothing more will arrive. What has can still be read.
    pub(super) fn finish(&mut self, end: End) {
        self.end.get_or_insert(end);
        self.circuits.values_mut().for_each(Slot::wake);
    }

    pub(super) fn close_if_orphan(&mut self) {
        if self.is_orphan && self.circuits.values().all(|slot| slot.stage != Stage::Open) {
            self.say(&Frame::Goodbye, Urgency::Soon);
            self.carrier = None;
        }
    }

    pub(super) fn total_queued(&self) -> u64 {
        self.taken + self.unsent() as u64
    }

    pub(super) fn unsent(&self) -> usize {
        self.outgoing.len() - self.position
    }

    pub(super) fn queue(&mut self, frame: &Frame<'_>, data: &[u8]) {
        if self.carrier.is_some() {
            frame.encode(data, &mut self.outgoing);
        }
    }

    pub(super) fn say(&mut self, frame: &Frame<'_>, urgency: Urgency) {
        self.queue(frame, &[]);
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
        if self.position < self.outgoing.len() {
            let cx = &mut Context::from_waker(&self.task);
            let count = carrier.send(cx, &self.outgoing[self.position..]);
            (self.position, self.taken) = (self.position + count, self.taken + count as u64);
            if self.position > self.outgoing.len() / 2 {
                self.outgoing.drain(..std::mem::take(&mut self.position));
            }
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

    pub(super) fn wake_flushed(&mut self) {
        if let Some(&(wanted, _)) = self.flushing.last() {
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
        self.queued.shrink_to_fit();
        self.circuits.shrink_to(2 * self.circuits.len());
    }
}

fn wake_writers(waiting: &mut BTreeSet<(u64, u64)>, done: u64, circuits: &mut Circuits) {
    while let Some(&(_, circuit)) = waiting.first().filter(|&&(end, _)| end <= done) {
        waiting.pop_first();
        circuits
            .get_mut(&circuit)
            .and_then(|slot| slot.writer.take())
            .into_iter()
            .for_each(Waker::wake);
    }
}
