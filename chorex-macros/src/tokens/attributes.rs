//! Attributes, as far as they can remove code.

use syn::{Attribute, Expr, Meta};

use super::text;

/// The `#[cfg]` among `attrs`, if there is one, also inside a `#[cfg_attr]`.
pub fn conditional(attrs: &[Attribute]) -> Option<&Attribute> {
    attrs.iter().find(|attr| match &attr.meta {
        Meta::List(list) if list.path.is_ident("cfg_attr") => {
            text::full(&list.tokens).contains("cfg(")
        }
        meta => meta.path().is_ident("cfg"),
    })
}

/// The attributes on an expression.
pub fn of(expr: &Expr) -> &[Attribute] {
    macro_rules! of_variants {
        ($($variant:ident)*) => {
            match expr {
                $(Expr::$variant(expr) => &expr.attrs,)*
                _ => &[],
            }
        };
    }
    of_variants!(
        Array Assign Async Await Binary Block Break Call Cast Closure Const Continue Field ForLoop
        Group If Index Infer Let Lit Loop Macro Match MethodCall Paren Path Range RawAddr Reference
        Repeat Return Struct Try TryBlock Tuple Unary Unsafe While Yield
    )
}
