//! The definition of "accepted", read off the full state space. It shares no code with the check.

use chorex_core::network::{Behaviour, Network};
use chorex_core::{NodeId, ProcessId, Symbol};
use rustc_hash::{FxHashMap, FxHashSet};

const MOST_STATES: usize = 30_000;
/// Failures multiply the states, so a quick run gives up on them sooner.
const MOST_STATES_WITH_FAILURES: usize = 2_500;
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
    /// The bit of the queue from `p` to `q` says that `p` has lost its connection with `q`.
    lost: u64,
    /// Likewise, that `p` has lost only its own direction.
    mute: u64,
    /// One bit for each process.
    dead: u8,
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
    /// The processes that each one names, or is named by.
    neighbours: Vec<Vec<usize>>,
}

/// Whether no reachable state has a mismatch, and from each, without any event, every unfinished
/// process can still act and every message can still be received or dropped. A state from which a
/// failure can end the run is excused. `None` if there are too many states.
///
/// A process that may fail can lose a connection, or its own direction of one, as an event. It is
/// then doomed: it has no mismatches, and can die, which loses all its connections.
pub fn accepts(network: &Network, capacity: &dyn Fn(usize, usize) -> usize) -> Option<bool> {
    Some(explore(network, capacity, false)?.0)
}

/// The send and the receive of every message that some run delivers, unless to the doomed.
pub fn exchanges(
    network: &Network,
    capacity: &dyn Fn(usize, usize) -> usize,
) -> Option<FxHashSet<(NodeId, NodeId)>> {
    Some(explore(network, capacity, true)?.1)
}

fn neighbours(network: &Network) -> Vec<Vec<usize>> {
    let mut neighbours = vec![Vec::new(); network.processes().len()];
    for (p, process) in network.processes().iter().enumerate() {
        let (mut seen, mut pending) = (FxHashSet::default(), vec![process.entry]);
        while let Some(node) = pending.pop() {
            let behaviour = &network.node(node).behaviour;
            pending.extend(behaviour.successors().filter(|&next| seen.insert(next)));
            if let Some(q) = behaviour.peer().filter(|q| !neighbours[p].contains(&q.index())) {
                neighbours[p].push(q.index());
                neighbours[q.index()].push(p);
            }
        }
    }
    neighbours
}

