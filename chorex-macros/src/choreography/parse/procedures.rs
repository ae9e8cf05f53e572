//! Reads `def`, calls of one, `module::run(..)`, and the `let` that binds their results.

use proc_macro2::TokenStream;
use syn::ext::IdentExt;
use syn::parse::ParseStream;
use syn::token::{Bracket, Paren};
use syn::{
    Attribute, Error, Expr, GenericParam, Generics, Ident, Path, Result, Token, Type, braced,
    parenthesized,
};

use super::places::{binding, place, value};
use super::{block, keyword};
use crate::choreography::syntax::{
    Binding, Call, Def, DefCall, Given, PlacedExpr, Player, Run, Spread, Statement,
};
use crate::tokens::expressions::bare;

pub fn procedure(input: ParseStream<'_>) -> Result<Def> {
    let attrs = input.call(Attribute::parse_outer)?;
    input.parse::<keyword::def>()?;
    let name = input.parse()?;
    let (roles, mut generics) = generics(input)?;
    let parameters = list(input, |input| {
        if input.peek(keyword::role) && input.peek2(Ident) {
            return Err(input.error("roles go before the parameters: `def name<role a>(a.x: T)`"));
        }
        let binding = binding(input)?;
        input.parse::<Token![:]>()?;
        Ok((binding, input.parse()?))
    })?;
    let results = match input.parse::<Option<Token![->]>>()? {
        Some(_) => one_or_list(input, result)?,
        None => Vec::new(),
    };
    generics.where_clause = input.parse()?;
    let inside;
    braced!(inside in input.fork());
    let text: TokenStream = inside.parse()?;
    Ok(Def { attrs, name, roles, generics, parameters, results, body: block(input)?, text })
}

/// `(item, item)`.
fn list<T>(input: ParseStream<'_>, item: fn(ParseStream<'_>) -> Result<T>) -> Result<Vec<T>> {
    let content;
    parenthesized!(content in input);
    Ok(content.parse_terminated(item, Token![,])?.into_iter().collect())
}

