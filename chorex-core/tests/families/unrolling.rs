//! At a known size, a template is unrolled and searched exactly. That must give the verdict that
//! exhaustive search gives its outline.

use chorex_core::check::Verdict;
use chorex_core::families::{Reason, prove};
use chorex_core::network::Behaviour;
use chorex_core::template::{
    Audience, Definition, Ending, FamilyStep, Formula, HolderId, Instruction, InstructionId, Model,
    Peers, Question, RaceArm, Replicas, Template, Texts, Type, Value, Variable, VariableId,
    model_at,
};
use chorex_core::{NodeId, Options, ProcessId, Site, check};

use crate::agreement::{MOST_STATES, search_sizes};
use crate::exhaustive::Finding;
use crate::property::for_all;
use crate::random;

struct NoTexts;

impl Texts for NoTexts {
    fn condition(&self, _: Site) -> &str {
        "e"
    }

    fn question(&self, _: Question) -> String {
        unreachable!("no value is followed")
    }

    fn sent(&self, _: Site) -> &str {
        "v"
    }

    fn value(&self, _: Value) -> String {
        unreachable!("no value is followed")
    }

    fn tag(&self, _: Site) -> Option<&str> {
        None
    }
}

/// Writes an outline as a template, with one instruction for each node.
struct Writer<'a> {
    outline: &'a Model,
    template: Template,
    holders: Vec<(HolderId, ProcessId)>,
    instructions: Vec<Option<InstructionId>>,
    pending: Vec<NodeId>,
}

/// `None` if Rust has no way to say some step of `outline`.
fn template(outline: &Model) -> Option<Template> {
    let (template, holders, pending) = Default::default();
    let instructions = vec![None; outline.network.nodes().len()];
    let mut writer = Writer { outline, template, holders, instructions, pending };
    for id in outline.network.process_ids() {
        let (process, definition) = (outline.network.process(id), id.index());
        let family = outline.families.iter().find(|family| family.process == id);
        writer.template.variables.push(Variable {
            name: String::new(),
            definition,
            ty: Type::Other,
            domain: Vec::new(),
            sources: Vec::new(),
            has_escaped: false,
        });
        let entry = writer.at(process.entry);
        while let Some(node) = writer.pending.pop() {
            let (id, instruction) = (writer.at(node), writer.step(node)?);
            writer.template.set(id, instruction);
        }
        writer.template.definitions.push(Definition {
            name: outline.network.name(id).to_owned(),
            replicas: family.map(|family| Replicas::AtLeast(family.least)),
            is_service: process.service,
            may_fail: process.may_fail,
            entry,
            end: Site::new(0),
        });
    }
    writer.template.holders = writer.holders.iter().map(|holder| holder.1.index()).collect();
    Some(writer.template)
}

