//! The communications.
//!
//! The check follows labels and not values, so a followed value travels as a label. If `p` has a
//! followed send to `q`, each of its sends to `q` becomes a selection: of "a value" if nothing is
//! known, or of a label for the value itself. Each of `q`'s receives becomes an offer, which gains
//! an arm whenever another value turns out to be sent.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::{State, Unroller};
use crate::network::Behaviour;
use crate::template::followed::Followed;
use crate::template::memory::Knowledge;
use crate::template::{
    Audience, Formula, Instruction, InstructionId, Meaning, Model, Peers, Template, Value,
    VariableId,
};
use crate::{ExprId, NodeId, Site, Symbol};

/// What one definition sends to another.
#[derive(Default)]
pub(super) struct Direction<'a> {
    /// The labels that it selects, which are what `_` in an offer means.
    labels: BTreeSet<&'a str>,
    /// The labels that have a followed payload somewhere, and `None` if a plain send is followed.
    followed: BTreeSet<Option<&'a str>>,
    /// The followed values so far, each with the label that it travels as.
    values: Vec<(Symbol, Meaning)>,
    listeners: Vec<Listener>,
}

/// An arm of an offer that needs a twin for each followed value of its label.
#[derive(Clone, Copy)]
struct Listener {
    node: NodeId,
    label: Option<Symbol>,
    /// Where the arm goes if nothing is known of the value.
    next: NodeId,
    /// The state at that place and the variable for the value, if the process makes use of it.
    learner: Option<(State, VariableId)>,
}

pub(super) fn directions<'a>(
    template: &'a Template,
    followed: &Followed,
) -> FxHashMap<(usize, usize), Direction<'a>> {
    let mut directions: FxHashMap<_, Direction<'a>> = FxHashMap::default();
    for slot in &template.slots {
        let (site, to, label) = match &slot.instruction {
            Instruction::Send { site, to, .. } => (site, to, None),
            Instruction::Select { site, to, label, .. } => (site, to, Some(label.as_str())),
            _ => continue,
        };
        let direction = directions.entry((slot.definition, to.definition)).or_default();
        direction.labels.extend(label);
        direction.followed.extend(followed.sends.contains(site).then_some(label));
    }
    directions
}

impl<'a> Unroller<'a> {
    fn is_followed(&self, direction: (usize, usize), label: Option<&'a str>) -> bool {
        self.directions.get(&direction).is_some_and(|sent| sent.followed.contains(&label))
    }

    /// The label of the network for `meaning`. None is spelt like a label of the user's.
    fn label_for(&mut self, meaning: Meaning) -> Symbol {
        let value = meaning.value.map(|value| self.texts.value(value));
        let symbols = &mut self.model.network.symbols;
        let mut text = match (meaning.label, value) {
            (Some(label), None) => return label,
            (Some(label), Some(value)) => format!("{}({value})", symbols.text(label)),
            (None, None) => "a value".to_owned(),
            (None, Some(value)) => format!("a value {value}"),
        };
        // Two enums may each have a variant of this name.
        while *self.model.meanings.entry(symbols.intern(&text)).or_insert(meaning) != meaning {
            text.push('\'');
        }
        symbols.intern(&text)
    }

    /// The expression, if `behaviour` selects or offers only because a plain value is followed.
    pub(super) fn plain_value(&mut self, behaviour: &Behaviour, site: Site) -> Option<ExprId> {
        let (label, text) = match behaviour {
            Behaviour::Select { label, .. } => (*label, self.texts.sent(site)),
            Behaviour::Offer { arms, .. } => (arms.first()?.0, ""),
            _ => return None,
        };
        let is_plain = self.model.meaning(Some(label)).label.is_none()
            && !self.template.meetings.contains_key(&site);
        is_plain.then(|| self.model.network.symbols.opaque(text))
    }

