//! A process's ends of its links with the members of a family.

use std::ops::{Index, IndexMut};

use super::ends::{Endpoint, Receiver, Sender};
use crate::protocol::ProcessId;

/// A process's sending ends towards a family, by member number.
pub type Senders<M> = Ports<Sender<M>>;
/// A process's receiving ends from a family, by member number.
pub type Receivers<M> = Ports<Receiver<M>>;

/// A process's ends of its links with a family.
pub struct Ports<P> {
    /// Sorted by member number.
    pub(super) linked: Vec<(usize, P)>,
    /// Stands for each member with which there is no link.
    pub(super) absent: P,
    pub(super) first_peer: ProcessId,
}

impl<P> Ports<P> {
    #[inline]
    fn position(&self, member: usize) -> Option<usize> {
        match self.linked.get(member) {
            Some(&(peer, _)) if peer == member => Some(member),
            _ => self.linked.binary_search_by_key(&member, |&(peer, _)| peer).ok(),
        }
    }
}

impl<M> Senders<M> {
    /// The member numbers of the family, except the owner's own.
    pub(crate) fn others(&self) -> impl DoubleEndedIterator<Item = usize> + use<M> {
        let (endpoint, first_peer) = (&self.absent.endpoint, self.first_peer);
        let owner = endpoint.owner;
        (0..endpoint.run.definition(first_peer).members())
            .filter(move |&member| first_peer.member(member) != owner)
    }
}

impl<P> Index<usize> for Ports<P> {
    type Output = P;

    fn index(&self, member: usize) -> &P {
        self.position(member).map_or(&self.absent, |position| &self.linked[position].1)
    }
}

impl<P: LinkEnd> IndexMut<usize> for Ports<P> {
    #[inline]
    fn index_mut(&mut self, member: usize) -> &mut P {
        match self.position(member) {
            Some(position) => &mut self.linked[position].1,
            None => {
                self.absent.set_peer(member);
                &mut self.absent
            }
        }
    }
}

/// Either end of a link.
pub trait LinkEnd {
    /// Names another member of the same family as the peer.
    fn set_peer(&mut self, member: usize);
}

impl Endpoint {
    fn set_peer(&mut self, member: usize) {
        self.peer = self.run.protocol.first_of(self.run.locate(self.peer).0).member(member);
    }
}

impl<M> LinkEnd for Sender<M> {
    fn set_peer(&mut self, member: usize) {
        self.endpoint.set_peer(member);
    }
}

impl<M> LinkEnd for Receiver<M> {
    fn set_peer(&mut self, member: usize) {
        self.endpoint.set_peer(member);
    }
}

/// What a process uses to talk to a peer or to a family.
pub trait Port {
    /// Records that the process has got to `site`, and that no checked run gets past it.
    fn stall(&self, site: u32);
}

impl<M> Port for Sender<M> {
    fn stall(&self, site: u32) {
        self.endpoint.run.stall(self.endpoint.owner, site);
    }
}

impl<M> Port for Receiver<M> {
    fn stall(&self, site: u32) {
        self.endpoint.run.stall(self.endpoint.owner, site);
    }
}

impl<P: Port> Port for Ports<P> {
    fn stall(&self, site: u32) {
        self.absent.stall(site);
    }
}
