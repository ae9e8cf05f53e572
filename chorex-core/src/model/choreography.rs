//! Core Choreographies (CC): what all processes do together, as one graph.
//!
//! As in a [`Network`](crate::network::Network), sequencing and recursion are both edges.
//! [`Display`] prints the `.cc` notation.

use std::collections::BTreeSet;
use std::fmt::Display;

use crate::ids::id;
use crate::symbols::Symbols;
use crate::{ExprId, NodeId, ProcessId, Site, Symbol};

id! {
    /// A point in a choreography.
    pub TermId
}

/// What one process tells another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Message {
    /// A value, which replaces the one in the receiver's memory cell.
    Value {
        /// What the sender evaluates.
        expr: ExprId,
        /// Its type, if stated.
        ty: Option<Symbol>,
    },
    /// A selection.
    Label(Symbol),
}

/// `from.expr->to` or `from->to[label]`: the paper's η.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Interaction {
    /// The sender.
    pub from: ProcessId,
    /// The receiver.
    pub to: ProcessId,
    /// What it is told.
    pub message: Message,
}

/// A step of one process that moves no message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Passage {
    /// `timeout`: its timer wins a race.
    Timeout,
    /// `event`: an event wins a race.
    Event,
    /// `ended q`: it sees that this process has finished.
    Ended(ProcessId),
    /// `close q`: it drops what this process has sent it, and all that it will send.
    Close(ProcessId),
    /// `peek q`: it sees that a message from this process is there, and leaves it.
    Peek(ProcessId),
    /// `loses q`: it loses its connection with this process, and what it had not yet read there.
    Loses(ProcessId),
    /// `mute q`: nothing more that it sends reaches this process.
    Mute(ProcessId),
}

impl Passage {
    /// As both notations spell it, given the spelling of each process.
    pub(crate) fn spell<Name: Display>(self, name: impl Fn(ProcessId) -> Name) -> String {
        match self {
            Self::Timeout => "timeout".to_owned(),
            Self::Event => "event".to_owned(),
            Self::Ended(peer) => format!("ended {}", name(peer)),
            Self::Close(peer) => format!("close {}", name(peer)),
            Self::Peek(peer) => format!("peek {}", name(peer)),
            Self::Loses(peer) => format!("loses {}", name(peer)),
            Self::Mute(peer) => format!("mute {}", name(peer)),
        }
    }
}

/// Something that can never happen at a 𝟏.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Leftover {
    /// A process that has not finished.
    Process {
        /// Which one.
        process: ProcessId,
        /// Its remaining code, in the network that was extracted.
        node: NodeId,
        /// The start of that code, on one line.
        code: Symbol,
    },
    /// Messages that stay in flight.
    Unread {
        /// Their sender.
        from: ProcessId,
        /// The process that never receives them.
        to: ProcessId,
    },
}

/// What happens next in a choreography.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's line explains its fields")]
pub enum Term {
    /// `p.e->q; next` or `p->q[l]; next`.
    Interact { interaction: Interaction, next: TermId },
    /// `(η, ..); next`: all are sent, in order, and then all are received, in order.
    Multicom { interactions: Vec<Interaction>, next: TermId },
    /// `p.e~>q; next` or `p~>q[l]; next`: the message is now in flight.
    Send { interaction: Interaction, next: TermId },
    /// `to<~from: ty; next`: receives the oldest message in flight, a value.
    Receive { from: ProcessId, to: ProcessId, ty: Option<Symbol>, next: TermId },
    /// `to<~from[label]; next`: receives the oldest message in flight, this label.
    ReceiveLabel { from: ProcessId, to: ProcessId, label: Symbol, next: TermId },
    /// `if at.condition then .. else ..`: a local conditional.
    If { at: ProcessId, condition: ExprId, then: TermId, otherwise: TermId },
    /// `if at = from.sent then .. else ..`: `at` compares its cell with a value from `from`.
    /// Without `sent` it is `if at <~ from`, and the value is already in flight.
    Compare {
        at: ProcessId,
        from: ProcessId,
        sent: Option<ExprId>,
        then: TermId,
        otherwise: TermId,
    },
    /// Goes on at `next` without a step: a call of the procedure `name`.
    Call { name: Option<Symbol>, next: TermId },
    /// `{ C } || { C }`: parts that have no process in common.
    Parallel(Vec<TermId>),
    /// `fail at; next`: a process fails. `next` is what the others can do in the meantime.
    Fail { at: ProcessId, next: TermId },
    /// `stop`: the paper's 𝟎.
    Stop,
    /// `𝟏`: some processes are stuck. Only extraction knows which.
    Stuck(Vec<Leftover>),
    /// `either { C } or { C }`: a choice that no process makes alone, since a race decides it.
    Either(Vec<TermId>),
    /// `at: timeout; next`, and likewise `event`, `ended q` and `close q`.
    Pass { at: ProcessId, passage: Passage, next: TermId },
}

