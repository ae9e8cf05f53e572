//! Turns the phrases of a `.sp` file into a graph.
//!
//! A *follow-up* is the `B` in `X; B`, in `q&{..}; B`, `race {..}; B` and `if .. continue B`: what
//! runs when the code before it comes to an empty phrase. A graph has no stack to return by, so a
//! procedure is copied for each follow-up that it can reach. In `def X { q?; } main { X; X; stop }`
//! there are two copies of `q?`.

use rustc_hash::FxHashMap;

use super::Spans;
use super::lexer::{Parsed, Parser};
use super::sp::{Condition, Definition, Head};
use super::well_formed::refuse_cycle_of_calls;
use crate::network::{Behaviour, Network};
use crate::{NodeId, ProcessId, Symbol};

/// Where an empty phrase goes on.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct FollowUp {
    node: NodeId,
    /// How many follow-ups are waiting, this one included.
    depth: usize,
}

pub(super) fn build(mut parser: Parser, definitions: Vec<Definition>) -> Parsed<(Network, Spans)> {
    let mut network = Network::default();
    std::mem::swap(&mut network.symbols, &mut parser.symbols);
    let mut processes = FxHashMap::default();
    for definition in &definitions {
        let name = network.symbols.text(definition.name).to_owned();
        processes.insert(definition.name, network.add_process(&name, definition.site));
    }
    // Give the names back to the parser, which quotes them in errors.
    std::mem::swap(&mut network.symbols, &mut parser.symbols);
    for definition in definitions {
        check_calls(&parser, &definition)?;
        let mut builder = Builder {
            parser: &parser,
            network: &mut network,
            processes: &processes,
            reaches_end: reaches_end(&definition),
            follow_up_count: definition
                .phrases
                .iter()
                .filter(|phrase| phrase.follow_up.is_some())
                .count(),
            plain: vec![None; definition.phrases.len()],
            with_follow_up: FxHashMap::default(),
            pending: Vec::new(),
            definition: &definition,
        };
        let entry = builder.node(definition.main, None);
        while let Some((node, phrase, follow_up)) = builder.pending.pop() {
            builder.network.node_mut(node).behaviour =
                builder.behaviour(node, phrase, follow_up)?;
        }
        network.process_mut(processes[&definition.name]).entry = entry;
    }
    let calls = network.nodes().iter().enumerate().filter_map(|(index, node)| {
        let Behaviour::Jump { name: Some(name), next } = node.behaviour else { return None };
        Some((index, next.index(), name, node.site))
    });
    refuse_cycle_of_calls(&parser, calls.collect())?;
    network.symbols = parser.symbols;
    Ok((network, parser.spans))
}

fn check_calls(parser: &Parser, definition: &Definition) -> Parsed<()> {
    for phrase in &definition.phrases {
        if let Head::Call(name) = phrase.head
            && !definition.procedures.contains_key(&name)
            && !matches!(parser.symbols.text(name), "fail" | "busy")
        {
            let (process, name) = (parser.quote(definition.name), parser.quote(name));
            return Err(parser
                .error(parser.span_of(phrase.site), format!("{process} has no procedure {name}")));
        }
    }
    Ok(())
}

/// For each phrase, whether it can run to its end, so that a follow-up from outside it matters.
fn reaches_end(definition: &Definition) -> Vec<bool> {
    let phrases = &definition.phrases;
    let mut reaches = vec![false; phrases.len()];
    if phrases.iter().all(|phrase| phrase.follow_up.is_none()) {
        return reaches;
    }
    // The phrases that each one is a branch, the body or the follow-up of.
    let mut users = vec![Vec::new(); phrases.len()];
    let mut pending = Vec::new();
    for (index, phrase) in phrases.iter().enumerate() {
        let parts = match &phrase.head {
            Head::Send { .. }
            | Head::Receive { .. }
            | Head::Select { .. }
            | Head::Ended(_)
            | Head::Close(_)
            | Head::Timeout
            | Head::Event => vec![index + 1],
            Head::Race(arms) => arms.clone(),
            Head::Offer { arms, .. } => arms.iter().map(|arm| arm.1).collect(),
            Head::If { otherwise, .. } => vec![index + 1, *otherwise],
            Head::Call(name) => definition.procedures.get(name).copied().into_iter().collect(),
            Head::Stop => continue,
            Head::Empty => {
                pending.push(index);
                continue;
            }
        };
        parts.into_iter().chain(phrase.follow_up).for_each(|part| users[part].push(index));
    }
    let mut reaches_follow_up = vec![false; phrases.len()];
    while let Some(part) = pending.pop() {
        if std::mem::replace(&mut reaches[part], true) {
            continue;
        }
        for &user in &users[part] {
            let follow_up = phrases[user].follow_up;
            reaches_follow_up[user] |= follow_up != Some(part);
            if reaches_follow_up[user] && follow_up.is_none_or(|follow_up| reaches[follow_up]) {
                pending.push(user);
            }
        }
    }
    reaches
}

