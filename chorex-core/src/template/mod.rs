//! The control-flow graph of each `async fn`, before its loops are unrolled and its members told
//! apart. The macros lower Rust to a [`Template`], and [`check`] decides it.
//!
//! Only the macros use this. It may change in any release.

mod ending;
mod evaluate;
mod followed;
mod following;
mod formula;
mod holders;
mod idle;
mod instruction;
mod meetings;
mod memory;
mod model;
mod operator;
mod refine;
mod replicas;
mod sizes;
mod unroll;

pub use followed::MAX_FOLLOWED_VARIABLES;
pub use following::COUNTER_BOUND;
pub use formula::{Formula, Location, Part, Type, Value};
pub use instruction::{
    Adaptor, Audience, CountedRange, Ending, Instruction, MAX_GUARDS, Order, Peers, RaceArm,
};
pub use meetings::{Greeting, MeetingStep, Meetings};
pub use memory::{Cell, Index, Question};
pub use model::{Decision, FamilyStep, Meaning, Model, OutlinedFamily, Test};
pub use operator::{Operator, Width};
pub use refine::{Case, Refusal};
pub use replicas::Replicas;
pub use sizes::{Accepted, MAX_CASES, check, model_at};
pub use unroll::{IndexFault, MAX_NODES, MAX_UNROLLED_ROUNDS, Texts, UnrollError};

use std::collections::BTreeMap;

use crate::Site;
use crate::ids::id;

id! {
    /// An instruction of a [`Template`].
    pub InstructionId
}
id! {
    /// A variable of a [`Template`].
    pub VariableId
}
id! {
    /// Something that a formula takes for granted, and that the front end has rustc confirm.
    pub AssumptionId
}

id! {
    /// A place in the source that binds a member of a family, such as the `w` of `for w in ..`.
    pub HolderId
}

/// The graphs of all the definitions of a module, and of their procedures.
#[derive(Clone, Debug, Default)]
pub struct Template {
    /// In the order of the source.
    pub definitions: Vec<Definition>,
    /// The procedures of all definitions.
    pub procedures: Vec<Procedure>,
    /// Indexed by [`VariableId`].
    pub variables: Vec<Variable>,
    /// The variables that say whether a timeout or a `try_send` communicated. What a process does
    /// next nearly always depends on that, so they are followed from the first try.
    pub outcomes: Vec<VariableId>,
    /// The variables that decide whether some code fails the run.
    pub fails_on: Vec<VariableId>,
    /// The family of each holder, indexed by [`HolderId`].
    pub holders: Vec<usize>,
    /// The sends and receives by which the players of a part meet.
    pub meetings: BTreeMap<Site, MeetingStep>,
    slots: Vec<Slot>,
}

/// One `async fn` of a module: a single process, or a family.
#[derive(Clone, Debug)]
pub struct Definition {
    /// The name of the function.
    pub name: String,
    /// The size of the family, if it is one.
    pub replicas: Option<Replicas>,
    /// Whether it may be left waiting.
    pub is_service: bool,
    /// Whether the run goes on if it fails.
    pub may_fail: bool,
    /// Its first instruction.
    pub entry: InstructionId,
    /// Its closing brace.
    pub end: Site,
}

/// An `async fn` inside a definition.
#[derive(Clone, Debug)]
pub struct Procedure {
    /// Its first instruction.
    pub entry: InstructionId,
    /// A variable for each argument.
    pub parameters: Vec<VariableId>,
    /// The variable that holds what it returns.
    pub result: VariableId,
}

/// A variable of the user's, a value on its way into one, or a remembered expression.
#[derive(Clone, Debug)]
pub struct Variable {
    /// How reports name it. It is empty for a value that has no name.
    pub name: String,
    /// The definition that it belongs to.
    pub definition: usize,
    /// What is known of its type.
    pub ty: Type,
    /// All the values that it can have, or none if they are not known.
    pub domain: Vec<Value>,
    /// For a remembered expression, the variables in it. It is forgotten when one is written.
    pub sources: Vec<VariableId>,
    /// Whether it could be written where the front end cannot see.
    pub has_escaped: bool,
}

#[derive(Clone, Debug)]
struct Slot {
    instruction: Instruction,
    definition: usize,
    /// How many counted loops the instruction is in, within its own function.
    loop_depth: usize,
}

impl Template {
    /// Adds an instruction that is [`Instruction::Fail`] until it is [`set`](Self::set).
    pub fn add_blank(&mut self, definition: usize, loop_depth: usize) -> InstructionId {
        self.slots.push(Slot { instruction: Instruction::Fail, definition, loop_depth });
        InstructionId::new(self.slots.len() - 1)
    }

    /// Replaces an instruction, and gives the old one.
    pub fn set(&mut self, id: InstructionId, instruction: Instruction) -> Instruction {
        std::mem::replace(&mut self.slots[id.index()].instruction, instruction)
    }

    /// One instruction.
    pub fn get(&self, id: InstructionId) -> &Instruction {
        &self.slots[id.index()].instruction
    }

    /// One variable.
    pub fn variable(&self, id: VariableId) -> &Variable {
        &self.variables[id.index()]
    }

    /// The index of the definition whose members `holder` binds.
    pub fn family_of(&self, holder: HolderId) -> usize {
        self.holders[holder.index()]
    }

    /// For each instruction, those that may come just before it.
    fn predecessors(&self) -> Vec<Vec<usize>> {
        let mut predecessors = vec![Vec::new(); self.slots.len()];
        for (index, slot) in self.slots.iter().enumerate() {
            for next in slot.instruction.successors() {
                predecessors[next.index()].push(index);
            }
        }
        predecessors
    }

    fn can_follow(&self, id: VariableId) -> bool {
        let mut involved = self.variable(id).sources.iter().chain([&id]);
        involved.all(|&variable| !self.variable(variable).has_escaped)
    }
}
