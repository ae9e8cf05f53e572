//! The control-flow graph of each `async fn`, before its loops are unrolled and its members told
//! apart. The macros lower Rust to a [`Template`], and [`unroll`] turns that into a network.
//!
//! Only the macros use this. It may change in any release.

mod formula;
mod idle;
mod unroll;

pub use formula::{Formula, Operator};
pub use unroll::{
    IndexFault, MAX_NODES, MAX_UNROLLED_ROUNDS, Model, SiteTexts, UnrollError, unroll,
};

use crate::Site;
use crate::ids::id;

id! {
    /// An instruction of a [`Template`].
    pub InstructionId
}

/// The graphs of all the definitions of a module, and of their procedures.
#[derive(Clone, Debug, Default)]
pub struct Template {
    /// In the order of the source.
    pub definitions: Vec<Definition>,
    /// Where each procedure starts.
    pub procedures: Vec<InstructionId>,
    slots: Vec<Slot>,
}

/// One `async fn` of a module: a single process, or a family.
#[derive(Clone, Debug)]
pub struct Definition {
    /// The name of the function.
    pub name: String,
    /// The size of the family, if it is one.
    pub replicas: Option<usize>,
    /// Whether it may be left waiting.
    pub is_service: bool,
    /// Its first instruction.
    pub entry: InstructionId,
    /// Its closing brace.
    pub end: Site,
}

impl Definition {
    /// How many processes it stands for.
    pub fn members(&self) -> usize {
        self.replicas.unwrap_or(1)
    }

    fn member_name(&self, member: usize) -> String {
        match self.replicas {
            Some(_) => format!("{}[{member}]", self.name),
            None => self.name.clone(),
        }
    }
}

#[derive(Clone, Debug)]
struct Slot {
    instruction: Instruction,
    definition: usize,
    /// How many counted loops the instruction is in, within its own function.
    loop_depth: usize,
}

/// What a process does next.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "each variant's line explains its fields")]
pub enum Instruction {
    /// Goes on there. No cycle consists of these alone.
    Goto(InstructionId),
    /// The head of a loop. Every cycle passes one of these, a `Round` or a `Call`.
    LoopHead(InstructionId),
    /// Sends a value to each of `to`, in order.
    Send { site: Site, to: Peers, next: InstructionId },
    /// Sends a label to each of `to`, in order.
    Select { site: Site, to: Peers, label: String, next: InstructionId },
    /// Receives a value from each of `from`, in order.
    Receive { site: Site, from: Peers, next: InstructionId },
    /// Receives a label. `others` takes each one that `from` selects and `arms` does not name.
    Offer {
        site: Site,
        from: Peers,
        arms: Vec<(String, InstructionId)>,
        others: Option<InstructionId>,
    },
    /// A conditional. It may go either way, unless `test` has a value.
    Branch { site: Site, test: Option<Formula>, then: InstructionId, otherwise: InstructionId },
    /// Enters a counted loop, whose test is `round`.
    Count { range: CountedRange, round: InstructionId },
    /// Tests whether the innermost counted loop has another round.
    Round { site: Site, body: InstructionId, exit: InstructionId },
    /// Moves the innermost counted loop on to its next value.
    Advance(InstructionId),
    /// Calls a procedure. After a tail call, its `Return` goes where the caller's would have.
    Call { procedure: usize, is_tail: bool, next: InstructionId },
    /// Leaves a procedure, or ends the process.
    Return(Site),
    /// The run fails, or control never gets here.
    Fail,
}

/// The processes that a communication is with.
#[derive(Clone, Debug)]
pub struct Peers {
    /// The index of their definition.
    pub definition: usize,
    /// Which of its members.
    pub audience: Audience,
}

/// Which members of a definition a communication is with.
#[derive(Clone, Debug)]
pub enum Audience {
    /// The definition is a single process.
    Only,
    /// The member with this index.
    Member(Formula),
    /// Every member, with the same message if it is a send.
    All,
    /// Every member, each with its own element of an array.
    Scattered,
}

/// The values that a counted loop goes through.
#[derive(Clone, Debug)]
pub struct CountedRange {
    /// The least value.
    pub start: Formula,
    /// The value after the greatest, or with `is_inclusive` the greatest itself.
    pub end: Formula,
    /// Whether it is written with `..=`.
    pub is_inclusive: bool,
    /// Whether it counts down.
    pub is_reversed: bool,
}

impl Template {
    /// Adds an instruction that is [`Instruction::Fail`] until it is [`set`](Self::set).
    pub fn add_blank(&mut self, definition: usize, loop_depth: usize) -> InstructionId {
        self.slots.push(Slot { instruction: Instruction::Fail, definition, loop_depth });
        InstructionId::new(self.slots.len() - 1)
    }

    /// Replaces an instruction.
    pub fn set(&mut self, id: InstructionId, instruction: Instruction) {
        self.slots[id.index()].instruction = instruction;
    }

    /// One instruction.
    pub fn get(&self, id: InstructionId) -> &Instruction {
        &self.slots[id.index()].instruction
    }
}
