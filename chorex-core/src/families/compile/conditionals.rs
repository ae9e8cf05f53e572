//! Makes most conditionals vanish: an arm that leads to one is copied for each of its outcomes.

use rustc_hash::FxHashSet;

use super::{Compiler, arm};
use crate::NodeId;
use crate::families::program::{Arm, Deed};
use crate::network::Behaviour;
use crate::template::FamilyStep;

/// A conditional with more outcomes than this keeps a position of its own.
const MOST_COPIES: usize = 8;
/// Past this many nodes a conditional counts as an outcome itself, so that a long row of them
/// does not take quadratic time.
const MOST_SEEN: usize = 32;

impl Compiler<'_> {
    /// Where the conditionals from `start` on can lead. A failure that they could avoid is left
    /// out, so that the proof never counts on it.
    pub(super) fn outcomes(&self, start: NodeId) -> Vec<NodeId> {
        let (mut found, mut seen, mut pending) = (Vec::new(), FxHashSet::default(), vec![start]);
        while let Some(node) = pending.pop() {
            let node = self.landing(node);
            match *self.behaviour(node) {
                _ if !seen.insert(node) => {}
                Behaviour::If { then, otherwise, .. } if seen.len() <= MOST_SEEN => {
                    pending.extend([otherwise, then])
                }
                _ => found.push(node),
            }
        }
        let goes_on = |node: &NodeId| *self.behaviour(*node) != Behaviour::Fail;
        if found.iter().any(goes_on) {
            found.retain(goes_on);
        }
        found
    }

    /// Whether `nodes` are all plain sends to one peer. Nobody can tell which of them was chosen
    /// before its message comes, so they can be the arms of one position.
    pub(super) fn are_alike(&self, nodes: &[NodeId]) -> bool {
        let target = |node: &NodeId| {
            (self.behaviour(*node).peer(), self.outline.family_steps.get(node).copied())
        };
        let is_plain = |node: &NodeId| {
            self.behaviour(*node).is_outgoing() && target(node).1 != Some(FamilyStep::WithAll)
        };
        nodes.iter().all(|node| is_plain(node) && target(node) == target(&nodes[0]))
    }

    /// Adds the arm for `deed`, once for each outcome of the conditionals at `next`.
    pub(super) fn add_arm(&mut self, arms: &mut Vec<Arm>, node: NodeId, deed: Deed, next: NodeId) {
        let mut outcomes = self.outcomes(next);
        if outcomes.len() != 1 && (outcomes.len() > MOST_COPIES || self.are_alike(&outcomes)) {
            outcomes = vec![next];
        }
        arms.extend(outcomes.into_iter().map(|next| arm(node, deed, self.position_of(next))));
    }
}
