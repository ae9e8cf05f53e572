//! The protocol on one connection: the hellos, data under credit, heartbeats, and how it closes.

use std::fmt::Display;
use std::io;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use super::census::{KeptReport, Reports, Traffic};
use super::ends::too_large;
use super::flow::{Breach, Ending, Inbox, Outbox};
use super::frame::{self, Frame, Hello, MAX_CHUNK, MAX_FRAME, Malformed, VERSION, printable};
use super::framed::Framed;
use crate::error::{Error, ErrorKind};
use crate::lock::lock;
use crate::protocol::Protocol;
use crate::transport::{Connection, Limits};

/// How many reads or writes a connection gets before others have a turn.
const ROUNDS: usize = 16;

/// This process, as its peers see it.
#[derive(Debug)]
pub(crate) struct Identity {
    pub(crate) protocol: &'static Protocol,
    pub(crate) name: String,
    pub(crate) limits: Limits,
}

/// A failure, with the text about it that is sent to peers.
#[derive(Debug)]
pub(crate) struct Fault {
    pub(crate) error: Error,
    culprit: String,
    message: String,
}

impl Fault {
    /// A failure that this process, named `witness`, detected itself.
    pub(crate) fn seen(error: Error, witness: &str) -> Self {
        let (culprit, message) = match error.process() {
            Some(culprit) => (culprit.to_owned(), error.to_string()),
            None => (witness.to_owned(), format!("process `{witness}` gave up: {error}")),
        };
        Self { error, culprit, message: printable(&message) }
    }

    fn reported(kind: ErrorKind, culprit: &str, message: &str, reporter: &str) -> Self {
        let (culprit, message) = (printable(culprit), printable(message));
        let text = match culprit == reporter {
            true => message.clone(),
            false => format!("{message} (reported by `{reporter}`)"),
        };
        Self { error: Error::new(kind, text).with_process(culprit.clone()), culprit, message }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    /// The peer's hello has not come. There may be no connection yet.
    Greeting,
    Open,
    /// The process has ended, and `Finish` or `Idle` follows its last data.
    Finishing(Ending),
    /// `Finish` is queued, and no frame may follow it.
    AwaitingFarewell,
    /// Both sides are done. The last frames are being flushed.
    Closing,
    /// `Abort` is queued. Input is discarded until the peer closes, because closing a socket with
    /// unread input resets it, and the abort could be lost.
    Aborting,
    Closed,
}

/// A neighbour of this process, with the link to it and the link from it.
pub(crate) struct Peer {
    framed: Option<Framed>,
    state: State,
}

struct State {
    me: Arc<Identity>,
    name: String,
    outbox: Arc<Mutex<Outbox>>,
    inbox: Arc<Inbox>,
    phase: Phase,
    /// How long the peer lets this process be silent.
    allowed_silence: Duration,
    /// How long nothing has come from the peer.
    quiet: Duration,
    /// False after a failed write, which is not reported: an abort that can still be read, or the
    /// error of the next read, gives a better cause.
    can_write: bool,
    /// What the peer did wrong, if a sure failure elsewhere may explain it.
    symptom: Option<Error>,
    /// The reports of services that the peer has yet to be given.
    untold: Reports,
}

impl Peer {
    pub(crate) fn new(
        me: Arc<Identity>,
        name: String,
        outbox: Arc<Mutex<Outbox>>,
        inbox: Arc<Inbox>,
    ) -> Self {
        let (phase, allowed_silence, quiet) = (Phase::Greeting, Duration::MAX, Duration::ZERO);
        let state = State {
            me,
            name,
            outbox,
            inbox,
            phase,
            allowed_silence,
            quiet,
            can_write: true,
            symptom: None,
            untold: Reports::default(),
        };
        Self { framed: None, state }
    }

    pub(crate) fn is_connected(&self) -> bool {
        self.framed.is_some()
    }

    pub(crate) fn has_greeted(&self) -> bool {
        self.state.phase != Phase::Greeting
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.state.phase == Phase::Closed
    }

    /// Whether both this process and the peer are still in the run.
    pub(super) fn is_open(&self) -> bool {
        self.state.phase == Phase::Open
    }

    /// The messages on the links that are not closed.
    pub(super) fn traffic(&self) -> Traffic {
        let (outbox, inbox) = (lock(&self.state.outbox), &self.state.inbox);
        Traffic {
            sent: if outbox.is_closed { 0 } else { outbox.sent() },
            taken: if inbox.is_closed() { 0 } else { inbox.taken().messages },
        }
    }

