//! How generated code gets the ports of a process whose peers are in other programs.

use std::sync::Arc;

use super::Remote;
use crate::link::{Endpoint, Lane, Receiver, Sender};
use crate::protocol::{LaneSpec, ProcessId};
use crate::sizes::Sizes;
use crate::wire::{Buffer, Message, Neighbour, WireEntrance, WireReceiver, WireSender};

/// Makes a process's ports from the lanes of `R`.
pub trait Connect<R> {
    /// The ports of the given member.
    fn connect(remote: &mut R, member: usize) -> Self;
}

/// Knows the size of each family.
pub trait HasSizes {
    /// The sizes in this run.
    fn sizes(&self) -> Sizes;
}

/// Can carry messages of type `M` to and from other programs.
pub trait Bridge<M> {
    /// This process's ends of a lane.
    fn lane(&mut self, lane: usize) -> Lane<M>;

    /// Its sending end of a lane with no family at either end. That is quicker to make.
    fn sender(&mut self, lane: usize) -> Sender<M>;

    /// Its receiving end of such a lane.
    fn receiver(&mut self, lane: usize) -> Receiver<M>;
}

impl<M: Message<Buffer>> Bridge<M> for Remote {
    fn lane(&mut self, lane: usize) -> Lane<M> {
        let sender = |peer| WireSender::new(self.neighbour(peer));
        let receiver = |peer| WireReceiver::new(self.neighbour(peer));
        match self.admission.door(&self.run.protocol.lanes[lane]) {
            Some(door) => Lane::of_guests(&self.run, lane, WireEntrance::new(door.clone())),
            None => Lane::on_wire(&self.run, lane, self.me, sender, receiver),
        }
    }

    fn sender(&mut self, lane: usize) -> Sender<M> {
        let lane = &self.run.protocol.lanes[lane];
        match self.only_end(lane, lane.to) {
            (endpoint, Some(neighbour)) => Sender::on_wire(endpoint, WireSender::new(neighbour)),
            (endpoint, None) => Sender::absent(endpoint),
        }
    }

    fn receiver(&mut self, lane: usize) -> Receiver<M> {
        let lane = &self.run.protocol.lanes[lane];
        match self.only_end(lane, lane.from) {
            (endpoint, Some(neighbour)) => {
                Receiver::on_wire(endpoint, WireReceiver::new(neighbour))
            }
            (endpoint, None) => Receiver::absent(endpoint),
        }
    }
}

impl HasSizes for Remote {
    fn sizes(&self) -> Sizes {
        self.run.sizes.clone()
    }
}

impl Remote {
    #[inline]
    fn neighbour(&self, peer: ProcessId) -> Arc<Neighbour> {
        let at = self.neighbours.partition_point(|&known| known < peer);
        self.session.peers().neighbour(at)
    }

    /// The end of `lane` towards the definition `peer`, and its neighbour if it has a link.
    #[inline]
    fn only_end(&self, lane: &LaneSpec, peer: usize) -> (Endpoint, Option<Arc<Neighbour>>) {
        let (run, peer) = (self.run.clone(), self.run.sizes.first_of(peer));
        let neighbour = (run.sizes.link_count(lane) > 0).then(|| self.neighbour(peer));
        (Endpoint { run, owner: self.me, peer }, neighbour)
    }
}
