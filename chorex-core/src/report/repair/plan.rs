//! New code for one process: how it is added to a network, and how it is written in advice.

use std::fmt::Write;

use super::edit::{Addition, Peers};
use crate::check::Point;
use crate::network::{Behaviour, Network};
use crate::report::wording::Wording;
use crate::{NodeId, ProcessId, Symbol};

/// Where new code is attached.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Attachment {
    /// In place of this `stop`.
    Ending(NodeId),
    /// As a new arm of this offer.
    Arm(NodeId, Symbol),
}

/// One line of new code. Each `usize` is the index of another line.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Line {
    Finish,
    /// Goes on at a step that the process already has.
    Rejoin(NodeId),
    /// Goes on at a line that some other line leads to.
    Repeat(usize),
    /// A send, a receive or a selection, and the line after it.
    Communicate(ProcessId, Addition, usize),
    Offer(ProcessId, Vec<(Symbol, usize)>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Plan {
    pub process: ProcessId,
    /// Each with its first line.
    pub attachments: Vec<(Attachment, usize)>,
    pub lines: Vec<Line>,
}

impl Plan {
    /// Adds a line that finishes, which a later step of the search may replace.
    pub fn add_line(&mut self) -> usize {
        self.lines.push(Line::Finish);
        self.lines.len() - 1
    }

    /// How many communications it adds.
    pub fn size(&self) -> usize {
        let is_step = |line: &&Line| matches!(line, Line::Communicate(..) | Line::Offer(..));
        self.lines.iter().filter(is_step).count()
    }

    /// The line that `node` of [`Self::applied`] was made from, unless it is an original node.
    pub fn line_of(&self, original: &Network, node: NodeId) -> Option<usize> {
        Some(node.index().checked_sub(original.nodes().len())? % self.lines.len())
    }

    /// A copy of the network with the new code. All lines are added once for each copy of each
    /// attachment, since members of a family share no nodes. `None` if some copy has no room.
    pub fn applied(&self, wording: &Wording<'_>) -> Option<Network> {
        let mut network = wording.network.clone();
        let expr = network.symbols.opaque("..");
        let is_family = wording.source.family(self.process).is_some();
        let mut first_node = None;
        for &(attachment, start) in &self.attachments {
            let (Attachment::Ending(at) | Attachment::Arm(at, _)) = attachment;
            for copy in wording.copies(at) {
                let is_new = is_family || first_node.is_none();
                let base = first_node.filter(|_| !is_new).unwrap_or(network.nodes().len());
                first_node = Some(base);
                let node = |line: usize| NodeId::new(base + line);
                for line in self.lines.iter().filter(|_| is_new) {
                    let behaviour = match *line {
                        Line::Finish => Behaviour::Stop,
                        Line::Rejoin(next) => Behaviour::Jump { name: None, next },
                        Line::Repeat(line) => Behaviour::Jump { name: None, next: node(line) },
                        Line::Communicate(peer, what, next) => {
                            what.behaviour(peer, expr, node(next))
                        }
                        Line::Offer(from, ref arms) => {
                            let arms = arms.iter().map(|&(label, line)| (label, node(line)));
                            Behaviour::Offer { from, arms: arms.collect() }
                        }
                    };
                    network.add_node(behaviour, wording.site(at));
                }
                let behaviour = &mut network.node_mut(copy).behaviour;
                match attachment {
                    Attachment::Ending(_) => {
                        *behaviour = Behaviour::Jump { name: None, next: node(start) };
                    }
                    Attachment::Arm(_, label) => {
                        let Behaviour::Offer { arms, .. } = behaviour else { return None };
                        let has_room = arms.iter().all(|arm| arm.0 != label);
                        has_room.then(|| arms.push((label, node(start))))?;
                    }
                }
            }
        }
        Some(network)
    }

    /// The new code as an indented outline, a communication to a line.
    pub fn advice(&self, wording: &Wording<'_>) -> String {
        let mut repeated: Vec<usize> = Vec::new();
        for line in &self.lines {
            if let Line::Repeat(target) = *line
                && !repeated.contains(&target)
            {
                repeated.push(target);
            }
        }
        repeated.sort_unstable();
        let mut outline = Outline { plan: self, wording, repeated, text: String::new() };
        for (index, &(attachment, start)) in self.attachments.iter().enumerate() {
            let who = match index {
                0 => format!("in {},", wording.author(self.process)),
                _ => "\nand".to_owned(),
            };
            _ = match attachment {
                Attachment::Ending(node) => {
                    write!(
                        outline.text,
                        "{who} do this where it finishes ({}):",
                        wording.line(node)
                    )
                }
                Attachment::Arm(offer, label) => write!(
                    outline.text,
                    "{who} give {} an arm for `{}` that does this:",
                    wording.operation(offer),
                    wording.network.symbols.text(label)
                ),
            };
            let (Attachment::Ending(node) | Attachment::Arm(node, _)) = attachment;
            outline.block(Point { process: self.process, node }, start, 1);
        }
        outline.text
    }
}

struct Outline<'a> {
    plan: &'a Plan,
    wording: &'a Wording<'a>,
    /// The lines that others go on at. Each is marked with its position in this list.
    repeated: Vec<usize>,
    text: String,
}

impl Outline<'_> {
    fn mark(&self, line: usize) -> Option<String> {
        let position = self.repeated.iter().position(|&each| each == line)?;
        Some(format!("({})", position + 1))
    }

    fn write(&mut self, depth: usize, text: &str) {
        _ = write!(self.text, "\n{:indent$}{text}", "", indent = 2 * depth);
    }

    /// Writes the lines from `line` on, for a place `near`. A plan is short, so this may recurse.
    fn block(&mut self, near: Point, line: usize, depth: usize) {
        let (plan, wording) = (self.plan, self.wording);
        let mark = self.mark(line).map(|mark| mark + " ").unwrap_or_default();
        match plan.lines[line] {
            Line::Finish => self.write(depth, wording.dialect.finish()),
            Line::Rejoin(node) => {
                let step = match wording.behaviour(node).peer() {
                    Some(_) => wording.operation(node),
                    None => format!("the test of {}", wording.condition(node)),
                };
                self.write(depth, &format!("go on at {step}"));
            }
            Line::Repeat(target) => {
                self.write(depth, &format!("go on at {}", self.mark(target).unwrap_or_default()));
            }
            Line::Communicate(peer, what, next) => {
                self.write(depth, &(mark + &wording.addition(near, what, Peers::One(peer))));
                self.block(near, next, depth);
            }
            Line::Offer(peer, ref arms) => {
                let (peer, symbols) = (&wording.peer_name(near, peer), &wording.network.symbols);
                if let [(label, next)] = arms[..] {
                    let offer = wording.dialect.offer_of(peer, symbols.text(label));
                    self.write(depth, &(mark + &offer));
                    return self.block(near, next, depth);
                }
                self.write(depth, &(mark + &wording.dialect.offer(peer)));
                for &(label, next) in arms {
                    self.write(depth + 1, &format!("for `{}`:", symbols.text(label)));
                    self.block(near, next, depth + 2);
                }
            }
        }
    }
}
