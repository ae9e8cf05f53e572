//! All peers of one process, and which of them need reading or writing.
//!
//! Each connection has a waker and a timer of its own, so a heartbeat or a message from one peer
//! costs the same however many others there are. A few peers are simply all visited each time.
//! `failures` decides whom a failure stops.

mod counts;
mod failures;
mod slots;

use std::collections::{BTreeSet, VecDeque};
use std::mem;
use std::sync::Arc;
use std::task::Waker;

use self::counts::Counts;
use self::slots::Slots;
use super::fault::Fault;
use super::frame::Place;
use super::neighbour::{Me, Neighbour};
use super::peer::{Heard, Peer, Terms};
use super::session::Tasks;
use crate::error::{Error, ErrorKind};
use crate::run::clock::Instant;
use crate::run::{Ending, Moment};
use crate::transport::{Connected, Early};
use crate::wake_list::WakeList;

/// How many peers get their tick before the run may use the connections again.
const TICKS_AT_ONCE: usize = 256;
/// Visiting this many peers costs less than keeping track of which need it.
const FEW: usize = 2;

pub(crate) struct Peers {
    pub(crate) me: Arc<Me>,
    slots: Slots,
    /// Unless there are only a few peers.
    lists: Option<Box<Lists>>,
    /// With `lists`, the peers that the next write has to visit. One may be listed several times.
    to_write: Vec<usize>,
    /// The callers that may await the decision on their admission.
    applicants: VecDeque<usize>,
    /// The earliest failure of the run. Once there is one, every connection is closing.
    fault: Option<(Moment, Fault)>,
    symptom: Option<Error>,
    /// The processes whose loss has been passed on.
    lost: BTreeSet<Place>,
    pub(super) heard: Heard,
    /// Whether a connection was read or lost since the process last cleared this.
    pub(crate) has_news: bool,
    /// The task that read last. It is the run, unless that is gone.
    pub(super) task: Waker,
    pub(super) tasks: Tasks,
}

#[derive(Default)]
struct Lists {
    /// The peers whose connections were woken.
    woken: WakeList,
    /// The peers whose links the process has used in a way that calls for a write.
    used: WakeList,
}

impl Lists {
    /// Returns the waker for the connection of the peer at `index`.
    fn enter(&mut self, peer: &Peer, index: usize) -> Waker {
        peer.wake_on_use(self.used.waker(index));
        self.woken.waker(index)
    }
}

/// How far a peer has got that has yet to greet.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Progress {
    NotConnected,
    /// The process has started without waiting for the answer to its call.
    CalledEarly,
    Connected,
}

/// Which task writes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Writer {
    /// The one that polls the process, which therefore takes no message meanwhile.
    Run,
    Background,
}

impl Peers {
    /// The `neighbours` get the first positions, in order.
    pub(super) fn new(
        me: Arc<Me>,
        neighbours: impl ExactSizeIterator<Item = Arc<Neighbour>>,
    ) -> Self {
        // With races, more peers may join, and a service has to know whether any was woken.
        let lists = (neighbours.len() > FEW || me.protocol.has_races).then(Box::default);
        let (slots, to_write, applicants, lost, heard) = Default::default();
        let (fault, symptom, has_news, tasks) = Default::default();
        let mut peers = Self {
            me,
            slots,
            lists,
            to_write,
            applicants,
            fault,
            symptom,
            lost,
            heard,
            has_news,
            task: Waker::noop().clone(),
            tasks,
        };
        peers.slots.is_followed = peers.lists.is_some();
        neighbours.for_each(|neighbour| _ = peers.add(neighbour));
        peers
    }

    /// Returns the position of the new peer.
    pub(crate) fn add(&mut self, neighbour: Arc<Neighbour>) -> usize {
        let (peer, index) = (Peer::new(neighbour), self.slots.vacancy());
        let waker = self.lists.as_mut().map(|lists| lists.enter(&peer, index));
        self.slots.add(peer, waker);
        index
    }

    /// Forgets a run without open families that has ended well, before any tick was set.
    pub(super) fn renew(&mut self) -> Option<()> {
        // Only a protocol with races fills the sets, and it has lists.
        if let Some(lists) = &mut self.lists {
            (**lists, self.lost, self.heard) = Default::default();
            self.to_write.clear();
        }
        (self.task, self.has_news) = (Waker::noop().clone(), false);
        for index in 0..self.slots.len() {
            let slot = self.slots.get(index)?;
            slot.peer.renew()?;
            slot.waker = self.lists.as_mut().map(|lists| lists.enter(&slot.peer, index));
            self.slots.settle(index);
        }
        Some(())
    }

