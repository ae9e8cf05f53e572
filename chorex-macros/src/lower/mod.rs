//! Lowers each process to its control-flow graph, in Rust's order of evaluation.
//!
//! - Assumes: a parsed module, with any Rust in its bodies.
//! - Ensures: every communication and jump is in the graph. Where a macro could hide one, the code
//!   is rewritten so that rustc refuses it.
//! - Reports: communications in a wrong form, or in a place that the check cannot follow.

mod branches;
mod communication;
mod expression;
mod formatting;
mod loops;
mod macros;
mod offer;
mod opaque;
mod procedures;
pub mod program;
mod recursion;
mod scan;
mod scope;
mod statements;
mod streams;

use std::collections::{HashMap, HashSet};

use chorex_core::Site;
use chorex_core::template::{self, Instruction, InstructionId};
use syn::Expr;

use crate::parse::{Module, Projection};
use crate::tokens::{Errors, Extent};
use loops::Target;
use opaque::Barrier;
use program::{Hole, Program, SiteInfo, SiteKind};
use scope::Scope;

/// Takes the modelled parts out of the module's functions, and leaves holes.
pub fn lower(module: &mut Module, errors: &mut Errors) -> Program {
    let definitions = module.definitions.iter().enumerate();
    let peers = definitions.map(|(index, definition)| {
        (definition.name.clone(), Peer { index, replicas: definition.replicas })
    });
    let peers: HashMap<String, Peer> = peers.collect();
    let mut program = Program::default();
    for (index, definition) in module.definitions.iter_mut().enumerate() {
        let entry = program.template.add_blank(index, 0);
        let mut lowerer = Lowerer {
            program: &mut program,
            errors,
            peers: &peers,
            definition: index,
            projection: &definition.projection,
            scope: Scope::new(&module.constants),
            macro_words: HashSet::new(),
            macro_calls: 0,
            barrier: None,
            body: Body::new(entry, None, true),
        };
        let end = lowerer.function(&mut definition.function, entry, None);
        program.template.definitions.push(template::Definition {
            name: definition.name.clone(),
            replicas: definition.replicas,
            is_service: definition.is_service,
            entry,
            end,
        });
    }
    recursion::find_groups(module, &mut program, errors);
    program
}

#[derive(Clone, Copy)]
struct Peer {
    index: usize,
    replicas: Option<usize>,
}

struct Lowerer<'a> {
    program: &'a mut Program,
    errors: &'a mut Errors,
    peers: &'a HashMap<String, Peer>,
    definition: usize,
    projection: &'a Projection,
    scope: Scope,
    /// The identifiers in macro calls so far, any of which a macro may have declared.
    macro_words: HashSet<String>,
    macro_calls: usize,
    /// Set inside code that may run any number of times, or somewhere else.
    barrier: Option<Barrier>,
    body: Body,
}

/// The state of lowering one `async fn`.
struct Body {
    /// The instruction that control has reached. It is still blank.
    cursor: InstructionId,
    procedure: Option<usize>,
    returns_unit: bool,
    /// Whether the next expression to be visited is the last thing that the function does.
    is_tail: bool,
    /// The loops and labelled blocks around the cursor.
    targets: Vec<Target>,
    /// For each counted loop around the cursor, whether generated code reads its counter.
    counters: Vec<bool>,
    /// The communications, calls, returns and endless loops so far.
    effects: usize,
    /// The outermost of `targets` that a jump has gone to, since [`Lowerer::has_effect`] began.
    outermost_jump: usize,
}

impl Body {
    fn new(cursor: InstructionId, procedure: Option<usize>, returns_unit: bool) -> Self {
        Self {
            cursor,
            procedure,
            returns_unit,
            is_tail: false,
            targets: Vec::new(),
            counters: Vec::new(),
            effects: 0,
            outermost_jump: usize::MAX,
        }
    }
}

impl Lowerer<'_> {
    fn blank(&mut self) -> InstructionId {
        self.program.template.add_blank(self.definition, self.body.counters.len())
    }

    /// Sets the instruction at the cursor, and moves the cursor to `next`.
    fn emit(&mut self, instruction: Instruction, next: InstructionId) {
        self.program.template.set(self.body.cursor, instruction);
        self.body.cursor = next;
    }

    /// Sets the instruction at the cursor, from which control does not get to the code after it.
    fn leave(&mut self, instruction: Instruction) {
        let unreachable = self.blank();
        self.emit(instruction, unreachable);
    }

    fn site(&mut self, extent: Extent, text: String, kind: SiteKind) -> Site {
        self.program.sites.push(SiteInfo { definition: self.definition, extent, text, kind });
        Site::new(self.program.sites.len() - 1)
    }

    fn refuse(&mut self, expr: &mut Expr, message: impl std::fmt::Display) {
        self.errors.on(expr, message);
        *expr = self.program.add_hole(Hole::Refused);
    }

    /// Runs `lower`, and tells whether that code communicates, returns, never ends or jumps out.
    fn has_effect(&mut self, lower: impl FnOnce(&mut Self)) -> bool {
        let (effects, depth) = (self.body.effects, self.body.targets.len());
        let earlier_jump = std::mem::replace(&mut self.body.outermost_jump, usize::MAX);
        lower(self);
        let matters = self.body.effects > effects || self.body.outermost_jump < depth;
        self.body.outermost_jump = self.body.outermost_jump.min(earlier_jump);
        matters
    }

    /// As [`Self::has_effect`], and leaves code with no effect out of the graph.
    fn unless_local(&mut self, lower: impl FnOnce(&mut Self)) -> bool {
        let (entry, first_hole) = (self.body.cursor, self.program.holes.len());
        let matters = self.has_effect(lower);
        if !matters {
            self.body.cursor = entry;
            self.program.template.set(entry, Instruction::Fail);
            for hole in &mut self.program.holes[first_hole..] {
                if let Hole::Decided { expected, .. } = hole {
                    *expected = None;
                }
            }
        }
        matters
    }

    /// As [`Self::unless_local`], but a conditional whose branches all panic stays a failure.
    fn branching(&mut self, lower: impl FnOnce(&mut Self)) -> bool {
        let (entry, mut comes_back) = (self.body.cursor, true);
        let matters = self.unless_local(|this| {
            if !this.has_effect(lower) {
                comes_back = this.leads_to_cursor(entry);
            }
        });
        if !comes_back {
            self.leave(Instruction::Fail);
        }
        matters
    }

    /// Whether control gets from `start` to the cursor, through code that only branches.
    fn leads_to_cursor(&self, start: InstructionId) -> bool {
        let (mut pending, mut seen) = (vec![start], HashSet::new());
        while let Some(at) = pending.pop() {
            match *self.program.template.get(at) {
                _ if at == self.body.cursor => return true,
                _ if !seen.insert(at) => {}
                Instruction::Fail => {}
                Instruction::Goto(next) => pending.push(next),
                Instruction::Branch { then, otherwise, .. } => pending.extend([then, otherwise]),
                Instruction::LoopHead(_)
                | Instruction::Send { .. }
                | Instruction::Select { .. }
                | Instruction::Receive { .. }
                | Instruction::Offer { .. }
                | Instruction::Count { .. }
                | Instruction::Round { .. }
                | Instruction::Advance(_)
                | Instruction::Call { .. }
                | Instruction::Return(_) => return true,
            }
        }
        false
    }
}
