//! Which names stand bare in the notation, and how the others are quoted.

use std::fmt::{self, Write};

pub(crate) fn is_keyword(word: &str) -> bool {
    matches!(word, "def" | "main" | "if" | "then" | "else" | "continue" | "endif" | "stop")
}

/// Whether `text` is an integer, spelt as it would be printed.
pub(crate) fn is_integer(text: &str) -> bool {
    text.parse::<i64>().is_ok_and(|value| value.to_string() == text)
}

/// Whether all of `text` is one word.
pub(crate) fn is_word(text: &str) -> bool {
    !text.is_empty() && word_length(text) == text.len()
}

/// The length of the word at the start of `text`: identifiers joined by `::`, and then perhaps
/// an index, as in `worker[2]`.
pub(crate) fn word_length(text: &str) -> usize {
    let mut end = identifier_length(text);
    if end == 0 {
        return 0;
    }
    while let Some(length @ 1..) = text[end..].strip_prefix("::").map(identifier_length) {
        end += "::".len() + length;
    }
    if let Some(index) = text[end..].strip_prefix('[') {
        let digits = index.bytes().take_while(u8::is_ascii_digit).count();
        if digits > 0 && index[digits..].starts_with(']') {
            end += digits + "[]".len();
        }
    }
    end
}

fn identifier_length(text: &str) -> usize {
    let mut end = 0;
    for c in text.chars() {
        let fits = match c {
            'a'..='z' | 'A'..='Z' | '_' => true,
            '0'..='9' => end > 0,
            '\0'..='\x7f' => false,
            _ if end == 0 => unicode_ident::is_xid_start(c),
            _ => unicode_ident::is_xid_continue(c),
        };
        if !fits {
            break;
        }
        end += c.len_utf8();
    }
    end
}

/// `text`, between backticks if `quote`. A backtick inside them is doubled.
pub(crate) fn quoted_if(quote: bool, text: &str) -> impl fmt::Display + '_ {
    fmt::from_fn(move |f| {
        if !quote {
            return f.write_str(text);
        }
        f.write_char('`')?;
        f.write_str(&text.replace('`', "``"))?;
        f.write_char('`')
    })
}

/// `text` with a space for each line break or other control character.
pub(crate) fn one_line(text: &str) -> String {
    text.replace(char::is_control, " ")
}
