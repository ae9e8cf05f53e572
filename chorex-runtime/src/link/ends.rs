//! The two ends of a link.

use std::mem::needs_drop;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use super::ring::{Consumer, Producer, STRIDE};
use crate::protocol::ProcessId;
use crate::run::clock::Streak;
use crate::run::panics::{catch_drop, drop_quietly};
use crate::run::{Failure, Placement, RunState, unexpected};
#[cfg(feature = "simulation")]
use crate::simulation::{SimulatedReceiver, SimulatedSender};
use crate::trace;
#[cfg(feature = "wire")]
use crate::wire::{WireReceiver, WireSender};

/// What each end of a link knows: its run, the process that owns it, and the one at the far end.
#[derive(Clone)]
pub struct Endpoint {
    pub(crate) run: Arc<RunState>,
    pub(crate) owner: ProcessId,
    pub(crate) peer: ProcessId,
}

impl Endpoint {
    pub(crate) fn with_peer(&self, peer: ProcessId) -> Self {
        Self { peer, ..self.clone() }
    }

    /// Makes a task that is never blocked give way now and then. On one thread there is no
    /// need: the peer cannot run meanwhile, so the ring soon fills or empties.
    #[inline]
    fn poll_budget(&self, handled: usize, cx: &mut Context<'_>) -> Poll<()> {
        if handled.is_multiple_of(STRIDE) && self.run.placement == Placement::OwnTasks {
            ready!(tokio::task::coop::poll_proceed(cx)).made_progress();
        }
        Poll::Ready(())
    }

    /// Records that the owner is blocked at `site`.
    #[inline]
    pub(crate) fn wait(&self, site: u32, blocked: Blocked) {
        match blocked {
            Blocked::Yielding => {}
            Blocked::ForNow => self.run.set_waiting(self.owner, site, self.peer),
            Blocked::ForEver => self.run.wait_for_ever(self.owner, site, self.peer),
        }
    }

    /// Runs `drop`, which drops this end. The second end of a ring to go drops its unread messages,
    /// and a panic there is a failure of their `receiver`. If that may fail, the run must go on,
    /// and the receiver has ended or has disowned the messages, so the panic is discarded.
    pub(super) fn drop_end(&self, receiver: ProcessId, drop: impl FnOnce()) {
        if let Some(panic) = catch_drop(drop).filter(|_| !self.run.may_fail(receiver)) {
            self.run.fail_process(receiver, Failure::panicked(panic));
        }
    }

    #[inline]
    pub(super) fn wake_peer(&self) {
        self.run.wake(self.peer);
    }

    /// Asks `is_ready` whether the ring has room or a message, and works out why if it has not.
    /// `is_ready` must park this end when it returns false.
    #[inline]
    pub(crate) fn attempt(&self, mut is_ready: impl FnMut() -> bool) -> Result<(), Blocked> {
        if is_ready() {
            Ok(())
        } else if !self.run.has_ended(self.peer) {
            Err(Blocked::ForNow)
        } else if is_ready() {
            // The peer acted once more before it ended.
            Ok(())
        } else {
            Err(Blocked::ForEver)
        }
    }

