//! `match p.offer() { .. }`, and `let` patterns on an offer. Either may have a timeout.

use chorex_core::Site;
use chorex_core::template::{Formula, Instruction, InstructionId, VariableId};
use syn::visit_mut::VisitMut;
use syn::{Arm, Expr, ExprMatch, Pat};

use super::alternatives::Alternatives;
use super::calls::{Method, ParsedCall};
use super::program::{Alternative, Hole, OfferHole, Takes, Timeout};
use super::values::Shape;
use super::{Lowerer, Position};
use crate::tokens::expressions::{bare, take};
use crate::tokens::patterns::{always_matches, has_alternatives, payload_fields, split_guard};
use crate::tokens::{Extent, attributes};

/// A test that an arm has to pass.
type Test = (Site, Formula);

/// How one arm is entered.
struct Entrance {
    /// What each alternative takes, with the test of its payload if that may fail.
    labels: Vec<(Takes, Option<Test>)>,
    /// A guard that is tested separately for each label.
    shared_guard: Option<Test>,
    start: InstructionId,
    /// Where an unshared guard goes when it fails.
    guard_failed: Option<InstructionId>,
}

/// The call of an offer, and the timeout round it.
pub struct OfferCall(ParsedCall, Option<Box<Timeout>>);

impl From<ParsedCall> for OfferCall {
    fn from(call: ParsedCall) -> Self {
        Self(call, None)
    }
}

/// An offer whose arms have been read, and are yet to be lowered.
struct OpenOffer {
    site: Site,
    /// Its instruction, which is still blank.
    at: InstructionId,
    payload: VariableId,
    member: Option<Box<Expr>>,
    arms: Vec<Vec<Alternative>>,
    timeout: Option<Box<Timeout>>,
}

impl OpenOffer {
    /// The variable for the one field of a pattern. With a timeout, that field is a label.
    fn bound_payload(&self) -> Option<VariableId> {
        self.timeout.is_none().then_some(self.payload)
    }
}

/// The pattern for the payload, if that is one field, as in `Credit(amount)`.
fn only_field(pattern: &mut Pat) -> Option<&mut Pat> {
    match pattern {
        Pat::TupleStruct(tuple) if tuple.elems.len() == 1 => tuple.elems.first_mut(),
        _ => None,
    }
}

