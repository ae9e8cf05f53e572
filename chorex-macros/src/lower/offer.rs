//! `match p.offer() { .. }`.

use chorex_core::Site;
use chorex_core::template::{Instruction, InstructionId};
use syn::spanned::Spanned;
use syn::visit_mut::VisitMut;
use syn::{Arm, Expr, ExprMatch, Pat};

use super::Lowerer;
use super::communication::{Method, ParsedCall, label_of};
use super::program::{Alternative, Hole, Label, OfferHole, SiteKind};
use crate::tokens::attributes;
use crate::tokens::expressions::{bare, take};
use crate::tokens::patterns::{always_matches, has_alternatives, payload_fields, split_guard};

/// How one arm is entered.
struct Entrance {
    /// Each label that it names, `None` for `_`, with the test of its payload if that may fail.
    labels: Vec<(Option<String>, Option<Site>)>,
    /// A guard that is tested separately for each label.
    shared_guard: Option<Site>,
    start: InstructionId,
    /// Where an unshared guard goes when it fails.
    refused: Option<InstructionId>,
}

fn read_alternatives(pattern: &Pat, found: &mut Vec<(Option<Label>, Pat)>) -> syn::Result<()> {
    fn label(pattern: &Pat) -> Option<Label> {
        match pattern {
            Pat::Ident(binding) => match &binding.subpat {
                Some((_, inner)) => label(inner).map(|label| Label { needs_value: true, ..label }),
                None => label_of(&binding.ident.clone().into(), false),
            },
            Pat::Path(unit) if unit.qself.is_none() => label_of(&unit.path, false),
            Pat::TupleStruct(tuple) if tuple.qself.is_none() => label_of(&tuple.path, true),
            Pat::Struct(record) if record.qself.is_none() => label_of(&record.path, true),
            _ => None,
        }
    }
    match pattern {
        Pat::Or(cases) => {
            return cases.cases.iter().try_for_each(|case| read_alternatives(case, found));
        }
        Pat::Paren(inner) => return read_alternatives(&inner.pat, found),
        Pat::Wild(_) => found.push((None, pattern.clone())),
        _ if payload_fields(pattern).is_none() => {
            return Err(syn::Error::new_spanned(
                pattern,
                "in an offer, write `_` for each field before one that is tested, not `..`",
            ));
        }
        _ => {
            let message = "an arm of an offer names a label: a capitalised name such as `Done`, a \
                           variant such as `Reply::Found(value)`, or `_` for all the others";
            let label = label(pattern).ok_or_else(|| syn::Error::new_spanned(pattern, message))?;
            found.push((Some(label), pattern.clone()));
        }
    }
    Ok(())
}

