//! `family.next()`, in a `let`, in a `match` and as an arm of a race. It may have a timeout.

use chorex_core::Site;
use chorex_core::template::{Instruction, InstructionId, RaceArm};
use syn::visit_mut::VisitMut;
use syn::{Expr, ExprMatch, Pat, parse_quote};

use super::Bound;
use crate::lower::calls::{Method, ParsedCall};
use crate::lower::program::{Binder, Hole, Patience};
use crate::lower::races::matching;
use crate::lower::{Lowerer, Peer, Position};
use crate::tokens::attributes;
use crate::tokens::patterns::{always_matches, is_ok, split_guard};

/// What a `next` can come to.
#[derive(Clone, Copy, PartialEq)]
enum Outcome {
    Member,
    Nobody,
    Elapsed,
}

/// A `next` whose patterns are yet to be lowered.
struct OpenNext {
    member: Peer,
    is_timed: bool,
    /// The outcomes that no pattern has taken so far. Each leads to an instruction that is blank.
    left: Vec<(Outcome, InstructionId)>,
}

fn is_named(path: &syn::Path, name: &str) -> bool {
    path.segments.last().is_some_and(|last| last.ident == name)
}

/// The outcomes that `pattern` takes, if it has a form that the check can read.
fn outcomes(pattern: &Pat, is_timed: bool) -> Option<Vec<Outcome>> {
    let is_variant = |name| match pattern {
        Pat::TupleStruct(variant) => is_named(&variant.path, name) && variant.elems.len() == 1,
        _ => false,
    };
    match pattern {
        Pat::Wild(_) if is_timed => Some(vec![Outcome::Member, Outcome::Nobody, Outcome::Elapsed]),
        Pat::Wild(_) => Some(vec![Outcome::Member, Outcome::Nobody]),
        Pat::Paren(inner) => outcomes(&inner.pat, is_timed),
        Pat::Or(either) => {
            let sides: Option<Vec<_>> =
                either.cases.iter().map(|side| outcomes(side, is_timed)).collect();
            Some(sides?.concat())
        }
        Pat::TupleStruct(ok) if is_timed && is_ok(ok) => outcomes(&ok.elems[0], false),
        Pat::TupleStruct(error) if is_timed && is_variant("Err") => {
            always_matches(&error.elems[0]).then(|| vec![Outcome::Elapsed])
        }
        _ if is_timed => None,
        _ if is_variant("Some") => Some(vec![Outcome::Member]),
        Pat::Ident(none) if none.ident == "None" => Some(vec![Outcome::Nobody]),
        Pat::Path(none) if is_named(&none.path, "None") => Some(vec![Outcome::Nobody]),
        _ => None,
    }
}

