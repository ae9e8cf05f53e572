//! What a process of a template can do.

use super::{Formula, HolderId, InstructionId, Location, VariableId};
use crate::Site;

/// What a process does next.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "each variant's line explains its fields")]
pub enum Instruction {
    /// Goes on there. No cycle consists of these alone.
    Goto(InstructionId),
    /// The head of a loop. Every cycle passes one of these, a `Round` or a `Call`.
    LoopHead(InstructionId),
    /// Sends `value` to each of `to`, in order.
    Send { site: Site, to: Peers, value: Formula, next: InstructionId },
    /// Sends a label to each of `to`, in order. `value` is its payload, if that is one field.
    Select { site: Site, to: Peers, label: String, value: Formula, next: InstructionId },
    /// Receives a value from each of `from`, in order. A lone value goes `into` a variable.
    Receive { site: Site, from: Peers, into: VariableId, next: InstructionId },
    /// Receives a label, and its payload `into` a variable. `others` takes each label that `from`
    /// selects and `arms` does not name.
    Offer {
        site: Site,
        from: Peers,
        into: VariableId,
        arms: Vec<(String, InstructionId)>,
        others: Option<InstructionId>,
    },
    /// Waits until `peer` has ended as `ending` says, and all that it sent has been taken.
    Ended { site: Site, peer: Peers, ending: Ending, next: InstructionId },
    /// Drops what each of `peers` has sent, and all that it will send.
    Close { site: Site, peers: Peers, next: InstructionId },
    /// `next()`, which is always the start of an arm. It binds a member that has a message or has
    /// failed. Once there can be no more, it goes on at `none`, or else the arm is disabled.
    Next { site: Site, holder: HolderId, some: InstructionId, none: Option<InstructionId> },
    /// Starts a loop over a family, with every member unvisited.
    Tour { site: Site, holder: HolderId, next: InstructionId },
    /// Binds a member that this loop has not visited, if there is one.
    Visit { site: Site, holder: HolderId, order: Order, body: InstructionId, exit: InstructionId },
    /// Binds any member.
    Pick { site: Site, holder: HolderId, next: InstructionId },
    /// Goes on with any enabled arm that is ready, or at `otherwise` if none is enabled.
    Race { site: Site, arms: Vec<RaceArm>, otherwise: InstructionId },
    /// The start of an arm that is surely ready at last.
    Timeout { site: Site, next: InstructionId },
    /// The start of an arm that may never be ready.
    Event { site: Site, next: InstructionId },
    /// A conditional. It may go either way, unless `test` has a value.
    Branch { site: Site, test: Formula, then: InstructionId, otherwise: InstructionId },
    /// Writes a variable or an element.
    Assign { site: Site, location: Location, value: Formula, next: InstructionId },
    /// Makes a variable an array of `length` equal values.
    Fill { array: VariableId, length: Formula, value: Formula, next: InstructionId },
    /// Code that neither communicates nor jumps out. It is passed over, unless it `writes`
    /// something that is followed, or `fails_on` it.
    Local {
        writes: Vec<VariableId>,
        fails_on: Vec<VariableId>,
        inside: InstructionId,
        after: InstructionId,
    },
    /// Enters a counted loop, whose test is `round`.
    Count { range: CountedRange, round: InstructionId },
    /// Tests whether the innermost counted loop has another round.
    Round { site: Site, body: InstructionId, exit: InstructionId },
    /// Moves the innermost counted loop on to its next value.
    Advance(InstructionId),
    /// Calls a procedure, whose result goes `into` a variable. After a tail call, its `Return` goes
    /// where the caller's would have.
    Call {
        site: Site,
        procedure: usize,
        arguments: Vec<Formula>,
        into: VariableId,
        is_tail: bool,
        next: InstructionId,
    },
    /// Leaves a procedure with the value of `result`, or ends the process.
    Return { site: Site, result: Option<VariableId> },
    /// The run fails, or control never gets here.
    Fail,
}