impl Lowerer<'_> {
    pub(super) fn is_offer(&self, scrutinee: &Expr) -> bool {
        match bare(scrutinee) {
            Expr::Await(awaited) => self.is_offer(&awaited.base),
            Expr::MethodCall(call) if call.method == "offer" && self.is_unknown_peer(call) => true,
            _ => self.peer_method(scrutinee) == Some(Method::Offer),
        }
    }

    pub(super) fn offer(&mut self, expr: &mut Expr, is_tail: bool) {
        let Expr::Match(mut matching) = take(expr) else { return };
        let parsed = match self.peer_method(&matching.expr) {
            Some(_) => self.open(&mut matching.expr),
            None => {
                self.visit_expr_mut(&mut matching.expr);
                None
            }
        };
        *expr = self.offer_with(parsed, matching, is_tail);
    }

    /// Lowers the arms of an offer, and gives the marker of its hole.
    pub(super) fn offer_with(
        &mut self,
        parsed: Option<ParsedCall>,
        matching: ExprMatch,
        is_tail: bool,
    ) -> Expr {
        // A refused offer goes as a whole, or rustc would take its labels for unused variables.
        let hole = parsed.and_then(|parsed| self.offer_hole(parsed, matching, is_tail));
        self.program.add_hole(hole.map_or(Hole::Refused, |hole| Hole::Offer(Box::new(hole))))
    }

    fn offer_hole(
        &mut self,
        ParsedCall { mut communication, extent, text, member }: ParsedCall,
        mut matching: ExprMatch,
        is_tail: bool,
    ) -> Option<OfferHole> {
        let mut arms = Vec::new();
        for arm in &mut matching.arms {
            let mut found = Vec::new();
            read_alternatives(split_guard(&mut arm.pat).0, &mut found)
                .map_err(|error| self.errors.push(error))
                .ok()?;
            arms.push(Vec::from_iter(found.into_iter().map(|(label, pattern)| {
                let name = label.as_ref().map(|label| label.name.clone());
                communication.labels.extend(label);
                Alternative { label: name, span: pattern.span(), pattern }
            })));
        }
        if arms.is_empty() {
            self.errors.at(
                extent,
                "this offer has no label: give it an arm for each one that it can be sent",
            );
            return None;
        }
        let mut labels: Vec<String> = Vec::new();
        for label in &communication.labels {
            if !labels.contains(&label.name) {
                labels.push(label.name.clone());
            }
        }
        let from = communication.peers.clone();
        let site =
            self.site(extent, text.clone(), SiteKind::Communication(Box::new(communication)));
        self.body.effects += 1;

        let (offer, end) = (self.body.cursor, self.blank());
        let entrances = matching.arms.iter_mut().zip(&arms);
        let entrances: Vec<Entrance> = entrances
            .map(|(arm, alternatives)| self.offer_arm(arm, alternatives, &text, end, is_tail))
            .collect();
        let (mut branches, mut covered) = (Vec::new(), Vec::new());
        for label in labels {
            let (start, is_covered) = self.dispatch(Some(&label), &entrances);
            covered.extend(is_covered.then(|| label.clone()));
            branches.push((label, start));
        }
        let (others, has_wildcard) = self.dispatch(None, &entrances);
        self.body.cursor = offer;
        self.emit(
            Instruction::Offer {
                site,
                from,
                arms: branches,
                others: has_wildcard.then_some(others),
            },
            end,
        );
        self.refuse_guarded_only(&matching, &arms, &covered, has_wildcard);
        Some(OfferHole { site, member, matching, arms, covered })
    }

    fn offer_arm(
        &mut self,
        arm: &mut Arm,
        alternatives: &[Alternative],
        offer: &str,
        end: InstructionId,
        is_tail: bool,
    ) -> Entrance {
        if let Some(attr) = attributes::conditional(&arm.attrs) {
            self.errors.on(
                attr,
                "the check cannot tell whether `#[cfg]` keeps this arm\nhelp: always offer the \
                 label, and put `if cfg!(..)` inside the arm",
            );
        }
        let labels = alternatives.iter().map(|alternative| {
            let is_total = payload_fields(&alternative.pattern)
                .is_some_and(|fields| fields.iter().all(|field| always_matches(field.1)));
            (
                alternative.label.clone(),
                (!is_total).then(|| self.pattern_site(&alternative.pattern, offer)),
            )
        });
        let mut entrance = Entrance {
            labels: labels.collect(),
            shared_guard: None,
            start: self.blank(),
            refused: None,
        };
        self.body.cursor = entrance.start;
        self.scoped(|this| {
            let (pattern, guard) = split_guard(&mut arm.pat);
            this.visit_pat_mut(pattern);
            match guard {
                Some(guard) if has_alternatives(pattern) || alternatives[0].label.is_none() => {
                    entrance.shared_guard = Some(this.shared_guard(guard));
                }
                Some(guard) => {
                    let refused = *entrance.refused.insert(this.blank());
                    this.guard(guard, false, refused);
                }
                None => {}
            }
            this.expr(&mut arm.body, is_tail);
        });
        self.leave(Instruction::Goto(end));
        entrance
    }

    /// Tries the arms in order for `label`, or for one that no arm names. Gives the start of that
    /// chain, and whether some arm is sure to end it.
    fn dispatch(
        &mut self,
        label: Option<&String>,
        entrances: &[Entrance],
    ) -> (InstructionId, bool) {
        let start = self.blank();
        self.body.cursor = start;
        for entrance in entrances {
            let takes = |(name, _): &&(Option<String>, Option<Site>)| {
                name.is_none() || name.as_ref() == label
            };
            let Some(&(_, payload_test)) =
                entrance.labels.iter().filter(takes).min_by_key(|(_, test)| test.is_some())
            else {
                continue;
            };
            let otherwise = entrance.refused.unwrap_or_else(|| self.blank());
            for site in payload_test.into_iter().chain(entrance.shared_guard) {
                let then = self.blank();
                self.emit(Instruction::Branch { site, test: None, then, otherwise }, then);
            }
            self.emit(Instruction::Goto(entrance.start), otherwise);
            if payload_test.is_none()
                && entrance.shared_guard.is_none()
                && entrance.refused.is_none()
            {
                return (start, true);
            }
        }
        (start, false)
    }

    /// Refuses a label whose only arms have guards. Generated code has rustc check payloads.
    fn refuse_guarded_only(
        &mut self,
        matching: &syn::ExprMatch,
        arms: &[Vec<Alternative>],
        covered: &[String],
        has_wildcard: bool,
    ) {
        let all = || {
            matching.arms.iter().zip(arms).flat_map(|(arm, alternatives)| {
                alternatives.iter().map(move |alternative| (arm, alternative))
            })
        };
        for (arm, alternative) in all().filter(|(arm, _)| matches!(arm.pat, Pat::Guard(_))) {
            let is_settled = match &alternative.label {
                Some(label) => covered.contains(label),
                None => has_wildcard,
            };
            if !is_settled
                && !all().any(|(other, same)| {
                    same.label == alternative.label && !matches!(other.pat, Pat::Guard(_))
                })
            {
                let label = alternative.label.as_deref().unwrap_or("_");
                self.errors.on(
                    &arm.pat,
                    format!(
                        "no arm takes `{label}` when this guard is false\nhelp: add one without a \
                         guard"
                    ),
                );
            }
        }
    }
}
