//! What races, `close` and `ended` ask of the ends of a link. Nothing here takes a message.
//!
//! An end that is not ready is left parked, so its owner is woken when that changes.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::fence;

use super::ends::{Blocked, Inlet, Outlet, Receiver, Sender};

impl<M> Sender<M> {
    /// Succeeds if a send would not have to wait for the peer.
    #[inline]
    pub(crate) fn find_room(&mut self) -> Result<(), Blocked> {
        match &mut self.outlet {
            Outlet::Ring(ring) if ring.has_room_at_hand() => Ok(()),
            Outlet::Ring(ring) => {
                self.endpoint.attempt(|| ring.has_room_or_park() || ring.is_closed())
            }
            #[cfg(feature = "wire")]
            Outlet::Wire(wire) => wire.find_room(),
            Outlet::Closed(_) => Ok(()),
            Outlet::Absent => Err(Blocked::ForEver),
        }
    }

    #[inline]
    pub(crate) fn is_closed(&self) -> bool {
        match &self.outlet {
            Outlet::Ring(ring) => ring.is_closed(),
            #[cfg(feature = "wire")]
            Outlet::Wire(wire) => wire.is_closed(),
            Outlet::Closed(_) => true,
            Outlet::Absent => false,
        }
    }

    /// Follows a push that found the receiver parked, in a protocol with races. A receiver that
    /// closes the link parks, so that the next push gets here.
    #[inline(never)]
    pub(super) fn rouse_receiver(&mut self) {
        if self.is_closed() {
            self.let_go();
        } else {
            self.endpoint.run.rouse(self.endpoint.peer);
        }
    }

    /// Drops this end of a closed ring, and with it a message that came after the closing.
    #[cold]
    pub(super) fn let_go(&mut self) {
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
            Inlet::Absent => Err(Blocked::ForEver),
        }
    }

    /// Succeeds if the peer has returned and left no message. A service that is left waiting has
    /// not returned: the check never lets `ended` see it.
    pub(crate) fn find_end(&mut self) -> Result<(), Blocked> {
        match self.find_message() {
            Err(Blocked::ForEver) if self.has_peer_returned() => Ok(()),
            // Only this process could take the message, and it is waiting.
            Ok(()) => Err(Blocked::ForEver),
            Err(blocked) => Err(blocked),
        }
    }

    fn has_peer_returned(&self) -> bool {
        match &self.inlet {
            Inlet::Ring(_) => self.endpoint.run.has_returned(self.endpoint.peer),
            #[cfg(feature = "wire")]
            Inlet::Wire(wire) => wire.has_peer_returned(),
            Inlet::Absent => false,
        }
    }

    pub(crate) fn close(&mut self) {
        match std::mem::replace(&mut self.inlet, Inlet::Absent) {
            Inlet::Ring(ring) => {
                ring.close();
                // Pairs with the fence in `register`: we see the waker, or the peer sees the flag.
                fence(SeqCst);
                self.endpoint.wake_peer();
            }
            #[cfg(feature = "wire")]
            Inlet::Wire(wire) => wire.close(),
            Inlet::Absent => {}
        }
    }
}