    /// One of those that the run starts with.
    pub(crate) fn neighbour(&mut self, index: usize) -> Arc<Neighbour> {
        self.slots.get(index).expect("the first peers stay").peer.neighbour().clone()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Peer> {
        self.slots.iter()
    }

    #[inline(always)]
    pub(crate) fn counts(&self) -> Counts {
        self.slots.total()
    }

    pub(crate) fn counts_of_family(&self, definition: usize) -> Counts {
        self.slots.of_family(definition)
    }

    /// Gives a peer its connection, unless it or the run has failed meanwhile.
    pub(crate) fn attach(&mut self, index: usize, connected: Connected) {
        let Connected { conduit, identity, early } = connected;
        let Some(slot) = self.slots.get(index).filter(|slot| !slot.peer.is_closed()) else {
            return;
        };
        slot.waker.iter().for_each(Waker::wake_by_ref);
        let (peer, mut cx) = slot.open(&self.task);
        peer.neighbour().identify(identity);
        peer.attach(conduit, early);
        // A hello that nobody waits for goes along with the first message.
        if early == Early::Neither {
            peer.write(&mut cx);
        }
        self.slots.settle(index);
    }

    /// There are some once the peer's hello has matched.
    pub(crate) fn terms_of(&mut self, index: usize) -> Option<Terms> {
        self.slots.get(index)?.peer.terms()
    }

    /// How far the peer has got, if it has yet to greet.
    pub(crate) fn progress_of(&mut self, index: usize) -> Option<Progress> {
        let peer = &self.slots.get(index)?.peer;
        peer.is_greeting().then(|| match peer.is_connected() {
            false => Progress::NotConnected,
            true if peer.is_early() => Progress::CalledEarly,
            true => Progress::Connected,
        })
    }

    /// Whether the process cannot start without the peer, which has yet to greet.
    pub(crate) fn is_awaited(&mut self, index: usize) -> bool {
        self.slots.get(index).is_some_and(|slot| Counts::of(&slot.peer).awaited > 0)
    }

    /// The next caller that awaits the decision on its admission, with its position.
    pub(crate) fn next_applicant(&mut self) -> Option<(usize, Arc<Neighbour>)> {
        loop {
            let index = self.applicants.pop_front()?;
            if let Some(slot) = self.slots.get(index).filter(|slot| slot.peer.awaits_decision()) {
                return Some((index, slot.peer.neighbour().clone()));
            }
        }
    }

    pub(crate) fn welcome(&mut self, index: usize, member: usize) {
        self.change(index, |peer| peer.welcome(member));
    }

    /// Turns a caller away. `predicate` says why, of this process.
    pub(crate) fn refuse(&mut self, index: usize, predicate: &str) {
        let refusal = self.refusal(predicate);
        self.change(index, |peer| peer.abort(&refusal));
    }

    fn refusal(&self, predicate: &str) -> Fault {
        let error = Error::blame(ErrorKind::Refused, self.me.name.to_string(), predicate);
        Fault::seen(error, &self.me)
    }

    /// Takes in what has arrived. `task` is woken when there is more.
    #[inline]
    pub(crate) fn read(&mut self, task: &Waker) {
        self.task.clone_from(task);
        if self.lists.is_some() {
            return self.read_listed();
        }
        for index in 0..self.slots.len() {
            self.read_one(index);
        }
    }

    #[inline(never)]
    fn read_listed(&mut self) {
        let (Some(lists), first) = (&self.lists, self.to_write.len()) else { return };
        lists.woken.drain(Some(&self.task), |index| self.to_write.push(index));
        for position in first..self.to_write.len() {
            self.read_one(self.to_write[position]);
        }
    }

    #[inline(always)]
    fn read_one(&mut self, index: usize) {
        let Some(slot) = self.slots.get(index) else { return };
        let (peer, mut cx) = slot.open(&self.task);
        self.has_news = true;
        match peer.read(&mut self.heard, &mut cx) {
            Err(fault) => self.follow_up(index, Err(fault)),
            Ok(()) if !peer.has_news_for_all() && self.heard.losses.is_empty() => {}
            Ok(()) => self.follow_up(index, Ok(())),
        }
        self.slots.settle(index);
    }

    /// Acts on what a read has found that concerns more than its own connection.
    #[inline(never)]
    fn follow_up(&mut self, index: usize, result: Result<(), Fault>) {
        let Some(slot) = self.slots.get(index) else { return };
        let (peer, cx) = slot.open(&self.task);
        self.symptom = self.symptom.take().or(peer.take_symptom());
        if peer.awaits_decision() {
            self.applicants.push_back(index);
        }
        if result.is_err() {
            // The read stopped early, and has to go on until the peer closes.
            cx.waker().wake_by_ref();
        }
        while let Some(lost) = self.heard.losses.pop() {
            self.pass_on_loss(lost);
        }
        if let Err(fault) = result {
            self.handle_fault(index, fault);
        }
    }

    /// Sends what is due.
    #[inline]
    pub(super) fn write(&mut self, writer: Writer) {
        if self.lists.is_some() { self.write_listed(writer) } else { self.write_all() }
    }

    #[inline]
    fn write_all(&mut self) {
        for index in 0..self.slots.len() {
            if let Some((peer, mut cx)) = self.slots.get(index).map(|it| it.open(&self.task)) {
                peer.write(&mut cx);
                self.slots.settle(index);
            }
        }
    }

    #[inline(never)]
    fn write_listed(&mut self, writer: Writer) {
        let Some(lists) = &self.lists else { return };
        lists.used.drain(None, |index| self.to_write.push(index));
        if self.me.protocol.has_races {
            self.drop_rejected();
        }
        self.to_write.sort_unstable();
        self.to_write.dedup();
        self.to_write.retain(|&index| {
            let Some(slot) = self.slots.get(index) else { return false };
            let (peer, mut cx) = slot.open(&self.task);
            peer.write(&mut cx);
            let may_need_credit = peer.may_need_credit();
            if !(self.slots.settle(index) || may_need_credit) {
                return false;
            }
            // The peer needs another visit once the process takes a message. Only the run's own
            // task can ask to be told of that without missing one.
            if let (Writer::Run, Some(slot)) = (writer, self.slots.get(index)) {
                slot.peer.neighbour().inbox.wake_on_next_take();
            }
            writer == Writer::Background
        });
        if let Some(lists) = &mut self.lists
            && self.slots.len() < lists.woken.len() / 4
        {
            lists.woken.truncate(self.slots.len());
            lists.used.truncate(self.slots.len());
            self.to_write.shrink_to_fit();
            self.applicants.shrink_to_fit();
        }
    }

    /// Applies `change` to one peer, and has the next write visit it.
    fn change(&mut self, index: usize, change: impl FnOnce(&mut Peer)) {
        if let Some(slot) = self.slots.get(index) {
            change(&mut slot.peer);
            self.slots.settle(index);
            if self.lists.is_some() {
                self.to_write.push(index);
            }
        }
    }

    pub(super) fn change_all(&mut self, mut change: impl FnMut(&mut Peer)) {
        (0..self.slots.len()).for_each(|index| self.change(index, &mut change));
    }

    pub(super) fn start_timing(&mut self) {
        self.slots.start_timing();
    }

    /// Whether the session has lasted long enough to need timers.
    pub(crate) fn is_timed(&self) -> bool {
        self.slots.is_timed
    }

    pub(super) fn next_tick(&self) -> Option<Instant> {
        self.slots.next_tick()
    }

    /// The next tick, if it may be sooner than when this was last asked.
    pub(super) fn take_earlier_tick(&mut self) -> Option<Instant> {
        mem::take(&mut self.slots.has_earlier_tick).then(|| self.next_tick())?
    }

    /// Queues the heartbeats that are due, and counts silence. Returns whether more are due.
    pub(super) fn tick(&mut self, now: Instant) -> bool {
        for _ in 0..TICKS_AT_ONCE {
            let Some(index) = self.slots.take_due(now) else { return false };
            if let Some((peer, mut cx)) = self.slots.get(index).map(|it| it.open(&self.task))
                && let Err(fault) = peer.tick(&mut cx)
            {
                self.handle_fault(index, fault);
            }
            self.change(index, |_| {});
        }
        true
    }

    /// Tells the peers that the process has ended.
    pub(crate) fn finish(&mut self, ending: Ending) {
        let has_callers = self.lists.is_some() && self.counts().callers > 0;
        let refusal = has_callers.then(|| self.refusal("has ended"));
        self.change_all(|peer| match refusal.as_ref().filter(|_| peer.is_caller()) {
            Some(refusal) => peer.abort(refusal),
            None => peer.finish(ending),
        });
    }

    /// A number that changes while connections take what this process writes.
    pub(crate) fn written(&self) -> u64 {
        self.iter().map(Peer::written).sum()
    }

    pub(crate) fn take_symptom(&mut self) -> Option<Error> {
        self.symptom.take()
    }

    /// Returns the result of the run, and drops the connections. After a success, those of peers
    /// that may fail and have yet to confirm are kept.
    pub(super) fn close(&mut self) -> Result<(), Error> {
        if self.fault.is_none() && self.counts().unclosed == 0 {
            return Ok(());
        }
        let fault = self.fault.take();
        self.change_all(|peer| {
            if fault.is_some() || peer.is_aborting() || !peer.is_connected() {
                peer.close();
            }
        });
        fault.map_or(Ok(()), |(_, fault)| Err(fault.error))
    }
}
