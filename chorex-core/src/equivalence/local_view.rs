//! A choreography as a network, if each process can tell what to do from its own past.
//!
//! This is the subset construction: a state of a process is the set of events that may be its next.
//! It shares nothing with projection, which can therefore be tested against it.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::choreography::{Choreography, Message, Term, TermId};
use crate::network::{Behaviour, Network};
use crate::semantics::events::{Ahead, EventId, LocalEvent, frontier};
use crate::{NodeId, ProcessId, Site, Symbol};

pub(super) fn as_network(choreography: &Choreography, budget: usize) -> Option<Network> {
    let mut builder = Builder {
        choreography,
        network: Network::default(),
        is_buffered: choreography.terms().iter().any(|term| matches!(term, Term::Send { .. })),
        budget,
        nodes: FxHashMap::default(),
        pending: Vec::new(),
    };
    builder.network.symbols = choreography.symbols.clone();
    for process in choreography.process_ids() {
        builder.network.add_process(choreography.name(process), Site::new(0));
        builder.nodes = FxHashMap::default();
        builder.network.process_mut(process).entry =
            builder.node(process, Vec::new(), &[choreography.entry])?;
        while let Some((node, places)) = builder.pending.pop() {
            builder.network.node_mut(node).behaviour = builder.behaviour(process, &places)?;
        }
    }
    Some(builder.network)
}

struct Builder<'a> {
    choreography: &'a Choreography,
    network: Network,
    is_buffered: bool,
    budget: usize,
    nodes: FxHashMap<Vec<EventId>, NodeId>,
    pending: Vec<(NodeId, Vec<EventId>)>,
}

impl Builder<'_> {
    /// The node for being at one of `places`, or wherever the process acts next from `starts` on.
    fn node(
        &mut self,
        process: ProcessId,
        mut places: Vec<EventId>,
        starts: &[TermId],
    ) -> Option<NodeId> {
        let found = frontier(self.choreography, starts, process, &Ahead::new());
        self.budget = self.budget.checked_sub(found.work + places.len())?;
        places.extend(found.places);
        places.sort_unstable();
        places.dedup();
        // If one path ends and another waits for a message, the process can wait on both.
        let waits = |first: &EventId| {
            first.event(self.choreography, process).and_then(LocalEvent::source).is_some()
        };
        if found.may_end && places.first().is_some_and(|first| self.is_buffered || !waits(first)) {
            return None;
        }
        Some(*self.nodes.entry(places).or_insert_with_key(|places| {
            let node = self.network.add_node(Behaviour::Stop, Site::new(0));
            self.pending.push((node, places.clone()));
            node
        }))
    }

    /// The node after the events at `places`, down this branch of each.
    fn after(&mut self, process: ProcessId, places: &[EventId], branch: usize) -> Option<NodeId> {
        let (mut within, mut starts) = (Vec::new(), Vec::new());
        for &EventId { term, number } in places {
            let (next, written) =
                (EventId { term, number: number + 1 }, self.choreography.term(term));
            if let Term::Multicom { interactions, .. } = written {
                self.budget = self.budget.checked_sub(interactions.len() / 8)?;
            }
            match (next.event(self.choreography, process), written) {
                (Some(_), _) => within.push(next),
                // The sender of a compared value does not learn how that went.
                (None, &Term::Compare { at, .. }) if at != process => {
                    starts.extend(written.successors())
                }
                (None, _) => starts.extend(written.successor(branch)),
            }
        }
        self.node(process, within, &starts)
    }

    fn behaviour(&mut self, process: ProcessId, places: &[EventId]) -> Option<Behaviour> {
        let events: Vec<LocalEvent> =
            places.iter().filter_map(|place| place.event(self.choreography, process)).collect();
        let Some(&first) = events.first() else { return Some(Behaviour::Stop) };
        if let LocalEvent::Offer { from, .. } = first {
            let mut arms = BTreeMap::<Symbol, Vec<EventId>>::new();
            for (&event, &place) in events.iter().zip(places) {
                let LocalEvent::Offer { from: sender, label: Some(label) } = event else {
                    return None;
                };
                (sender == from).then(|| arms.entry(label).or_default().push(place))?;
            }
            let arms = arms
                .into_iter()
                .map(|(label, places)| Some((label, self.after(process, &places, 0)?)));
            return Some(Behaviour::Offer { from, arms: arms.collect::<Option<_>>()? });
        }
        if events.iter().any(|&event| event != first) {
            return None;
        }
        let next = self.after(process, places, 0)?;
        Some(match first {
            LocalEvent::Send { to, message: Message::Value { expr, ty } } => {
                Behaviour::Send { to, expr, ty, next }
            }
            LocalEvent::Send { to, message: Message::Label(label) } => {
                Behaviour::Select { to, label, next }
            }
            LocalEvent::Receive { from, ty } => Behaviour::Receive { from, ty, next },
            LocalEvent::Decide(condition) => {
                Behaviour::If { condition, then: next, otherwise: self.after(process, places, 1)? }
            }
            LocalEvent::Compare { from } => {
                Behaviour::Compare { from, then: next, otherwise: self.after(process, places, 1)? }
            }
            LocalEvent::Race | LocalEvent::Pass(_) => unreachable!("races are not compared"),
            LocalEvent::Fail | LocalEvent::Offer { .. } => Behaviour::Fail,
        })
    }
}
