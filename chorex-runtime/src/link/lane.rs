//! All links from one definition to another, which hands each process its ends.

use std::mem::needs_drop;
use std::sync::Arc;

use smallvec::SmallVec;

use super::describe::Describe;
use super::ends::{Endpoint, Inlet, Outlet, Receiver, Sender};
use super::entrance::Entrance;
use super::ports::{Ports, Receivers, Senders};
use super::ring::{Sharing, exact_ring, ring};
use crate::protocol::{LaneSpec, LinkSpec, ProcessId};
use crate::run::{Placement, RunState};
#[cfg(feature = "wire")]
use crate::wire::{WireEntrance, WireReceiver, WireSender};

/// Unless it is pinned, a link holds this many messages even if the check asks for fewer, so that
/// streams move in batches. Its ring has twice as many slots.
const PREFERRED_CAPACITY: usize = 64;
/// Between threads a wake-up costs more, so messages that own no memory get longer batches.
const PREFERRED_FLAT_CAPACITY: usize = 256;
/// Requests and answers never form batches, and a small ring is quicker to allocate.
const PREFERRED_ANSWERED_CAPACITY: usize = 16;
/// The capacity beyond what the check asks for is cut to keep a lane's rings near this size.
const PREFERRED_LANE_BYTES: usize = 256 * 1024;

/// Decides how large the rings of a lane are.
pub(super) struct Rings {
    sharing: Sharing,
    preferred_capacity: usize,
}

impl Rings {
    /// For a lane with `count` links.
    #[inline]
    fn new<M>(run: &RunState, spec: &LaneSpec, count: usize) -> Self {
        let affordable = PREFERRED_LANE_BYTES / (2 * size_of::<M>()).saturating_mul(count).max(1);
        let sharing = match run.placement {
            Placement::OwnTasks => Sharing::Parallel,
            Placement::OneThread | Placement::OneTask => Sharing::Serial,
        };
        let preferred = match sharing {
            _ if spec.is_answered => PREFERRED_ANSWERED_CAPACITY,
            Sharing::Parallel if !needs_drop::<M>() => PREFERRED_FLAT_CAPACITY,
            _ => PREFERRED_CAPACITY,
        };
        Self { sharing, preferred_capacity: affordable.min(preferred) }
    }

    /// For a member of an open family. It expects the run to grow fourfold, so the more members it
    /// has had at once, the smaller the rings are.
    pub(super) fn for_joining<M>(run: &RunState, spec: &LaneSpec) -> Self {
        Self::new::<M>(run, spec, 4 * run.processes().len().max(64))
    }

    /// The two ends of `link`, from the first of `ends` to the second.
    #[inline]
    #[cfg_attr(not(feature = "simulation"), expect(unused_variables))]
    pub(super) fn make<M: Describe>(
        &self,
        run: &RunState,
        link: &LinkSpec,
        ends: [ProcessId; 2],
    ) -> (Outlet<M>, Inlet<M>) {
        #[cfg(feature = "simulation")]
        if let [Some(from), Some(to)] = ends.map(|end| run.actor(end)) {
            let (sender, receiver) =
                crate::simulation::link([from, to], link, self.preferred_capacity);
            return (Outlet::Simulated(Box::new(sender)), Inlet::Simulated(Box::new(receiver)));
        }
        let (producer, consumer) = match link.is_pinned {
            true => exact_ring(link.capacity, self.sharing),
            false => ring(link.capacity.max(self.preferred_capacity), self.sharing),
        };
        (Outlet::Ring(producer), Inlet::Ring(consumer))
    }
}

/// The ends of a lane's links, until their processes take them.
pub struct Lane<M> {
    outlets: Side<Outlet<M>>,
    inlets: Side<Inlet<M>>,
    /// Only for a lane to or from an open family in this program.
    entrance: Option<Entrance<M>>,
    /// Only for a lane to or from an open family in other programs.
    #[cfg(feature = "wire")]
    pub(crate) wire_entrance: Option<WireEntrance<M>>,
    run: Arc<RunState>,
}

/// The sending ends of a lane, or the receiving ends.
struct Side<E> {
    first_owner: ProcessId,
    /// The member number of `first_owner`, which is 0 unless it has joined an open family.
    first_member: usize,
    first_peer: ProcessId,
    peer_definition: usize,
    /// The owner's member number, the peer's, and the end. Sorted.
    ends: SmallVec<[(usize, usize, Option<E>); 1]>,
}

impl<E> Side<E> {
    #[inline]
    fn new(first_owner: ProcessId, first_peer: ProcessId, peer_definition: usize) -> Self {
        Self { first_owner, first_member: 0, first_peer, peer_definition, ends: SmallVec::new() }
    }

