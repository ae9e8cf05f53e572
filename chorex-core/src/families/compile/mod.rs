//! Turns an outline into a [`Program`], or refuses it if it is outside the class.

mod arms;
mod conditionals;
mod holders;
mod wiring;

use rustc_hash::FxHashMap;

use super::Reason;
use super::program::{
    Arm, Deed, Ending, Link, Message, Operation, Position, Process, Program, Talk, point,
};
use super::reason::Refusal;
use crate::check::automaton::MessageKind;
use crate::graph::Components;
use crate::network::{Behaviour, Network};
use crate::template::{HolderId, Model};
use crate::{NodeId, ProcessId, Site, Symbol};

/// A state counts once more for each this many words that it has.
const WORDS_PER_STATE: usize = 32;

struct Compiler<'a> {
    outline: &'a Model,
    network: &'a Network,
    past_jumps: Vec<Option<NodeId>>,
    processes: Vec<Process>,
    positions: Vec<Position>,
    links: Vec<Link>,
    messages: Vec<Message>,
    /// How many words a core has so far.
    core_words: usize,
    link_ids: FxHashMap<(usize, usize), usize>,
    message_ids: FxHashMap<(usize, Site, Option<Symbol>, MessageKind), u32>,
    /// Until `holders` has given out the slots, arms have these numbers in their place. The key of
    /// a collective's holder is `None`.
    holder_ids: FxHashMap<(usize, Option<HolderId>), usize>,
    /// The process that is being compiled, and its positions. All its `Stop`s share one.
    process: usize,
    position_ids: FxHashMap<Option<NodeId>, usize>,
    /// The positions that have no arms yet.
    pending: Vec<(usize, NodeId)>,
}

pub(super) fn compile(outline: &Model) -> Result<Program, Refusal> {
    let network = &outline.network;
    let mut processes: Vec<Process> = (network.processes().iter())
        .map(|each| Process { is_service: each.service, may_fail: each.may_fail, ..<_>::default() })
        .collect();
    for family in &outline.families {
        let process = &mut processes[family.process.index()];
        (process.is_family, process.is_open, process.least) = (true, family.is_open, family.least);
    }
    let mut compiler = Compiler {
        outline,
        network,
        past_jumps: network.past_jumps(),
        core_words: processes.len(),
        processes,
        positions: Vec::new(),
        links: Vec::new(),
        messages: Vec::new(),
        link_ids: FxHashMap::default(),
        message_ids: FxHashMap::default(),
        holder_ids: FxHashMap::default(),
        process: 0,
        position_ids: FxHashMap::default(),
        pending: Vec::new(),
    };
    network.process_ids().try_for_each(|process| compiler.add_process(process))?;
    compiler.finish()
}

impl Compiler<'_> {
    fn behaviour(&self, node: NodeId) -> &Behaviour {
        &self.network.node(node).behaviour
    }

    fn refuse<T>(&self, reason: Reason, node: NodeId) -> Result<T, Refusal> {
        Err(Refusal::new(reason, point(self.process, node)))
    }

    fn add_process(&mut self, process: ProcessId) -> Result<(), Refusal> {
        self.process = process.index();
        self.position_ids.clear();
        let node = self.network.process(process).entry;
        let mut entry = self.position_of(node);
        if self.positions[entry].ending.is_some() {
            // Peers learn of an ending from the step that leads to it.
            entry = self.add_position(node, vec![arm(node, Deed::Pass, entry)]);
        }
        let dead = self.add_position(node, Vec::new());
        self.positions[dead].ending = Some(Ending::Dead);
        (self.processes[self.process].entry, self.processes[self.process].dead) = (entry, dead);
        while let Some((position, node)) = self.pending.pop() {
            self.positions[position].arms = self.arms_at(position, node)?;
        }
        Ok(())
    }

    fn add_position(&mut self, node: NodeId, arms: Vec<Arm>) -> usize {
        self.positions.push(Position {
            at: point(self.process, node),
            ending: None,
            arms,
            is_midway: self.network.node(node).is_midway,
            component: 0,
            held: 0,
            named: 0,
            touring: 0,
        });
        self.positions.len() - 1
    }

    /// The first node from `node` on that is no jump, or `node` itself if there is none.
    fn landing(&self, node: NodeId) -> NodeId {
        self.past_jumps[node.index()].unwrap_or(node)
    }

    fn position_of(&mut self, node: NodeId) -> usize {
        let node = self.landing(node);
        let ending = match self.behaviour(node) {
            Behaviour::Stop => Some(Ending::Returned),
            Behaviour::Fail => Some(Ending::Failing),
            _ => None,
        };
        let key = (ending != Some(Ending::Returned)).then_some(node);
        if let Some(&position) = self.position_ids.get(&key) {
            return position;
        }
        let position = self.add_position(node, Vec::new());
        self.position_ids.insert(key, position);
        self.positions[position].ending = ending;
        if ending.is_none() {
            self.pending.push((position, node));
        }
        position
    }

    fn finish(self) -> Result<Program, Refusal> {
        let (families, singles): (Vec<usize>, Vec<usize>) =
            (0..self.processes.len()).partition(|&process| self.processes[process].is_family);
        let mut program = Program {
            processes: self.processes.into(),
            singles: singles.into(),
            families: families.into(),
            positions: self.positions.into(),
            links: self.links.into(),
            messages: self.messages.into(),
            first_slot: self.core_words,
            ..Program::default()
        };
        let mut members = program.processes.iter().filter(|each| each.is_family);
        if let Some(member) = members.find(|each| each.may_fail && each.ports.len() > 2) {
            let at = program.positions[member.entry].at;
            return Err(Refusal::new(Reason::TooManyNeighbours, at));
        }
        let mut holders = vec![holders::Holder::default(); self.holder_ids.len()];
        for (&(owner, written), &id) in &self.holder_ids {
            holders[id] = holders::Holder { owner, is_written: written.is_some() };
        }
        holders::assign_slots(&mut program, &holders)?;
        let most_ports = program.processes.iter().map(|process| process.ports.len()).max();
        program.weight =
            1 + program.first_exact().max(2 * most_ports.unwrap_or(0)) / WORDS_PER_STATE;
        number_arms(&mut program);
        find_components(&mut program);
        Ok(program)
    }
}

fn arm(node: NodeId, deed: Deed, next: usize) -> Arm {
    Arm { id: 0, node, deed, next }
}

/// Gives each arm its id, and each link of a position its first `Take`.
fn number_arms(program: &mut Program) {
    for position in &mut program.positions {
        let mut heard = Vec::new();
        for arm in &mut position.arms {
            arm.id = program.arm_count;
            program.arm_count += 1;
            if let Deed::Talk(Talk { link, slot, operation, .. }) = &mut arm.deed
                && let Operation::Take { is_first, .. } = operation
                && !heard.contains(&(*link, *slot))
            {
                *is_first = true;
                heard.push((*link, *slot));
            }
        }
    }
}

fn find_components(program: &mut Program) {
    let components = Components::new(program.positions.len(), &|position, index| {
        let arm = program.positions[position].arms.get(index)?;
        Some(if matches!(arm.deed, Deed::Event) { position } else { arm.next })
    });
    for (position, &component) in program.positions.iter_mut().zip(&components.of) {
        position.component = component;
        for arm in position.arms.iter().filter(|arm| components.of[arm.next] == component) {
            if let Deed::Talk(Talk { operation: Operation::Send { message }, .. }) = arm.deed {
                let repeated_in = &mut program.messages[message as usize].repeated_in;
                if !repeated_in.contains(&component) {
                    repeated_in.push(component);
                }
            }
        }
    }
}
