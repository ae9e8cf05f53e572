//! The tables by which a run confirms that a process does as the check worked out from its values.
//!
//! The macro cannot be sure that it saw every write of a followed variable. So a process whose
//! verdict rests on one carries the automaton of its communications, and the run fails at the first
//! that is not in it. Until then, the run is one that was checked.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use chorex_core::network::Behaviour;
use chorex_core::sequences::{Granularity, Sequences};
use chorex_core::template::{self, Accepted, Audience, FamilyStep, Model, Value};
use chorex_core::{NodeId, ProcessId, Site, Symbol};

use super::Lanes;
use crate::lower::program::{Operation, Program};
use crate::parse::Module;
use crate::tokens::Errors;

#[derive(Default)]
pub struct Monitors {
    /// For each monitored definition and each combination of sizes, the table in the form that
    /// `chorex`'s `Monitor` reads.
    pub tables: BTreeMap<usize, Vec<Vec<u8>>>,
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

/// The cases of a step that binds a member.
#[derive(Clone, Copy)]
pub enum Binding {
    Member,
    Nobody,
    LoopStart,
}

impl Monitors {
    pub fn new(
        module: &Module,
        program: &Program,
        accepted: &Accepted,
        lanes: &Lanes,
        errors: &mut Errors,
    ) -> Self {
        let (mut monitors, cases) = (Self::default(), accepted.cases.iter());
        let monitored: BTreeSet<usize> =
            cases.flat_map(|case| &case.model.monitored).copied().collect();
        if monitored.is_empty() {
            return monitors;
        }
        let is_monitored = |site| monitored.contains(&program.site(site).definition);
        let told_apart: Vec<_> =
            accepted.cases.iter().map(|case| told_apart(program, case, is_monitored)).collect();
        monitors.find_cases(program, lanes, &told_apart, is_monitored);
        for definition in monitored.iter().copied() {
            let automata = accepted.cases.iter().zip(&told_apart).map(|(case, told_apart)| {
                let model = case.conduct();
                let members = (model.network.process_ids())
                    .filter(|process| model.members[process.index()].0 == definition);
                members.map(|of| monitors.automaton(program, model, told_apart, of)).collect()
            });
            let automata: Vec<Vec<Sequences<Letter>>> = automata.collect();
            if automata.iter().flatten().any(|automaton| !automaton.is_complete) {
                errors.at(
                    module.definitions[definition].function.sig.ident.span(),
                    "this process is safe only thanks to its values, and they allow too many \
                     orders of communications to confirm that as it runs\nhelp: send its \
                     decisions as labels, with `select` and `offer`",
                );
            }
            monitors.tables.insert(definition, automata.iter().map(|of| encode(of)).collect());
        }
        monitors
    }

    /// The cases of a communication. There are none if its process is not monitored.
    pub fn cases(&self, site: Site) -> &[Case] {
        self.cases.get(&site).map_or(&[], Vec::as_slice)
    }

    fn find_cases(
        &mut self,
        program: &Program,
        lanes: &Lanes,
        told_apart: &[HashMap<Site, Vec<Case>>],
        is_monitored: impl Fn(Site) -> bool,
    ) {
        for (&site, own) in told_apart.iter().flatten() {
            let cases = self.cases.entry(site).or_default();
            own.iter().for_each(|case| add_new(cases, case.clone()));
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
        program: &Program,
        model: &Model,
        told_apart: &HashMap<Site, Vec<Case>>,
        process: ProcessId,
    ) -> Sequences<Letter> {
        let letters = |id: NodeId, label: Option<Symbol>| {
            let node = model.network.node(id);
            let site = node.site.index() as u32;
            if let Behaviour::Race { .. } = node.behaviour {
                return Vec::from_iter(model.enabled_guards.get(&id).map(|&bits| (site, bits)));
            } else if let Some(case) = model.family_steps.get(&id).and_then(binding) {
                return vec![(site, case as u32)];
            }
            let member =
                match (&program.communication(node.site).peers.audience, node.behaviour.peer()) {
                    (Audience::Member(_), Some(peer)) => model.members[peer.index()].1,
                    _ => 0,
                };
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
                Some(_) => Vec::from_iter(exact),
                // A value that matters only at other sizes is like any other here.
                None => {
                    let own = told_apart.get(&node.site).map_or(&[][..], Vec::as_slice);
                    of_label().filter(|&case| !own.contains(&cases[case])).collect()
                }
            };
            fitting.into_iter().map(|case| (site, (member << 16 | case) as u32)).collect()
        };
        Sequences::of(&model.network, process, Granularity::WholeOperation, letters)
    }
}

fn binding(step: &FamilyStep) -> Option<Binding> {
    match step {
        FamilyStep::Next(_) | FamilyStep::Visit(..) | FamilyStep::Pick(_) => Some(Binding::Member),
        FamilyStep::NoNext | FamilyStep::TourEnd(..) => Some(Binding::Nobody),
        FamilyStep::Tour(_) => Some(Binding::LoopStart),
        FamilyStep::With(_) | FamilyStep::WithAll => None,
    }
}

fn add_new(cases: &mut Vec<Case>, case: Case) {
    if !cases.contains(&case) {
        cases.push(case);
    }
}

/// For each monitored site, the followed values that make a difference at one combination of sizes.
fn told_apart(
    program: &Program,
    template::Case { model, traffic, .. }: &template::Case,
    is_monitored: impl Fn(Site) -> bool,
) -> HashMap<Site, Vec<Case>> {
    let mut cases: HashMap<Site, Vec<Case>> = HashMap::new();
    for end in &traffic.used {
        let site = model.network.node(end.node).site;
        let communication = program.communication(site);
        let (label, value) = (model.written_label(end.label), model.meaning(end.label).value);
        let is_named = label.is_none_or(|label| communication.label(label).is_some());
        let matters = communication.operation.is_outgoing() || model.learners.contains(&site);
        if value.is_some() && is_named && matters && is_monitored(site) {
            add_new(
                cases.entry(site).or_default(),
                Case { label: label.map(str::to_owned), value },
            );
        }
    }
    cases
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
