//! One connection: when it is read and written, its heartbeats, and how it closes.
//!
//! `greeting` has the frames that open it, and `exchange` those that follow.

mod exchange;
mod greeting;

use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

pub(crate) use self::greeting::Terms;
use self::greeting::{Awaited, Openings};
use super::census::{KeptReport, Reports, Traffic};
use super::fault::Fault;
use super::frame::{Frame, MAX_CHUNK, Place};
use super::framed::{Buffers, Framed};
use super::neighbour::Neighbour;
use crate::error::Error;
use crate::run::Ending;

/// How many reads or writes a connection gets before others have a turn.
const ROUNDS: usize = 16;
/// How long a peer is given to take an abort.
pub(super) const LINGER: Duration = Duration::from_millis(500);
const HEARTBEATS_PER_TIMEOUT: u32 = 4;
pub(super) const SHORTEST_PERIOD: Duration = Duration::from_millis(5);
/// A much longer one would overflow the clock.
const LONGEST_PERIOD: Duration = Duration::from_secs(24 * 60 * 60);

/// The time between heartbeats that keeps a silence timeout from passing.
pub(super) fn heartbeat_period(silence: Duration) -> Duration {
    (silence / HEARTBEATS_PER_TIMEOUT).clamp(SHORTEST_PERIOD, LONGEST_PERIOD)
}

/// When a connection needs ticks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Pace {
    Every(Duration),
    AfterLinger,
}

impl Pace {
    pub(super) fn delay(self) -> Duration {
        if let Self::Every(period) = self { period } else { LINGER }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    /// There may be no connection yet.
    Greeting(Awaited),
    /// Once the process has ended, `Finish` or `Idle` follows its last data.
    Open,
    /// `Finish` is queued, and no frame may follow it.
    AwaitingFarewell,
    /// Both sides are done. The last frames are being flushed.
    Closing,
    /// `Abort` is queued. Input is discarded until the peer closes, because closing a socket with
    /// unread input resets it, and the abort could be lost.
    Aborting,
    Closed,
}

/// All that a peer's counts and pace depend on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Standing {
    phase: Phase,
    is_early: bool,
    has_ended: bool,
}

/// What has come from peers that is for the whole process, and has not been looked at.
#[derive(Debug, Default)]
pub(super) struct Heard {
    pub(super) reports: Reports,
    pub(super) losses: Vec<Place>,
}

/// The connection with a neighbour.
pub(super) struct Peer {
    framed: Option<Framed>,
    state: State,
    openings: Openings,
    buffers: Buffers,
}

struct State {
    neighbour: Arc<Neighbour>,
    phase: Phase,
    /// Set once its hello has matched.
    terms: Option<Terms>,
    /// What its hello said in an earlier run, if messages leave ahead of it in this one.
    trusted: Option<Terms>,
    /// How this process has ended, once it has.
    ending: Option<Ending>,
    /// How long nothing has come from the peer.
    quiet: Duration,
    /// False after a failed write, which is not reported: an abort that can still be read, or the
    /// error of the next read, gives a better cause.
    can_write: bool,
    /// What the peer did wrong, if a sure failure elsewhere may explain it.
    symptom: Option<Error>,
    /// What the peer has yet to be given.
    untold: Heard,
    /// What a member of an open family last said of its own rest.
    own_report: Option<KeptReport>,
}

impl State {
    #[inline]
    fn new(neighbour: Arc<Neighbour>) -> Self {
        Self {
            neighbour,
            phase: Phase::Greeting(Awaited::Hello),
            terms: None,
            trusted: None,
            ending: None,
            quiet: Duration::ZERO,
            can_write: true,
            symptom: None,
            untold: Heard::default(),
            own_report: None,
        }
    }

    fn renew(&mut self) {
        let Self {
            neighbour,
            phase,
            terms,
            trusted,
            ending,
            quiet,
            can_write,
            symptom,
            untold,
            own_report,
        } = self;
        (*phase, *can_write) = (Phase::Greeting(Awaited::Hello), true);
        (*terms, *trusted, *ending, *quiet, *symptom) = Default::default();
        if neighbour.me.protocol.has_races {
            (*untold, *own_report) = Default::default();
        }
    }
}

impl Peer {
    pub(super) fn new(neighbour: Arc<Neighbour>) -> Self {
        let (framed, openings, buffers) = Default::default();
        Self { framed, state: State::new(neighbour), openings, buffers }
    }

    pub(super) fn neighbour(&self) -> &Arc<Neighbour> {
        &self.state.neighbour
    }

    #[inline]
    pub(super) fn standing(&self) -> Standing {
        let State { phase, ending, .. } = self.state;
        Standing { phase, is_early: self.is_early(), has_ended: ending.is_some() }
    }

    pub(super) fn is_connected(&self) -> bool {
        self.framed.is_some()
    }

