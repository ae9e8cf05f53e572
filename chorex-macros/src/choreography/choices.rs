//! Conditionals and loops: who decides, and the test that it compiles.

use chorex_core::projection::structured::{Choice, Statement as Global};
use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::{Expr, Ident, Pat};

use super::arrows::{Arrow, Route};
use super::merging::Traits;
use super::places::{Kind, Party};
use super::resolve::{Decision, Form, Piece, Resolver};
use super::syntax::{Arm, Condition, LoopHead, PlacedExpr, Spread, Statement};
use crate::tokens::{Extent, name_of, names, text, types};

/// Who decides, where the source says so, and how.
type Test = (Party, Extent, Form);

impl Resolver<'_> {
    /// The process at which `value` decides something.
    fn decider(&mut self, value: &PlacedExpr) -> Option<Party> {
        let at = self.chooser(&value.place)?;
        self.inspect(&at, &value.expr);
        Some(at)
    }

    /// The tokens of `expr` at `party`, as they can stand before a `{`.
    fn operand(&self, party: &Party, expr: &Expr) -> TokenStream {
        let mut around: syn::ExprWhile = syn::parse_quote!(while true {});
        *around.cond = expr.clone();
        let mut tokens: Vec<_> = around.into_token_stream().into_iter().skip(1).collect();
        tokens.pop();
        self.with_real_names(Some(party.definition), TokenStream::from_iter(tokens))
    }

    /// Puts what must happen before the test in `out`.
    pub(super) fn condition(
        &mut self,
        condition: &Condition,
        out: &mut Vec<Global>,
    ) -> Option<Test> {
        match condition {
            Condition::Local(pattern, value) => {
                let at = self.decider(value)?;
                let expr = self.operand(&at, &value.expr);
                let Some(pattern) = pattern else {
                    return Some((at, value.extent, Form::If(expr)));
                };
                self.visitor(&at).declare(pattern, None);
                let form = Form::IfLet(quote!(let #pattern = #expr), value.extent.first);
                Some((at, value.extent, form))
            }
            Condition::Compare(own, operator, other) => {
                let (at, from) = (self.decider(own)?, self.decider(other)?);
                let extent = Extent { first: own.extent.first, ..other.extent };
                let theirs = match from.id == at.id {
                    true => other.expr.to_token_stream(),
                    false => self.fetch((&at, own), (&from, other), extent, out)?,
                };
                let test = Expr::Binary(syn::ExprBinary {
                    attrs: Vec::new(),
                    left: own.expr.clone(),
                    op: *operator,
                    right: syn::parse2(theirs).ok()?,
                });
                let form = Form::If(self.operand(&at, &test));
                Some((at, extent, form))
            }
        }
    }

    /// Sends the right side of a comparison to the process on its left. Gives the code that
    /// receives it.
    fn fetch(
        &mut self,
        (to, own): (&Party, &PlacedExpr),
        (from, other): (&Party, &PlacedExpr),
        extent: Extent,
        out: &mut Vec<Global>,
    ) -> Option<TokenStream> {
        let ty =
            self.declared_type(from, &other.expr).or_else(|| self.declared_type(to, &own.expr));
        if ty.is_none() {
            let message = format!(
                "nothing states the type of the value that this comparison sends\nhelp: declare \
                 one side with its type, or send it first: `{}.(..) -> {}.theirs: T;`",
                from.name(),
                to.name()
            );
            self.errors.at(extent, message);
            return None;
        }
        let arrow = Arrow { from, to, spread: &Spread::Plain, ty: ty.as_ref(), position: 0 };
        let spans = [names::near(other.extent.last); 2];
        let Route { send, receive } = self.route(&arrow, other.expr.to_token_stream(), spans)?;
        out.push(self.sending(from, send));
        Some(receive)
    }

    pub(super) fn choice<const N: usize>(
        &mut self,
        test: Option<Test>,
        branches: [(&str, Vec<Global>); N],
        branch_starts: [&str; N],
    ) -> Option<Global> {
        let branches = branches.map(|(name, body)| (name.to_owned(), body));
        Some(self.choice_of(test?, branches.into(), branch_starts.map(str::to_owned).into()))
    }

    fn choice_of(
        &mut self,
        (party, extent, form): Test,
        branches: Vec<(String, Vec<Global>)>,
        branch_starts: Vec<String>,
    ) -> Global {
        let (at, number) = (party.id, party.id.index());
        let traits = Traits::of(
            Some(party.definition),
            &match &form {
                Form::If(test) | Form::IfLet(test, _) | Form::Member { test, .. } => {
                    quote!(#number if #test)
                }
                Form::Match(scrutinee, patterns) => {
                    quote!(#number match #scrutinee { #(#patterns),* })
                }
                Form::For(head) => quote!(#number for #head),
            },
        );
        Global::Choice(Choice {
            at,
            test: self.piece(
                traits,
                Piece::Test(Decision { at, extent, branch_starts, form }),
                false,
            ),
            branches,
        })
    }

    pub(super) fn matching(
        &mut self,
        scrutinee: &PlacedExpr,
        arms: &[Arm],
        is_tail: bool,
    ) -> Option<Global> {
        let at = self.decider(scrutinee)?;
        let (mut patterns, mut branches, mut branch_starts) = (Vec::new(), Vec::new(), Vec::new());
        for (index, Arm { pattern, guard, body }) in arms.iter().enumerate() {
            let body = self.scoped(|this| {
                this.visitor(&at).declare(pattern, None);
                guard.iter().for_each(|guard| this.inspect(&at, guard));
                this.block(body, is_tail)
            });
            let guard = guard.iter();
            patterns
                .push(self.with_real_names(Some(at.definition), quote!(#pattern #(if #guard)*)));
            branches
                .push((variant_name(pattern).unwrap_or_else(|| format!("Arm{}", index + 1)), body));
            branch_starts.push(format!("at the start of the arm for `{}`", text::brief(pattern)));
        }
        let form = Form::Match(self.operand(&at, &scrutinee.expr), patterns);
        Some(self.choice_of((at, scrutinee.extent, form), branches, branch_starts))
    }

    pub(super) fn repetition(&mut self, head: &LoopHead, body: &[Statement]) -> Option<Global> {
        let mut steps = Vec::new();
        let test = match head {
            LoopHead::Forever => {
                return Some(Global::Loop { count: None, body: self.block(body, false) });
            }
            LoopHead::Count(pattern, range) => return Some(self.counted(pattern, range, body)),
            LoopHead::Visit { member, family } => return self.visit(member, family, body),
            // In every edition, `while let` drops its temporaries before it leaves the loop.
            LoopHead::While(condition) => match self.condition(condition, &mut steps) {
                Some((at, extent, Form::IfLet(test, _))) => Some((at, extent, Form::If(test))),
                other => other,
            },
            LoopHead::For(variable, items) => self.decider(items).map(|at| {
                let home = self.party(&variable.place);
                if home.as_ref().is_some_and(|home| home.id != at.id) {
                    let message = format!(
                        "the items are at `{0}`, so the variable must be too\nhelp: write `{0}.` \
                         here, and send it inside the loop",
                        at.name()
                    );
                    self.errors.on(&variable.place, message);
                }
                home.iter().for_each(|home| self.visitor(home).declare(&variable.pattern, None));
                let (pattern, expr) = (&variable.pattern, self.operand(&at, &items.expr));
                (at, items.extent, Form::For(quote!(#pattern in #expr)))
            }),
        };
        let branches = [("More", self.block(body, false)), ("Done", vec![Global::Break(0)])];
        steps.extend(self.choice(
            test,
            branches,
            ["at the start of the loop's body", "right after the loop"],
        ));
        Some(Global::Loop { count: None, body: steps })
    }

    fn counted(&mut self, pattern: &Pat, range: &Expr, body: &[Statement]) -> Global {
        self.check_count(pattern, range);
        let (first, loops) = (self.variables.in_scope.len(), self.loops.len());
        self.everyone().iter().for_each(|process| self.visitor(process).declare(pattern, None));
        self.variables.in_scope[first..]
            .iter_mut()
            .for_each(|variable| variable.counts = Some(loops));
        let variable = match pattern {
            Pat::Ident(variable) => Some(variable.ident.clone()),
            _ => None,
        };
        let head = self.with_real_names(None, quote!(#pattern in #range));
        let count = self.piece(Traits::of(None, &head), Piece::Count { head, variable }, false);
        Global::Loop { count: Some(count), body: self.block(body, false) }
    }

    /// `for member in family.iter()`. Each member runs its own round, and knows of no other.
    fn visit(&mut self, member: &Ident, name: &Ident, body: &[Statement]) -> Option<Global> {
        let is_alias =
            |name: &Ident| self.aliases.iter().any(|alias| alias.name() == name_of(name));
        let is_taken = |name: &Ident| is_alias(name) || self.module.find(&name_of(name)).is_some();
        let (is_process, is_hiding) = (is_taken(name), is_taken(member));
        let family = if is_process { Some(self.named(name)?) } else { None };
        let Some(family) = family.filter(|family| family.kind == Kind::Family) else {
            let message = format!(
                "this loop has no place, and `{name}` is not a family\nhelp: to let one process \
                 decide, write `for p.{member} in p.{name}.iter()`"
            );
            self.errors.at(name.span(), message);
            return None;
        };
        if is_hiding {
            let message =
                format!("there is already a process named `{member}`: choose another name");
            self.errors.at(member.span(), message);
            return None;
        }
        let (definition, process) = (family.definition, &family.process);
        let head = quote!(#member in #process.iter());
        let (traits, piece) = (Traits::of(None, &head), Piece::Visit { head, family: definition });
        let (count, visited) = (self.piece(traits, piece, false), self.visited(member, family));
        let member = visited.id;
        self.aliases.push(visited);
        let body = self.block(body, false);
        self.aliases.pop();
        Some(Global::Loop { count: Some(count), body: vec![Global::Fork { member, body }] })
    }

    /// A loop with no place needs a length that every process knows.
    fn check_count(&mut self, pattern: &Pat, range: &Expr) {
        let (words, everyone) = (types::words(range), self.everyone());
        let is_everywhere = |word: &String| {
            everyone.iter().all(|process| self.variables.at(process, word).is_some())
        };
        let is_local = |word: &String| {
            self.variables.anywhere(word).is_some()
                && !is_everywhere(word)
                && word != "len"
                && word != "rev"
        };
        if !text::full(range).contains("..") || words.iter().any(is_local) {
            let message = format!(
                "this loop has no place, so every process must know its length from a constant \
                 range\nhelp: to let one process decide, write `for p.{} in p.(..)`",
                text::brief(pattern)
            );
            self.errors.on(range, message);
        }
    }
}

/// The `Found` of `Reply::Found(..)`.
fn variant_name(pattern: &Pat) -> Option<String> {
    let name = match pattern {
        Pat::Ident(name) => &name.ident,
        Pat::Path(syn::ExprPath { path, .. })
        | Pat::TupleStruct(syn::PatTupleStruct { path, .. })
        | Pat::Struct(syn::PatStruct { path, .. }) => &path.segments.last()?.ident,
        _ => return None,
    };
    Some(name_of(name)).filter(|name| name.starts_with(char::is_uppercase))
}
