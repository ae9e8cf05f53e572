//! Keeps the grouping of a `macro_rules!` argument, as in `$sum * 2`.
//!
//! Such an argument comes in invisible brackets, which rustc ignores in the output of a procedural
//! macro. Where that could change the meaning, they are made into parentheses.

use proc_macro2::{Delimiter, Group, Span, TokenStream, TokenTree};
use syn::Expr;

use super::names;

pub fn made_visible(tokens: TokenStream) -> TokenStream {
    rewritten(&tokens).unwrap_or(tokens)
}

/// `None` if nothing changes.
fn rewritten(tokens: &TokenStream) -> Option<TokenStream> {
    let mut tokens: Vec<TokenTree> = tokens.clone().into_iter().collect();
    let mut has_changed = false;
    for index in 0..tokens.len() {
        let TokenTree::Group(group) = &tokens[index] else { continue };
        let inner = rewritten(&group.stream());
        let is_operand = group.delimiter() == Delimiter::None
            && could_regroup(&tokens[..index], group, &tokens[index + 1..]);
        let (delimiter, span) = match (is_operand, &inner) {
            (true, _) => (Delimiter::Parenthesis, names::near(group.span())),
            (false, Some(_)) => (group.delimiter(), group.span()),
            (false, None) => continue,
        };
        let visible = regroup(delimiter, inner.unwrap_or_else(|| group.stream()), span);
        (tokens[index], has_changed) = (visible, true);
    }
    has_changed.then(|| tokens.into_iter().collect())
}

/// Whether the tokens around `group` would bind more tightly than an operator inside it.
fn could_regroup(before: &[TokenTree], group: &Group, after: &[TokenTree]) -> bool {
    let has_postfix = match after.first() {
        Some(TokenTree::Group(next)) => next.delimiter() != Delimiter::Brace,
        next => is_one_of(next, "?") || is_one_of(next, ".") && !is_one_of(after.get(1), "."),
    };
    let operators = "+-*/%^&|!<>=.";
    let has_operator = is_one_of(before.last(), operators)
        || is_one_of(after.first(), operators)
        || matches!(before.last(), Some(TokenTree::Ident(word)) if word == "mut")
        || matches!(after.first(), Some(TokenTree::Ident(word)) if word == "as");
    match syn::parse2(group.stream()) {
        Ok(Expr::Binary(_) | Expr::Cast(_) | Expr::Range(_) | Expr::Closure(_)) => {
            has_postfix || has_operator
        }
        Ok(Expr::Unary(_) | Expr::Reference(_)) => has_postfix,
        _ => false,
    }
}

fn is_one_of(token: Option<&TokenTree>, marks: &str) -> bool {
    matches!(token, Some(TokenTree::Punct(mark)) if marks.contains(mark.as_char()))
}

/// Whether the word after `before` is a field, a method or a path's segment.
pub fn is_member_access(before: &[TokenTree]) -> bool {
    let punct = |back: usize| match before.len().checked_sub(back).map(|index| &before[index]) {
        Some(TokenTree::Punct(punct)) => Some(punct.as_char()),
        _ => None,
    };
    matches!((punct(2), punct(1)), (Some(':'), Some(':')))
        || (punct(1) == Some('.') && punct(2) != Some('.'))
}

pub fn regroup(delimiter: Delimiter, tokens: TokenStream, span: Span) -> TokenTree {
    let mut group = Group::new(delimiter, tokens);
    group.set_span(span);
    group.into()
}
