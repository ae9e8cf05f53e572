//! All links from one definition to another, and their hand-out to processes.

use std::mem::needs_drop;
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use smallvec::SmallVec;

use super::ends::{Inlet, Line, Outlet, Receiver, Sender};
use super::ring::{Sharing, ring};
use crate::board::{Board, Placement};
use crate::protocol::{LaneSpec, ProcessId};
#[cfg(feature = "wire")]
use crate::wire::{WireReceiver, WireSender};

/// A link holds this many messages even if the check asks for fewer, so that streams move in
/// batches. Its ring has twice as many slots.
const PREFERRED_CAPACITY: usize = 64;
/// Between threads a wake-up costs more, so messages that own no memory get longer batches.
const PREFERRED_FLAT_CAPACITY: usize = 256;
/// Requests and answers make no batches, and a small ring is quicker to allocate.
const PREFERRED_ANSWERED_CAPACITY: usize = 16;
/// The capacity beyond what the check asks for is cut to keep a lane's rings near this size.
const PREFERRED_LANE_BYTES: usize = 256 * 1024;

/// The ends of a lane's links, until their processes take them.
pub struct Lane<M> {
    outlets: Side<Outlet<M>>,
    inlets: Side<Inlet<M>>,
    board: Arc<Board>,
}

/// The sending ends of a lane, or the receiving ends.
struct Side<E> {
    first_owner: ProcessId,
    first_peer: ProcessId,
    /// The owner's member number, the peer's, and the end. Sorted.
    ends: SmallVec<[(usize, usize, Option<E>); 1]>,
}

impl<E> Side<E> {
    #[inline]
    fn line(&self, board: &Arc<Board>, owner: usize, peer: usize) -> Line {
        let (owner, peer) = (self.first_owner.member(owner), self.first_peer.member(peer));
        Line { board: board.clone(), owner, peer }
    }

    /// Takes the next end that belongs to `owner`, with its peer's member number.
    #[inline]
    fn take(&mut self, owner: usize) -> Option<(usize, E)> {
        let is_behind =
            |(member, _, end): &(_, _, Option<E>)| (*member, end.is_some()) < (owner, true);
        let next = self.ends.partition_point(is_behind);
        let (member, peer, end) = self.ends.get_mut(next)?;
        end.take_if(|_| *member == owner).map(|end| (*peer, end))
    }

    #[inline]
    fn take_one<P>(
        &mut self,
        board: &Arc<Board>,
        owner: usize,
        port: fn(Line, Option<E>) -> P,
    ) -> P {
        port(self.line(board, owner, 0), self.take(owner).map(|(_, end)| end))
    }

    fn take_all<P>(
        &mut self,
        board: &Arc<Board>,
        owner: usize,
        port: fn(Line, Option<E>) -> P,
    ) -> Ports<P> {
        let mut linked = Vec::new();
        while let Some((peer, end)) = self.take(owner) {
            linked.push((peer, port(self.line(board, owner, peer), Some(end))));
        }
        let absent = port(self.line(board, owner, 0), None);
        Ports { linked, absent, first_peer: self.first_peer }
    }
}

impl<M> Lane<M> {
    #[inline]
    fn empty(board: &Arc<Board>, spec: &LaneSpec) -> Self {
        let (from, to) = (board.protocol.first_of(spec.from), board.protocol.first_of(spec.to));
        Self {
            outlets: Side { first_owner: from, first_peer: to, ends: SmallVec::new() },
            inlets: Side { first_owner: to, first_peer: from, ends: SmallVec::new() },
            board: board.clone(),
        }
    }

    fn sorted(mut self) -> Self {
        self.outlets.ends.sort_unstable_by_key(|&(owner, peer, _)| (owner, peer));
        self.inlets.ends.sort_unstable_by_key(|&(owner, peer, _)| (owner, peer));
        self
    }

    pub(crate) fn in_memory(board: &Arc<Board>, lane: usize) -> Self {
        let spec = &board.protocol.lanes[lane];
        let affordable = PREFERRED_LANE_BYTES / (2 * size_of::<M>() * spec.links.len()).max(1);
        let sharing = match board.placement {
            Placement::OwnTasks => Sharing::Parallel,
            Placement::OneThread | Placement::OneTask => Sharing::Serial,
        };
        let preferred = match sharing {
            _ if spec.is_answered => PREFERRED_ANSWERED_CAPACITY,
            Sharing::Parallel if !needs_drop::<M>() => PREFERRED_FLAT_CAPACITY,
            _ => PREFERRED_CAPACITY,
        };
        let mut lane = Self::empty(board, spec);
        for link in spec.links {
            let capacity = link.capacity.max(affordable.min(preferred));
            let (producer, consumer) = ring(capacity, sharing);
            lane.outlets.ends.push((link.from, link.to, Some(Outlet::Ring(producer))));
            lane.inlets.ends.push((link.to, link.from, Some(Inlet::Ring(consumer))));
        }
        lane.sorted()
    }

