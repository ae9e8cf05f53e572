//! All links from one definition to another, which hands each process its ends.

use std::mem::needs_drop;
use std::sync::Arc;

use smallvec::SmallVec;

use super::ends::{Endpoint, Inlet, Outlet, Receiver, Sender};
use super::ports::{Ports, Receivers, Senders};
use super::ring::{Sharing, exact_ring, ring};
use crate::protocol::{LaneSpec, ProcessId};
use crate::run::{Placement, RunState};
#[cfg(feature = "wire")]
use crate::wire::{WireReceiver, WireSender};

/// Unless it is pinned, a link holds this many messages even if the check asks for fewer, so that
/// streams move in batches. Its ring has twice as many slots.
const PREFERRED_CAPACITY: usize = 64;
/// Between threads a wake-up costs more, so messages that own no memory get longer batches.
const PREFERRED_FLAT_CAPACITY: usize = 256;
/// Requests and answers never form batches, and a small ring is quicker to allocate.
const PREFERRED_ANSWERED_CAPACITY: usize = 16;
/// The capacity beyond what the check asks for is cut to keep a lane's rings near this size.
const PREFERRED_LANE_BYTES: usize = 256 * 1024;

/// The ends of a lane's links, until their processes take them.
pub struct Lane<M> {
    outlets: Side<Outlet<M>>,
    inlets: Side<Inlet<M>>,
    run: Arc<RunState>,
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
    fn endpoint(&self, run: &Arc<RunState>, owner: usize, peer: usize) -> Endpoint {
        let (owner, peer) = (self.first_owner.member(owner), self.first_peer.member(peer));
        Endpoint { run: run.clone(), owner, peer }
    }

    /// Takes the next untaken end that belongs to `owner`, with its peer's member number.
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
        run: &Arc<RunState>,
        owner: usize,
        port: fn(Endpoint, Option<E>) -> P,
    ) -> P {
        port(self.endpoint(run, owner, 0), self.take(owner).map(|(_, end)| end))
    }

    fn take_all<P>(
        &mut self,
        run: &Arc<RunState>,
        owner: usize,
        port: fn(Endpoint, Option<E>) -> P,
    ) -> Ports<P> {
        let mut linked = Vec::new();
        while let Some((peer, end)) = self.take(owner) {
            linked.push((peer, port(self.endpoint(run, owner, peer), Some(end))));
        }
        let absent = port(self.endpoint(run, owner, 0), None);
        Ports { linked, absent, first_peer: self.first_peer }
    }
}

impl<M> Lane<M> {
    #[inline]
    fn empty(run: &Arc<RunState>, spec: &LaneSpec) -> Self {
        let (from, to) = (run.protocol.first_of(spec.from), run.protocol.first_of(spec.to));
        Self {
            outlets: Side { first_owner: from, first_peer: to, ends: SmallVec::new() },
            inlets: Side { first_owner: to, first_peer: from, ends: SmallVec::new() },
            run: run.clone(),
        }
    }

    fn sorted(mut self) -> Self {
        self.outlets.ends.sort_unstable_by_key(|&(owner, peer, _)| (owner, peer));
        self.inlets.ends.sort_unstable_by_key(|&(owner, peer, _)| (owner, peer));
        self
    }

    pub(crate) fn in_memory(run: &Arc<RunState>, lane: usize) -> Self {
        let spec = &run.protocol.lanes[lane];
        let count: usize = spec.links.iter().map(|link| link.to.len()).sum();
        let affordable = PREFERRED_LANE_BYTES / (2 * size_of::<M>() * count).max(1);
        let sharing = match run.placement {
            Placement::OwnTasks => Sharing::Parallel,
            Placement::OneThread | Placement::OneTask => Sharing::Serial,
        };
        let preferred = match sharing {
            _ if spec.is_answered => PREFERRED_ANSWERED_CAPACITY,
            Sharing::Parallel if !needs_drop::<M>() => PREFERRED_FLAT_CAPACITY,
            _ => PREFERRED_CAPACITY,
        };
        let mut lane = Self::empty(run, spec);
        for link in spec.links {
            for to in link.to.clone() {
                let (producer, consumer) = match link.is_pinned {
                    true => exact_ring(link.capacity, sharing),
                    false => ring(link.capacity.max(affordable.min(preferred)), sharing),
                };
                lane.outlets.ends.push((link.from, to, Some(Outlet::Ring(producer))));
                lane.inlets.ends.push((to, link.from, Some(Inlet::Ring(consumer))));
            }
        }
        lane.sorted()
    }

    /// The ends of a lane that belong to `owner`, whose peers are in other programs.
    #[cfg(feature = "wire")]
    pub(crate) fn on_wire(
        run: &Arc<RunState>,
        lane: usize,
        owner: ProcessId,
        sender: impl Fn(ProcessId) -> WireSender<M>,
        receiver: impl Fn(ProcessId) -> WireReceiver<M>,
    ) -> Self {
        let spec = &run.protocol.lanes[lane];
        let mut lane = Self::empty(run, spec);
        let links = spec.links.iter().flat_map(|link| link.to.clone().map(|to| (link.from, to)));
        for (sending, receiving) in links {
            let from = lane.outlets.first_owner.member(sending);
            let to = lane.inlets.first_owner.member(receiving);
            if from == owner {
                let end = Outlet::Wire(Box::new(sender(to)));
                lane.outlets.ends.push((sending, receiving, Some(end)));
            } else if to == owner {
                let end = Inlet::Wire(Box::new(receiver(from)));
                lane.inlets.ends.push((receiving, sending, Some(end)));
            }
        }
        lane.sorted()
    }

    /// The end on which `member` sends to a plain process.
    #[inline]
    pub fn sender(&mut self, member: usize) -> Sender<M> {
        self.outlets.take_one(&self.run, member, new_sender)
    }

    /// The end on which `member` receives from a plain process.
    #[inline]
    pub fn receiver(&mut self, member: usize) -> Receiver<M> {
        self.inlets.take_one(&self.run, member, new_receiver)
    }

    /// The ends on which `member` sends to a family.
    pub fn senders(&mut self, member: usize) -> Senders<M> {
        self.outlets.take_all(&self.run, member, new_sender)
    }

    /// The ends on which `member` receives from a family.
    pub fn receivers(&mut self, member: usize) -> Receivers<M> {
        self.inlets.take_all(&self.run, member, new_receiver)
    }
}

#[inline]
fn new_sender<M>(endpoint: Endpoint, outlet: Option<Outlet<M>>) -> Sender<M> {
    Sender { endpoint, outlet: outlet.unwrap_or(Outlet::Absent) }
}

#[inline]
fn new_receiver<M>(endpoint: Endpoint, inlet: Option<Inlet<M>>) -> Receiver<M> {
    Receiver { endpoint, inlet: inlet.unwrap_or(Inlet::Absent) }
}
