//! The choreography, as constants and as the module's documentation.

use std::collections::BTreeMap;

use proc_macro2::TokenStream;
use quote::quote;

use crate::analysis::Accepted;

/// How much of a long choreography, or of a long table, the documentation shows.
const MAX_LINES: usize = 120;

pub struct Docs {
    /// The Markdown that is added to the module's own.
    pub attribute: String,
    pub constants: TokenStream,
}

pub fn docs(accepted: Option<&Accepted>) -> Docs {
    let text = accepted.map(|accepted| accepted.extraction.to_string()).unwrap_or_default();
    let choreography = accepted.and_then(|accepted| accepted.extraction.choreography.as_ref());
    let diagram =
        choreography.map_or_else(|| "sequenceDiagram\n".to_owned(), chorex_core::sequence_diagram);
    let constants = quote! {
        /// The choreography that the check extracted, in the `.cc` notation.
        #[allow(dead_code)]
        pub const CHOREOGRAPHY: &::core::primitive::str = #text;
        /// The choreography as a Mermaid sequence diagram.
        #[allow(dead_code)]
        pub const DIAGRAM: &::core::primitive::str = #diagram;
    };
    let markdown = accepted
        .map(|accepted| format!("\n# Choreography\n\n{}\n{}", fenced(&text), capacities(accepted)));
    // Doc comments start with a space, and rustdoc strips the indentation that all lines share.
    let attribute = markdown.unwrap_or_default().lines().map(|line| format!("\n {line}")).collect();
    Docs { attribute, constants }
}

/// A code block whose fence is longer than any run of backticks in users' expressions.
fn fenced(text: &str) -> String {
    let longest = text.split(|character| character != '`').map(str::len).max().unwrap_or(0);
    let fence = "`".repeat(longest.max(2) + 1);
    let shown: Vec<&str> = text.lines().take(MAX_LINES).collect();
    let rest = if text.lines().nth(MAX_LINES).is_some() {
        "\n… the rest is in CHOREOGRAPHY"
    } else {
        ""
    };
    format!("{fence}text\n{}{rest}\n{fence}\n", shown.join("\n"))
}

/// A row for each pair of definitions, with the most that any of its links needs.
fn capacities(accepted: &Accepted) -> String {
    let (network, mut rows) = (&accepted.model.network, BTreeMap::new());
    for link in &accepted.extraction.analysis.links {
        let [from, to] = [link.from, link.to].map(|process| {
            let name = network.name(process);
            let name = name
                .split_once('[')
                .map_or_else(|| name.to_owned(), |(family, _)| format!("{family}[..]"));
            (accepted.model.members[process.index()].0, name)
        });
        let (most, is_pinned) = rows.entry((from, to)).or_insert((0, false));
        (*most, *is_pinned) = (link.capacity.max(*most), link.is_pinned || *is_pinned);
    }
    if rows.is_empty() {
        return String::new();
    }
    let rows = rows.iter().take(MAX_LINES).map(|(((_, from), (_, to)), (capacity, is_pinned))| {
        format!("| `{from}` | `{to}` | {capacity}{} |\n", if *is_pinned { ", pinned" } else { "" })
    });
    format!(
        "# Links\n\nThe capacity is how many messages a link must hold. With 0, no send has to \
         run ahead of its receive. A pinned link holds no more.\n\n| From | To | Capacity \
         |\n|---|---|---|\n{}",
        rows.collect::<String>()
    )
}
