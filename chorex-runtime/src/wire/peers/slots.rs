//! Where the peers are kept, with their counts and the times of their next ticks.
//!
//! The neighbours that a run starts with come first, and stay. The members of open families take
//! the slots after them, and leave nothing behind.

use std::collections::BTreeSet;
use std::task::{Context, Waker};

use smallvec::SmallVec;

use super::FEW;
use super::counts::Counts;
use crate::run::clock::Instant;
use crate::wire::peer::{Pace, Peer, Standing};

#[derive(Default)]
pub(super) struct Slots {
    all: SmallVec<[Option<Box<Slot>>; FEW]>,
    free: BTreeSet<usize>,
    ticks: BTreeSet<(Instant, usize)>,
    /// No tick is set before this.
    pub(super) is_timed: bool,
    /// Whether a tick was set that comes before all others.
    pub(super) has_earlier_tick: bool,
    /// Whether changes are followed. For a few peers without ticks, it is quicker to count afresh.
    pub(super) is_followed: bool,
    total: Counts,
    /// By definition, as far as the last open family with a caller.
    by_family: Vec<Counts>,
}

pub(super) struct Slot {
    pub(super) peer: Peer,
    /// The waker of its connection, unless that is the task's.
    pub(super) waker: Option<Waker>,
    counted: Counts,
    /// What `counted` and `tick` follow from, while they do.
    settled: Option<Standing>,
    /// The pace for which the next tick was set, and its time.
    tick: Option<(Pace, Instant)>,
}

impl Slot {
    /// The peer, and the context in which to use its connection.
    #[inline]
    pub(super) fn open<'a>(&'a mut self, task: &'a Waker) -> (&'a mut Peer, Context<'a>) {
        (&mut self.peer, Context::from_waker(self.waker.as_ref().unwrap_or(task)))
    }
}

impl Slots {
    pub(super) fn len(&self) -> usize {
        self.all.len()
    }

    /// Where the next peer will go.
    pub(super) fn vacancy(&self) -> usize {
        self.free.first().copied().unwrap_or(self.all.len())
    }

    pub(super) fn add(&mut self, peer: Peer, waker: Option<Waker>) {
        let index = self.free.pop_first().unwrap_or(self.all.len());
        self.all.resize_with(self.all.len().max(index + 1), || None);
        let counted = Counts::default();
        self.all[index] = Some(Box::new(Slot { peer, waker, counted, settled: None, tick: None }));
        self.settle(index);
    }

    /// A late wake-up may name a slot that has been left since.
    #[inline]
    pub(super) fn get(&mut self, index: usize) -> Option<&mut Slot> {
        self.all.get_mut(index)?.as_deref_mut()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Peer> {
        self.all.iter().flatten().map(|slot| &slot.peer)
    }

    #[inline(always)]
    pub(super) fn total(&self) -> Counts {
        if self.is_followed {
            return self.total;
        }
        let mut total = Counts::default();
        for slot in self.all.iter().flatten() {
            total.replace(Counts::default(), Counts::without_seat(&slot.peer));
        }
        total
    }

    pub(super) fn of_family(&self, definition: usize) -> Counts {
        self.by_family.get(definition).copied().unwrap_or_default()
    }

    /// Follows any change to a peer. Returns whether it is a member that has ended, and whose seat
    /// becomes free once its messages are taken.
    #[inline]
    pub(super) fn settle(&mut self, index: usize) -> bool {
        let has_changed = |slot: &mut Slot| slot.settled != Some(slot.peer.standing());
        self.is_followed && self.get(index).is_some_and(has_changed) && self.follow_change(index)
    }

    pub(super) fn start_timing(&mut self) {
        (self.is_timed, self.is_followed) = (true, true);
        (0..self.len()).for_each(|index| _ = self.follow_change(index));
    }

    fn follow_change(&mut self, index: usize) -> bool {
        let Some(Some(slot)) = self.all.get_mut(index) else { return false };
        // The counts of a member also depend on its messages.
        let is_member = slot.peer.neighbour().name.is_of_open_family();
        slot.settled = (!is_member).then(|| slot.peer.standing());
        if self.is_timed
            && let pace = slot.peer.pace()
            && pace != slot.tick.map(|(pace, _)| pace)
        {
            slot.tick.inspect(|&(_, due)| _ = self.ticks.remove(&(due, index)));
            slot.tick = pace.map(|pace| (pace, Instant::now() + pace.delay()));
            self.ticks.extend(slot.tick.map(|(_, due)| (due, index)));
            self.has_earlier_tick |= self.ticks.first().is_some_and(|&(_, first)| first == index);
        }
        let (old, new) = (slot.counted, Counts::of(&slot.peer));
        let is_leaving = new.seated > 0 && !slot.peer.is_present();
        slot.counted = new;
        self.total.replace(old, new);
        if is_member {
            let name = &slot.peer.neighbour().name;
            self.by_family.resize(self.by_family.len().max(name.position + 1), Counts::default());
            self.by_family[name.position].replace(old, new);
            if new == Counts::default() {
                self.remove(index);
            }
        }
        is_leaving
    }

    fn remove(&mut self, index: usize) {
        self.all[index] = None;
        self.free.insert(index);
        while let Some(None) = self.all.last() {
            self.all.pop();
            self.free.pop_last();
        }
        if self.all.len() < self.all.capacity() / 4 {
            self.all.grow(2 * self.all.len());
        }
    }

    pub(super) fn next_tick(&self) -> Option<Instant> {
        self.ticks.first().map(|&(due, _)| due)
    }

    /// A peer whose tick is due. Settling it sets its next.
    pub(super) fn take_due(&mut self, now: Instant) -> Option<usize> {
        self.next_tick().filter(|&due| due <= now)?;
        let (_, index) = self.ticks.pop_first()?;
        let slot = self.get(index)?;
        (slot.tick, slot.settled) = (None, None);
        Some(index)
    }
}
