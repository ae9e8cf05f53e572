//! The places where a communication or a jump could hide: closures, `async` blocks, items,
//! macros and `#[cfg]`.

use proc_macro2::{Delimiter, Group, Span, TokenStream, TokenTree};
use quote::quote;
use syn::visit_mut::{self, VisitMut};
use syn::{Attribute, Expr, Macro, Stmt, parse_quote};

use super::communication::{Method, fact_to_rust};
use super::scope::{Binding, not_a_value};
use super::{Lowerer, take};
use crate::errors::Extent;
use crate::module::{conditional_attribute, name_of};
use crate::program::{Hole, SiteKind, Step};

/// Why code cannot communicate.
#[derive(Clone, Copy)]
pub enum Seal {
    Closure,
    AsyncBlock,
    Constant,
    Item,
    SharedGuard,
}

impl Seal {
    fn refusal(self) -> &'static str {
        match self {
            Self::Closure => {
                "a closure cannot communicate: the check cannot tell when, or how often, it runs\n\
                 help: use a `for` loop or a `match`, or communicate first and let the closure use the value"
            }
            Self::AsyncBlock => {
                "an `async` block cannot communicate: the check cannot tell when, or whether, it runs\n\
                 help: put this code in an `async fn` inside the process, and call it as `name(..).await`"
            }
            Self::Constant => "a type or a constant cannot communicate",
            Self::Item => {
                "only a process, or an `async fn` inside it, can communicate\n\
                 help: put this code in an `async fn` inside the process, and call it as `name(..).await`"
            }
            Self::SharedGuard => {
                "a guard that serves several patterns cannot communicate: it may run once for each\n\
                 help: give each pattern an arm of its own, or communicate inside the arm"
            }
        }
    }
}

pub fn attributes(expr: &Expr) -> &[Attribute] {
    macro_rules! of_variants {
        ($($variant:ident)*) => {
            match expr {
                $(Expr::$variant(expr) => &expr.attrs,)*
                _ => &[],
            }
        };
    }
    of_variants!(
        Array Assign Async Await Binary Block Break Call Cast Closure Const Continue Field ForLoop Group If
        Index Infer Let Lit Loop Macro Match MethodCall Paren Path Range RawAddr Reference Repeat Return
        Struct Try TryBlock Tuple Unary Unsafe While Yield
    )
}

/// Whether it is named like one of the standard macros that always panic, and no attribute could
/// remove it.
pub fn is_panic(attrs: &[Attribute], call: &Macro) -> bool {
    let name = call.path.segments.last().map(|last| last.ident.to_string());
    attrs.is_empty()
        && matches!(name.as_deref(), Some("panic" | "unreachable" | "todo" | "unimplemented"))
}

/// Has rustc confirm that `expr` never comes back, as the check assumes.
pub fn demand_divergence(expr: &mut Expr) {
    let mut binding: Stmt = parse_quote! {
        #[allow(clippy::diverging_sub_expression)]
        let _: __chorex::Never = ();
    };
    if let Stmt::Local(syn::Local { init: Some(init), .. }) = &mut binding {
        *init.expr = take(expr);
    }
    let block = syn::Block { brace_token: Default::default(), stmts: vec![binding] };
    *expr = Expr::Block(syn::ExprBlock { attrs: Vec::new(), label: None, block });
}

/// What the arguments of one macro call contain.
#[derive(Default)]
struct Sighting {
    communication: Option<Extent>,
    /// `break`, `continue` or `return`, with the label that follows it.
    jumps: Vec<(proc_macro2::Ident, Option<String>)>,
    /// A loop of its own, which an unlabelled jump may belong to.
    has_loop: bool,
    /// A closure, `async` block or function of its own, which a `return` may belong to.
    has_function: bool,
}

