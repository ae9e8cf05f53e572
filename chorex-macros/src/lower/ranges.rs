//! `for` loops over ranges.
//!
//! A range whose ends the macro can work out is *counted*: the check unrolls it. Any other range
//! gets a hidden variable for the rounds that are left, which the check may come to follow.

use chorex_core::Site;
use chorex_core::template::{
    Adaptor, CountedRange, Formula, Instruction, InstructionId, Operator, Part, Type,
};
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, ExprForLoop, ExprRange, ExprUnary, Ident, Pat, RangeLimits, UnOp, parse_quote};

use super::calls::Method;
use super::loops::guard_body;
use super::program::{Binder, SiteKind, UnknownNumber};
use super::values::Shape;
use super::{Lowerer, Position};
use crate::parse::LoopKind;
use crate::tokens::expressions::{bare, bare_mut, plain_ident, take};
use crate::tokens::patterns::immutable_variable;
use crate::tokens::{Extent, name_of, names, text};

/// The range inside `(a..b).rev().step_by(2)` and its like.
fn inner_range(items: &Expr) -> Option<&ExprRange> {
    match bare(items) {
        Expr::MethodCall(call) => inner_range(&call.receiver),
        Expr::Range(range) => Some(range),
        _ => None,
    }
}

/// The ends of the range inside `items`, to change.
fn ends_mut(items: &mut Expr) -> Vec<&mut Expr> {
    match bare_mut(items) {
        Expr::MethodCall(call) => ends_mut(&mut call.receiver),
        Expr::Range(range) => {
            range.start.iter_mut().chain(&mut range.end).map(|end| &mut **end).collect()
        }
        _ => Vec::new(),
    }
}

/// The closure of `items.filter(|i| test)`.
struct Filter {
    variable: Ident,
    /// With `i` in place of each `*i`.
    test: Expr,
}

/// Splits off a `filter` at the end of `items`.
fn split_filter(items: &Expr) -> Option<(&Expr, Filter)> {
    struct Dereferencer<'a>(&'a Ident);
    impl VisitMut for Dereferencer<'_> {
        fn visit_expr_mut(&mut self, expr: &mut Expr) {
            match expr {
                Expr::Unary(ExprUnary { op: UnOp::Deref(_), expr: inner, .. })
                    if plain_ident(inner) == Some(self.0) =>
                {
                    *expr = take(inner)
                }
                _ => visit_mut::visit_expr_mut(self, expr),
            }
        }
    }
    let Expr::MethodCall(call) = bare(items) else { return None };
    let argument = call.args.first().filter(|_| call.method == "filter")?;
    let Expr::Closure(closure) = bare(argument) else { return None };
    let variable = match closure.inputs.first()? {
        Pat::Reference(borrowed) => immutable_variable(&borrowed.pat)?,
        parameter => immutable_variable(parameter)?,
    };
    let mut test = (*closure.body).clone();
    Dereferencer(variable).visit_expr_mut(&mut test);
    Some((&call.receiver, Filter { variable: variable.clone(), test }))
}

