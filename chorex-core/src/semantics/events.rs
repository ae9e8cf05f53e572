//! A choreography as each process sees it: a sequence of its own sends, receives and choices.

use std::collections::{BTreeMap, VecDeque};

use rustc_hash::FxHashMap;

use crate::choreography::{Choreography, Interaction, Message, Term, TermId};
use crate::{ExprId, ProcessId, Symbol};

/// One process's share of an action.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Event {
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
}

impl Event {
    /// The process whose message it takes.
    pub fn source(self) -> Option<ProcessId> {
        match self {
            Self::Receive { from, .. } | Self::Offer { from, .. } | Self::Compare { from } => {
                Some(from)
            }
            Self::Send { .. } | Self::Decide(_) | Self::Fail => None,
        }
    }

    pub fn is_choice(self) -> bool {
        matches!(self, Self::Decide(_) | Self::Compare { .. })
    }
}

/// The messages in flight from each sender to each receiver. No queue in it is empty.
pub(crate) type Queues<T> = BTreeMap<(ProcessId, ProcessId), VecDeque<T>>;

pub(crate) fn dequeue<T>(queues: &mut Queues<T>, link: (ProcessId, ProcessId)) -> Option<T> {
    let queue = queues.get_mut(&link)?;
    let oldest = queue.pop_front();
    if queue.is_empty() {
        queues.remove(&link);
    }
    oldest
}

/// The events of the first action of `term`, in order. A choice is the last.
pub(crate) fn events(term: &Term) -> Vec<(ProcessId, Event)> {
    let send =
        |&Interaction { from, to, message }: &Interaction| (from, Event::Send { to, message });
    let receive = |&Interaction { from, to, message }: &Interaction| match message {
        Message::Value { ty, .. } => (to, Event::Receive { from, ty }),
        Message::Label(label) => (to, Event::Offer { from, label: Some(label) }),
    };
    match *term {
        Term::Interact { ref interaction, .. } => vec![send(interaction), receive(interaction)],
        Term::Multicom { ref interactions, .. } => {
            interactions.iter().map(send).chain(interactions.iter().map(receive)).collect()
        }
        Term::Send { ref interaction, .. } => vec![send(interaction)],
        Term::Receive { from, to, ty, .. } => vec![(to, Event::Receive { from, ty })],
        Term::ReceiveLabel { from, to, label, .. } => {
            vec![(to, Event::Offer { from, label: Some(label) })]
        }
        Term::If { at, condition, .. } => vec![(at, Event::Decide(condition))],
        Term::Compare { at, from, sent, .. } => {
            let sent = sent.map(|expr| {
                (from, Event::Send { to: at, message: Message::Value { expr, ty: None } })
            });
            sent.into_iter().chain([(at, Event::Compare { from })]).collect()
        }
        Term::Fail { at, .. } => vec![(at, Event::Fail)],
        Term::Call { .. } | Term::Parallel(_) | Term::Stop | Term::Stuck(_) => Vec::new(),
    }
}

/// The event of one process in one term that has this number, from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Place {
    pub term: TermId,
    pub number: usize,
}

impl Place {
    pub fn event(self, choreography: &Choreography, process: ProcessId) -> Option<Event> {
        let own =
            events(choreography.term(self.term)).into_iter().filter(|event| event.0 == process);
        own.map(|event| event.1).nth(self.number)
    }
}

/// For each process, the events that it has done out of order: for a choice, which way it went.
pub(crate) type Ahead = BTreeMap<ProcessId, VecDeque<Option<bool>>>;

/// Where a process acts next, on each path.
pub(crate) struct Frontier {
    /// In order.
    pub places: Vec<Place>,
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
    let followed: Vec<(ProcessId, &VecDeque<Option<bool>>)> =
        (ahead.iter().map(|(&who, done)| (who, done)))
            .filter(|&(who, done)| who == process || done.iter().any(Option::is_some))
            .collect();
    let mut search = Search::default();
    let roots: Vec<usize> =
        starts.iter().map(|&start| search.visit((start, vec![0; followed.len()]), None)).collect();
    let (mut places, mut leading, mut branches) = (Vec::new(), Vec::new(), Vec::new());
    let mut events_seen = 0;
    while let Some((vertex, (id, mut passed))) = search.pending.pop() {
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
            places.push(Place { term: id, number: own });
            leading.push(vertex);
            continue;
        }
        let is_conditional = matches!(term, Term::If { .. } | Term::Compare { .. });
        for (index, next) in term.successors().enumerate() {
            if !is_conditional || decided.is_none_or(|then| then == (index == 0)) {
                let next = search.visit((next, passed.clone()), Some(vertex));
                branches.extend(is_conditional.then_some((vertex, next)));
            }
        }
    }
    let mut leads_there = vec![false; search.sources.len()];
    while let Some(vertex) = leading.pop() {
        if !std::mem::replace(&mut leads_there[vertex], true) {
            leading.extend(&search.sources[vertex]);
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
        work: search.sources.len() * (1 + followed.len() / 8) + waiting + events_seen / 4,
    }
}

#[derive(Default)]
struct Search {
    numbers: FxHashMap<Vertex, usize>,
    sources: Vec<Vec<usize>>,
    pending: Vec<(usize, Vertex)>,
}

impl Search {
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
