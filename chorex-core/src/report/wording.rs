//! The phrases that stories and repairs are made of.

use super::{Dialect, Source, Test};
use crate::check::{Options, Point};
use crate::network::{Behaviour, Network};
use crate::{NodeId, ProcessId, Site};

/// The most items that a list in a sentence names.
const LISTED: usize = 4;

pub(super) struct Wording<'a> {
    pub network: &'a Network,
    pub options: &'a Options,
    pub source: &'a dyn Source,
    pub dialect: Dialect,
}

/// `a`, `a and b`, `a, b and c`, or `a, b, c and 5 more`.
pub(super) fn list(items: impl IntoIterator<Item = String>, conjunction: &str) -> String {
    let mut items: Vec<String> = items.into_iter().collect();
    if items.len() > LISTED {
        let more = items.split_off(LISTED - 1).len();
        items.push(format!("{more} more"));
    }
    match items.pop() {
        Some(last) if !items.is_empty() => format!("{} {conjunction} {last}", items.join(", ")),
        last => last.unwrap_or_default(),
    }
}

impl Wording<'_> {
    pub fn behaviour(&self, node: NodeId) -> &Behaviour {
        &self.network.node(node).behaviour
    }

    pub fn site(&self, node: NodeId) -> Site {
        self.network.node(node).site
    }

    pub fn line(&self, node: NodeId) -> String {
        format!("line {}", self.source.line(self.site(node)))
    }

    pub fn name(&self, process: ProcessId) -> String {
        format!("`{}`", self.network.name(process))
    }

    pub fn names(&self, processes: impl IntoIterator<Item = ProcessId>) -> String {
        list(processes.into_iter().map(|process| self.name(process)), "and")
    }

    /// The name under which the code of a process is written: that of its family, if it has one.
    pub fn author(&self, process: ProcessId) -> String {
        self.source
            .family(process)
            .map_or_else(|| self.name(process), |(family, _)| format!("`{family}`"))
    }

    pub fn peer(&self, node: NodeId) -> String {
        self.behaviour(node).peer().map(|peer| self.name(peer)).unwrap_or_default()
    }

    /// The message that a communication sends or waits for.
    pub fn message(&self, node: NodeId) -> String {
        let symbols = &self.network.symbols;
        match self.behaviour(node) {
            _ if self.network.node(node).value.is_some() => "a value".to_owned(),
            Behaviour::Ended { .. } | Behaviour::EndedAs { has_failed: false, .. } => {
                "the end".to_owned()
            }
            Behaviour::EndedAs { has_failed: true, .. } => "the failure".to_owned(),
            Behaviour::Peek { .. } => "a message".to_owned(),
            Behaviour::Timeout { .. } => "a timer".to_owned(),
            Behaviour::Event { .. } => "an event".to_owned(),
            Behaviour::Race { .. } => "one of its arms".to_owned(),
            Behaviour::Send { ty: Some(ty), .. } | Behaviour::Receive { ty: Some(ty), .. } => {
                format!("a value of type `{}`", symbols.text(*ty))
            }
            Behaviour::Select { label, .. } => format!("`{}`", symbols.text(*label)),
            Behaviour::Offer { arms, .. } => {
                list(arms.iter().map(|arm| format!("`{}`", symbols.text(arm.0))), "or")
            }
            Behaviour::Send { ty: None, .. }
            | Behaviour::Receive { ty: None, .. }
            | Behaviour::Compare { .. } => "a value".to_owned(),
            Behaviour::If { .. }
            | Behaviour::Jump { .. }
            | Behaviour::Stop
            | Behaviour::Fail
            | Behaviour::Close { .. } => "nothing".to_owned(),
        }
    }

    /// A communication as it is written, with its line.
    pub fn operation(&self, node: NodeId) -> String {
        format!("`{}` ({})", self.spelling(node), self.line(node))
    }

    /// A communication as it is written.
    pub fn spelling(&self, node: NodeId) -> String {
        let (symbols, behaviour) = (&self.network.symbols, self.behaviour(node));
        self.source.quote(self.site(node)).unwrap_or_else(|| {
            let peer = behaviour.peer().map_or("", |peer| self.network.name(peer));
            let value = self.network.node(node).value;
            match behaviour {
                Behaviour::Select { .. } if let Some(expr) = value => {
                    format!("{peer}!<{}>", symbols.expr_text(expr))
                }
                Behaviour::Offer { .. } if value.is_some() => format!("{peer}?"),
                Behaviour::Race { .. } => self.dialect.race().to_owned(),
                Behaviour::Ended { .. } | Behaviour::EndedAs { .. } => format!("ended {peer}"),
                Behaviour::Peek { .. } => format!("peek {peer}"),
                Behaviour::Close { .. } => format!("close {peer}"),
                Behaviour::Timeout { .. } => "timeout".to_owned(),
                Behaviour::Event { .. } => "event".to_owned(),
                Behaviour::Send { expr, .. } => format!("{peer}!<{}>", symbols.expr_text(*expr)),
                Behaviour::Select { label, .. } => format!("{peer}+{}", symbols.text(*label)),
                Behaviour::Offer { .. } => format!("{peer}&{{..}}"),
                Behaviour::Compare { .. } => format!("if * = {peer}"),
                Behaviour::Receive { .. } => format!("{peer}?"),
                Behaviour::If { condition, .. } => format!("if {}", symbols.expr_text(*condition)),
                Behaviour::Jump { .. } => "busy".to_owned(),
                Behaviour::Stop => "stop".to_owned(),
                Behaviour::Fail => "fail".to_owned(),
            }
        })
    }

    /// The condition of a conditional, with its line.
    pub fn condition(&self, node: NodeId) -> String {
        let behaviour = self.behaviour(node);
        let text = if let Behaviour::If { condition, .. } = behaviour {
            self.network.symbols.expr_text(*condition)
        } else {
            format!("* = {}", behaviour.peer().map_or("", |peer| self.network.name(peer)))
        };
        let head = self.dialect.condition(self.source.test(self.site(node)), &text);
        format!("{head} ({})", self.line(node))
    }

    /// A clause that says which way a conditional goes, as in "`x > 0` (line 3) is true".
    pub fn outcome(&self, node: NodeId, then: bool) -> String {
        let outcome = match (self.source.test(self.site(node)), then) {
            (Test::Member, _) => "gives any member",
            (Test::Arm, true) => "wins",
            (Test::Arm, false) => "loses",
            (Test::Condition, true) => "is true",
            (Test::Condition, false) => "is false",
            (Test::Pattern, true) => "matches",
            (Test::Pattern, false) => "does not match",
            (Test::Round, true) => "starts a round",
            (Test::Round, false) => "has no more items",
        };
        format!("{} {outcome}", self.condition(node))
    }

    /// What a race or a single step waits for.
    pub fn all_awaited(&self, node: NodeId) -> String {
        let mut awaited: Vec<String> =
            self.network.arms_at(node).into_iter().map(|arm| self.awaited(arm)).collect();
        awaited.dedup();
        list(awaited, "or")
    }

    fn awaited(&self, arm: NodeId) -> String {
        let (behaviour, message, peer) = (self.behaviour(arm), self.message(arm), self.peer(arm));
        if behaviour.is_outgoing() {
            format!("room to send {message} to {peer}")
        } else if let Behaviour::Ended { .. } | Behaviour::EndedAs { .. } = behaviour {
            format!("{message} of {peer}")
        } else if behaviour.peer().is_some() {
            format!("{message} from {peer}")
        } else {
            message
        }
    }

    /// A sentence that says what a process is doing at a point.
    pub fn standing(&self, at: Point) -> String {
        let (who, line) = (self.name(at.process), self.line(at.node));
        let (message, peer) = (self.message(at.node), self.peer(at.node));
        match self.behaviour(at.node) {
            _ if let Some(waits) = self.waits_to_start(at, "") => format!("{waits} ({line})"),
            Behaviour::Send { .. } | Behaviour::Select { .. } => {
                format!("{who} sends {message} to {peer} ({line})")
            }
            Behaviour::Receive { .. } | Behaviour::Offer { .. } | Behaviour::Compare { .. } => {
                format!("{who} waits for {message} from {peer} ({line})")
            }
            Behaviour::Race { .. }
            | Behaviour::Ended { .. }
            | Behaviour::EndedAs { .. }
            | Behaviour::Peek { .. }
            | Behaviour::Timeout { .. }
            | Behaviour::Event { .. } => {
                format!("{who} waits for {} ({line})", self.all_awaited(at.node))
            }
            Behaviour::Close { .. } => format!("{who} closes its link from {peer} ({line})"),
            Behaviour::If { .. } => format!("{who} tests {}", self.condition(at.node)),
            Behaviour::Stop => format!("{who} has finished ({line})"),
            Behaviour::Fail => format!("{who} has failed"),
            Behaviour::Jump { .. } => format!("{who} is in a loop that never ends"),
        }
    }
}
