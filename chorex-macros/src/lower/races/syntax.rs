//! The arguments of `tokio::select!`.

use syn::parse::{Parse, ParseStream};
use syn::{Block, Expr, ExprBlock, ExprMatch, Macro, Pat, Token, parse_quote, token};

use crate::tokens::name_of;

syn::custom_keyword!(biased);

pub struct Select {
    pub is_biased: bool,
    pub arms: Vec<Arm>,
    pub otherwise: Option<Expr>,
}

/// `pattern = future, if guard => body`.
pub struct Arm {
    pub pattern: Pat,
    pub future: Expr,
    pub guard: Option<Expr>,
    pub body: Expr,
}

impl Parse for Select {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let is_biased = input.peek(biased) && input.peek2(Token![;]);
        if is_biased {
            input.parse::<biased>()?;
            input.parse::<Token![;]>()?;
        }
        let mut select = Self { is_biased, arms: Vec::new(), otherwise: None };
        while !input.is_empty() {
            if select.otherwise.is_some() {
                return Err(input.error("`else` must be the last arm"));
            } else if input.parse::<Option<Token![else]>>()?.is_some() {
                select.otherwise = Some(body(input)?);
            } else {
                select.arms.push(input.parse()?);
            }
        }
        Ok(select)
    }
}

impl Parse for Arm {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let pattern = Pat::parse_multi_with_leading_vert(input)?;
        if input.peek(Token![=>]) || !input.peek(Token![=]) {
            return Err(input.error("an arm of `select!` is `pattern = future => body`"));
        }
        input.parse::<Token![=]>()?;
        let (future, mut guard) = (input.parse()?, None);
        if input.parse::<Option<Token![,]>>()?.is_some() {
            input.parse::<Token![if]>()?;
            guard = Some(input.parse()?);
        }
        Ok(Self { pattern, future, guard, body: body(input)? })
    }
}

/// `=> body,`. A block ends the arm whatever follows it, such as the `(a, b)` of the next.
fn body(input: ParseStream<'_>) -> syn::Result<Expr> {
    input.parse::<Token![=>]>()?;
    let body = match input.peek(token::Brace) {
        true => {
            let block: Block = input.parse()?;
            Expr::Block(ExprBlock { attrs: Vec::new(), label: None, block })
        }
        false => input.parse()?,
    };
    input.parse::<Option<Token![,]>>()?;
    Ok(body)
}

/// The arms of `call`, if it is named `select!` or `tokio::select!`.
pub fn parse(call: &Macro) -> Option<syn::Result<Select>> {
    let names: Vec<String> = call.path.segments.iter().map(|name| name_of(&name.ident)).collect();
    (names == ["select"] || names == ["tokio", "select"]).then(|| call.parse_body())
}

/// `match value { pattern => body, .. }`, as a tree in which holes can still be found.
pub fn matching(value: Expr, arms: impl IntoIterator<Item = (Pat, Expr)>) -> ExprMatch {
    let mut matching: ExprMatch = parse_quote!(match () {});
    *matching.expr = value;
    matching.arms.extend(arms.into_iter().map(|(pat, body)| {
        let blank: syn::Arm = parse_quote!(_ => (),);
        syn::Arm { pat, body: Box::new(body), ..blank }
    }));
    matching
}

/// The code in a `select!`, with the scopes that it has there.
pub fn expressions(call: &Macro) -> Vec<Expr> {
    let Some(Ok(Select { arms, otherwise, .. })) = parse(call) else { return Vec::new() };
    let arms = arms.into_iter().flat_map(|Arm { pattern, future, guard, body }| {
        guard.into_iter().chain([Expr::Match(matching(future, [(pattern, body)]))])
    });
    arms.chain(otherwise).collect()
}
