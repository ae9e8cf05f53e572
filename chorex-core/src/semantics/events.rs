//! A choreography as each process sees it: a sequence of its own sends, receives and choices.

use std::collections::{BTreeMap, VecDeque};

use rustc_hash::FxHashMap;

use crate::choreography::{Choreography, Interaction, Message, Passage, Term, TermId};
use crate::{ExprId, ProcessId, Symbol};

/// One process's share of an action.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LocalEvent {
    Send {
        to: ProcessId,
        message: Message,
    },
    Receive {
        from: ProcessId,
        ty: Option<Symbol>,
    },
    /// Receives a label. A choreography knows which.
    Offer {
        from: ProcessId,
        label: Option<Symbol>,
    },
    Decide(ExprId),
    Compare {
        from: ProcessId,
    },
    Fail,
    /// Settles on an arm that is ready.
    Race,
    Pass(Passage),
}

impl LocalEvent {
    /// The process whose message it takes.
    pub fn source(self) -> Option<ProcessId> {
        match self {
            Self::Receive { from, .. } | Self::Offer { from, .. } | Self::Compare { from } => {
                Some(from)
            }
            Self::Send { .. } | Self::Decide(_) | Self::Fail | Self::Race | Self::Pass(_) => None,
        }
    }

    pub fn is_choice(self) -> bool {
        match self {
            Self::Decide(_) | Self::Compare { .. } | Self::Race => true,
            Self::Send { .. }
            | Self::Receive { .. }
            | Self::Offer { .. }
            | Self::Fail
            | Self::Pass(_) => false,
        }
    }
}

/// The messages in flight from each sender to each receiver. No queue in it is empty.
pub(crate) type InFlight<T> = BTreeMap<(ProcessId, ProcessId), VecDeque<T>>;

pub(crate) fn dequeue<T>(queues: &mut InFlight<T>, link: (ProcessId, ProcessId)) -> Option<T> {
    let queue = queues.get_mut(&link)?;
    let oldest = queue.pop_front();
    if queue.is_empty() {
        queues.remove(&link);
    }
    oldest
}

/// The events of the first action of `term`, in order. A choice is the last.
pub(crate) fn events(term: &Term) -> Vec<(ProcessId, LocalEvent)> {
    let send =
        |&Interaction { from, to, message }: &Interaction| (from, LocalEvent::Send { to, message });
    let receive = |&Interaction { from, to, message }: &Interaction| match message {
        Message::Value { ty, .. } => (to, LocalEvent::Receive { from, ty }),
        Message::Label(label) => (to, LocalEvent::Offer { from, label: Some(label) }),
    };
    match *term {
        Term::Interact { ref interaction, .. } => vec![send(interaction), receive(interaction)],
        Term::Multicom { ref interactions, .. } => {
            interactions.iter().map(send).chain(interactions.iter().map(receive)).collect()
        }
        Term::Send { ref interaction, .. } => vec![send(interaction)],
        Term::Receive { from, to, ty, .. } => vec![(to, LocalEvent::Receive { from, ty })],
        Term::ReceiveLabel { from, to, label, .. } => {
            vec![(to, LocalEvent::Offer { from, label: Some(label) })]
        }
        Term::If { at, condition, .. } => vec![(at, LocalEvent::Decide(condition))],
        Term::Compare { at, from, sent, .. } => {
            let sent = sent.map(|expr| {
                (from, LocalEvent::Send { to: at, message: Message::Value { expr, ty: None } })
            });
            sent.into_iter().chain([(at, LocalEvent::Compare { from })]).collect()
        }
        Term::Fail { at, .. } => vec![(at, LocalEvent::Fail)],
        Term::Pass { at, passage, .. } => vec![(at, LocalEvent::Pass(passage))],
        Term::Call { .. } | Term::Parallel(_) | Term::Either(_) | Term::Stop | Term::Stuck(_) => {
            Vec::new()
        }
    }
}

/// Names one event of a process: its term, and which of that process's events in the term it is.
/// Only in a multicom does a process have more than one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct EventId {
    pub term: TermId,
    pub number: usize,
}

