//! Makes the links of each member that joins an open family in this program.
//!
//! The member gets its ends at once. A host's ends wait at its [`Door`] until it next uses the
//! family. It may not do so for a long time, so a door drops the ends of members that are gone.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard};

use super::describe::Describe;
use super::ends::{Endpoint, Receiver, Sender};
use super::lane::{Lane, Rings};
use super::readiness::Standing;
use crate::lock::lock;
use crate::protocol::LaneSpec;
use crate::run::{Ending, RunState, Seat};

/// A door looks for members that are gone when it has this many more than twice those that it
/// kept the last time.
const SLACK: usize = 64;

/// A lane to or from an open family.
pub struct Entrance<M>(Arc<Doors<M>>);

struct Doors<M> {
    spec: &'static LaneSpec,
    /// By host, for a lane to the family.
    senders: Box<[Mutex<Door<Sender<M>>>]>,
    /// By host, for a lane from the family.
    receivers: Box<[Mutex<Door<Receiver<M>>>]>,
    run: Arc<RunState>,
}

/// One host's ends of new links, in order of index.
pub(crate) struct Door<E> {
    /// The seat is last, because an end uses it as it is dropped.
    ends: VecDeque<(E, Seat)>,
    kept: usize,
    /// The host has closed the family.
    is_closed: bool,
    /// The host has ended.
    is_abandoned: bool,
    /// The host must hear of each failure, from `next()`.
    pub(crate) keeps_failures: bool,
}

impl<E> Door<E> {
    fn new() -> Mutex<Self> {
        let (ends, kept, is_closed, is_abandoned, keeps_failures) = Default::default();
        Mutex::new(Self { ends, kept, is_closed, is_abandoned, keeps_failures })
    }

    fn push(&mut self, end: E, seat: &Seat, mut is_needed: impl FnMut(&mut E) -> bool) {
        if self.is_abandoned {
            return;
        } else if self.ends.len() >= 2 * self.kept + SLACK {
            self.ends.retain_mut(|(end, _)| is_needed(end));
            self.kept = self.ends.len();
        }
        self.ends.push_back((end, seat.clone()));
    }

    /// Takes the next end, if the index of its member is below `limit`.
    pub(crate) fn take_below(&mut self, limit: usize) -> Option<(E, Seat)> {
        self.kept = 0;
        self.ends.pop_front_if(|(_, seat)| seat.index() < limit)
    }

    pub(crate) fn abandon(&mut self) {
        self.is_abandoned = true;
        self.ends = VecDeque::new();
    }
}

impl<M> Door<Receiver<M>> {
    /// Closes the links that wait here, and all later ones.
    pub(crate) fn close(&mut self) {
        self.is_closed = true;
        self.ends.iter_mut().for_each(|(receiver, _)| receiver.close());
    }

    fn push_receiver(&mut self, mut receiver: Receiver<M>, seat: &Seat) {
        if self.is_closed {
            receiver.close();
        }
        let keeps_failures = self.keeps_failures && !self.is_closed;
        self.push(receiver, seat, |receiver| match receiver.standing_if_ended() {
            Standing::Ended(Ending::Returned) => false,
            Standing::Ended(Ending::Failed) => keeps_failures,
            _ => true,
        });
    }
}

impl<M> Clone for Entrance<M> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<M> Entrance<M> {
    pub(super) fn new(run: &Arc<RunState>, spec: &'static LaneSpec) -> Self {
        let (senders, receivers) = (0..run.sizes.of(spec.from), 0..run.sizes.of(spec.to));
        Self(Arc::new(Doors {
            spec,
            senders: senders.map(|_| Door::new()).collect(),
            receivers: receivers.map(|_| Door::new()).collect(),
            run: run.clone(),
        }))
    }

    pub(crate) fn senders(&self, host: usize) -> MutexGuard<'_, Door<Sender<M>>> {
        lock(&self.0.senders[host])
    }

    pub(crate) fn receivers(&self, host: usize) -> MutexGuard<'_, Door<Receiver<M>>> {
        lock(&self.0.receivers[host])
    }

    /// Makes the links of the member in `seat`, and returns a lane with just its ends.
    pub fn lane(&self, seat: &Seat) -> Lane<M>
    where
        M: Describe,
    {
        let Doors { spec, run, .. } = &*self.0;
        let (index, peer) = (seat.index(), seat.process());
        let is_to_member = run.protocol.definitions[spec.to].is_open();
        let first_host = run.sizes.first_of(if is_to_member { spec.from } else { spec.to });
        let endpoint = |host| Endpoint { run: run.clone(), owner: first_host.member(host), peer };
        let rings = Rings::for_joining::<M>(run, spec);
        let mut lane = Lane::empty(run, spec).owned_by(peer, index, is_to_member);
        run.sizes.for_each_link_in(spec, |from, to, link| {
            let ends = match is_to_member {
                true => [first_host.member(from), peer],
                false => [peer, first_host.member(to)],
            };
            let (outlet, inlet) = rings.make(run, link, ends);
            if is_to_member {
                lane.add_inlet(index, from, inlet);
                let sender = Sender { endpoint: endpoint(from), outlet };
                self.senders(from).push(sender, seat, |sender| !sender.has_lost_receiver());
            } else {
                lane.add_outlet(index, to, outlet);
                self.receivers(to).push_receiver(Receiver { endpoint: endpoint(to), inlet }, seat);
            }
        });
        lane
    }
}
