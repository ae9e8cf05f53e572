//! The frames of an open connection: what each one that comes means, and which go out next.

use super::{Heard, Phase, State};
use crate::run::Ending;
use crate::wire::census::{GUEST, Report};
use crate::wire::fault::Fault;
use crate::wire::frame::{Frame, MAX_CHUNK, Place};
use crate::wire::framed::Framed;
use crate::wire::neighbour::Neighbour;

impl State {
    /// Acts on a frame, and returns the reply if it needs one.
    pub(super) fn handle(
        &mut self,
        frame: Frame<'_>,
        heard: &mut Heard,
    ) -> Result<Option<Frame<'static>>, Fault> {
        let neighbour @ Neighbour { me, outbox, .. } = &*self.neighbour;
        match (self.phase, frame) {
            (Phase::Greeting(awaited), _) => self.greet(awaited, frame)?,
            (_, Frame::Hello(_) | Frame::Sizes(_) | Frame::Welcome { .. }) => {
                return Err(neighbour.violation("its hello was out of place"));
            }
            (_, Frame::Data(chunk)) => self.accept_data(chunk)?,
            (_, Frame::Credit(taken)) if outbox.lock().credit(taken) => {}
            (_, Frame::Credit(_)) => return Err(neighbour.violation("it gave impossible credit")),
            (_, Frame::Heartbeat) => {}
            (_, Frame::Tunnel { number, bytes }) if neighbour.arrive_in_tunnel(number, bytes) => {}
            (_, Frame::Tunnel { .. }) => {
                return Err(neighbour.violation("it sent data for a part that has not started"));
            }
            (_, Frame::Close | Frame::Idle { .. } | Frame::Report(_)) if !me.protocol.has_races => {
                return Err(neighbour.violation("it sent a frame that is only for races"));
            }
            (_, Frame::Report(report)) => self.accept_report(report, heard)?,
            (_, Frame::Lost(lost)) if self.could_tell_of(lost) => heard.losses.push(lost),
            (_, Frame::Lost(_)) => {
                return Err(neighbour.violation("it told of a loss that it cannot know of"));
            }
            (_, Frame::Close) => outbox.lock().close(),
            (phase, Frame::Finish { taken } | Frame::Idle { taken }) => {
                let is_idle = matches!(frame, Frame::Idle { .. });
                let ending = if is_idle { Ending::LeftWaiting } else { Ending::Returned };
                self.accept_finish(taken, ending)?;
                // When two `Finish` frames cross, each serves as the other's `Farewell`.
                return Ok((phase != Phase::AwaitingFarewell).then_some(Frame::Farewell));
            }
            (Phase::AwaitingFarewell, Frame::Farewell) => self.phase = Phase::Closing,
            (_, Frame::Farewell | Frame::Abort { .. }) => {
                return Err(neighbour.violation("it took leave too early"));
            }
        }
        Ok(None)
    }

    #[inline]
    pub(super) fn accept_data(&self, chunk: &[u8]) -> Result<(), Fault> {
        self.neighbour.inbox.arrive(chunk).map_err(|breach| self.neighbour.breach(breach))
    }

    fn accept_report(&mut self, report: Report<&[u8]>, heard: &mut Heard) -> Result<(), Fault> {
        let Neighbour { me, name, .. } = &*self.neighbour;
        let is_in_pair = name.is_of_open_family() || me.name.is_of_open_family();
        let count = if is_in_pair { 2 } else { me.sizes.iter().sum() };
        if report.origin as usize >= count || report.neighbours.len() > count.div_ceil(8) {
            return Err(self.neighbour.violation("it reported on a process that does not exist"));
        } else if !name.is_of_open_family() {
            heard.reports.add(report.with());
        } else if report.origin == GUEST.0 {
            self.own_report = Some(report.with());
        }
        Ok(())
    }

    /// Only a process that may fail, and that has a neighbour that may, is ever said to be lost.
    fn could_tell_of(&self, Place { definition, member }: Place) -> bool {
        let (Neighbour { me, name, .. }, lost) = (&*self.neighbour, definition as usize);
        let may_fail = |definition: usize| me.protocol.definitions[definition].may_fail;
        let mut lanes = me.protocol.lanes.iter().map(|lane| [lane.from, lane.to]);
        !name.is_of_open_family()
            && lanes.any(|ends| ends.contains(&lost) && ends.into_iter().all(may_fail))
            && (member as usize) < me.sizes[lost]
    }

    /// The peer has ended, having taken `taken` messages.
    fn accept_finish(&mut self, taken: u64, ending: Ending) -> Result<(), Fault> {
        let neighbour = &self.neighbour;
        let mut outbox = neighbour.outbox.lock();
        if taken != outbox.sent() && !outbox.is_closed {
            let what = format_args!("it ended after {taken} of {} messages", outbox.sent());
            let fault = neighbour.violation(what);
            // The check does not follow a run beyond a sure failure, so messages may be left over.
            if !neighbour.me.protocol.has_sure_failure || neighbour.may_fail() {
                return Err(fault);
            }
            self.symptom = Some(fault.error);
        }
        if neighbour.may_fail() {
            if ending == Ending::LeftWaiting && !neighbour.name.definition.service {
                return Err(neighbour.violation("it ended as only a service does"));
            }
            // If it has ended too early, a send to it must still not fail this process.
            outbox.close();
        }
        if !neighbour.inbox.finish(ending) {
            return Err(neighbour.violation("it ended in the middle of a message"));
        }
        outbox.has_finished = true;
        drop(outbox);
        neighbour.wake_tunnel();
        self.phase = Phase::Closing;
        Ok(())
    }

    pub(super) fn may_send_data(&self) -> bool {
        self.phase == Phase::Open
            || self.trusted.is_some() && matches!(self.phase, Phase::Greeting(_))
    }

    /// Queues the next frames that are due. Returns whether data is left for later ones.
    pub(super) fn queue_next(&mut self, framed: &mut Framed) -> bool {
        let Neighbour { me, outbox, inbox, .. } = &*self.neighbour;
        if self.phase != Phase::Open {
            return self.may_send_data()
                && outbox.lock().drain(MAX_CHUNK, |data| framed.queue(Frame::Data(data)));
        }
        if let Some(taken) = inbox.due_credit() {
            framed.queue(Frame::Credit(taken));
        }
        let has_races = me.protocol.has_races;
        if has_races {
            if inbox.is_close_due() {
                framed.queue(Frame::Close);
            }
            self.untold.losses.drain(..).for_each(|lost| framed.queue(Frame::Lost(lost)));
            while let Some(report) = self.untold.reports.pop() {
                framed.queue(Frame::Report(report.with()));
            }
        }
        // What the process sends after a part must not overtake the end of that part.
        let has_more = self.neighbour.queue_from_tunnels(framed)
            || outbox.lock().drain(MAX_CHUNK, |data| framed.queue(Frame::Data(data)));
        if let (false, Some(ending)) = (has_more, self.ending) {
            let taken = inbox.taken().messages;
            framed.queue(match ending {
                Ending::LeftWaiting if has_races => Frame::Idle { taken },
                _ => Frame::Finish { taken },
            });
            self.phase = Phase::AwaitingFarewell;
        }
        has_more
    }
}
