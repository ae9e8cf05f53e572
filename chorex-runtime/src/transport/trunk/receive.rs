//! What each frame that comes on a trunk means.

use std::mem;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use super::circuit::{Circuit, LEAST_SHARE};
use super::frame::{self, Breach, Frame, Number, Opening};
use super::slots::{Stage, wake};
use super::state::{EARLY_WINDOW, End, State, WINDOW};
use super::{Incoming, Trunk};
use crate::error::ErrorKind;
use crate::run::clock::Instant;
use crate::transport::Cause;
use crate::transport::answer::{Answer, Delay};
use crate::transport::run_id::RunId;

/// A caller that reads nothing may not make answers pile up beyond this, and twice each circuit's
/// share.
const MAX_UNSENT: usize = 16 << 20;

impl From<Breach> for Cause {
    #[cold]
    fn from(Breach(what): Breach) -> Self {
        let text = format!("it sent bad data on a kept connection: {what}");
        Self { kind: ErrorKind::Protocol, is_own: false, text }
    }
}

impl State {
    /// Reads from the carrier once. Yields whether it has no outage. `reader` is woken when there
    /// is more to read.
    #[inline]
    pub(super) fn poll_carrier(&mut self, reader: &Waker) -> Poll<Result<bool, Cause>> {
        let Some(carrier) = &mut self.carrier else { return Poll::Pending };
        let cx = &mut Context::from_waker(&self.task);
        ready!(carrier.poll_receive(cx, reader, self.incoming.back()))?;
        let is_up = carrier.outage().is_none();
        if is_up {
            self.quiet_ticks = 0;
        }
        self.is_ticking = true;
        Poll::Ready(Ok(is_up))
    }

    /// Acts on all whole frames that have arrived. The `calls` must be dropped without the lock.
    /// With nowhere to put one, it stops at the first call and returns false.
    pub(super) fn receive(
        &mut self,
        trunk: &Arc<Trunk>,
        mut calls: Option<&mut Vec<Incoming>>,
    ) -> Result<bool, Breach> {
        let (mut incoming, mut now) = (mem::take(&mut self.incoming), None);
        let mut rest = incoming.front();
        let is_through = loop {
            let mut after = rest;
            if self.end.is_some() {
                rest = &[];
                break true;
            }
            match (frame::take(&mut after)?, &mut calls) {
                (None, _) => break true,
                (Some((_, Frame::Open(_))), None) => break false,
                (Some((circuit, Frame::Open(opening))), Some(calls)) => {
                    let now = *now.get_or_insert_with(|| {
                        let now = Instant::now();
                        self.retire_if_old(now);
                        now
                    });
                    self.receive_call((trunk, circuit), opening, now, calls)?;
                }
                (Some((circuit, frame)), _) => self.handle(circuit, frame)?,
            }
            rest = after;
        };
        incoming.advance(incoming.len() - rest.len());
        self.incoming = incoming;
        Ok(is_through)
    }

    #[inline(never)]
    fn receive_call(
        &mut self,
        (trunk, circuit): (&Arc<Trunk>, Number),
        Opening { run, starter, manner }: Opening<'_>,
        now: Instant,
        calls: &mut Vec<Incoming>,
    ) -> Result<(), Breach> {
        let name = |name: &[u8]| match trunk.caller.as_bytes() == name {
            true => Ok(trunk.caller.clone()),
            false => str::from_utf8(name).map(Arc::from),
        };
        let (Some(run), Ok(starter)) = (RunId::read(run), starter.map(name).transpose()) else {
            return Err(Breach("a call has a name that is no text, or its run id is too long"));
        };
        if !self.is_callee {
            return Err(Breach("a call is out of place"));
        } else if self.unsent() > MAX_UNSENT + 2 * self.circuits.len() * LEAST_SHARE {
            return Err(Breach("it calls, and reads no answers"));
        } else if self.is_retired {
            return Ok(());
        } else if self.last.checked_add(1) != Some(circuit) {
            return Err(Breach("a call is out of order"));
        }
        let mut stage = Stage::Held;
        if manner.is_direct {
            stage = Stage::Queued { must_leave: manner.must_not_wait() };
            self.queued.push_back((now, circuit));
        }
        let circuit = Circuit::new(trunk.clone(), (circuit, self.add_circuit(stage)));
        calls.push(Incoming { circuit, run, starter, manner });
        Ok(())
    }

    #[inline(always)]
    fn handle(&mut self, circuit: Number, frame: Frame<'_>) -> Result<(), Breach> {
        match frame {
            Frame::Retire if !self.is_callee => {
                self.is_retired = true;
                self.circuits.change_all(|number, slot| {
                    if number > circuit {
                        slot.hang_up();
                    }
                });
                return Ok(());
            }
            Frame::Goodbye => {
                self.finish(End::Orderly);
                return Ok(());
            }
            Frame::Retire => return Err(Breach("a frame is out of place")),
            _ => {}
        }
        // This end may have hung up while the frame was on its way.
        let Some(slot) = self.circuits.find(circuit).filter(|slot| !slot.is_hung_up) else {
            return Ok(());
        };
        match (frame, slot.stage) {
            (Frame::HangUp, _) => slot.hang_up(),
            (Frame::Answer(body), Stage::Calling(_)) => {
                let answer = frame::decode_answer(body)?;
                self.is_busy = matches!(answer, Answer::NotYet(Delay::Busy));
                if matches!(answer, Answer::Accepted) {
                    slot.stage = Stage::Open;
                    slot.own_credit += WINDOW - EARLY_WINDOW;
                }
                slot.answer = Some(answer);
                slot.wake();
            }
            (_, Stage::Calling(_)) => return Err(Breach("it spoke ahead of its answer")),
            (Frame::Data(data), _) if data.len() <= slot.their_credit && !slot.has_ended => {
                slot.their_credit -= data.len();
                slot.heard = slot.heard.saturating_add(1);
                slot.incoming.back().extend_from_slice(data);
                // If the carrier is lent, it is this circuit that is reading.
                if !self.is_lent {
                    wake(&mut slot.reader);
                }
            }
            (Frame::Credit(bytes), _) if bytes as usize <= WINDOW - slot.own_credit => {
                slot.own_credit += bytes as usize;
                slot.wake();
            }
            (Frame::End, Stage::Reserved | Stage::Open) => {
                slot.has_ended = true;
                slot.wake();
            }
            // An early caller has failed before its run was accepted.
            (Frame::End, _) => self.withdraw(circuit),
            _ => return Err(Breach("a circuit is over its credit, or a frame is out of place")),
        }
        Ok(())
    }
}