    /// A number that grows with each message, each closed link, and the end of the peer.
    pub(super) fn activity(&self) -> u64 {
        let (outbox, inbox) = (lock(&self.state.outbox), &self.state.inbox);
        let changes = [outbox.is_closed, inbox.is_closed(), !self.is_open()].map(u64::from);
        outbox.sent() + inbox.taken().messages + changes.iter().sum::<u64>()
    }

    pub(super) fn tell(&mut self, reports: &[KeptReport]) {
        if self.is_open() {
            reports.iter().for_each(|report| self.state.untold.add(report.clone()));
        }
    }

    pub(crate) fn allowed_silence(&self) -> Duration {
        self.state.allowed_silence
    }

    pub(crate) fn may_need_credit(&self) -> bool {
        self.state.phase == Phase::Open && self.state.inbox.may_need_credit()
    }

    /// Has `waker` woken when the process begins to send to this peer, or closes the link from it.
    pub(crate) fn wake_on_send(&self, waker: Waker) {
        self.state.inbox.wake_on_close(waker.clone());
        lock(&self.state.outbox).on_send = waker;
    }

    pub(crate) fn take_symptom(&mut self) -> Option<Error> {
        self.state.symptom.take()
    }

    pub(crate) fn attach(&mut self, connection: Box<dyn Connection>) {
        let Identity { protocol, name, limits } = &*self.state.me;
        self.framed.insert(Framed::new(connection)).queue(Frame::Hello(Hello {
            protocol: protocol.name,
            fingerprint: protocol.fingerprint,
            from: name,
            to: &self.state.name,
            silence_millis: limits.silence_timeout.as_millis().try_into().unwrap_or(u64::MAX),
            max_message_bytes: limits.max_message_bytes,
        }));
    }

    pub(crate) fn close(&mut self) {
        self.framed = None;
        self.state.phase = Phase::Closed;
    }

    /// Takes in all that has arrived, and adds the reports of services to `heard`.
    pub(super) fn read(&mut self, heard: &mut Reports, cx: &mut Context<'_>) -> Result<(), Fault> {
        let state = &mut self.state;
        let Some(framed) = &mut self.framed else { return Ok(()) };
        for _ in 0..ROUNDS {
            if state.phase == Phase::Closing {
                return Ok(());
            }
            match framed.poll_fill(cx) {
                Poll::Pending => return Ok(()),
                Poll::Ready(Ok(())) => state.quiet = Duration::ZERO,
                Poll::Ready(Err(error)) => {
                    let was_expected = state.phase == Phase::Aborting;
                    let result = if was_expected { Ok(()) } else { Err(state.broken(error)) };
                    self.close();
                    return result;
                }
            }
            while !matches!(state.phase, Phase::Closing | Phase::Aborting) {
                let frame = framed.next_frame().map_err(|malformed| state.malformed(malformed))?;
                match frame {
                    None => break,
                    Some(Frame::Abort { kind, culprit, message }) => {
                        let kind = frame::numbered_kind(kind);
                        let fault = Fault::reported(kind, culprit, message, &state.name);
                        self.close();
                        return Err(fault);
                    }
                    Some(frame) => {
                        if let Some(reply) = state.handle(frame, heard)? {
                            framed.queue(reply);
                        }
                    }
                }
            }
            if state.phase == Phase::Aborting {
                framed.discard_input();
            }
        }
        cx.waker().wake_by_ref();
        Ok(())
    }

