//! Rules out edits that get a network accepted by throwing away what it was meant to do.
//!
//! If `client` selects `Cancel` and `worker` has no arm for it, the check would accept removing the
//! selection, changing it to `Go`, or adding an arm that carries on with the work. Each gives a
//! program that can no longer be cancelled, so none may be advised.
//!
//! No selection is ever removed, whatever its label. The other rules need to know which messages
//! cancel something, and only their names can tell: see [`is_cancellation`].

use super::edit::{Addition, Edit, InsertAt, Reaction};
use crate::network::{Behaviour, Network};
use crate::report::wording::Wording;
use crate::{NodeId, ProcessId, Symbol};

/// A word that starts with one of these cancels something, as `Cancelled` or `Termination` does.
const STEMS: [&str; 10] = [
    "abandon",
    "abort",
    "cancel",
    "interrupt",
    "kill",
    "revok",
    "rollback",
    "shutdown",
    "stop",
    "terminat",
];
/// So does each of these words.
const WORDS: [&str; 8] = ["bye", "close", "exit", "goodbye", "halt", "quit", "timeout", "undo"];

/// Whether a label or an expression has a word that cancels something, as `Job::CancelAll`,
/// `SHUT_DOWN` and `stop_signal` do.
pub(super) fn is_cancellation(text: &str) -> bool {
    let (mut spaced, mut after_lower_case) = (String::new(), false);
    for c in text.chars() {
        if c.is_uppercase() && after_lower_case {
            spaced.push(' ');
        }
        spaced.push(if c.is_alphabetic() { c.to_ascii_lowercase() } else { ' ' });
        after_lower_case = c.is_lowercase();
    }
    let words: Vec<&str> = spaced.split_whitespace().collect();
    let cancels =
        |word: &str| WORDS.contains(&word) || STEMS.iter().any(|stem| word.starts_with(stem));
    words.iter().any(|word| cancels(word)) || words.windows(2).any(|two| cancels(&two.concat()))
}

/// Whether the step at `node` sends a cancellation, or has an arm for one.
pub(super) fn carries_cancellation(network: &Network, node: NodeId) -> bool {
    let (behaviour, symbols) = (&network.node(node).behaviour, &network.symbols);
    if let Behaviour::Send { expr, .. } = *behaviour {
        return is_cancellation(&symbols.expr_text(expr));
    }
    behaviour.labels().into_iter().any(|label| is_cancellation(symbols.text(label)))
}

