//! The definition of "accepted", read off the full state space. It shares no code with the check.

use chorex_core::network::{Behaviour, Network};
use chorex_core::{NodeId, Symbol};
use rustc_hash::{FxHashMap, FxHashSet};

const MOST_STATES: usize = 30_000;
/// So that the deeds of all processes and queues fit in one integer.
const MOST_PROCESSES: usize = 7;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Message {
    Value(Option<Symbol>),
    Label(Symbol),
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct State {
    at: [NodeId; MOST_PROCESSES],
    /// Each message in flight, with its queue and, if traced, its send: by queue, and there the
    /// oldest first. The queue from `p` to `q` is number `p * processes + q`.
    in_flight: Vec<(usize, Message, Option<NodeId>)>,
    /// One bit for each queue.
    closed: u64,
}

impl State {
    /// Where the messages of a queue are in `in_flight`.
    fn queue(&self, link: usize) -> std::ops::Range<usize> {
        let before = |link| self.in_flight.partition_point(|message| message.0 < link);
        before(link)..before(link + 1)
    }
}

/// One bit for each process that acts, and then one for each queue that is read or closed.
type Deeds = u64;

/// The deed of a failure, which ends the run.
const FAILS: Deeds = 1 << (Deeds::BITS - 1);

/// What one state leads to.
#[derive(Default)]
struct Steps {
    /// The steps that can be counted on.
    sure: Vec<(Deeds, State)>,
    events: Vec<State>,
    /// Whether a process faces a message that it cannot take, or listens on a closed link.
    is_mismatched: bool,
    /// The send and the receive of each message that is taken.
    exchanges: Vec<(NodeId, NodeId)>,
}

struct Explorer<'a> {
    network: &'a Network,
    processes: usize,
    capacity: &'a dyn Fn(usize, usize) -> usize,
    is_tracing: bool,
}

/// Whether no reachable state has a mismatch, and from each, without any event, every unfinished
/// process can still act and every message can still be received or dropped. A state from which a
/// process can fail is excused. `None` if there are too many states.
pub fn accepts(network: &Network, capacity: &dyn Fn(usize, usize) -> usize) -> Option<bool> {
    Some(explore(network, capacity, false)?.0)
}

/// The send and the receive of every message that some run delivers.
pub fn exchanges(
    network: &Network,
    capacity: &dyn Fn(usize, usize) -> usize,
) -> Option<FxHashSet<(NodeId, NodeId)>> {
    Some(explore(network, capacity, true)?.1)
}