impl Lowerer<'_> {
    pub(super) fn is_offer(&self, scrutinee: &Expr) -> bool {
        match bare(scrutinee) {
            _ if let Some((_, method)) = self.timed(scrutinee) => method == Method::Offer,
            Expr::Await(awaited) => self.is_offer(&awaited.base),
            Expr::MethodCall(call) if call.method == "offer" && self.is_unknown_peer(call) => true,
            _ => self.peer_method(scrutinee) == Some(Method::Offer),
        }
    }

    /// Reads the call of an offer. If its form is wrong, reports that.
    fn offer_call(&mut self, call: &mut Expr) -> Option<OfferCall> {
        if self.timed(call).is_some() {
            let (timeout, parsed, _) = self.open_timeout(call)?;
            return Some(OfferCall(parsed, Some(timeout)));
        } else if self.peer_method(call).is_none() {
            self.visit_expr_mut(call);
            return None;
        }
        self.open(call).map(Into::into)
    }

    pub(super) fn offer(&mut self, expr: &mut Expr, position: Position) {
        let Expr::Match(mut matching) = take(expr) else { return };
        let parsed = self.offer_call(&mut matching.expr);
        *expr = self.offer_with(parsed, matching, position);
    }

    /// Lowers the arms of an offer, and gives the marker of its hole.
    pub(super) fn offer_with(
        &mut self,
        parsed: Option<OfferCall>,
        matching: ExprMatch,
        position: Position,
    ) -> Expr {
        // A refused offer goes as a whole, or rustc would take its labels for unused variables.
        let hole = parsed.and_then(|parsed| self.offer_hole(parsed, matching, position));
        self.program.add_hole(hole.map_or(Hole::Refused, |hole| Hole::Offer(Box::new(hole))))
    }

    fn offer_hole(
        &mut self,
        parsed: OfferCall,
        mut matching: ExprMatch,
        position: Position,
    ) -> Option<OfferHole> {
        let patterns = matching.arms.iter_mut().map(|arm| &*split_guard(&mut arm.pat).0);
        let offer = self.open_offer(parsed, patterns.collect())?;
        let end = self.blank();
        let entrances: Vec<Entrance> = (matching.arms.iter_mut().zip(&offer.arms))
            .map(|(arm, alternatives)| self.offer_arm(&offer, arm, alternatives, end, position))
            .collect();
        let covered = self.close_offer(&offer, &entrances);
        self.body.cursor = end;
        let OpenOffer { site, member, arms, timeout, .. } = offer;
        self.refuse_guarded_only(&matching, &arms, &covered);
        let takes_timeout = arms.iter().flatten().any(|of| of.takes == Takes::Timeout);
        if let Some(timeout) = timeout.as_ref().filter(|_| !takes_timeout) {
            let message = "no arm takes the timeout\nhelp: add `Err(_) => ..`";
            self.errors.at(self.program.site(timeout.site).extent, message);
        }
        let covered = covered.iter().filter_map(Takes::label).cloned().collect();
        Some(OfferHole { site, member, matching, arms, covered, timeout })
    }

    /// Lowers `let pattern = p.offer()` as a condition. Any other label goes to `otherwise`.
    /// Gives the variable for the payload, and leaves the pattern to [`Self::bind_payload`].
    pub(super) fn offer_test(
        &mut self,
        pattern: &mut Pat,
        call: &mut Expr,
        [then, otherwise]: [InstructionId; 2],
    ) -> Option<VariableId> {
        let parsed = self.offer_call(call);
        let Some(mut offer) = parsed.and_then(|parsed| self.open_offer(parsed, vec![pattern]))
        else {
            *call = self.program.add_hole(Hole::Refused);
            return None;
        };
        let entrance =
            |labels, start| Entrance { labels, shared_guard: None, start, guard_failed: None };
        let labels = self.payload_tests(&offer, &offer.arms[0]);
        let rest = vec![(Takes::AnyLabel, None), (Takes::Timeout, None)];
        self.close_offer(&offer, &[entrance(labels, then), entrance(rest, otherwise)]);
        let (payload, alternatives) = (offer.bound_payload(), offer.arms.remove(0));
        let OpenOffer { site, member, timeout, .. } = offer;
        *call = self.program.add_hole(Hole::OfferTest { site, member, alternatives, timeout });
        payload
    }

    /// Declares the variables of an arm's pattern.
    pub(super) fn bind_payload(&mut self, pattern: &mut Pat, payload: Option<VariableId>) {
        match (only_field(pattern), payload) {
            (Some(field @ Pat::Ident(_)), Some(payload)) if always_matches(field) => {
                self.bind_pattern(field, &Shape::One(self.read(payload)))
            }
            _ => self.visit_pat_mut(pattern),
        }
    }

    fn open_offer(&mut self, call: OfferCall, patterns: Vec<&Pat>) -> Option<OpenOffer> {
        let OfferCall(ParsedCall { mut communication, extent, text, member }, timeout) = call;
        let mut arms = Vec::new();
        for pattern in patterns {
            let mut read = Alternatives::default();
            read.read(pattern, timeout.is_some()).map_err(|error| self.errors.push(error)).ok()?;
            communication.labels.extend(read.labels);
            arms.push(read.found);
        }
        if arms.iter().flatten().all(|of| of.takes == Takes::Timeout) {
            let message =
                "this offer has no label: give it an arm for each one that it can be sent";
            self.errors.at(extent, message);
            return None;
        }
        let site = self.communication_site(communication, extent, text);
        let payload = self.temporary();
        self.payloads.insert(payload);
        Some(OpenOffer { site, at: self.body.cursor, payload, member, arms, timeout })
    }

    /// Emits the offer. Gives all that some arm surely takes.
    fn close_offer(&mut self, offer: &OpenOffer, entrances: &[Entrance]) -> Vec<Takes> {
        let (mut arms, mut covered): (Vec<(String, InstructionId)>, _) = (Vec::new(), Vec::new());
        let mut start_for = |this: &mut Self, arrival: Takes| {
            let (start, is_covered) = this.dispatch(&arrival, entrances);
            covered.extend(is_covered.then_some(arrival));
            (start, is_covered)
        };
        for label in offer.arms.iter().flatten().filter_map(|named| named.takes.label()) {
            if arms.iter().all(|arm| arm.0 != *label) {
                arms.push((label.clone(), start_for(self, Takes::Label(label.clone())).0));
            }
        }
        let (others, has_wildcard) = start_for(self, Takes::AnyLabel);
        let (site, others, mut at) = (offer.site, has_wildcard.then_some(others), offer.at);
        if let Some(timeout) = &offer.timeout {
            let (start, elapsed) = (self.blank(), start_for(self, Takes::Timeout).0);
            self.race_timer(timeout.site, [std::mem::replace(&mut at, start), start, elapsed]);
        }
        let from = self.program.communication(site).peers.clone();
        let instruction = Instruction::Offer { site, from, into: offer.payload, arms, others };
        self.program.template.set(at, instruction);
        covered
    }

    fn payload_tests(
        &mut self,
        offer: &OpenOffer,
        alternatives: &[Alternative],
    ) -> Vec<(Takes, Option<Test>)> {
        let call = self.program.site(offer.site).text.clone();
        let tests = alternatives.iter().map(|Alternative { takes, pattern, .. }| {
            let is_total = payload_fields(pattern)
                .is_some_and(|fields| fields.iter().all(|field| always_matches(field.1)));
            let test = (!is_total).then(|| {
                let payload = Shape::One(self.read(offer.payload));
                let test = match only_field(&mut pattern.clone()) {
                    Some(field) => self.pattern_test(&payload, field).extended(),
                    None => Formula::unknown(),
                };
                (self.pattern_site(pattern, &call), test)
            });
            (takes.clone(), test)
        });
        tests.collect()
    }

    fn offer_arm(
        &mut self,
        offer: &OpenOffer,
        arm: &mut Arm,
        alternatives: &[Alternative],
        end: InstructionId,
        position: Position,
    ) -> Entrance {
        if let Some(attr) = attributes::conditional(&arm.attrs) {
            self.errors.on(
                attr,
                "the check cannot tell whether `#[cfg]` keeps this arm\nhelp: always offer the \
                 label, and put `if cfg!(..)` inside the arm",
            );
        }
        let (labels, start) = (self.payload_tests(offer, alternatives), self.blank());
        let mut entrance = Entrance { labels, shared_guard: None, start, guard_failed: None };
        self.body.cursor = start;
        self.scoped(|this| {
            let (pattern, guard) = split_guard(&mut arm.pat);
            this.bind_payload(pattern, offer.bound_payload());
            match guard {
                Some(guard)
                    if has_alternatives(pattern) || alternatives[0].takes == Takes::AnyLabel =>
                {
                    entrance.shared_guard = Some(this.shared_guard(guard));
                }
                Some(guard) => {
                    let failed = *entrance.guard_failed.insert(this.blank());
                    this.guard(guard, false, failed);
                }
                None => {}
            }
            this.expr(&mut arm.body, position);
        });
        self.leave(Instruction::Goto(end));
        entrance
    }

    /// Tries the arms in order for `arrival`, where `AnyLabel` is one that no arm names. Gives the
    /// start of that chain, and whether some arm is sure to end it.
    fn dispatch(&mut self, arrival: &Takes, entrances: &[Entrance]) -> (InstructionId, bool) {
        let start = self.blank();
        self.body.cursor = start;
        for entrance in entrances {
            let mut takers = (entrance.labels.iter())
                .filter(|(takes, _)| takes.includes(arrival))
                .map(|(_, test)| test.clone());
            let Some(first) = takers.next() else { continue };
            // `Code(1) | Code(2)` is one test, which either pattern may pass.
            let payload_test = takers.fold(first, |earlier, later| {
                let ((site, earlier), (_, later)) = earlier.zip(later)?;
                Some((site, Formula::apply(chorex_core::template::Operator::Or, [earlier, later])))
            });
            let is_sure = payload_test.is_none()
                && entrance.shared_guard.is_none()
                && entrance.guard_failed.is_none();
            let otherwise = entrance.guard_failed.unwrap_or_else(|| self.blank());
            for (site, test) in payload_test.into_iter().chain(entrance.shared_guard.clone()) {
                let then = self.blank();
                self.emit(Instruction::Branch { site, test, then, otherwise }, then);
            }
            self.emit(Instruction::Goto(entrance.start), otherwise);
            if is_sure {
                return (start, true);
            }
        }
        (start, false)
    }

    /// Refuses a label whose only arms have guards. Generated code has rustc check payloads.
    fn refuse_guarded_only(
        &mut self,
        matching: &ExprMatch,
        arms: &[Vec<Alternative>],
        covered: &[Takes],
    ) {
        let all = || {
            matching.arms.iter().zip(arms).flat_map(|(arm, alternatives)| {
                alternatives.iter().map(move |alternative| (arm, alternative))
            })
        };
        for (arm, alternative) in all().filter(|(arm, _)| matches!(arm.pat, Pat::Guard(_))) {
            let is_settled = covered.contains(&alternative.takes);
            let has_unguarded = all().any(|(other, same)| {
                same.takes == alternative.takes && !matches!(other.pat, Pat::Guard(_))
            });
            if !is_settled && !has_unguarded {
                let label = match &alternative.takes {
                    Takes::Label(label) => label,
                    Takes::AnyLabel => "_",
                    Takes::Timeout => "Err(_)",
                };
                let message = format!(
                    "no arm takes `{label}` when this guard is false\nhelp: add one without a \
                     guard"
                );
                self.errors.at(Extent::of(&arm.pat), message);
            }
        }
    }
}