    /// The ends of a lane that belong to `owner`, whose peers are elsewhere.
    #[cfg(feature = "wire")]
    pub(crate) fn on_wire(
        board: &Arc<Board>,
        lane: usize,
        owner: ProcessId,
        sender: impl Fn(ProcessId) -> WireSender<M>,
        receiver: impl Fn(ProcessId) -> WireReceiver<M>,
    ) -> Self {
        let spec = &board.protocol.lanes[lane];
        let mut lane = Self::empty(board, spec);
        for link in spec.links {
            let from = lane.outlets.first_owner.member(link.from);
            let to = lane.inlets.first_owner.member(link.to);
            if from == owner {
                let end = Outlet::Wire(Box::new(sender(to)));
                lane.outlets.ends.push((link.from, link.to, Some(end)));
            } else if to == owner {
                let end = Inlet::Wire(Box::new(receiver(from)));
                lane.inlets.ends.push((link.to, link.from, Some(end)));
            }
        }
        lane.sorted()
    }

    /// The end on which `member` sends to a plain process.
    #[inline]
    pub fn sender(&mut self, member: usize) -> Sender<M> {
        self.outlets.take_one(&self.board, member, new_sender)
    }

    /// The end on which `member` receives from a plain process.
    #[inline]
    pub fn receiver(&mut self, member: usize) -> Receiver<M> {
        self.inlets.take_one(&self.board, member, new_receiver)
    }

    /// The ends on which `member` sends to a family.
    pub fn senders(&mut self, member: usize) -> Senders<M> {
        self.outlets.take_all(&self.board, member, new_sender)
    }

    /// The ends on which `member` receives from a family.
    pub fn receivers(&mut self, member: usize) -> Receivers<M> {
        self.inlets.take_all(&self.board, member, new_receiver)
    }
}

#[inline]
fn new_sender<M>(line: Line, outlet: Option<Outlet<M>>) -> Sender<M> {
    Sender { line, outlet: outlet.unwrap_or(Outlet::Absent) }
}

#[inline]
fn new_receiver<M>(line: Line, inlet: Option<Inlet<M>>) -> Receiver<M> {
    Receiver { line, inlet: inlet.unwrap_or(Inlet::Absent) }
}

/// A process's sending ends towards a family, by member number.
pub type Senders<M> = Ports<Sender<M>>;
/// A process's receiving ends from a family, by member number.
pub type Receivers<M> = Ports<Receiver<M>>;

/// A process's ends of its links with a family.
pub struct Ports<P> {
    /// Sorted by member number.
    linked: Vec<(usize, P)>,
    /// Stands for each member with which there is no link.
    absent: P,
    first_peer: ProcessId,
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
        let (line, first_peer) = (&self.absent.line, self.first_peer);
        let owner = line.owner;
        (0..line.board.definition(first_peer).members())
            .filter(move |&member| first_peer.member(member) != owner)
    }
}

impl<P> Index<usize> for Ports<P> {
    type Output = P;

    fn index(&self, member: usize) -> &P {
        self.position(member).map_or(&self.absent, |position| &self.linked[position].1)
    }
}

impl<P: Port> IndexMut<usize> for Ports<P> {
    #[inline]
    fn index_mut(&mut self, member: usize) -> &mut P {
        match self.position(member) {
            Some(position) => &mut self.linked[position].1,
            None => {
                self.absent.aim_at(member);
                &mut self.absent
            }
        }
    }
}

/// Either end of a link.
pub trait Port {
    /// Names another member of the same family as the peer.
    fn aim_at(&mut self, member: usize);
}

impl Line {
    fn aim_at(&mut self, member: usize) {
        self.peer = self.board.protocol.first_of(self.board.locate(self.peer).0).member(member);
    }
}

impl<M> Port for Sender<M> {
    fn aim_at(&mut self, member: usize) {
        self.line.aim_at(member);
    }
}

impl<M> Port for Receiver<M> {
    fn aim_at(&mut self, member: usize) {
        self.line.aim_at(member);
    }
}
