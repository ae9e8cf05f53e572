//! The members of an open family, as they come and go.
//!
//! A member is *gone* once it has ended and has no message left. Its slot and its links are then
//! freed, unless `next()` has yet to yield it for its failure. A [`Member`] that is still held
//! becomes a ghost, which has ended in the same way.

use std::collections::BTreeMap;
use std::ops::Range;

use super::arrivals::{Arrival, Arrivals};
use super::roll::State;
use super::{Family, Member};
use crate::link::{Endpoint, Receiver, Sender, Standing};
use crate::run::{Ending, Seat};

pub(super) struct Guests<Out, In> {
    arrivals: Arrivals<Out, In>,
    /// A buffer for [`Arrivals::take_joins`].
    joined: Vec<Arrival<Out, In>>,
    ghost_sender: Sender<Out>,
    ghost_receiver: Receiver<In>,
    /// Its peer is the family's gate.
    gate: Endpoint,
    slots: Vec<Option<Guest>>,
    vacant: Vec<u32>,
    slot_by_index: BTreeMap<usize, u32>,
    next_index: usize,
    /// Members that may be gone.
    doubtful: Vec<u32>,
    calls_next: bool,
    is_admitting: bool,
    is_closed: bool,
}

struct Guest {
    seat: Seat,
    /// That of the seat, which is quicker to reach here.
    index: usize,
    /// It has ended with messages left, so no bell will tell when it is gone.
    is_leaving: bool,
}

impl<Out, In> Guests<Out, In> {
    pub(super) fn new(arrivals: Arrivals<Out, In>, gate: &Endpoint, calls_next: bool) -> Self {
        Self {
            arrivals,
            joined: Vec::new(),
            ghost_sender: Sender::ghost(gate.clone()),
            ghost_receiver: Receiver::ghost(gate.clone()),
            gate: gate.clone(),
            slots: Vec::new(),
            vacant: Vec::new(),
            slot_by_index: BTreeMap::new(),
            next_index: 0,
            doubtful: Vec::new(),
            calls_next,
            is_admitting: true,
            is_closed: false,
        }
    }

    pub(super) fn count(&self) -> usize {
        self.slot_by_index.len()
    }

    /// An index above that of every member so far, and no higher than that of any to come.
    pub(super) fn next_index(&self) -> usize {
        self.next_index
    }

    /// Whether a member may still join and be heard.
    pub(super) fn expects_more(&self) -> bool {
        self.is_admitting && !self.is_closed
    }

    pub(super) fn close(&mut self) {
        self.is_closed = true;
        self.arrivals.close(&self.gate);
    }

    #[inline]
    fn guest(&self, slot: u32) -> Option<&Guest> {
        self.slots.get(slot as usize)?.as_ref()
    }

    /// Whether `member` still has its slot.
    #[inline]
    pub(super) fn has(&self, member: &Member) -> bool {
        self.guest(member.slot).is_some_and(|guest| guest.index == member.index)
    }

    #[inline]
    pub(super) fn member_in(&self, slot: u32) -> Member {
        let seat = self.guest(slot).expect("the slot has a member").seat.clone();
        Member { index: seat.index(), slot, seat: Some(seat) }
    }

    pub(super) fn get(&self, index: usize) -> Member {
        let ghost = Member { index, slot: u32::MAX, seat: None };
        self.slot_by_index.get(&index).map_or(ghost, |&slot| self.member_in(slot))
    }

    /// The index and the slot of the first member among `indices`.
    pub(super) fn first_among(&self, indices: Range<usize>) -> Option<(usize, u32)> {
        self.slot_by_index.range(indices).next().map(|(&index, &slot)| (index, slot))
    }

    #[cold]
    pub(super) fn ghost_sender(&mut self, member: &Member) -> &mut Sender<Out> {
        self.ghost_sender.endpoint.peer =
            member.seat.as_ref().map_or(self.gate.peer, Seat::process);
        &mut self.ghost_sender
    }

