//! Rust tokens as one line of text, spaced as a person would write them.
//!
//! The result depends on the tokens alone, so it is the same under any formatting and compiler.

use proc_macro2::{Delimiter, Spacing, TokenStream, TokenTree};
use quote::ToTokens;

const BRIEF_CHARS: usize = 60;

pub fn full(tokens: &impl ToTokens) -> String {
    let mut text = String::new();
    write(tokens.to_token_stream(), &mut text);
    text
}

/// The text, cut to a length that fits in a report.
pub fn brief(tokens: &impl ToTokens) -> String {
    let mut text = full(tokens);
    if text.contains('\n') {
        text = text.split_whitespace().collect::<Vec<_>>().join(" ");
    }
    if let Some((end, _)) = text.char_indices().nth(BRIEF_CHARS) {
        text.truncate(end);
        text.push('…');
    }
    text
}

/// What the last token means for the space before the next.
#[derive(Clone, Copy, PartialEq)]
enum After {
    /// An operand must follow, with no space.
    Prefix,
    /// An operand must follow, after a space.
    Infix,
    Operand,
    /// An operand that may take generic arguments.
    TypeName,
    /// `::`
    PathSeparator,
}

fn write(tokens: TokenStream, text: &mut String) {
    let (mut after, mut open_angles, mut in_parameters) = (After::Prefix, 0, false);
    let mut tokens = tokens.into_iter().peekable();
    while let Some(token) = tokens.next() {
        let follows_operand = matches!(after, After::Operand | After::TypeName);
        let (piece, is_tight, next) = match token {
            TokenTree::Group(group) => {
                let mut inner = String::new();
                write(group.stream(), &mut inner);
                match group.delimiter() {
                    Delimiter::Parenthesis => {
                        (format!("({inner})"), follows_operand, After::Operand)
                    }
                    Delimiter::Bracket => (format!("[{inner}]"), follows_operand, After::Operand),
                    Delimiter::Brace if inner.is_empty() => ("{}".into(), false, After::Operand),
                    Delimiter::Brace => (format!("{{ {inner} }}"), false, After::Operand),
                    Delimiter::None => (inner, false, After::Operand),
                }
            }
            TokenTree::Literal(literal) => (literal.to_string(), false, After::Operand),
            TokenTree::Ident(ident) => {
                let word = ident.to_string();
                let next = match word.as_str() {
                    "as" | "else" | "if" | "in" | "let" | "match" | "move" | "mut" | "return" => {
                        After::Infix
                    }
                    _ if word.starts_with(char::is_uppercase) => After::TypeName,
                    _ => After::Operand,
                };
                (word, false, next)
            }
            TokenTree::Punct(mut punct) => {
                let mut operator = String::from(punct.as_char());
                while punct.spacing() == Spacing::Joint
                    && !(open_angles > 0 && operator == ">")
                    && let Some(TokenTree::Punct(more)) = tokens.peek()
                    && is_operator(&format!("{operator}{}", more.as_char()))
                {
                    punct = more.clone();
                    operator.push(punct.as_char());
                    tokens.next();
                }
                let (is_tight, next) = match operator.as_str() {
                    "," | ";" | ":" => (true, After::Infix),
                    "?" => (true, After::Operand),
                    "." | ".." | "..=" => (follows_operand, After::Prefix),
                    "::" => (follows_operand, After::PathSeparator),
                    "'" => (false, After::Prefix),
                    "!" if follows_operand => (true, After::Prefix),
                    "<" if after != After::Operand => {
                        open_angles += 1;
                        (follows_operand, After::Prefix)
                    }
                    ">" if open_angles > 0 => {
                        open_angles -= 1;
                        (true, After::Operand)
                    }
                    "|" if in_parameters || !follows_operand => {
                        in_parameters = !in_parameters;
                        (!in_parameters, if in_parameters { After::Prefix } else { After::Infix })
                    }
                    "&" | "&&" | "*" | "-" | "!" | "#" if !follows_operand => {
                        (false, After::Prefix)
                    }
                    _ => (false, After::Infix),
                };
                (operator, is_tight, next)
            }
        };
        if !is_tight && !matches!(after, After::Prefix | After::PathSeparator) {
            text.push(' ');
        }
        text.push_str(&piece);
        after = next;
    }
}

fn is_operator(text: &str) -> bool {
    let compound = "== != <= >= += -= *= /= %= ^= &= |= <<= >>= && || << >> .. ..= :: -> =>";
    compound.split(' ').any(|operator| operator == text)
}

#[cfg(test)]
mod tests {
    #[test]
    fn tidy_source_comes_back_unchanged() {
        for source in [
            r#"guesses.next().ok_or("out of guesses")?"#,
            "guess == store.recv::<Vec<Option<u8>>>()",
            "xs.iter().map(|x| -x * 2).sum::<i32>() < n && !done",
            "let Some(&mut x) = v[1..].first_mut()",
            r#"format!("{}", a | b)"#,
            "&'static str",
            "Point { x: 1, ..origin }",
        ] {
            assert_eq!(super::full(&source.parse::<proc_macro2::TokenStream>().unwrap()), source);
        }
    }
}
