//! The parser. Where a place is missing, it says how to write one.

mod places;
mod procedures;

use proc_macro2::{Delimiter, TokenTree};
use quote::quote;
use syn::ext::IdentExt;
use syn::parse::{Parse, ParseStream};
use syn::token::{Brace, Bracket, Paren};
use syn::{
    Attribute, BinOp, Block, Error, Expr, Ident, Item, ItemFn, ItemMod, Lifetime, Pat, Result,
    Stmt, Token, Visibility, braced, bracketed, parenthesized,
};

use super::syntax::{
    Arm, Condition, Interaction, LoopHead, PlacedExpr, PlacedPattern, Source, Statement,
};
use crate::tokens::expressions::{bare, plain_ident};
use crate::tokens::patterns::immutable_variable;
use crate::tokens::{Extent, names, text};
use places::{NO_PLACE, binding, hearers, place, starts_selection, value};
use procedures::{bound_call, call, procedure, starts_call};

mod keyword {
    syn::custom_keyword!(def);
    syn::custom_keyword!(each);
    syn::custom_keyword!(macro_rules);
    syn::custom_keyword!(role);
}

pub fn source(input: ParseStream<'_>) -> Result<Source> {
    let (mut attrs, vis, mod_token, ident) =
        (input.call(Attribute::parse_outer)?, input.parse()?, input.parse()?, input.parse()?);
    let content;
    let brace = braced!(content in input);
    attrs.extend(content.call(Attribute::parse_inner)?);
    let (mut items, mut procedures, mut main) = (Vec::new(), Vec::new(), Vec::new());
    while !content.is_empty() {
        let ahead = content.fork();
        let has_attrs = !ahead.call(Attribute::parse_outer)?.is_empty();
        let is_public = !matches!(ahead.parse()?, Visibility::Inherited);
        if ahead.peek(Token![async]) {
            items.push(Item::Fn(process(&content)?));
        } else if ahead.peek(keyword::def) && ahead.peek2(Ident) {
            procedures.push(procedure(&content)?);
        } else if is_public || starts_item(&ahead) {
            items.push(content.parse()?);
        } else if has_attrs {
            return Err(content.error(
                "a step of a choreography takes no attribute or doc comment: use `//`, or put it \
                 inside `p.{ .. }`",
            ));
        } else if content.parse::<Option<Token![;]>>()?.is_none() {
            main.push(terminated(&content)?);
        }
    }
    let module = ItemMod {
        attrs,
        vis,
        unsafety: None,
        mod_token,
        ident,
        content: Some((brace, items)),
        semi: None,
    };
    Ok(Source { module, procedures, main })
}

fn starts_item(input: ParseStream<'_>) -> bool {
    let word = input.fork().call(Ident::parse_any).map(|word| word.to_string()).unwrap_or_default();
    let starters = [
        "use", "fn", "struct", "enum", "type", "const", "static", "impl", "trait", "mod", "extern",
        "unsafe",
    ];
    starters.contains(&word.as_str()) || input.peek(keyword::macro_rules)
}

