//! Races: `select!`, timeouts, and `try_send`.
//!
//! Each becomes a `Race` instruction, whose arms begin with what they wait for.

mod limits;
mod select;
mod syntax;

use chorex_core::template::{Audience, Formula, Instruction, VariableId};
use syn::Expr;

use super::Lowerer;
use super::calls::{Method, ParsedCall};
use super::communication::Operand;
use super::program::{Binder, Hole};
use super::scope::Binding;
use crate::tokens::expressions::bare;
pub use syntax::{Arm, expressions, matching, parse};

const CANCELS_PROCEDURE: &str = "a procedure cannot be raced: it could be dropped between any two \
                                 of its messages\nhelp: put the `select!` or the `timeout` inside \
                                 it, round each communication that may take too long";

impl Lowerer<'_> {
    /// Whether `expr` calls a procedure without awaiting it.
    fn is_procedure_call(&self, expr: &Expr) -> bool {
        let Expr::Call(call) = bare(expr) else { return false };
        let Expr::Path(function) = bare(&call.func) else { return false };
        let name = function.path.segments.first().filter(|_| function.path.segments.len() == 1);
        matches!(name.and_then(|name| self.scope.get(&name.ident)), Some(Binding::Procedure(_)))
    }

    /// Reads a call that an arm or a timeout waits for. If it cannot be one, reports that.
    fn open_arm(&mut self, call: &mut Expr) -> Option<ParsedCall> {
        let method = self.peer_method(call)?;
        let parsed = self.open(call)?;
        let is_single = method == Method::Bind(Binder::Next)
            || matches!(
                method,
                Method::Send | Method::Recv | Method::Select | Method::Offer | Method::Ended
            ) && !matches!(parsed.communication.peers.audience, Audience::All);
        if !is_single {
            self.errors.at(
                parsed.extent,
                "a race can wait only for one `send`, `recv`, `select`, `offer` or `ended` with \
                 one peer, or for a family's `next`\nhelp: race the first message, and go on with \
                 the rest once it has won",
            );
            *call = self.program.add_hole(Hole::Refused);
        }
        is_single.then_some(parsed)
    }

    /// Lowers a communication as the start of an arm. Its value is evaluated only if the arm wins,
    /// so that code comes after it in the graph.
    fn communicate_as_arm(&mut self, mut parsed: ParsedCall, value: Option<Expr>) -> Expr {
        let (start, evaluation) = (self.body.cursor, self.blank());
        let first_write = self.body.writes.len();
        self.body.cursor = evaluation;
        let mut operand = Operand { value: None, sent: Formula::unknown() };
        if self.has_effect(|this| operand = this.operand(&mut parsed.communication, value)) {
            self.errors.at(
                parsed.extent,
                "the value that a race sends cannot communicate or jump\nhelp: work it out before \
                 the race, with `let`",
            );
        }
        operand.sent = self.unless_written_since(first_write, operand.sent);
        let end = std::mem::replace(&mut self.body.cursor, start);
        let marker = self.emit_communication(parsed, Vec::new(), operand);
        self.emit(Instruction::Goto(evaluation), end);
        marker
    }

    /// `formula`, if what it reads is as it was before the write with this number.
    fn unless_written_since(&self, first_write: usize, formula: Formula) -> Formula {
        let is_written = |variable: &VariableId| self.body.writes[first_write..].contains(variable);
        let mut is_stale = false;
        formula.for_each_variable(&mut |variable| {
            let sources = &self.program.template.variable(variable).sources;
            is_stale |= is_written(&variable) || sources.iter().any(is_written);
        });
        if is_stale { Formula::unknown() } else { formula }
    }
}