impl Wording<'_> {
    /// Whether `edit` leaves every decision and every cancellation in force.
    pub(super) fn keeps_intent(&self, edit: &Edit, past_jumps: &[Option<NodeId>]) -> bool {
        let cancels = |label| is_cancellation(self.network.symbols.text(label));
        let carries = |node| carries_cancellation(self.network, node);
        match *edit {
            _ if self.needs_a_followed_label(edit) => false,
            Edit::Remove(at) => self.behaviour(at.node).labels().is_empty() && !carries(at.node),
            // `Abrot` and `Cancel` may become `Abort`. But `Stop` may not become `Step`, nor may a
            // label that is really in use become `Stop`.
            Edit::Relabel { from, to, .. } => match (cancels(from), cancels(to)) {
                (true, false) => false,
                (false, true) => self.is_misspelling(from, to),
                (true, true) | (false, false) => true,
            },
            Edit::AddArm { offer, label, reaction } if cancels(label) => match reaction {
                Reaction::Finish => true,
                Reaction::LikeArm(arm) => cancels(self.behaviour(offer.node).labels()[arm]),
                Reaction::OfferAgain | Reaction::GoTo(_) | Reaction::Skip(_) => false,
            },
            // An offer that takes a cancellation and goes straight on is right only at the end.
            Edit::Add { place, ref additions, .. } => {
                let is_end = matches!(place, InsertAt::Before(node)
                    if *self.behaviour(node) == Behaviour::Stop);
                let hears = |added| matches!(added, Addition::Expect(label) if cancels(label));
                is_end || !additions.iter().copied().any(hears)
            }
            Edit::ChangePeer { at, .. } => {
                let old_peers = self.behaviour(at.node).peers();
                let is_known_to = |&peer: &ProcessId| self.talks_of_cancelling(peer, at.process);
                !carries(at.node) || !old_peers.iter().any(is_known_to)
            }
            Edit::Tell { listener, otherwise, .. } => {
                let next = |&node: &NodeId| {
                    past_jumps[self.behaviour(self.last_step(node)).only_next()?.index()]
                };
                // To finish skips all that follows. The step at hand is the one that matters.
                let count = if let Reaction::Skip(count) = otherwise { count } else { 1 };
                let mut skipped = std::iter::successors(Some(listener.node), next).take(count);
                !skipped.any(|node| self.behaviour(node).is_outgoing() && carries(node))
            }
            // The conditional that is replaced must not be the one that decides to cancel.
            Edit::Follow { follower, .. } => {
                let branches = self.behaviour(follower.node).successors();
                let mut firsts = branches.filter_map(|branch| past_jumps[branch.index()]);
                !firsts.any(|node| self.behaviour(node).is_outgoing() && carries(node))
            }
            Edit::AddArm { .. } | Edit::Swap { .. } | Edit::Service(_) => true,
        }
    }

    /// Whether `edit` names or changes a label that stands for a followed value. The source has no
    /// such label.
    fn needs_a_followed_label(&self, edit: &Edit) -> bool {
        let is_followed = |node| self.network.node(node).value.is_some();
        let stands_for_a_value = |label| {
            let mut followed = self.network.nodes().iter().filter(|node| node.value.is_some());
            followed.any(|node| node.behaviour.labels().contains(&label))
        };
        match *edit {
            Edit::Relabel { at, to: label, .. } | Edit::AddArm { offer: at, label, .. } => {
                is_followed(at.node) || stands_for_a_value(label)
            }
            Edit::Add { place, ref additions, .. } => {
                let is_in_an_arm = matches!(place, InsertAt::After(node, _)
                    if is_followed(node) && !self.behaviour(node).is_outgoing());
                let names_one = |addition: &Addition| match *addition {
                    Addition::Select(label) | Addition::Expect(label) => stands_for_a_value(label),
                    Addition::Send | Addition::Receive => false,
                };
                is_in_an_arm || additions.iter().any(names_one)
            }
            Edit::Swap { .. }
            | Edit::ChangePeer { .. }
            | Edit::Remove(_)
            | Edit::Tell { .. }
            | Edit::Follow { .. }
            | Edit::Service(_) => false,
        }
    }

    /// Whether `label` is close to `meant`, and is not both selected and offered somewhere.
    fn is_misspelling(&self, label: Symbol, meant: Symbol) -> bool {
        let [text, meant] = [label, meant].map(|label| self.network.symbols.text(label));
        let behaviours = || self.network.nodes().iter().map(|node| &node.behaviour);
        let is_used = |is_selected: bool| {
            let mut ends = behaviours().filter(|end| end.is_outgoing() == is_selected);
            ends.any(|end| end.labels().contains(&label))
        };
        2 * super::candidates::distance(text, meant) <= meant.chars().count()
            && !(is_used(true) && is_used(false))
    }

    /// Whether `process` anywhere sends `peer` a cancellation, or is ready for one from it.
    fn talks_of_cancelling(&self, process: ProcessId, peer: ProcessId) -> bool {
        self.nodes_of(process).into_iter().any(|node| {
            self.behaviour(node).peers().contains(&peer) && carries_cancellation(self.network, node)
        })
    }
}

#[test]
fn cancellations_are_known_by_their_words() {
    for name in ["Cancel", "Job::CancelAll", "SHUT_DOWN", "ShutDown", "stop_signal", "Aborted"] {
        assert!(is_cancellation(name), "{name}");
    }
    for name in ["Step", "Go", "Closest", "Quite", "Skill", "Unstoppable", "L"] {
        assert!(!is_cancellation(name), "{name}");
    }
}
