//! Communications that wait only so long: `timeout(limit, p.recv()).await`, and `q.try_send(x)`.
//!
//! Each races a timer, and gives a `Result` that says which won. The check follows that result.

use chorex_core::Site;
use chorex_core::template::{Formula, Instruction, InstructionId, Part, RaceArm};
use syn::visit_mut::VisitMut;
use syn::{Expr, ExprCall, ExprMethodCall, parse_quote};

use super::CANCELS_PROCEDURE;
use crate::lower::Lowerer;
use crate::lower::calls::{Method, ParsedCall};
use crate::lower::parts::CANCELS_PART;
use crate::lower::program::{Binder, Hole, Patience, SiteKind, Timeout, hole_index};
use crate::tokens::expressions::{bare, bare_mut, take};
use crate::tokens::{Extent, name_of, text, types, well_known};

/// Whether the type on a receive is that of a future. Then a `timeout` is plain Rust, for that.
fn receives_future(call: &Expr) -> bool {
    let Expr::MethodCall(call) = bare(call) else { return false };
    let ty = call.turbofish.as_ref().and_then(|turbofish| turbofish.args.first());
    let Some(syn::GenericArgument::Type(syn::Type::Path(ty))) = ty else { return false };
    let names: Vec<_> = ty.path.segments.iter().map(|segment| name_of(&segment.ident)).collect();
    let is_pinned_future = ty.path.segments.last().is_some_and(|last| last.ident == "Pin")
        && types::words(ty).contains("Future");
    call.method == "recv" && (is_pinned_future || well_known::is_future_type(&names))
}

