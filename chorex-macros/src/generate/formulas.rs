//! Writes a formula as Rust, so that a run can compare the user's value with the check's.

use chorex_core::template::{Formula, Operator};
use proc_macro2::{Literal, TokenStream};
use quote::quote;

use crate::tokens::names;

/// The computation in `i128`, on variables that the user's code cannot touch.
pub fn to_rust(formula: &Formula) -> TokenStream {
    match formula {
        Formula::Constant(value) => {
            let literal = Literal::i128_suffixed(*value);
            quote!((#literal))
        }
        Formula::Size(size) => to_rust(&Formula::Constant(*size as i128)),
        Formula::Member => {
            let member = names::member();
            quote!(__chorex::widen(#member))
        }
        Formula::Counter(depth) => {
            let counter = names::counter(*depth);
            quote!(#counter)
        }
        Formula::Binary(parts) => {
            let (left, right) = (to_rust(&parts.0), to_rust(&parts.2));
            let operation = match parts.1 {
                Operator::Add => quote!(#left + #right),
                Operator::Subtract => quote!(#left - #right),
                Operator::Multiply => quote!(#left * #right),
                Operator::Divide => quote!(#left / #right),
                Operator::Remainder => quote!(#left % #right),
                Operator::ShiftLeft => quote!(#left << #right),
                Operator::ShiftRight => quote!(#left >> #right),
                Operator::BitAnd => quote!(#left & #right),
                Operator::BitOr => quote!(#left | #right),
                Operator::BitXor => quote!(#left ^ #right),
                Operator::And => quote!(#left != 0 && #right != 0),
                Operator::Or => quote!(#left != 0 || #right != 0),
                Operator::Equal => quote!(#left == #right),
                Operator::NotEqual => quote!(#left != #right),
                Operator::Less => quote!(#left < #right),
                Operator::LessOrEqual => quote!(#left <= #right),
                Operator::Greater => quote!(#left > #right),
                Operator::GreaterOrEqual => quote!(#left >= #right),
            };
            quote!(__chorex::widen(#operation))
        }
    }
}