fn explore(
    network: &Network,
    capacity: &dyn Fn(usize, usize) -> usize,
    is_tracing: bool,
) -> Option<(bool, FxHashSet<(NodeId, NodeId)>)> {
    let processes = network.processes().len();
    assert!(processes <= MOST_PROCESSES);
    let explorer = Explorer { network, processes, capacity, is_tracing };
    let start = State {
        at: std::array::from_fn(|p| {
            network
                .processes()
                .get(p)
                .map_or(NodeId::new(0), |process| explorer.land(process.entry))
        }),
        in_flight: Vec::new(),
        closed: 0,
    };
    let mut states = vec![start.clone()];
    let mut numbers = FxHashMap::from_iter([(start, 0)]);
    let mut sources: Vec<Vec<usize>> = vec![Vec::new()];
    let (mut possible, mut is_mismatched) = (Vec::<Deeds>::new(), Vec::new());
    let mut exchanges = FxHashSet::default();
    while possible.len() < states.len() {
        if states.len() > MOST_STATES {
            return None;
        }
        let (current, mut deeds) = (possible.len(), 0);
        let steps = explorer.steps(&states[current]);
        let sure = steps.sure.into_iter().map(|(deed, next)| (Some(deed), next));
        for (deed, next) in sure.chain(steps.events.into_iter().map(|next| (None, next))) {
            let number = *numbers.entry(next).or_insert_with_key(|next| {
                states.push(next.clone());
                sources.push(Vec::new());
                states.len() - 1
            });
            if let Some(deed) = deed {
                deeds |= deed;
                sources[number].push(current);
            }
        }
        possible.push(deeds);
        is_mismatched.push(steps.is_mismatched);
        exchanges.extend(steps.exchanges);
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
    let is_sound = |state: usize| {
        possible[state] & FAILS != 0
            || !is_mismatched[state] && explorer.is_live(&states[state], possible[state])
    };
    Some(((0..states.len()).all(is_sound), exchanges))
}

impl Explorer<'_> {
    /// The first node that is no jump, or some node of a cycle of jumps.
    fn land(&self, mut node: NodeId) -> NodeId {
        for _ in self.network.nodes() {
            let Behaviour::Jump { next, .. } = *self.behaviour(node) else { break };
            node = next;
        }
        node
    }

    fn behaviour(&self, node: NodeId) -> &Behaviour {
        &self.network.node(node).behaviour
    }

    /// What `process` may do next. Anything but a race is its own only arm.
    fn arms<'s>(&'s self, state: &'s State, process: usize) -> &'s [NodeId] {
        match self.behaviour(state.at[process]) {
            Behaviour::Race { arms } => arms,
            _ => std::slice::from_ref(&state.at[process]),
        }
    }

    fn link(&self, from: usize, to: usize) -> usize {
        from * self.processes + to
    }

    fn moved(&self, state: &State, process: usize, node: NodeId) -> State {
        let mut next = state.clone();
        next.at[process] = self.land(node);
        next
    }

    /// Whom `arm` waits to hear from, or to hear the end of.
    fn source(&self, arm: NodeId) -> Option<usize> {
        match *self.behaviour(arm) {
            Behaviour::Receive { from, .. }
            | Behaviour::Offer { from, .. }
            | Behaviour::Compare { from, .. }
            | Behaviour::Ended { peer: from, .. } => Some(from.index()),
            _ => None,
        }
    }

    /// The receiver, the message and the continuation of a send.
    fn sent(&self, arm: NodeId) -> Option<(usize, Message, NodeId)> {
        match *self.behaviour(arm) {
            Behaviour::Send { to, ty, next, .. } => Some((to.index(), Message::Value(ty), next)),
            Behaviour::Select { to, label, next } => {
                Some((to.index(), Message::Label(label), next))
            }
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

    fn steps(&self, state: &State) -> Steps {
        let mut steps = Steps::default();
        for p in 0..self.processes {
            for &arm in self.arms(state, p) {
                self.own_steps(state, p, arm, &mut steps);
            }
            for from in 0..self.processes {
                self.receives(state, from, p, &mut steps);
            }
        }
        steps
    }

    /// The steps of `arm` that take no message.
    fn own_steps(&self, state: &State, p: usize, arm: NodeId, steps: &mut Steps) {
        let go = |next| (1 << p, self.moved(state, p, next));
        if self.source(arm).is_some_and(|from| state.closed & 1 << self.link(from, p) != 0) {
            steps.is_mismatched = true;
            return;
        }
        match *self.behaviour(arm) {
            Behaviour::Fail => steps.sure.push((FAILS, state.clone())),
            Behaviour::Jump { .. } => steps.sure.push((1 << p, state.clone())),
            Behaviour::If { then, otherwise, .. } => steps.sure.extend([then, otherwise].map(go)),
            Behaviour::Timeout { next } => steps.sure.push(go(next)),
            Behaviour::Event { next } => steps.events.push(go(next).1),
            Behaviour::Ended { peer, next }
                if *self.behaviour(state.at[peer.index()]) == Behaviour::Stop
                    && state.queue(self.link(peer.index(), p)).is_empty() =>
            {
                steps.sure.push(go(next));
            }
            Behaviour::Close { peer, next } => {
                let (link, (deeds, mut after)) = (self.link(peer.index(), p), go(next));
                after.in_flight.drain(state.queue(link));
                after.closed |= 1 << link;
                steps.sure.push((deeds | 1 << (self.processes + link), after));
            }
            _ => {}
        }
        if let Some((q, message, next)) = self.sent(arm) {
            let (link, (deeds, mut after)) = (self.link(p, q), go(next));
            if state.closed & 1 << link != 0 {
                steps.sure.push((deeds, after));
            } else if state.queue(link).len() < (self.capacity)(p, q) {
                let send = self.is_tracing.then_some(arm);
                after.in_flight.insert(state.queue(link).end, (link, message, send));
                steps.sure.push((deeds, after));
            }
        }
    }

    /// The steps in which `p` takes a message of `from`.
    fn receives(&self, state: &State, from: usize, p: usize, steps: &mut Steps) {
        let arms = self.arms(state, p).iter().copied().filter(|&arm| {
            self.source(arm) == Some(from)
                && !matches!(self.behaviour(arm), Behaviour::Ended { .. })
        });
        let link = self.link(from, p);
        if arms.clone().next().is_none() || state.closed & 1 << link != 0 {
            return;
        }
        let mut taken = state.clone();
        let (deeds, (message, send)) = match self.sent(state.at[from]) {
            _ if !state.queue(link).is_empty() => {
                let (_, message, send) = taken.in_flight.remove(state.queue(link).start);
                (1 << (self.processes + link), (message, send))
            }
            Some((to, message, next)) if to == p && (self.capacity)(from, p) == 0 => {
                taken.at[from] = self.land(next);
                (1 << from, (message, Some(state.at[from])))
            }
            _ => return,
        };
        let before = steps.sure.len();
        for arm in arms {
            for node in Self::reactions(self.behaviour(arm), message) {
                steps.sure.push((1 << p | deeds, self.moved(&taken, p, node)));
                steps.exchanges.extend(send.map(|send| (send, arm)));
            }
        }
        steps.is_mismatched |= steps.sure.len() == before;
    }

    fn is_live(&self, state: &State, possible: Deeds) -> bool {
        let mut is_fine: Vec<bool> = (0..self.processes)
            .map(|p| possible & 1 << p != 0 || *self.behaviour(state.at[p]) == Behaviour::Stop)
            .collect();
        // A service may be left listening, on a chain of such services that does not close.
        for _ in 0..is_fine.iter().filter(|is_fine| !**is_fine).count() {
            for p in 0..self.processes {
                let mut sources = self.arms(state, p).iter().filter_map(|&arm| self.source(arm));
                let is_idle = self.network.processes()[p].service
                    && !self.network.node(state.at[p]).is_midway
                    && sources.any(|peer| is_fine[peer]);
                is_fine[p] |= is_idle;
            }
        }
        let can_be_read = |link: usize| possible & 1 << (self.processes + link) != 0;
        !is_fine.contains(&false) && state.in_flight.iter().all(|message| can_be_read(message.0))
    }
}
