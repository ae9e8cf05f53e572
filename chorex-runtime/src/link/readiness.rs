//! What races, `close`, `ended` and families ask of the ends of a link. Nothing here takes a
//! message.
//!
//! An end that is not ready is left parked, so its owner is woken when that changes.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::fence;

use super::ends::{Blocked, Inlet, Outlet, Receiver, Sender};
use crate::bell::Bell;
use crate::error::Error;
use crate::identity::Identity;
use crate::run::Ending;

/// What a peer has for a receiver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Standing {
    Message,
    /// Nothing yet.
    Silent,
    /// It has left no message.
    Ended(Ending),
}

impl<M> Sender<M> {
    /// Succeeds if a send would not have to wait for the peer.
    #[inline]
    pub(crate) fn find_room(&mut self) -> Result<(), Blocked> {
        match &mut self.outlet {
            Outlet::Ring(ring) if ring.has_room_at_hand() => Ok(()),
            Outlet::Ring(ring) => self.endpoint.attempt_to_send(ring),
            #[cfg(feature = "wire")]
            Outlet::Wire(wire) => wire.find_room(),
            #[cfg(feature = "simulation")]
            Outlet::Simulated(link) => link.find_room(&self.endpoint),
            Outlet::Closed(_) => Ok(()),
            Outlet::Absent => Err(Blocked::ForEver),
        }
    }

    /// Whether messages are known to be dropped.
    #[inline]
    pub(crate) fn is_closed(&self) -> bool {
        match &self.outlet {
            Outlet::Ring(ring) => {
                ring.is_closed() || self.endpoint.run.has_failed(self.endpoint.peer)
            }
            #[cfg(feature = "wire")]
            Outlet::Wire(wire) => wire.is_closed(),
            #[cfg(feature = "simulation")]
            Outlet::Simulated(link) => link.is_closed(&self.endpoint),
            Outlet::Closed(_) => true,
            Outlet::Absent => false,
        }
    }

    /// Follows a push that found the receiver parked, in a protocol with races. A receiver that
    /// closes the link parks, so that the next push gets here.
    #[inline(never)]
    pub(super) fn rouse_receiver(&mut self) {
        match &self.outlet {
            Outlet::Ring(ring) if !ring.is_closed() => {
                ring.ring_bell();
                self.endpoint.run.rouse(self.endpoint.peer);
            }
            _ => self.let_go(),
        }
    }

    /// The receiver, if it is in another program.
    #[cfg(feature = "wire")]
    pub(crate) fn neighbour(&self) -> Option<std::sync::Arc<crate::wire::Neighbour>> {
        if let Outlet::Wire(wire) = &self.outlet { Some(wire.neighbour().clone()) } else { None }
    }

    /// Whether the receiver, which runs in this program, has returned or failed.
    pub(super) fn has_lost_receiver(&self) -> bool {
        let ending = self.endpoint.run.ending(self.endpoint.peer);
        matches!(ending, Some(Ending::Returned | Ending::Failed))
    }

    /// Drops this end of a link that nobody reads, and with it any message that is still there.
    #[cold]
    pub(crate) fn let_go(&mut self) {
        let Self { endpoint, outlet } = self;
        endpoint.drop_end(endpoint.peer, || *outlet = Outlet::Closed(Default::default()));
    }
}

impl<M> Receiver<M> {
    /// Succeeds if a receive would not have to wait for the peer.
    #[inline]
    pub(crate) fn find_message(&mut self) -> Result<(), Blocked> {
        match &mut self.inlet {
            Inlet::Ring(ring) if ring.has_message_at_hand() => Ok(()),
            Inlet::Ring(ring) => self.endpoint.attempt(|| ring.has_message_or_park()),
            #[cfg(feature = "wire")]
            Inlet::Wire(wire) => wire.find_message(),
            #[cfg(feature = "simulation")]
            Inlet::Simulated(link) => link.find_message(),
            _ => Err(Blocked::ForEver),
        }
    }

    #[inline]
    pub(crate) fn has_message_at_hand(&self) -> bool {
        matches!(&self.inlet, Inlet::Ring(ring) if ring.has_message_at_hand())
    }

    /// Succeeds if the peer has returned or failed, and left no message. A service that is left
    /// waiting has done neither: the check never lets `ended` see it.
    pub(crate) fn find_end(&mut self) -> Result<Result<(), Error>, Blocked> {
        match self.standing() {
            Standing::Ended(Ending::Returned) => Ok(Ok(())),
            Standing::Ended(Ending::Failed) => Ok(self.failure().map_or(Ok(()), Err)),
            Standing::Silent if !matches!(self.inlet, Inlet::Absent) => Err(Blocked::ForNow),
            // Only this process could take a message, and it is waiting.
            _ => Err(Blocked::ForEver),
        }
    }

