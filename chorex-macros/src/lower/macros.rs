//! Calls of the user's macros, whose arguments the check sees only as tokens.

use chorex_core::template::{Formula, Instruction};
use proc_macro2::{Delimiter, TokenStream, TokenTree};
use quote::quote;
use syn::{Expr, Macro};

use super::calls::Method;
use super::opaque::Barrier;
use super::opaque::demand_divergence;
use super::program::{Hole, SiteKind};
use super::scope::{Binding, not_a_value};
use super::values::only_reads;
use super::{Lowerer, Peer, Position, formatting, races};
use crate::tokens::expressions::is_panic;
use crate::tokens::grouping::{is_member_access, regroup};
use crate::tokens::{Extent, name_of, text, well_known};

/// What the arguments of one macro call contain.
#[derive(Default)]
struct MacroContents {
    communication: Option<Extent>,
    /// The name of a member, other than before a `.`. The macro could give it to another member.
    member: Option<(proc_macro2::Ident, Peer)>,
    /// `break`, `continue` or `return`, with the label that follows it.
    jumps: Vec<(proc_macro2::Ident, Option<proc_macro2::Ident>)>,
    /// A loop of its own, which an unlabelled jump may belong to.
    has_loop: bool,
    /// A closure, `async` block or function of its own, which a `return` may belong to.
    has_function: bool,
    /// Whether the macro is known to do nothing to its arguments that they do not show.
    is_plain: bool,
}

/// The arguments of a macro that may communicate.
pub fn visible_code(call: &Macro) -> impl Iterator<Item = Expr> {
    formatting::expressions(call).chain(races::expressions(call))
}