fn explore(
    network: &Network,
    capacity: &dyn Fn(usize, usize) -> usize,
    is_tracing: bool,
) -> Option<(bool, FxHashSet<(NodeId, NodeId)>)> {
    let processes = network.processes().len();
    assert!(processes <= MOST_PROCESSES);
    let explorer =
        Explorer { network, processes, capacity, is_tracing, neighbours: neighbours(network) };
    let start = State {
        at: std::array::from_fn(|p| {
            network
                .processes()
                .get(p)
                .map_or(NodeId::new(0), |process| explorer.land(process.entry))
        }),
        in_flight: Vec::new(),
        closed: 0,
        lost: 0,
        mute: 0,
        dead: 0,
    };
    let mut states = vec![start.clone()];
    let mut numbers = FxHashMap::from_iter([(start, 0)]);
    let mut sources: Vec<Vec<usize>> = vec![Vec::new()];
    let (mut possible, mut is_mismatched) = (Vec::<Deeds>::new(), Vec::new());
    let mut exchanges = FxHashSet::default();
    let is_quick = std::env::var_os("CHOREX_CASES").is_none();
    let is_cut_short = is_quick && network.processes().iter().any(|process| process.may_fail);
    let most_states = if is_cut_short { MOST_STATES_WITH_FAILURES } else { MOST_STATES };
    while possible.len() < states.len() {
        if states.len() > most_states {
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
            _ if state.dead & 1 << process != 0 => &[],
            Behaviour::Race { arms } => arms,
            _ => std::slice::from_ref(&state.at[process]),
        }
    }

    fn link(&self, from: usize, to: usize) -> usize {
        from * self.processes + to
    }

    fn has_returned(&self, state: &State, process: usize) -> bool {
        state.dead & 1 << process == 0 && *self.behaviour(state.at[process]) == Behaviour::Stop
    }

    fn is_doomed(&self, state: &State, process: usize) -> bool {
        (state.lost | state.mute) >> self.link(process, 0) & ((1 << self.processes) - 1) != 0
    }

    fn is_cut(&self, state: &State, p: usize, q: usize) -> bool {
        state.lost & (1 << self.link(p, q) | 1 << self.link(q, p)) != 0
    }

    /// Whether nothing more gets from `from` to `to`.
    fn is_silent(&self, state: &State, from: usize, to: usize) -> bool {
        self.is_cut(state, from, to) || state.mute & 1 << self.link(from, to) != 0
    }

    fn lose(&self, state: &mut State, p: usize, q: usize) {
        state.lost |= 1 << self.link(p, q);
        state.mute &= !state.lost;
        state.in_flight.drain(state.queue(self.link(q, p)));
    }

    /// The losses of `p`, which may fail, and its death.
    fn failures(&self, state: &State, p: usize, steps: &mut Steps) {
        let (mut deeds, mut dead) = (1 << p, state.clone());
        for &q in &self.neighbours[p] {
            let (mut cut, mut mute) = (state.clone(), state.clone());
            self.lose(&mut cut, p, q);
            mute.mute |= 1 << self.link(p, q) & !state.lost;
            // With one neighbour, to be mute is as good as to be cut off.
            let mute = (self.neighbours[p].len() > 1).then_some(mute);
            steps.events.extend(mute.into_iter().chain([cut]).filter(|after| after != state));
            self.lose(&mut dead, p, q);
            deeds |= 1 << (self.processes + self.link(q, p));
        }
        if self.is_doomed(state, p) || *self.behaviour(state.at[p]) == Behaviour::Fail {
            dead.closed &=
                !self.neighbours[p].iter().fold(0, |bits, &q| bits | 1 << self.link(q, p));
            (dead.at[p], dead.dead) = (self.network.processes()[p].entry, state.dead | 1 << p);
            steps.sure.push((deeds, dead));
        }
    }

    /// The message that `from` would hand straight to `to`, on a link without a queue, and where
    /// `from` would go on.
    fn handed(&self, state: &State, from: usize, to: usize) -> Option<(Message, NodeId)> {
        let (receiver, message, next) = self.sent(state.at[from])?;
        let is_direct = receiver == to && (self.capacity)(from, to) == 0;
        (is_direct && !self.is_silent(state, from, to)).then_some((message, next))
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
            | Behaviour::Peek { from, .. }
            | Behaviour::EndedAs { peer: from, .. }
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
            if self.network.processes()[p].may_fail && state.dead & 1 << p == 0 {
                self.failures(state, p, &mut steps);
            }
        }
        steps
    }

    /// The steps of `arm` that take no message.
    fn own_steps(&self, state: &State, p: usize, arm: NodeId, steps: &mut Steps) {
        let go = |next| (1 << p, self.moved(state, p, next));
        if self.source(arm).is_some_and(|from| state.closed & 1 << self.link(from, p) != 0) {
            steps.is_mismatched |= !self.is_doomed(state, p);
            return;
        }
        let is_empty = |peer: ProcessId| state.queue(self.link(peer.index(), p)).is_empty();
        // Whether `peer` is seen to have failed or to have returned, if either.
        let seen_failed = |peer: ProcessId| {
            let is_silent = self.is_silent(state, peer.index(), p);
            (is_empty(peer) && (is_silent || self.has_returned(state, peer.index())))
                .then_some(is_silent)
        };
        match *self.behaviour(arm) {
            Behaviour::Fail if self.network.processes()[p].may_fail => {}
            Behaviour::Fail => steps.sure.push((FAILS, state.clone())),
            Behaviour::Jump { .. } => steps.sure.push((1 << p, state.clone())),
            Behaviour::If { then, otherwise, .. } => steps.sure.extend([then, otherwise].map(go)),
            Behaviour::Timeout { next } => steps.sure.push(go(next)),
            Behaviour::Event { next } => steps.events.push(go(next).1),
            Behaviour::Ended { peer, next } if seen_failed(peer).is_some() => {
                steps.sure.push(go(next))
            }
            Behaviour::EndedAs { peer, has_failed, next }
                if seen_failed(peer) == Some(has_failed) =>
            {
                steps.sure.push(go(next));
            }
            Behaviour::Peek { from, next }
                if !is_empty(from) || self.handed(state, from.index(), p).is_some() =>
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
            if state.closed & 1 << link != 0 || self.is_silent(state, p, q) {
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
                && !matches!(
                    self.behaviour(arm),
                    Behaviour::Ended { .. } | Behaviour::EndedAs { .. } | Behaviour::Peek { .. }
                )
        });
        let link = self.link(from, p);
        if arms.clone().next().is_none() || state.closed & 1 << link != 0 {
            return;
        }
        let mut taken = state.clone();
        let (deeds, (message, send)) = match self.handed(state, from, p) {
            _ if !state.queue(link).is_empty() => {
                let (_, message, send) = taken.in_flight.remove(state.queue(link).start);
                (1 << (self.processes + link), (message, send))
            }
            Some((message, next)) => {
                taken.at[from] = self.land(next);
                (1 << from, (message, Some(state.at[from])))
            }
            None => return,
        };
        let (before, is_doomed) = (steps.sure.len(), self.is_doomed(state, p));
        for arm in arms {
            for node in Self::reactions(self.behaviour(arm), message) {
                steps.sure.push((1 << p | deeds, self.moved(&taken, p, node)));
                steps.exchanges.extend(send.filter(|_| !is_doomed).map(|send| (send, arm)));
            }
        }
        steps.is_mismatched |= steps.sure.len() == before && !is_doomed;
    }

    fn is_live(&self, state: &State, possible: Deeds) -> bool {
        let mut is_fine: Vec<bool> = (0..self.processes)
            .map(|p| {
                possible & 1 << p != 0 || state.dead & 1 << p != 0 || self.has_returned(state, p)
            })
            .collect();
        // A service may be left listening, on a chain of such services that does not close.
        for _ in 0..is_fine.iter().filter(|is_fine| !**is_fine).count() {
            for p in 0..self.processes {
                let mut sources = self.arms(state, p).iter().filter_map(|&arm| self.source(arm));
                let is_idle = self.network.processes()[p].service
                    && !self.network.node(state.at[p]).is_midway
                    && sources.any(|peer| is_fine[peer] && !self.is_cut(state, p, peer));
                is_fine[p] |= is_idle;
            }
        }
        let can_be_read = |link: usize| possible & 1 << (self.processes + link) != 0;
        !is_fine.contains(&false) && state.in_flight.iter().all(|message| can_be_read(message.0))
    }
}
