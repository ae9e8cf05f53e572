//! What happened under one seed.

use std::collections::{BTreeSet, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use crate::protocol::Site;
use crate::trace::LocalArm;

/// A process, whichever roles it plays.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Participant(pub(super) usize);

#[derive(Clone, Debug)]
pub(super) struct Event {
    pub(super) time: Duration,
    pub(super) who: Participant,
    pub(super) deed: Deed,
    pub(super) site: Option<&'static Site>,
}

#[derive(Clone, Debug)]
pub(super) enum Deed {
    Sent {
        to: Participant,
        text: Arc<str>,
    },
    /// `sent` is the number of the event that sent it.
    Received {
        from: Participant,
        text: Arc<str>,
        sent: u64,
    },
    Closed(Participant),
    SawEnd {
        of: Participant,
        has_failed: bool,
    },
    Won(LocalArm),
    EnteredPart(&'static str),
    LostLink(Participant),
    Returned,
    LeftWaiting,
    Failed(String),
}

#[derive(Clone, Debug)]
pub(super) struct History {
    names: Vec<String>,
    /// The latest, of which there are at most `limit`.
    events: VecDeque<Event>,
    limit: usize,
    count: u64,
    /// Covers all events, but not the text of messages, which may hold addresses or clock times.
    hasher: DefaultHasher,
}

impl History {
    pub(super) fn new(limit: usize) -> Self {
        let (names, events, count, hasher) = Default::default();
        Self { names, events, limit, count, hasher }
    }

    pub(super) fn add_participant(&mut self, name: String) -> Participant {
        self.names.push(name);
        Participant(self.names.len() - 1)
    }

    pub(super) fn name(&self, participant: Participant) -> &str {
        &self.names[participant.0]
    }

    /// Returns the number of the event.
    pub(super) fn push(&mut self, event: Event) -> u64 {
        let (kind, line) = (std::mem::discriminant(&event.deed), event.site.map(|site| site.line));
        (event.time, event.who, kind, event.deed.peer(), line).hash(&mut self.hasher);
        self.events.push_back(event);
        if self.events.len() > self.limit {
            self.events.pop_front();
        }
        self.count += 1;
        self.count - 1
    }

    pub(super) fn is_same_run_as(&self, other: &Self) -> bool {
        self.hasher.finish() == other.hasher.finish()
    }

    /// How many of the first events were not kept.
    pub(super) fn left_out(&self) -> u64 {
        self.count - self.events.len() as u64
    }

    /// Each event that was kept, and whether it sends a message that was never received.
    pub(super) fn events(&self) -> impl Iterator<Item = (&Event, bool)> {
        let received = BTreeSet::from_iter(self.events.iter().filter_map(|it| match it.deed {
            Deed::Received { sent, .. } => Some(sent),
            _ => None,
        }));
        self.events.iter().zip(self.left_out()..).map(move |(event, number)| {
            (event, matches!(event.deed, Deed::Sent { .. }) && !received.contains(&number))
        })
    }

    /// A deed as the rest of a sentence about its doer.
    pub(super) fn predicate(&self, deed: &Deed) -> String {
        let peer = deed.peer().map_or("", |peer| self.name(peer));
        match deed {
            Deed::Sent { text, .. } => format!("sends {text} to {peer}"),
            Deed::Received { text, .. } => format!("receives {text} from {peer}"),
            Deed::Closed(_) => format!("closes the link from {peer}"),
            Deed::SawEnd { has_failed: true, .. } => format!("learns that {peer} has failed"),
            Deed::SawEnd { .. } => format!("learns that {peer} has finished"),
            Deed::Won(LocalArm::Timeout) => "times out".to_owned(),
            Deed::Won(LocalArm::Timer) => "is woken by a timer".to_owned(),
            Deed::Won(LocalArm::Event) => "is woken by an event".to_owned(),
            Deed::EnteredPart(part) => format!("starts the part {part}"),
            Deed::LostLink(_) => format!("loses its link with {peer}"),
            Deed::Returned => "finishes".to_owned(),
            Deed::LeftWaiting => "is left waiting".to_owned(),
            Deed::Failed(how) => how.clone(),
        }
    }
}

impl Deed {
    pub(super) fn peer(&self) -> Option<Participant> {
        match *self {
            Self::Sent { to: peer, .. }
            | Self::Received { from: peer, .. }
            | Self::Closed(peer)
            | Self::SawEnd { of: peer, .. }
            | Self::LostLink(peer) => Some(peer),
            _ => None,
        }
    }
}
