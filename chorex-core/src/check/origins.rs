//! Finds which sends reach which receives, by replaying every edge of the search.
//!
//! The search's queues hold only kinds of messages. Here each message records the position that
//! sent it. If two runs come to one state with messages from different sends, the search has gone
//! on from there only once, so those sends are noted as interchangeable.

use rustc_hash::FxHashSet;

use super::automaton::{Automaton, LinkId, PositionId};
use super::explore::StateGraph;
use super::machine::{Move, Transition};
use super::store::{Snapshot, Store};
use crate::ProcessId;

pub(super) struct Origins {
    /// Each send, with a receive that takes its message.
    pub received: Vec<(PositionId, PositionId)>,
    /// Pairs of sends whose messages go to the same receives.
    pub interchangeable: Vec<(PositionId, PositionId)>,
    /// For each position, whether it is a send that some run makes.
    pub is_sent: Box<[bool]>,
}

/// A message that was put in a queue. A queue is its newest message and a length, so that keeping
/// the queues of a state costs the same however long they are.
#[derive(Clone, Copy)]
struct Queued {
    send: PositionId,
    /// The index of the message before it on its link, and how many come before it in all.
    earlier: u32,
    depth: u32,
    /// A message further back. These jumps find any earlier one in logarithmic time (Myers, 1983).
    jump: u32,
}

/// A set of pairs, in the order of their first insertion.
pub(super) struct Pairs {
    pub list: Vec<(PositionId, PositionId)>,
    set: FxHashSet<u64>,
    /// For each first member, the second member of its latest pair. This saves most look-ups.
    latest: Box<[u32]>,
}

impl Pairs {
    pub fn new(positions: usize) -> Self {
        let latest = vec![u32::MAX; positions].into();
        Self { list: Vec::new(), set: FxHashSet::default(), latest }
    }

    pub fn insert(&mut self, first: PositionId, second: PositionId) {
        if std::mem::replace(&mut self.latest[first.index()], second.0) != second.0
            && self.set.insert((first.0 as u64) << 32 | second.0 as u64)
        {
            self.list.push((first, second));
        }
    }
}

struct Tracer<'a> {
    automaton: &'a Automaton,
    /// The position of each process. Then, for each link, its newest message and its length.
    slots: Box<[u32]>,
    /// The versions of `slots`.
    store: Store,
    changes: Vec<(usize, u32)>,
    /// Entry 0 stands for no message.
    messages: Vec<Queued>,
    received: Pairs,
    interchangeable: Pairs,
    is_sent: Box<[bool]>,
}

pub(super) fn trace(automaton: &Automaton, graph: &StateGraph) -> Origins {
    let (slots, positions) =
        (automaton.entries.len() + 2 * automaton.links.len(), automaton.positions.len());
    let mut tracer = Tracer {
        automaton,
        slots: vec![0; slots].into(),
        store: Store::new(slots),
        changes: Vec::new(),
        messages: vec![Queued { send: Automaton::STOP, earlier: 0, depth: 0, jump: 0 }],
        received: Pairs::new(positions),
        interchangeable: Pairs::new(positions),
        is_sent: vec![false; positions].into(),
    };
    for (process, entry) in automaton.entries.iter().enumerate() {
        tracer.set(process, entry.0);
    }
    // Vertices are numbered in the order in which the edges first reach them.
    let mut states = vec![tracer.store.snapshot()];
    for edge in &graph.edges {
        tracer.restore(states.as_slice()[edge.from]);
        let mut index = edge.transitions.start;
        while index < edge.transitions.end {
            tracer.apply(graph.transitions.as_slice()[index]);
            index += 1;
        }
        if edge.to == states.len() {
            states.push(tracer.store.snapshot());
        } else if tracer.messages.len() > 1 {
            tracer.compare_with(states.as_slice()[edge.to]);
        }
    }
    let Tracer { received, interchangeable, is_sent, .. } = tracer;
    Origins { received: received.list, interchangeable: interchangeable.list, is_sent }
}

