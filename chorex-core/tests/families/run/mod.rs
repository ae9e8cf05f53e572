//! What an outline means at given sizes: its states and its moves. It shares no code with the
//! proof, and keeps every member apart.

mod turn;

use std::cell::Cell;

use chorex_core::network::Behaviour;
use chorex_core::template::{FamilyStep, HolderId, Model, Order};
use chorex_core::{NodeId, ProcessId, Symbol};

use turn::Turn;

/// How many holders a process may have.
const HOLDERS: usize = 4;
/// What a holder has if it has nobody, or a ghost.
const NOBODY: u8 = u8::MAX;

/// A send or a receive, with its label.
pub type End = (NodeId, Option<Symbol>);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Life {
    /// It is a member of an open family, and has not joined yet.
    Unborn,
    Well,
    /// It has lost a connection, and owes nothing.
    Doomed,
    Dead,
}

/// A single process or a member. Sets of actors are bit masks.
#[derive(Clone, Copy)]
struct Actor {
    life: Life,
    node: NodeId,
    held: [u8; HOLDERS],
    unvisited: [u16; HOLDERS],
    /// Who is left of its collective step, and whether some member has had its turn.
    collective: Option<(u16, bool)>,
    /// The processes whose families it has closed.
    closed: u8,
}

#[derive(Clone, Copy, Default)]
struct Link {
    /// The node of each send in ten bits, the oldest lowest.
    queue: u64,
    length: u8,
    is_closed: bool,
    /// Nothing more gets through.
    is_lost: bool,
    /// `next()` has yielded the sender for its failure.
    is_reported: bool,
}

#[derive(Clone)]
pub struct State {
    actors: Vec<Actor>,
    links: Vec<Link>,
    /// The processes whose families still admit members.
    admitting: u8,
}

impl State {
    /// Writes all of it to `key`, which is much quicker to hash.
    pub fn pack(&self, key: &mut Vec<u64>) {
        key.clear();
        key.push(self.admitting.into());
        for actor in &self.actors {
            let turn = actor
                .collective
                .map_or(0, |(left, begun)| 1 | u64::from(begun) << 1 | u64::from(left) << 2);
            let place = (actor.node.index() as u64) << 2 | actor.life as u64;
            let held = u64::from(u32::from_le_bytes(actor.held));
            key.push(held << 32 | turn << 12 | place);
            let loops = actor.unvisited.iter().fold(0, |all, &one| all << 12 | u64::from(one));
            key.push(loops << 8 | u64::from(actor.closed));
        }
        for link in &self.links {
            let flags = [link.is_closed, link.is_lost, link.is_reported].map(u64::from);
            let rest = u64::from(link.length) << 3 | flags[0] << 2 | flags[1] << 1 | flags[2];
            key.push(link.queue << 6 | rest);
        }
    }
}

pub struct Move {
    pub to: State,
    pub is_event: bool,
    /// The bit of the actor, and that of each link which it reads or empties.
    pub achieves: u64,
    /// The send that it makes or takes, and the receive that takes it.
    pub message: Option<(End, Option<End>)>,
}

pub struct Run<'a> {
    model: &'a Model,
    /// The process of each actor.
    processes: Vec<ProcessId>,
    /// The sender, the receiver and the capacity of each link.
    links: Vec<(usize, usize, usize)>,
    link_ids: Vec<Vec<usize>>,
    /// Whether a send has ever found its link full.
    pub was_held_up: Cell<bool>,
    /// For each node, whether each holder's member and its loop can still matter.
    matters: Vec<[[bool; HOLDERS]; 2]>,
}

fn members(set: u16) -> impl Iterator<Item = usize> {
    (0..16).filter(move |actor| set >> actor & 1 == 1)
}

/// The nodes that `start` leads to, itself included, without going on from one that is `last`.
fn reachable(model: &Model, start: NodeId, last: impl Fn(NodeId) -> bool) -> Vec<NodeId> {
    let (mut found, mut done) = (vec![start], 0);
    while let Some(&node) = found.get(done) {
        done += 1;
        for next in model.network.node(node).behaviour.successors().filter(|_| !last(node)) {
            if !found.contains(&next) {
                found.push(next);
            }
        }
    }
    found
}

/// Whether the member and the loop of `holder` can matter from `start` on. To forget those that
/// cannot saves states.
fn matters(model: &Model, start: NodeId, holder: HolderId) -> [bool; 2] {
    use FamilyStep::{Next, Pick, Tour, Visit, With};
    let is = |node: NodeId, steps: &[FamilyStep]| {
        model.family_steps.get(&node).is_some_and(|step| steps.contains(step))
    };
    let visits = [Visit(holder, Order::Index), Visit(holder, Order::Ready)];
    let binds = |node| is(node, &visits) || is(node, &[Next(holder), Pick(holder)]);
    let starts = |node| is(node, &[Tour(holder)]);
    [
        reachable(model, start, binds).into_iter().any(|node| is(node, &[With(holder)])),
        reachable(model, start, starts).into_iter().any(|node| is(node, &visits)),
    ]
}

impl<'a> Run<'a> {
    /// A run with no actors yet.
    pub fn new(model: &'a Model) -> Self {
        let nodes = model.network.nodes().len();
        assert!(nodes <= 1 << 10, "a queue has ten bits for a node");
        let at = |node| {
            let each =
                std::array::from_fn(|it| matters(model, NodeId::new(node), HolderId::new(it)));
            [0, 1].map(|part| each.map(|both: [bool; 2]| both[part]))
        };
        let (processes, links, link_ids, was_held_up) = Default::default();
        Self {
            model,
            processes,
            links,
            link_ids,
            was_held_up,
            matters: (0..nodes).map(at).collect(),
        }
    }