impl Lowerer<'_> {
    pub(super) fn sealed(&mut self, seal: Seal, lower: impl FnOnce(&mut Self)) {
        let outer = self.seal.replace(self.seal.unwrap_or(seal));
        self.scoped(lower);
        self.seal = outer;
    }

    pub(super) fn sealed_expr(&mut self, expr: &mut Expr, seal: Seal) {
        if self.expand_family_fact(expr) {
            return;
        }
        match expr {
            Expr::MethodCall(call) if self.addressee(call).is_some() => {
                self.refuse(expr, seal.refusal())
            }
            Expr::Path(_) => self.path(expr),
            Expr::Field(field) if matches!(*field.base, Expr::Infer(_)) => {
                self.refuse(expr, "`_` has no fields")
            }
            _ => visit_mut::visit_expr_mut(self, expr),
        }
    }

    /// Lowers code that has `attrs`, one of which may remove it.
    pub(super) fn under(&mut self, attrs: Vec<Attribute>, lower: impl FnOnce(&mut Self)) {
        let Some(attr) = conditional_attribute(&attrs) else { return lower(self) };
        if self.unless_local(lower) {
            self.errors.on(
                attr,
                "the check cannot tell whether `#[cfg]` keeps this code, which communicates or jumps\n\
                 help: use `if cfg!(..)`, so that both ways are checked",
            );
        }
    }

    pub(super) fn macro_expr(&mut self, expr: &mut Expr) {
        if self.hoist_arguments(expr) {
            return self.matching(expr, false);
        }
        let Expr::Macro(call) = expr else { return };
        if !self.macro_arguments(&mut call.mac) {
            *expr = self.program.add_hole(Hole::Poison);
            return;
        }
        if is_panic(&call.attrs, &call.mac) {
            demand_divergence(expr);
            self.leave(Step::Fail);
        }
    }

    /// Looks through the arguments of a macro call. Tells whether they can stay.
    pub(super) fn macro_arguments(&mut self, call: &mut Macro) -> bool {
        self.macro_calls += 1;
        let mut sighting = Sighting::default();
        if let Some(rewritten) = self.look_through(call.tokens.clone(), &mut sighting) {
            call.tokens = rewritten;
        }
        let name = crate::text::full(&call.path);
        if let Some(extent) = sighting.communication {
            let message = format!(
                "the arguments of `{name}!` cannot communicate: the check cannot tell when, or how often, they run\n\
                 help: communicate in a statement of its own, as in `let value = ..;`, and give the macro the value"
            );
            self.errors.at(extent, message);
            return false;
        }
        if let Some(peer) = self.peer_among_arguments(call) {
            self.errors.at(peer.span(), not_a_value(&name_of(&peer)));
            return false;
        }
        let mut can_stay = true;
        for (keyword, label) in std::mem::take(&mut sighting.jumps) {
            if self.seal.is_none() && !self.model_macro_jump(&keyword, label.as_deref(), &sighting)
            {
                let message = format!(
                    "the check cannot follow a `{keyword}` inside `{name}!`\n\
                     help: have the macro yield a value, and `{keyword}` in an `if` or a `match` on that value"
                );
                self.errors.at(keyword.span(), message);
                can_stay = false;
            }
        }
        can_stay
    }

    /// A process that is a whole argument. rustc would refuse that too, in harder words.
    fn peer_among_arguments(&self, call: &Macro) -> Option<proc_macro2::Ident> {
        let tokens: Vec<TokenTree> = call.tokens.clone().into_iter().collect();
        let mut arguments = tokens
            .split(|token| matches!(token, TokenTree::Punct(comma) if comma.as_char() == ','));
        let peer = arguments.find_map(|argument| match argument {
            [TokenTree::Ident(word)] if self.peer(&name_of(word)).is_some() => Some(word.clone()),
            _ => None,
        });
        peer.filter(|_| !call.path.is_ident("stringify"))
    }

    /// Tells whether the jump is allowed. One that may belong to the macro's own code is left to
    /// the guards, and to the way out that loops without communications have.
    fn model_macro_jump(
        &mut self,
        keyword: &proc_macro2::Ident,
        label: Option<&str>,
        sighting: &Sighting,
    ) -> bool {
        if keyword == "return" {
            return sighting.has_function;
        }
        let Some(target) = self.target(label) else { return true };
        if target.guarded_as.is_some() {
            return label.is_none() && sighting.has_loop;
        }
        target.is_left |= keyword == "break";
        let destination = if keyword == "break" { Some(target.exit) } else { target.again };
        if let Some(then) = destination {
            let site =
                self.site(keyword.span().into(), format!("{keyword} is reached"), SiteKind::Test);
            let otherwise = self.point();
            self.step(Step::Branch { site, known: None, then, otherwise }, otherwise);
        }
        true
    }

    /// Gives the tokens back if `family.len()` or `family.index()` had to be replaced in them.
    fn look_through(
        &mut self,
        tokens: TokenStream,
        sighting: &mut Sighting,
    ) -> Option<TokenStream> {
        let tokens: Vec<TokenTree> = tokens.into_iter().collect();
        let (mut kept, mut changed, mut index) = (Vec::new(), false, 0);
        while let Some(token) = tokens.get(index) {
            let mut token = token.clone();
            match &token {
                TokenTree::Group(group) => {
                    if let Some(inner) = self.look_through(group.stream(), sighting) {
                        (token, changed) = (regroup(group.delimiter(), inner, group.span()), true);
                    }
                }
                TokenTree::Ident(ident) if !is_member_access(&tokens[..index]) => {
                    if let Some(fact) = self.look_at_word(ident, &tokens[index + 1..], sighting) {
                        (token, changed) = (regroup(Delimiter::None, fact, ident.span()), true);
                        index += 3;
                    }
                }
                TokenTree::Punct(punct) => sighting.has_function |= punct.as_char() == '|',
                TokenTree::Literal(literal) => {
                    let text = literal.to_string();
                    let captures =
                        text.split('{').skip(1).filter_map(|rest| rest.split(['}', ':']).next());
                    self.program.mentions.extend(
                        captures.filter(|name| !name.is_empty()).map(|name| name.to_owned().into()),
                    );
                }
                TokenTree::Ident(_) => {}
            }
            kept.push(token);
            index += 1;
        }
        changed.then(|| quote!(#(#kept)*))
    }

    fn look_at_word(
        &mut self,
        ident: &proc_macro2::Ident,
        rest: &[TokenTree],
        sighting: &mut Sighting,
    ) -> Option<TokenStream> {
        let word = name_of(ident);
        let is_group = |token: &TokenTree, delimiter| matches!(token, TokenTree::Group(group) if group.delimiter() == delimiter);
        let unindexed = if rest.first().is_some_and(|next| is_group(next, Delimiter::Bracket)) {
            &rest[1..]
        } else {
            rest
        };
        match (word.as_str(), unindexed) {
            ("break" | "continue", [TokenTree::Punct(tick), TokenTree::Ident(label), ..])
                if tick.as_char() == '\'' =>
            {
                sighting.jumps.push((ident.clone(), Some(format!("'{label}"))));
            }
            ("break" | "continue" | "return", _) => sighting.jumps.push((ident.clone(), None)),
            ("loop" | "while" | "for", _) => sighting.has_loop = true,
            ("async" | "fn", _) => sighting.has_function = true,
            (_, [TokenTree::Punct(dot), TokenTree::Ident(method), after @ ..])
                if dot.as_char() == '.' && self.peer(&word).is_some() =>
            {
                let name = method.to_string();
                if let Some(fact) = self.family_fact(&word, &name)
                    && unindexed.len() == rest.len()
                    && after.first().is_some_and(|call| is_group(call, Delimiter::Parenthesis))
                {
                    return Some(fact_to_rust(&fact));
                }
                if Method::named(&name).is_some() {
                    let call = after.iter().find(|token| is_group(token, Delimiter::Parenthesis));
                    let last = call.map_or(method.span(), TokenTree::span);
                    sighting.communication.get_or_insert(Extent { first: ident.span(), last });
                }
            }
            (_, [call, ..])
                if is_group(call, Delimiter::Parenthesis)
                    && matches!(self.scope.get(&word), Some(Binding::Procedure(_))) =>
            {
                sighting
                    .communication
                    .get_or_insert(Extent { first: ident.span(), last: call.span() });
            }
            _ => {
                self.program.mentions.push(word.clone().into());
                self.macro_words.insert(word);
            }
        }
        None
    }
}

/// Whether the word after `before` is a field, a method or a path's segment.
fn is_member_access(before: &[TokenTree]) -> bool {
    let punct = |back: usize| match before.len().checked_sub(back).map(|index| &before[index]) {
        Some(TokenTree::Punct(punct)) => Some(punct.as_char()),
        _ => None,
    };
    matches!((punct(2), punct(1)), (Some(':'), Some(':')))
        || (punct(1) == Some('.') && punct(2) != Some('.'))
}

fn regroup(delimiter: Delimiter, tokens: TokenStream, span: Span) -> TokenTree {
    let mut group = Group::new(delimiter, tokens);
    group.set_span(span);
    group.into()
}

/// Finds out whether some code communicates, before it is lowered.
pub struct Scan<'a, 'b> {
    lowerer: &'a Lowerer<'b>,
    pub communicates: bool,
    /// The functions that it calls as `name(..).await`.
    pub awaited: Vec<String>,
}

impl<'b> Lowerer<'b> {
    pub(super) fn scan(&self, visit: impl FnOnce(&mut Scan<'_, 'b>)) -> Scan<'_, 'b> {
        let mut scan = Scan { lowerer: self, communicates: false, awaited: Vec::new() };
        visit(&mut scan);
        scan
    }

    pub(super) fn communicates(&self, visit: impl FnOnce(&mut Scan<'_, 'b>)) -> bool {
        self.scan(visit).communicates
    }
}

impl VisitMut for Scan<'_, '_> {
    fn visit_macro_mut(&mut self, call: &mut Macro) {
        let args = super::formatting::arguments(call).into_iter().flat_map(|(args, _)| args);
        args.for_each(|mut arg| self.visit_expr_mut(&mut arg));
    }

    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        if self.communicates {
            return;
        }
        if let Expr::MethodCall(call) = expr {
            self.communicates = Method::named(&call.method.to_string()).is_some()
                && self.lowerer.addressee(call).is_some();
        } else if let Some(name) = super::procedures::awaited_name(expr) {
            self.communicates =
                matches!(self.lowerer.scope.get(&name), Some(Binding::Procedure(_)));
            self.awaited.push(name);
        }
        visit_mut::visit_expr_mut(self, expr);
    }
}