impl Term {
    /// The continuation at `index`: `then` before `otherwise`, or the parts in order.
    pub fn successor(&self, index: usize) -> Option<TermId> {
        match self {
            Self::Interact { next, .. }
            | Self::Multicom { next, .. }
            | Self::Send { next, .. }
            | Self::Receive { next, .. }
            | Self::ReceiveLabel { next, .. }
            | Self::Call { next, .. }
            | Self::Pass { next, .. }
            | Self::Fail { next, .. } => (index == 0).then_some(*next),
            Self::If { then, otherwise, .. } | Self::Compare { then, otherwise, .. } => {
                [*then, *otherwise].get(index).copied()
            }
            Self::Parallel(parts) | Self::Either(parts) => parts.get(index).copied(),
            Self::Stop | Self::Stuck(_) => None,
        }
    }

    /// Every continuation, in the order of [`successor`](Self::successor).
    pub fn successors(&self) -> impl Iterator<Item = TermId> + '_ {
        (0..).map_while(|index| self.successor(index))
    }

    /// Replaces each continuation by what `redirect` makes of it.
    pub fn redirect(&mut self, mut redirect: impl FnMut(TermId) -> TermId) {
        match self {
            Self::Interact { next, .. }
            | Self::Multicom { next, .. }
            | Self::Send { next, .. }
            | Self::Receive { next, .. }
            | Self::ReceiveLabel { next, .. }
            | Self::Call { next, .. }
            | Self::Pass { next, .. }
            | Self::Fail { next, .. } => *next = redirect(*next),
            Self::If { then, otherwise, .. } | Self::Compare { then, otherwise, .. } => {
                *then = redirect(*then);
                *otherwise = redirect(*otherwise);
            }
            Self::Parallel(parts) | Self::Either(parts) => {
                parts.iter_mut().for_each(|part| *part = redirect(*part))
            }
            Self::Stop | Self::Stuck(_) => {}
        }
    }

    /// Calls `visit` on each process that takes a step in this term's first action.
    pub fn for_each_actor(&self, mut visit: impl FnMut(ProcessId)) {
        match *self {
            Self::Interact { interaction: Interaction { from, to, .. }, .. }
            | Self::Compare { from, at: to, sent: Some(_), .. } => {
                visit(from);
                visit(to);
            }
            Self::Multicom { ref interactions, .. } => {
                interactions.iter().flat_map(|each| [each.from, each.to]).for_each(visit);
            }
            Self::Send { interaction: Interaction { from: at, .. }, .. }
            | Self::Receive { to: at, .. }
            | Self::ReceiveLabel { to: at, .. }
            | Self::If { at, .. }
            | Self::Compare { at, .. }
            | Self::Pass { at, .. }
            | Self::Fail { at, .. } => visit(at),
            Self::Call { .. }
            | Self::Parallel(_)
            | Self::Either(_)
            | Self::Stop
            | Self::Stuck(_) => {}
        }
    }
}

