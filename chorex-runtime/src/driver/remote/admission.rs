//! Admits the members of the open families that a process talks to.
//!
//! A *caller* has a connection and is no member yet. Nothing that it does concerns the process. It
//! becomes one in a single step between two polls of the process, once its hello has matched.

use std::sync::Arc;
use std::task::{Context, Poll};

use futures_util::StreamExt;
use futures_util::future::BoxFuture;

use crate::protocol::LaneSpec;
use crate::transport::{Callers, Connected};
use crate::wire::{Door, Me, Name, Neighbour, Peers, Rooms};

/// How many callers of a family may be on their way to admission. More wait in the transport.
const MAX_CALLERS: u32 = 4096;
/// How many are taken before the process has a turn.
const CALLERS_AT_ONCE: usize = 64;

pub(super) struct Admission {
    me: Arc<Me>,
    families: Vec<OpenFamily>,
    signal: Option<BoxFuture<'static, ()>>,
}

struct OpenFamily {
    definition: usize,
    rooms: Rooms,
    door: Arc<Door>,
    source: Source,
    next_index: usize,
}

enum Source {
    NotListening,
    Listening(Callers),
    Ended,
}

impl Admission {
    /// Takes the definition of each open family, with the capacities of its members' links.
    pub(super) fn new(
        me: Arc<Me>,
        families: impl Iterator<Item = (usize, Rooms)>,
        signal: Option<BoxFuture<'static, ()>>,
    ) -> Self {
        let families = families.map(|(definition, rooms)| OpenFamily {
            definition,
            rooms,
            door: Arc::default(),
            source: Source::NotListening,
            next_index: 0,
        });
        Self { me, families: families.collect(), signal }
    }

    /// That of the open family at one end of `lane`, if the process admits one.
    #[inline]
    pub(super) fn door(&self, lane: &LaneSpec) -> Option<&Arc<Door>> {
        let is_at_end = |family: &&OpenFamily| [lane.from, lane.to].contains(&family.definition);
        self.families.iter().find(is_at_end).map(|family| &family.door)
    }

    pub(super) fn listen(&mut self, family: usize, callers: Callers) {
        self.families[family].source = Source::Listening(callers);
    }

    pub(super) fn first_not_listening(&self) -> Option<usize> {
        self.families.iter().position(|family| matches!(family.source, Source::NotListening))
    }

    pub(super) fn is_open(&self) -> bool {
        self.families.iter().any(|family| !family.door.is_shut())
    }

    /// Takes no more callers, because the process has ended.
    pub(super) fn stop(&mut self) {
        if !self.families.is_empty() {
            (self.families, self.signal) = Default::default();
        }
    }

    /// Comes after a read, and before a poll of the process.
    #[inline]
    pub(super) fn poll(&mut self, peers: &mut Peers, cx: &mut Context<'_>) {
        if !self.families.is_empty() {
            self.admit(peers, cx);
        }
    }

    fn admit(&mut self, peers: &mut Peers, cx: &mut Context<'_>) {
        if self.signal.take_if(|signal| signal.as_mut().poll(cx).is_ready()).is_some() {
            self.families.iter().for_each(|family| family.door.shut());
        }
        while let Some((at, caller)) = peers.next_applicant() {
            let family = self.families.iter_mut().find(|it| it.definition == caller.name.position);
            family.expect("only open families have callers").decide(peers, at, caller, &self.me);
        }
        for family in &mut self.families {
            family.take_callers(peers, &self.me, cx);
        }
    }
}

impl OpenFamily {
    fn decide(&mut self, peers: &mut Peers, at: usize, caller: Arc<Neighbour>, me: &Me) {
        let (family, most) = (caller.name.definition.name, me.limits.max_members);
        if self.door.is_shut() {
            peers.refuse(at, &format!("has closed admission to `{family}`"));
        } else if peers.counts_of_family(self.definition).seated >= most {
            peers.refuse(at, &format!("is full: its limit for members of `{family}` is {most}"));
        } else {
            peers.welcome(at, self.next_index);
            self.door.add(self.next_index, caller);
            self.next_index += 1;
        }
    }

    /// It goes on after admission has closed, so that late callers are told so.
    fn take_callers(&mut self, peers: &mut Peers, me: &Arc<Me>, cx: &mut Context<'_>) {
        for _ in 0..CALLERS_AT_ONCE {
            let waiting = peers.counts_of_family(self.definition).callers;
            match &mut self.source {
                Source::Listening(callers) if waiting < MAX_CALLERS => {
                    match callers.poll_next_unpin(cx) {
                        Poll::Ready(Some((connection, identity))) => {
                            let name = Name::new(me.protocol, self.definition, 0);
                            let at = peers.add(Neighbour::new(me, name, self.rooms));
                            peers.attach(at, Connected::new(connection, identity));
                        }
                        Poll::Ready(None) => self.source = Source::Ended,
                        Poll::Pending => return,
                    }
                }
                Source::Ended if waiting == 0 => return self.door.shut(),
                // The run is woken when a caller leaves.
                _ => return,
            }
        }
        cx.waker().wake_by_ref();
    }
}
