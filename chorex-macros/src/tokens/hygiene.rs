//! Tells apart variables and labels that read the same, and come from different macros.
//!
//! A `macro_rules!` macro round a chorex macro may have its own `i`, and be passed another.

use proc_macro2::Span;

/// The expansion that a token comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hygiene(Option<u32>);

impl Hygiene {
    /// Stable Rust shows this only in the debug form of a span, as in `#4 bytes(10..11)`. Where
    /// that form is different, all tokens count as coming from one place.
    pub fn of(span: Span) -> Self {
        let debug = format!("{span:?}");
        Self(debug.strip_prefix('#').and_then(|rest| rest.split(' ').next()?.parse().ok()))
    }
}

/// What a name at `span` means, among `declarations` of that name with the innermost last. A
/// declaration with no span is an item, which every expansion can see.
///
/// If none is from the same expansion, it is the innermost: a procedural macro may give two
/// spellings of one variable different marks.
pub fn resolve<T>(
    span: Span,
    declarations: impl DoubleEndedIterator<Item = (Option<Span>, T)>,
) -> Option<T> {
    let mut declarations = declarations.rev().peekable();
    let (first_span, first) = declarations.next()?;
    if declarations.peek().is_none() {
        return Some(first);
    }
    let own = Hygiene::of(span);
    let is_visible = |span: Option<Span>| span.is_none_or(|span| Hygiene::of(span) == own);
    if is_visible(first_span) {
        return Some(first);
    }
    Some(declarations.find(|other| is_visible(other.0)).map_or(first, |other| other.1))
}
