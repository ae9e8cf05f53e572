//! Lowers each process to its control-flow graph, in Rust's order of evaluation.
//!
//! - Assumes: a parsed module, with any Rust in its bodies.
//! - Ensures: every communication and jump is in the graph. Where a macro could hide one, the code
//!   is rewritten so that rustc refuses it.
//! - Reports: communications in a wrong form, or in a place that the check cannot follow.

mod alternatives;
mod audience;
mod branches;
mod calls;
mod communication;
mod expression;
mod failures;
mod families;
mod formatting;
mod generic_procedures;
mod loops;
mod macros;
mod offer;
mod opaque;
mod parts;
mod procedures;
pub mod program;
mod races;
mod ranges;
mod recursion;
mod regions;
mod scan;
mod scope;
mod shorthand;
mod statements;
mod streams;
mod values;

use std::collections::{HashMap, HashSet};

use chorex_core::Site;
use chorex_core::template::{
    self, AssumptionId, HolderId, Instruction, InstructionId, Replicas, Type, VariableId,
};
use syn::{Expr, Generics, Ident, Item};

use crate::parse::{Module, Projection};
use crate::tokens::{Errors, Extent, name_of, types};
use loops::Target;
use opaque::Barrier;
use program::{Hole, Program, SiteInfo, SiteKind};
use scope::Scope;
use values::Variants;

/// Takes the modelled parts out of the module's functions, and leaves holes.
pub fn lower(module: &mut Module, errors: &mut Errors) -> Program {
    let definitions = module.definitions.iter().enumerate();
    let peers = definitions.map(|(index, definition)| {
        let (replicas, may_fail) = (definition.replicas, definition.may_fail);
        (definition.name.clone(), Peer { index, replicas, may_fail, holder: None })
    });
    let peers: HashMap<String, Peer> = peers.collect();
    let kinds = module.definitions.iter().map(|it| (it.is_service, it.replicas.is_some()));
    let (kinds, name) = (Vec::from_iter(kinds), name_of(&module.name));
    let is_own_name_hidden = module.items.iter().any(|item| match item {
        Item::Use(import) => types::words(import).contains(&name),
        Item::Mod(inner) => name_of(&inner.ident) == name,
        _ => false,
    });
    let mut program = Program { variants: Variants::new(&module.items), ..Program::default() };
    for (index, definition) in module.definitions.iter_mut().enumerate() {
        let entry = program.template.add_blank(index, 0);
        let mut lowerer = Lowerer {
            program: &mut program,
            errors,
            module: &name,
            is_own_name_hidden,
            kinds: &kinds,
            peers: &peers,
            definition: index,
            projection: &definition.projection,
            generics: &definition.function.sig.generics.clone(),
            scope: Scope::new(&module.constants),
            macro_words: HashSet::new(),
            macro_calls: 0,
            barrier: None,
            remembered: HashMap::new(),
            arrays: HashSet::new(),
            payloads: HashSet::new(),
            timed_values: HashMap::new(),
            borrowed: Vec::new(),
            has_unsafe: false,
            shifts: HashMap::new(),
            unnamed_members: HashMap::new(),
            element: None,
            used_plain_variable: false,
            body: Body::new(entry, None, true),
        };
        let end = lowerer.function(&mut definition.function, entry, None);
        if lowerer.has_unsafe {
            lowerer.borrowed.clone().into_iter().for_each(|variable| lowerer.escape(variable));
        }
        program.template.definitions.push(template::Definition {
            name: definition.name.clone(),
            replicas: definition.replicas,
            is_service: definition.is_service,
            may_fail: definition.may_fail,
            entry,
            end,
        });
    }
    generic_procedures::state_types(module, &mut program);
    recursion::find_groups(module, &mut program, errors);
    program
}

/// What a name that can be talked to stands for.
#[derive(Clone, Copy)]
struct Peer {
    index: usize,
    /// `None` for a single process, and for one member.
    replicas: Option<Replicas>,
    may_fail: bool,
    /// For a member, what has bound it.
    holder: Option<HolderId>,
}

