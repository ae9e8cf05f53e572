//! Which values a model follows, and where each still matters.
//!
//! A variable is dropped from memory once no later step reads it. States that differ only in such
//! variables are then one state.

use rustc_hash::FxHashSet;

use super::{Formula, Instruction, InstructionId, Template, VariableId};
use crate::Site;

/// The most variables that are followed in one definition.
pub const MAX_FOLLOWED_VARIABLES: u32 = Variables::BITS;

/// A set of the followed variables of one definition, a bit each.
pub(super) type Variables = u128;

/// The default follows nothing, and works out only basic formulas.
#[derive(Clone, Debug, Default)]
pub(super) struct Followed {
    /// Whether formulas that are not basic are worked out.
    pub is_extended: bool,
    /// A computed number that is further from 0 than this is forgotten.
    pub bound: i128,
    /// The sends and selections whose receivers learn the value.
    pub sends: FxHashSet<Site>,
    /// The bit of each variable, or 0 if it is not followed.
    bits: Vec<Variables>,
    /// How many variables each definition follows.
    counts: Vec<u32>,
    /// For each variable, its own bit and those of the remembered expressions that mention it.
    spoils: Vec<Variables>,
    /// For each instruction, the variables that may be read from there on before they are written.
    live: Vec<Variables>,
}

impl Followed {
    pub fn has(&self, variable: VariableId) -> bool {
        self.bit(variable) != 0
    }

    pub fn bit(&self, variable: VariableId) -> Variables {
        self.bits.get(variable.index()).copied().unwrap_or(0)
    }

    /// What is no longer known once `variable` is written.
    pub fn spoilt_by(&self, variable: VariableId) -> Variables {
        self.spoils.get(variable.index()).copied().unwrap_or(0)
    }

    pub fn live_at(&self, at: InstructionId) -> Variables {
        self.live.get(at.index()).copied().unwrap_or(0)
    }

    /// Follows `variable`, if it can be. Tells whether that is new.
    pub fn add(&mut self, template: &Template, variable: VariableId) -> bool {
        self.bits.resize(template.variables.len(), 0);
        self.counts.resize(template.definitions.len(), 0);
        let count = &mut self.counts[template.variable(variable).definition];
        let is_new = self.bits[variable.index()] == 0
            && *count < MAX_FOLLOWED_VARIABLES
            && template.can_follow(variable);
        if is_new {
            self.bits[variable.index()] = 1 << *count;
            *count += 1;
        }
        is_new
    }

    /// Brings the rest up to date, after variables or sends have been added.
    pub fn settle(&mut self, template: &Template) {
        self.spoils.clone_from(&self.bits);
        for (variable, &bit) in template.variables.iter().zip(&self.bits) {
            variable.sources.iter().for_each(|source| self.spoils[source.index()] |= bit);
        }
        let (count, predecessors) = (template.slots.len(), template.predecessors());
        self.live = vec![0; count];
        let mut pending: Vec<usize> = (0..count).collect();
        while let Some(index) = pending.pop() {
            let live = self.live_before(template, &template.slots[index].instruction);
            if live & !self.live[index] != 0 {
                self.live[index] |= live;
                pending.extend(&predecessors[index]);
            }
        }
    }

    fn read_by<'a>(&self, formulas: impl IntoIterator<Item = &'a Formula>) -> Variables {
        let mut read = 0;
        for formula in formulas {
            formula.for_each_variable(&mut |variable| read |= self.bit(variable));
        }
        read
    }

    fn live_before(&self, template: &Template, instruction: &Instruction) -> Variables {
        let after = instruction.successors().iter().fold(0, |live, &at| live | self.live_at(at));
        match instruction {
            Instruction::Assign { location, value, .. } => {
                let is_read = after & self.bit(location.variable) != 0;
                let read = self.read_by(location.indices.iter().chain([value]).filter(|_| is_read));
                // The other elements of an array stay as they are.
                let kept =
                    if location.indices.is_empty() { 0 } else { self.bit(location.variable) };
                after & (kept | !self.spoilt_by(location.variable)) | read
            }
            Instruction::Fill { array, length, value, .. } => {
                let is_read = after & self.bit(*array) != 0;
                after & !self.spoilt_by(*array)
                    | self.read_by([length, value].into_iter().filter(|_| is_read))
            }
            Instruction::Send { site, value, .. } | Instruction::Select { site, value, .. } => {
                after | self.read_by(self.sends.contains(site).then_some(value))
            }
            Instruction::Receive { into, .. } | Instruction::Offer { into, .. } => {
                after & !self.spoilt_by(*into)
            }
            Instruction::Branch { test, .. } => after | self.read_by([test]),
            Instruction::Race { arms, .. } => {
                after | self.read_by(arms.iter().filter_map(|arm| Some(&arm.guard.as_ref()?.1)))
            }
            Instruction::Call { procedure, arguments, into, .. } => {
                let passed = template.procedures[*procedure].parameters.iter().zip(arguments);
                let passed = passed.filter(|(parameter, _)| self.has(**parameter));
                after & !self.spoilt_by(*into) | self.read_by(passed.map(|(_, value)| value))
            }
            Instruction::Return { result, .. } => result.map_or(0, |result| self.bit(result)),
            Instruction::Goto(_)
            | Instruction::LoopHead(_)
            | Instruction::Ended { .. }
            | Instruction::Close { .. }
            | Instruction::Next { .. }
            | Instruction::Tour { .. }
            | Instruction::Visit { .. }
            | Instruction::Pick { .. }
            | Instruction::Timeout { .. }
            | Instruction::Event { .. }
            | Instruction::Local { .. }
            | Instruction::Count { .. }
            | Instruction::Round { .. }
            | Instruction::Advance(_)
            | Instruction::Fail => after,
        }
    }
}
