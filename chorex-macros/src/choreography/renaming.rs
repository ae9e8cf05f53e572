//! Replaces words in the user's code.

use proc_macro2::{Ident, TokenStream, TokenTree};

use crate::tokens::grouping::regroup;

/// Given the tokens before a word, the word and the tokens after it, gives what takes its place.
type Replacement<'a> = dyn Fn(&[TokenTree], &Ident, &[TokenTree]) -> Option<TokenStream> + 'a;

/// A `mod` in `code` has names of its own, and is left as it is.
pub fn words_replaced(code: TokenStream, replacement: &Replacement<'_>) -> TokenStream {
    let tokens: Vec<TokenTree> = code.into_iter().collect();
    let replaced = tokens.iter().enumerate().map(|(index, token)| {
        let (before, after) = (&tokens[..index], &tokens[index + 1..]);
        let is_module = matches!(before, [.., TokenTree::Ident(word), _] if word == "mod");
        match token {
            TokenTree::Ident(word) => replacement(before, word, after),
            TokenTree::Group(group) if !is_module => {
                let inside = words_replaced(group.stream(), replacement);
                Some(regroup(group.delimiter(), inside, group.span()).into())
            }
            _ => None,
        }
        .unwrap_or_else(|| token.clone().into())
    });
    replaced.collect()
}
