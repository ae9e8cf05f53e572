//! A history as a Mermaid sequence diagram.
//!
//! Its arrows cannot slant, so a message is drawn when it is received. One that never is, is drawn
//! when it is sent, with a cross.

use std::collections::BTreeSet;
use std::fmt::Write;

use super::history::{Deed, History, Participant};
use crate::protocol::Operation;

pub(super) fn diagram(history: &History) -> String {
    let mut diagram = "sequenceDiagram\n".to_owned();
    let involved = history.events().flat_map(|(event, _)| [Some(event.who), event.deed.peer()]);
    // An id, since a process's own name could be one of Mermaid's keywords.
    for participant in BTreeSet::from_iter(involved.flatten()) {
        let name = escape(history.name(participant));
        let _ = writeln!(diagram, "  participant p{} as {name}", participant.0);
    }
    for (event, is_lost) in history.events() {
        let operation = event.site.map(|site| site.operation);
        let is_label = matches!(operation, Some(Operation::Select | Operation::Offer));
        let (Participant(who), line) = (event.who, if is_label { "--" } else { "-" });
        let _ = match &event.deed {
            Deed::Received { from: Participant(from), text, .. } => {
                writeln!(diagram, "  p{from}{line}>>p{who}: {}", escape(text))
            }
            Deed::Sent { to: Participant(to), text } if is_lost => {
                writeln!(diagram, "  p{who}{line}xp{to}: {}", escape(text))
            }
            // An end would be drawn before the last messages of its process.
            Deed::Sent { .. } | Deed::Returned | Deed::LeftWaiting => Ok(()),
            deed => writeln!(diagram, "  Note over p{who}: {}", escape(&history.predicate(deed))),
        };
    }
    diagram
}

/// Writes as a character code all that could mean something to Mermaid, HTML or Markdown.
fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for character in text.chars() {
        let is_plain =
            character.is_ascii_alphanumeric() || " ,.()[]{}\"'_-+=!?/".contains(character);
        let _ = match is_plain {
            true => escaped.write_char(character),
            false => write!(escaped, "#{};", u32::from(character)),
        };
    }
    if escaped.trim().is_empty() { "#160;".to_owned() } else { escaped }
}