fn one_or_list<T>(
    input: ParseStream<'_>,
    item: fn(ParseStream<'_>) -> Result<T>,
) -> Result<Vec<T>> {
    if input.peek(Paren) { list(input, item) } else { Ok(vec![item(input)?]) }
}

/// `<item, item>`.
fn angled(input: ParseStream<'_>, mut item: impl FnMut() -> Result<()>) -> Result<()> {
    input.parse::<Token![<]>()?;
    while !input.peek(Token![>]) {
        item()?;
        if !input.peek(Token![>]) {
            input.parse::<Token![,]>()?;
        }
    }
    input.parse::<Token![>]>().map(drop)
}

/// The roles, and Rust's own generic parameters.
fn generics(input: ParseStream<'_>) -> Result<(Vec<Ident>, Generics)> {
    let (mut roles, mut generics) = (Vec::new(), Generics::default());
    if input.peek(Token![<]) {
        angled(input, || {
            if !(input.peek(keyword::role) && input.peek2(Ident)) {
                generics.params.push(input.parse()?);
            } else if generics.params.iter().all(|of| matches!(of, GenericParam::Lifetime(_))) {
                input.parse::<keyword::role>()?;
                roles.push(input.parse()?);
            } else {
                return Err(input.error("roles go before types: write `<role a, role b, T>`"));
            }
            Ok(())
        })?;
    }
    Ok((roles, generics))
}

/// The `p.T` of `-> p.T`.
fn result(input: ParseStream<'_>) -> Result<(Ident, Type)> {
    if !(input.peek(Ident) && input.peek2(Token![.])) {
        return Err(input.error(
            "a result needs its place: a process, a whole family or a role\nhelp: write `-> p.T`, \
             or `-> (p.T, q.U)` for results at several",
        ));
    }
    let name = input.parse()?;
    input.parse::<Token![.]>()?;
    Ok((name, input.parse()?))
}

pub fn starts_call(input: ParseStream<'_>) -> bool {
    input.peek(Token![::])
        || input.peek(Ident::peek_any) && input.peek2(Token![::])
        || input.peek(Ident) && input.peek2(Paren)
}

pub fn call(input: ParseStream<'_>) -> Result<Call> {
    let is_path = input.peek(Token![::]) || input.peek2(Token![::]) && !has_turbofish(input);
    let call = if is_path { Call::Run(run(input)?) } else { Call::Def(def_call(input)?) };
    if input.peek(Token![.]) || input.peek(Token![?]) || input.peek(Token![->]) {
        return Err(input.error(
            "a call is a step of its own, and is awaited for you\nhelp: end it here; to use a \
             result, bind it with `let p.x = ..;`",
        ));
    }
    Ok(call)
}

fn has_turbofish(input: ParseStream<'_>) -> bool {
    let ahead = input.fork();
    ahead.parse::<Ident>().is_ok() && ahead.parse::<Token![::]>().is_ok() && ahead.peek(Token![<])
}

fn def_call(input: ParseStream<'_>) -> Result<DefCall> {
    let (name, mut turbofish) = (input.parse()?, Vec::new());
    if input.parse::<Option<Token![::]>>()?.is_some() {
        angled(input, || {
            turbofish.push(match input.peek(Ident) && input.peek2(Bracket) {
                true => Given::Member(place(input)?),
                false => Given::Other(input.parse()?),
            });
            Ok(())
        })?;
    }
    Ok(DefCall { name, turbofish, arguments: list(input, value)? })
}

fn run(input: ParseStream<'_>) -> Result<Run> {
    let path = Path::parse_mod_style(input)?;
    let count = path.segments.len() - 1;
    if count == 0 || path.segments[count].ident != "run" || !input.peek(Paren) {
        return Err(Error::new_spanned(
            &path,
            "this has no place: say which process calls it\nhelp: write `p.{ .. }` round it; or, \
             to run another module as a step, `module::run(p.role(..), q.other_role(..))`",
        ));
    }
    let segments = path.segments.into_iter().take(count).collect();
    let module = Path { leading_colon: path.leading_colon, segments };
    let (mut players, mut joined) = (Vec::new(), Vec::new());
    let content;
    parenthesized!(content in input);
    while !content.is_empty() {
        if content.peek(Ident) && content.peek2(Token![=]) {
            let (role, _, family) =
                (content.parse()?, content.parse::<Token![=]>()?, content.parse()?);
            joined.push((role, family));
        } else {
            players.push(player(&content)?);
        }
        if !content.is_empty() {
            content.parse::<Token![,]>().map_err(|error| Error::new(error.span(), HOW_TO_PLAY))?;
        }
    }
    if players.is_empty() {
        return Err(Error::new_spanned(&module, HOW_TO_PLAY));
    }
    Ok(Run { module, players, joined })
}

const HOW_TO_PLAY: &str = "say which process plays each role of the module\nhelp: write \
                           `module::run(p.role(arguments), q.other_role(arguments))`";

fn player(input: ParseStream<'_>) -> Result<Player> {
    let PlacedExpr { place, expr, .. } =
        value(input).map_err(|error| Error::new(error.span(), HOW_TO_PLAY))?;
    if let Expr::Call(call) = bare(&expr)
        && let Expr::Path(function) = bare(&call.func)
        && let [role] = &function.path.segments.iter().collect::<Vec<_>>()[..]
    {
        let turbofish = match &role.arguments {
            syn::PathArguments::AngleBracketed(given) => Some(given.clone()),
            _ => None,
        };
        let arguments = call.args.iter().cloned().collect();
        return Ok(Player { place, role: role.ident.clone(), turbofish, arguments });
    }
    Err(Error::new_spanned(expr, HOW_TO_PLAY))
}

/// `let p.x = name(..)`, or `let (p.x, q.y) = name(..)`.
pub fn bound_call(input: ParseStream<'_>) -> Result<Statement> {
    let keyword = input.parse::<Token![let]>()?;
    let misused = || {
        Error::new_spanned(
            keyword,
            "here a `let` binds the results of a call, as in `let p.x = name(..);` or `let (p.mut \
             x, q.y) = name(..);`\nhelp: a variable of one process is declared in `p.{ let x = \
             ..; }`, and received with `q.e -> p.x: T;`",
        )
    };
    let bindings = one_or_list(input, result_binding).map_err(|_| misused())?;
    if input.parse::<Token![=]>().is_err() || !starts_call(input) {
        return Err(misused());
    }
    Ok(Statement::Call(bindings, call(input)?))
}

fn result_binding(input: ParseStream<'_>) -> Result<Binding> {
    let bound = binding(input)?;
    if !matches!(bound.spread, Spread::Plain) {
        return Err(Error::new_spanned(bound.place, "expected `p.x`"));
    }
    let ty = input.parse::<Option<Token![:]>>()?.map(|_| input.parse()).transpose()?;
    Ok(Binding { place: bound.place, pattern: bound.pattern, ty })
}