    pub(super) fn send(
        &mut self,
        state: State,
        node: NodeId,
        site: Site,
        to: &Peers,
        (label, value): (Option<&'a str>, &Formula),
        next: InstructionId,
    ) -> Behaviour {
        let (direction, text) = ((self.definition(state), to.definition), self.texts.sent(site));
        if label.is_none() && !self.is_followed(direction, None) {
            let is_scattered = matches!(to.audience, Audience::Scattered);
            return self.with_each(state, next, site, to, |model, to, next| {
                let expr = match is_scattered {
                    true => &format!("{text}[{}]", model.members[to.index()].1),
                    false => text,
                };
                Behaviour::Send { to, expr: model.network.symbols.opaque(expr), ty: None, next }
            });
        }
        let is_followed = self.followed.sends.contains(&site);
        let value = match is_followed.then(|| self.knowledge(state, value)) {
            Some(Ok(Some(Knowledge::Is(value)))) => Some(value),
            Some(Err(question)) => return self.ask(state, node, question),
            Some(Ok(_)) | None => None,
        };
        let label = label.map(|label| self.model.network.symbols.intern(label));
        let meaning = Meaning { label, value };
        let label = self.label_for(meaning);
        if value.is_some() {
            self.announce(direction, label, meaning);
        }
        self.with_each(state, next, site, to, |_, to, next| Behaviour::Select { to, label, next })
    }

    /// Gives each offer so far an arm for a followed value, if that is new.
    fn announce(&mut self, direction: (usize, usize), label: Symbol, meaning: Meaning) {
        let sent = self.directions.entry(direction).or_default();
        if sent.values.iter().any(|known| known.0 == label) {
            return;
        }
        sent.values.push((label, meaning));
        for listener in sent.listeners.clone() {
            if let Some(next) = self.arm(listener, meaning)
                && let Behaviour::Offer { arms, .. } =
                    &mut self.model.network.node_mut(listener.node).behaviour
            {
                arms.push((label, next));
            }
        }
    }

    /// Where `listener` goes on a followed value, if that comes with its label.
    fn arm(&mut self, listener: Listener, meaning: Meaning) -> Option<NodeId> {
        let value: Value = meaning.value.filter(|_| meaning.label == listener.label)?;
        self.extra_size += 1;
        let Some((state, variable)) = listener.learner else { return Some(listener.next) };
        let state = self.written(state, variable, Some(Knowledge::Is(value)));
        Some(self.node(state))
    }

    /// The arms that `listener` stands for so far. It is given more as they become necessary.
    fn listen(&mut self, direction: (usize, usize), listener: Listener) -> Vec<(Symbol, NodeId)> {
        let sent = self.directions.entry(direction).or_default();
        sent.listeners.push(listener);
        let values = sent.values.clone();
        let mut arms =
            vec![(self.label_for(Meaning { label: listener.label, value: None }), listener.next)];
        for (label, meaning) in values {
            arms.extend(self.arm(listener, meaning).map(|next| (label, next)));
        }
        arms
    }

    /// What a [`Listener`] at `site` needs to put its value `into` a variable, if anything reads
    /// it.
    fn learner(
        &mut self,
        after: State,
        site: Site,
        into: VariableId,
    ) -> Option<(State, VariableId)> {
        let is_read = self.followed.bit(into) & self.followed.live_at(after.at) != 0;
        is_read.then(|| {
            self.model.learners.insert(site);
            self.model.monitored.insert(self.definition(after));
            (after, into)
        })
    }

    pub(super) fn receive(
        &mut self,
        state: State,
        node: NodeId,
        site: Site,
        peers: &Peers,
        into: VariableId,
        next: InstructionId,
    ) -> Behaviour {
        let after = self.written(state, into, None).then(next);
        let direction = (peers.definition, self.definition(after));
        if !self.is_followed(direction, None) {
            let receive = |_: &mut Model, from, next| Behaviour::Receive { from, ty: None, next };
            return self.with_each(after, next, site, peers, receive);
        }
        let learner = self.learner(after, site, into);
        let mut next = self.node(after);
        let Some(senders) = self.processes(after, site, peers) else { return Behaviour::Fail };
        let (mut first, lowest) = (Behaviour::Jump { name: None, next }, senders.clone().next());
        for from in senders.rev() {
            let is_first = Some(from) == lowest;
            let node = if is_first { node } else { self.midway_node(site) };
            let arms = self.listen(direction, Listener { node, label: None, next, learner });
            first = Behaviour::Offer { from, arms };
            if !is_first {
                self.set(node, first.clone(), site);
            }
            next = node;
        }
        first
    }

    pub(super) fn offer(
        &mut self,
        state: State,
        node: NodeId,
        site: Site,
        peers: &Peers,
        into: VariableId,
        (named, others): (&'a [(String, InstructionId)], Option<InstructionId>),
    ) -> Behaviour {
        let Some(from) = self.processes(state, site, peers).and_then(|mut all| all.next()) else {
            return Behaviour::Fail;
        };
        let direction = (peers.definition, self.definition(state));
        let mut labels: Vec<(&'a str, InstructionId)> =
            named.iter().map(|(label, start)| (label.as_str(), *start)).collect();
        if let (Some(others), Some(sent)) = (others, self.directions.get(&direction)) {
            let unnamed =
                sent.labels.iter().filter(|&label| named.iter().all(|arm| arm.0 != *label));
            labels.extend(unnamed.map(|&label| (label, others)));
        }
        if labels.is_empty() {
            labels.extend(others.map(|others| ("_", others)));
        }
        let mut arms = Vec::new();
        for (text, start) in labels {
            let label = self.model.network.symbols.intern(text);
            let start = self.written(state.then(start), into, None);
            let next = self.node(start);
            if self.is_followed(direction, Some(text)) {
                let learner = self.learner(start, site, into);
                arms.extend(
                    self.listen(direction, Listener { node, label: Some(label), next, learner }),
                );
            } else {
                arms.push((label, next));
            }
        }
        Behaviour::Offer { from, arms }
    }
}
