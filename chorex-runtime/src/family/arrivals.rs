//! Where the members of an open family come from.

use crate::link::{Endpoint, Entrance, Lane, Receiver, Sender};
use crate::run::Seat;
#[cfg(feature = "wire")]
use crate::wire::WireEntrance;

/// A host's ends of its links with a member that has joined.
pub(super) struct Arrival<Out, In> {
    pub(super) sender: Sender<Out>,
    pub(super) receiver: Receiver<In>,
    pub(super) seat: Seat,
}

pub(super) enum Arrivals<Out, In> {
    /// From the family's gate.
    InMemory {
        outgoing: Entrance<Out>,
        incoming: Entrance<In>,
        /// The member number of the host.
        host: usize,
        /// How many members had joined at the last look.
        seen: usize,
    },
    /// From other programs.
    #[cfg(feature = "wire")]
    Wire(WireEntrance<Out>, WireEntrance<In>),
}

impl<Out, In> Arrivals<Out, In> {
    /// The arrivals at `host`, if the lanes are those of an open family.
    pub(super) fn of(
        outgoing: &Lane<Out>,
        incoming: &Lane<In>,
        host: usize,
        calls_next: bool,
    ) -> Option<Self> {
        #[cfg(feature = "wire")]
        if let (Some(outgoing), Some(incoming)) = (&outgoing.wire_entrance, &incoming.wire_entrance)
        {
            return Some(Self::Wire(outgoing.clone(), incoming.clone()));
        }
        let (outgoing, incoming) = (outgoing.entrance_at_host()?, incoming.entrance_at_host()?);
        incoming.receivers(host).keeps_failures = calls_next;
        Some(Self::InMemory { outgoing, incoming, host, seen: 0 })
    }

    /// Whether admission to the family with this `definition` is known to be open, with no member
    /// to take.
    #[inline]
    pub(super) fn is_quiet(&self, gate: &Endpoint, definition: usize) -> bool {
        matches!(self, Self::InMemory { seen, .. } if gate.run.joined(definition) == (*seen, true))
    }

    /// Adds the members that have joined since the last call to `joined`, in order of index.
    /// Returns whether more may join. The peer of `gate` is the family's gate.
    #[inline]
    pub(super) fn take_joins(
        &mut self,
        gate: &Endpoint,
        joined: &mut Vec<Arrival<Out, In>>,
    ) -> bool {
        match self {
            Self::InMemory { outgoing, incoming, host, seen } => {
                let (count, is_admitting) = gate.run.joined(gate.run.locate(gate.peer).0);
                if std::mem::replace(seen, count) != count {
                    take_from_doors((outgoing, incoming), *host, count, joined);
                }
                is_admitting
            }
            #[cfg(feature = "wire")]
            Self::Wire(outgoing, incoming) => take_from_wire((outgoing, incoming), gate, joined),
        }
    }

    /// Closes the link from each member that has not been taken, or has yet to join.
    pub(super) fn close(&mut self, gate: &Endpoint) {
        match self {
            Self::InMemory { incoming, host, .. } => {
                incoming.receivers(*host).close();
                gate.run.turn_away(gate.run.locate(gate.peer).0, gate.owner);
            }
            #[cfg(feature = "wire")]
            Self::Wire(_, incoming) => incoming.door.turn_away(),
        }
    }
}

/// Each door has dropped the ends that are of no more use, so a member may be at only one.
fn take_from_doors<Out, In>(
    (outgoing, incoming): (&Entrance<Out>, &Entrance<In>),
    host: usize,
    count: usize,
    joined: &mut Vec<Arrival<Out, In>>,
) {
    let (mut senders, mut receivers) = (outgoing.senders(host), incoming.receivers(host));
    while let Some((receiver, seat)) = receivers.take_below(count) {
        while senders.take_below(seat.index()).is_some() {}
        let sender = match senders.take_below(seat.index() + 1) {
            Some((sender, _)) => sender,
            None => Sender::ghost(receiver.endpoint.clone()),
        };
        joined.push(Arrival { sender, receiver, seat });
    }
    while senders.take_below(count).is_some() {}
}

#[cfg(feature = "wire")]
#[inline(never)]
fn take_from_wire<Out, In>(
    (outgoing, incoming): (&WireEntrance<Out>, &WireEntrance<In>),
    gate: &Endpoint,
    joined: &mut Vec<Arrival<Out, In>>,
) -> bool {
    let (members, is_admitting) = incoming.door.take_joined();
    joined.extend(members.into_iter().map(|(index, member)| {
        let seat = gate.run.seat(member.name.position, index);
        let endpoint = gate.with_peer(seat.process());
        let sender = Sender::on_wire(endpoint.clone(), (outgoing.sender)(member.clone()));
        Arrival { sender, receiver: Receiver::on_wire(endpoint, (incoming.receiver)(member)), seat }
    }));
    is_admitting
}

impl<Out, In> Drop for Arrivals<Out, In> {
    fn drop(&mut self) {
        match self {
            Self::InMemory { outgoing, incoming, host, .. } => {
                outgoing.senders(*host).abandon();
                incoming.receivers(*host).abandon();
            }
            #[cfg(feature = "wire")]
            Self::Wire(..) => {}
        }
    }
}
