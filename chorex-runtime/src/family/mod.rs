//! A process's view of a family whose members it binds at run time.
//!
//! Each member that is present has a *slot*, which numbers the process's links with it. In a family
//! of known size the slot is the member's index. In an open one, slots are used again.
//!
//! | File | Job |
//! |---|---|
//! | `roll` | what the process knows of each member, and which have news |
//! | `next` | `next()` |
//! | `tour` | `iter()` and `as_ready()` |
//! | `collective` | `broadcast`, `scatter` and `gather` |
//! | `guests` | the members of an open family, as they come and go |
//! | `arrivals` | where those come from |

mod arrivals;
mod collective;
mod guests;
mod next;
mod roll;
mod tour;

use self::arrivals::Arrivals;
use self::guests::Guests;
use self::roll::{Roll, State};
pub use self::tour::Tour;
use crate::identity::Identity;
use crate::link::{Endpoint, Lane, Port, Receiver, Receivers, Sender, Senders};
use crate::protocol::ProcessId;
use crate::run::Seat;
use crate::run::clock::Streak;
use crate::trace;

/// A process's ends of its links with a family.
pub struct Family<Out, In> {
    /// By slot.
    pub senders: Senders<Out>,
    /// By slot.
    pub receivers: Receivers<In>,
    /// Its peer is the family as a whole.
    pub(crate) endpoint: Endpoint,
    definition: usize,
    roll: Roll,
    /// Counts steps that never had to wait.
    streak: Streak,
    /// Only for an open family. It has the seats, so it is dropped after the links.
    guests: Option<Box<Guests<Out, In>>>,
}

/// One member of a family, as `next()`, a loop or `get` has bound it.
#[derive(Debug)]
pub struct Member {
    index: usize,
    slot: u32,
    /// Keeps the name and the cause of a member of an open family that is gone.
    seat: Option<Seat>,
}

impl Member {
    /// Its position in its family.
    #[inline]
    pub fn index(&self) -> usize {
        self.index
    }
}

impl<M> Family<M, M> {
    /// The ends with which `member` talks to the others of its own family.
    pub fn own(lane: &mut Lane<M>, member: usize, calls_next: bool) -> Self {
        Self::with_ports(lane.senders(member), lane.receivers(member), None, calls_next)
    }
}

impl<Out, In> Family<Out, In> {
    /// The ends of `member`. Unless it `calls_next`, nothing is kept of a member that has failed.
    pub fn new(
        outgoing: &mut Lane<Out>,
        incoming: &mut Lane<In>,
        member: usize,
        calls_next: bool,
    ) -> Self {
        let arrivals = Arrivals::of(outgoing, incoming, member, calls_next);
        Self::with_ports(outgoing.senders(member), incoming.receivers(member), arrivals, calls_next)
    }

    fn with_ports(
        senders: Senders<Out>,
        receivers: Receivers<In>,
        arrivals: Option<Arrivals<Out, In>>,
        calls_next: bool,
    ) -> Self {
        let first = receivers.to_first_member();
        let definition = receivers.definition();
        let guests = arrivals.map(|arrivals| Box::new(Guests::new(arrivals, &first, calls_next)));
        let endpoint = first.with_peer(ProcessId::whole_family(definition));
        let (roll, streak) = (Roll::new(endpoint.owner), Streak::default());
        let mut family = Self { senders, receivers, endpoint, definition, roll, streak, guests };
        family.senders.others().for_each(|member| family.enrol(member as u32));
        family
    }

    /// Starts to expect messages from the member in `slot`.
    fn enrol(&mut self, slot: u32) {
        self.roll.add(slot);
        // Without races, nothing asks which member is ready.
        if self.endpoint.run.has_races() {
            self.receivers[slot as usize].watch(self.roll.bell(slot));
        }
    }