impl EventId {
    pub fn event(self, choreography: &Choreography, process: ProcessId) -> Option<LocalEvent> {
        let own =
            events(choreography.term(self.term)).into_iter().filter(|event| event.0 == process);
        own.map(|event| event.1).nth(self.number)
    }
}

/// For each process, an entry for each event that it has done ahead of the written order. For a
/// choice, the entry holds the branch that was taken.
pub(crate) type Ahead = BTreeMap<ProcessId, VecDeque<Option<usize>>>;

/// Where a process acts next, on each path.
pub(crate) struct Frontier {
    /// The next event on each path, sorted.
    pub places: Vec<EventId>,
    /// Whether some path has no more events of the process.
    pub may_end: bool,
    /// How many terms it took to find out.
    pub work: usize,
}

/// A term, and for each process that is followed, how many of its events come before the term.
type Vertex = (TermId, Vec<usize>);

/// Looks for the first event of `process` from `starts` on that is not in `ahead`.
///
/// A loop without `process` does not hold it up, as long as each way out leads to such an event.
pub(crate) fn frontier(
    choreography: &Choreography,
    starts: &[TermId],
    process: ProcessId,
    ahead: &Ahead,
) -> Frontier {
    // Of the other processes, only the choices matter: they rule paths out.
    let followed: Vec<(ProcessId, &VecDeque<Option<usize>>)> =
        (ahead.iter().map(|(&who, done)| (who, done)))
            .filter(|&(who, done)| who == process || done.iter().any(Option::is_some))
            .collect();
    let mut paths = Paths::default();
    let roots: Vec<usize> =
        starts.iter().map(|&start| paths.visit((start, vec![0; followed.len()]), None)).collect();
    let (mut places, mut leading, mut branches) = (Vec::new(), Vec::new(), Vec::new());
    let mut events_seen = 0;
    while let Some((vertex, (id, mut passed))) = paths.pending.pop() {
        let term = choreography.term(id);
        let (mut own, mut decided, mut is_found) = (0, None, false);
        // The last event of a conditional is its choice, so `decided` ends up as that.
        term.for_each_actor(|actor| {
            events_seen += 1;
            let slot = followed.binary_search_by_key(&actor, |entry| entry.0).ok();
            let done = slot.and_then(|slot| {
                let done = followed[slot].1.get(passed[slot])?;
                passed[slot] += 1;
                Some(*done)
            });
            decided = done.flatten();
            if actor == process {
                own += usize::from(done.is_some());
                is_found |= done.is_none();
            }
        });
        if is_found {
            places.push(EventId { term: id, number: own });
            leading.push(vertex);
            continue;
        }
        let is_conditional = matches!(term, Term::If { .. } | Term::Compare { .. });
        for (index, next) in term.successors().enumerate() {
            if !is_conditional || decided.is_none_or(|branch| branch == index) {
                let next = paths.visit((next, passed.clone()), Some(vertex));
                branches.extend(is_conditional.then_some((vertex, next)));
            }
        }
    }
    let mut leads_there = vec![false; paths.sources.len()];
    while let Some(vertex) = leading.pop() {
        if !std::mem::replace(&mut leads_there[vertex], true) {
            leading.extend(&paths.sources[vertex]);
        }
    }
    let may_end = roots.iter().any(|&root| !leads_there[root])
        || branches.iter().any(|&(from, to)| leads_there[from] && !leads_there[to]);
    places.sort_unstable();
    places.dedup();
    let waiting: usize = ahead.values().map(VecDeque::len).sum();
    Frontier {
        places,
        may_end,
        work: paths.sources.len() * (1 + followed.len() / 8) + waiting + events_seen / 4,
    }
}

#[derive(Default)]
struct Paths {
    numbers: FxHashMap<Vertex, usize>,
    sources: Vec<Vec<usize>>,
    pending: Vec<(usize, Vertex)>,
}

impl Paths {
    fn visit(&mut self, vertex: Vertex, source: Option<usize>) -> usize {
        let number = *self.numbers.entry(vertex).or_insert_with_key(|vertex| {
            self.pending.push((self.sources.len(), vertex.clone()));
            self.sources.push(Vec::new());
            self.sources.len() - 1
        });
        self.sources[number].extend(source);
        number
    }
}