impl Lowerer<'_> {
    pub(super) fn for_loop(&mut self, expr: &mut Expr) {
        let Expr::ForLoop(repeat) = expr else { return };
        match self.peer_method(&repeat.expr) {
            Some(Method::RecvAll) => return self.recv_all(expr),
            Some(Method::Bind(Binder::Visit(order))) => return self.visit_members(expr, order),
            _ => {}
        }
        let communicates = self.communicates(|scan| scan.visit_block_mut(&mut repeat.body));
        let text = format!("{} in {}", text::brief(&repeat.pat), text::brief(&repeat.expr));
        let extent = Extent { first: repeat.for_token.span, ..Extent::of(&repeat.expr) };
        let kind = repeat.label.as_ref().and_then(|label| self.projection.loops.get(&label.name));
        let must_unroll = kind == Some(&LoopKind::Counted);
        let may_unroll = must_unroll || (communicates && kind != Some(&LoopKind::Told));
        let (items, filter) = match split_filter(&repeat.expr).filter(|_| !must_unroll) {
            Some((items, filter)) => (items, Some(filter)),
            None => (&*repeat.expr, None),
        };
        if let Some(mut range) = may_unroll.then(|| self.counted_range(items)).flatten() {
            if filter.is_some() {
                range.end = range.end.extended();
            }
            self.visit_expr_mut(&mut repeat.expr);
            if range.is_basic() {
                for (end, formula) in
                    ends_mut(&mut repeat.expr).into_iter().zip([&range.start, &range.end])
                {
                    self.hold_to(end, formula);
                }
            }
            let site = self.site(extent, text, SiteKind::Round(None));
            self.unless_local(|this| this.counted_loop(repeat, range, filter, site));
            return;
        }
        let unknown = may_unroll.then(|| self.unknown_end(&repeat.expr)).flatten();
        if must_unroll {
            let problem = match &unknown {
                Some(unknown) => format!("{}\n", unknown.explanation()),
                None => String::new(),
            };
            let message = format!(
                "{problem}a loop with no place needs a range that the macro can work out\nhelp: \
                 use literals, a family's `.len()` and constants of this module, or let one \
                 process decide: `for p.i in p.(..)`"
            );
            self.errors.on(&repeat.expr, message);
        }
        let (mut ends, effects) = (self.range_ends(&repeat.expr), self.body.effects);
        if !must_unroll {
            self.visit_expr_mut(&mut repeat.expr);
        }
        if self.body.effects > effects {
            ends = self.range_ends(&repeat.expr);
        }
        let site = self.site(extent, text, SiteKind::Round(unknown.map(Box::new)));
        self.unless_local(|this| this.uncounted_loop(repeat, ends, site, communicates));
    }

    fn counted_range(&mut self, items: &Expr) -> Option<CountedRange> {
        match bare(items) {
            Expr::MethodCall(call) => {
                let mut range = self.counted_range(&call.receiver)?;
                let mut count = || self.fixed(call.args.first()?);
                range.adaptors.push(match (name_of(&call.method).as_str(), call.args.len()) {
                    ("rev", 0) => Adaptor::Rev,
                    ("step_by", 1) => Adaptor::StepBy(count()?),
                    ("skip", 1) => Adaptor::Skip(count()?),
                    ("take", 1) => Adaptor::Take(count()?),
                    _ => return None,
                });
                Some(range)
            }
            Expr::Range(range) => {
                let start = self.range_end(range.start.as_ref()?)?;
                let end = self.range_end(range.end.as_ref()?)?;
                let (start, end) = (start.inferred(end.ty()), end.inferred(start.ty()));
                let is_inclusive = matches!(range.limits, RangeLimits::Closed(_));
                Some(CountedRange { start, end, is_inclusive, adaptors: Vec::new() })
            }
            _ => None,
        }
    }

    /// In a range, a variable is basic only if it has to do with a family or a counted loop.
    fn range_end(&mut self, end: &Expr) -> Option<Formula> {
        self.used_plain_variable = false;
        let formula = self.fixed(end)?;
        Some(if self.used_plain_variable { formula.extended() } else { formula })
    }

    /// What keeps the range in `items` from being counted.
    fn unknown_end(&mut self, items: &Expr) -> Option<UnknownNumber> {
        let ExprRange { start: Some(start), end: Some(end), .. } = inner_range(items)? else {
            return None;
        };
        let unknown = [start, end].into_iter().find(|end| self.fixed(end).is_none())?;
        Some(self.unknown_number(unknown))
    }

    /// The start of a range and the value after its last, and whether it is not reversed.
    fn range_ends(&mut self, items: &Expr) -> Option<([Formula; 2], bool)> {
        match bare(items) {
            Expr::MethodCall(call) if call.method == "rev" => {
                self.range_ends(&call.receiver).map(|(ends, is_forward)| (ends, !is_forward))
            }
            Expr::Range(range) => {
                let [start, mut end] = [range.start.as_ref()?, range.end.as_ref()?].map(|end| {
                    let any_integer = Operator::Cast(chorex_core::template::Width::I128);
                    Formula::apply(any_integer, [self.formula(end)])
                });
                if matches!(range.limits, RangeLimits::Closed(_)) {
                    end = Formula::apply(Operator::Add, [end, Formula::number(1)]);
                }
                Some(([start, end], true))
            }
            _ => None,
        }
    }

    fn counted_loop(
        &mut self,
        repeat: &mut ExprForLoop,
        range: CountedRange,
        filter: Option<Filter>,
        site: Site,
    ) {
        let (exit, depth) = (self.blank(), self.body.counters.len());
        let ty = Type::Integer(range.start.ty().width());
        let counter = Formula::new(Part::Counter(depth), ty);
        let counter = if range.is_basic() { counter } else { counter.extended() };
        self.body.counters.push(false);
        let (round, body, advance) = (self.blank(), self.blank(), self.blank());
        self.emit(Instruction::Count { range, round }, round);
        self.emit(Instruction::Round { site, body, exit }, body);
        if let Some(filter) = filter {
            self.skip_unless(&filter, counter.clone(), advance);
        }
        let variable = immutable_variable(&repeat.pat).cloned();
        self.within(&mut repeat.label, true, (exit, Some(advance)), None, |this| {
            match &variable {
                Some(variable) => this.bind_counter(variable, counter),
                None => this.bind_pattern(&mut repeat.pat, &Shape::One(counter)),
            }
            this.block(&mut repeat.body, Position::default());
        });
        self.emit(Instruction::Goto(advance), advance);
        self.emit(Instruction::Advance(round), exit);
        guard_body(&mut repeat.body, self.body.targets.len());
        if self.body.counters.pop() == Some(true) {
            let counter = names::counter(depth);
            repeat.body.stmts.insert(0, parse_quote!(let #counter = __chorex::widen(#variable);));
        }
    }

    /// Goes to `advance` in each round that `filter` leaves out. If its test is not known, that may
    /// be any round.
    fn skip_unless(&mut self, filter: &Filter, counter: Formula, advance: InstructionId) {
        let mut test = Formula::unknown();
        self.scoped(|this| {
            this.bind_counter(&filter.variable, counter);
            test = this.fixed(&filter.test).map_or_else(Formula::unknown, Formula::extended);
        });
        let site = self.site(Extent::of(&filter.test), text::brief(&filter.test), SiteKind::Test);
        let then = self.blank();
        self.emit(Instruction::Branch { site, test, then, otherwise: advance }, then);
    }

    fn uncounted_loop(
        &mut self,
        repeat: &mut ExprForLoop,
        ends: Option<([Formula; 2], bool)>,
        site: Site,
        communicates: bool,
    ) {
        let extent = self.program.site(site).extent;
        let (body, exit) = (self.blank(), self.blank());
        let (head, item) = match ends {
            Some((ends, is_forward)) => self.count_down(ends, is_forward, site, [body, exit]),
            None => {
                let is_endless = communicates
                    && matches!(bare(&repeat.expr), Expr::Range(range) if range.end.is_none());
                let test = if is_endless { Formula::truth(true) } else { Formula::unknown() };
                let head = self.loop_head();
                self.emit(Instruction::Branch { site, test, then: body, otherwise: exit }, body);
                (head, Formula::unknown())
            }
        };
        self.within(&mut repeat.label, communicates, (exit, Some(head)), None, |this| {
            let variable = this.temporary();
            this.assign(variable.into(), item, extent);
            // The item has the type that rustc infers, not that of the hidden variables.
            this.program.template.variables[variable.index()].ty = Type::Other;
            let item = Shape::One(this.read(variable));
            match immutable_variable(&repeat.pat) {
                Some(_) => this.bind_pattern(&mut repeat.pat, &item),
                None => this.visit_pat_mut(&mut repeat.pat),
            }
            this.block(&mut repeat.body, Position::default());
        });
        self.emit(Instruction::Goto(head), exit);
        if communicates {
            guard_body(&mut repeat.body, self.body.targets.len());
        }
    }

    /// Starts a loop that counts the rounds that are left, and leaves the cursor in its body.
    /// Gives its head, and the value of its variable.
    fn count_down(
        &mut self,
        [start, end]: [Formula; 2],
        is_forward: bool,
        site: Site,
        [then, otherwise]: [InstructionId; 2],
    ) -> (InstructionId, Formula) {
        let extent = self.program.site(site).extent;
        let (left, last) = (self.temporary(), self.temporary());
        let minus = |left, right| Formula::apply(Operator::Subtract, [left, right]);
        self.assign(left.into(), minus(end.clone(), start.clone()), extent);
        let last_value = if is_forward { minus(end, Formula::number(1)) } else { start };
        self.assign(last.into(), last_value, extent);
        let head = self.loop_head();
        let test = Formula::apply(Operator::Greater, [self.read(left), Formula::number(0)]);
        self.emit(Instruction::Branch { site, test, then, otherwise }, then);
        self.assign(left.into(), minus(self.read(left), Formula::number(1)), extent);
        let towards_last = if is_forward { Operator::Subtract } else { Operator::Add };
        (head, Formula::apply(towards_last, [self.read(last), self.read(left)]))
    }
}