    pub(super) fn is_greeting(&self) -> bool {
        matches!(self.state.phase, Phase::Greeting(_))
    }

    pub(super) fn is_early(&self) -> bool {
        self.state.trusted.is_some()
    }

    /// Whether it is, or was, a caller that has not been admitted to its open family.
    pub(super) fn is_caller(&self) -> bool {
        let name = &self.state.neighbour.name;
        name.is_of_open_family() && name.member.get().is_none()
    }

    /// Whether both this process and the peer are still in the run, connected or not.
    pub(super) fn is_present(&self) -> bool {
        let State { phase, ending, .. } = self.state;
        matches!(phase, Phase::Greeting(_) | Phase::Open) && ending.is_none() && !self.is_caller()
    }

    pub(super) fn is_aborting(&self) -> bool {
        self.state.phase == Phase::Aborting
    }

    pub(super) fn is_closed(&self) -> bool {
        self.state.phase == Phase::Closed
    }

    /// How many bytes the connection has taken.
    pub(super) fn written(&self) -> u64 {
        self.framed.as_ref().map_or(0, Framed::total_written)
    }

    /// The messages on the links that are not closed.
    pub(super) fn traffic(&self) -> Traffic {
        let Neighbour { outbox, inbox, .. } = &*self.state.neighbour;
        let outbox = outbox.lock();
        Traffic {
            sent: if outbox.is_closed { 0 } else { outbox.sent() },
            taken: if inbox.is_closed() { 0 } else { inbox.taken().messages },
        }
    }

    /// A number that grows with each message and each closed link.
    pub(super) fn activity(&self) -> u64 {
        let Neighbour { outbox, inbox, .. } = &*self.state.neighbour;
        let outbox = outbox.lock();
        let closed = u64::from(outbox.is_closed) + u64::from(inbox.is_closed());
        outbox.sent() + inbox.taken().messages + closed
    }

    pub(super) fn own_report(&self) -> Option<&KeptReport> {
        self.state.own_report.as_ref()
    }

    pub(super) fn tell(&mut self, reports: &[KeptReport]) {
        if self.is_present() {
            reports.iter().for_each(|report| self.state.untold.reports.add(report.clone()));
        }
    }

    pub(super) fn tell_of_loss(&mut self, lost: Place) {
        self.state.untold.losses.push(lost);
    }

    /// Whether it has to be written to again once the process takes a message.
    pub(super) fn may_need_credit(&self) -> bool {
        self.state.phase == Phase::Open && self.state.neighbour.inbox.may_need_credit()
    }

    /// Has `waker` woken when the process has done something that calls for a write.
    pub(super) fn wake_on_use(&self, waker: Waker) {
        self.state.neighbour.inbox.wake_on_use(waker.clone());
        self.state.neighbour.outbox.lock().on_send = waker;
    }

    /// Whether it has a symptom, or awaits a decision.
    #[inline]
    pub(super) fn has_news_for_all(&self) -> bool {
        self.state.symptom.is_some() || self.awaits_decision()
    }

    pub(super) fn take_symptom(&mut self) -> Option<Error> {
        self.state.symptom.take()
    }

    pub(super) fn close(&mut self) {
        if let Some(framed) = self.framed.take() {
            self.buffers = framed.into_buffers();
        }
        self.state.phase = Phase::Closed;
    }

    /// Takes in all that has arrived.
    pub(super) fn read(&mut self, heard: &mut Heard, cx: &mut Context<'_>) -> Result<(), Fault> {
        let state = &mut self.state;
        let Some(framed) = &mut self.framed else { return Ok(()) };
        for _ in 0..ROUNDS {
            if state.phase == Phase::Closing {
                return Ok(());
            }
            match framed.poll_fill(cx) {
                Poll::Pending => return Ok(()),
                Poll::Ready(Ok(())) => {}
                Poll::Ready(Err(error)) => {
                    let was_expected = state.phase == Phase::Aborting;
                    let fault = (!was_expected).then(|| state.neighbour.broken(error));
                    self.close();
                    return fault.map_or(Ok(()), Err);
                }
            }
            if state.phase == Phase::Greeting(Awaited::Hello) {
                state.recognise(framed, &self.openings)?;
            }
            while framed.has_input() && !matches!(state.phase, Phase::Closing | Phase::Aborting) {
                match framed.next_frame().map_err(|why| state.neighbour.malformed(why))? {
                    None => break,
                    Some(Frame::Abort { kind, culprit, message }) => {
                        let fault = Fault::reported(kind, culprit, message, &state.neighbour);
                        self.close();
                        return Err(fault);
                    }
                    Some(Frame::Data(chunk)) if !matches!(state.phase, Phase::Greeting(_)) => {
                        state.accept_data(chunk)?;
                    }
                    Some(frame) => {
                        if let Some(reply) = state.handle(frame, heard)? {
                            framed.queue(reply);
                        }
                    }
                }
            }
            match state.phase {
                Phase::Aborting => framed.discard_input(),
                // A caller cannot buy time by sending its hello slowly.
                Phase::Greeting(_) => {}
                _ => state.quiet = Duration::ZERO,
            }
        }
        cx.waker().wake_by_ref();
        Ok(())
    }