struct Lowerer<'a> {
    program: &'a mut Program,
    errors: &'a mut Errors,
    /// The name of the module, and whether one of its items may give that another meaning.
    module: &'a str,
    is_own_name_hidden: bool,
    /// For each definition, whether it is a service, and whether it is a family.
    kinds: &'a [(bool, bool)],
    peers: &'a HashMap<String, Peer>,
    definition: usize,
    projection: &'a Projection,
    /// The generic parameters of the process.
    generics: &'a Generics,
    scope: Scope,
    /// The identifiers in macro calls so far, any of which a macro may have declared.
    macro_words: HashSet<String>,
    macro_calls: usize,
    /// Set inside code that may run any number of times, or somewhere else.
    barrier: Option<Barrier>,
    /// The variables of remembered expressions, by their keys.
    remembered: HashMap<String, VariableId>,
    /// The variables that were given an array.
    arrays: HashSet<VariableId>,
    /// The variables for what is inside a label or an `Ok`. No name takes one over, as its type may
    /// differ from arm to arm.
    payloads: HashSet<VariableId>,
    /// For the outcome of a timeout on a receive, the variable for the value in its `Ok`.
    timed_values: HashMap<VariableId, VariableId>,
    /// The variables that are borrowed uniquely anywhere in the process.
    borrowed: Vec<VariableId>,
    has_unsafe: bool,
    /// The assumption about each `<<` with no known width, by its line and column.
    shifts: HashMap<(usize, usize), AssumptionId>,
    /// For each name that was made up for a member, the text of its `family.get(i)`.
    unnamed_members: HashMap<String, String>,
    /// The parameter of the closure in `array.iter().all(..)`, while that is read.
    element: Option<(Ident, Type)>,
    /// Set when a formula reads a fixed variable that is about neither a family nor a loop.
    used_plain_variable: bool,
    body: Body,
}

/// What becomes of the value of an expression.
#[derive(Clone, Copy, Default)]
struct Position {
    /// Whether the expression is the last thing that the function does.
    is_tail: bool,
    /// The variable that takes it.
    into: Option<VariableId>,
}

/// The state of lowering one `async fn`.
struct Body {
    /// The instruction that control has reached. It is still blank.
    cursor: InstructionId,
    procedure: Option<usize>,
    returns_unit: bool,
    /// That of the next expression to be visited.
    position: Position,
    /// The loops and labelled blocks around the cursor.
    targets: Vec<Target>,
    /// For each counted loop around the cursor, whether generated code reads its counter.
    counters: Vec<bool>,
    /// The communications, calls, returns and endless loops so far.
    effects: usize,
    /// The outermost of `targets` that a jump has gone to, since [`Lowerer::has_effect`] began.
    outermost_jump: usize,
    /// The variables that have been written, in order.
    writes: Vec<VariableId>,
    /// The variables that conditionals have read, in order.
    tested: Vec<VariableId>,
    /// How many places so far surely fail the run.
    failures: usize,
    /// The constants that formulas in the innermost block mention.
    constants: Vec<AssumptionId>,
}

impl Body {
    fn new(cursor: InstructionId, procedure: Option<usize>, returns_unit: bool) -> Self {
        Self {
            cursor,
            procedure,
            returns_unit,
            position: Position::default(),
            targets: Vec::new(),
            counters: Vec::new(),
            effects: 0,
            outermost_jump: usize::MAX,
            writes: Vec::new(),
            tested: Vec::new(),
            failures: 0,
            constants: Vec::new(),
        }
    }
}

impl Lowerer<'_> {
    fn blank(&mut self) -> InstructionId {
        self.program.template.add_blank(self.definition, self.body.counters.len())
    }

    /// Sets the instruction at the cursor, and moves the cursor to `next`.
    fn emit(&mut self, instruction: Instruction, next: InstructionId) {
        if let Instruction::Branch { test, .. } = &instruction {
            test.for_each_variable(&mut |read| self.body.tested.push(read));
        }
        self.program.template.set(self.body.cursor, instruction);
        self.body.cursor = next;
    }

    /// Sets the instruction at the cursor, from which control does not get to the code after it.
    fn leave(&mut self, instruction: Instruction) {
        let unreachable = self.blank();
        self.emit(instruction, unreachable);
    }

    fn site(&mut self, extent: Extent, text: String, kind: SiteKind) -> Site {
        let (definition, procedure) = (self.definition, self.body.procedure);
        self.program.sites.push(SiteInfo { definition, procedure, extent, text, kind });
        Site::new(self.program.sites.len() - 1)
    }

    fn refuse(&mut self, expr: &mut Expr, message: impl std::fmt::Display) {
        self.errors.on(expr, message);
        *expr = self.program.add_hole(Hole::Refused);
    }
}
