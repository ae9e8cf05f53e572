//! The `.sp` printer.

use std::fmt::{self, Display, Formatter};

use rustc_hash::FxHashSet;

use super::choreography::annotation;
use super::layout::{Layout, Piece, Printable, describe_conditional};
use crate::NodeId;
use crate::network::{Behaviour, Network};
use crate::symbols::Precedence;

/// How many steps [`remaining_code`] shows.
const STEPS_SHOWN: usize = 4;

impl Display for Network {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let graph = PrintedNetwork { network: self, busy: busy_nodes(self) };
        for (index, process) in self.processes().iter().enumerate() {
            writeln!(f, "{} {{", self.symbols.name(process.name))?;
            Layout::new(&graph, process.entry.index()).write(&graph, 1, f)?;
            f.write_str(if index + 1 < self.processes().len() { "} |\n" } else { "}\n" })?;
        }
        Ok(())
    }
}

/// The start of the code at `node`, on one line.
pub(crate) fn remaining_code(network: &Network, mut node: NodeId) -> String {
    let mut steps = Vec::new();
    let mut jumps = FxHashSet::default();
    loop {
        let behaviour = &network.node(node).behaviour;
        let head = spell_head(network, behaviour);
        let last = match *behaviour {
            Behaviour::Jump { name: Some(name), .. } if !steps.is_empty() => {
                network.symbols.name(name).to_string()
            }
            Behaviour::Jump { next, .. } if jumps.insert(node) => {
                node = next;
                continue;
            }
            Behaviour::Jump { .. } if steps.is_empty() => head,
            Behaviour::Stop | Behaviour::Fail => head,
            _ if steps.len() == STEPS_SHOWN => "...".to_owned(),
            Behaviour::Jump { .. } => "...".to_owned(),
            Behaviour::If { .. } | Behaviour::Compare { .. } => format!("if {head} then ..."),
            Behaviour::Race { ref arms } => {
                let arms = arms.iter().map(|&arm| arm_start(network, arm));
                format!("{head} {} }}", arms.collect::<Vec<_>>().join(" | "))
            }
            Behaviour::Offer { ref arms, .. } => {
                let arms = arms.iter().map(|arm| format!("{}: ...", network.symbols.label(arm.0)));
                format!("{head}{}}}", arms.collect::<Vec<_>>().join(", "))
            }
            Behaviour::Send { next, .. }
            | Behaviour::Receive { next, .. }
            | Behaviour::Ended { next, .. }
            | Behaviour::EndedAs { next, .. }
            | Behaviour::Peek { next, .. }
            | Behaviour::Close { next, .. }
            | Behaviour::Timeout { next }
            | Behaviour::Event { next }
            | Behaviour::Select { next, .. } => {
                steps.push(head);
                node = next;
                continue;
            }
        };
        steps.push(last);
        return steps.join("; ");
    }
}

/// The first step of an arm of a race.
pub(crate) fn arm_start(network: &Network, arm: NodeId) -> String {
    let arm = &network.node(arm).behaviour;
    spell_head(network, arm) + if let Behaviour::Offer { .. } = arm { "...}" } else { "" }
}