    /// Sends all that is due. Only one frame of data is queued at a time.
    pub(crate) fn write(&mut self, cx: &mut Context<'_>) {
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
                state.can_write = framed.poll_shutdown(cx).is_pending();
                return;
            }
            _ => {}
        }
        for _ in 0..ROUNDS {
            let is_last = framed.is_idle() && !state.queue_next(framed);
            match framed.poll_flush(cx) {
                Poll::Ready(Ok(())) if !is_last => {}
                Poll::Ready(Ok(())) | Poll::Pending => return,
                Poll::Ready(Err(_)) => return state.can_write = false,
            }
        }
        cx.waker().wake_by_ref();
    }

    /// Queues a heartbeat, and adds `period` to the time for which the peer has been silent.
    ///
    /// Silence is counted in periods, not read off a clock, so that a pause of this whole program
    /// is not blamed on its peers.
    pub(crate) fn tick(&mut self, period: Duration) -> Result<(), Fault> {
        let state = &mut self.state;
        let Some(framed) = &mut self.framed else { return Ok(()) };
        match state.phase {
            Phase::Greeting | Phase::Aborting | Phase::Closed => return Ok(()),
            Phase::Open | Phase::Finishing(_) if framed.is_idle() => framed.queue(Frame::Heartbeat),
            _ => {}
        }
        let limit = state.me.limits.silence_timeout;
        if state.quiet < limit {
            state.quiet = state.quiet.saturating_add(period);
            return Ok(());
        }
        let result = match state.phase {
            Phase::Closing => Ok(()),
            _ => Err(state.blame(
                ErrorKind::Silent,
                format_args!("went silent: `{}` heard nothing for {limit:?}", state.me.name),
            )),
        };
        self.close();
        result
    }

    /// Has `Finish` sent after the last data, because the process has ended.
    pub(crate) fn finish(&mut self, ending: Ending) {
        if self.state.phase == Phase::Open {
            self.state.phase = Phase::Finishing(ending);
        }
    }

    /// Tells the peer that the run has failed. Data that is not yet in a frame is never sent.
    pub(crate) fn abort(&mut self, fault: &Fault) {
        match (self.state.phase, &mut self.framed) {
            (Phase::Closing | Phase::Aborting, _) => {}
            (Phase::Greeting | Phase::Open | Phase::Finishing(_), Some(framed)) => {
                let kind = frame::kind_number(fault.error.kind());
                framed.queue(Frame::Abort {
                    kind,
                    culprit: &fault.culprit,
                    message: &fault.message,
                });
                framed.discard_input();
                self.state.phase = Phase::Aborting;
            }
            _ => self.close(),
        }
    }
}