impl Lowerer<'_> {
    /// The call of `timeout` and the method in it, if `expr` awaits one round a communication.
    pub(in crate::lower) fn timed<'e>(&self, expr: &'e Expr) -> Option<(&'e ExprCall, Method)> {
        let Expr::Await(awaited) = bare(expr) else { return None };
        let Expr::Call(call) = bare(&awaited.base) else { return None };
        let Expr::Path(function) = bare(&call.func) else { return None };
        let name = &function.path.segments.last()?.ident;
        let is_timeout = (name == "timeout" || name == "timeout_at") && call.args.len() == 2;
        let inner = call.args.last().filter(|inner| is_timeout && !receives_future(inner))?;
        Some((call, self.peer_method(inner)?))
    }

    /// Refuses a call that takes a communication or a procedure for a future. Tells whether it did.
    pub(in crate::lower) fn refuse_as_future(&mut self, expr: &mut Expr) -> bool {
        let (name, future) = match &*expr {
            Expr::Call(call) if let Expr::Path(function) = bare(&call.func) => {
                (function.path.segments.last().map(|last| &last.ident), call.args.last())
            }
            Expr::MethodCall(call) => (Some(&call.method), call.args.last()),
            _ => return false,
        };
        let is_racing = name.is_some_and(|name| well_known::races_its_argument(&name_of(name)));
        match future.filter(|_| is_racing) {
            Some(future) if self.refuse_unnamed_in_race(future) => {
                *expr = self.program.add_hole(Hole::Refused)
            }
            Some(future) if self.is_procedure_call(future) => self.refuse(expr, CANCELS_PROCEDURE),
            Some(future) if self.part_call(future).is_some() => self.refuse(expr, CANCELS_PART),
            Some(future) if self.peer_method(future).is_some() && !receives_future(future) => self
                .refuse(
                    expr,
                    "a communication is not a future: it is awaited where it stands\nhelp: make \
                     it an arm of a `select!`, or write `timeout(.., ..).await` in one piece",
                ),
            _ => return false,
        }
        true
    }

    /// Lowers the limit of a timeout, and reads its communication. Gives the call too.
    pub(in crate::lower) fn open_timeout(
        &mut self,
        expr: &Expr,
    ) -> Option<(Box<Timeout>, ParsedCall, ExprMethodCall)> {
        let call = self.timed(expr)?.0;
        let Expr::Path(function) = bare(&call.func).clone() else { return None };
        let (mut limit, mut inner) = (call.args[0].clone(), call.args[1].clone());
        let text = format!("{}({}, ..)", text::full(&function), text::brief(&limit));
        self.visit_expr_mut(&mut limit);
        let parsed = self.open_arm(&mut inner)?;
        let Expr::MethodCall(inner) = take(bare_mut(&mut inner)) else { return None };
        let site = self.site(Extent::of(call), text, SiteKind::Race);
        let is_instant = function.path.segments.last()?.ident == "timeout_at";
        Some((Box::new(Timeout { site, function, limit, is_instant }), parsed, inner))
    }

    /// Sets `at` to a race of the communication at `start` with a timer, which leads to `elapsed`.
    pub(in crate::lower) fn race_timer(
        &mut self,
        site: Site,
        [at, start, elapsed]: [InstructionId; 3],
    ) {
        let (timer, otherwise) = (self.blank(), self.blank());
        self.program.template.set(timer, Instruction::Timeout { site, next: elapsed });
        let arms = [start, timer].map(|start| RaceArm { start, guard: None, pattern: None }).into();
        self.program.template.set(at, Instruction::Race { site, arms, otherwise });
    }

    /// Lowers a timeout round any communication but an offer.
    pub(in crate::lower) fn timeout(&mut self, expr: &mut Expr, method: Method) {
        if method == Method::Bind(Binder::Next) {
            return self.refuse(
                expr,
                "a member is not a value, so what `next` gives needs a name at once\nhelp: write \
                 `match timeout(..).await { Ok(Some(member)) => .., Ok(None) => .., Err(_) => .. \
                 }`",
            );
        } else if method == Method::Offer {
            return self.refuse(
                expr,
                "an offer must be matched on at once\nhelp: write `match timeout(..).await { \
                 Ok(Label) => .., Err(_) => .. }`",
            );
        }
        *expr = match self.open_timeout(expr) {
            Some((timeout, parsed, mut call)) => {
                self.limited(timeout.site, Patience::Until(timeout), |this| {
                    this.communicate_as_arm(parsed, call.args.pop())
                })
            }
            None => self.program.add_hole(Hole::Refused),
        };
    }

    /// Lowers `try_send` or `try_select`, which evaluate their value in any case.
    pub(in crate::lower) fn attempt(&mut self, expr: &mut Expr) {
        let Some(mut parsed) = self.open(expr) else { return };
        let Expr::MethodCall(mut call) = take(expr) else { return };
        let operand = self.operand(&mut parsed.communication, call.args.pop());
        let site = self.site(parsed.extent, format!("Err(..) = {}", parsed.text), SiteKind::Race);
        *expr = self.limited(site, Patience::None(site), |this| {
            this.emit_communication(parsed, call.attrs, operand)
        });
    }

    /// Races the communication that `communicate` lowers with a timer. Gives its marker.
    fn limited(
        &mut self,
        site: Site,
        limit: Patience,
        communicate: impl FnOnce(&mut Self) -> Expr,
    ) -> Expr {
        let (at, start, elapsed, end) =
            (self.body.cursor, self.blank(), self.blank(), self.blank());
        let (outcome, extent) = (self.temporary(), self.program.site(site).extent);
        self.program.template.outcomes.push(outcome);
        self.race_timer(site, [at, start, elapsed]);
        self.body.cursor = start;
        let marker = communicate(self);
        for (variant, next) in [(parse_quote!(Ok(())), elapsed), (parse_quote!(Err(())), end)] {
            let variant = self.formula(&variant);
            self.assign(outcome.into(), variant, extent);
            self.emit(Instruction::Goto(end), next);
        }
        if let Some(Hole::Communication { into, patience, .. }) =
            hole_index(&marker).map(|hole| &mut self.program.holes[hole])
        {
            *patience = limit;
            if let Some(received) = into.replace(outcome) {
                self.timed_values.insert(outcome, received);
                self.payloads.insert(received);
            }
        }
        marker
    }

    /// The value of the lowered `result`, if that says whether a timeout or a `try_send`
    /// communicated.
    pub(in crate::lower) fn outcome(&mut self, result: &Expr) -> Option<Formula> {
        if self.program.template.outcomes.is_empty() {
            return None;
        }
        match bare(result) {
            Expr::MethodCall(call) if well_known::keeps_the_error(&name_of(&call.method)) => {
                self.outcome(&call.receiver)
            }
            result if self.variable(result).is_none() && hole_index(result).is_none() => None,
            result => Some(self.formula(result)).filter(|value| {
                matches!(value.part(), Part::Read(read)
                    if self.program.template.outcomes.contains(&read.variable))
            }),
        }
    }

    /// The value in the `Ok` of `outcome`, if that comes from a timeout on a receive.
    pub(in crate::lower) fn timed_value(&self, outcome: &Formula) -> Option<Formula> {
        let Part::Read(read) = outcome.part() else { return None };
        Some(self.read(*self.timed_values.get(&read.variable)?))
    }

    /// What a `?` or an `unwrap` gives for the lowered `result`, if that is such a value.
    pub(in crate::lower) fn unwrapped_value(&mut self, result: &Expr) -> Option<Formula> {
        match bare(result) {
            // This is the call that lowering puts round the operand of a `?`.
            Expr::Call(call) if matches!(*call.func, Expr::Verbatim(_)) => {
                self.unwrapped_value(call.args.first()?)
            }
            Expr::MethodCall(call) if call.method == "map" => None,
            Expr::MethodCall(call) if well_known::keeps_success(&name_of(&call.method)) => {
                self.unwrapped_value(&call.receiver)
            }
            result => self.outcome(result).and_then(|outcome| self.timed_value(&outcome)),
        }
    }
}