    /// Succeeds if `ring` has room, or if what is sent on it is to be dropped.
    #[inline]
    pub(super) fn attempt_to_send<M>(&self, ring: &mut Producer<M>) -> Result<(), Blocked> {
        match self.attempt(|| ring.has_room_or_park() || ring.is_closed()) {
            Err(Blocked::ForEver) if self.run.has_failed(self.peer) => Ok(()),
            found => found,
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
    pub(crate) endpoint: Endpoint,
    pub(super) outlet: Outlet<M>,
}

pub(super) enum Outlet<M> {
    Ring(Producer<M>),
    #[cfg(feature = "wire")]
    Wire(Box<WireSender<M>>),
    #[cfg(feature = "simulation")]
    Simulated(Box<SimulatedSender<M>>),
    /// The receiver has closed the ring, has failed or is gone, so messages are dropped.
    Closed(Streak),
    /// The check found that nothing is ever sent this way.
    Absent,
}

impl<M> Drop for Sender<M> {
    #[inline]
    fn drop(&mut self) {
        if needs_drop::<M>() {
            self.endpoint.drop_end(self.endpoint.peer, || self.outlet = Outlet::Absent);
        }
    }
}

impl<M> Sender<M> {
    /// An end towards a member that is gone.
    pub(crate) fn ghost(endpoint: Endpoint) -> Self {
        Self { endpoint, outlet: Outlet::Closed(Streak::default()) }
    }

    #[cfg(feature = "wire")]
    #[inline]
    pub(crate) fn on_wire(endpoint: Endpoint, wire: WireSender<M>) -> Self {
        Self { endpoint, outlet: Outlet::Wire(Box::new(wire)) }
    }

    #[cfg(feature = "wire")]
    pub(crate) fn absent(endpoint: Endpoint) -> Self {
        Self { endpoint, outlet: Outlet::Absent }
    }

    /// Sends `message` if that takes no more than a few instructions, or else returns it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn send_quickly(&mut self, message: M, site: u32) -> Option<M> {
        match &mut self.outlet {
            Outlet::Ring(ring) if ring.has_room_at_hand() => {
                if ring.push(message) {
                    self.wake_receiver();
                }
                trace::communication(&self.endpoint, site);
                None
            }
            _ => Some(message),
        }
    }

    /// Keeps `label` for the next send to another program, or else returns it.
    #[cfg(feature = "wire")]
    #[inline]
    pub(crate) fn hold(&mut self, label: M, site: u32) -> Option<M> {
        let Outlet::Wire(wire) = &mut self.outlet else { return Some(label) };
        wire.label = Some(label);
        trace::communication(&self.endpoint, site);
        None
    }

    /// Sends the message in `message`, or leaves it there.
    #[inline]
    pub(crate) fn try_send(
        &mut self,
        message: &mut Option<M>,
        site: u32,
        cx: &mut Context<'_>,
    ) -> Result<(), Blocked> {
        let endpoint = &self.endpoint;
        match &mut self.outlet {
            Outlet::Ring(ring) => {
                if endpoint.poll_budget(ring.handled(), cx).is_pending() {
                    return Err(Blocked::Yielding);
                }
                endpoint.attempt_to_send(ring)?;
                if !ring.has_room_at_hand() {
                    self.let_go();
                    *message = None;
                } else if message.take().is_some_and(|message| ring.push(message)) {
                    self.wake_receiver();
                }
            }
            #[cfg(feature = "wire")]
            Outlet::Wire(wire) => wire.try_send(message, endpoint, site, cx)?,
            #[cfg(feature = "simulation")]
            Outlet::Simulated(link) => link.try_send(message, endpoint, site, cx)?,
            Outlet::Closed(streak) => {
                if streak.gives_way(cx) {
                    return Err(Blocked::Yielding);
                }
                *message = None;
            }
            Outlet::Absent => return Err(Blocked::ForEver),
        }
        trace::communication(&self.endpoint, site);
        Ok(())
    }

    #[inline]
    fn wake_receiver(&mut self) {
        if self.endpoint.run.has_races() {
            self.rouse_receiver();
        } else {
            self.endpoint.wake_peer();
        }
    }
}

/// The receiving end of a link.
pub struct Receiver<M> {
    pub(crate) endpoint: Endpoint,
    pub(super) inlet: Inlet<M>,
}

pub(super) enum Inlet<M> {
    Ring(Consumer<M>),
    #[cfg(feature = "wire")]
    Wire(Box<WireReceiver<M>>),
    /// The link was closed. Only the end of the peer is still of interest.
    #[cfg(feature = "wire")]
    ClosedWire(Box<WireReceiver<M>>),
    #[cfg(feature = "simulation")]
    Simulated(Box<SimulatedReceiver<M>>),
    /// The peer is a member of an open family that is gone, or that never was.
    Ghost,
    /// The check found that nothing is ever sent this way, or the link was closed.
    Absent,
}

impl<M> Drop for Receiver<M> {
    #[inline]
    fn drop(&mut self) {
        if needs_drop::<M>() {
            self.detach();
        }
    }
}

impl<M> Receiver<M> {
    /// An end from a member that is gone.
    pub(crate) fn ghost(endpoint: Endpoint) -> Self {
        Self { endpoint, inlet: Inlet::Ghost }
    }

    #[cfg(feature = "wire")]
    #[inline]
    pub(crate) fn on_wire(endpoint: Endpoint, wire: WireReceiver<M>) -> Self {
        Self { endpoint, inlet: Inlet::Wire(Box::new(wire)) }
    }

    #[cfg(feature = "wire")]
    pub(crate) fn absent(endpoint: Endpoint) -> Self {
        Self { endpoint, inlet: Inlet::Absent }
    }

    /// Lets go of the link.
    #[inline]
    pub(crate) fn detach(&mut self) {
        let Self { endpoint, inlet } = self;
        endpoint.drop_end(endpoint.owner, || match std::mem::replace(inlet, Inlet::Absent) {
            // The run goes on, and what is sent to the owner must not linger in it.
            Inlet::Ring(ring) if endpoint.run.may_fail(endpoint.owner) => ring.close(drop_quietly),
            #[cfg(feature = "simulation")]
            Inlet::Simulated(link) if endpoint.run.may_fail(endpoint.owner) => {
                link.close(drop_quietly)
            }
            _ => {}
        });
    }

    /// Reports that the message at `site` is of the wrong kind, and takes no further messages.
    #[cold]
    pub(crate) fn refuse(&mut self, site: u32) {
        let Self { endpoint, inlet } = self;
        endpoint.run.fail_process(endpoint.owner, unexpected(site));
        endpoint.drop_end(endpoint.owner, || *inlet = Inlet::Absent);
    }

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
                    self.endpoint.wake_peer();
                }
                message
            }
            #[cfg(feature = "wire")]
            Inlet::Wire(wire) => wire.receive_quickly(&self.endpoint, site)?,
            _ => return None,
        };
        trace::communication(&self.endpoint, site);
        Some(message)
    }

    #[inline]
    pub(crate) fn try_receive(&mut self, site: u32, cx: &mut Context<'_>) -> Result<M, Blocked> {
        let endpoint = &self.endpoint;
        let message = match &mut self.inlet {
            Inlet::Ring(ring) => {
                if endpoint.poll_budget(ring.handled(), cx).is_pending() {
                    return Err(Blocked::Yielding);
                }
                endpoint.attempt(|| ring.has_message_or_park())?;
                let (message, must_wake) = ring.pop();
                if must_wake {
                    endpoint.wake_peer();
                }
                message
            }
            #[cfg(feature = "wire")]
            Inlet::Wire(wire) => wire.try_receive(endpoint, site, cx)?,
            #[cfg(feature = "simulation")]
            Inlet::Simulated(link) => link.try_receive(site)?,
            _ => return Err(Blocked::ForEver),
        };
        trace::communication(endpoint, site);
        Ok(message)
    }
}