    /// Sends all that is due. Only one frame of data is queued at a time.
    pub(super) fn write(&mut self, cx: &mut Context<'_>) {
        let state = &mut self.state;
        let Some(framed) = &mut self.framed else { return };
        match state.phase {
            Phase::Closing => {
                if !state.can_write || framed.poll_shutdown(cx).is_ready() {
                    self.close();
                }
                return;
            }
            _ if !state.can_write => return,
            Phase::Aborting => {
                // A shutdown would withdraw an early call, and with it the last messages of a
                // process that may fail.
                let is_calling = state.trusted.is_some() && state.terms.is_none();
                let sent = match is_calling && state.neighbour.me.may_fail() {
                    true => framed.poll_flush(cx),
                    false => framed.poll_shutdown(cx),
                };
                state.can_write = sent.is_pending();
                return;
            }
            _ => {}
        }
        for _ in 0..ROUNDS {
            let is_last = framed.has_room() && !state.queue_next(framed);
            match framed.poll_flush(cx) {
                Poll::Ready(Ok(())) if !is_last => {}
                Poll::Ready(Ok(())) | Poll::Pending => return,
                Poll::Ready(Err(_)) => return state.can_write = false,
            }
        }
        cx.waker().wake_by_ref();
    }

    /// When the connection needs a [`tick`](Self::tick), if it does.
    pub(super) fn pace(&self) -> Option<Pace> {
        match self.state.phase {
            Phase::Greeting(_) if !self.is_caller() && !self.is_early() => None,
            Phase::Aborting => Some(Pace::AfterLinger),
            Phase::Closed => None,
            _ => self
                .state
                .neighbour
                .me
                .upkeep
                .has_heartbeats
                .then(|| Pace::Every(self.state.period())),
        }
    }

    /// Queues a heartbeat, and adds a period to the time for which the peer has been silent.
    ///
    /// Silence is counted in periods, not read off a clock, so that a pause of this whole program
    /// is not blamed on its peers.
    pub(super) fn tick(&mut self, cx: &mut Context<'_>) -> Result<(), Fault> {
        let state = &mut self.state;
        let Some(framed) = &mut self.framed else { return Ok(()) };
        let (limit, period) = (state.neighbour.me.limits.silence_timeout, state.period());
        // A server may take its time to accept an early call, as long as it is there.
        let is_calling = state.trusted.is_some() && matches!(state.phase, Phase::Greeting(_));
        let outage = (is_calling || state.quiet >= limit).then(|| framed.outage(cx));
        if is_calling && matches!(outage, Some(None)) {
            state.quiet = Duration::ZERO;
        }
        // An outage may have begun up to a period after the last frame, and gets its full time.
        let extra = if let Some(Some(_)) = outage { period } else { Duration::ZERO };
        let is_overdue = state.quiet >= limit.saturating_add(extra);
        match state.phase {
            Phase::Aborting => self.close(),
            Phase::Closing if is_overdue => self.close(),
            _ if is_overdue => return Err(state.neighbour.silent(outage.flatten())),
            _ => {
                state.quiet = state.quiet.saturating_add(period);
                if state.may_send_data() && framed.is_idle() {
                    framed.queue(Frame::Heartbeat);
                }
            }
        }
        Ok(())
    }

    /// Has `Finish` sent after the last data, because the process has ended.
    pub(super) fn finish(&mut self, ending: Ending) {
        self.state.ending = Some(ending);
    }

    /// Puts all that the process has sent ahead of an abort.
    pub(super) fn queue_all_data(&mut self) {
        if let (true, Some(framed)) = (self.state.may_send_data(), &mut self.framed) {
            while self.state.neighbour.queue_from_tunnels(framed) {}
            let mut outbox = self.state.neighbour.outbox.lock();
            while outbox.drain(MAX_CHUNK, |data| framed.queue(Frame::Data(data))) {}
        }
    }

    /// Tells the peer that its run has failed. Data that is not yet in a frame is never sent.
    pub(super) fn abort(&mut self, fault: &Fault) {
        match (self.state.phase, &mut self.framed) {
            (Phase::Closing | Phase::Aborting, _) => {}
            (Phase::Greeting(_) | Phase::Open, Some(framed)) => {
                framed.queue(fault.as_abort());
                framed.discard_input();
                self.state.phase = Phase::Aborting;
            }
            _ => self.close(),
        }
    }
}