impl Instruction {
    /// The instructions of the same function that may come next.
    pub fn successors(&self) -> Vec<InstructionId> {
        match *self {
            Self::Goto(next)
            | Self::LoopHead(next)
            | Self::Send { next, .. }
            | Self::Select { next, .. }
            | Self::Receive { next, .. }
            | Self::Ended { next, .. }
            | Self::Close { next, .. }
            | Self::Tour { next, .. }
            | Self::Pick { next, .. }
            | Self::Timeout { next, .. }
            | Self::Event { next, .. }
            | Self::Assign { next, .. }
            | Self::Fill { next, .. }
            | Self::Count { round: next, .. }
            | Self::Advance(next)
            | Self::Call { next, .. } => vec![next],
            Self::Offer { ref arms, others, .. } => {
                arms.iter().map(|arm| arm.1).chain(others).collect()
            }
            Self::Race { ref arms, otherwise, .. } => {
                arms.iter().map(|arm| arm.start).chain([otherwise]).collect()
            }
            Self::Next { some, none, .. } => [some].into_iter().chain(none).collect(),
            Self::Branch { then: first, otherwise: second, .. }
            | Self::Visit { body: first, exit: second, .. }
            | Self::Local { inside: first, after: second, .. }
            | Self::Round { body: first, exit: second, .. } => vec![first, second],
            Self::Return { .. } | Self::Fail => Vec::new(),
        }
    }

    /// The site and the peers, if it is a communication.
    pub fn peers(&self) -> Option<(Site, &Peers)> {
        match self {
            Self::Send { site, to: peers, .. }
            | Self::Select { site, to: peers, .. }
            | Self::Receive { site, from: peers, .. }
            | Self::Offer { site, from: peers, .. }
            | Self::Ended { site, peer: peers, .. }
            | Self::Close { site, peers, .. } => Some((*site, peers)),
            _ => None,
        }
    }

    /// The site and the holder, if it binds a member.
    pub fn binding(&self) -> Option<(Site, HolderId)> {
        match *self {
            Self::Next { site, holder, .. }
            | Self::Visit { site, holder, .. }
            | Self::Pick { site, holder, .. } => Some((site, holder)),
            _ => None,
        }
    }
}

/// Which end of a peer an [`Instruction::Ended`] waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// Either.
    Any,
    /// It returned.
    Returned,
    /// It failed.
    Failed,
}

/// The order in which a loop visits the members of a family.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Order {
    /// That of their indices.
    Index,
    /// As each has a message or has ended.
    Ready,
}

/// The most arms of one race that may have a guard.
pub const MAX_GUARDS: usize = u32::BITS as usize;

/// One arm of a race.
#[derive(Clone, Debug)]
pub struct RaceArm {
    /// A communication with one peer, an `Ended`, a `Next`, a `Timeout` or an `Event`.
    pub start: InstructionId,
    /// The condition that enables it.
    pub guard: Option<(Site, Formula)>,
    /// A pattern that its result may fail to match, which then disables it.
    pub pattern: Option<Site>,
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
    /// The member that this holder has bound.
    Held(HolderId),
    /// Every member, with the same message if it is a send.
    All,
    /// Every member, each with its own element of an array.
    Scattered,
}

/// The values that a counted loop goes through.
#[derive(Clone, Debug)]
pub struct CountedRange {
    /// The least value of the range.
    pub start: Formula,
    /// The value after the greatest, or with `is_inclusive` the greatest itself.
    pub end: Formula,
    /// Whether it is written with `..=`.
    pub is_inclusive: bool,
    /// The methods that are called on the range, in order.
    pub adaptors: Vec<Adaptor>,
}

/// A method of `Iterator` that keeps the values evenly spaced.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "they are named as in Rust")]
pub enum Adaptor {
    Rev,
    StepBy(Formula),
    Skip(Formula),
    Take(Formula),
}

impl CountedRange {
    /// See [`Formula::is_basic`].
    pub fn is_basic(&self) -> bool {
        self.start.is_basic()
            && self.end.is_basic()
            && self.adaptors.iter().all(|adaptor| matches!(adaptor, Adaptor::Rev))
    }
}
