//! The ways to fail the run: `?`, panics, and the `bail!` and `ensure!` of anyhow and its kin.
//!
//! The check need not see a failure that may or may not happen, as that ends every process. It
//! sees one that surely happens, since that branch owes its peers nothing. rustc confirms each. One
//! that depends on followed values, as in `assert!(tries < 5)`, is left to the monitor to confirm.

use chorex_core::template::{Formula, Instruction, Operator};
use proc_macro2::{Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::parse::ParseStream;
use syn::{Expr, ExprMacro, ExprTry, Macro, Token, parse_quote};

use super::Lowerer;
use super::formatting::first_argument;
use super::program::{Hole, SiteKind, hole_index};
use crate::tokens::expressions::{bare, call, sure_error, take};
use crate::tokens::{Extent, name_of, names, types, well_known};

/// Runs `call`, which may `return` an error, and fails the run with that. Its value is `ty`.
fn catching(call: &Macro, ty: TokenStream, span: Span) -> TokenStream {
    let value = names::local("value");
    // If the macro returns no error, the `loop` gives the error's type a default.
    let body = quote_spanned! {span=> {
        #[allow(unreachable_code, clippy::all, clippy::pedantic)]
        if false { return ::core::result::Result::Err(loop {}); }
        #[allow(clippy::diverging_sub_expression, clippy::let_unit_value)]
        let #value: #ty = #call;
        #[allow(unreachable_code, clippy::needless_return)]
        return ::core::result::Result::Ok(#value);
    }};
    match types::words(&call.tokens).contains("await") {
        true => quote_spanned!(span=> __chorex::caught(async #body.await)?),
        false => quote_spanned!(span=> __chorex::caught((|| #body)())?),
    }
}

/// The value that decides whether `result` is a success: the `x` of `x.ok_or("missing")`.
pub fn source_of_variant(result: &Expr) -> &Expr {
    match bare(result) {
        Expr::MethodCall(call) if well_known::keeps_success(&name_of(&call.method)) => {
            source_of_variant(&call.receiver)
        }
        source => source,
    }
}

impl Lowerer<'_> {
    /// Ends the code at the cursor with a failure of the run.
    pub(super) fn fail(&mut self) {
        self.body.failures += 1;
        self.leave(Instruction::Fail);
    }

    /// Lets the run go on only if `test` holds, where that depends on a variable.
    fn fail_unless(&mut self, test: Formula, extent: Extent) {
        let mut reads = false;
        test.for_each_variable(&mut |_| reads = true);
        if reads && self.barrier.is_none() {
            let site = self.site(extent, String::new(), SiteKind::Copy);
            self.branching(|this| {
                let (then, otherwise, test) = (this.blank(), this.blank(), test.extended());
                this.emit(Instruction::Branch { site, test, then, otherwise }, otherwise);
                this.fail();
                this.body.cursor = then;
            });
        }
    }

    /// After a `?` or an `unwrap` on the lowered `operand`, it was neither an `Err` nor `None`.
    /// `value` is what lowering found it to be.
    pub(super) fn unwrapped(&mut self, operand: &Expr, value: Option<Formula>) {
        let source = source_of_variant(operand);
        let value = match value.filter(|_| std::ptr::eq(source, bare(operand))) {
            Some(value) => value,
            None => self.formula(source),
        };
        let tests = [parse_quote!(Err(())), parse_quote!(None)].map(|variant: Expr| {
            Formula::apply(Operator::NotEqual, [value.clone(), self.formula(&variant)])
        });
        self.fail_unless(Formula::apply(Operator::And, tests), Extent::of(operand));
    }

    /// Notes what holds after `assert!(condition)` or `ensure!(condition)`.
    pub(super) fn assertion(&mut self, expr: &Expr) {
        let Expr::Macro(call) = expr else { return };
        let is_assertion =
            ["assert", "ensure"].contains(&well_known::macro_name(&call.mac).as_str());
        let condition = (is_assertion && call.attrs.is_empty()).then(|| first_argument(&call.mac));
        if let Some(Some(condition)) = condition {
            let test = self.formula(&condition);
            self.fail_unless(test, Extent::of(&condition));
        }
    }

    pub(super) fn question_mark(&mut self, question: &mut ExprTry) {
        let value = self.lower_value(&mut question.expr).formula();
        self.note_failure(question.question_token.span);
        self.note_passed_on(&question.expr);
        self.unwrapped(&question.expr, Some(value));
        let span = names::near(question.question_token.span);
        if let Some(variant) = sure_error(&question.expr) {
            // This compiles only if the name is the `Err` of `Result`.
            let proof = quote_spanned!(span=> |result| match *result {
                #variant(_) | ::core::result::Result::Ok(_) => {}
            });
            let operands = [take(&mut question.expr), Expr::Verbatim(proof)];
            *question.expr = call(quote!(__chorex::surely_err), operands);
            self.fail();
        }
        let check = quote_spanned!(span=> __chorex::fails_the_run);
        *question.expr = call(check, [take(&mut question.expr)]);
    }

    /// Notes a `?` or a `bail!` in a procedure, whose caller may think that it gets the error.
    fn note_failure(&mut self, span: Span) {
        if let Some(procedure) = self.body.procedure {
            self.program.procedures[procedure].failures.push(span);
        }
    }

    /// Notes that an error from `result` fails the run, if that is the result of a procedure.
    pub(super) fn note_passed_on(&mut self, result: &Expr) {
        match bare(result) {
            Expr::MethodCall(call) if well_known::keeps_the_error(&name_of(&call.method)) => {
                self.note_passed_on(&call.receiver)
            }
            result => {
                let hole = hole_index(result).and_then(|hole| self.program.holes.get_mut(hole));
                if let Some(Hole::Call(call)) = hole {
                    call.may_handle_error = false;
                }
            }
        }
    }

    /// Splits `ensure!(condition, error..)`, so that the check sees the condition and the error is
    /// built only if it is needed. Tells whether it did.
    pub(super) fn split_ensure(&mut self, expr: &mut Expr) -> bool {
        let Expr::Macro(ExprMacro { attrs, mac }) = expr else { return false };
        let parser = |input: ParseStream<'_>| {
            Ok((input.parse::<Expr>()?, input.parse::<Token![,]>()?, input.parse::<TokenStream>()?))
        };
        let parts = (well_known::macro_name(mac) == "ensure").then(|| mac.parse_body_with(parser));
        let Some(Ok((condition, _, error))) = parts else { return false };
        if error.is_empty() || matches!(condition, Expr::Lit(_)) {
            return false;
        }
        let failing = Macro { tokens: quote!(false, #error), ..mac.clone() };
        let mut split: syn::ExprIf = parse_quote!(#(#attrs)* if true {} else { #failing; });
        *split.cond = condition;
        *expr = Expr::If(split);
        true
    }

    /// Makes a `bail!` or an `ensure!` fail the run, in place of returning.
    pub(super) fn bail_or_ensure(&mut self, expr: &mut Expr) {
        let Expr::Macro(ExprMacro { attrs, mac }) = expr else { return };
        let Some(at) = mac.path.segments.last().map(|name| name.ident.span()) else { return };
        let (span, is_sure) = (names::near(at), attrs.is_empty());
        match well_known::macro_name(mac).as_str() {
            "bail" => {
                let caught = catching(mac, quote!(__chorex::Never), span);
                *expr = Expr::Verbatim(quote_spanned!(span=> #(#attrs)* (match #caught {})));
                if is_sure {
                    self.fail();
                }
            }
            "ensure" => {
                let caught = catching(mac, quote!(_), span);
                *expr = Expr::Verbatim(quote!(#(#attrs)* #caught));
            }
            _ => return,
        }
        self.note_failure(at);
    }
}
