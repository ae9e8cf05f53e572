//! The subjects on which processes find each other.

use std::fmt::Write;
use std::io;

use async_nats::Subject;

use crate::transport::misconfigured;

const MAX_PREFIX_BYTES: usize = 256;

/// The user's prefix is a subject of its own, so it is checked rather than escaped.
pub(super) fn check_prefix(prefix: &str) -> io::Result<()> {
    let is_token = |token: &str| {
        !token.is_empty() && token.bytes().all(|b| b.is_ascii_graphic() && b != b'*' && b != b'>')
    };
    if prefix.len() <= MAX_PREFIX_BYTES && prefix.split('.').all(is_token) {
        return Ok(());
    }
    Err(misconfigured(format!(
        "the prefix {prefix:?} is not a subject such as `shop.auth`: ASCII words between dots, \
         without spaces or wildcards, of at most {MAX_PREFIX_BYTES} bytes"
    )))
}

/// Where `to` hears from `from` in a run.
pub(super) fn meeting(prefix: &str, run: &str, from: &str, to: &str) -> Subject {
    format!("{prefix}.run.{}.{}.{}", token(run), token(from), token(to)).into()
}

/// Where `host` hears from those who join `family` in a run.
pub(super) fn joining(prefix: &str, run: &str, family: &str, host: &str) -> Subject {
    format!("{prefix}.join.{}.{}.{}", token(run), token(family), token(host)).into()
}

/// Where the servers of `process` hear of new runs.
pub(super) fn serving(prefix: &str, process: &str) -> Subject {
    format!("{prefix}.serve.{}", token(process)).into()
}

/// Any text as one token. Different texts give different tokens.
fn token(text: &str) -> String {
    let mut token = String::from(if text.is_empty() { "%" } else { "" });
    for byte in text.bytes() {
        if byte.is_ascii_alphanumeric() || b"_-".contains(&byte) {
            token.push(char::from(byte));
        } else {
            let _ = write!(token, "%{byte:02X}");
        }
    }
    token
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_cannot_change_the_shape_of_a_subject() {
        let subject = meeting("app", "a.* >\r\n%é", "worker[2]", "");
        assert_eq!(subject.as_str(), "app.run.a%2E%2A%20%3E%0D%0A%25%C3%A9.worker%5B2%5D.%");
    }

    #[test]
    fn a_prefix_is_a_literal_subject() {
        assert!(check_prefix("shop.auth-2").is_ok());
        for prefix in ["", "a.", "a..b", "a.*", "a.>", "a b", "a\r\nb", &"a".repeat(257)] {
            assert!(check_prefix(prefix).is_err(), "{prefix:?}");
        }
    }
}