    #[inline]
    fn endpoint(&self, run: &Arc<RunState>, owner: usize, peer: usize) -> Endpoint {
        let owner = self.first_owner.member(owner - self.first_member);
        Endpoint { run: run.clone(), owner, peer: self.first_peer.member(peer) }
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
        Ports { linked, absent, first_peer: self.first_peer, definition: self.peer_definition }
    }
}

impl<M> Lane<M> {
    #[inline]
    pub(crate) fn empty(run: &Arc<RunState>, spec: &LaneSpec) -> Self {
        let (from, to) = (run.sizes.first_of(spec.from), run.sizes.first_of(spec.to));
        Self {
            outlets: Side::new(from, to, spec.to),
            inlets: Side::new(to, from, spec.from),
            entrance: None,
            #[cfg(feature = "wire")]
            wire_entrance: None,
            run: run.clone(),
        }
    }

    /// Makes `process`, the member `index` of an open family, the only owner on its side.
    pub(super) fn owned_by(mut self, process: ProcessId, index: usize, receives: bool) -> Self {
        if receives {
            (self.inlets.first_owner, self.inlets.first_member) = (process, index);
        } else {
            (self.outlets.first_owner, self.outlets.first_member) = (process, index);
        }
        self
    }

    #[inline]
    pub(super) fn add_outlet(&mut self, owner: usize, peer: usize, outlet: Outlet<M>) {
        self.outlets.ends.push((owner, peer, Some(outlet)));
    }

    #[inline]
    pub(super) fn add_inlet(&mut self, owner: usize, peer: usize, inlet: Inlet<M>) {
        self.inlets.ends.push((owner, peer, Some(inlet)));
    }

    #[inline]
    fn sort(&mut self) {
        self.outlets.ends.sort_unstable_by_key(|&(owner, peer, _)| (owner, peer));
        self.inlets.ends.sort_unstable_by_key(|&(owner, peer, _)| (owner, peer));
    }

    /// Where the members of an open family get their ends of this lane.
    pub fn entrance(&self) -> Entrance<M> {
        self.entrance_at_host().expect("the lane is to or from an open family")
    }

    pub(crate) fn entrance_at_host(&self) -> Option<Entrance<M>> {
        self.entrance.clone()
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
        let (senders, receivers) = (lane.outlets.first_owner, lane.inlets.first_owner);
        // Among the links of an open family, its gate stands for each member.
        let (definition, index) = (run.locate(owner).0, run.index(owner));
        let mut listed = owner;
        if run.definition(owner).is_open() {
            listed = run.sizes.first_of(definition);
            lane = lane.owned_by(owner, index, spec.to == definition);
        }
        run.sizes.for_each_link_in(spec, |sending, receiving, _| {
            let (from, to) = (senders.member(sending), receivers.member(receiving));
            if from == listed {
                lane.add_outlet(index, receiving, Outlet::Wire(Box::new(sender(to))));
            } else if to == listed {
                lane.add_inlet(index, sending, Inlet::Wire(Box::new(receiver(from))));
            }
        });
        lane.sort();
        lane
    }

    /// A lane between the process in this program and an open family.
    #[cfg(feature = "wire")]
    pub(crate) fn of_guests(run: &Arc<RunState>, lane: usize, entrance: WireEntrance<M>) -> Self {
        Self { wire_entrance: Some(entrance), ..Self::empty(run, &run.protocol.lanes[lane]) }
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

impl<M: Describe> Lane<M> {
    pub(crate) fn in_memory(run: &Arc<RunState>, lane: usize) -> Self {
        let spec = &run.protocol.lanes[lane];
        let mut lane = Self::empty(run, spec);
        if let Some(link) = run.sizes.only_link(spec) {
            lane.add_ring(&Rings::new::<M>(run, spec, 1), link.from, link.to.start, link);
        } else {
            lane.add_rings(spec);
        }
        lane
    }

    #[inline(never)]
    fn add_rings(&mut self, spec: &'static LaneSpec) {
        let (run, definitions) = (&self.run, self.run.protocol.definitions);
        if definitions[spec.from].is_open() || definitions[spec.to].is_open() {
            self.entrance = Some(Entrance::new(run, spec));
            return;
        }
        let (rings, sizes) =
            (Rings::new::<M>(run, spec, run.sizes.link_count(spec)), run.sizes.clone());
        sizes.for_each_link_in(spec, |from, to, link| self.add_ring(&rings, from, to, link));
        self.sort();
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn add_ring(&mut self, rings: &Rings, from: usize, to: usize, link: &LinkSpec) {
        let ends = [self.outlets.first_owner.member(from), self.inlets.first_owner.member(to)];
        let (outlet, inlet) = rings.make(&self.run, link, ends);
        self.add_outlet(from, to, outlet);
        self.add_inlet(to, from, inlet);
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