    #[inline]
    pub(crate) fn standing(&mut self) -> Standing {
        match self.find_message() {
            Ok(()) => Standing::Message,
            Err(Blocked::ForEver) => self.ending().map_or(Standing::Silent, Standing::Ended),
            Err(Blocked::ForNow | Blocked::Yielding) => Standing::Silent,
        }
    }

    /// The same, but a peer that has not ended counts as silent, and its link is left alone.
    pub(crate) fn standing_if_ended(&mut self) -> Standing {
        if self.ending().is_some() { self.standing() } else { Standing::Silent }
    }

    /// How the peer has ended, if it has. It may have left messages.
    #[inline]
    pub(crate) fn ending(&self) -> Option<Ending> {
        let (run, peer) = (&self.endpoint.run, self.endpoint.peer);
        match &self.inlet {
            Inlet::Ring(_) | Inlet::Absent => run.ending(peer),
            #[cfg(feature = "wire")]
            Inlet::Wire(wire) | Inlet::ClosedWire(wire) => wire.ending(),
            #[cfg(feature = "simulation")]
            Inlet::Simulated(link) => link.ending(),
            Inlet::Ghost if run.cause(peer).is_some() => Some(Ending::Failed),
            Inlet::Ghost => Some(Ending::Returned),
        }
    }

    /// Why the peer failed, if it did.
    fn failure(&self) -> Option<Error> {
        match &self.inlet {
            #[cfg(feature = "wire")]
            Inlet::Wire(wire) | Inlet::ClosedWire(wire) => wire.failure(),
            #[cfg(feature = "simulation")]
            Inlet::Simulated(link) => link.failure(),
            _ => self.endpoint.run.cause(self.endpoint.peer),
        }
    }

    pub(crate) fn identity(&self) -> Identity {
        match &self.inlet {
            #[cfg(feature = "wire")]
            Inlet::Wire(wire) | Inlet::ClosedWire(wire) => wire.identity(),
            _ => Identity::default(),
        }
    }

    /// Fails a peer in another program that may fail, if the message that was found is not one that
    /// `is_expected`. Returns whether it did.
    #[inline]
    #[cfg_attr(not(feature = "wire"), expect(unused_variables))]
    pub(crate) fn reject_unless(&mut self, is_expected: fn(&M) -> bool) -> bool {
        match &mut self.inlet {
            #[cfg(feature = "wire")]
            Inlet::Wire(wire) => wire.reject_unless(is_expected),
            _ => false,
        }
    }

    /// Fails a peer in another program that may fail, and drops its messages. If it has failed
    /// already, that cause stays.
    #[cfg(feature = "wire")]
    pub(crate) fn give_up(&mut self, cause: Error) {
        if let Inlet::Wire(wire) = &mut self.inlet {
            wire.give_up(cause);
        }
    }

    /// Notes that `next()` yields the peer for the message that was found.
    #[inline]
    pub(crate) fn announce(&mut self) {
        #[cfg(feature = "wire")]
        if let Inlet::Wire(wire) = &mut self.inlet {
            wire.announce();
        }
    }

    /// Whether the peer has failed by a message for which `next()` had yielded it. That counts as
    /// the one time that it is yielded for its failure.
    pub(crate) fn was_yielded_for_failure(&self) -> bool {
        match &self.inlet {
            #[cfg(feature = "wire")]
            Inlet::Wire(wire) => wire.is_announced(),
            _ => false,
        }
    }

    /// Leaves with the run what a ghost of the peer must know, if only this end knows it.
    pub(crate) fn bequeath(&self) {
        let (run, peer) = (&self.endpoint.run, self.endpoint.peer);
        if !matches!(self.inlet, Inlet::Ring(_) | Inlet::Absent) {
            run.set_identity(peer, self.identity());
            self.failure().into_iter().for_each(|cause| run.set_cause(peer, cause));
        }
    }

    /// Has `bell` rung when a message finds this end parked, and when the peer ends.
    pub(crate) fn watch(&mut self, bell: Bell) {
        match &self.inlet {
            Inlet::Ring(ring) => ring.watch(bell.clone()),
            #[cfg(feature = "simulation")]
            Inlet::Simulated(link) => link.watch(bell.clone()),
            #[cfg(feature = "wire")]
            Inlet::Wire(wire) => return wire.watch(std::sync::Arc::new(bell).into()),
            _ => {}
        }
        self.endpoint.run.watch_end(self.endpoint.peer, bell);
    }

    pub(crate) fn close(&mut self) {
        match std::mem::replace(&mut self.inlet, Inlet::Absent) {
            Inlet::Ring(ring) => {
                ring.close(drop);
                // Pairs with the fence in `register`: we see the waker, or the peer sees the flag.
                fence(SeqCst);
                self.endpoint.wake_peer();
            }
            #[cfg(feature = "wire")]
            Inlet::Wire(mut wire) => {
                wire.close();
                self.inlet = Inlet::ClosedWire(wire);
            }
            #[cfg(feature = "simulation")]
            Inlet::Simulated(link) => link.close(drop),
            closed => self.inlet = closed,
        }
    }
}
