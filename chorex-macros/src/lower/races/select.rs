//! `select!`.
//!
//! As in tokio, the guards are evaluated first, then the futures, and then the body of one arm.

use chorex_core::Site;
use chorex_core::template::{self, Ending, Formula, Instruction, InstructionId, MAX_GUARDS};
use syn::visit_mut::VisitMut;
use syn::{Block, Expr, ExprBlock, Macro, Pat, Stmt, parse_quote};

use super::CANCELS_PROCEDURE;
use super::syntax::{self, Arm, Select, matching};
use crate::lower::calls::{Method, ParsedCall};
use crate::lower::parts::CANCELS_PART;
use crate::lower::program::{Binder, Hole, RaceArm, RaceHole, SiteKind, Wait, hole_index};
use crate::lower::{Lowerer, Position};
use crate::tokens::expressions::{bare, bare_mut, take};
use crate::tokens::patterns::{always_matches, is_ok, looks_refutable};
use crate::tokens::{Extent, name_of, text, types};

/// The most arms of a race, as in tokio.
const MAX_ARMS: usize = 64;

/// The arms of a `select!` that the race sees as one: all offers to a peer, both outcomes of a
/// `next`, or any other arm.
struct Group {
    first: Arm,
    /// The patterns and bodies of the other arms.
    others: Vec<(Pat, Expr)>,
}

/// A group, once all that comes before the race is lowered.
struct Prepared {
    group: Group,
    guard: Option<(Site, Formula)>,
    source: Source,
}

enum Source {
    Peer(Method, Box<ParsedCall>),
    /// A future of the user's, and its text.
    Local(Extent, String),
    Refused,
}

/// Tells timers from events by how they are written. Generated code has rustc confirm a timer.
fn local_wait(future: Expr) -> Wait {
    let is_timer = |name: String| ["sleep", "sleep_until", "eventually"].contains(&name.as_str());
    match bare(&future) {
        Expr::MethodCall(call) if call.method == "tick" && call.args.is_empty() => {
            Wait::Tick(call.clone())
        }
        Expr::Call(call)
            if let Expr::Path(function) = bare(&call.func)
                && function.path.segments.last().is_some_and(|of| is_timer(name_of(&of.ident))) =>
        {
            Wait::Timer(future)
        }
        _ => Wait::Event(future),
    }
}

/// The ends of a peer that the pattern of an `ended` arm takes, if the check can tell.
fn ending_of(pattern: &Pat, may_fail: bool) -> Option<Ending> {
    match pattern {
        _ if always_matches(pattern) => Some(Ending::Any),
        // Any other peer that fails ends the whole run, so only `Ok` has to match.
        Pat::TupleStruct(ok) if is_ok(ok) && !may_fail => Some(Ending::Any),
        Pat::TupleStruct(ok) if is_ok(ok) => Some(Ending::Returned),
        Pat::TupleStruct(error) if may_fail && error.path.is_ident("Err") => {
            error.elems.iter().all(always_matches).then_some(Ending::Failed)
        }
        _ => None,
    }
}