impl Tracer<'_> {
    fn set(&mut self, slot: usize, value: u32) {
        self.slots[slot] = value;
        self.store.set(slot, value);
    }

    fn restore(&mut self, state: Snapshot) {
        self.store.restore(state, &mut self.changes);
        while let Some((slot, value)) = self.changes.pop() {
            self.slots[slot] = value;
        }
    }

    /// The slot of the newest message of `link`. The next slot holds the length of its queue.
    fn slot_of(&self, link: LinkId) -> usize {
        self.automaton.entries.len() + 2 * link.index()
    }

    fn apply(&mut self, transition: Transition) {
        let branch = transition.branch as usize;
        match transition.action {
            Move::Meet(link) => {
                let send = self.send(link);
                self.receive(link, send, branch);
            }
            Move::SendAhead(link) => {
                let send = self.send(link);
                self.push(link, send);
            }
            Move::Take(link) => {
                let send = self.pop(link);
                self.receive(link, send, branch);
            }
            Move::Decide(process) => {
                let next = self.automaton.action(self.position(process)).branches()[branch];
                self.set(process.index(), next.0);
            }
            Move::Retire(process) => {
                for &link in &self.automaton.incoming[process.index()] {
                    self.set(self.slot_of(link), 0);
                    self.set(self.slot_of(link) + 1, 0);
                }
                self.set(process.index(), Automaton::ENDLESS.0);
            }
        }
    }

    fn position(&self, process: ProcessId) -> PositionId {
        PositionId(self.slots[process.index()])
    }

    /// Moves the sender of `link` past its send, and returns that.
    fn send(&mut self, link: LinkId) -> PositionId {
        let sender = self.automaton.links.as_slice()[link.index()].from;
        let send = self.position(sender);
        let (.., next) = self.automaton.action(send).as_send().expect("the search sent here");
        self.is_sent[send.index()] = true;
        self.set(sender.index(), next.0);
        send
    }

    fn receive(&mut self, link: LinkId, send: PositionId, branch: usize) {
        let receiver = self.automaton.links.as_slice()[link.index()].to;
        let receive = self.position(receiver);
        let (_, message, _) = self.automaton.action(send).as_send().expect("it was sent there");
        let next = self.automaton.action(receive).after(message, branch);
        self.received.insert(send, receive);
        self.set(receiver.index(), next.expect("the search received here").0);
    }

    fn push(&mut self, link: LinkId, send: PositionId) {
        let (slot, messages) = (self.slot_of(link), self.messages.as_slice());
        let earlier = self.slots[slot];
        let before = messages[earlier as usize];
        let far = messages[before.jump as usize];
        let is_even = before.depth - far.depth == far.depth - messages[far.jump as usize].depth;
        let jump = if is_even { far.jump } else { earlier };
        self.set(slot, self.messages.len() as u32);
        self.set(slot + 1, self.slots[slot + 1] + 1);
        self.messages.push(Queued { send, earlier, depth: before.depth + 1, jump });
    }

    fn pop(&mut self, link: LinkId) -> PositionId {
        let (slot, messages) = (self.slot_of(link), self.messages.as_slice());
        let (mut oldest, left) = (messages[self.slots[slot] as usize], self.slots[slot + 1] - 1);
        let depth = oldest.depth - left;
        while oldest.depth > depth {
            let far = messages[oldest.jump as usize];
            oldest = if far.depth >= depth { far } else { messages[oldest.earlier as usize] };
        }
        self.set(slot + 1, left);
        if left == 0 {
            self.set(slot, 0);
        }
        oldest.send
    }

    /// Pairs the messages in flight with those of `known`, an earlier visit to the same state of
    /// the search, and goes to `known`. The two differ only in the newest messages of some links.
    fn compare_with(&mut self, known: Snapshot) {
        self.store.restore(known, &mut self.changes);
        let messages = self.messages.as_slice();
        while let Some((slot, mut theirs)) = self.changes.pop() {
            let mut ours = std::mem::replace(&mut self.slots[slot], theirs);
            let mut left = self.slots[slot + 1];
            while left > 0 && ours != theirs {
                let (one, other) = (messages[theirs as usize], messages[ours as usize]);
                if one.send.0 != other.send.0 {
                    self.interchangeable.insert(one.send, other.send);
                }
                (theirs, ours, left) = (one.earlier, other.earlier, left - 1);
            }
        }
    }
}