impl Lowerer<'_> {
    pub(in crate::lower) fn is_next(&self, call: &Expr) -> bool {
        let method = self.timed(call).map(|timed| timed.1).or_else(|| self.peer_method(call));
        method == Some(Method::Bind(Binder::Next))
    }

    /// Lowers the call at the cursor, and leaves a marker in its place.
    fn open_next(&mut self, call: &mut Expr) -> Option<OpenNext> {
        let opened = match self.timed(call) {
            Some(_) => self.open_timeout(call).map(|(timeout, parsed, _)| (Some(timeout), parsed)),
            None => self.open(call).map(|parsed| (None, parsed)),
        };
        let Some((timeout, parsed)) = opened else {
            *call = self.program.add_hole(Hole::Refused);
            return None;
        };
        let (at, start, otherwise) = (self.body.cursor, self.blank(), self.blank());
        self.body.cursor = start;
        let (site, mut next) = self.start_next(parsed, true);
        let patience = match timeout {
            Some(timeout) => {
                self.race_timer(timeout.site, [at, start, otherwise]);
                next.left.push((Outcome::Elapsed, otherwise));
                next.is_timed = true;
                Patience::Until(timeout)
            }
            None => {
                let arms = vec![RaceArm { start, guard: None, pattern: None }];
                self.program.template.set(at, Instruction::Race { site, arms, otherwise });
                Patience::Endless
            }
        };
        *call = self.binder_hole(site, None, patience);
        Some(next)
    }

    /// Sets the instruction at the cursor, which starts an arm.
    fn start_next(&mut self, parsed: ParsedCall, takes_none: bool) -> (Site, OpenNext) {
        let Bound { site, holder, member } = self.binder_site(parsed);
        let (some, none) = (self.blank(), takes_none.then(|| self.blank()));
        self.leave(Instruction::Next { site, holder, some, none });
        let mut left = vec![(Outcome::Member, some)];
        left.extend(none.map(|none| (Outcome::Nobody, none)));
        (site, OpenNext { member, is_timed: false, left })
    }

    /// Leads the outcomes that `pattern` takes to `start`, and gives them.
    fn take_outcomes(
        &mut self,
        next: &mut OpenNext,
        pattern: &Pat,
        start: InstructionId,
    ) -> Vec<Outcome> {
        let Some(wanted) = outcomes(pattern, next.is_timed) else {
            let forms = match next.is_timed {
                true => "`Ok(Some(member))`, `Ok(None)` or `Err(_)`",
                false => "`Some(member)` or `None`",
            };
            let message =
                format!("a member is not a value, so it needs a name at once\nhelp: write {forms}");
            self.errors.on(pattern, message);
            return Vec::new();
        };
        let taken = next.left.extract_if(.., |(outcome, _)| wanted.contains(outcome));
        let lead = |(outcome, at)| {
            self.program.template.set(at, Instruction::Goto(start));
            outcome
        };
        taken.map(lead).collect()
    }

    /// Declares the names in a `pattern` of a `next`.
    fn bind_outcome(&mut self, pattern: &mut Pat, member: Option<Peer>) {
        match (pattern, member) {
            (Pat::Paren(inner), _) => self.bind_outcome(&mut inner.pat, member),
            (Pat::Or(either), _) => {
                either.cases.iter_mut().for_each(|side| self.bind_outcome(side, member))
            }
            (Pat::TupleStruct(ok), _) if is_ok(ok) => self.bind_outcome(&mut ok.elems[0], member),
            (Pat::TupleStruct(some), Some(member)) if is_named(&some.path, "Some") => {
                some.elems.iter_mut().for_each(|name| self.bind_member(name, member))
            }
            (pattern, _) => self.visit_pat_mut(pattern),
        }
    }

    /// Lowers `let pattern = family.next()` as a condition. `lower_else` runs before the names of
    /// the pattern are declared, and the cursor ends at `then`.
    pub(in crate::lower) fn next_test(
        &mut self,
        pattern: &mut Pat,
        call: &mut Expr,
        [then, otherwise]: [InstructionId; 2],
        lower_else: impl FnOnce(&mut Self),
    ) {
        let member = self.open_next(call).map(|mut next| {
            self.take_outcomes(&mut next, pattern, then);
            for (_, at) in next.left {
                self.program.template.set(at, Instruction::Goto(otherwise));
            }
            next.member
        });
        lower_else(self);
        self.body.cursor = then;
        self.bind_outcome(pattern, member);
    }

    pub(in crate::lower) fn match_next(&mut self, expr: &mut Expr, position: Position) {
        let Expr::Match(matching) = expr else { return };
        match self.open_next(&mut matching.expr) {
            Some(next) => self.next_arms(next, matching, position),
            None => *expr = self.program.add_hole(Hole::Refused),
        }
    }

    /// rustc sees to it that the arms leave no outcome.
    fn next_arms(&mut self, mut next: OpenNext, matching: &mut ExprMatch, position: Position) {
        let end = self.blank();
        for arm in &mut matching.arms {
            if let Some(attr) = attributes::conditional(&arm.attrs) {
                let message = "the check cannot tell whether `#[cfg]` keeps this arm\nhelp: use \
                               `if cfg!(..)` inside it";
                self.errors.on(attr, message);
            }
            let (start, (pattern, guard)) = (self.blank(), split_guard(&mut arm.pat));
            let taken = self.take_outcomes(&mut next, pattern, start);
            self.body.cursor = start;
            self.scoped(|this| {
                this.bind_outcome(pattern, Some(next.member));
                if let Some(guard) = guard {
                    let failed = this.blank();
                    if taken.len() > 1 || matches!(pattern, Pat::Or(_)) {
                        let message = "this guard would serve several outcomes of `next`\nhelp: \
                                       give each an arm of its own";
                        this.errors.on(&guard, message);
                    }
                    next.left.extend(taken.first().map(|&outcome| (outcome, failed)));
                    this.guard(guard, false, failed);
                }
                this.expr(&mut arm.body, position);
            });
            self.leave(Instruction::Goto(end));
        }
        self.body.cursor = end;
    }

    /// Lowers the arms of a `select!` that wait for one family's `next`. Gives their site, the
    /// pattern for whether a member is there, and the body that they become.
    pub(in crate::lower) fn next_as_arm(
        &mut self,
        parsed: ParsedCall,
        cases: Vec<(Pat, Expr)>,
        position: Position,
    ) -> Option<(Site, Pat, Expr)> {
        let takes = |outcome| {
            let taken = |case: &&(Pat, Expr)| outcomes(&case.0, false) == Some(vec![outcome]);
            cases.iter().filter(taken).count()
        };
        let takes_none = takes(Outcome::Nobody) == 1;
        if takes(Outcome::Member) != 1 || cases.len() != 1 + usize::from(takes_none) {
            let message = format!(
                "a race takes `{0}` in one arm for a member, and at most one for the end\nhelp: \
                 write `Some(member) = {0}`, and `None = {0}` if the end matters",
                parsed.text
            );
            self.errors.on(&cases[cases.len() - 1].0, message);
            return None;
        }
        let (site, next) = self.start_next(parsed, takes_none);
        let mut taken = matching(self.binder_hole(site, None, Patience::Endless), cases);
        self.next_arms(next, &mut taken, position);
        if takes_none {
            return Some((site, parse_quote!(_), Expr::Match(taken)));
        }
        taken.arms.push(parse_quote!(_ => __chorex::unreached(())));
        Some((site, parse_quote!(true), Expr::Match(taken)))
    }
}
