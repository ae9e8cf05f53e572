//! A choreography as a Mermaid sequence diagram.

mod structure;

use std::fmt::Write;

use crate::choreography::{Choreography, Interaction, Message, Passage, Term, TermId};
use crate::text::print::procedure_name;
use crate::{ProcessId, Symbol};
use structure::Structure;

/// Deeper blocks are not indented further.
const DEEPEST_INDENT: usize = 16;

/// Draws `choreography` as a [Mermaid](https://mermaid.js.org) sequence diagram.
///
/// Values are solid arrows and selections dotted ones. An open arrow head is a message that is
/// received later. Recursion is a `loop` block, a conditional or an `either` an `alt` block,
/// and `||` a `par` block. Where a branch does not simply go on below, a note says where it does.
pub fn sequence_diagram(choreography: &Choreography) -> String {
    let structure = Structure::new(choreography);
    let mut drawing = Drawing {
        choreography,
        names: vec![None; structure.terms.len()],
        is_jumped_to: structure.is_reentered.clone(),
        is_open_loop: vec![false; structure.terms.len()],
        is_block_empty: false,
        structure,
        named: 0,
        text: "sequenceDiagram\n".to_owned(),
        depth: 1,
        tasks: Vec::new(),
    };
    for process in choreography.process_ids() {
        drawing.line(&format!(
            "participant {} as {}",
            participant(process),
            escape(choreography.name(process))
        ));
    }
    if !choreography.processes().is_empty() {
        drawing.draw();
    }
    drawing.text
}

/// What is drawn below the current block. A branch that goes on there needs no note.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Following {
    Nothing,
    Vertex(usize),
    /// Whatever follows a `par` block, which none of its parts leads to.
    Unrelated,
}

#[derive(Clone, Copy)]
struct Context {
    following: Following,
    /// The head of the innermost loop, and what follows that loop.
    innermost: Option<(usize, Following)>,
    /// The process over which notes are put.
    notes_over: ProcessId,
}

/// Something left to draw. A stack of these takes the place of recursion.
enum Task {
    Edge(TermId, Context),
    Vertex(usize, Context),
    /// Draws a vertex itself, after any `loop` line for it.
    Block(usize, Context),
    Divider(String),
    End,
    EndLoop(usize),
}

struct Drawing<'a> {
    choreography: &'a Choreography,
    structure: Structure,
    names: Vec<Option<usize>>,
    named: usize,
    is_jumped_to: Vec<bool>,
    text: String,
    depth: usize,
    /// Whether nothing is in the block yet. Mermaid cannot lay out an empty one.
    is_block_empty: bool,
    is_open_loop: Vec<bool>,
    tasks: Vec<Task>,
}

