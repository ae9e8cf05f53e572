//! Reads places, and the expressions and patterns that stand at one.

use proc_macro2::{Delimiter, TokenStream, TokenTree};
use quote::ToTokens;
use syn::ext::IdentExt;
use syn::parse::{ParseStream, Parser};
use syn::token::{Brace, Bracket, Paren};
use syn::{Error, Expr, Ident, Lit, Pat, Result, Token, bracketed};

use super::keyword;
use crate::choreography::syntax::{Place, PlacedExpr, PlacedPattern, Spread};
use crate::tokens::Extent;

pub const NO_PLACE: &str = "this has no place: say which process computes it\nhelp: write `p.x` \
                            for a variable of `p`, `p.(..)` for an expression, or `p.{ .. }` for \
                            statements";

pub fn place(input: ParseStream<'_>) -> Result<Place> {
    let name = input.parse()?;
    if !input.peek(Bracket) {
        return Ok(Place { name, index: None });
    }
    let content;
    let brackets = bracketed!(content in input);
    Ok(Place { name, index: Some((brackets, content.parse()?)) })
}

pub fn starts_selection(input: ParseStream<'_>) -> bool {
    input.peek(Ident)
        && (input.peek2(Token![->]) || input.peek2(Bracket) && input.peek3(Token![->]))
}

/// The `q, worker[0]` of `p -> q, worker[0] [Label]`.
pub fn hearers(input: ParseStream<'_>) -> Result<Vec<Place>> {
    let mut hearers = Vec::new();
    while input.peek(Ident) {
        hearers.push(match input.peek2(Bracket) && has_later_label(input) {
            true => place(input)?,
            false => input.parse::<Ident>()?.into(),
        });
        input.parse::<Option<Token![,]>>()?;
    }
    Ok(hearers)
}

/// Whether the selection goes on after the `name[..]` that comes next. If not, that has its label.
fn has_later_label(input: ParseStream<'_>) -> bool {
    let ahead = input.fork();
    let skip = || ahead.parse::<TokenTree>().is_ok();
    if skip() && skip() && ahead.peek(Bracket) {
        return true;
    }
    while ahead.peek(Token![,]) && ahead.peek2(Ident) && skip() && skip() {
        // With `->` or `.` after it, this is a member that starts the next part of a multicom.
        if ahead.peek(Bracket) {
            return !(ahead.peek2(Token![->]) || ahead.peek2(Token![.]));
        }
    }
    false
}

/// The error for what stands where a located expression should.
fn misplaced(input: ParseStream<'_>) -> Error {
    let (ahead, mut tokens) = (input.fork(), TokenStream::new());
    while !(ahead.is_empty()
        || ahead.peek(Token![;])
        || ahead.peek(Token![->])
        || ahead.peek(Brace)
        || ahead.peek(Token![,]))
    {
        tokens.extend(ahead.parse::<TokenTree>());
    }
    let message = match super::starts_call(input) {
        true => {
            format!("{NO_PLACE}\nhelp: bind the result of a `def` first: `let p.x = name(..);`")
        }
        false => NO_PLACE.to_owned(),
    };
    if tokens.is_empty() { input.error(message) } else { Error::new_spanned(tokens, message) }
}

pub fn value(input: ParseStream<'_>) -> Result<PlacedExpr> {
    let is_dot = |input: ParseStream<'_>| input.peek2(Token![.]) && !input.peek2(Token![..]);
    if !input.peek(Ident) || !(is_dot(input) || input.peek2(Bracket) && input.peek3(Token![.])) {
        return Err(misplaced(input));
    }
    let place = place(input)?;
    input.parse::<Token![.]>()?;
    let head = ungrouped(input.parse()?);
    let mut tokens = head.to_token_stream();
    let is_block =
        matches!(&head, TokenTree::Group(group) if group.delimiter() == Delimiter::Brace);
    while !is_block && let Some(more) = postfix(input)? {
        tokens.extend(more);
    }
    let extent = Extent { first: place.name.span(), ..Extent::of(&tokens) };
    // The parentheses of `p.(e)` belong to the notation. Around `e` they would be warned of.
    let expr = match syn::parse2(tokens)? {
        Expr::Paren(inner) => inner.expr,
        expr => Box::new(expr),
    };
    Ok(PlacedExpr { place, expr, extent })
}

/// The token inside the invisible brackets of a `macro_rules!` argument, if it is just one.
fn ungrouped(token: TokenTree) -> TokenTree {
    let TokenTree::Group(group) = &token else { return token };
    match &group.stream().into_iter().take(2).collect::<Vec<_>>()[..] {
        [only] if group.delimiter() == Delimiter::None => ungrouped(only.clone()),
        _ => token,
    }
}

/// A field, a call, an index, a `?`, or more of a path.
fn postfix(input: ParseStream<'_>) -> Result<Option<TokenStream>> {
    let count = if input.peek(Token![::]) && input.peek3(Token![<]) {
        return Ok(Some(
            syn::AngleBracketedGenericArguments::parse_turbofish(input)?.into_token_stream(),
        ));
    } else if input.peek(Token![::]) {
        3
    } else if input.peek(Token![.]) && (input.peek2(Ident::peek_any) || input.peek2(Lit))
        || input.peek(Token![!]) && !input.peek(Token![!=])
    {
        2
    } else {
        usize::from(input.peek(Paren) || input.peek(Bracket) || input.peek(Token![?]))
    };
    let tokens: Result<TokenStream> = (0..count).map(|_| input.parse::<TokenTree>()).collect();
    Ok(Some(tokens?).filter(|_| count > 0))
}

/// Whether `name[+..]` or `name[-..]` comes next.
fn starts_shift(input: ParseStream<'_>) -> bool {
    let brackets = input.cursor().ident().and_then(|(_, rest)| rest.group(Delimiter::Bracket));
    let sign = brackets.and_then(|(inside, ..)| inside.punct());
    sign.is_some_and(|(sign, _)| "+-".contains(sign.as_char()))
}

pub fn binding(input: ParseStream<'_>) -> Result<PlacedPattern> {
    let is_each =
        input.peek(keyword::each) && input.peek2(Ident) && input.parse::<keyword::each>().is_ok();
    if !input.peek(Ident) || !(input.peek2(Token![.]) || input.peek2(Bracket)) {
        return Err(input.error(
            "expected a variable with its place, such as `q.x`, `q.mut x` or `q.(pattern)`",
        ));
    }
    let (place, spread) = if is_each {
        (place(input)?, Spread::Each)
    } else if starts_shift(input) {
        let (name, content): (Ident, syn::parse::ParseBuffer<'_>);
        name = input.parse()?;
        bracketed!(content in input);
        let is_forward = content.peek(Token![+]);
        content.parse::<TokenTree>()?;
        (name.into(), Spread::Shift { is_forward, distance: content.parse()? })
    } else {
        (place(input)?, Spread::Plain)
    };
    input.parse::<Token![.]>()?;
    let mut tokens = input.parse::<Option<Token![mut]>>()?.into_token_stream();
    tokens.extend([input.parse::<TokenTree>()?]);
    let pattern = match Pat::parse_single.parse2(tokens)? {
        Pat::Paren(inner) => inner.pat,
        pattern => Box::new(pattern),
    };
    Ok(PlacedPattern { place, spread, pattern })
}
