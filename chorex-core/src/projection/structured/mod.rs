//! Projection of structured code, for `choreography!`. It may change in any release.
//!
//! The result keeps the blocks of the source, so that variables keep their scopes. Selections
//! are inserted where the rule of knowledge demands them, and nowhere else.

mod local;
mod members;
mod projector;
mod selections;
mod summary;

use std::collections::BTreeMap;

pub use local::{Code, Step};
pub use members::{MAX_VIEWS, Member, fork_on_members};

use crate::{ProcessId, Symbol};
use projector::Projector;

/// A piece of one process's code, which only the front end can read.
#[derive(Clone, Copy, Debug)]
pub struct Action {
    /// The front end's name for it.
    pub id: usize,
    /// Equal for equal code.
    pub key: Symbol,
    /// Whether it brings variables into scope.
    pub declares: bool,
}

impl PartialEq for Action {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

/// A conditional with any number of branches.
#[derive(Clone, Debug)]
pub struct Choice {
    /// The process that decides.
    pub at: ProcessId,
    /// Its test. The id is unique among choices.
    pub test: Action,
    /// Each with a name, from which a label for it is made.
    pub branches: Vec<(String, Vec<Statement>)>,
}

/// A step of a choreography.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "each variant's line explains its fields")]
pub enum Statement {
    /// Local code, or one process's half of a communication.
    Act(ProcessId, Action),
    /// The first half of a selection.
    SendLabel { from: ProcessId, to: ProcessId, label: String },
    /// The second half of a selection.
    ReceiveLabel { from: ProcessId, to: ProcessId, label: String },
    /// A conditional.
    Choice(Choice),
    /// A block, with a scope of its own.
    Block(Vec<Statement>),
    /// A block in which one member of a family has steps of its own.
    Fork { member: ProcessId, body: Vec<Statement> },
    /// A loop. With a `count`, each process counts the rounds for itself.
    Loop { count: Option<Action>, body: Vec<Statement> },
    /// Leaves a loop: 0 is the innermost.
    Break(usize),
    /// Starts the next round of a loop: 0 is the innermost.
    Continue(usize),
    /// A call. Only one with `is_tail` may be recursive. A process's action gives its arguments,
    /// and may bind its result.
    Call { procedure: usize, arguments: Vec<(ProcessId, Action)>, is_tail: bool },
    /// Leaves the procedure or the choreography, with the results of some processes.
    Return(Vec<(ProcessId, Action)>),
}

/// A choreography.
#[derive(Clone, Debug, Default)]
pub struct Program {
    /// How many processes there are, where a family counts as one.
    pub processes: usize,
    /// The members that have steps of their own. Their ids follow those of the processes.
    pub members: Vec<Member>,
    /// The bodies of its procedures.
    pub procedures: Vec<Vec<Statement>>,
    /// Where it starts.
    pub main: Vec<Statement>,
}

impl Program {
    fn member(&self, place: ProcessId) -> Option<&Member> {
        self.members.get(place.index().checked_sub(self.processes)?)
    }
}

/// The code of one process.
#[derive(Clone, Debug)]
pub struct Local {
    /// Its body.
    pub main: Code,
    /// Its part in each procedure that it calls.
    pub procedures: BTreeMap<usize, Code>,
}

/// A selection that has to be added at the start of a branch.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Insertion {
    /// The id of the choice's test.
    pub choice: usize,
    /// The index of the branch.
    pub branch: usize,
    /// Who tells.
    pub from: ProcessId,
    /// Who could not know otherwise.
    pub to: ProcessId,
    /// What it is told.
    pub label: String,
}

/// A choice whose branches do not merge for a process, even with selections at their starts.
#[derive(Clone, Copy, Debug)]
pub struct Hopeless {
    /// The id of the choice's test.
    pub choice: usize,
    /// The process.
    pub process: ProcessId,
}

/// The code of each process, and the selections that it needed.
pub fn project(program: &Program) -> Result<(Vec<Local>, Vec<Insertion>), Hopeless> {
    let mut insertions = selections::Insertions::default();
    // An inserted selection is a new action of its sender, who may then need to be told of an outer
    // choice. So projection repeats until nothing more is inserted.
    loop {
        let known = insertions.all.len();
        let processes = (0..program.processes).map(ProcessId::new);
        let locals = processes
            .map(|process| Projector::new(program, process, &mut insertions).local())
            .collect();
        let hopeless = insertions.hopeless.take();
        if insertions.all.len() == known {
            return hopeless.map_or(Ok((locals, insertions.all)), Err);
        }
    }
}