impl Drawing<'_> {
    fn draw(&mut self) {
        let context = Context {
            following: Following::Nothing,
            innermost: None,
            notes_over: ProcessId::new(0),
        };
        self.tasks.push(match self.structure.terms.first() {
            Some(_) => Task::Vertex(0, context),
            None => Task::Edge(self.choreography.entry, context),
        });
        while let Some(task) = self.tasks.pop() {
            match task {
                Task::Edge(term, context) => self.edge(self.choreography.unfold(term), context),
                Task::Vertex(vertex, context) => self.vertex(vertex, context),
                Task::Block(vertex, context) => self.block(vertex, context),
                Task::Divider(text) => {
                    self.depth -= 1;
                    self.open(&text);
                }
                Task::EndLoop(head) => {
                    self.is_open_loop[head] = false;
                    self.tasks.push(Task::End);
                }
                Task::End => {
                    self.depth -= 1;
                    self.line("end");
                }
            }
        }
    }

    fn line(&mut self, text: &str) {
        let indent = 2 * self.depth.min(DEEPEST_INDENT);
        _ = writeln!(self.text, "{:indent$}{text}", "");
        self.is_block_empty = false;
    }

    fn open(&mut self, text: &str) {
        self.line(text);
        self.depth += 1;
        self.is_block_empty = true;
    }

    fn note(&mut self, over: ProcessId, text: &str) {
        self.line(&format!("Note over {}: {}", participant(over), escape(text)));
    }

    fn name(&mut self, vertex: usize) -> String {
        procedure_name(*self.names[vertex].get_or_insert_with(|| {
            self.named += 1;
            self.named - 1
        }))
    }

    fn edge(&mut self, term: TermId, context: Context) {
        let Some(vertex) = self.structure.vertex(term) else { return self.ending(term, context) };
        let target = Following::Vertex(vertex);
        if std::mem::take(&mut self.structure.is_inline[vertex]) && vertex > 0 {
            self.tasks.push(Task::Vertex(vertex, context));
        } else if context.innermost.is_some_and(|(head, _)| head == vertex) {
            if context.following != target || self.is_block_empty {
                let text = format!("repeat {}", self.name(vertex));
                self.note(context.notes_over, &text);
            }
        } else if context.following == target {
            if self.is_block_empty {
                self.note(context.notes_over, "go on");
            }
        } else if let Some((head, _)) = context.innermost.filter(|&(_, after)| after == target) {
            let text = format!("leave {}", self.name(head));
            self.note(context.notes_over, &text);
        } else {
            let repeats = self.is_open_loop[vertex];
            self.is_jumped_to[vertex] |= !repeats;
            let text =
                format!("{} {}", if repeats { "repeat" } else { "go to" }, self.name(vertex));
            self.note(context.notes_over, &text);
        }
    }

    fn ending(&mut self, term: TermId, context: Context) {
        if let Term::Stuck(leftovers) = self.choreography.term(term) {
            let last = ProcessId::new(self.choreography.processes().len() - 1);
            let mut text =
                format!("Note over {},{}: 𝟏", participant(ProcessId::new(0)), participant(last));
            for leftover in leftovers {
                _ = write!(text, "<br/>{}", escape(&self.choreography.explain(leftover)));
            }
            self.line(&text);
        } else if context.following != Following::Nothing || self.is_block_empty {
            self.note(context.notes_over, "stop");
        }
    }

    /// Queues the vertices that are drawn after the current block, and gives that block's context.
    fn queue_following(&mut self, vertices: Vec<usize>, mut context: Context) -> Context {
        for vertex in vertices.into_iter().rev() {
            self.tasks.push(Task::Vertex(vertex, context));
            context.following = Following::Vertex(vertex);
        }
        context
    }

    fn vertex(&mut self, vertex: usize, mut context: Context) {
        let term = self.choreography.term(self.structure.terms[vertex]);
        term.for_each_actor(|process| context.notes_over = process);
        if self.structure.is_loop_head[vertex] {
            let after = std::mem::take(&mut self.structure.after_loop[vertex]);
            context = self.queue_following(after, context);
            context.innermost = Some((vertex, context.following));
            context.following = Following::Vertex(vertex);
            let text = format!("loop {}", self.name(vertex));
            self.open(&text);
            self.is_open_loop[vertex] = true;
            self.tasks.push(Task::EndLoop(vertex));
        } else if self.is_jumped_to[vertex] {
            let text = format!("{}:", self.name(vertex));
            self.note(context.notes_over, &text);
        }
        self.tasks.push(Task::Block(vertex, context));
    }

    fn block(&mut self, vertex: usize, context: Context) {
        let after = std::mem::take(&mut self.structure.after_block[vertex]);
        let context = self.queue_following(after, context);
        let (choreography, symbols) = (self.choreography, &self.choreography.symbols);
        let term = choreography.term(self.structure.terms[vertex]);
        let name = |process| choreography.name(process);
        match *term {
            _ if let Some(part) = part_in(choreography, term) => self.part(term, part),
            Term::Interact { interaction, .. } => self.arrow(interaction, ">>"),
            Term::Send { interaction, .. } => self.arrow(interaction, ")"),
            Term::Multicom { ref interactions, .. } => {
                for (index, &interaction) in interactions.iter().enumerate() {
                    self.open(if index == 0 { "par multicom" } else { "and" });
                    self.arrow(interaction, ">>");
                    self.depth -= 1;
                }
                self.line("end");
            }
            Term::Receive { from, to, .. } => {
                self.note(to, &format!("receives from {}", name(from)))
            }
            Term::ReceiveLabel { from, to, label, .. } => {
                self.note(to, &format!("receives {} from {}", symbols.text(label), name(from)));
            }
            Term::Fail { at, .. } => self.note(at, "fails"),
            Term::Pass { at, passage, .. } => {
                let text = match passage {
                    Passage::Timeout => "times out".to_owned(),
                    Passage::Event => "an event comes".to_owned(),
                    Passage::Ended(peer) => format!("sees that {} has ended", name(peer)),
                    Passage::Close(peer) => format!("closes its link from {}", name(peer)),
                    Passage::Peek(peer) => format!("sees a message from {}", name(peer)),
                    Passage::Loses(peer) => format!("loses its connection with {}", name(peer)),
                    Passage::Mute(peer) => format!("no longer reaches {}", name(peer)),
                };
                self.note(at, &text);
            }
            Term::Either(ref ways) => {
                self.open("alt either");
                self.tasks.push(Task::End);
                for (index, &way) in ways.iter().enumerate().rev() {
                    self.tasks.push(Task::Edge(way, context));
                    self.tasks.extend((index > 0).then(|| Task::Divider("else or".to_owned())));
                }
                return;
            }
            Term::If { at, condition, then, otherwise } => {
                let test = format!("{}: {}", name(at), symbols.expr_text(condition));
                return self.branches(&test, then, otherwise, context);
            }
            Term::Compare { at, from, sent, then, otherwise } => {
                if let Some(expr) = sent {
                    let message = Message::Value { expr, ty: None };
                    self.arrow(Interaction { from, to: at, message }, ">>");
                }
                let test = format!("{}: equal to the value from {}", name(at), name(from));
                return self.branches(&test, then, otherwise, context);
            }
            Term::Parallel(ref parts) => {
                let following = if context.following == Following::Nothing {
                    Following::Nothing
                } else {
                    Following::Unrelated
                };
                self.open("par");
                self.tasks.push(Task::End);
                for (index, &part) in parts.iter().enumerate().rev() {
                    self.tasks.push(Task::Edge(part, Context { following, ..context }));
                    self.tasks.extend((index > 0).then(|| Task::Divider("and".to_owned())));
                }
                return;
            }
            Term::Call { .. } | Term::Stop | Term::Stuck(_) => {}
        }
        self.tasks.extend(term.successor(0).map(|next| Task::Edge(next, context)));
    }

    /// A note across the players.
    fn part(&mut self, step: &Term, label: Symbol) {
        let mut players = Vec::new();
        step.for_each_actor(|player| players.push(player));
        let ends = [players.iter().min(), players.iter().max()].into_iter().flatten();
        let ends = Vec::from_iter(ends.map(|&player| participant(player))).join(",");
        self.line(&format!("Note over {ends}: {}", escape(self.choreography.symbols.text(label))));
    }

    fn branches(&mut self, test: &str, then: TermId, otherwise: TermId, context: Context) {
        self.open(&format!("alt {}", escape(test)));
        self.tasks.extend([
            Task::End,
            Task::Edge(otherwise, context),
            Task::Divider("else otherwise".to_owned()),
            Task::Edge(then, context),
        ]);
    }

    fn arrow(&mut self, Interaction { from, to, message }: Interaction, head: &str) {
        let symbols = &self.choreography.symbols;
        let typed = |ty: Option<Symbol>| ty.map(|ty| format!(": {}", symbols.text(ty)));
        let (shaft, text) = match message {
            Message::Value { expr, ty } => {
                ("-", symbols.expr_text(expr) + &typed(ty).unwrap_or_default())
            }
            Message::Label(label) => ("--", symbols.text(label).to_owned()),
        };
        self.line(&format!(
            "{}{shaft}{head}{}: {}",
            participant(from),
            participant(to),
            escape(&text)
        ));
    }
}

