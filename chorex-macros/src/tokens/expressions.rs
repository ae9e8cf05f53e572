//! Questions about expressions as they are written, and ways to build them.

use syn::{Attribute, Expr, ExprMacro, Ident, Macro, Path, Stmt, StmtMacro};

use super::name_of;
use super::well_known::macro_name;

/// Looks through parentheses, and the invisible ones that `macro_rules!` leaves.
pub fn bare(mut expr: &Expr) -> &Expr {
    loop {
        match expr {
            Expr::Paren(inner) => expr = &inner.expr,
            Expr::Group(inner) => expr = &inner.expr,
            _ => return expr,
        }
    }
}

pub fn bare_mut(expr: &mut Expr) -> &mut Expr {
    match expr {
        Expr::Paren(inner) => bare_mut(&mut inner.expr),
        Expr::Group(inner) => bare_mut(&mut inner.expr),
        _ => expr,
    }
}

/// The name, if `expr` is just one.
pub fn plain_ident(expr: &Expr) -> Option<&Ident> {
    match bare(expr) {
        Expr::Path(path) if path.qself.is_none() => path.path.get_ident(),
        _ => None,
    }
}

pub fn take(expr: &mut Expr) -> Expr {
    std::mem::replace(expr, Expr::PLACEHOLDER)
}

/// A call that is a tree rather than tokens, so that holes in its arguments can still be found.
pub fn call(function: proc_macro2::TokenStream, args: impl IntoIterator<Item = Expr>) -> Expr {
    Expr::Call(syn::ExprCall {
        attrs: Vec::new(),
        paren_token: syn::token::Paren(super::Extent::of(&function).first),
        func: Box::new(Expr::Verbatim(function)),
        args: args.into_iter().collect(),
    })
}

/// Whether it is named like one of the standard macros that always panic, and no attribute could
/// remove it.
pub fn is_panic(attrs: &[Attribute], call: &Macro) -> bool {
    let name = macro_name(call);
    attrs.is_empty() && matches!(name.as_str(), "panic" | "unreachable" | "todo" | "unimplemented")
}

/// The path of `Err`, if `expr` is `Err(..)`.
pub fn sure_error(expr: &Expr) -> Option<Path> {
    let Expr::Call(call) = bare(expr) else { return None };
    let Expr::Path(variant) = bare(&call.func) else { return None };
    (name_of(&variant.path.segments.last()?.ident) == "Err").then(|| variant.path.clone())
}

/// Whether `stmt` is a panic, a `bail!` or an `Err(..)?`, any of which surely fails the run.
pub fn surely_fails(stmt: &Stmt) -> bool {
    match stmt {
        Stmt::Expr(Expr::Macro(ExprMacro { attrs, mac }), _)
        | Stmt::Macro(StmtMacro { attrs, mac, .. }) => {
            is_panic(attrs, mac) || attrs.is_empty() && macro_name(mac) == "bail"
        }
        Stmt::Expr(Expr::Try(question), _) => {
            question.attrs.is_empty() && sure_error(&question.expr).is_some()
        }
        _ => false,
    }
}