impl State {
    /// Acts on a frame, and returns the reply if it needs one.
    fn handle(
        &mut self,
        frame: Frame<'_>,
        heard: &mut Reports,
    ) -> Result<Option<Frame<'static>>, Fault> {
        match (self.phase, frame) {
            (Phase::Greeting, Frame::Hello(hello)) => self.greet(hello)?,
            (Phase::Greeting, _) | (_, Frame::Hello(_)) => {
                return Err(self.violation("its hello was out of place"));
            }
            (_, Frame::Data(chunk)) => self.inbox.arrive(chunk).map_err(|b| self.breach(b))?,
            (_, Frame::Credit(taken)) if lock(&self.outbox).credit(taken) => {}
            (_, Frame::Credit(_)) => return Err(self.violation("it gave impossible credit")),
            (_, Frame::Heartbeat) => {}
            (_, Frame::Close | Frame::Idle { .. } | Frame::Report(_))
                if !self.me.protocol.has_races =>
            {
                return Err(self.violation("it sent a frame that is only for races"));
            }
            (_, Frame::Report(report)) => {
                let count = crate::sizes::Sizes::fixed(self.me.protocol).process_count();
                if report.origin as usize >= count || report.neighbours.len() > count.div_ceil(8) {
                    return Err(self.violation("it reported on a process that does not exist"));
                }
                heard.add(report.with());
            }
            (_, Frame::Close) => lock(&self.outbox).close(),
            (phase, Frame::Finish { taken } | Frame::Idle { taken }) => {
                let is_idle = matches!(frame, Frame::Idle { .. });
                let ending = if is_idle { Ending::LeftWaiting } else { Ending::Returned };
                self.accept_finish(taken, ending)?;
                // When two `Finish` frames cross, each serves as the other's `Farewell`.
                return Ok((phase != Phase::AwaitingFarewell).then_some(Frame::Farewell));
            }
            (Phase::AwaitingFarewell, Frame::Farewell) => self.phase = Phase::Closing,
            (_, Frame::Farewell | Frame::Abort { .. }) => {
                return Err(self.violation("it took leave too early"));
            }
        }
        Ok(None)
    }

    fn greet(&mut self, hello: Hello<'_>) -> Result<(), Fault> {
        let Identity { protocol, name: me, .. } = &*self.me;
        if (hello.protocol, hello.fingerprint) != (protocol.name, protocol.fingerprint) {
            let theirs = format!("`{}` ({:016x})", printable(hello.protocol), hello.fingerprint);
            let ours = format!("`{}` ({:016x})", protocol.name, protocol.fingerprint);
            let predicate = format_args!("runs protocol {theirs}, but `{me}` runs {ours}");
            return Err(self.blame(ErrorKind::Mismatch, predicate));
        } else if (hello.from, hello.to) != (&self.name, me) {
            let (from, to) = (printable(hello.from), printable(hello.to));
            let predicate =
                format_args!("is not on its connection to `{me}`: `{from}` is, calling `{to}`");
            return Err(self.blame(ErrorKind::Mismatch, predicate));
        }
        let mut outbox = lock(&self.outbox);
        outbox.limit = outbox.limit.min(hello.max_message_bytes as usize);
        self.allowed_silence = Duration::from_millis(hello.silence_millis);
        self.phase = Phase::Open;
        Ok(())
    }

    /// The peer has ended, having taken `taken` messages.
    fn accept_finish(&mut self, taken: u64, ending: Ending) -> Result<(), Fault> {
        let mut outbox = lock(&self.outbox);
        if taken != outbox.sent() && !outbox.is_closed {
            let sent = outbox.sent();
            let fault = self.violation(format_args!("it ended after {taken} of {sent} messages"));
            // The check does not follow a run beyond a sure failure, so messages may be left over.
            if !self.me.protocol.has_sure_failure {
                return Err(fault);
            }
            self.symptom = Some(fault.error);
        }
        if !self.inbox.finish(ending) {
            return Err(self.violation("it ended in the middle of a message"));
        }
        outbox.has_finished = true;
        self.phase = Phase::Closing;
        Ok(())
    }

    /// Queues the next frames that are due. Returns whether data is left for later ones.
    fn queue_next(&mut self, framed: &mut Framed) -> bool {
        if !matches!(self.phase, Phase::Open | Phase::Finishing(_)) {
            return false;
        }
        if let Some(taken) = self.inbox.due_credit() {
            framed.queue(Frame::Credit(taken));
        }
        let has_races = self.me.protocol.has_races;
        if has_races {
            if self.inbox.is_close_due() {
                framed.queue(Frame::Close);
            }
            while let Some(report) = self.untold.pop() {
                framed.queue(Frame::Report(report.with()));
            }
        }
        let has_more = lock(&self.outbox).drain(MAX_CHUNK, |data| framed.queue(Frame::Data(data)));
        if let (false, Phase::Finishing(ending)) = (has_more, self.phase) {
            let taken = self.inbox.taken().messages;
            framed.queue(match ending {
                Ending::LeftWaiting if has_races => Frame::Idle { taken },
                Ending::LeftWaiting | Ending::Returned => Frame::Finish { taken },
            });
            self.phase = Phase::AwaitingFarewell;
        }
        has_more
    }

    fn blame(&self, kind: ErrorKind, predicate: impl Display) -> Fault {
        Fault::seen(Error::blame(kind, self.name.clone(), predicate), &self.me.name)
    }

    fn violation(&self, what: impl Display) -> Fault {
        let predicate = format_args!("sent bad data to `{}`: {what}", self.me.name);
        self.blame(ErrorKind::Protocol, predicate)
    }

    fn broken(&self, error: io::Error) -> Fault {
        let me = &self.me.name;
        let mut fault = match error.kind() {
            io::ErrorKind::InvalidData => self.violation(&error),
            io::ErrorKind::UnexpectedEof => self.blame(
                ErrorKind::Disconnected,
                format_args!("is gone: its connection to `{me}` closed"),
            ),
            _ => self.blame(
                ErrorKind::Disconnected,
                format_args!("is gone: its connection to `{me}` broke: {error}"),
            ),
        };
        fault.error = fault.error.with_source(error);
        fault
    }

    fn breach(&self, breach: Breach) -> Fault {
        match breach {
            Breach::NoCredit => self.violation("it sent a message without credit"),
            Breach::TooLarge { length, limit } => self.blame(
                ErrorKind::TooLarge,
                format_args!("began a message to `{}`: {}", self.me.name, too_large(length, limit)),
            ),
        }
    }

    fn malformed(&self, malformed: Malformed) -> Fault {
        match malformed {
            Malformed::NotChorex => self.violation("it does not speak chorex's wire format"),
            Malformed::Version(version) => self.blame(
                ErrorKind::Mismatch,
                format_args!(
                    "speaks version {version} of the wire format, but `{}` speaks {VERSION}",
                    self.me.name
                ),
            ),
            Malformed::Oversized(length) => {
                self.violation(format_args!("a frame of {length} bytes is over {MAX_FRAME}"))
            }
            Malformed::Garbled => self.violation("a frame is garbled"),
            Malformed::OutOfSequence { expected, found } => self.violation(format_args!(
                "frame {found} came in place of {expected}, so one was lost, repeated or reordered"
            )),
        }
    }
}