impl Lowerer<'_> {
    /// The arms of `call`, if it is a `select!` that the check has to look into. One that neither
    /// communicates nor jumps is left to whatever macro has that name.
    pub(in crate::lower) fn race_in(&self, call: &Macro) -> Option<Select> {
        let select = syntax::parse(call)?.ok()?;
        let words = types::words(&call.tokens);
        let has_any = |names: &[&str]| names.iter().any(|&name| words.contains(name));
        let is_guarded = self.body.targets.iter().any(|target| target.guarded_as.is_some());
        let jumps =
            has_any(&["return", "bail", "ensure"]) || is_guarded && has_any(&["break", "continue"]);
        let races_procedure = select.arms.iter().any(|arm| self.is_procedure_call(&arm.future));
        (jumps
            || races_procedure
            || self.communicates(|scan| scan.visit_macro_mut(&mut call.clone())))
        .then_some(select)
    }

    pub(in crate::lower) fn is_race(&self, expr: &Expr) -> bool {
        matches!(expr, Expr::Macro(call) if self.race_in(&call.mac).is_some())
    }

    pub(in crate::lower) fn select(&mut self, expr: &mut Expr, select: Select, position: Position) {
        let Expr::Macro(call) = take(expr) else { return };
        let extent = Extent { last: call.mac.bang_token.span, ..Extent::of(&call.mac.path) };
        let Select { is_biased, arms, mut otherwise } = select;
        let Some(groups) = self.groups(arms, extent) else {
            *expr = self.program.add_hole(Hole::Refused);
            return;
        };
        let site = self.site(extent, "select!".to_owned(), SiteKind::Race);
        let prepared = self.prepare(groups);

        let (at, end) = (self.body.cursor, self.blank());
        let lowered: Vec<_> =
            prepared.into_iter().map(|arm| self.arm(arm, end, position)).collect();
        let none_enabled = self.blank();
        self.body.cursor = none_enabled;
        match &mut otherwise {
            Some(body) => {
                self.expr(body, position);
                self.emit(Instruction::Goto(end), end);
            }
            None => self.emit(Instruction::Fail, end),
        }
        let Some((starts, arms)) = lowered.into_iter().collect::<Option<(Vec<_>, Vec<_>)>>() else {
            *expr = self.program.add_hole(Hole::Refused);
            return;
        };
        let race = Instruction::Race { site, arms: starts, otherwise: none_enabled };
        self.program.template.set(at, race);
        let bare_name = call.mac.path.get_ident().filter(|name| self.scope.get(name).is_none());
        let race = RaceHole { site, bare_name: bare_name.cloned(), is_biased, arms, otherwise };
        let marker = self.program.add_hole(Hole::Race(Box::new(race)));
        let block =
            Block { brace_token: Default::default(), stmts: vec![Stmt::Expr(marker, None)] };
        *expr = Expr::Block(ExprBlock { attrs: call.attrs, label: None, block });
    }

    /// Gathers the offers to each peer, and the `next`s of each family. `None` after an error.
    fn groups(&mut self, arms: Vec<Arm>, extent: Extent) -> Option<Vec<Group>> {
        let mut groups: Vec<Group> = Vec::new();
        let arms: Vec<Arm> = arms.into_iter().flat_map(|arm| self.spread_arm(arm)).collect();
        for arm in arms {
            let offered_to = |arm: &Arm| match bare(&arm.future) {
                Expr::MethodCall(call)
                    if matches!(
                        self.peer_method(&arm.future),
                        Some(Method::Offer | Method::Bind(Binder::Next))
                    ) =>
                {
                    Some((text::full(&call.receiver), call.method == "offer"))
                }
                _ => None,
            };
            let peer = offered_to(&arm);
            let same = groups.iter_mut().find(|of| peer.is_some() && offered_to(&of.first) == peer);
            let Some(Group { first, others }) = same else {
                groups.push(Group { first: arm, others: Vec::new() });
                continue;
            };
            if first.guard.as_ref().map(text::full) != arm.guard.as_ref().map(text::full) {
                let shared = match peer.unwrap_or_default() {
                    (peer, true) => {
                        format!("offer to `{peer}` take its next label, whichever that is")
                    }
                    (family, false) => format!("wait for `{family}.next()` are one wait"),
                };
                let message = format!(
                    "the arms that {shared}, so they need the same guard\nhelp: give each the \
                     same guard, or test the condition inside the arm"
                );
                self.errors.on(arm.guard.as_ref().unwrap_or(&arm.future), message);
                return None;
            }
            if let (Expr::MethodCall(first), Expr::MethodCall(own)) =
                (bare_mut(&mut first.future), bare(&arm.future))
            {
                first.turbofish = first.turbofish.take().or_else(|| own.turbofish.clone());
            }
            others.push((arm.pattern, arm.body));
        }
        let guards = groups.iter().filter(|group| group.first.guard.is_some()).count();
        if groups.len() > MAX_ARMS || guards > MAX_GUARDS {
            let message = format!(
                "a `select!` has at most {MAX_ARMS} arms, of which at most {MAX_GUARDS} have a \
                 guard"
            );
            self.errors.at(extent, message);
            return None;
        }
        Some(groups)
    }

    fn prepare(&mut self, mut groups: Vec<Group>) -> Vec<Prepared> {
        let guards: Vec<Option<(Site, Formula, usize)>> = (groups.iter_mut())
            .map(|group| {
                let guard = group.first.guard.as_mut()?;
                let (site, formula) = self.before_race(guard, Self::test)?;
                Some((site, formula, self.body.writes.len()))
            })
            .collect();
        let sources: Vec<Source> =
            groups.iter_mut().map(|group| self.source(&mut group.first.future)).collect();
        let prepared =
            groups.into_iter().zip(guards).zip(sources).map(|((group, guard), source)| {
                let guard = guard.map(|(site, formula, first_write)| {
                    (site, self.unless_written_since(first_write, formula))
                });
                Prepared { group, guard, source }
            });
        prepared.collect()
    }

    /// Lowers a guard or a future of the user's, unless it communicates.
    fn before_race<T>(
        &mut self,
        code: &mut Expr,
        lower: impl FnOnce(&mut Self, &mut Expr) -> T,
    ) -> Option<T> {
        if self.is_procedure_call(code) {
            self.refuse(code, CANCELS_PROCEDURE);
            return None;
        } else if self.part_call(code).is_some() {
            self.refuse(code, CANCELS_PART);
            return None;
        } else if self.communicates(|scan| scan.visit_expr_mut(code)) {
            self.refuse(
                code,
                "an arm of a race is one communication or one local future, and its guard cannot \
                 communicate\nhelp: give the communication an arm of its own, beside a `sleep` if \
                 it needs a timeout, or do it before the race",
            );
            return None;
        }
        Some(lower(self, code))
    }

    fn source(&mut self, future: &mut Expr) -> Source {
        let source = match self.peer_method(future) {
            Some(method) => self.open_arm(future).map(|call| Source::Peer(method, call.into())),
            None if self.refuse_unnamed_in_race(future) => None,
            None => {
                let local = Source::Local(Extent::of(future), text::brief(future));
                self.before_race(future, Self::visit_expr_mut).map(|()| local)
            }
        };
        source.unwrap_or(Source::Refused)
    }

    /// Lowers an arm from where it has won. `None` after an error.
    fn arm(
        &mut self,
        Prepared { group: Group { first, others }, guard, source }: Prepared,
        end: InstructionId,
        position: Position,
    ) -> Option<(template::RaceArm, RaceArm)> {
        let Arm { mut pattern, mut future, guard: condition, mut body } = first;
        let (start, next_site) = (self.blank(), Site::new(self.program.sites.len()));
        self.body.cursor = start;
        let mut doubt = None;
        let wait = match source {
            Source::Refused => return None,
            Source::Local(extent, text) => {
                let site = self.site(extent, text.clone(), SiteKind::LocalArm);
                let (wait, next) = (local_wait(future), self.blank());
                match wait {
                    Wait::Event(_) => self.emit(Instruction::Event { site, next }, next),
                    _ => self.emit(Instruction::Timeout { site, next }, next),
                }
                doubt = (!always_matches(&pattern)).then(|| self.pattern_site(&pattern, &text));
                self.arm_body(&mut pattern, None, &mut body, position);
                wait
            }
            Source::Peer(Method::Offer, parsed) => {
                let cases = [(pattern, body)].into_iter().chain(others);
                let offer = matching(Expr::PLACEHOLDER, cases);
                (pattern, body) =
                    (parse_quote!(()), self.offer_with(Some((*parsed).into()), offer, position));
                matches!(self.program.holes[hole_index(&body)?], Hole::Offer(_)).then_some(())?;
                Wait::Peer(next_site)
            }
            Source::Peer(Method::Bind(_), parsed) => {
                let cases = [(pattern, body)].into_iter().chain(others).collect();
                let site;
                (site, pattern, body) = self.next_as_arm(*parsed, cases, position)?;
                Wait::Peer(site)
            }
            Source::Peer(Method::Ended, parsed) => {
                let (text, peer) = (parsed.text.clone(), parsed.communication.peers.definition);
                let ended = self.communicate_as_arm(*parsed, None);
                match ending_of(&pattern, self.may_fail(peer)) {
                    Some(ending) => self.narrow_ending(start, ending),
                    None => doubt = Some(self.pattern_site(&pattern, &text)),
                }
                self.arm_body(&mut pattern, None, &mut body, position);
                body = Expr::Match(matching(ended, [(parse_quote!(_), body)]));
                Wait::Peer(next_site)
            }
            Source::Peer(_, parsed) => {
                let Expr::MethodCall(call) = bare_mut(&mut future) else { return None };
                if looks_refutable(&pattern) {
                    self.refuse_lossy_pattern(&pattern, &parsed, call.args.is_empty());
                    return None;
                }
                let marker = self.communicate_as_arm(*parsed, call.args.pop());
                let Hole::Communication { site, .. } = self.program.holes[hole_index(&marker)?]
                else {
                    return None;
                };
                self.arm_body(&mut pattern, Some(&marker), &mut body, position);
                let taken = matching(marker, [(pattern, body)]);
                (pattern, body) = (parse_quote!(()), Expr::Match(taken));
                Wait::Peer(site)
            }
        };
        self.leave(Instruction::Goto(end));
        let arm = template::RaceArm { start, guard, pattern: doubt };
        Some((arm, RaceArm { guard: condition, wait, pattern, body }))
    }

    /// Has the `Ended` at `start` wait for just that `ending`.
    pub(in crate::lower) fn narrow_ending(&mut self, start: InstructionId, ending: Ending) {
        let template = &mut self.program.template;
        if let Instruction::Ended { site, peer, next, .. } = template.get(start).clone() {
            template.set(start, Instruction::Ended { site, peer, ending, next });
        }
    }

    /// Lowers `body`, with `pattern` bound to the lowered `value`.
    fn arm_body(
        &mut self,
        pattern: &mut Pat,
        value: Option<&Expr>,
        body: &mut Expr,
        position: Position,
    ) {
        self.scoped(|this| {
            match value.map(|value| this.shape(value)) {
                Some(shape) => this.bind_pattern(pattern, &shape),
                None => this.visit_pat_mut(pattern),
            }
            this.expr(body, position);
        });
    }

    fn refuse_lossy_pattern(&mut self, pattern: &Pat, call: &ParsedCall, is_receive: bool) {
        let (text, written) = (&call.text, text::brief(pattern));
        let message = match is_receive {
            true => format!(
                "a value that does not match `{written}` would be lost\nhelp: write `value = \
                 {text}`, which gives the value itself, and `match` on it inside the arm"
            ),
            false => format!("`{text}` gives `()`\nhelp: write `_` here"),
        };
        self.errors.on(pattern, message);
    }
}
