//! The two ends of a link.

use std::sync::Arc;
use std::task::{Context, Poll, ready};

use super::ring::{Consumer, Producer, STRIDE};
use crate::board::{Board, Placement};
use crate::outcome::unexpected;
use crate::protocol::ProcessId;
use crate::trace;
#[cfg(feature = "wire")]
use crate::wire::{WireReceiver, WireSender};

/// Whose end of a link this is, and who is at the other.
pub(crate) struct Line {
    pub(crate) board: Arc<Board>,
    pub(crate) owner: ProcessId,
    pub(crate) peer: ProcessId,
}

impl Line {
    /// Makes a task that is never blocked give way now and then. On one thread there is no
    /// need: the peer cannot run meanwhile, so the ring soon fills or empties.
    #[inline]
    fn poll_budget(&self, handled: usize, cx: &mut Context<'_>) -> Poll<()> {
        if handled.is_multiple_of(STRIDE) && self.board.placement == Placement::OwnTasks {
            ready!(tokio::task::coop::poll_proceed(cx)).made_progress();
        }
        Poll::Ready(())
    }

    /// Notes where the owner waits, and whether it does so in vain.
    #[inline]
    pub(crate) fn wait(&self, site: u32, blocked: Blocked) {
        match blocked {
            Blocked::Yielding => {}
            Blocked::ForNow => self.board.set_waiting(self.owner, site, self.peer),
            Blocked::ForEver => self.board.strand(self.owner, site, self.peer),
        }
    }

    /// Fails the run because the message at `site` is of the wrong kind.
    #[cold]
    pub(crate) fn refuse(&self, site: u32) {
        self.board.fail_process(self.owner, unexpected(site));
    }

    #[inline]
    fn wake_peer(&self) {
        self.board.wake(self.peer);
    }

    /// Runs `is_ready`, which parks when it fails, and tells why it did.
    #[inline]
    fn attempt(&self, mut is_ready: impl FnMut() -> bool) -> Result<(), Blocked> {
        if is_ready() {
            Ok(())
        } else if !self.board.has_ended(self.peer) {
            Err(Blocked::ForNow)
        } else if is_ready() {
            // The peer acted once more before it ended.
            Ok(())
        } else {
            Err(Blocked::ForEver)
        }
    }
}

/// Why a communication cannot happen yet.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Blocked {
    /// Other tasks are due a turn, or the run has just failed.
    Yielding,
    /// The peer has to act first.
    ForNow,
    /// The peer never will.
    ForEver,
}

/// The sending end of a link.
pub struct Sender<M> {
    pub(crate) line: Line,
    pub(super) outlet: Outlet<M>,
}

pub(super) enum Outlet<M> {
    Ring(Producer<M>),
    #[cfg(feature = "wire")]
    Wire(Box<WireSender<M>>),
    /// The check found that nothing is ever sent this way.
    Absent,
}

impl<M> Sender<M> {
    /// Sends `message` if that takes no more than a few instructions, or else returns it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn send_quickly(&mut self, message: M, site: u32) -> Option<M> {
        match &mut self.outlet {
            Outlet::Ring(ring) if ring.has_room_at_hand() => {
                if ring.push(message) {
                    self.line.wake_peer();
                }
                trace::communication(&self.line, site);
                None
            }
            _ => Some(message),
        }
    }

    /// Sends the message in `message`, or leaves it there.
    #[inline]
    pub(crate) fn try_send(
        &mut self,
        message: &mut Option<M>,
        site: u32,
        cx: &mut Context<'_>,
    ) -> Result<(), Blocked> {
        let line = &self.line;
        match &mut self.outlet {
            Outlet::Ring(ring) => {
                if line.poll_budget(ring.handled(), cx).is_pending() {
                    return Err(Blocked::Yielding);
                }
                line.attempt(|| ring.has_room_or_park())?;
                if message.take().is_some_and(|message| ring.push(message)) {
                    line.wake_peer();
                }
            }
            #[cfg(feature = "wire")]
            Outlet::Wire(wire) => wire.try_send(message, line, site, cx)?,
            Outlet::Absent => return Err(Blocked::ForEver),
        }
        trace::communication(line, site);
        Ok(())
    }
}

/// The receiving end of a link.
pub struct Receiver<M> {
    pub(crate) line: Line,
    pub(super) inlet: Inlet<M>,
}

pub(super) enum Inlet<M> {
    Ring(Consumer<M>),
    #[cfg(feature = "wire")]
    Wire(Box<WireReceiver<M>>),
    /// The check found that nothing is ever sent this way.
    Absent,
}

impl<M> Receiver<M> {
    /// Takes a message if that takes no more than a few instructions.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn receive_quickly(&mut self, site: u32) -> Option<M> {
        let message = match &mut self.inlet {
            Inlet::Ring(ring) => {
                if !ring.has_message_at_hand() {
                    return None;
                }
                let (message, must_wake) = ring.pop();
                if must_wake {
                    self.line.wake_peer();
                }
                message
            }
            #[cfg(feature = "wire")]
            Inlet::Wire(wire) => wire.receive_quickly(&self.line, site)?,
            Inlet::Absent => return None,
        };
        trace::communication(&self.line, site);
        Some(message)
    }

    #[inline]
    pub(crate) fn try_receive(&mut self, site: u32, cx: &mut Context<'_>) -> Result<M, Blocked> {
        let line = &self.line;
        let message = match &mut self.inlet {
            Inlet::Ring(ring) => {
                if line.poll_budget(ring.handled(), cx).is_pending() {
                    return Err(Blocked::Yielding);
                }
                line.attempt(|| ring.has_message_or_park())?;
                let (message, must_wake) = ring.pop();
                if must_wake {
                    line.wake_peer();
                }
                message
            }
            #[cfg(feature = "wire")]
            Inlet::Wire(wire) => wire.try_receive(line, site, cx)?,
            Inlet::Absent => return Err(Blocked::ForEver),
        };
        trace::communication(line, site);
        Ok(message)
    }
}
