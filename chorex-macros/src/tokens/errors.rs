//! Errors accumulate, so that one build shows them all.

use std::fmt::Display;

use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote};

/// A stretch of source. Stable Rust cannot join spans, so this keeps the two ends.
#[derive(Clone, Copy, Debug)]
pub struct Extent {
    pub first: Span,
    pub last: Span,
}

impl Extent {
    pub fn of(tokens: &impl ToTokens) -> Self {
        let mut tokens = tokens.to_token_stream().into_iter();
        let first = tokens.next().map_or_else(Span::call_site, |token| token.span());
        Self { first, last: tokens.last().map_or(first, |token| token.span()) }
    }

    pub fn line(self) -> usize {
        if proc_macro::is_available() { self.first.unwrap().line() } else { 0 }
    }

    /// The line and the column of its start.
    pub fn position(self) -> (usize, usize) {
        (self.line(), if proc_macro::is_available() { self.first.unwrap().column() } else { 0 })
    }

    pub fn file(self) -> String {
        if proc_macro::is_available() { self.first.unwrap().file() } else { String::new() }
    }
}

impl From<Span> for Extent {
    fn from(span: Span) -> Self {
        Self { first: span, last: span }
    }
}

#[derive(Default)]
pub struct Errors(Vec<syn::Error>);

impl Errors {
    pub fn at(&mut self, extent: impl Into<Extent>, message: impl Display) {
        let Extent { first, last } = extent.into();
        let (first, last) = (Ident::new("first", first), Ident::new("last", last));
        self.0.push(syn::Error::new_spanned(quote!(#first #last), message));
    }

    pub fn on(&mut self, tokens: &impl ToTokens, message: impl Display) {
        self.0.push(syn::Error::new_spanned(tokens, message));
    }

    pub fn push(&mut self, error: syn::Error) {
        self.0.push(error);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[cfg(test)]
    pub fn messages(&self) -> Vec<String> {
        self.0.iter().flatten().map(|error| error.to_string()).collect()
    }

    /// An expression to put in place of code that was refused. It repeats the first error, which
    /// rustc shows only once, and it keeps rustc from reporting what depends on that code.
    /// It is empty if there is no error.
    pub fn placeholder(&self) -> TokenStream {
        let first = self.0.iter().flatten().next().map(syn::Error::into_compile_error);
        first.map(|first| quote!((#first))).unwrap_or_default()
    }
}

impl ToTokens for Errors {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        tokens.extend(self.0.iter().map(syn::Error::to_compile_error));
    }
}
