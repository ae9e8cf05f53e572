//! The choreography, as constants and as the module's documentation.

use std::collections::BTreeSet;

use proc_macro2::TokenStream;
use quote::quote;
use syn::{AttrStyle, Item};

use crate::analysis::{Findings, Lanes, Room, sizes_in_words};
use crate::lower::program::{PartCall, Program};
use crate::parse::{Definition, Module};
use crate::tokens::{text, types};

/// How much of a long choreography, or of a long table, the documentation shows.
const MAX_LINES: usize = 120;

pub struct Docs {
    /// The Markdown that is added to the module's own.
    pub attribute: String,
    pub constants: TokenStream,
}

pub fn docs(
    module: &Module,
    program: &Program,
    Findings { accepted, lanes, .. }: &Findings,
) -> Docs {
    let shown = accepted.as_ref().and_then(|accepted| accepted.shown.as_ref());
    let mut text = match (shown, accepted) {
        (Some((_, extraction)), _) => extraction.to_string(),
        (None, Some(_)) => "// The choreography is too large to show.\n".to_owned(),
        (None, None) => String::new(),
    };
    let choreography = shown.and_then(|(_, extraction)| extraction.choreography.as_ref());
    let mut diagram =
        choreography.map_or_else(|| "sequenceDiagram\n".to_owned(), chorex_core::sequence_diagram);
    if let Some(sizes) = shown.and_then(|(sizes, _)| sizes_in_words(module, sizes)) {
        text = format!("// Shown with {sizes}. The check covers every size allowed.\n{text}");
        let title = format!("\n    title Shown with {}\n", sizes.replace('`', ""));
        diagram = diagram.replacen('\n', &title, 1);
    }
    let constants = quote! {
        /// The choreography that the check extracted, in the `.cc` notation.
        #[allow(dead_code)]
        pub const CHOREOGRAPHY: &::core::primitive::str = #text;
        /// The choreography as a Mermaid sequence diagram.
        #[allow(dead_code)]
        pub const DIAGRAM: &::core::primitive::str = #diagram;
    };
    let markdown = (accepted.as_ref()).map(|_| {
        let (parts, links) = (parts(module, program), capacities(module, lanes));
        format!("\n# Choreography\n\n{}\n{parts}{links}", fenced(&text))
    });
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

/// A link to each module that runs as a part.
fn parts(module: &Module, program: &Program) -> String {
    let rows = BTreeSet::from_iter(program.parts.iter().map(|part| {
        let (player, role) = (&module.definitions[part.definition].name, &part.role);
        // Rustdoc shows this form as text if the part is private. With a target in brackets, it
        // would leave a link to nowhere.
        format!("| [`{}`] | `{role}` | `{player}` |\n", link_target(module, part))
    }));
    if rows.is_empty() {
        return String::new();
    }
    format!("# Parts\n\n| Part | Role | Played by |\n|---|---|---|\n{}\n", String::from_iter(rows))
}

/// The path of a part as rustdoc reads it in the module's documentation. That is from outside the
/// module, unless all of the documentation stands inside it.
fn link_target(module: &Module, part: &PartCall) -> String {
    let (path, own) = (text::full(&part.module), &module.name);
    let mut docs = module.attrs.iter().filter(|attr| attr.path().is_ident("doc")).peekable();
    let is_inside = docs.peek().is_some() && docs.all(|it| matches!(it.style, AttrStyle::Inner(_)));
    let (first, rest) = path.split_at(path.find("::").unwrap_or(path.len()));
    let declares = |item: &Item| {
        matches!(item, Item::Use(_) | Item::Mod(_) | Item::Verbatim(_))
            && types::words(item).contains(first)
    };
    match first {
        _ if is_inside => path,
        "self" => format!("{own}{rest}"),
        "super" => rest.trim_start_matches("::").to_owned(),
        "" | "crate" => path,
        _ if rest.is_empty() && module.items.iter().any(declares) => format!("{own}::{path}"),
        _ => path,
    }
}

/// A row for each pair of definitions, with the most that any of its links needs.
fn capacities(module: &Module, lanes: &Lanes) -> String {
    let name = |definition: usize| match &module.definitions[definition] {
        Definition { name, replicas: Some(_), .. } => format!("{name}[..]"),
        Definition { name, .. } => name.clone(),
    };
    let rows = lanes.lanes.iter().filter_map(|lane| {
        let links = || lane.links.iter().flat_map(|links| links.values());
        let capacity = links().map(|room| room.capacity).max()?;
        let pinned = if links().any(|room: &Room| room.is_pinned) { ", pinned" } else { "" };
        Some(format!("| `{}` | `{}` | {capacity}{pinned} |\n", name(lane.from), name(lane.to)))
    });
    let rows: String = rows.take(MAX_LINES).collect();
    if rows.is_empty() {
        return rows;
    }
    format!(
        "# Links\n\nThe capacity is how many messages a link must hold. With 0, no send has to \
         run ahead of its receive. A pinned link holds no more.\n\n| From | To | Capacity \
         |\n|---|---|---|\n{rows}"
    )
}