fn process(input: ParseStream<'_>) -> Result<ItemFn> {
    let (attrs, vis) = (input.call(Attribute::parse_outer)?, input.parse::<Visibility>()?);
    let signature: syn::Signature = input.parse()?;
    if !input.peek(Token![;]) {
        let message = format!(
            "here a process is only declared: end this with `;`, and write its code below as \
             `{}.{{ .. }}`",
            signature.ident
        );
        return Err(input.error(message));
    }
    input.parse::<Token![;]>()?;
    let body = quote::quote_spanned!(names::near(signature.ident.span())=> {});
    syn::parse2(quote!(#(#attrs)* #vis #signature #body))
}

fn block(input: ParseStream<'_>) -> Result<Vec<Statement>> {
    let content;
    braced!(content in input);
    let mut statements = Vec::new();
    while !content.is_empty() {
        if content.parse::<Option<Token![;]>>()?.is_none() {
            statements.push(terminated(&content)?);
        }
    }
    Ok(statements)
}

fn needs_terminator(statement: &Statement) -> bool {
    !matches!(
        statement,
        Statement::Local(..)
            | Statement::Block(_)
            | Statement::If(..)
            | Statement::Match(..)
            | Statement::Loop(..)
    )
}

fn terminated(input: ParseStream<'_>) -> Result<Statement> {
    let statement = statement(input)?;
    if needs_terminator(&statement) && !input.is_empty() {
        input.parse::<Token![;]>()?;
    }
    Ok(statement)
}

fn statement(input: ParseStream<'_>) -> Result<Statement> {
    let at = Extent::from(input.span());
    if input.peek(Token![if]) {
        conditional(input)
    } else if input.peek(Token![match]) {
        matching(input)
    } else if input.peek(Lifetime)
        || input.peek(Token![loop])
        || input.peek(Token![while])
        || input.peek(Token![for])
    {
        repetition(input)
    } else if input.parse::<Option<Token![break]>>()?.is_some() {
        Ok(Statement::Break(at, input.parse()?))
    } else if input.parse::<Option<Token![continue]>>()?.is_some() {
        Ok(Statement::Continue(at, input.parse()?))
    } else if input.parse::<Option<Token![return]>>()?.is_some() {
        match starts_call(input) {
            true => Ok(Statement::ReturnCall(at, call(input)?)),
            false => results(input, at),
        }
    } else if input.peek(Token![let]) {
        bound_call(input)
    } else if input.peek(Brace) {
        block(input).map(Statement::Block)
    } else if input.peek(Paren) && has_arrow(input) {
        let content;
        parenthesized!(content in input);
        Ok(Statement::Interactions(
            content.parse_terminated(interaction, Token![,])?.into_iter().collect(),
        ))
    } else if !starts_item(input) && starts_call(input) {
        Ok(Statement::Call(Vec::new(), call(input)?))
    } else if starts_item(input) || input.peek(keyword::def) && input.peek2(Ident) {
        Err(input.error("items and procedures go at the top of the module"))
    } else {
        local_or_interaction(input)
    }
}

/// Whether the parentheses that come next hold an `->`.
fn has_arrow(input: ParseStream<'_>) -> bool {
    let Some((inside, ..)) = input.cursor().group(Delimiter::Parenthesis) else { return false };
    let marks: String = inside
        .token_stream()
        .into_iter()
        .map(|token| if let TokenTree::Punct(mark) = token { mark.as_char() } else { ' ' })
        .collect();
    marks.contains("->")
}

fn local_or_interaction(input: ParseStream<'_>) -> Result<Statement> {
    if starts_selection(input) {
        return Ok(Statement::Interactions(vec![interaction(input)?]));
    }
    let value = value(input)?;
    if input.peek(Token![->]) {
        return Ok(Statement::Interactions(vec![communication(input, value)?]));
    }
    let is_complete = input.is_empty() || input.peek(Token![;]) || input.peek(Token![,]);
    match *value.expr {
        Expr::Block(local) => Ok(Statement::Local(value.place, local.block)),
        expr if is_complete => {
            let stmts = vec![Stmt::Expr(expr, None)];
            Ok(Statement::Local(value.place, Block { brace_token: Default::default(), stmts }))
        }
        _ => Err(input.error(format!(
            "expected `->` or `;`\nhelp: other code goes in `{}.{{ .. }}`",
            text::full(&value.place)
        ))),
    }
}

/// The values of a `return`. In an arm of a `match`, a comma may end them.
fn results(input: ParseStream<'_>, at: Extent) -> Result<Statement> {
    let mut values = Vec::new();
    let mut goes_on = !(input.is_empty() || input.peek(Token![;]) || input.peek(Token![,]));
    while goes_on {
        values.push(value(input)?);
        goes_on = input.peek(Token![,])
            && input.peek2(Ident)
            && (input.peek3(Token![.]) && !input.peek3(Token![..]) || input.peek3(Bracket));
        if goes_on {
            input.parse::<Token![,]>()?;
        }
    }
    Ok(Statement::Return(at, values))
}

fn interaction(input: ParseStream<'_>) -> Result<Interaction> {
    if !starts_selection(input) {
        return communication(input, value(input)?);
    }
    let from = place(input)?;
    input.parse::<Token![->]>()?;
    let to = hearers(input)?;
    if to.is_empty() || !input.peek(Bracket) {
        return Err(Error::new_spanned(from, NO_PLACE));
    }
    let content;
    bracketed!(content in input);
    let label: Ident = content.parse()?;
    if !content.is_empty() || !label.to_string().starts_with(char::is_uppercase) {
        return Err(Error::new(
            label.span(),
            "a label is one capitalised name, such as `Done`; send a value with `p.e -> q.x: T`",
        ));
    }
    Ok(Interaction::Selection { from, to, label })
}

fn communication(input: ParseStream<'_>, value: PlacedExpr) -> Result<Interaction> {
    input.parse::<Token![->]>()?;
    let receivers: Vec<PlacedPattern> = if input.peek(Bracket) {
        let content;
        let brackets = bracketed!(content in input);
        if content.is_empty() {
            return Err(Error::new(
                brackets.span.join(),
                "name at least one receiver, as in `[q.x, r.y]`",
            ));
        }
        content.parse_terminated(binding, Token![,])?.into_iter().collect()
    } else {
        vec![binding(input)?]
    };
    let ty = input.parse::<Option<Token![:]>>()?.map(|_| input.parse()).transpose()?;
    Ok(Interaction::Value { value, receivers, ty })
}

fn condition(input: ParseStream<'_>) -> Result<Box<Condition>> {
    let mut pattern = None;
    if input.parse::<Option<Token![let]>>()?.is_some() {
        pattern = Some(Box::new(Pat::parse_multi_with_leading_vert(input)?));
        input.parse::<Token![=]>()?;
    }
    let left = value(input)?;
    let help = format!(
        "help: put the whole condition in `{}.(..)`, or compare two places with `p.x == q.y`",
        text::full(&left.place)
    );
    let condition = if pattern.is_none() && (input.peek(Token![==]) || input.peek(Token![!=])) {
        let operator = BinOp::parse(input)?;
        let right = value(input)
            .map_err(|error| Error::new(error.span(), format!("this has no place\n{help}")))?;
        Condition::Compare(left, operator, right)
    } else {
        Condition::Local(pattern, left)
    };
    if input.peek(Brace) {
        Ok(Box::new(condition))
    } else {
        Err(input.error(format!("expected `{{`\n{help}")))
    }
}

fn conditional(input: ParseStream<'_>) -> Result<Statement> {
    input.parse::<Token![if]>()?;
    let (condition, then) = (condition(input)?, block(input)?);
    let otherwise = match input.parse::<Option<Token![else]>>()? {
        Some(_) if input.peek(Token![if]) => vec![conditional(input)?],
        Some(_) => block(input)?,
        None => Vec::new(),
    };
    Ok(Statement::If(condition, then, otherwise))
}

fn matching(input: ParseStream<'_>) -> Result<Statement> {
    input.parse::<Token![match]>()?;
    let (scrutinee, content): (_, syn::parse::ParseBuffer<'_>);
    scrutinee = value(input)?;
    let braces = braced!(content in input);
    let mut arms = Vec::new();
    while !content.is_empty() {
        let pattern = Pat::parse_multi_with_leading_vert(&content)?;
        let guard = content.parse::<Option<Token![if]>>()?.map(|_| content.parse()).transpose()?;
        content.parse::<Token![=>]>()?;
        let body = statement(&content)?;
        if content.peek(Token![,]) || needs_terminator(&body) && !content.is_empty() {
            content.parse::<Token![,]>()?;
        }
        arms.push(Arm {
            pattern,
            guard,
            body: if let Statement::Block(body) = body { body } else { vec![body] },
        });
    }
    if arms.is_empty() {
        return Err(Error::new(braces.span.join(), "a `match` needs at least one arm"));
    }
    Ok(Statement::Match(scrutinee, arms))
}

fn repetition(input: ParseStream<'_>) -> Result<Statement> {
    let label = input.parse::<Option<syn::Label>>()?.map(|label| label.name);
    let head = if input.parse::<Option<Token![while]>>()?.is_some() {
        LoopHead::While(condition(input)?)
    } else if input.parse::<Option<Token![for]>>()?.is_none() {
        input.parse::<Token![loop]>()?;
        LoopHead::Forever
    } else if input.peek2(Token![.]) || input.peek(Ident) && input.peek2(Bracket) {
        let variable = binding(input)?;
        input.parse::<Token![in]>()?;
        LoopHead::For(variable, value(input)?)
    } else {
        let pattern = Pat::parse_single(input)?;
        input.parse::<Token![in]>()?;
        let items = Expr::parse_without_eager_brace(input)?;
        visit(&pattern, &items).unwrap_or(LoopHead::Count(Box::new(pattern), Box::new(items)))
    };
    Ok(Statement::Loop(label, head, block(input)?))
}

/// The head of `for member in family.iter()`, if that is what the two are.
fn visit(pattern: &Pat, items: &Expr) -> Option<LoopHead> {
    let Expr::MethodCall(call) = bare(items) else { return None };
    let family = plain_ident(&call.receiver).filter(|_| call.method == "iter")?.clone();
    let member = immutable_variable(pattern)?.clone();
    call.args.is_empty().then_some(LoopHead::Visit { member, family })
}