    /// The first state when each family has its size. That many may join an open one.
    pub fn start(
        &mut self,
        sizes: &[usize],
        capacity: &dyn Fn(ProcessId, ProcessId) -> usize,
    ) -> State {
        let (model, network) = (self.model, &self.model.network);
        let family = |process| model.families.iter().position(|it| it.process == process);
        let size = |process| family(process).map_or(1, |family| sizes[family]);
        self.processes = network.process_ids().flat_map(|it| vec![it; size(it)]).collect();
        let peers = |process| {
            let nodes = reachable(model, network.process(process).entry, |_| false).into_iter();
            nodes.filter_map(|node| network.node(node).behaviour.peer()).collect()
        };
        let peers: Vec<Vec<ProcessId>> = network.process_ids().map(peers).collect();
        self.links.clear();
        self.link_ids = vec![vec![usize::MAX; self.processes.len()]; self.processes.len()];
        for (from, &sender) in self.processes.iter().enumerate() {
            for (to, &receiver) in self.processes.iter().enumerate() {
                if peers[sender.index()].contains(&receiver)
                    || peers[receiver.index()].contains(&sender)
                {
                    self.link_ids[from][to] = self.links.len();
                    self.links.push((from, to, capacity(sender, receiver)));
                }
            }
        }
        assert!(self.processes.len() <= 12 && self.links.len() <= 52, "each goal has a bit");
        let actor = |&process: &ProcessId| Actor {
            life: if self.is_open(process) { Life::Unborn } else { Life::Well },
            node: self.landing(network.process(process).entry),
            held: [NOBODY; HOLDERS],
            unvisited: [0; HOLDERS],
            collective: None,
            closed: 0,
        };
        let open = network.process_ids().filter(|&process| self.is_open(process));
        State {
            actors: self.processes.iter().map(actor).collect(),
            links: vec![Link::default(); self.links.len()],
            admitting: open.map(|process| 1 << process.index()).sum(),
        }
    }

    fn is_open(&self, process: ProcessId) -> bool {
        self.model.families.iter().any(|family| family.process == process && family.is_open)
    }

    fn behaviour(&self, node: NodeId) -> &'a Behaviour {
        &self.model.network.node(node).behaviour
    }

    /// Follows jumps, but not for ever.
    fn landing(&self, start: NodeId) -> NodeId {
        let mut node = start;
        for _ in 0..self.matters.len() {
            let Behaviour::Jump { next, .. } = *self.behaviour(node) else { return node };
            node = next;
        }
        start
    }

    fn arms(&self, node: &'a NodeId) -> &'a [NodeId] {
        match self.behaviour(*node) {
            Behaviour::Race { arms } => arms,
            _ => std::slice::from_ref(node),
        }
    }

    fn link_bit(&self, link: usize) -> u64 {
        1 << (self.processes.len() + link)
    }

    /// Whether a process that may not fail has failed, which ends the run.
    pub fn has_failed(&self, state: &State) -> bool {
        state.actors.iter().zip(&self.processes).any(|(actor, &process)| {
            *self.behaviour(actor.node) == Behaviour::Fail
                && actor.life != Life::Unborn
                && !self.model.network.process(process).may_fail
        })
    }

    /// Lists the moves from `state`, or says what goes wrong there.
    pub fn moves(&self, state: &State, moves: &mut Vec<Move>) -> Result<(), &'static str> {
        for process in members(state.admitting.into()) {
            let to = State { admitting: state.admitting & !(1 << process), ..state.clone() };
            moves.push(Move { to, is_event: false, achieves: 0, message: None });
            let is_next = |&actor: &usize| {
                self.processes[actor].index() == process && state.actors[actor].life == Life::Unborn
            };
            if let Some(joiner) = (0..self.processes.len()).find(is_next) {
                let mut to = state.clone();
                to.actors[joiner].life = Life::Well;
                moves.push(Move { to, is_event: true, achieves: 0, message: None });
            }
        }
        for (actor, own) in state.actors.iter().enumerate() {
            if matches!(own.life, Life::Well | Life::Doomed) {
                let mut turn = Turn { run: self, state, actor, moves };
                turn.fail();
                self.arms(&own.node).iter().try_for_each(|&arm| turn.act(arm))?;
            }
        }
        Ok(())
    }

    /// Whether `state` is in order, if no more than `possible` can be achieved without an event.
    pub fn is_fine(&self, state: &State, possible: u64) -> bool {
        let is_done = |actor: &Actor| {
            matches!(actor.life, Life::Unborn | Life::Dead)
                || *self.behaviour(actor.node) == Behaviour::Stop
        };
        let all = 0..state.actors.len();
        let mut fine: u16 = (all.clone())
            .map(|it| u16::from(is_done(&state.actors[it]) || possible >> it & 1 == 1) << it)
            .sum();
        let is_idle = |actor: usize, fine: u16| {
            self.model.network.process(self.processes[actor]).service
                && Turn { run: self, state, actor, moves: &mut Vec::new() }.heard() & fine != 0
        };
        while let Some(idle) = all.clone().find(|&it| fine >> it & 1 == 0 && is_idle(it, fine)) {
            fine |= 1 << idle;
        }
        let is_read =
            |link: usize| state.links[link].length == 0 || possible & self.link_bit(link) != 0;
        fine.count_ones() as usize == all.len() && (0..state.links.len()).all(is_read)
    }
}

impl Link {
    fn close(&mut self) {
        (self.is_closed, self.queue, self.length) = (true, 0, 0);
    }
}
