//! The definition of "accepted", read off the full state space. It shares no code with the check.

use std::collections::HashMap;

use chorex_core::network::{Behaviour, Network};
use chorex_core::{NodeId, Symbol};

const MOST_STATES: usize = 30_000;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Message {
    Value(Option<Symbol>),
    Label(Symbol),
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct State {
    at: Vec<NodeId>,
    /// The queue from `p` to `q` is number `p * processes + q`.
    queues: Vec<Vec<Message>>,
}

/// One bit for each process that acts, and then one for each queue that is read.
type Deeds = u64;

struct Explorer<'a> {
    network: &'a Network,
    processes: usize,
    capacity: &'a dyn Fn(usize, usize) -> usize,
}

/// Whether, from every reachable state, every unfinished process can still act and every message
/// can still be received. `None` if there are too many states.
pub fn accepts(network: &Network, capacity: &dyn Fn(usize, usize) -> usize) -> Option<bool> {
    let processes = network.processes().len();
    assert!(processes + processes * processes <= Deeds::BITS as usize);
    let explorer = Explorer { network, processes, capacity };
    let start = State {
        at: network.processes().iter().map(|process| explorer.land(process.entry)).collect(),
        queues: vec![Vec::new(); processes * processes],
    };
    let mut states = vec![start.clone()];
    let mut numbers = HashMap::from([(start, 0)]);
    let mut sources: Vec<Vec<usize>> = vec![Vec::new()];
    let mut possible: Vec<Deeds> = Vec::new();
    while possible.len() < states.len() {
        if states.len() > MOST_STATES {
            return None;
        }
        let (current, mut deeds) = (possible.len(), 0);
        for (deed, next) in explorer.steps(&states[current]) {
            deeds |= deed;
            let number = *numbers.entry(next.clone()).or_insert(states.len());
            if number == states.len() {
                states.push(next);
                sources.push(Vec::new());
            }
            sources[number].push(current);
        }
        possible.push(deeds);
    }
    let mut changed: Vec<usize> = (0..states.len()).collect();
    while let Some(state) = changed.pop() {
        for &source in &sources[state] {
            if possible[state] & !possible[source] != 0 {
                possible[source] |= possible[state];
                changed.push(source);
            }
        }
    }
    Some(states.iter().zip(possible).all(|(state, possible)| explorer.is_sound(state, possible)))
}

impl Explorer<'_> {
    fn land(&self, mut node: NodeId) -> NodeId {
        while let Behaviour::Jump { next, .. } = self.network.node(node).behaviour {
            node = next;
        }
        node
    }

    fn behaviour(&self, state: &State, process: usize) -> &Behaviour {
        &self.network.node(state.at[process]).behaviour
    }

    fn link(&self, from: usize, to: usize) -> usize {
        from * self.processes + to
    }

    fn moved(&self, state: &State, process: usize, node: NodeId) -> State {
        let mut next = state.clone();
        next.at[process] = self.land(node);
        next
    }

    /// Whom `process` is waiting to hear from.
    fn source(&self, state: &State, process: usize) -> Option<usize> {
        match *self.behaviour(state, process) {
            Behaviour::Receive { from, .. }
            | Behaviour::Offer { from, .. }
            | Behaviour::Compare { from, .. } => Some(from.index()),
            _ => None,
        }
    }

    /// Where a receiver can go on `message`.
    fn reactions(receiver: &Behaviour, message: Message) -> Vec<NodeId> {
        match (receiver, message) {
            (&Behaviour::Receive { ty, next, .. }, Message::Value(sent))
                if ty.is_none() || sent.is_none() || ty == sent =>
            {
                vec![next]
            }
            (&Behaviour::Compare { then, otherwise, .. }, Message::Value(_)) => {
                vec![then, otherwise]
            }
            (Behaviour::Offer { arms, .. }, Message::Label(label)) => {
                arms.iter().filter(|arm| arm.0 == label).map(|arm| arm.1).collect()
            }
            _ => Vec::new(),
        }
    }

    fn steps(&self, state: &State) -> Vec<(Deeds, State)> {
        let mut steps = Vec::new();
        for p in 0..self.processes {
            let behaviour = self.behaviour(state, p);
            if let Behaviour::If { then, otherwise, .. } = *behaviour {
                steps
                    .extend([then, otherwise].map(|branch| (1 << p, self.moved(state, p, branch))));
            }
            if let Some(from) = self.source(state, p)
                && let Some(&message) = state.queues[self.link(from, p)].first()
            {
                for node in Self::reactions(behaviour, message) {
                    let mut next = self.moved(state, p, node);
                    next.queues[self.link(from, p)].remove(0);
                    steps.push((1 << p | 1 << (self.processes + self.link(from, p)), next));
                }
            }
            let (q, message, node) = match *behaviour {
                Behaviour::Send { to, ty, next, .. } => (to.index(), Message::Value(ty), next),
                Behaviour::Select { to, label, next } => (to.index(), Message::Label(label), next),
                _ => continue,
            };
            let mut sent = self.moved(state, p, node);
            let capacity = (self.capacity)(p, q);
            if capacity == 0 && self.source(state, q) == Some(p) {
                let reactions = Self::reactions(self.behaviour(state, q), message).into_iter();
                steps.extend(reactions.map(|node| (1 << p | 1 << q, self.moved(&sent, q, node))));
            } else if state.queues[self.link(p, q)].len() < capacity {
                sent.queues[self.link(p, q)].push(message);
                steps.push((1 << p, sent));
            }
        }
        steps
    }

    fn is_sound(&self, state: &State, possible: Deeds) -> bool {
        let is_dead =
            |p: usize| possible & 1 << p == 0 && *self.behaviour(state, p) != Behaviour::Stop;
        // A service may be left waiting, on a chain of such services that does not close.
        let is_excused = |mut p: usize| {
            for _ in 0..self.processes {
                match self.source(state, p) {
                    Some(peer) if self.network.processes()[p].service && is_dead(peer) => p = peer,
                    Some(_) => return self.network.processes()[p].service,
                    None => return false,
                }
            }
            false
        };
        let can_be_read = |link: usize| {
            state.queues[link].is_empty() || possible & 1 << (self.processes + link) != 0
        };
        (0..self.processes).all(|p| !is_dead(p) || is_excused(p))
            && (0..state.queues.len()).all(can_be_read)
    }
}