impl Lowerer<'_> {
    pub(super) fn macro_expr(&mut self, expr: &mut Expr) {
        if self.hoist_condition(expr) {
            return self.expr(expr, Position::default());
        }
        self.assertion(expr);
        if self.hoist_arguments(expr) || self.split_ensure(expr) {
            return self.expr(expr, Position::default());
        }
        let Expr::Macro(call) = expr else { return };
        if !self.macro_arguments(&mut call.mac) {
            *expr = self.program.add_hole(Hole::Refused);
            return;
        }
        if is_panic(&call.attrs, &call.mac) {
            demand_divergence(expr);
            self.fail();
        }
        self.bail_or_ensure(expr);
    }

    /// Looks through the arguments of a macro call. Tells whether they can stay.
    pub(super) fn macro_arguments(&mut self, call: &mut Macro) -> bool {
        self.macro_calls += 1;
        let is_plain = well_known::is_plain_macro(&well_known::macro_name(call));
        let mut contents = MacroContents { is_plain, ..MacroContents::default() };
        if let Some(rewritten) = self.look_through(call.tokens.clone(), &mut contents) {
            call.tokens = rewritten;
        }
        let name = text::full(&call.path);
        if let Some(extent) = contents.communication {
            if let Some(Err(malformed)) = races::parse(call) {
                self.errors.push(malformed);
                return false;
            }
            let message = format!(
                "the arguments of `{name}!` cannot communicate: the check cannot tell when, or \
                 how often, they run\nhelp: communicate in a statement of its own, as in `let \
                 value = ..;`, and give the macro the value"
            );
            self.errors.at(extent, message);
            return false;
        }
        if let Some((name, peer)) = self.peer_among_arguments(call).or(contents.member.take()) {
            self.errors.at(name.span(), not_a_value(&name_of(&name), peer));
            return false;
        }
        let mut can_stay = true;
        for (keyword, label) in std::mem::take(&mut contents.jumps) {
            if self.barrier.is_none() && !self.model_macro_jump(&keyword, label.as_ref(), &contents)
            {
                let message = format!(
                    "the check cannot follow a `{keyword}` inside `{name}!`\nhelp: have the macro \
                     yield a value, and `{keyword}` in an `if` or a `match` on that value"
                );
                self.errors.at(keyword.span(), message);
                can_stay = false;
            }
        }
        can_stay
    }

    /// A process that is a whole argument. rustc would refuse that too, in harder words.
    fn peer_among_arguments(&self, call: &Macro) -> Option<(proc_macro2::Ident, Peer)> {
        let tokens: Vec<TokenTree> = call.tokens.clone().into_iter().collect();
        let mut arguments = tokens
            .split(|token| matches!(token, TokenTree::Punct(comma) if comma.as_char() == ','));
        let peer = arguments.find_map(|argument| match argument {
            [TokenTree::Ident(word)] => self.peer(word).map(|peer| (word.clone(), peer)),
            _ => None,
        });
        peer.filter(|_| !call.path.is_ident("stringify"))
    }

    /// Tells whether a jump in a macro's arguments is allowed. It may belong to a loop or a closure
    /// in those arguments. If it does not after all, rustc refuses it: see `loops`.
    fn model_macro_jump(
        &mut self,
        keyword: &proc_macro2::Ident,
        label: Option<&proc_macro2::Ident>,
        contents: &MacroContents,
    ) -> bool {
        if keyword == "return" {
            return contents.has_function;
        }
        let Some(target) = self.target(label) else { return true };
        if target.guarded_as.is_some() {
            return label.is_none() && contents.has_loop;
        }
        target.is_left |= keyword == "break";
        let destination = if keyword == "break" { Some(target.exit) } else { target.again };
        if let Some(then) = destination {
            let site =
                self.site(keyword.span().into(), format!("{keyword} is reached"), SiteKind::Test);
            let otherwise = self.blank();
            self.emit(
                Instruction::Branch { site, test: Formula::unknown(), then, otherwise },
                otherwise,
            );
        }
        true
    }

    /// Gives the tokens back if `family.len()` or `family.index()` had to be replaced in them.
    fn look_through(
        &mut self,
        tokens: TokenStream,
        contents: &mut MacroContents,
    ) -> Option<TokenStream> {
        let tokens: Vec<TokenTree> = tokens.into_iter().collect();
        let (mut kept, mut changed, mut index) = (Vec::new(), false, 0);
        while let Some(token) = tokens.get(index) {
            let mut token = token.clone();
            match &token {
                TokenTree::Group(group) => {
                    if let Some(inner) = self.look_through(group.stream(), contents) {
                        (token, changed) = (regroup(group.delimiter(), inner, group.span()), true);
                    }
                }
                TokenTree::Ident(ident) if !is_member_access(&tokens[..index]) => {
                    self.macro_effect(
                        &tokens[..index],
                        ident,
                        &tokens[index + 1..],
                        contents.is_plain,
                    );
                    if let Some(fact) = self.look_at_word(ident, &tokens[index + 1..], contents) {
                        (token, changed) = (regroup(Delimiter::None, fact, ident.span()), true);
                        index += 3;
                    }
                }
                TokenTree::Punct(punct) => contents.has_function |= punct.as_char() == '|',
                TokenTree::Literal(literal) => {
                    let text = literal.to_string();
                    let captures =
                        text.split('{').skip(1).filter_map(|rest| rest.split(['}', ':']).next());
                    self.program.mentions.extend(
                        captures.filter(|name| !name.is_empty()).map(|name| name.to_owned().into()),
                    );
                }
                TokenTree::Ident(method) if method == "run_with" => {
                    if let Some(TokenTree::Group(players)) = tokens.get(index + 1)
                        && let Ok(call) = syn::parse2(quote!(role.#method #players))
                        && self.part_call(&call).is_some()
                    {
                        let extent = Extent { first: method.span(), last: players.span() };
                        contents.communication.get_or_insert(extent);
                    }
                }
                TokenTree::Ident(_) => {}
            }
            kept.push(token);
            index += 1;
        }
        changed.then(|| quote!(#(#kept)*))
    }

    /// Notes what a macro may do to a variable that its arguments name.
    fn macro_effect(
        &mut self,
        before: &[TokenTree],
        name: &proc_macro2::Ident,
        after: &[TokenTree],
        is_plain: bool,
    ) {
        let Some(variable) = self.variable_named(name).filter(|of| of.is_mutable).map(|of| of.id)
        else {
            return;
        };
        if matches!(self.barrier, Some(Barrier::Item)) {
            // This is a `macro_rules!`, which writes the variable wherever it is called.
            self.escape(variable);
        } else if !is_plain || may_write(before, after) {
            self.borrowed.push(variable);
            self.forget(variable);
        }
    }

    fn look_at_word(
        &mut self,
        ident: &proc_macro2::Ident,
        rest: &[TokenTree],
        contents: &mut MacroContents,
    ) -> Option<TokenStream> {
        let word = name_of(ident);
        let unindexed = if rest.first().is_some_and(|next| is_group(next, Delimiter::Bracket)) {
            &rest[1..]
        } else {
            rest
        };
        match (word.as_str(), unindexed) {
            ("break" | "continue", [TokenTree::Punct(tick), TokenTree::Ident(label), ..])
                if tick.as_char() == '\'' =>
            {
                contents.jumps.push((ident.clone(), Some(label.clone())));
            }
            ("break" | "continue" | "return", _) => contents.jumps.push((ident.clone(), None)),
            ("loop" | "while" | "for", _) => contents.has_loop = true,
            ("unsafe", _) => self.has_unsafe = true,
            ("async" | "fn", _) => contents.has_function = true,
            (_, [TokenTree::Punct(dot), TokenTree::Ident(method), after @ ..])
                if dot.as_char() == '.' && self.peer(ident).is_some() =>
            {
                let name = name_of(method);
                if unindexed.len() == rest.len()
                    && after.first().is_some_and(|call| is_group(call, Delimiter::Parenthesis))
                    && let Some(fact) = self.fact_to_rust(ident, method)
                {
                    return Some(fact);
                }
                if Method::named(&name).is_some() {
                    let call = after.iter().find(|token| is_group(token, Delimiter::Parenthesis));
                    let last = call.map_or(method.span(), TokenTree::span);
                    contents.communication.get_or_insert(Extent { first: ident.span(), last });
                }
            }
            (_, [call, ..])
                if is_group(call, Delimiter::Parenthesis)
                    && matches!(self.scope.get(ident), Some(Binding::Procedure(_))) =>
            {
                contents
                    .communication
                    .get_or_insert(Extent { first: ident.span(), last: call.span() });
            }
            _ if !contents.is_plain
                && let Some(member) = self.peer(ident).filter(|peer| peer.holder.is_some()) =>
            {
                contents.member.get_or_insert((ident.clone(), member));
            }
            _ => {
                self.program.mentions.push(word.clone().into());
                self.macro_words.insert(word);
            }
        }
        None
    }
}

/// Whether a variable between these tokens is borrowed uniquely, assigned, or given to a method.
fn may_write(before: &[TokenTree], mut after: &[TokenTree]) -> bool {
    while after.first().is_some_and(|next| is_group(next, Delimiter::Bracket)) {
        after = &after[1..];
    }
    let marks = after.iter().map_while(|token| match token {
        TokenTree::Punct(mark) => Some(mark.as_char()),
        _ => None,
    });
    let operator: String = marks.collect();
    let is_comparison = ["==", "!=", "<=", ">=", "=>"].iter().any(|of| operator.starts_with(of));
    matches!(before.last(), Some(TokenTree::Ident(word)) if word == "mut")
        || operator.contains('=') && !is_comparison
        || operator == "." && !after.get(1).is_some_and(|method| only_reads(&method.to_string()))
}

fn is_group(token: &TokenTree, delimiter: Delimiter) -> bool {
    matches!(token, TokenTree::Group(group) if group.delimiter() == delimiter)
}
