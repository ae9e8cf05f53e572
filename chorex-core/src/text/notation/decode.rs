//! From a file's bytes to its text.

use super::SyntaxError;

/// Decodes UTF-8 or UTF-16, drops a byte-order mark, and ends every line with `\n`.
///
/// # Errors
///
/// At the first byte that is in neither encoding. Code pages cannot be told apart, so none is
/// guessed.
pub fn decode(bytes: &[u8]) -> Result<String, SyntaxError> {
    let (text, fault) = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => {
            (String::new(), Some("the file is in UTF-32".to_owned()))
        }
        // UTF-16 without a byte-order mark shows by the zero byte in its first character.
        [0xFF, 0xFE, ..] | [1..0x80, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..0x80, ..] => utf16(bytes, u16::from_be_bytes),
        _ => bytes.utf8_chunks().next().map_or((String::new(), None), |chunk| {
            let fault =
                chunk.invalid().first().map(|byte| format!("byte 0x{byte:02X} is not UTF-8"));
            (chunk.valid().to_owned(), fault)
        }),
    };
    let mut text =
        if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text };
    text.drain(..text.len() - text.trim_start_matches('\u{FEFF}').len());
    match fault {
        None => Ok(text),
        Some(message) => Err(SyntaxError::new(&text, text.len()..text.len(), message)
            .with_help("save the file as UTF-8")),
    }
}

/// The text up to the first fault, and that fault.
fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> (String, Option<String>) {
    let (pairs, odd) = bytes.as_chunks();
    let mut text = String::new();
    for decoded in char::decode_utf16(pairs.iter().copied().map(unit)) {
        match decoded {
            Ok(c) => text.push(c),
            Err(error) => {
                return (text, Some(format!("0x{:04X} is not UTF-16", error.unpaired_surrogate())));
            }
        }
    }
    (text, (!odd.is_empty()).then(|| "the file ends in half a UTF-16 character".to_owned()))
}
