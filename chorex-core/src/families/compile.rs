//! Turns an outline into a [`Program`], or refuses it if it is outside the class.
//!
//! A collective step becomes a loop with a holder of its own. Conditionals mostly vanish: an arm
//! that leads to one is copied for each of its outcomes.

use rustc_hash::{FxHashMap, FxHashSet};

use super::program::{
    Arm, CELL_HEADER, Deed, Draw, Ending, Link, Message, Operation, Pattern, Port, Position,
    Process, Program, Source, Talk, point,
};
use super::reason::Refusal;
use super::{Reason, holders};
use crate::check::automaton::MessageKind;
use crate::graph::Components;
use crate::network::{Behaviour, Network};
use crate::template::{FamilyStep, HolderId, Model, Order};
use crate::{NodeId, ProcessId, Site, Symbol};

/// A conditional with more outcomes than this keeps a position of its own.
const MOST_COPIES: usize = 8;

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
            parked: 0,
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

    /// Where the conditionals from `start` on can lead. A failure that they could avoid is left
    /// out, so that the proof never counts on it.
    fn outcomes(&self, start: NodeId) -> Vec<NodeId> {
        let (mut found, mut seen, mut pending) = (Vec::new(), FxHashSet::default(), vec![start]);
        while let Some(node) = pending.pop() {
            let node = self.landing(node);
            match *self.behaviour(node) {
                _ if !seen.insert(node) => {}
                Behaviour::If { then, otherwise, .. } => pending.extend([otherwise, then]),
                _ => found.push(node),
            }
        }
        let goes_on = |node: &NodeId| *self.behaviour(*node) != Behaviour::Fail;
        if found.iter().any(goes_on) {
            found.retain(goes_on);
        }
        found
    }

    /// Whether `nodes` are all plain sends to one peer. Nobody can tell which of them was chosen
    /// before its message comes, so they can be the arms of one position.
    fn are_alike(&self, nodes: &[NodeId]) -> bool {
        let target = |node: &NodeId| {
            (self.behaviour(*node).peer(), self.outline.family_steps.get(node).copied())
        };
        let is_plain = |node: &NodeId| {
            self.behaviour(*node).is_outgoing() && target(node).1 != Some(FamilyStep::WithAll)
        };
        nodes.iter().all(|node| is_plain(node) && target(node) == target(&nodes[0]))
    }

    /// Adds the arm for `deed`, once for each outcome of the conditionals at `next`.
    fn add_arm(&mut self, arms: &mut Vec<Arm>, node: NodeId, deed: Deed, next: NodeId) {
        let mut outcomes = self.outcomes(next);
        if outcomes.len() != 1 && (outcomes.len() > MOST_COPIES || self.are_alike(&outcomes)) {
            outcomes = vec![next];
        }
        arms.extend(outcomes.into_iter().map(|next| arm(node, deed, self.position_of(next))));
    }

    fn arms_at(&mut self, position: usize, node: NodeId) -> Result<Vec<Arm>, Refusal> {
        let mut arms = Vec::new();
        let written = match self.behaviour(node) {
            Behaviour::Race { arms } => arms.clone(),
            Behaviour::If { .. } | Behaviour::Jump { .. } => {
                let mut outcomes = self.outcomes(node);
                outcomes.retain(|&outcome| outcome != node);
                if outcomes.is_empty() {
                    return Ok(vec![arm(node, Deed::Pass, position)]);
                } else if !self.are_alike(&outcomes) {
                    let pass = |next| arm(node, Deed::Pass, self.position_of(next));
                    return Ok(outcomes.into_iter().map(pass).collect());
                }
                outcomes
            }
            _ if self.outline.family_steps.get(&node) == Some(&FamilyStep::WithAll) => {
                return self.collective(node).map(|arm| vec![arm]);
            }
            _ => vec![node],
        };
        written.into_iter().try_for_each(|node| self.add_step(&mut arms, node))?;
        let is_iter = |deed| matches!(deed, Deed::Draw(Draw { source: Source::Iter, .. }));
        arms.sort_by_key(|arm| !is_iter(arm.deed));
        match arms[..] {
            [Arm { deed: Deed::Draw(draw), .. }, Arm { deed: Deed::Leave(leave), .. }]
                if (draw.slot, draw.source) == (leave.slot, leave.source) => {}
            [first, ..] if is_iter(first.deed) => return self.refuse(Reason::UnknownStep, node),
            _ => {}
        }
        Ok(arms)
    }

    fn add_step(&mut self, arms: &mut Vec<Arm>, node: NodeId) -> Result<(), Refusal> {
        let peer = match *self.behaviour(node) {
            Behaviour::Timeout { next } | Behaviour::Event { next } => {
                let is_event = matches!(self.behaviour(node), Behaviour::Event { .. });
                self.add_arm(arms, node, if is_event { Deed::Event } else { Deed::Pass }, next);
                return Ok(());
            }
            _ => self.peer(node)?,
        };
        let slot = match self.outline.family_steps.get(&node).copied() {
            None => None,
            Some(FamilyStep::With(holder)) => Some(self.holder(Some(holder))),
            Some(step) => {
                let (Some(deed), &Behaviour::Peek { next, .. }) =
                    (self.family_deed(step, peer), self.behaviour(node))
                else {
                    return self.refuse(Reason::UnknownStep, node);
                };
                // What follows may depend on the member, so it is not chosen before that is known.
                arms.push(arm(node, deed, self.position_of(next)));
                return Ok(());
            }
        };
        for (talk, next) in self.talks(node, peer, slot) {
            self.add_arm(arms, node, Deed::Talk(talk), next);
        }
        Ok(())
    }

    /// The process that `node` names.
    fn peer(&self, node: NodeId) -> Result<usize, Refusal> {
        let Some(peer) = self.behaviour(node).peer().map(ProcessId::index) else {
            return self.refuse(Reason::UnknownStep, node);
        };
        let is_family = self.processes[peer].is_family;
        if is_family && self.processes[self.process].is_family {
            self.refuse(Reason::MembersTalk, node)
        } else if is_family != self.outline.family_steps.contains_key(&node) {
            self.refuse(Reason::UnknownStep, node)
        } else {
            Ok(peer)
        }
    }

    fn holder(&mut self, holder: Option<HolderId>) -> usize {
        let fresh = self.holder_ids.len();
        *self.holder_ids.entry((self.process, holder)).or_insert(fresh)
    }

    fn draw(&mut self, family: usize, slot: usize, source: Source) -> Draw {
        let link = self.link(family, self.process);
        Draw { family, wire: self.links[link].wire, slot, source }
    }

    fn family_deed(&mut self, step: FamilyStep, family: usize) -> Option<Deed> {
        let mut draw = |holder, source| {
            let slot = self.holder(Some(holder));
            self.draw(family, slot, source)
        };
        let source = |order| match order {
            Order::Index => Source::Iter,
            Order::Ready => Source::AsReady,
        };
        Some(match step {
            FamilyStep::Next(holder) => Deed::Draw(draw(holder, Source::Next)),
            FamilyStep::Visit(holder, order) => Deed::Draw(draw(holder, source(order))),
            FamilyStep::TourEnd(holder, order) => Deed::Leave(draw(holder, source(order))),
            FamilyStep::Pick(holder) => Deed::Draw(draw(holder, Source::Get)),
            FamilyStep::NoNext => Deed::Leave(self.draw(family, 0, Source::Next)),
            FamilyStep::Tour(holder) => Deed::Tour { family, slot: self.holder(Some(holder)) },
            FamilyStep::With(_) | FamilyStep::WithAll => return None,
        })
    }

    /// The arm that starts a step with every member.
    fn collective(&mut self, node: NodeId) -> Result<Arm, Refusal> {
        let (family, slot) = (self.peer(node)?, self.holder(None));
        let (talks, draw) =
            (self.talks(node, family, Some(slot)), self.draw(family, slot, Source::Iter));
        let (first, after) = (talks[0].0, self.landing(talks[0].1));
        if talks.iter().any(|talk| self.landing(talk.1) != after) {
            return self.refuse(Reason::UnknownStep, node);
        }
        let exit = self.position_of(after);
        if matches!(first.operation, Operation::Close) {
            return Ok(arm(node, Deed::CloseAll { family, wire: draw.wire }, exit));
        }
        let mut add_round = |later: Option<usize>| {
            let head = self.add_position(node, Vec::new());
            let talk = |talk: &(Talk, _)| arm(node, Deed::Talk(talk.0), later.unwrap_or(head));
            let body = self.add_position(node, talks.iter().map(talk).collect());
            self.positions[body].is_midway |= later.is_none();
            self.positions[head].arms =
                vec![arm(node, Deed::Draw(draw), body), arm(node, Deed::Leave(draw), exit)];
            (head, self.processes[self.process].is_service)
        };
        let (mut head, is_service) = add_round(None);
        // A service may be left waiting for the first member, and for no later one.
        if is_service && first.operation.listens() {
            head = add_round(Some(head)).0;
        }
        Ok(arm(node, Deed::Tour { family, slot }, head))
    }

    /// Each way in which the communication at `node` can happen, and where it goes on.
    fn talks(&mut self, node: NodeId, peer: usize, slot: Option<usize>) -> Vec<(Talk, NodeId)> {
        let behaviour = &self.network.node(node).behaviour;
        let link = match behaviour.is_outgoing() {
            true => self.link(self.process, peer),
            false => self.link(peer, self.process),
        };
        let take = |pattern| Operation::Take { pattern, is_first: false };
        let mut send = |kind| Operation::Send { message: self.message(link, node, kind) };
        let operations = match *behaviour {
            Behaviour::Send { ty, next, .. } => vec![(send(MessageKind::Value(ty)), next)],
            Behaviour::Select { label, next, .. } => vec![(send(MessageKind::Label(label)), next)],
            Behaviour::Receive { ty, next, .. } => vec![(take(Pattern::Value(ty)), next)],
            Behaviour::Compare { then, otherwise, .. } => {
                [then, otherwise].map(|next| (take(Pattern::Value(None)), next)).into()
            }
            Behaviour::Offer { ref arms, .. } if arms.is_empty() => {
                vec![(take(Pattern::Nothing), node)]
            }
            Behaviour::Offer { ref arms, .. } => {
                arms.iter().map(|&(label, next)| (take(Pattern::Label(label)), next)).collect()
            }
            Behaviour::Peek { next, .. } => vec![(Operation::Peek, next)],
            Behaviour::Ended { next, .. } => vec![(Operation::Ended { has_failed: None }, next)],
            Behaviour::EndedAs { has_failed, next, .. } => {
                vec![(Operation::Ended { has_failed: Some(has_failed) }, next)]
            }
            Behaviour::Close { next, .. } => vec![(Operation::Close, next)],
            Behaviour::If { .. }
            | Behaviour::Jump { .. }
            | Behaviour::Stop
            | Behaviour::Fail
            | Behaviour::Race { .. }
            | Behaviour::Timeout { .. }
            | Behaviour::Event { .. } => unreachable!("a step with a peer communicates"),
        };
        let wire = self.links[link].wire;
        let talk = |(operation, next)| (Talk { link, wire, slot, operation }, next);
        operations.into_iter().map(talk).collect()
    }

    fn message(&mut self, link: usize, node: NodeId, kind: MessageKind) -> u32 {
        let (written, at) = (self.network.node(node), point(self.process, node));
        *self.message_ids.entry((link, written.site, written.tag, kind)).or_insert_with(|| {
            self.messages.push(Message { link, kind, at, repeated_in: Vec::new() });
            self.messages.len() as u32 - 1
        })
    }

    fn link(&mut self, from: usize, to: usize) -> usize {
        if let Some(&link) = self.link_ids.get(&(from, to)) {
            return link;
        }
        let family = [from, to].into_iter().find(|&end| self.processes[end].is_family);
        let wire = match family == Some(to) {
            true => self.port(to, from).incoming,
            false => self.port(from, to).outgoing,
        };
        self.links.push(Link { from, to, wire, family });
        self.link_ids.insert((from, to), self.links.len() - 1);
        self.links.len() - 1
    }

    /// The port of `process` to the single process `peer`.
    fn port(&mut self, process: usize, peer: usize) -> Port {
        let own = &mut self.processes[process];
        if let Some(port) = own.port_to(peer) {
            return port;
        }
        let first = if own.is_family { CELL_HEADER + 2 * own.ports.len() } else { self.core_words };
        let port = Port { peer, outgoing: first, incoming: first + 1 };
        own.ports.push(port);
        if !own.is_family {
            let reverse = Port { peer: process, outgoing: first + 1, incoming: first };
            self.processes[peer].ports.push(reverse);
            self.core_words += 2;
        }
        port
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
