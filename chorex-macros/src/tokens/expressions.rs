//! Questions about expressions as they are written, and ways to build them.

use syn::{Attribute, BinOp, Expr, Macro};

use super::name_of;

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
pub fn plain_name(expr: &Expr) -> Option<String> {
    match bare(expr) {
        Expr::Path(path) if path.qself.is_none() => path.path.get_ident().map(name_of),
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
        func: Box::new(Expr::Verbatim(function)),
        paren_token: Default::default(),
        args: args.into_iter().collect(),
    })
}

pub fn is_compound_assignment(operator: BinOp) -> bool {
    use BinOp::*;
    matches!(
        operator,
        AddAssign(_)
            | SubAssign(_)
            | MulAssign(_)
            | DivAssign(_)
            | RemAssign(_)
            | BitXorAssign(_)
            | BitAndAssign(_)
            | BitOrAssign(_)
            | ShlAssign(_)
            | ShrAssign(_)
    )
}

/// Whether it is named like one of the standard macros that always panic, and no attribute could
/// remove it.
pub fn is_panic(attrs: &[Attribute], call: &Macro) -> bool {
    let name = call.path.segments.last().map(|last| last.ident.to_string());
    attrs.is_empty()
        && matches!(name.as_deref(), Some("panic" | "unreachable" | "todo" | "unimplemented"))
}