/// The label of `term`, if it stands for the run of a part.
fn part_in(choreography: &Choreography, term: &Term) -> Option<Symbol> {
    let first = if let Term::Multicom { interactions, .. } = term {
        interactions.first()?
    } else if let Term::Interact { interaction, .. } = term {
        interaction
    } else {
        return None;
    };
    let Message::Label(label) = first.message else { return None };
    choreography.parts.contains(&label).then_some(label)
}

/// The id of a process in the diagram. Its own name could be one of Mermaid's keywords.
fn participant(process: ProcessId) -> String {
    format!("p{}", process.index())
}

/// Writes whatever Mermaid, HTML or Markdown would interpret as a character code.
fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    // Mermaid reads `wrap:` as an option, and a colon after `style` as the start of a colour.
    let colon_is_special = ["wrap:", "style", "classDef"].iter().any(|word| text.contains(word));
    for c in text.chars() {
        match c {
            ':' if !colon_is_special => escaped.push(c),
            '#' | ';' | ':' | '<' | '>' | '&' | '%' | '$' | '`' | '\\' | '@' | 'ﬂ' | '¶' => {
                _ = write!(escaped, "#{};", u32::from(c));
            }
            _ if c.is_control() || matches!(c, '\u{2028}' | '\u{2029}') => escaped.push(' '),
            _ => escaped.push(c),
        }
    }
    if escaped.trim().is_empty() { "#160;".to_owned() } else { escaped }
}
