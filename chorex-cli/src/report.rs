//! An error, with the source that it is about.

use std::ops::Range;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};
use anstream::adapter::strip_str;
use serde::Serialize;

/// How many bytes of a long line are shown on each side of a span, and of the span itself.
const CONTEXT: usize = 48;

#[derive(Default, Serialize)]
pub struct Report {
    pub message: String,
    pub place: Option<Location>,
    pub processes: Vec<String>,
    pub waits: Vec<String>,
    pub branches: Vec<String>,
    pub run: Vec<String>,
    pub notes: Vec<String>,
    pub help: Vec<String>,
    /// The first is at `place`.
    #[serde(skip)]
    pub excerpts: Vec<Excerpt>,
}

#[derive(Serialize)]
pub struct Location {
    pub file: String,
    pub line: usize,
    pub column: usize,
}

/// Part of one line.
pub struct Excerpt {
    line: usize,
    text: String,
    span: Range<usize>,
    label: Option<String>,
}

impl Excerpt {
    pub fn new(line: usize, text: &str, span: Range<usize>, label: Option<String>) -> Self {
        let is_long = text.len() > 3 * CONTEXT;
        let (mut span, mut shown) = (span, 0..text.len());
        if is_long {
            span.end = text.floor_char_boundary(span.end.min(span.start + CONTEXT));
            shown = text.floor_char_boundary(span.start.saturating_sub(CONTEXT))
                ..text.ceil_char_boundary(span.end + CONTEXT);
        }
        let [before, after] =
            [shown.start > 0, shown.end < text.len()].map(|is_cut| if is_cut { "..." } else { "" });
        let span = span.start - shown.start + before.len()..span.end - shown.start + before.len();
        Self { line, text: format!("{before}{}{after}", &text[shown]), span, label }
    }
}

impl Report {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), ..Self::default() }
    }

    pub fn with_help(mut self, help: impl Into<String>) -> Self {
        self.help.push(help.into());
        self
    }

    /// With colour codes, which the stream drops unless it is a terminal.
    pub fn render(&self) -> String {
        let mut group = Group::with_title(Level::ERROR.primary_title(&self.message));
        if let Some(Location { file, line, column }) = &self.place {
            group = group.element(Origin::path(harmless(file)).line(*line).char_column(*column));
        }
        for (index, excerpt) in self.excerpts.iter().enumerate() {
            let kind = if index == 0 { AnnotationKind::Primary } else { AnnotationKind::Context };
            let annotation = kind.span(excerpt.span.clone()).label(excerpt.label.as_deref());
            group = group.element(
                Snippet::source(&excerpt.text).line_start(excerpt.line).annotation(annotation),
            );
        }
        let listed = |title: &str, lines: &[String]| {
            (!lines.is_empty()).then(|| format!("{title}{}", lines.join("\n  ")))
        };
        let story = [
            (!self.waits.is_empty()).then(|| self.waits.join("\n")),
            listed("this happens when:\n  ", &self.branches),
            listed("the run up to there:\n  ", &self.run),
        ];
        let notes = story.into_iter().flatten().chain(self.notes.iter().cloned());
        group = group.elements(notes.map(|note| Level::NOTE.message(harmless(&note))));
        group = group.elements(self.help.iter().map(|help| Level::HELP.message(harmless(help))));
        let text = Renderer::styled().term_width(4 * CONTEXT).render(&[group]);
        // Excerpts are given no path, since the renderer would print a wrong column for a cropped
        // one. It prints a bare `:::` line in place of the path, which is dropped here.
        let lines = text.lines().filter(|line| strip_str(line).to_string().trim() != ":::");
        lines.collect::<Vec<_>>().join("\n")
    }
}

/// Replaces control characters, so that a name from a file cannot send commands to the terminal.
pub fn harmless(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', "\u{FFFD}")
}
