//! Conditionals and loops: who decides, and the test that it compiles.

use chorex_core::ProcessId;
use chorex_core::projection::structured::{Choice, Statement as Global};
use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::{Expr, Pat};

use super::arrows::Halves;
use super::merging::Traits;
use super::resolve::{Decision, Form, Piece, Resolver};
use super::syntax::{Arm, Condition, LoopHead, PlacedExpr, PlacedPattern, Spread, Statement};
use crate::tokens::{Extent, name_of, names, text, types};

impl Resolver<'_> {
    /// The process at which `value` decides something.
    fn decider(&mut self, value: &PlacedExpr) -> Option<usize> {
        let at = self.chooser(&value.process)?;
        if let Some(member) = &value.member {
            self.errors
                .on(member, format!("`{}` is a single process, not a family", value.process));
        }
        self.inspect(at, &value.expr);
        Some(at)
    }

    /// Puts what must happen before the test in `out`.
    pub(super) fn condition(
        &mut self,
        condition: &Condition,
        out: &mut Vec<Global>,
    ) -> Option<(usize, Extent, Form)> {
        match condition {
            Condition::Local(pattern, value) => {
                let (at, expr) = (self.decider(value)?, operand(&value.expr));
                let Some(pattern) = pattern else {
                    return Some((at, value.extent, Form::If(expr)));
                };
                self.visitor(at).declare(pattern, None);
                Some((
                    at,
                    value.extent,
                    Form::IfLet(quote!(let #pattern = #expr), value.process.span()),
                ))
            }
            Condition::Compare(own, operator, other) => {
                let (at, extent) =
                    (self.decider(own)?, Extent { first: own.extent.first, ..other.extent });
                let mut theirs = other.expr.to_token_stream();
                if self.decider(other)? != at {
                    theirs = self.fetch(own, other, extent, out)?;
                }
                let mine = &own.expr;
                let test = Expr::Binary(syn::ExprBinary {
                    attrs: Vec::new(),
                    left: mine.clone(),
                    op: *operator,
                    right: syn::parse2(theirs).ok()?,
                });
                Some((at, extent, Form::If(operand(&test))))
            }
        }
    }

    /// Sends the right side of a comparison to the process on its left. Gives the code that
    /// receives it.
    fn fetch(
        &mut self,
        own: &PlacedExpr,
        other: &PlacedExpr,
        extent: Extent,
        out: &mut Vec<Global>,
    ) -> Option<TokenStream> {
        let Some(ty) = self.declared_type(other).or_else(|| self.declared_type(own)) else {
            let message = format!(
                "nothing states the type of the value that this comparison sends\nhelp: declare \
                 one side with its type, or send it first: `{}.(..) -> {}.theirs: T;`",
                other.process, own.process
            );
            self.errors.at(extent, message);
            return None;
        };
        let pattern = Box::new(Pat::Verbatim(quote!(_)));
        let mut halves = Halves::default();
        self.communication(
            other,
            &[PlacedPattern { process: own.process.clone(), spread: Spread::Plain, pattern }],
            Some(&ty),
            &mut halves,
        );
        out.extend(halves.sends);
        let from = &other.process;
        Some(quote::quote_spanned!(names::near(other.extent.last)=> #from.recv::<#ty>()))
    }

    pub(super) fn choice<const N: usize>(
        &mut self,
        test: Option<(usize, Extent, Form)>,
        branches: [(&str, Vec<Global>); N],
        branch_starts: [&str; N],
    ) -> Option<Global> {
        let branches = branches.map(|(name, body)| (name.to_owned(), body));
        Some(self.choice_of(test?, branches.into(), branch_starts.map(str::to_owned).into()))
    }

    fn choice_of(
        &mut self,
        (at, extent, form): (usize, Extent, Form),
        branches: Vec<(String, Vec<Global>)>,
        branch_starts: Vec<String>,
    ) -> Global {
        let traits = Traits::of(
            Some(at),
            &match &form {
                Form::If(test) | Form::IfLet(test, _) => quote!(#at if #test),
                Form::Match(scrutinee, patterns) => quote!(#at match #scrutinee { #(#patterns),* }),
                Form::For(head) => quote!(#at for #head),
            },
        );
        let at = ProcessId::new(at);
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
                this.visitor(at).declare(pattern, None);
                guard.iter().for_each(|guard| this.inspect(at, guard));
                this.block(body, is_tail)
            });
            let guard = guard.iter();
            patterns.push(quote!(#pattern #(if #guard)*));
            branches
                .push((variant_name(pattern).unwrap_or_else(|| format!("Arm{}", index + 1)), body));
            branch_starts.push(format!("at the start of the arm for `{}`", text::brief(pattern)));
        }
        Some(self.choice_of(
            (at, scrutinee.extent, Form::Match(operand(&scrutinee.expr), patterns)),
            branches,
            branch_starts,
        ))
    }

    pub(super) fn repetition(&mut self, head: &LoopHead, body: &[Statement]) -> Global {
        let mut steps = Vec::new();
        let test = match head {
            LoopHead::Forever => {
                return Global::Loop { count: None, body: self.block(body, false) };
            }
            LoopHead::Count(pattern, range) => {
                self.check_count(pattern, range);
                (0..self.module.definitions.len())
                    .for_each(|process| self.visitor(process).declare(pattern, None));
                let variable = match &**pattern {
                    Pat::Ident(variable) => Some(variable.ident.clone()),
                    _ => None,
                };
                let head = quote!(#pattern in #range);
                let traits = Traits::of(None, &head);
                let count = Some(self.piece(traits, Piece::Count { head, variable }, false));
                return Global::Loop { count, body: self.block(body, false) };
            }
            // In every edition, `while let` drops its temporaries before it leaves the loop.
            LoopHead::While(condition) => match self.condition(condition, &mut steps) {
                Some((at, extent, Form::IfLet(test, _))) => Some((at, extent, Form::If(test))),
                other => other,
            },
            LoopHead::For(variable, items) => self.decider(items).map(|at| {
                if self.process(&variable.process).is_some_and(|home| home != at) {
                    let message = format!(
                        "the items are at `{0}`, so the variable must be too\nhelp: write `{0}.` \
                         here, and send it inside the loop",
                        items.process
                    );
                    self.errors.at(variable.process.span(), message);
                }
                self.declare(&variable.process, &variable.pattern, None);
                let (pattern, expr) = (&variable.pattern, operand(&items.expr));
                (at, items.extent, Form::For(quote!(#pattern in #expr)))
            }),
        };
        let branches = [("More", self.block(body, false)), ("Done", vec![Global::Break(0)])];
        steps.extend(self.choice(
            test,
            branches,
            ["at the start of the loop's body", "right after the loop"],
        ));
        Global::Loop { count: None, body: steps }
    }

    /// A loop with no place needs a length that every process knows.
    fn check_count(&mut self, pattern: &Pat, range: &Expr) {
        let words = types::words(range);
        let is_everywhere = |word: &String| {
            (0..self.module.definitions.len())
                .all(|process| self.variables.at(process, word).is_some())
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

/// The tokens of `expr` as they can stand before a `{`.
fn operand(expr: &Expr) -> TokenStream {
    let mut around: syn::ExprWhile = syn::parse_quote!(while true {});
    *around.cond = expr.clone();
    let mut tokens: Vec<_> = around.into_token_stream().into_iter().skip(1).collect();
    tokens.pop();
    tokens.into_iter().collect()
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
