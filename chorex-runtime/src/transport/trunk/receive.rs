//! What each frame that comes on a trunk means.

use std::mem;
use std::sync::Arc;

use super::circuit::Circuit;
use super::frame::{self, Breach, Frame, Opening};
use super::state::{EARLY_WINDOW, End, Slot, Stage, State, WINDOW};
use super::{Incoming, Trunk};
use crate::run::clock::Instant;
use crate::transport::answer::{Answer, Delay};
use crate::transport::ticket::check_run_id;

/// A caller that reads nothing may not make answers pile up beyond this, and twice each circuit's
/// share.
const MAX_UNSENT: usize = 16 << 20;

impl State {
    /// Acts on all whole frames that have arrived. The `calls` must be dropped without the lock.
    pub(super) fn receive(
        &mut self,
        trunk: &Arc<Trunk>,
        calls: &mut Vec<Incoming>,
    ) -> Result<(), Breach> {
        let mut incoming = mem::take(&mut self.incoming);
        let mut rest = &incoming[..];
        while self.end.is_none()
            && let Some((frame, data)) = frame::take(&mut rest)?
        {
            match frame {
                Frame::Open(opening) => calls.extend(self.receive_call(trunk, opening)?),
                frame => self.handle(frame, data)?,
            }
        }
        let used = if self.end.is_some() { incoming.len() } else { incoming.len() - rest.len() };
        incoming.drain(..used);
        self.incoming = incoming;
        Ok(())
    }

    fn receive_call(
        &mut self,
        trunk: &Arc<Trunk>,
        Opening { run, starter, manner }: Opening<'_>,
    ) -> Result<Option<Incoming>, Breach> {
        if !self.is_callee || check_run_id(run).is_err() {
            return Err(Breach("a call is out of place, or its run id is too long"));
        } else if self.unsent() > MAX_UNSENT + 2 * self.circuits.len() * super::circuit::LEAST_SHARE
        {
            return Err(Breach("it calls, and reads no answers"));
        }
        self.retire_if_old(Instant::now());
        if self.is_retired {
            return Ok(None);
        }
        self.last += 1;
        self.circuits.insert(self.last, Slot::new(Stage::Held, WINDOW, EARLY_WINDOW));
        let share = |name: &str| match *trunk.caller == *name {
            true => trunk.caller.clone(),
            false => name.into(),
        };
        let circuit = Circuit::new(trunk.clone(), self.last);
        Ok(Some(Incoming { circuit, run: run.to_owned(), starter: starter.map(share), manner }))
    }

    fn handle(&mut self, frame: Frame<'_>, data: &[u8]) -> Result<(), Breach> {
        let circuit = match frame {
            Frame::Answer { circuit, .. }
            | Frame::Data { circuit }
            | Frame::Credit { circuit, .. }
            | Frame::End { circuit }
            | Frame::HangUp { circuit } => circuit,
            Frame::Retire { last } if !self.is_callee => {
                self.is_retired = true;
                let later = self.circuits.iter_mut().filter(|&(&circuit, _)| circuit > last);
                later.for_each(|(_, slot)| slot.hang_up());
                return Ok(());
            }
            Frame::Goodbye => {
                self.finish(End::Orderly);
                return Ok(());
            }
            Frame::Open(_) | Frame::Retire { .. } => return Err(Breach("a frame is out of place")),
        };
        // This end may have hung up while the frame was on its way.
        let Some(slot) = self.circuits.get_mut(&circuit).filter(|slot| !slot.is_hung_up) else {
            return Ok(());
        };
        match (frame, slot.stage) {
            (Frame::HangUp { .. }, _) => slot.hang_up(),
            (Frame::Answer { answer, .. }, Stage::Calling(_)) => {
                self.is_busy = answer == Answer::NotYet(Delay::Busy);
                if answer == Answer::Accepted {
                    slot.stage = Stage::Open;
                    slot.own_credit += WINDOW - EARLY_WINDOW;
                }
                slot.answer = Some(answer);
                slot.wake();
            }
            (_, Stage::Calling(_)) => return Err(Breach("it spoke ahead of its answer")),
            (Frame::Data { .. }, _) if data.len() <= slot.their_credit && !slot.has_ended => {
                (slot.their_credit, slot.has_heard) = (slot.their_credit - data.len(), true);
                slot.incoming.extend(data);
                slot.reader.take().into_iter().for_each(std::task::Waker::wake);
            }
            (Frame::Credit { bytes, .. }, _) if slot.own_credit + bytes as usize <= WINDOW => {
                slot.own_credit += bytes as usize;
                slot.wake();
            }
            (Frame::End { .. }, Stage::Reserved | Stage::Open) => {
                slot.has_ended = true;
                slot.wake();
            }
            // An early caller has failed before its run was accepted.
            (Frame::End { .. }, _) => self.withdraw(circuit),
            _ => return Err(Breach("a circuit is over its credit, or a frame is out of place")),
        }
        Ok(())
    }
}
