//! The tables by which a run confirms that a process does as the check worked out from its values.
//!
//! The macro cannot be sure that it saw every write of a followed variable. So a process whose
//! verdict rests on one carries the automaton of its communications, and the run fails at the first
//! that is not in it. Until then, the run is one that was checked.

use std::collections::{BTreeMap, HashMap};

use chorex_core::sequences::{Granularity, Sequences};
use chorex_core::template::Value;
use chorex_core::{NodeId, ProcessId, Site, Symbol};

use super::{Accepted, Lanes};
use crate::lower::program::{Operation, Program};
use crate::parse::Module;
use crate::tokens::Errors;

#[derive(Default)]
pub struct Monitors {
    /// For each monitored definition, the table in the form that `chorex`'s `Monitor` reads.
    pub tables: BTreeMap<usize, Vec<u8>>,
    cases: HashMap<Site, Vec<Case>>,
}

/// Messages of one site that the monitor tells apart. A message is of the first case that it fits.
#[derive(Clone, PartialEq)]
pub struct Case {
    pub label: Option<String>,
    /// `None` fits any value.
    pub value: Option<Value>,
}

/// The site, and then the peer's member number and the case, 16 bits each. For a race, these bits
/// are its enabled guards.
type Letter = (u32, u32);

impl Monitors {
    pub fn new(
        module: &Module,
        program: &Program,
        accepted: &Accepted,
        lanes: &Lanes,
        errors: &mut Errors,
    ) -> Self {
        let (mut monitors, model) = (Self::default(), &accepted.model);
        if model.monitored.is_empty() {
            return monitors;
        }
        monitors.find_cases(program, accepted, lanes);
        for &definition in &model.monitored {
            let members = (model.network.process_ids())
                .filter(|process| model.members[process.index()].0 == definition);
            let automata: Vec<Sequences<Letter>> =
                members.map(|process| monitors.automaton(accepted, process)).collect();
            if automata.iter().any(|automaton| !automaton.is_complete) {
                errors.at(
                    module.definitions[definition].function.sig.ident.span(),
                    "this process is safe only thanks to its values, and they allow too many \
                     orders of communications to confirm that as it runs\nhelp: send its \
                     decisions as labels, with `select` and `offer`",
                );
            }
            monitors.tables.insert(definition, encode(&automata));
        }
        monitors
    }

    /// The cases of a communication. There are none if its process is not monitored.
    pub fn cases(&self, site: Site) -> &[Case] {
        self.cases.get(&site).map_or(&[], Vec::as_slice)
    }

    fn find_cases(&mut self, program: &Program, accepted: &Accepted, lanes: &Lanes) {
        let model = &accepted.model;
        let is_monitored = |site| model.monitored.contains(&program.site(site).definition);
        for end in &accepted.traffic.used {
            let site = model.network.node(end.node).site;
            let communication = program.communication(site);
            let (label, value) = (model.written_label(end.label), model.meaning(end.label).value);
            let is_named = label.is_none_or(|label| communication.label(label).is_some());
            let matters = communication.operation.is_outgoing() || model.learners.contains(&site);
            if value.is_some() && is_named && matters && is_monitored(site) {
                let (cases, label) =
                    (self.cases.entry(site).or_default(), label.map(str::to_owned));
                let case = Case { label, value };
                if !cases.contains(&case) {
                    cases.push(case);
                }
            }
        }
        for (site, _, communication) in program.communications().filter(|of| is_monitored(of.0)) {
            let ends = lanes.ends(site).iter();
            let ends =
                ends.take(if communication.operation == Operation::Offer { usize::MAX } else { 1 });
            let rest = ends.map(|end| Case { label: end.label.clone(), value: None });
            let lone = !communication.operation.moves_message();
            let lone = lone.then_some(Case { label: None, value: None });
            self.cases.entry(site).or_default().extend(rest.chain(lone));
        }
    }

    fn automaton(
        &self,
        Accepted { model, .. }: &Accepted,
        process: ProcessId,
    ) -> Sequences<Letter> {
        let letters = |node: NodeId, label: Option<Symbol>| {
            let enabled = model.enabled_guards.get(&node);
            let node = model.network.node(node);
            let site = node.site.index() as u32;
            if let Some(&enabled) = enabled {
                return vec![(site, enabled)];
            }
            let member = node.behaviour.peer().map_or(0, |peer| model.members[peer.index()].1);
            let (label, value) = (model.written_label(label), model.meaning(label).value);
            let cases = self.cases(node.site);
            let of_label =
                || (0..cases.len()).filter(|&case| cases[case].label.as_deref() == label);
            let exact = of_label().find(|&case| cases[case].value == value);
            let fitting: Vec<usize> = match value {
                // A sender that does not know its value may send any.
                None if node.behaviour.is_outgoing() => of_label().collect(),
                Some(_) if node.behaviour.is_outgoing() => {
                    Vec::from_iter(exact.or(of_label().next_back()))
                }
                _ => Vec::from_iter(exact),
            };
            fitting.into_iter().map(|case| (site, (member << 16 | case) as u32)).collect()
        };
        Sequences::of(&model.network, process, Granularity::WholeOperation, letters)
    }
}

fn encode(automata: &[Sequences<Letter>]) -> Vec<u8> {
    let mut words = vec![0_u32; automata.len()];
    for (member, automaton) in automata.iter().enumerate() {
        let offsets: Vec<u32> = (automaton.states.iter())
            .scan(words.len(), |next, state| {
                Some(std::mem::replace(next, *next + 1 + 3 * state.edges.len()) as u32)
            })
            .collect();
        words[member] = offsets[0];
        for state in &automaton.states {
            words.push((state.edges.len() as u32) << 1 | u32::from(state.may_stop));
            for &((site, detail), target) in &state.edges {
                words.extend([site, detail, offsets[target]]);
            }
        }
    }
    words.into_iter().flat_map(u32::to_le_bytes).collect()
}