    /// Learns which members have joined, sent or ended since the last call.
    #[inline]
    fn catch_up(&mut self) {
        if self.guests.is_some() {
            self.catch_up_with_guests();
        } else if self.roll.has_news() {
            self.roll.read_news(|_| {});
        }
    }

    #[inline]
    fn member_in(&self, slot: u32) -> Member {
        match &self.guests {
            None => Member { index: slot as usize, slot, seat: None },
            Some(guests) => guests.member_in(slot),
        }
    }

    /// The end on which to send to `member`.
    #[inline]
    pub fn sender(&mut self, member: &Member) -> &mut Sender<Out> {
        match &mut self.guests {
            Some(guests) if !guests.has(member) => guests.ghost_sender(member),
            _ => &mut self.senders[member.slot as usize],
        }
    }

    /// The end on which to receive from `member`.
    #[inline]
    pub fn receiver(&mut self, member: &Member) -> &mut Receiver<In> {
        if let Some(guests) = &mut self.guests {
            if !guests.has(member) {
                return guests.ghost_receiver(member);
            }
            guests.note_receive(member.slot);
        }
        &mut self.receivers[member.slot as usize]
    }

    /// The member with the given index. In an open family, that may be a ghost: one that has
    /// returned without a word, and drops what it is sent.
    ///
    /// # Panics
    ///
    /// If the family is not open and has no such member, or if that is the process itself.
    #[track_caller]
    pub fn get(&mut self, index: usize) -> Member {
        if self.guests.is_some() {
            self.catch_up();
        }
        if let Some(guests) = &self.guests {
            return guests.get(index);
        }
        let (name, size) = (self.name(), self.len());
        assert!(index < size, "`{name}.get({index})` is out of range: the size is {size}");
        let is_other = self.roll.state(index as u32) != State::Vacant;
        assert!(is_other, "`{name}.get({index})` is the process itself");
        self.member_in(index as u32)
    }

    fn name(&self) -> &'static str {
        self.endpoint.run.protocol.definitions[self.definition].name
    }

    /// How many members are present.
    #[allow(clippy::len_without_is_empty)]
    pub fn len(&mut self) -> usize {
        if self.guests.is_some() {
            self.catch_up();
        }
        let size = || self.endpoint.run.sizes.of(self.definition);
        self.guests.as_ref().map_or_else(size, |guests| guests.count())
    }

    /// Who `member` is.
    pub fn identity(&self, member: &Member) -> Identity {
        match (&self.guests, &member.seat) {
            (Some(guests), Some(seat)) if !guests.has(member) => {
                self.endpoint.run.identity(seat.process())
            }
            (Some(_), None) => Identity::default(),
            _ => self.receivers[member.slot as usize].identity(),
        }
    }

    /// Closes the link from `member`.
    pub fn close(&mut self, member: &Member, site: u32) {
        if self.guests.as_ref().is_none_or(|guests| guests.has(member)) {
            self.close_at(member.slot as usize, site);
        }
    }

    /// Closes the link from the member in a slot.
    pub fn close_at(&mut self, slot: usize, site: u32) {
        if self.roll.state(slot as u32) != State::Vacant {
            let receiver = &mut self.receivers[slot];
            trace::closing(&receiver.endpoint, site);
            self.roll.dismiss(slot as u32);
            receiver.close();
            self.free_if_gone(slot as u32);
        }
    }

    /// Closes the link from every member, and from those that join later.
    pub fn close_all(&mut self, site: u32) {
        #[cfg(feature = "simulation")]
        if let Some(ledger) = &self.endpoint.run.ledger {
            ledger.add_closed_family(&self.endpoint, self.definition);
        }
        if let Some(guests) = &mut self.guests {
            guests.close();
        }
        (0..self.roll.slots()).for_each(|slot| self.close_at(slot, site));
    }
}

impl<Out, In> Port for Family<Out, In> {
    fn stall(&self, site: u32) {
        self.receivers.stall(site);
    }
}