impl Writer<'_> {
    fn add(&mut self, instruction: Instruction) -> InstructionId {
        let id = self.template.add_blank(self.template.definitions.len(), 0);
        self.template.set(id, instruction);
        id
    }

    fn at(&mut self, node: NodeId) -> InstructionId {
        if self.instructions[node.index()].is_none() {
            self.instructions[node.index()] = Some(self.add(Instruction::Fail));
            self.pending.push(node);
        }
        self.instructions[node.index()].unwrap()
    }

    fn after(&mut self, node: NodeId) -> Option<InstructionId> {
        Some(self.at(self.outline.network.node(node).behaviour.successor(0)?))
    }

    fn holder(&mut self, holder: HolderId, node: NodeId) -> Option<HolderId> {
        let key = (holder, self.outline.network.node(node).behaviour.peer()?);
        if !self.holders.contains(&key) {
            self.holders.push(key);
        }
        self.holders.iter().position(|known| *known == key).map(HolderId::new)
    }

    fn step(&mut self, node: NodeId) -> Option<Instruction> {
        let site = self.outline.network.node(node).site;
        Some(match self.outline.network.node(node).behaviour {
            Behaviour::Stop => Instruction::Return { site, result: None },
            Behaviour::Fail => Instruction::Fail,
            Behaviour::Jump { next, .. } => Instruction::LoopHead(self.at(next)),
            Behaviour::If { then, otherwise, .. } => {
                let (then, otherwise) = (self.at(then), self.at(otherwise));
                Instruction::Branch { site, test: Formula::unknown(), then, otherwise }
            }
            Behaviour::Race { ref arms } => self.race(site, arms)?,
            Behaviour::Timeout { next } | Behaviour::Event { next } => {
                Instruction::LoopHead(self.at(next))
            }
            _ => self.arm(node)?,
        })
    }

    fn race(&mut self, site: Site, arms: &[NodeId]) -> Option<Instruction> {
        let step = |arm: &NodeId| self.outline.family_steps.get(arm).copied();
        if let Some(FamilyStep::Visit(holder, order)) = step(&arms[0]) {
            let (body, exit) = (self.after(arms[0])?, self.after(arms[1])?);
            let holder = self.holder(holder, arms[0])?;
            return Some(Instruction::Visit { site, holder, order, body, exit });
        }
        let none = arms.iter().find(|arm| step(arm) == Some(FamilyStep::NoNext));
        let mut written = Vec::new();
        for arm in arms.iter().filter(|&arm| Some(arm) != none) {
            let start = match step(arm) {
                Some(FamilyStep::Next(holder)) => Instruction::Next {
                    site,
                    holder: self.holder(holder, *arm)?,
                    some: self.after(*arm)?,
                    none: none.and_then(|&none| self.after(none)),
                },
                _ => self.arm(*arm)?,
            };
            written.push(RaceArm { start: self.add(start), guard: None, pattern: None });
        }
        Some(Instruction::Race { site, arms: written, otherwise: self.add(Instruction::Fail) })
    }

    fn arm(&mut self, node: NodeId) -> Option<Instruction> {
        let (network, next) = (&self.outline.network, self.after(node)?);
        let (site, behaviour) = (network.node(node).site, &network.node(node).behaviour);
        let audience = match self.outline.family_steps.get(&node).copied() {
            None => Audience::Only,
            Some(FamilyStep::WithAll) if matches!(behaviour, Behaviour::Offer { .. }) => {
                return None;
            }
            Some(FamilyStep::WithAll) => Audience::All,
            Some(FamilyStep::With(holder)) => Audience::Held(self.holder(holder, node)?),
            Some(FamilyStep::Tour(holder)) => {
                return Some(Instruction::Tour { site, holder: self.holder(holder, node)?, next });
            }
            Some(FamilyStep::Pick(holder)) => {
                return Some(Instruction::Pick { site, holder: self.holder(holder, node)?, next });
            }
            Some(_) => return None,
        };
        let peer = Peers { definition: behaviour.peer().map_or(0, ProcessId::index), audience };
        let (value, into) = (Formula::unknown(), VariableId::new(self.template.definitions.len()));
        let text = |label| network.symbols.text(label).to_owned();
        Some(match *behaviour {
            Behaviour::Timeout { .. } => Instruction::Timeout { site, next },
            Behaviour::Event { .. } => Instruction::Event { site, next },
            Behaviour::Send { .. } => Instruction::Send { site, to: peer, value, next },
            Behaviour::Select { label, .. } => {
                Instruction::Select { site, to: peer, label: text(label), value, next }
            }
            Behaviour::Receive { .. } => Instruction::Receive { site, from: peer, into, next },
            Behaviour::Offer { ref arms, .. } => {
                let arms = arms.iter().map(|&(label, next)| (text(label), self.at(next))).collect();
                Instruction::Offer { site, from: peer, into, arms, others: None }
            }
            Behaviour::Close { .. } => Instruction::Close { site, peers: peer, next },
            Behaviour::Ended { .. } => Instruction::Ended { site, peer, ending: Ending::Any, next },
            Behaviour::EndedAs { has_failed, .. } => {
                let ending = if has_failed { Ending::Failed } else { Ending::Returned };
                Instruction::Ended { site, peer, ending, next }
            }
            _ => return None,
        })
    }
}

#[test]
fn the_exact_check_agrees_with_exhaustive_search() {
    let (mut options, mut agreed) = (Options::default(), [0; 2]);
    (options.max_in_flight, options.max_states) = (1, 5 * MOST_STATES);
    for_all(60, |draws| {
        let text = random::system(draws);
        let written = crate::outline(&text);
        let is_malformed =
            prove(&written, &options).is_err_and(|it| it.reason == Reason::UnknownStep);
        let Some(template) = template(&written).filter(|_| !is_malformed) else { return };
        let at = |size: &mut dyn FnMut() -> Option<usize>| {
            let sizes =
                template.definitions.iter().map(|it| it.replicas.map_or(Some(1), |_| size()));
            model_at(&template, &NoTexts, &Vec::from_iter(sizes)).expect("it unrolls")
        };
        for (sizes, finding) in search_sizes(&at(&mut || None), (3, MOST_STATES), &|_, _| 1) {
            let mut each = sizes.iter().copied();
            let model = at(&mut || each.next());
            let can_fail = text.contains(" fail ") || sizes.contains(&0) && text.contains("get(");
            let is_accepted = match (check(&model.network, &options).verdict, &finding) {
                (Verdict::Undecided(_), _) | (_, Finding::TooLarge) => continue,
                // The check also reports a fault that a failure would cut short.
                (Verdict::Rejected(_), _) if can_fail => continue,
                (verdict, _) => verdict == Verdict::Accepted,
            };
            let is_safe = matches!(finding, Finding::Safe { .. });
            assert_eq!(is_accepted, is_safe, "the check and the search at {sizes:?} of\n{text}");
            agreed[usize::from(is_safe)] += 1;
        }
    });
    println!("they agree on {} networks that stick, and on {} safe ones", agreed[0], agreed[1]);
    assert!(!agreed.contains(&0));
}