struct Builder<'a> {
    parser: &'a Parser<'a>,
    network: &'a mut Network,
    processes: &'a FxHashMap<Symbol, ProcessId>,
    definition: &'a Definition,
    reaches_end: Vec<bool>,
    follow_up_count: usize,
    /// The node of each phrase where no follow-up matters, and where one does.
    plain: Vec<Option<NodeId>>,
    with_follow_up: FxHashMap<(usize, FollowUp), NodeId>,
    pending: Vec<(NodeId, usize, Option<FollowUp>)>,
}

impl Builder<'_> {
    fn node(&mut self, phrase: usize, follow_up: Option<FollowUp>) -> NodeId {
        let follow_up = follow_up.filter(|_| self.reaches_end[phrase]);
        let written = &self.definition.phrases[phrase];
        let add = || {
            let node = self.network.add_node(Behaviour::Stop, written.site);
            self.pending.push((node, phrase, follow_up));
            node
        };
        match (follow_up, &written.head) {
            (Some(follow_up), Head::Empty) => follow_up.node,
            (Some(follow_up), _) => {
                *self.with_follow_up.entry((phrase, follow_up)).or_insert_with(add)
            }
            (None, _) => *self.plain[phrase].get_or_insert_with(add),
        }
    }

    fn behaviour(
        &mut self,
        node: NodeId,
        phrase: usize,
        outer: Option<FollowUp>,
    ) -> Parsed<Behaviour> {
        let (parser, definition, processes) = (self.parser, self.definition, self.processes);
        let written = &definition.phrases[phrase];
        if self.network.nodes().len() > parser.max_size {
            return Err(parser.too_large(parser.span_of(written.site)));
        }
        let follow_up = match written.follow_up {
            Some(own) if !matches!(definition.phrases[own].head, Head::Empty) => {
                let depth = outer.map_or(1, |outer| outer.depth + 1);
                // More follow-ups are waiting than the process has, so one of them is waiting
                // twice. That takes a recursion, which can repeat it without end.
                if depth > self.follow_up_count {
                    let message = "recursion through here leaves more and more to do afterwards";
                    let error = parser.error(parser.span_of(written.site), message);
                    return Err(error.with_help(
                        "a recursive call must be the last thing that its procedure does",
                    ));
                }
                Some(FollowUp { node: self.node(own, outer), depth })
            }
            _ => outer,
        };
        let mut go = |phrase| self.node(phrase, follow_up);
        Ok(match written.head {
            Head::Send { to, expr, ty } => {
                Behaviour::Send { to: processes[&to], expr, ty, next: go(phrase + 1) }
            }
            Head::Receive { from, ty } => {
                Behaviour::Receive { from: processes[&from], ty, next: go(phrase + 1) }
            }
            Head::Select { to, label } => {
                Behaviour::Select { to: processes[&to], label, next: go(phrase + 1) }
            }
            Head::Offer { from, ref arms } => {
                let arms = arms.iter().map(|&(label, arm)| (label, go(arm))).collect();
                Behaviour::Offer { from: processes[&from], arms }
            }
            Head::Race(ref arms) => {
                Behaviour::Race { arms: arms.iter().map(|&arm| go(arm)).collect() }
            }
            Head::Ended(peer) => Behaviour::Ended { peer: processes[&peer], next: go(phrase + 1) },
            Head::Close(peer) => Behaviour::Close { peer: processes[&peer], next: go(phrase + 1) },
            Head::Timeout => Behaviour::Timeout { next: go(phrase + 1) },
            Head::Event => Behaviour::Event { next: go(phrase + 1) },
            Head::If { test, otherwise } => {
                let (then, otherwise) = (go(phrase + 1), go(otherwise));
                match test {
                    Condition::Local(condition) => Behaviour::If { condition, then, otherwise },
                    Condition::CompareWith(from) => {
                        Behaviour::Compare { from: processes[&from], then, otherwise }
                    }
                }
            }
            Head::Call(name) => match definition.procedures.get(&name) {
                Some(&body) => Behaviour::Jump { name: Some(name), next: go(body) },
                None if parser.symbols.text(name) == "fail" => Behaviour::Fail,
                None => Behaviour::Jump { name: None, next: node },
            },
            Head::Stop | Head::Empty => Behaviour::Stop,
        })
    }
}