/// A global description of what some processes do.
///
/// Whoever builds one keeps it well formed: every id comes from this choreography, no process
/// talks to itself or acts after it fails, no cycle consists of calls alone or passes a
/// [`Term::Parallel`], and each receive finds its message in flight.
#[derive(Clone, Debug)]
pub struct Choreography {
    /// The names and expressions that the terms mention.
    pub symbols: Symbols,
    /// Where it starts.
    pub entry: TermId,
    /// The labels whose selections stand for the run of a part.
    pub(crate) parts: BTreeSet<Symbol>,
    processes: Vec<Symbol>,
    terms: Vec<Term>,
    sites: Vec<Site>,
}

impl Default for Choreography {
    /// The choreography `stop`.
    fn default() -> Self {
        Self {
            symbols: Symbols::default(),
            entry: TermId::new(0),
            parts: BTreeSet::new(),
            processes: Vec::new(),
            terms: vec![Term::Stop],
            sites: vec![Site::new(0)],
        }
    }
}

impl Choreography {
    /// Adds a process, whose name must be new.
    pub fn add_process(&mut self, name: &str) -> ProcessId {
        self.processes.push(self.symbols.intern(name));
        ProcessId::new(self.processes.len() - 1)
    }

    /// Adds a term. To close a loop, add a placeholder first and set it afterwards.
    pub fn add_term(&mut self, term: Term, site: Site) -> TermId {
        self.terms.push(term);
        self.sites.push(site);
        TermId::new(self.terms.len() - 1)
    }

    /// The names of all processes, indexed by [`ProcessId`].
    pub fn processes(&self) -> &[Symbol] {
        &self.processes
    }

    /// The ids of all processes.
    pub fn process_ids(&self) -> impl DoubleEndedIterator<Item = ProcessId> + use<> {
        (0..self.processes.len()).map(ProcessId::new)
    }

    /// The name of a process.
    pub fn name(&self, id: ProcessId) -> &str {
        self.symbols.text(self.processes[id.index()])
    }

    /// All terms, indexed by [`TermId`]. Some may be out of reach of the entry.
    pub fn terms(&self) -> &[Term] {
        &self.terms
    }

    /// One term.
    pub fn term(&self, id: TermId) -> &Term {
        &self.terms[id.index()]
    }

    /// One term, to change.
    pub fn term_mut(&mut self, id: TermId) -> &mut Term {
        &mut self.terms[id.index()]
    }

    /// Overwrites a term that was added as a placeholder, and its site.
    pub(crate) fn replace(&mut self, id: TermId, term: Term, site: Site) {
        self.terms[id.index()] = term;
        self.sites[id.index()] = site;
    }

    /// Where a term is written.
    pub fn site(&self, id: TermId) -> Site {
        self.sites[id.index()]
    }

    /// The terms that the entry leads to, each once, in the order in which they are written.
    pub fn reachable(&self) -> Vec<TermId> {
        let mut seen = vec![false; self.terms.len()];
        let (mut found, mut pending) = (Vec::new(), vec![self.entry]);
        while let Some(id) = pending.pop() {
            if !std::mem::replace(&mut seen[id.index()], true) {
                found.push(id);
                let first = pending.len();
                pending.extend(self.term(id).successors());
                pending[first..].reverse();
            }
        }
        found
    }

    /// Whether it contains 𝟏.
    pub fn can_stick(&self) -> bool {
        self.reachable().into_iter().any(|id| matches!(self.term(id), Term::Stuck(_)))
    }

    /// Whether it has an `either`, or a step that only a network with races takes.
    pub fn has_races(&self) -> bool {
        self.terms.iter().any(|term| matches!(term, Term::Either(_) | Term::Pass { .. }))
    }

    /// The term that `id` comes to once its calls are followed.
    pub(crate) fn unfold(&self, mut id: TermId) -> TermId {
        while let Term::Call { next, .. } = *self.term(id) {
            id = next;
        }
        id
    }
}