    #[cold]
    pub(super) fn ghost_receiver(&mut self, member: &Member) -> &mut Receiver<In> {
        let peer = member.seat.as_ref().map_or(self.gate.peer, Seat::process);
        self.ghost_receiver = Receiver::ghost(self.gate.with_peer(peer));
        &mut self.ghost_receiver
    }

    /// Follows a use of the link from a member, which may take its last message.
    #[inline]
    pub(super) fn note_receive(&mut self, slot: u32) {
        if let Some(guest) = &mut self.slots[slot as usize]
            && std::mem::take(&mut guest.is_leaving)
        {
            self.doubtful.push(slot);
        }
    }

    fn add(&mut self, seat: Seat) -> u32 {
        let slot = self.vacant.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() as u32 - 1
        });
        self.next_index = seat.index() + 1;
        self.slot_by_index.insert(seat.index(), slot);
        self.slots[slot as usize] = Some(Guest { index: seat.index(), seat, is_leaving: false });
        self.doubtful.push(slot);
        slot
    }
}

impl<Out, In> Family<Out, In> {
    #[inline(never)]
    pub(super) fn catch_up_with_guests(&mut self) {
        let Some(guests) = &self.guests else { return };
        let is_quiet = guests.arrivals.is_quiet(&guests.gate, self.definition);
        if !is_quiet || self.roll.has_news() || !guests.doubtful.is_empty() {
            self.take_changes(is_quiet);
        }
    }

    #[inline(never)]
    fn take_changes(&mut self, is_quiet: bool) {
        let Some(guests) = &mut self.guests else { return };
        if !is_quiet {
            guests.is_admitting = guests.arrivals.take_joins(&guests.gate, &mut guests.joined);
        }
        if self.roll.has_news() {
            // Most bells ring for a message, from a member that is far from gone.
            let receivers = &self.receivers;
            self.roll.read_news(|slot| {
                if guests.guest(slot).is_some() && receivers[slot as usize].ending().is_some() {
                    guests.doubtful.push(slot);
                }
            });
        }
        if !guests.joined.is_empty() {
            self.welcome();
        }
        while let Some(slot) = self.guests.as_mut().and_then(|guests| guests.doubtful.pop()) {
            self.free_if_gone(slot);
        }
    }

    fn welcome(&mut self) {
        let Some(guests) = &mut self.guests else { return };
        let (mut joined, is_closed) = (std::mem::take(&mut guests.joined), guests.is_closed);
        for Arrival { sender, receiver, seat } in joined.drain(..) {
            let Some(slot) = self.guests.as_mut().map(|guests| guests.add(seat)) else { return };
            self.senders.put(slot as usize, sender);
            self.receivers.put(slot as usize, receiver);
            self.enrol(slot);
            if is_closed {
                self.receivers[slot as usize].close();
                self.roll.dismiss(slot);
            }
        }
        if let Some(guests) = &mut self.guests {
            guests.joined = joined;
        }
    }

    /// Frees the slot and the links of a member of an open family, if it is gone.
    pub(super) fn free_if_gone(&mut self, slot: u32) {
        let Some(guests) = &mut self.guests else { return };
        let Some(guest) = &mut guests.slots[slot as usize] else { return };
        let receiver = &mut self.receivers[slot as usize];
        let is_awaited = guests.calls_next && self.roll.state(slot) == State::Expected;
        match receiver.standing_if_ended() {
            Standing::Message => return guest.is_leaving = true,
            Standing::Silent | Standing::Ended(Ending::LeftWaiting) => return,
            Standing::Ended(Ending::Failed) if is_awaited => return,
            Standing::Ended(Ending::Returned | Ending::Failed) => {}
        }
        if guest.seat.is_shared() {
            receiver.bequeath();
        }
        receiver.detach();
        self.senders[slot as usize].let_go();
        guests.slot_by_index.remove(&guest.seat.index());
        guests.slots[slot as usize] = None;
        guests.vacant.push(slot);
        self.roll.set_state(slot, State::Vacant);
        // A loop may be waiting for it.
        self.roll.note(slot);
    }
}
