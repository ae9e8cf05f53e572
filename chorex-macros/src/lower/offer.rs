//! `match p.offer() { .. }`.

use chorex_core::Site;
use syn::spanned::Spanned;
use syn::visit_mut::VisitMut;
use syn::{Arm, Expr, Member, Pat};

use super::branches::{has_alternatives, split_guard};
use super::communication::{Method, Opening, label_of};
use super::{Lowerer, bare, take};
use crate::module::conditional_attribute;
use crate::program::{Alternative, Hole, Label, OfferHole, PointId, SiteKind, Step};

/// How one arm is entered.
struct Entrance {
    /// Each label that it names, `None` for `_`, with the test of its payload if that may fail.
    labels: Vec<(Option<String>, Option<Site>)>,
    /// A guard that is tested separately for each label.
    shared_guard: Option<Site>,
    start: PointId,
    /// Where an unshared guard goes when it fails.
    refused: Option<PointId>,
}

/// The patterns for the fields of a variant. `None` if a `..` hides their positions.
pub fn payload_fields(pattern: &Pat) -> Option<Vec<(Member, &Pat)>> {
    match pattern {
        Pat::Ident(binding) => {
            binding.subpat.as_ref().map_or(Some(Vec::new()), |(_, inner)| payload_fields(inner))
        }
        Pat::Struct(record) => {
            Some(record.fields.iter().map(|field| (field.member.clone(), &*field.pat)).collect())
        }
        Pat::TupleStruct(tuple) => {
            let is_rest = |field: &&Pat| matches!(field, Pat::Rest(_));
            let leading: Vec<&Pat> =
                tuple.elems.iter().take_while(|field| !is_rest(field)).collect();
            let is_placed = tuple.elems.iter().skip(leading.len()).all(always_matches);
            is_placed.then(|| {
                leading
                    .into_iter()
                    .enumerate()
                    .map(|(index, field)| (index.into(), field))
                    .collect()
            })
        }
        _ => Some(Vec::new()),
    }
}

/// A constant with a lower-case name would fool this. Then the run fails: it does not stick.
fn always_matches(pattern: &Pat) -> bool {
    match pattern {
        Pat::Wild(_) | Pat::Rest(_) => true,
        Pat::Ident(name) => {
            name.subpat.is_none() && !name.ident.to_string().starts_with(char::is_uppercase)
        }
        Pat::Tuple(tuple) => tuple.elems.iter().all(always_matches),
        _ => false,
    }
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
            let message = "an arm of an offer names a label: a capitalised name such as `Done`, a variant such as \
                           `Reply::Found(value)`, or `_` for all the others";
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
        let hole = self.offer_hole(&mut matching, is_tail);
        // Left as they are, the labels of a refused offer would be warned of as variables.
        *expr =
            self.program.add_hole(hole.map_or(Hole::Poison, |(site, member, arms, covered)| {
                Hole::Offer(Box::new(OfferHole { site, member, matching, arms, covered }))
            }));
    }

    #[expect(
        clippy::type_complexity,
        reason = "the fields of `OfferHole` but for the `match` itself"
    )]
    fn offer_hole(
        &mut self,
        matching: &mut syn::ExprMatch,
        is_tail: bool,
    ) -> Option<(Site, Option<Box<Expr>>, Vec<Vec<Alternative>>, Vec<String>)> {
        if self.peer_method(&matching.expr).is_none() {
            self.visit_expr_mut(&mut matching.expr);
            return None;
        }
        let Opening { mut talk, extent, text, member } = self.open(&mut matching.expr)?;
        let mut arms = Vec::new();
        for arm in &mut matching.arms {
            let mut found = Vec::new();
            read_alternatives(split_guard(&mut arm.pat).0, &mut found)
                .map_err(|error| self.errors.push(error))
                .ok()?;
            arms.push(Vec::from_iter(found.into_iter().map(|(label, pattern)| {
                let name = label.as_ref().map(|label| label.name.clone());
                talk.labels.extend(label);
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
        for label in &talk.labels {
            if !labels.contains(&label.name) {
                labels.push(label.name.clone());
            }
        }
        let site = self.site(extent, text.clone(), SiteKind::Talk(Box::new(talk)));
        self.body.effects += 1;

        let (offer, end) = (self.body.cursor, self.point());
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
        self.step(
            Step::Offer { site, arms: branches, others: has_wildcard.then_some(others) },
            end,
        );
        self.refuse_guarded_only(matching, &arms, &covered, has_wildcard);
        Some((site, member, arms, covered))
    }

    fn offer_arm(
        &mut self,
        arm: &mut Arm,
        alternatives: &[Alternative],
        offer: &str,
        end: PointId,
        is_tail: bool,
    ) -> Entrance {
        if let Some(attr) = conditional_attribute(&arm.attrs) {
            self.errors.on(
                attr,
                "the check cannot tell whether `#[cfg]` keeps this arm\n\
                 help: always offer the label, and put `if cfg!(..)` inside the arm",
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
            start: self.point(),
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
                    let refused = *entrance.refused.insert(this.point());
                    this.guard(guard, false, refused);
                }
                None => {}
            }
            this.expr(&mut arm.body, is_tail);
        });
        self.leave(Step::Goto(end));
        entrance
    }

    /// Tries the arms in order for `label`, or for one that no arm names. Gives the start of that
    /// chain, and whether some arm is sure to end it.
    fn dispatch(&mut self, label: Option<&String>, entrances: &[Entrance]) -> (PointId, bool) {
        let start = self.point();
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
            let otherwise = entrance.refused.unwrap_or_else(|| self.point());
            for site in payload_test.into_iter().chain(entrance.shared_guard) {
                let then = self.point();
                self.step(Step::Branch { site, known: None, then, otherwise }, then);
            }
            self.step(Step::Goto(entrance.start), otherwise);
            if payload_test.is_none()
                && entrance.shared_guard.is_none()
                && entrance.refused.is_none()
            {
                return (start, true);
            }
        }
        (start, false)
    }

    /// rustc checks the labels that have payload patterns, in generated code. These are the rest.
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
                self.errors.on(&arm.pat, format!("no arm takes `{label}` when this guard is false\nhelp: add one without a guard"));
            }
        }
    }
}
