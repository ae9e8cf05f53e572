//! An outline as flat tables. Processes, positions, links and messages are indices into them.

use crate::check::Point;
use crate::check::automaton::MessageKind;
use crate::{NodeId, ProcessId, Symbol};

/// The words of a cell that come before its wires.
pub(super) const CELL_HEADER: usize = 3;

#[derive(Default)]
pub(super) struct Program {
    /// As in the outline's network.
    pub processes: Box<[Process]>,
    /// The processes that are no representatives.
    pub singles: Box<[usize]>,
    /// The representatives.
    pub families: Box<[usize]>,
    pub positions: Box<[Position]>,
    pub links: Box<[Link]>,
    pub messages: Box<[Message]>,
    /// How many arms all positions have together.
    pub arm_count: usize,
    /// The single process that owns each *slot*. A slot serves holders that are never live at once.
    pub slot_owners: Box<[usize]>,
    /// Where the slots begin in a core.
    pub first_slot: usize,
    /// How many states each one counts as. That is more than one if cores or cells are long.
    pub weight: usize,
}

#[derive(Default)]
pub(super) struct Process {
    pub entry: usize,
    /// The position that it has once it has failed.
    pub dead: usize,
    pub is_service: bool,
    pub may_fail: bool,
    pub is_family: bool,
    pub is_open: bool,
    /// The fewest members that its family has.
    pub least: usize,
    /// One for each single process that it is connected to.
    pub ports: Vec<Port>,
}

impl Process {
    pub fn port_to(&self, peer: usize) -> Option<Port> {
        self.ports.iter().find(|port| port.peer == peer).copied()
    }
}

/// A *wire* is the word that holds the state of a link. Those of a member are in its cell, and
/// those between single processes in the core.
#[derive(Clone, Copy)]
pub(super) struct Port {
    pub peer: usize,
    pub outgoing: usize,
    pub incoming: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Link {
    pub from: usize,
    pub to: usize,
    pub wire: usize,
    /// The family whose cells have the wire, or `None` if the core has it.
    pub family: Option<usize>,
}

/// What the copies of one send in the source put on one link.
pub(super) struct Message {
    pub link: usize,
    pub kind: MessageKind,
    /// One of the copies.
    pub at: Point,
    /// The components of the sender that can send it again and again.
    pub repeated_in: Vec<usize>,
}

pub(super) struct Position {
    pub at: Point,
    pub ending: Option<Ending>,
    pub arms: Vec<Arm>,
    pub is_midway: bool,
    /// Its strongly connected component, among the arms that are no events.
    pub component: usize,
    /// A bit for each slot whose member is still to be named.
    pub held: u32,
    /// Those of `held` that its own arms name.
    pub named: u32,
    /// A bit for each slot whose loop is under way.
    pub touring: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Returned,
    /// It is about to fail, and with it the run unless it may fail.
    Failing,
    Dead,
}

#[derive(Clone, Copy)]
pub(super) struct Arm {
    /// Its number among all arms.
    pub id: usize,
    pub node: NodeId,
    pub deed: Deed,
    pub next: usize,
}

#[derive(Clone, Copy)]
pub(super) enum Deed {
    /// A timer, or a branch of a conditional.
    Pass,
    Event,
    Talk(Talk),
    CloseAll {
        family: usize,
        wire: usize,
    },
    /// Starts a loop.
    Tour {
        family: usize,
        slot: usize,
    },
    /// Binds a member.
    Draw(Draw),
    /// Finds that there is no member left to bind.
    Leave(Draw),
}

#[derive(Clone, Copy)]
pub(super) struct Talk {
    pub link: usize,
    pub wire: usize,
    /// The slot of the member whose cell has the wire, if a single process talks to one.
    pub slot: Option<usize>,
    pub operation: Operation,
}

#[derive(Clone, Copy)]
pub(super) enum Operation {
    Send {
        message: u32,
    },
    /// The first arm of a position on each link is the one that looks for a mismatch.
    Take {
        pattern: Pattern,
        is_first: bool,
    },
    Peek,
    /// With `None`, either way of ending will do.
    Ended {
        has_failed: Option<bool>,
    },
    Close,
}

impl Operation {
    pub fn listens(self) -> bool {
        matches!(self, Self::Take { .. } | Self::Peek | Self::Ended { .. })
    }
}

/// The messages that an arm takes.
#[derive(Clone, Copy)]
pub(super) enum Pattern {
    Value(Option<Symbol>),
    Label(Symbol),
    /// An offer with no arms.
    Nothing,
}

impl Pattern {
    #[inline(always)]
    pub fn takes(self, message: MessageKind) -> bool {
        match (self, message) {
            (Self::Value(Some(wanted)), MessageKind::Value(Some(sent)))
            | (Self::Label(wanted), MessageKind::Label(sent)) => wanted.0 == sent.0,
            (Self::Value(_), MessageKind::Value(_)) => true,
            _ => false,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Draw {
    pub family: usize,
    /// The wire from a member to the process that draws.
    pub wire: usize,
    /// It means nothing where `next()` gives `None`.
    pub slot: usize,
    pub source: Source,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Source {
    Next,
    Iter,
    AsReady,
    Get,
    /// The member that this slot has parked.
    Parked,
}

impl Program {
    /// Where the exact members begin in a core.
    #[inline(always)]
    pub fn first_exact(&self) -> usize {
        self.first_slot + self.slot_owners.len()
    }

    /// Where a refusal stands that has no place of its own.
    pub fn start(&self) -> Point {
        let process = self.families.first().copied().unwrap_or(0);
        self.positions[self.processes[process].entry].at
    }
}

pub(super) fn point(process: usize, node: NodeId) -> Point {
    Point { process: ProcessId::new(process), node }
}
