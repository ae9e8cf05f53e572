//! Writes a formula as Rust, so that a run can compare the user's value with the check's.

use chorex_core::template::{Formula, Operator, Part, Value, Width};
use proc_macro2::{Literal, TokenStream};
use quote::quote;

use crate::tokens::names;

/// A basic formula, computed in `i128` on variables that the user's code cannot touch.
pub fn to_rust(formula: &Formula) -> TokenStream {
    let literal = |value: i128| {
        let literal = Literal::i128_suffixed(value);
        quote!((#literal))
    };
    match formula.part() {
        Part::Literal(Value::Number(value)) => literal(*value),
        Part::Size { fixed: Some(size), .. } => literal(*size as i128),
        Part::Size { definition, fixed: None } => {
            let sizes = names::sizes();
            quote!(__chorex::widen(#sizes[#definition]))
        }
        Part::Member => {
            let member = names::member();
            quote!(__chorex::widen(#member))
        }
        Part::Counter(depth) => {
            let counter = names::counter(*depth);
            quote!(#counter)
        }
        Part::Assumed(_, inner) => to_rust(inner),
        Part::Apply(operator, operands) => {
            let operation = operation(*operator, operands);
            match formula.ty().width() {
                Some(Width { bits, is_signed }) => {
                    quote!(__chorex::wrap(#operation, #bits, #is_signed))
                }
                None => quote!(__chorex::widen(#operation)),
            }
        }
        other => unreachable!("{other:?} is not basic"),
    }
}

fn operation(operator: Operator, operands: &[Formula]) -> TokenStream {
    let (left, right) = (to_rust(&operands[0]), operands.get(1).map(to_rust));
    match operator {
        Operator::Add => quote!(#left + #right),
        Operator::Subtract => quote!(#left - #right),
        Operator::Multiply => quote!(#left.wrapping_mul(#right)),
        Operator::Divide => quote!(#left / #right),
        Operator::Remainder => quote!(#left % #right),
        Operator::ShiftLeft => quote!(#left << #right),
        Operator::ShiftRight => quote!(#left >> #right),
        Operator::BitAnd => quote!(#left & #right),
        Operator::BitOr => quote!(#left | #right),
        Operator::BitXor => quote!(#left ^ #right),
        Operator::And => quote!(#left != 0 && #right != 0),
        Operator::Or => quote!(#left != 0 || #right != 0),
        Operator::Not => quote!(#left == 0),
        Operator::Equal => quote!(#left == #right),
        Operator::NotEqual => quote!(#left != #right),
        Operator::Less => quote!(#left < #right),
        Operator::LessOrEqual => quote!(#left <= #right),
        Operator::Greater => quote!(#left > #right),
        Operator::GreaterOrEqual => quote!(#left >= #right),
        Operator::Cast(_) => left,
        other => unreachable!("{other:?} is not basic"),
    }
}
