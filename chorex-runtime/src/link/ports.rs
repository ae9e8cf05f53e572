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
    /// The definition of the family.
    pub(super) definition: usize,
}

impl<P> Ports<P> {
    pub(crate) fn definition(&self) -> usize {
        self.definition
    }

    /// Replaces the end with the given number, or adds the one that follows the last.
    pub(crate) fn put(&mut self, number: usize, end: P) {
        match self.linked.get_mut(number) {
            Some(entry) => entry.1 = end,
            None => self.linked.push((number, end)),
        }
    }

    #[inline]
    fn position(&self, member: usize) -> Option<usize> {
        match self.linked.get(member) {
            Some(&(peer, _)) if peer == member => Some(member),
            _ => self.linked.binary_search_by_key(&member, |&(peer, _)| peer).ok(),
        }
    }
}

impl<P: LinkEnd> Ports<P> {
    /// The member numbers of the family, except the owner's own.
    pub(crate) fn others(&self) -> impl DoubleEndedIterator<Item = usize> + Clone + use<P> {
        let (endpoint, first_peer) = (self.absent.endpoint(), self.first_peer);
        let owner = endpoint.owner;
        (0..endpoint.run.sizes.of(self.definition))
            .filter(move |&member| first_peer.member(member) != owner)
    }

    pub(crate) fn to_first_member(&self) -> Endpoint {
        self.absent.endpoint().with_peer(self.first_peer)
    }
}

impl<P> Index<usize> for Ports<P> {
    type Output = P;

    #[inline]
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
                self.absent.endpoint_mut().peer = self.first_peer.member(member);
                &mut self.absent
            }
        }
    }
}

/// Either end of a link.
pub trait LinkEnd {
    fn endpoint(&self) -> &Endpoint;
    fn endpoint_mut(&mut self) -> &mut Endpoint;
}

impl<M> LinkEnd for Sender<M> {
    fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    fn endpoint_mut(&mut self) -> &mut Endpoint {
        &mut self.endpoint
    }
}

impl<M> LinkEnd for Receiver<M> {
    fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    fn endpoint_mut(&mut self) -> &mut Endpoint {
        &mut self.endpoint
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