/// A behaviour without its continuations: for a conditional, what stands after `if`.
fn spell_head(network: &Network, behaviour: &Behaviour) -> String {
    let symbols = &network.symbols;
    let name = |process| symbols.name(network.process(process).name);
    match *behaviour {
        Behaviour::Send { to, expr, ty, .. } => {
            let expr = symbols.spell(expr, Precedence::Sum);
            format!("{}!<{expr}{}>", name(to), annotation(symbols, ty))
        }
        Behaviour::Receive { from, ty: None, .. } => format!("{}?", name(from)),
        Behaviour::Receive { from, ty: Some(ty), .. } => {
            format!("{}?<{}>", name(from), symbols.name(ty))
        }
        Behaviour::Select { to, label, .. } => format!("{}+{}", name(to), symbols.label(label)),
        Behaviour::Offer { from, .. } => format!("{}&{{", name(from)),
        Behaviour::If { condition, .. } => {
            symbols.spell(condition, Precedence::Comparison).to_string()
        }
        Behaviour::Compare { from, .. } => format!("* = {}", name(from)),
        Behaviour::Race { .. } => "race {".to_owned(),
        Behaviour::Ended { peer, .. } => format!("ended {}", name(peer)),
        Behaviour::EndedAs { peer, has_failed: true, .. } => format!("failed {}", name(peer)),
        Behaviour::EndedAs { peer, has_failed: false, .. } => format!("returned {}", name(peer)),
        Behaviour::Peek { from, .. } => format!("peek {}", name(from)),
        Behaviour::Close { peer, .. } => format!("close {}", name(peer)),
        Behaviour::Timeout { .. } => "timeout".to_owned(),
        Behaviour::Event { .. } => "event".to_owned(),
        Behaviour::Jump { .. } => "busy".to_owned(),
        Behaviour::Stop => "stop".to_owned(),
        Behaviour::Fail => "fail".to_owned(),
    }
}

/// For each node, whether it leads into a cycle of jumps, which is written `busy`.
fn busy_nodes(network: &Network) -> Vec<bool> {
    network.past_jumps().iter().map(Option::is_none).collect()
}

struct PrintedNetwork<'a> {
    network: &'a Network,
    busy: Vec<bool>,
}

impl PrintedNetwork<'_> {
    fn at(&self, point: usize) -> &Behaviour {
        &self.network.nodes()[point].behaviour
    }
}

impl Printable for PrintedNetwork<'_> {
    fn successor(&self, point: usize, index: usize) -> Option<usize> {
        self.at(point).successor(index).filter(|_| !self.busy[point]).map(NodeId::index)
    }

    fn is_call(&self, point: usize) -> bool {
        matches!(self.at(point), Behaviour::Jump { .. }) && !self.busy[point]
    }

    fn called(&self, point: usize) -> Option<&str> {
        let Behaviour::Jump { name, .. } = *self.at(point) else { return None };
        name.filter(|_| !self.busy[point]).map(|name| self.network.symbols.text(name))
    }

    fn describe(&self, point: usize, layout: &Layout, pieces: &mut Vec<Piece>) {
        let head = |point| spell_head(self.network, self.at(point));
        match self.at(point) {
            Behaviour::If { .. } | Behaviour::Compare { .. } => {
                let test = |point| {
                    matches!(self.at(point), Behaviour::If { .. } | Behaviour::Compare { .. })
                        .then(|| head(point))
                };
                describe_conditional(self, point, &test, layout, pieces);
            }
            Behaviour::Offer { arms, .. } => {
                pieces.push(Piece::Line(0, head(point)));
                for (index, &(label, next)) in arms.iter().enumerate() {
                    pieces.extend((index > 0).then_some(Piece::Suffix(",")));
                    pieces.push(Piece::Line(1, format!("{}:", self.network.symbols.label(label))));
                    pieces.push(Piece::Point(2, next.index()));
                }
                pieces.push(Piece::Line(0, "}".to_owned()));
            }
            Behaviour::Race { arms } => {
                for (index, arm) in arms.iter().enumerate() {
                    pieces.push(Piece::Line(
                        0,
                        if index == 0 { head(point) } else { "|".to_owned() },
                    ));
                    pieces.push(Piece::Point(1, arm.index()));
                }
                pieces.push(Piece::Line(0, "}".to_owned()));
            }
            Behaviour::Send { .. }
            | Behaviour::Receive { .. }
            | Behaviour::Select { .. }
            | Behaviour::Ended { .. }
            | Behaviour::EndedAs { .. }
            | Behaviour::Peek { .. }
            | Behaviour::Close { .. }
            | Behaviour::Timeout { .. }
            | Behaviour::Event { .. }
            | Behaviour::Jump { .. }
            | Behaviour::Stop
            | Behaviour::Fail => {
                pieces.push(Piece::Line(0, head(point)));
                if let Some(next) = self.successor(point, 0) {
                    pieces.extend([Piece::Suffix(";"), Piece::Point(0, next)]);
                }
            }
        }
    }
}
